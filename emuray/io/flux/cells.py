"""Where a file's cells lie: along parallels and meridians, on a projection, or as its own lat and lon say."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from emuray.core.geometry.grid import KM_PER_DEGREE, TOLERANCE, Array, Grid, check_cells
from emuray.core.geometry.quadrilaterals import Quadrilaterals
from emuray.core.geometry.regridding import Regridding, Remapping, cell_bounds, halfway
from emuray.errors import InputError
from emuray.io.met.meshes import Mesh
from emuray.io.netcdf.projection import mapping_of, projected

RADIUS_M = float(np.degrees(1e3 * KM_PER_DEGREE))
_LAT = ("lat", "latitude", "xlat", "lats")
_LON = ("lon", "longitude", "xlong", "lons")
_Y = ("y", "rlat", "northing", "projection_y_coordinate", "grid_latitude")
_X = ("x", "rlon", "easting", "projection_x_coordinate", "grid_longitude")


class Cells(NamedTuple):
    """Those of one file.

    Attributes:
        dims: The two dimensions that its maps lie on.
        onto: Makes their `Remapping` to a grid.
        areas: Gives those of the cells (row, col) in m², unless the `Remapping` takes totals itself.
    """

    dims: tuple[Any, Any]
    onto: Callable[[Grid], Remapping]
    areas: Callable[[], Array] | None = None


def cells_of(dataset: xr.Dataset) -> Cells:
    """Those of a file."""
    y, x = (_axis(dataset, names) for names in (_Y, _X))
    lat, lon = (_named(dataset, names) for names in (_LAT, _LON))
    if lat is not None and lon is not None and lat.ndim == lon.ndim == 1 and lat.dims != lon.dims:
        y, x = lat.dims[0], lon.dims[0]
        mapped = _mapped(dataset, y, x)
        # Some files call the axes about a rotated pole lat and lon.
        if not (mapped and "rotated" in str(getattr(mapping_of(dataset, mapped), "attrs", ""))):
            bounds = bounds_of(dataset, lat, "lat"), bounds_of(dataset, lon, "lon")
            return Cells((y, x), partial(_regular, *bounds), partial(_regular_areas, *bounds))
    if y and x and (mapped := _mapped(dataset, y, x)):
        mesh = Mesh(*projected(dataset, mapped, y, x))
        if lat is not None and lon is not None and set(lat.dims) == {y, x}:
            _check_against(mesh, lat.transpose(y, x).values, lon.transpose(y, x).values)
        return Cells((y, x), partial(_from_projection, mesh), lambda: _areas_within(*_corners_of(mesh)))
    if lat is not None and lon is not None and lat.ndim == 2 and set(lat.dims) == set(lon.dims):
        return _from_centres(lat, lon.transpose(*lat.dims))
    found = f"{y} and {x}, but no variable with a grid_mapping" if y and x else "no lat and lon that span a grid"
    raise InputError(
        f"it has {found}. A flux is read on lat and lon of one or two dimensions, on x and y with a CF grid mapping, "
        "as GFED4's months, or as TNO's list of sources"
    )


def bounds_of(dataset: xr.Dataset, axis: xr.Variable, name: str) -> Array:
    """(cell, 2) those of the coordinate `lat` or `lon`: as the file states them, or else halfway between its values."""
    bounds = cell_bounds(axis.values.astype(np.float64), name)
    key = axis.attrs.get("bounds", axis.encoding.get("bounds"))
    if key in dataset.variables and dataset[key].shape == bounds.shape:
        stated = dataset[key].values.astype(np.float64)
        if name == "lon":  # A cell may straddle the seam.
            stated = stated - 360 * np.round((stated - axis.values[:, None]) / 360)
        bounds = np.where(np.diff(bounds) > 0, np.sort(stated), 0)
    return bounds


def is_coordinate(name: str) -> bool:
    """Whether a variable on the grid says where its cells are, or how large."""
    return name.lower() in (*_LAT, *_LON, "area", "cell_area", "areacella")


def _named(dataset: xr.Dataset, names: tuple[str, ...]) -> xr.Variable | None:
    """The first variable with one of these names, in any case."""
    return next((one for name, one in dataset.variables.items() if str(name).lower() in names), None)


def _axis(dataset: xr.Dataset, names: tuple[str, ...]) -> Any:
    """The first dimension whose coordinate has one of these as its name or its standard name."""
    coordinates = ((dim, dataset.variables[dim]) for dim in dataset.dims if dim in dataset.variables)
    return next(
        (dim for dim, one in coordinates if {str(dim).lower(), one.attrs.get("standard_name")} & {*names}), None
    )


def _mapped(dataset: xr.Dataset, y: Any, x: Any) -> Any:
    """The first variable on these dimensions that has a grid mapping."""
    on_grid = (name for name, one in dataset.data_vars.items() if {y, x} <= set(one.dims))
    return next((name for name in on_grid if mapping_of(dataset, name) is not None), None)


def _regular(lat_bounds: Array, lon_bounds: Array, grid: Grid) -> Regridding:
    """From cells with these bounds, unless they are the grid's own, labelled by their corners."""
    regrid = Regridding.between(lat_bounds, lon_bounds, grid)
    covered = regrid.covered
    overlaps_in_part = covered.any() and covered.min() < 1 - TOLERANCE
    is_astride = any(np.allclose(shares.data, 0.5, atol=TOLERANCE) for shares in (regrid.north, regrid.east))
    if (len(lat_bounds), len(lon_bounds)) == grid.shape and overlaps_in_part and is_astride:
        raise InputError("its grid is the footprints', but half a cell off: coordinates must be cell centres")
    return regrid


def _from_projection(mesh: Mesh, grid: Grid) -> Quadrilaterals:
    """From cells about the nodes of a mesh."""
    with np.errstate(invalid="ignore"):  # A corner that is off the globe is infinite.
        return Quadrilaterals.between(*_corners_of(mesh), grid)


def _corners_of(mesh: Mesh) -> tuple[Array, Array]:
    """(row + 1, col + 1) the latitudes and the longitudes of those of the cells about its nodes."""
    return mesh.lat_lon(*np.meshgrid(halfway(mesh.y), halfway(mesh.x), indexing="ij"))


def _in_space(lat: Array, lon: Array) -> Array:
    """(..., 3) some points on a sphere of radius 1."""
    phi, lam = np.radians([lat, lon])
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], -1)


def _regular_areas(lat_bounds: Array, lon_bounds: Array) -> Array:
    """(row, col) in m², of cells with these bounds (cell, 2)."""
    heights = np.ptp(np.sin(np.radians(lat_bounds.clip(-90, 90))), axis=1)
    return RADIUS_M**2 * np.outer(heights, np.radians(np.ptp(lon_bounds, axis=1)))


def _areas_within(lat: Array, lon: Array) -> Array:
    """The same for cells with these corners: half the cross product of each one's diagonals."""
    with np.errstate(invalid="ignore"):
        corners = _in_space(lat, lon)
    product = np.cross(corners[1:, 1:] - corners[:-1, :-1], corners[1:, :-1] - corners[:-1, 1:])
    return RADIUS_M**2 * np.linalg.norm(product, axis=-1) / 2


def _check_against(mesh: Mesh, lat: Array, lon: Array) -> None:
    """A file that has both a grid mapping and its cells' latitudes and longitudes (row, col) must agree with itself."""
    rows, cols = np.meshgrid([0, len(lat) - 1], [0, lat.shape[1] - 1])
    corners = np.array([lat[rows, cols], lon[rows, cols]], np.float64)
    apart = np.abs(np.subtract(mesh.index(*corners), [rows, cols]))[:, np.isfinite(corners).all(0)]
    if (apart > 0.75).any():
        raise InputError(f"its lat and lon are up to {apart.max():.3g} cells from where its grid_mapping puts them")


def _from_centres(lat: xr.Variable, lon: xr.Variable) -> Cells:
    """From a latitude and a longitude for each cell. The grid may be a regular one all the same."""
    check_cells(*lat.shape)
    lats, lons = (one.values.astype(np.float64) for one in (lat, lon))
    if min(lats.shape) < 2 or not (np.isfinite(lons).all() and (np.abs(lats) <= 90.001).all()):
        raise InputError("expected its lat and lon to be in degrees, for every one of at least 2 x 2 cells")
    for dims, north, east in ((lat.dims, lats, lons), (lat.dims[::-1], lats.T, lons.T)):
        if (north == north[:, :1]).all() and (east == east[:1]).all():
            bounds = cell_bounds(north[:, 0], "lat"), cell_bounds(east[0], "lon")
            return Cells((dims[0], dims[1]), partial(_regular, *bounds), partial(_regular_areas, *bounds))
    # Corners are found among points in space, which know no seam and no pole.
    points = _in_space(lats, lons)
    x, y, z = halfway(halfway(points).swapaxes(0, 1)).T
    corners = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
    return Cells(
        (lat.dims[0], lat.dims[1]), partial(Quadrilaterals.between, *corners), partial(_areas_within, *corners)
    )

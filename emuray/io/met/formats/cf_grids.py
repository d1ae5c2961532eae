"""The nodes and the levels of a NetCDF variable."""

import numpy as np
import xarray as xr

from emuray.config.kinds import PACKAGED
from emuray.core.geometry.grid import Array
from emuray.errors import InputError
from emuray.io.met.formats.cf_meaning import factor_to
from emuray.io.met.levels import Levels
from emuray.io.met.meshes import Mesh, transformer
from emuray.io.netcdf.projection import projected

_Y = ("lat", "latitude", "grid_latitude", "rlat", "projection_y_coordinate")
_X = ("lon", "longitude", "grid_longitude", "rlon", "projection_x_coordinate")
_LAMBERT = {"lon_0": "GRIB_LoVInDegrees", "lat_1": "GRIB_Latin1InDegrees", "lat_2": "GRIB_Latin2InDegrees"}
GRIB_RADIUS_M = 6_371_229
ECMWF_LEVELS = 137
FEWER_ECMWF_LEVELS = 91  # Its models had no more than this before they had those.


def plane_of(dataset: xr.Dataset, variable: xr.Variable) -> tuple[str, str] | None:
    """The dimensions of a variable's rows and columns, or None if it is no map."""
    dims = [str(dim) for dim in variable.dims]

    def named(options: tuple[str, ...]) -> str:
        known = (dim for dim in dims if dim in dataset.variables)
        return next((dim for dim in known if {dim.lower(), dataset[dim].attrs.get("standard_name")} & {*options}), "")

    y, x = named(_Y), named(_X)
    return (y, x) if y and x else ("y", "x") if _is_cfgribs_lambert(dataset, variable) else None


def _is_cfgribs_lambert(dataset: xr.Dataset, variable: xr.Variable) -> bool:
    """cfgrib gives such a grid no x and y, but each node's latitude and longitude, and the cone's angles."""
    has_nodes = {"latitude", "longitude"} <= dataset.variables.keys() and {"y", "x"} <= set(variable.dims)
    return has_nodes and set(_LAMBERT.values()) <= variable.attrs.keys()


def mesh_of(dataset: xr.Dataset, name: str, y: str, x: str) -> tuple[Mesh, int]:
    """The nodes of a variable, and the number of the file's column with which they begin."""
    if x not in dataset.variables:
        return _lambert(dataset, dataset.variables[name]), 0
    rows, cols = (dataset.variables[dim] for dim in (y, x))
    if not {y.lower(), rows.attrs.get("standard_name")} & {"lat", "latitude"}:
        return Mesh(*projected(dataset, name, y, x)), 0
    lon = cols.values.astype(np.float64)
    first = _after_the_gap(lon)
    return Mesh(rows.values.astype(np.float64), np.unwrap(np.roll(lon, -first), period=360)), first


def _after_the_gap(lon: Array) -> int:
    """The column at which an area begins. One that was cut across the seam of a global grid begins in the middle."""
    if lon.size < 3:
        return 0
    steps = np.diff(lon, append=lon[0])
    gaps = np.sign(np.median(steps)) * steps % 360
    return int(gaps.argmax() + 1) % lon.size if gaps.max() > 1.5 * np.median(gaps) else 0


def _lambert(dataset: xr.Dataset, variable: xr.Variable) -> Mesh:
    """See `_is_cfgribs_lambert`."""
    angles = {name: float(variable.attrs[key]) for name, key in _LAMBERT.items()}
    cone = " ".join(f"+{name}={value}" for name, value in angles.items())
    crs = f"+proj=lcc {cone} +lat_0={angles['lat_1']} +R={GRIB_RADIUS_M}"
    lat, lon = (dataset.variables[name].transpose("y", "x") for name in ("latitude", "longitude"))
    x, along_row = transformer(crs).transform(lon[0].values, lat[0].values)
    _, y = transformer(crs).transform(lon[:, 0].values, lat[:, 0].values)
    if not np.ptp(along_row) < 0.25 * np.abs(np.diff(y)).min():
        raise InputError("its latitudes and longitudes are not those of its Lambert projection")
    return Mesh(y, x, crs, x_in_degrees=False)


def coordinates_of(variable: xr.Variable) -> list[str]:
    """The names of those that it lists as its own."""
    return str(variable.encoding.get("coordinates") or variable.attrs.get("coordinates") or "").split()


def single_level(dataset: xr.Dataset, variable: xr.Variable, unit: str) -> float | None:
    """The pressure or the height, in this unit, of a variable that says that it lies on one level."""
    for name in (*map(str, variable.dims), *coordinates_of(variable)):
        if name in dataset.variables and (level := dataset.variables[name]).size == 1:  # noqa: SIM102
            if scale := factor_to(str(level.attrs.get("units", "")), unit):
                return scale * float(level.values.item())
    return None


def levels_of(dataset: xr.Dataset, variable: xr.Variable, dim: str, is_ecmwfs: bool) -> Levels:
    """Those of a variable along a dimension. If it `is_ecmwfs`, levels that have only numbers are that centre's."""
    keys = np.arange(dataset.sizes[dim])
    axis = dataset.variables.get(dim, xr.Variable(dim, keys))
    values = axis.values.astype(np.float64)
    units = str(axis.attrs.get("units", ""))
    if pascals := factor_to(units, "Pa"):
        return Levels.of("pressure", pascals * values, 0, keys)

    own = coordinates_of(variable)
    beside = {str(name): one for name, one in dataset.variables.items() if one.dims == (dim,)}
    names = sorted(beside, key=lambda name: name not in own)
    height, sigma = (
        next((beside[x] for x in names if x.startswith(start)), None) for start in ("level_height", "sigma")
    )
    if height is not None:  # These are the Unified Model's hybrid heights.
        return Levels.of("height", height.values, 1 if sigma is None else sigma.values, keys)
    if metres := factor_to(units, "m"):
        return Levels.of("height", metres * values, float(axis.attrs.get("standard_name") != "altitude"), keys)
    return _ecmwf_levels(dataset, values, keys) if is_ecmwfs else Levels.of("numbered", values, 0, keys)


def _ecmwf_levels(dataset: xr.Dataset, values: Array, keys: Array) -> Levels:
    """Those whose `values` have no unit of pressure: hPa, or else the numbers of model levels."""
    if values.max() > ECMWF_LEVELS:
        return Levels.of("pressure", 100 * values, 0, keys)
    numbers = values.astype(int)
    if not (numbers == values).all() or numbers.min() < 1:
        raise InputError("its levels have no unit, and are neither pressures nor the numbers of ECMWF's model levels")
    if {"hyam", "hybm"} <= set(dataset.variables):  # CDO keeps the coefficients.
        a, b = (dataset.variables[name].values[numbers - 1] for name in ("hyam", "hybm"))
        return Levels.of("pressure", a, b, keys)
    if numbers.max() <= FEWER_ECMWF_LEVELS:
        raise InputError(f"its lowest model level is {numbers.max()}, and ERA5's near the ground go to {ECMWF_LEVELS}")
    return Levels.between(np.loadtxt(PACKAGED / "ecmwf_l137.csv", delimiter=",").T, numbers, keys)

"""TNO's and CAMS-REG's lists of sources, each with its total for a year. Most fill a cell, and the rest are points."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from emuray.core.geometry.grid import EARTH_RADIUS_KM, Array, Grid
from emuray.core.geometry.regridding import Regridding
from emuray.core.measurements.gases import gases_in
from emuray.errors import InputError
from emuray.io.flux.cells import Cells, bounds_of
from emuray.io.flux.layouts.maps import Maps
from emuray.io.flux.units import parse_unit, stated_units
from emuray.io.netcdf.variables import coordinates

POINT = 2  # This is the `source_type_index` of a point.
ONE_ROW = "one_row"  # The list is read as a map of one row, which has this name.


def read(dataset: xr.Dataset, gas: str | None) -> Maps | None:
    """None unless it gives each source's cell by a latitude_index and a longitude_index."""
    if not {"latitude_index", "longitude_index"} <= dataset.variables.keys():
        return None
    (source,) = dataset["latitude_index"].dims
    totals = {}
    for name, one in dataset.data_vars.items():
        # The regridding divides the totals by the areas that they end in.
        units = f"{stated_units(one.attrs)} m-2"
        if one.dims == (source,) and parse_unit(units):
            totals[str(name)] = one.variable.copy(deep=False)
            totals[str(name)].attrs = one.attrs | {"units": units}
    if not totals:
        raise InputError("it is a list of sources, but none of its variables is an amount in a time, such as kg/year")
    usual = tuple(name for name in totals if gas in gases_in(name))
    remarks = (f"its {' and '.join(usual)} are summed",) * (len(usual) > 1)
    listed = xr.Dataset({name: one.set_dims((ONE_ROW, source)) for name, one in totals.items()}, attrs=dataset.attrs)
    return Maps(listed, Cells((ONE_ROW, source), partial(_Sources.of, dataset)), usual, remarks)


@dataclass(frozen=True, eq=False)
class _Sources:
    """A `Remapping` from each source's total.

    Attributes:
        regrid: From the file's own grid.
        own_areas: (row, col) in m², of the cells of that which `regrid` takes.
        own_cell: (source,) the one of those that each fills, as a flat index; or one more than the last, if none.
        target: The grid that is wanted.
        point_cell: (source,) the same for the cell of that in which each point lies.
    """

    regrid: Regridding
    own_areas: Array
    own_cell: Array
    target: Grid
    point_cell: Array

    @classmethod
    def of(cls, dataset: xr.Dataset, target: Grid) -> "_Sources":
        """From a file to a grid."""
        lat, lon = coordinates(dataset)
        lat_bounds = bounds_of(dataset, lat, "lat")
        lon_bounds = bounds_of(dataset, lon, "lon")
        regrid = Regridding.between(lat_bounds, lon_bounds, target)
        heights = np.diff(np.sin(np.radians(lat_bounds[regrid.rows].clip(-90, 90))))
        areas = (1e3 * EARTH_RADIUS_KM) ** 2 * heights * np.radians(np.diff(lon_bounds[regrid.cols])).T

        row = _index(dataset, "latitude", lat_bounds)
        col = _index(dataset, "longitude", lon_bounds)
        is_point = np.zeros(row.size, bool)
        point_cell = np.full(row.size, target.size)
        if {"source_type_index", "latitude_source", "longitude_source"} <= dataset.variables.keys():
            lats, lons = (dataset[f"{name}_source"].values.astype(np.float64) for name in ("latitude", "longitude"))
            is_point = (dataset["source_type_index"].values == POINT) & np.isfinite(lats + lons)
            inside = is_point & target.contains(lats, lons)
            nearest = np.round(target.index(lats[inside], lons[inside])).astype(int)
            point_cell[inside] = np.ravel_multi_index(tuple(nearest), target.shape, mode="clip")
        fills = ~is_point & np.isin(row, regrid.rows) & np.isin(col, regrid.cols)
        flat = np.searchsorted(regrid.rows, row) * regrid.cols.size + np.searchsorted(regrid.cols, col)
        return cls(regrid, areas, np.where(fills, flat, areas.size), target, point_cell)

    @property
    def rows(self) -> Array:
        """See `Remapping`."""
        return np.arange(1)

    @property
    def cols(self) -> Array:
        """See `Remapping`."""
        return np.arange(self.own_cell.size)

    @property
    def covered(self) -> Array:
        """See `Remapping`."""
        return self.regrid.covered

    def __call__(self, values: Array) -> Array:
        """From the totals (1, source)."""
        in_cells = np.bincount(self.own_cell, values[0], self.own_areas.size + 1)[:-1].reshape(self.own_areas.shape)
        at_points = np.bincount(self.point_cell, values[0], self.target.size + 1)[:-1].reshape(self.target.shape)
        return self.regrid(in_cells / self.own_areas) + at_points / self.target.cell_areas()


def _index(dataset: xr.Dataset, axis: str, bounds: Array) -> Array:
    """(source,) each one's cell along an axis, from 0. The file counts from 1, which any positions must bear out."""
    index = np.nan_to_num(dataset[f"{axis}_index"].values).astype(np.int64) - 1
    if index.min() < 0 or index.max() >= len(bounds):
        raise InputError(
            f"expected its {axis}_index to count from 1 to {len(bounds)}, got {index.min() + 1} to {index.max() + 1}"
        )
    if f"{axis}_source" in dataset.variables:
        from_middle = (dataset[f"{axis}_source"].values - bounds.mean(1)[index] + 180) % 360 - 180
        if np.mean(np.abs(from_middle) > 0.6 * np.diff(bounds)[index, 0]) > 0.5:
            raise InputError(f"most of its {axis}_source are not in the cells of its {axis}_index, counted from 1")
    return index

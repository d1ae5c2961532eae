"""OpenGHG's boundary conditions: `vmr_n` and `vmr_s` on height and lon, and `vmr_e` and `vmr_w` on height and lat."""

from typing import Any

import numpy as np
import xarray as xr

from emuray.core.fluxes.boundary import SIDES
from emuray.core.geometry.grid import Array, Grid
from emuray.core.maps.units import factor
from emuray.errors import InputError
from emuray.io.netcdf.variables import Axes

NAMES = [f"vmr_{side}" for side in SIDES]


def recognises(dataset: xr.Dataset) -> bool:
    """Whether it has any curtain."""
    return any(name in dataset.variables for name in NAMES)


class Curtains:
    """Those of one file, as they hang about a grid.

    Attributes:
        name: That of the variable whose attributes and times stand for all.
        nodes: The grid.
        heights: (level,) ascending, in m above the ground.
    """

    def __init__(self, dataset: xr.Dataset, grid: Grid) -> None:
        if lacking := [name for name in (*NAMES, "height") if name not in dataset.variables]:
            raise InputError(f"it has curtains, but lacks {', '.join(lacking)}")
        self.name = NAMES[0]
        self.nodes = grid
        self._dataset = dataset
        self._axes = Axes(dataset)
        _check_domain(self._axes.grid, grid)
        height = dataset.variables["height"]
        metres = factor(str(height.attrs.get("units", "m")).removesuffix("agl"), "m")
        if metres is None or height.ndim != 1:
            raise InputError(
                f"expected its height to be a list of m, got {height.attrs.get('units')!r} on {height.dims}"
            )
        self._level = height.dims[0]
        self._order = np.argsort(height.values)
        self.heights = metres * height.values[self._order].astype(np.float64)

    def values(self, when: dict[Any, int]) -> Array:
        """(level, side, cell) at one time, in the file's unit. The grid's shorter sides repeat their last cell."""
        grid = self.nodes
        axes = self._axes
        rows, _ = axes.grid.index(grid.lat, grid.lon[0])
        _, cols = axes.grid.index(grid.lat[0], grid.lon)
        sides = []
        for side, name in zip(SIDES, NAMES, strict=True):
            along, order, wanted = (axes.dims[0], axes.rows, rows) if side in "ew" else (axes.dims[1], axes.cols, cols)
            variable = self._dataset.variables[name].isel(when, missing_dims="ignore").squeeze()
            if set(variable.dims) - {self._level} != {along}:
                raise InputError(f"expected {name} on height, {along} and time, got {dict(variable.sizes)}")
            own = variable.set_dims((self._level, along)).values[np.ix_(self._order, order)]
            wanted = np.pad(wanted, (0, max(grid.shape) - wanted.size), "edge")
            sides.append([np.interp(wanted, np.arange(order.size), level) for level in own])
        return np.stack(sides, 1)


def _check_domain(own: Grid, grid: Grid) -> None:
    """Curtains hold only for the edges that they were made for, to within a cell."""
    rows, cols = own.index(grid.lat[[0, -1]], grid.lon[[0, -1]])
    off = np.abs([rows - [0, own.lat.size - 1], cols - [0, own.lon.size - 1]]).max(1)
    if (off > np.maximum([grid.dlat / own.dlat, grid.dlon / own.dlon], 1) + 0.01).any():
        raise InputError(
            f"its curtains hang about {own}, but the footprints' grid is {grid}: give curtains for that domain, or "
            "a field in three dimensions"
        )

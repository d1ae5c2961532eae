"""Mole fractions in three dimensions, on levels of any of the kinds that CAMS and CarbonTracker use."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy  # It imports `interpolate` on first use.
import xarray as xr

from emuray.core.atmosphere.met import Terrain
from emuray.core.geometry.grid import Array, Grid
from emuray.core.maps.units import factor
from emuray.core.measurements.gases import parent_gas
from emuray.errors import InputError
from emuray.io.flux.periods import is_time
from emuray.io.netcdf.variables import Axes, coordinates

ALTITUDES = ("altitude", "gph", "height_above_reference_ellipsoid", "geopotential_height", "height", "z")
PRESSURES = ("pressure", "air_pressure", "p")
# Each is the coefficients a and b of the pressure a + b p_s, with the name of any pressure that a is a share of.
HYBRIDS = (("ap", "bp", ""), ("at", "bt", ""), ("ap", "b", ""), ("hyai", "hybi", "P0"), ("hyam", "hybm", "P0"))
GROUND_PRESSURES = ("psurf", "ps", "sp", "surface_pressure")
SPARE_NODES = 2  # So many are kept beyond the grid, for particles that have just stepped out of it.
# The standard atmosphere (ISO 2533) has these pressures in Pa at these heights in m.
STANDARD_PRESSURES = (127_774, 101_325, 79_495, 61_640, 47_181, 35_600, 22_632, 5474.9, 868.02, 110.91, 3.9564)
STANDARD_HEIGHTS = (-2000, 0, 2000, 4000, 6000, 8000, 11_000, 20_000, 32_000, 47_000, 71_000)


def gas_variable(dataset: xr.Dataset, gases: Sequence[str]) -> str:
    """The name of that which has the first of some gases that it has; or else of the only one that could be a gas's."""
    plane = {axis.dims[0] for axis in coordinates(dataset)}
    aloft = [
        str(name)
        for name, one in dataset.data_vars.items()
        if plane < set(one.dims) and _level_dims(dataset, one.variable, plane)
    ]
    aloft = [name for name in aloft if name.lower() not in (*ALTITUDES, *PRESSURES)]
    named = [name for name in aloft if parent_gas(name)]
    # CarbonTracker has the gas's components beside it.
    plain = [name for name in named if name.lower() == parent_gas(name)]
    wanted = [name for gas in gases for name in plain or named if parent_gas(name) == gas]
    for choice in (wanted, plain, named, aloft):
        if len(choice) == 1:
            return choice[0]
    if not aloft:
        raise InputError("it has neither OpenGHG's curtains, such as vmr_n, nor a gas on levels, lat and lon")
    raise InputError(f"it has several variables that could be the gas: {', '.join(aloft)}. Give --species, or keep one")


def _level_dims(dataset: xr.Dataset, variable: xr.Variable, plane: Any) -> list[Any]:
    """Those of a variable's dimensions that are not of time or of the `plane`."""
    return [dim for dim, size in variable.sizes.items() if size > 1 and dim not in plane and not is_time(dataset, dim)]


class Field:
    """That of one file, about a grid.

    Attributes:
        name: That of its variable.
        nodes: Those of its own that span the grid.
        heights: (level,) ascending, in m above the ground. They are about its own levels' at its first time.
    """

    def __init__(self, dataset: xr.Dataset, name: str, grid: Grid, terrain: Terrain) -> None:
        self.name = name
        self._dataset = dataset
        self._axes = Axes(dataset)
        self._terrain = terrain
        self._level, *others = _level_dims(dataset, dataset.variables[name], self._axes.dims)
        if others:
            raise InputError(f"expected {name} on time, level, lat and lon, got {dict(dataset[name].sizes)}")
        self.nodes, self._rows, self._cols = _about(self._axes.grid, grid)
        first = {dim: 0 for dim in dataset.dims if is_time(dataset, dim)}
        self.heights = np.unique(np.append(np.median(self._heights(first), (1, 2)).clip(0), 0))

    def values(self, when: dict[Any, int]) -> Array:
        """(level, lat, lon) at one time, in the file's unit, on its `heights`. It is constant beyond its own."""
        own = self._read(self.name, when).reshape(self._dataset.sizes[self._level], -1)
        heights = self._heights(when).reshape(own.shape)
        upward = np.argsort(heights[:, 0])
        found = np.full((self.heights.size, own.shape[1]), np.nan)
        for column, (height, values) in enumerate(zip(heights[upward].T, own[upward].T, strict=True)):
            # Pressure levels that lie below the ground may be left empty.
            if (has_value := np.isfinite(values + height)).any():
                found[:, column] = np.interp(self.heights, height[has_value], values[has_value])
        return found.reshape(-1, *self.nodes.shape)

    def _read(self, name: str, when: dict[Any, int]) -> Array:
        """(level, lat, lon) a variable at one time, on the `nodes`. It may lack levels, or rows and columns."""
        variable = self._dataset.variables[name].to_base_variable().isel(when, missing_dims="ignore").squeeze()
        lat, lon = self._axes.dims
        if lat not in variable.dims:
            return np.broadcast_to(
                variable.values.reshape(-1, 1, 1).astype(np.float64), (variable.size, *self.nodes.shape)
            )
        rows = self._axes.rows[self._rows]
        band = variable.isel({lat: slice(rows.min(), rows.max() + 1)}).transpose(..., lat, lon).values
        found = band[..., rows - rows.min(), :][..., self._axes.cols[self._cols]]
        return found.reshape(-1, *self.nodes.shape).astype(np.float64)

    def _in_unit(self, name: str, when: dict[Any, int], unit: str) -> Array:
        """The same, in m or in Pa, which are assumed if it states no unit."""
        stated = str(self._dataset.variables[name].attrs.get("units", unit))
        if (scale := factor(stated.replace("gpm", "m").replace("millibars", "hPa"), unit)) is None:
            raise InputError(f"expected its {name} in {unit}, got {stated!r}")
        return scale * self._read(name, when)

    def _heights(self, when: dict[Any, int]) -> Array:
        """(level, lat, lon) those of the middles of its levels at one time, in m above the ground."""
        levels = self._dataset.sizes[self._level]
        name, altitudes = self._altitudes(when)
        if len(altitudes) == levels + 1:  # They are the layers' edges, of which the lowest is the ground.
            return (altitudes[1:] + altitudes[:-1]) / 2 - altitudes.min(0)
        if len(altitudes) != levels:
            raise InputError(f"its {name} has {len(altitudes)} levels, but its {self.name} has {levels}")
        ground = self._named(GROUND_PRESSURES)
        if ground and name.lower() not in ALTITUDES:
            return altitudes - standard_height(self._in_unit(ground, when, "Pa"))
        if name.lower() == "height" and self._dataset[name].attrs.get("standard_name") != "altitude":
            return altitudes
        lat, lon = self.nodes.points()
        return altitudes - np.nan_to_num(self._terrain(lat.ravel(), lon.ravel())).reshape(lat.shape)

    def _altitudes(self, when: dict[Any, int]) -> tuple[str, Array]:
        """The name of the variable that places its levels, and their m above the sea (level or edge, lat, lon)."""
        variables = self._dataset.variables
        if name := self._named(ALTITUDES, on_levels=True):
            return name, self._in_unit(name, when, "m")
        if name := self._named(PRESSURES, on_levels=True):
            return name, standard_height(self._in_unit(name, when, "Pa"))
        ground = self._named(GROUND_PRESSURES)
        for a, b, reference in HYBRIDS:
            if ground and a in variables and b in variables:
                is_share = reference in variables and "Pa" not in str(variables[a].attrs.get("units"))
                constant = (
                    self._read(a, when) * self._in_unit(reference, when, "Pa")
                    if is_share
                    else self._in_unit(a, when, "Pa")
                )
                return a, standard_height(constant + self._read(b, when) * self._in_unit(ground, when, "Pa"))
        level = str(self._level)
        units = str(variables[level].attrs.get("units", "")) if level in variables else ""
        if units and factor(units.replace("millibars", "hPa"), "Pa"):
            return level, standard_height(self._in_unit(level, when, "Pa"))
        if units and factor(units, "m"):
            return level, self._in_unit(level, when, "m")
        raise InputError(
            f"it does not say how high the levels of its {self.name} are: it needs altitude, gph or pressure; or ap, "
            f"bp and Psurf; or a {level} in m or Pa"
        )

    def _named(self, names: Sequence[str], on_levels: bool = False) -> str | None:
        """The first of some names, in any case, that a variable has."""
        for name in (name for wanted in names for name in self._dataset.variables if str(name).lower() == wanted):
            if bool(_level_dims(self._dataset, self._dataset.variables[name], self._axes.dims)) == on_levels:
                return str(name)
        return None


def standard_height(pressure: Array) -> Array:
    """The m above the sea at which the standard atmosphere has some pressures in Pa, in the stratosphere too."""
    height = scipy.interpolate.make_interp_spline(-np.log(STANDARD_PRESSURES), STANDARD_HEIGHTS, k=1)
    return height(-np.log(np.maximum(pressure, 1.0)))


def _about(own: Grid, grid: Grid) -> tuple[Grid, Array, Array]:
    """Those of a file's nodes that span a grid, with their rows and their columns. It must reach all of the grid."""
    rows, cols = own.shape
    south, north = (grid.lat[[0, -1]] - own.lat[0]) / own.dlat
    shift = own.wrap(grid.lon.mean()) - grid.lon.mean()
    west, east = (grid.lon[[0, -1]] + shift - own.lon[0]) / own.dlon
    turn = round(360 / own.dlon)
    is_global = cols >= turn
    if south < -1 or north > rows or not (is_global or (west >= -1 and east <= cols)):
        raise InputError(f"it covers {own}, which is not all of the footprints' grid ({grid})")
    spare = SPARE_NODES + math.ceil(max(grid.dlat / own.dlat, grid.dlon / own.dlon))
    row = np.unique(np.arange(math.floor(south) - spare, math.ceil(north) + spare + 1).clip(0, rows - 1))
    col = np.arange(math.floor(west) - spare, math.ceil(east) + spare + 1)
    col = col[:turn] if is_global else np.unique(col.clip(0, cols - 1))
    return Grid(own.lat[row], own.lon[0] + own.dlon * col), row, col % turn

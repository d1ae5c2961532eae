"""Meteorology laid out for particles: what one of them needs at a node lies together in memory."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid

from emuray.core.grid import Array, Grid
from emuray.core.met import GRAVITY
from emuray.errors import InputError
from emuray.transport.layers import squeeze_under

# These are the channels of `Weather.air` and of `Weather.surface`. Each of the latter's nodes fills a vector register.
EAST, NORTH, UP, VOLUME = range(4)
FRICTION, CONVECTIVE, INVERSE_OBUKHOV, MIXING_HEIGHT, HIGHEST_MIXING, COLUMNS_PER_METRE, PRESSURE, INSIDE = range(8)
AIR_CHANNELS = 4
SURFACE_CHANNELS = 8
# These are the channels of `Weather.layers`.
VERTICAL_SD, LAGRANGIAN_SECONDS = range(2)
LAYER_CHANNELS = 2
SPARE_TIMES = 8  # So many are held beside those of the last release, for the next.


def values_per_time(nodes: Grid, levels: int, is_layered: bool = False) -> int:
    """How many floats `Weather` has."""
    return nodes.size * (levels * (AIR_CHANNELS + is_layered * LAYER_CHANNELS) + SURFACE_CHANNELS)


@dataclass(frozen=True, eq=False)
class Weather:
    """The part of some meteorology that a job needs. A process holds only the times that its last release passed.

    Attributes:
        grid: Its nodes.
        times: (time,) ascending datetime64[s].
        heights: (level,) in m above the ground, from 0.
        load: Gives the float32 values at an index of the times: those of `air`, of `surface` and of any `layers`.
        digest: Changes when they do.
        is_layered: Whether it is as STILT sees it. Its levels are then squeezed over high ground, and so is every
            height and vertical velocity in it: one m of it is `layers.squeeze_under` true m.
    """

    grid: Grid
    times: Array
    heights: Array
    load: Callable[[int], Array]
    digest: str
    is_layered: bool = False

    @cached_property
    def _held(self) -> dict[int, Array]:
        """The values by index of time, with those that were used last at the end."""
        return {}

    def window(self, first: int, last: int) -> list[Array]:
        """The values from one index of time to another. Others are let go."""
        wanted = range(first, last + 1)
        found = [self._held.pop(index, None) for index in wanted]
        for index in list(self._held)[:-SPARE_TIMES]:
            del self._held[index]
        for index, values in zip(wanted, found, strict=True):
            self._held[index] = self._loaded(index) if values is None else values
        return [self._held[index] for index in wanted]

    def _loaded(self, index: int) -> Array:
        """Compiled code checks no bounds, so the size is checked here."""
        if (values := self.load(index)).size != values_per_time(self.grid, self.heights.size, self.is_layered):
            raise InputError(f"the cached meteorology for {self.times[index]} has been cut: give the command again")
        return values

    def _values(self, index: int) -> Array:
        """Those of one time, which are held only if they were."""
        return self._held[index] if index in self._held else self._loaded(index)

    def air(self, index: int) -> Array:
        """(lat, lon, level, channel) the three winds in m/s, and the specific volume in m³/kg, at an index of time."""
        return self._blocks(index)[0].reshape(*self.grid.shape, -1, AIR_CHANNELS)

    def _blocks(self, index: int) -> list[Array]:
        """The flat values of the air, the surface and the layers."""
        sizes = self.grid.size * np.array([self.heights.size * AIR_CHANNELS, SURFACE_CHANNELS])
        return np.split(self._values(index), sizes.cumsum())

    def layers(self, index: int) -> Array:
        """(lat, lon, level, channel) σw in m/s and its time scale in s, from each level up to the next."""
        return self._blocks(index)[2].reshape(*self.grid.shape, -1, LAYER_CHANNELS)

    def surface(self, index: int) -> Array:
        """(lat, lon, channel) the scales of the boundary layer.

        HIGHEST_MIXING is the highest mixing height of the cell whose south-western corner the node is. INSIDE is
        positive within the meteorology's own area.
        """
        return self._blocks(index)[1].reshape(*self.grid.shape, -1)

    def nearest(self, time: np.datetime64, lat: float, lon: float) -> tuple[Array, Array]:
        """The `air` (level, channel) and the `surface` (channel,) at the nearest time and node."""
        row, col = np.clip(np.round(self.grid.index(lat, lon)), 0, np.subtract(self.grid.shape, 1)).astype(int)
        index = int(np.abs(self.times - time).argmin())
        return self.air(index)[row, col].copy(), self.surface(index)[row, col].copy()

    def squeeze(self, time: np.datetime64, lat: float, lon: float) -> float:
        """The true m in one of its own, at the nearest time and node."""
        return float(squeeze_under(self.nearest(time, lat, lon)[1][PRESSURE])) if self.is_layered else 1.0

    def pressure_profile(self, time: np.datetime64, lat: float, lon: float) -> tuple[Array, Array]:
        """Heights (level,) in m at the nearest node, and the pressures there over that at the ground.

        They are hydrostatic. A last level lies far above the others, so that no column ends beyond them.
        """
        air, surface = self.nearest(time, lat, lon)
        density = 1 / air[:, VOLUME].astype(np.float64)
        ground = float(surface[PRESSURE])
        pressure = ground - GRAVITY * cumulative_trapezoid(density, self.heights, initial=0)
        pressure = np.maximum(pressure, 1e-3 * ground)
        scale_height = pressure[-1] / (GRAVITY * density[-1])
        heights = np.append(self.heights, self.heights[-1] + 10 * scale_height)
        return heights, np.append(pressure, pressure[-1] * np.exp(-10)) / ground

    def __getstate__(self) -> dict[str, object]:
        """Workers load the values themselves."""
        return {name: value for name, value in vars(self).items() if name != "_held"}

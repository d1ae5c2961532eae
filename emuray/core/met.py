"""Gridded meteorology, as every reader gives it: on heights above the ground, one time after another."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from emuray.core.grid import Array, Grid
from emuray.core.receptors import Receptors
from emuray.errors import InputError

GRAVITY = 9.81  # m/s²
DRY_AIR = 287.05  # The gas constant of dry air is in J/kg/K.
HEAT_CAPACITY = 1004.6  # That of air at constant pressure is in J/kg/K.
GAP_STEPS = 2.5  # Times that are more than this many usual steps apart have a gap between them.

InMet = Callable[[Receptors], Array]  # It says for each receptor whether the meteorology covers it.


@dataclass(frozen=True, eq=False)
class MetState:
    """The atmosphere at one time. Level 0 is the ground, where the wind is that at 10 m and the air that at 2 m.

    Attributes:
        height: (level, lat, lon) in m above the ground, ascending.
        east_wind: (level, lat, lon) in m/s.
        north_wind: (level, lat, lon) in m/s.
        up_wind: (level, lat, lon) the rate at which air gains height above the ground, in m/s.
        pressure: (level, lat, lon) in Pa.
        virtual_temperature: (level, lat, lon) in K.
        heat_flux: (lat, lon) of sensible heat from the ground into the air, in W/m².
        stress: (lat, lon) the size of the wind's stress on the ground, in N/m².
    """

    height: Array
    east_wind: Array
    north_wind: Array
    up_wind: Array
    pressure: Array
    virtual_temperature: Array
    heat_flux: Array
    stress: Array

    @property
    def density(self) -> Array:
        """(level, lat, lon) in kg/m³."""
        return self.pressure / (DRY_AIR * self.virtual_temperature)

    @property
    def potential_temperature(self) -> Array:
        """(level, lat, lon) the virtual one, in K."""
        return self.virtual_temperature * (1e5 / self.pressure) ** (DRY_AIR / HEAT_CAPACITY)


@dataclass(frozen=True, eq=False)
class Met:
    """A series of states, of which none is read until it is asked for.

    Attributes:
        name: What messages call it.
        grid: Its nodes.
        times: (time,) ascending datetime64[s] in UTC.
        read: Gives the state at an index of `times`, on some rows and some columns of the grid. Columns may go round
            the globe.
    """

    name: str
    grid: Grid
    times: Array
    read: Callable[[int, Array, Array], MetState]

    @property
    def is_global(self) -> bool:
        """Whether its last column is next to its first."""
        return self.grid.shape[1] * self.grid.dlon > 360 - self.grid.dlon / 2

    def covers(self, receptors: Receptors, hours_back: float) -> Array:
        """(receptor,) whether each is in its area, and it has every time that the particles pass."""
        first, last = self._spans(receptors, hours_back)
        return self._contains(receptors) & (first >= 0) & (last < self.times.size) & (self._gap_within(first, last) < 0)

    def needed_times(self, receptors: Receptors, hours_back: float) -> Array:
        """The indices of the times that particles from some receptors pass. A receptor that it misses is refused."""
        first, last = self._spans(receptors, hours_back)
        for row in np.flatnonzero(~self.covers(receptors, hours_back))[:1]:
            label = receptors.label(row)
            if not self._contains(receptors)[row]:
                raise InputError(f"{self.name}: {label} is outside its area ({self.grid})")
            earliest, latest = (times[row] for times in _periods(receptors, hours_back))
            if first[row] < 0 or last[row] == self.times.size:
                raise InputError(
                    f"{self.name}: it runs from {self.times[0]} to {self.times[-1]}, but {label} "
                    f"needs it from {earliest} to {latest}"
                )
            gap = self._gap_within(first, last)[row]
            raise InputError(
                f"{self.name}: it has nothing between {self.times[gap]} and {self.times[gap + 1]}, which "
                f"{label} at {receptors.time[row].astype('M8[s]')} needs"
            )
        spans = np.bincount(first, minlength=self.times.size + 1) - np.bincount(last + 1, minlength=self.times.size + 1)
        return np.flatnonzero(spans.cumsum())

    def _contains(self, receptors: Receptors) -> Array:
        """(receptor,) whether each is in its area."""
        row, col = self.grid.index(receptors.lat, receptors.lon)
        inside = (row >= 0) & (row < self.grid.shape[0] - 1)
        return inside & (self.is_global | ((col >= 0) & (col < self.grid.shape[1] - 1)))

    def _spans(self, receptors: Receptors, hours_back: float) -> tuple[Array, Array]:
        """(receptor,) the indices of the first and last times that each needs. They may be one beyond either end."""
        earliest, latest = _periods(receptors, hours_back)
        return np.searchsorted(self.times, earliest, "right") - 1, np.searchsorted(self.times, latest)

    def _gap_within(self, first: Array, last: Array) -> Array:
        """For each span of indices, that of the first time in it that a gap follows, or -1."""
        steps = np.diff(self.times)
        gaps = np.append(np.flatnonzero(steps > GAP_STEPS * np.median(steps)), self.times.size)
        following = gaps[np.searchsorted(gaps, first)]
        return np.where(following < last, following, -1)


def _periods(receptors: Receptors, hours_back: float) -> tuple[Array, Array]:
    """(receptor,) the earliest and the latest time at which each has particles."""
    start = receptors.time.astype("M8[s]")
    return start - round(3600 * hours_back), start + np.nan_to_num(receptors.duration).round().astype("m8[s]")

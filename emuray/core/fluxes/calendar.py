"""Which map of an inventory holds at a time."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from emuray.core.geometry.grid import Array

HOUR = np.timedelta64(3600, "s")
DAY = np.timedelta64(86400, "s")
# An hour is sampled at these moments, which is exact for fluxes whose steps are multiples of five minutes.
MOMENTS = np.arange(150, 3600, 300).astype("m8[s]")


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """The periods that the maps along one dimension stand for.

    Attributes:
        starts: (period,) ascending datetime64[s] in UTC.
        ends: (period,) the first moment after each.
        repeats: If it is set, a time outside the periods is moved by whole years or days until it is among them.
    """

    starts: Array
    ends: Array
    repeats: Literal["year", "day"] | None = None

    def step(self, time: Array) -> Array:
        """The index of the period that each datetime64 is in. In a gap, that is the period before it."""
        return np.maximum(np.searchsorted(self.starts, self._moved(time), "right") - 1, 0)

    def covers(self, time: Array) -> Array:
        """Whether each time is in a period."""
        moved = self._moved(time)
        step = self.step(time)
        return (self.starts[step] <= moved) & (moved < self.ends[step])

    def _moved(self, time: Array) -> Array:
        """Each datetime64, moved as near to the periods as repeating takes it."""
        time = time.astype("M8[s]")
        first = self.starts[0]
        if self.repeats is None:
            return time
        if self.repeats == "day":
            return first + (time - first) % DAY
        month = time.astype("M8[M]")
        months_early = (first.astype("M8[M]") - month).astype(int)
        months_late = (month - (self.ends[-1] - 1).astype("M8[M]")).astype(int)
        years = np.maximum(months_early + 11, 0) // 12 - np.maximum(months_late + 11, 0) // 12
        new_month = month + 12 * years
        moved = new_month.astype("M8[s]") + (time - month)
        # 29 February would spill into March in most years.
        return np.where(moved.astype("M8[M]") > new_month, moved - DAY, moved)


@dataclass(frozen=True, eq=False)
class Calendar:
    """The time axes of a variable: none for a single map, and two for such as a daily cycle in each month."""

    axes: tuple[TimeAxis, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of periods on each axis."""
        return tuple(axis.starts.size for axis in self.axes)

    @property
    def hours(self) -> float:
        """The usual time between maps."""
        return min((float(np.median((axis.ends - axis.starts) / HOUR)) for axis in self.axes), default=np.inf)

    def step(self, time: Array) -> Array:
        """The flat index of the map at each time."""
        if not self.axes:
            return np.zeros(time.shape, int)
        return np.ravel_multi_index([axis.step(time) for axis in self.axes], self.shape)

    def covers(self, time: Array) -> Array:
        """Whether there is a map for each time."""
        return np.all([np.ones(time.shape, bool), *(axis.covers(time) for axis in self.axes)], axis=0)

    def shares(self, start: np.datetime64, end: np.datetime64) -> tuple[Array, Array]:
        """Which maps make up the mean flux between two times.

        Returns:
            The flat indices of the maps, and the share of each. Both are empty if there is no map for any of that time.
        """
        moments = np.arange(start.astype("M8[s]") + MOMENTS[0], end.astype("M8[s]"), 2 * MOMENTS[0])
        steps, counts = np.unique(self.step(moments[self.covers(moments)]), return_counts=True)
        return steps, counts / max(counts.sum(), 1)

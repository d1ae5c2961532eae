"""Which map of an inventory holds at a time."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from emuray.core.grid import Array

HOUR, DAY = np.timedelta64(3600, "s"), np.timedelta64(86400, "s")
MOMENTS = np.arange(150, 3600, 300).astype("m8[s]")  # at which an hour is sampled: exact for steps of 5 min


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """Periods in order, as datetime64[s]. If it `repeats`, a time outside them is moved by whole years or days."""

    starts: Array
    ends: Array
    repeats: Literal["year", "day"] | None = None

    def step(self, time: Array) -> Array:
        """The period that each time is in; or else the one before, or the first."""
        return np.maximum(np.searchsorted(self.starts, self._moved(time), "right") - 1, 0)

    def covers(self, time: Array) -> Array:
        """Whether each time is in a period."""
        moved, step = self._moved(time), self.step(time)
        return (self.starts[step] <= moved) & (moved < self.ends[step])

    def _moved(self, time: Array) -> Array:
        """Times as near the periods as repeating takes them."""
        time, first, last = time.astype("M8[s]"), self.starts[0], self.ends[-1]
        if self.repeats is None:
            return time
        if self.repeats == "day":
            return first + (time - first) % DAY
        month = time.astype("M8[M]")
        earliest, latest = first.astype("M8[M]"), (last - 1).astype("M8[M]")
        years = np.maximum((earliest - month).astype(int) + 11, 0) // 12
        years -= np.maximum((month - latest).astype(int) + 11, 0) // 12
        moved = (month + 12 * years).astype("M8[s]") + (time - month)
        return np.where(moved.astype("M8[M]") > month + 12 * years, moved - DAY, moved)  # 29 February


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
        """The steps between two times, and the share of each in the mean; both empty if it has no map then."""
        moments = np.arange(start.astype("M8[s]") + MOMENTS[0], end.astype("M8[s]"), 2 * MOMENTS[0])
        steps, counts = np.unique(self.step(moments[self.covers(moments)]), return_counts=True)
        return steps, counts / max(counts.sum(), 1)

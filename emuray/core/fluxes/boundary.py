"""The mole fractions that air has where it enters the footprints' grid."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates

from emuray.core.fluxes.calendar import DAY, TimeAxis
from emuray.core.geometry.grid import Array, Grid
from emuray.core.work.rows import DiskRows

SIDES = "nesw"
HELD_BYTES = 3e8  # A process keeps about so much of the fields that it has read.


class Places(NamedTuple):
    """Some points in the air. Every array is (point,).

    Attributes:
        time: As datetime64[s].
        lat: In degrees north.
        lon: In degrees east.
        height: In m above the ground.
        side: The place in SIDES of the side of the grid that each is on, or that stands in for it.
    """

    time: Array
    lat: Array
    lon: Array
    height: Array
    side: Array


@dataclass(frozen=True, eq=False)
class Boundary:
    """Mole fractions at some times, as curtains along a grid's four sides or as a field in three dimensions.

    Attributes:
        kind: Which of the two.
        nodes: The footprints' grid, for curtains; and else the field's own.
        heights: (level,) ascending, in m above the ground.
        times: Those of `values`.
        values: What the air has over `reference`, in mol/mol. Curtains are (time, level, side, cell), with cells from
            the south or the west; and a field is (time, level, lat, lon).
        reference: A typical mole fraction. Single precision then loses little, and nothing of a uniform field.
        digest: A hash of the values.
    """

    kind: Literal["curtains", "field"]
    nodes: Grid
    heights: Array
    times: "Times"
    values: DiskRows
    reference: float
    digest: str

    def at(self, places: Places) -> Array:
        """(point,) in mol/mol, interpolated linearly. Beyond its last level, cell or time, it is as at that."""
        row, col = self.nodes.index(places.lat, places.lon)
        if self.kind == "curtains":
            row, col = places.side, np.where(places.side % 2, row, col)
        elif self.nodes.is_periodic:
            col = col % self.nodes.lon.size
        level = np.interp(places.height, self.heights, np.arange(self.heights.size))
        where = np.array([level, row, col])
        earlier, later_share = self.times.about(places.time)
        found = np.full(level.size, self.reference)
        for step in np.union1d(earlier, earlier[later_share > 0] + 1).tolist():
            shares = (1 - later_share) * (earlier == step) + later_share * (earlier + 1 == step)
            some = shares > 0
            found[some] += shares[some] * map_coordinates(self._read(step), where[:, some], float, 1, "nearest")
        return found

    @property
    def _read(self) -> Callable[[int], Array]:
        """Gives the values of one time."""
        is_periodic = self.kind == "field" and self.nodes.is_periodic
        return _reader(self.values, self.digest, self.heights.size * self.nodes.size, is_periodic)


@lru_cache(maxsize=1)
def _reader(values: DiskRows, digest: str, size: int, is_periodic: bool) -> Callable[[int], Array]:
    """One that keeps what it has read, since one receptor after another needs the same times.

    The `digest` tells apart the values of jobs that use one file in turn, and `size` is at most that of one time.
    """

    @lru_cache(maxsize=max(int(HELD_BYTES / (4 * size)), 2))
    def read(step: int) -> Array:
        """On the whole globe, the first column stands again after the last."""
        one = values[np.array([step])][0]
        return np.concatenate([one, one[..., :1]], -1) if is_periodic else one

    return read


@dataclass(frozen=True, eq=False)
class Times:
    """Ascending `stamps` (time,) as datetime64[s]. If the values are means, they hold throughout their `periods`."""

    stamps: Array
    periods: TimeAxis | None = None

    @staticmethod
    def are_means(stamps: Array) -> bool:
        """Whether values so far apart are means over days or months, and not moments."""
        return stamps.size > 1 and bool(np.median(np.diff(stamps)) >= DAY)

    def about(self, time: Array) -> tuple[Array, Array]:
        """For each time, the index of the value at or before it, and the weight of the next one."""
        if self.periods:
            return self.periods.step(time), np.zeros(time.size)
        place = np.interp(time.astype(np.int64), self.stamps.astype(np.int64), np.arange(self.stamps.size))
        return place.astype(int), place % 1

    def covers(self, time: Array) -> Array:
        """Whether it has each time. A moment serves for the usual step after it, as a file's last one must."""
        if self.periods:
            return self.periods.covers(time)
        if self.stamps.size == 1:
            return np.ones(time.size, bool)
        earlier, _ = self.about(time)
        return (time >= self.stamps[0]) & (time - self.stamps[earlier] <= 1.5 * np.median(np.diff(self.stamps)))

    def __getitem__(self, steps: Array) -> "Times":
        """Some of them."""
        periods = self.periods and TimeAxis(self.periods.starts[steps], self.periods.ends[steps], self.periods.repeats)
        return Times(self.stamps[steps], periods)

"""The periods of time whose fluxes an inversion scales."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emuray.core.fluxes.calendar import DAY, HOUR, Calendar
from emuray.core.geometry.grid import Array
from emuray.errors import InputError

MOST_PERIODS = 10_000
MONDAY = np.datetime64("1970-01-05", "s")  # Periods of a fixed length are counted from here, so that all jobs agree.


@dataclass(frozen=True, eq=False)
class Periods:
    """Their ascending `starts` (period,) and the first moment after each, as datetime64[s]. There may be gaps."""

    starts: Array
    ends: Array

    @classmethod
    def even(cls, length: np.timedelta64, first: np.datetime64, last: np.datetime64) -> "Periods":
        """Those that hold two times, and all between. A `length` in months or in years follows the calendar."""
        unit, _ = np.datetime_data(length.dtype)
        if unit in ("M", "Y"):
            edges = np.arange(first.astype(f"M8[{unit}]"), last.astype(f"M8[{unit}]") + 2).astype("M8[s]")
        else:
            numbers = (np.array([first, last], "M8[s]") - MONDAY) // length
            _check_count(int(np.ptp(numbers)) + 1)
            edges = MONDAY + length * np.arange(numbers[0], numbers[1] + 2)
        return cls(edges[:-1], edges[1:])

    @classmethod
    def of_maps(cls, calendars: Sequence[Calendar], first: np.datetime64, last: np.datetime64) -> "Periods | None":
        """The same for the periods of the inventory that changes most often, but none shorter than a day.

        It is None if no inventory changes.
        """
        axes = [axis for calendar in calendars for axis in calendar.axes]
        if not axes:
            return None
        axis = min(axes, key=lambda axis: np.median(axis.ends - axis.starts))
        days = np.median(axis.ends - axis.starts) / DAY
        if days <= 1:
            return cls.even(DAY, first, last)
        if 28 <= days <= 31 or days >= 360:
            return cls.even(np.timedelta64(1, "M" if days <= 31 else "Y"), first, last)
        # The maps may repeat in other years, so each day is asked which it has.
        reach = (axis.ends - axis.starts).max()
        each_day = np.arange((first - reach).astype("M8[D]"), (last + reach).astype("M8[D]") + 2).astype("M8[s]")
        steps = np.where(axis.covers(each_day + 12 * HOUR), axis.step(each_day + 12 * HOUR), -1)
        edges = each_day[np.flatnonzero(np.diff(steps, prepend=-2))]
        periods = cls(edges, np.append(edges[1:], each_day[-1]))
        wanted = slice(int(periods.index(first)), int(periods.index(last)) + 1)
        return cls(periods.starts[wanted], periods.ends[wanted])

    @classmethod
    def from_text(cls, pairs: list[list[str]]) -> "Periods":
        """The reverse of `as_text`."""
        return cls(*np.array(pairs, "M8[s]").T)

    def as_text(self) -> list[list[str]]:
        """Each start with its end, in ISO 8601."""
        return np.column_stack([self.starts, self.ends]).astype(str).tolist()

    def __len__(self) -> int:
        return self.starts.size

    def index(self, time: Array | np.datetime64) -> Array:
        """That of the period which holds each time, or else of the one before it, or else of the first."""
        return np.maximum(np.searchsorted(self.starts, time.astype("M8[s]"), "right") - 1, 0)

    def union(self, other: "Periods") -> "Periods | None":
        """Those of both, or None if some of them overlap without being the same."""
        pairs = np.column_stack([np.append(self.starts, other.starts), np.append(self.ends, other.ends)])
        starts, ends = np.unique(pairs.astype(np.int64), axis=0).T.astype("M8[s]")
        return None if (starts[1:] < ends[:-1]).any() else Periods(starts, ends)


def _check_count(count: int) -> None:
    """Every row of a Jacobian has every period."""
    if count > MOST_PERIODS:
        raise InputError(
            f"the Jacobian would have {count:,} periods, and at most {MOST_PERIODS:,}: give a longer --period"
        )

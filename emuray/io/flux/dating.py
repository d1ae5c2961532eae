"""The dates that an inventory's file is for, from its times, its attributes or its name."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from emuray.core.fluxes.calendar import Calendar, TimeAxis
from emuray.core.geometry.grid import Array
from emuray.io.flux.periods import EARLIEST_YEAR, bounded_axis, is_dated, stamped_axis, stamps_of

# This finds a year, and any month, day and hour after it. The `01` of `2019_01x01` is a resolution, and no month.
DATE_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)(?:[-_.m]?(0[1-9]|1[0-2])(?:[-_.]?([0-3]\d)(?:[-_.T]?\d\d)?)?)?(?!\d|x\d|deg|km)",
    re.IGNORECASE,
)
_DATE_ATTRIBUTES = ("year", "emissions_year", "start_date", "time_coverage_start")


@dataclass(frozen=True, eq=False)
class Dates:
    """The dated periods of one file, which other files may continue.

    Attributes:
        stamps: (period,) a time in each, as datetime64[s]. Where `ends` are known, these are the starts.
        ends: (period,) the first moment after each, if the file says.
        words: What its attributes say of the stamps.
        cycles: The axes that repeat within each period, such as the hours of a day.
    """

    stamps: Array
    ends: Array | None = None
    words: str = ""
    cycles: tuple[TimeAxis, ...] = ()

    @property
    def last(self) -> np.datetime64:
        """The last moment that is known to be the file's."""
        return self.stamps[-1] if self.ends is None else self.ends[-1] - 1

    @property
    def axis(self) -> TimeAxis:
        """Its periods. A lone stamp stands for its calendar year."""
        if self.ends is not None:
            return TimeAxis(self.stamps, self.ends)
        if self.stamps.size > 1:
            return stamped_axis(self.stamps, self.words)
        years = self.stamps.astype("M8[Y]")
        return TimeAxis(years.astype("M8[s]"), (years + 1).astype("M8[s]"))

    @classmethod
    def concat(cls, parts: list["Dates"]) -> "Dates":
        """Those of several files, which are in order."""
        stamps = np.concatenate([part.stamps for part in parts])
        ends = [part.ends for part in parts if part.ends is not None]
        if len(ends) < len(parts):
            return cls(stamps, None, parts[0].words, parts[0].cycles)
        axis = bounded_axis(stamps, np.concatenate(ends))
        return cls(axis.starts, axis.ends, cycles=parts[0].cycles)


def dates_of(
    dataset: xr.Dataset, name: str, times: list[Any], calendar: Calendar, file_name: str, monthly: bool
) -> Dates | None:
    """A file's dates, or None if it has none.

    Args:
        dataset: The file.
        name: Its flux variable.
        times: That variable's time dimensions of more than one value.
        calendar: Their periods.
        file_name: Without its folder.
        monthly: Whether its values are totals for a month, so that a lone date in full is that month's.
    """
    leading = calendar.axes[0] if calendar.axes else None
    cycles = calendar.axes[1:]
    if leading and not leading.repeats:
        variable = dataset.variables[times[0]]
        if is_dated(variable) and (stamped := stamps_of(dataset, times[0]))[1] is None:
            return Dates(*stamped, cycles=cycles)
        return Dates(leading.starts, leading.ends, cycles=cycles)

    lone = _lone_date(dataset, name, times, file_name, monthly)
    if lone and leading and leading.repeats == "year":
        if leading.starts.size != 12:
            return None
        edges = (lone.stamps[0].astype("M8[Y]").astype("M8[M]") + np.arange(13)).astype("M8[s]")
        return Dates(edges[:-1], edges[1:], cycles=cycles)
    return lone and Dates(lone.stamps, lone.ends, lone.words, calendar.axes)


def _lone_date(dataset: xr.Dataset, name: str, times: list[Any], file_name: str, monthly: bool) -> Dates | None:
    """The one date of a file whose maps have none of their own."""
    in_name = _date_in(file_name)
    stamp = None
    words = ""
    for key, variable in dataset.variables.items():
        if variable.size == 1 and key not in times and (key in dataset[name].coords or key in ("time", "date")):
            if is_dated(variable) and (stamped := stamps_of(dataset, key))[0][0] >= EARLIEST_YEAR:
                if stamped[1] is not None:
                    return Dates(*stamped)
                stamp = stamped[0][0]
                words = stamped[2]
                break
            if key == "year":
                stamp = _date_in(str(variable.values.item()))
    if stamp is None:
        attrs = dataset.attrs | dataset[name].attrs
        stated = (_date_in(str(attrs[key])) for key in _DATE_ATTRIBUTES if key in attrs)
        stamp = next((date for date in stated if date is not None), None)
        # A name that agrees with the attribute `year` may add the month.
        if in_name is not None and (stamp is None or in_name.astype(stamp.dtype) == stamp):
            stamp = in_name
    if stamp is None:
        return None
    month = stamp.astype("M8[M]")
    named_by_month = in_name is not None and in_name.dtype == "M8[M]" and in_name == month
    if named_by_month or (monthly and stamp.dtype != "M8[Y]"):
        return Dates(np.array([month], "M8[s]"), np.array([month + 1], "M8[s]"))
    return Dates(np.array([stamp], "M8[s]"), words=words)


def _date_in(text: str) -> np.datetime64 | None:
    """The most exact year, month or day in a text, and of several the last: `CT2022.flux.202003` is of March 2020."""
    dates = [[part for part in found if part] for found in DATE_IN_NAME.findall(text)]
    with suppress(ValueError):
        return np.datetime64("-".join(max(reversed(dates), key=len)))
    return None

"""FLEXINVERT's tables of observations. They state no unit, and the gas only in their name, as in `MHD_ch4.txt`."""

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.measurements.gases import gases_in
from emuray.io.observations.observed import Observed, combined_sd
from emuray.io.observations.tables.columns import first, number
from emuray.io.observations.tables.text_columns import TextColumns, find_heading

DAY = 86400


def read(lines: list[str], file_name: str) -> Observed | None:
    """None if it has no heading such as `rec yyyymmdd hhmmss`."""
    heading = find_heading(lines, lambda names: {"rec", "yyyymmdd", "hhmmss"} <= set(names))
    if not heading:
        return None
    columns = TextColumns(lines, heading)
    gases = gases_in(file_name)
    return Observed(
        time=_times(columns),
        lat=number(columns, ("lat",)),
        lon=number(columns, ("lon",)),
        height=np.full(columns.size, np.nan),
        site=columns.texts("rec"),
        seconds=np.round(DAY * number(columns, ("avetime",))),
        value=columns.numbers("conc") if first(columns, "conc") else None,
        sd=combined_sd(columns, "err"),
        flagged=np.zeros(columns.size, bool),
        species=gases.pop() if len(gases) == 1 else "",
        units="",
        remarks=["it states no unit, so its values are kept as they are"] * bool(first(columns, "conc")),
    )


def _times(columns: TextColumns) -> Array:
    """From two whole numbers. That of the time of day has no leading zeros."""
    date = columns.numbers("yyyymmdd")
    columns.refuse(~((date >= 18_000_101) & (date < 22_500_101) & (date % 1 == 0)), "yyyymmdd", "a date")
    year, month, day = _pairs(date)
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1)
    columns.refuse((month < 1) | (month > 12) | (days.astype("M8[M]") != months), "yyyymmdd", "a date")

    clock = columns.numbers("hhmmss")
    columns.refuse(~((clock >= 0) & (clock <= 240_000) & (clock % 1 == 0)), "hhmmss", "a time of day")
    hour, minute, second = _pairs(clock)
    columns.refuse((minute > 59) | (second > 60), "hhmmss", "a time of day")
    return days.astype("M8[s]") + 3600 * hour + 60 * minute + second


def _pairs(numbers: Array) -> tuple[Array, Array, Array]:
    """Their leading digits, and their last two pairs of digits."""
    whole = numbers.astype(np.int64)
    return whole // 10_000, whole // 100 % 100, whole % 100

"""The periods that an inventory's maps stand for."""

import re
from dataclasses import replace
from typing import Any

import cftime
import numpy as np
import xarray as xr

from emuray.core.fluxes.calendar import DAY, HOUR, TimeAxis
from emuray.core.geometry.grid import Array
from emuray.errors import InputError

_ANY_YEAR = np.datetime64("2001-01", "M")
EARLIEST_YEAR = np.datetime64("1700")  # A date before this stands for any year.


def is_dated(variable: xr.Variable) -> bool:
    """Whether a variable holds dates."""
    is_decoded = variable.dtype.kind == "M" or (variable.dtype.kind == "O" and hasattr(variable.values.flat[0], "year"))
    return is_decoded or " since " in str(variable.attrs.get("units", ""))


def is_time(dataset: xr.Dataset, dim: Any) -> bool:
    """Whether a dimension counts dates, years, months or hours."""
    named = str(dim).lower().removesuffix("s") in ("time", "date", "year", "month", "hour")
    return named or (dim in dataset.variables and is_dated(dataset.variables[dim]))


def time_axis(dataset: xr.Dataset, dim: Any) -> TimeAxis:
    """The periods along a dimension."""
    variable = dataset.variables[dim] if dim in dataset.variables else xr.Variable(dim, np.arange(dataset.sizes[dim]))
    attrs = variable.attrs | variable.encoding
    if not is_dated(variable):
        return _counted(variable.values, f"{dim} {attrs.get('units', '')} {attrs.get('long_name', '')}".lower())
    stamps, ends, words = stamps_of(dataset, dim)
    if (np.diff(stamps) <= np.timedelta64(0)).any():
        raise InputError(f"its {dim} does not increase: sort it, with each time once")
    axis = stamped_axis(stamps, words) if ends is None else bounded_axis(stamps, ends)
    if np.diff(stamps).min() < DAY and re.search(r"\blocal\b|\blst\b", words):
        raise InputError(f"its {dim} is in local time: footprints are in UTC")
    if "climatology" in attrs or stamps[0] < EARLIEST_YEAR:
        return replace(axis, repeats="day" if axis.ends[-1] - axis.starts[0] <= DAY else "year")
    return axis


def stamps_of(dataset: xr.Dataset, name: Any) -> tuple[Array, Array | None, str]:
    """The times of a variable that holds dates.

    Returns:
        Its times as datetime64[s], which are the periods' starts if it has bounds; the periods' ends, or else None; and
        the text of its attributes.
    """
    variable = dataset.variables[name]
    attrs = variable.attrs | variable.encoding
    words = " ".join(map(str, variable.attrs.values())).lower()
    bounds = attrs.get("bounds")
    if bounds in dataset.variables and dataset[bounds].size == 2 * variable.size:
        starts, ends = np.sort(_dates(dataset[bounds].values.reshape(-1, 2), attrs), axis=1).T
        if (ends > starts).all():
            return starts, ends, words
    return _dates(variable.values.reshape(-1), attrs), None, words


def bounded_axis(starts: Array, ends: Array) -> TimeAxis:
    """Periods from their bounds, which often end on a period's last second or day, and not at the next one's start."""
    near = np.append(starts[1:] - ends[:-1] <= np.diff(starts) / 20, False)
    return TimeAxis(starts, np.where(near, np.roll(starts, -1), ends))


def _counted(values: Array, words: str) -> TimeAxis:
    """An axis of plain numbers, whose name or attributes say what they count."""
    if values.dtype.kind not in "iuf":
        raise InputError("its times are text: they need to be numbers, with units such as 'days since 2020-01-01'")
    count = values.size
    steps = np.arange(values.size + 1)
    from_the_first = values[0] in (0, 1) and (np.diff(values) == 1).all()
    if "month" in words and count == 12 and from_the_first:
        edges = (_ANY_YEAR + steps).astype("M8[s]")
        return TimeAxis(edges[:-1], edges[1:], "year")
    if "hour" in words and (np.diff(values) == 24 / count).all() and 0 <= values[0] <= 24 / count:
        if "local" in words:
            raise InputError("its hours are local times: footprints are in UTC")
        edges = _ANY_YEAR.astype("M8[s]") + steps * (DAY // count)
        return TimeAxis(edges[:-1], edges[1:], "day")
    if "year" in words and (values % 1 == 0).all() and (np.diff(values) > 0).all() and 1700 < values[0] < 2300:
        years = (values - 1970).astype(int).astype("M8[Y]")
        return TimeAxis(years.astype("M8[s]"), (years + 1).astype("M8[s]"))
    raise InputError(
        "its flux changes with time, but its times need units such as 'days since 2020-01-01', "
        "or a dimension `year`, `month` (12 of them) or `hour` (through one day)"
    )


def _dates(values: Array, attrs: dict[Any, Any]) -> Array:
    """datetime64[s]. A model's calendar is read by its labels: 1 March is 1 March."""
    if values.dtype.kind == "M":
        return (values + np.timedelta64(500, "ms")).astype("M8[s]")
    if values.dtype.kind != "O":
        if not np.isfinite(values).all():
            raise InputError("some of its times are missing")
        # These units have no fixed length.
        if found := re.match(r"\s*(month|year)s? since (\d{1,4})(?:-(\d\d?))?", attrs["units"]):
            months = np.floor(values * (12 if found[1] == "year" else 1) + 1e-3).astype(int)
            return (np.datetime64(f"{int(found[2]):04d}-{int(found[3] or 1):02d}") + months).astype("M8[s]")
        values = cftime.num2date(values, attrs["units"], attrs.get("calendar", "standard"))
    labels = np.array(
        [(x.year, x.month, x.day, x.hour, x.minute, round(x.second + x.microsecond / 1e6)) for x in values.flat]
    )
    months = (12 * (labels[:, 0] - 1970) + labels[:, 1] - 1).astype("M8[M]").astype("M8[s]")
    return (months - DAY + labels[:, 2:] @ [86400, 3600, 60, 1]).reshape(values.shape)


def stamped_axis(stamps: Array, words: str) -> TimeAxis:
    """Periods from one time in each: its calendar year or month, if the steps are as long; or else even steps.

    A stamp begins its period, unless the attributes say otherwise or it lies half a step from midnight.
    """
    step = np.median(np.diff(stamps)).astype("m8[s]")
    at_end = bool(re.search(r"\b(right|end of|ending)\b", words))
    for unit, days in (("Y", 360), ("M", 27)):
        periods = (stamps - int(at_end)).astype(f"M8[{unit}]")
        if np.diff(stamps).min() >= days * DAY and (np.diff(periods).astype(int) > 0).all():
            return TimeAxis(periods.astype("M8[s]"), (periods + 1).astype("M8[s]"))
    half_way = step <= DAY and (stamps[0] - stamps[0].astype("M8[D]")) % step == step / 2
    centred = re.search(r"\b(middle|mid-?point|cent(er|re))", words) or (
        half_way and not re.search(r"\b(left|start|beginning)\b", words)
    )
    starts = stamps - (step if at_end else step // 2 if centred else 0 * HOUR)
    following = np.append(starts[1:], starts[-1] + step)
    return TimeAxis(starts, np.where(following - starts <= 1.5 * step, following, starts + step))

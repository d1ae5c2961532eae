"""ICOS ATC text files: continuous, flask and integrated samples."""

import re

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.measurements.gases import parent_gas
from emuray.errors import InputError
from emuray.io.observations.observed import Observed, combined_sd, flagged, into_sample, named_period
from emuray.io.observations.tables.columns import first, number, stated
from emuray.io.observations.tables.text_columns import TextColumns, find_heading

_NOT_VALUES = {"integrationtime", "samplingpattern", "samplingstart", "samplingend", "flag"}
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400}


def read(lines: list[str]) -> Observed | None:
    """None if it has no heading such as #Site;SamplingHeight;Year."""
    heading = find_heading(lines, _is_heading)
    # A table of targets may have such headings too, but no comment above them and no # in them.
    if not heading or not any("#" in line for line in lines[: heading.line + 1]):
        return None
    columns = TextColumns(lines, heading._replace(names=_plain(heading.names)))
    if re.search(r"times are (?!utc|in utc)", columns.comments):
        raise InputError("its header says that its times are not UTC")
    remarks: list[str] = []
    gas = _value_column(columns)
    time, seconds, into = _samples(columns)
    return Observed(
        time=time,
        lat=number(columns, ("latitude",), ("latitude",)),
        lon=number(columns, ("longitude",), ("longitude",)),
        height=number(columns, ("samplingheight",), ("sampling heights",)),
        site=columns.texts("site"),
        seconds=seconds,
        value=columns.numbers(gas) if gas else None,
        sd=_sd(columns),
        flagged=flagged(columns, "flag", remarks) | _drawn_at_unknown_hours(columns, remarks),
        flag="Flag" if first(columns, "flag") else None,
        species=gas or "",
        units=stated(columns, "measurement unit").split(" according to")[0],
        into=into,
        remarks=remarks,
    )


def _plain(names: list[str]) -> list[str]:
    """Without the spaces and underscores that a person may have put into them."""
    return [re.sub(r"[ _]", "", name) for name in names]


def _is_heading(names: list[str]) -> bool:
    """Whether these are ICOS's columns, in any order."""
    plain = set(_plain(names))
    is_timed = plain & {"year", "samplingstart"}
    return bool("site" in plain and is_timed and plain & {"samplingheight", "decimaldate"})


def _value_column(columns: TextColumns) -> str | None:
    """That of the header's PARAMETER; or else the one that is named as a gas; or else the one after the time."""
    if named := first(columns, *_plain([stated(columns, "parameter").lower()])):
        return named
    gases = [name for name in columns.names if parent_gas(name)]
    if gases:
        return gases[0]
    last = first(columns, "decimaldate", "samplingend", "minute", "hour", "day", "month") or "site"
    return next((name for name in columns.names[columns.names.index(last) + 1 :] if name not in _NOT_VALUES), None)


def _samples(columns: TextColumns) -> tuple[Array, Array, float]:
    """The samples' times, their lengths in seconds, and how far into them those times lie."""
    if {"samplingstart", "samplingend"} <= set(columns.names):
        start = columns.times("samplingstart")
        return start, (columns.times("samplingend") - start) / np.timedelta64(1, "s"), 0.0
    marked = re.search(r"(?:times? (?:specif|indicate|mark|refer)|values are reported at)[^#]*", columns.comments)
    into = into_sample(marked[0] if marked else "")
    time = columns.clock()
    if first(columns, "integrationtime"):
        unit = re.search(r"integrationtime is (?:given )?in (second|minute|hour)", columns.comments)
        return time, columns.numbers("integrationtime") * _SECONDS[unit[1] if unit else "day"], into
    interval = stated(columns, "time interval")
    period = None if "typical" in interval else named_period(interval, time, into)
    return period or (time, np.full(columns.size, np.nan), into)


def _sd(columns: TextColumns) -> Array:
    """A flask's combined uncertainty, or else the errors that the row has, in quadrature."""
    combined = combined_sd(columns, "combunc")
    parts = first(columns, "weightedstderr", "stdev"), "ltr", "cmr", "measunc", "estrep", "scallink"
    return np.where(np.isnan(combined), combined_sd(columns, *parts), combined)


def _drawn_at_unknown_hours(columns: TextColumns, remarks: list[str]) -> Array:
    """Which integrated samples were not drawn continuously, and so cannot be modelled."""
    if not first(columns, "samplingpattern"):
        return np.zeros(columns.size, bool)
    partial = ~np.char.startswith(np.char.lower(columns.texts("samplingpattern")), "contin")
    if partial.any():
        remarks.append(
            f"{partial.sum():,} samples were not drawn continuously, so their hours are unknown: they count as flagged"
        )
    return partial

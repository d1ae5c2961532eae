"""ICOS ATC text files: continuous, flask and integrated samples."""

import re

import numpy as np

from emuray.core.grid import Array
from emuray.errors import InputError
from emuray.io.observations.columns import TextColumns, first, number, stated
from emuray.io.observations.observed import Observed, combined_sd, flagged, into_sample

_HEADING = re.compile(r"#site([;,\t]).*\b(samplingheight|decimaldate)\b")  # A spreadsheet may have saved it.
_INTERVALS = {"hourly": 3600.0, "half-hourly": 1800.0, "minute": 60.0, "daily": 86400.0}
_NOT_VALUES = {"integrationtime", "samplingpattern", "samplingstart", "samplingend", "flag"}


def read(lines: list[str]) -> Observed | None:
    """None if it has no heading such as #Site;SamplingHeight;Year."""
    headings = ((n, re.sub(r'[ _"]', "", line.lower())) for n, line in enumerate(lines) if "#" in line[:2])
    at, heading = next(((n, heading) for n, heading in headings if _HEADING.match(heading)), (0, ""))
    found = _HEADING.match(heading)
    if not found:
        return None
    columns = TextColumns(lines, heading[1:].rstrip(found[1]).split(found[1]), at + 1, found[1])
    remarks: list[str] = []
    last = first(columns, "decimaldate", "minute", "hour", "day") or "month"
    after = (name for name in columns.names[columns.names.index(last) + 1 :] if name not in _NOT_VALUES)
    gas = first(columns, re.sub(r"[ _]", "", stated(columns, "parameter").lower())) or next(after, None)
    if re.search(r"times are (?!utc|in utc)", columns.comments):
        raise InputError("its header says that its times are not UTC")
    bad = flagged(columns, "flag", remarks)
    if (
        first(columns, "samplingpattern")
        and (part := np.char.lower(columns.texts("samplingpattern")) != "continuous").any()
    ):
        remarks.append(
            f"{part.sum():,} samples were not drawn continuously, so their hours are unknown: they count as flagged"
        )
        bad |= part
    marked = re.search(r"times? (?:specif|indicate|mark|refer)[^#]*", columns.comments)
    time = columns.clock()
    seconds = _seconds(columns)
    into = into_sample(marked[0] if marked else "")
    if {"samplingstart", "samplingend"} <= set(columns.names):
        time = columns.times("samplingstart")
        into = 0.0
        seconds = (columns.times("samplingend") - time) / np.timedelta64(1, "s")
    return Observed(
        time,
        number(columns, ("latitude",), ("latitude",)),
        number(columns, ("longitude",), ("longitude",)),
        number(columns, ("samplingheight",), ("sampling heights",)),
        columns.texts("site"),
        seconds,
        columns.numbers(gas) if gas else None,
        combined_sd(columns, first(columns, "weightedstderr", "stdev"), "ltr", "cmr"),
        bad,
        gas or "",
        stated(columns, "measurement unit").split(" according to")[0],
        into,
        remarks=remarks,
    )


def _seconds(columns: TextColumns) -> Array:
    """The length of each sample: its IntegrationTime, or else the header's interval."""
    if first(columns, "integrationtime"):
        unit = re.search(r"integrationtime is (?:given )?in (hour|minute)", columns.comments)
        return (
            columns.numbers("integrationtime") * {"hour": 3600, "minute": 60, "day": 86400}[unit[1] if unit else "day"]
        )
    return np.full(columns.size, _INTERVALS.get(stated(columns, "time interval").lower(), np.nan))

"""ObsPack, in NetCDF and as text, which have the same columns; NOAA's newer files follow it too."""

import re

import numpy as np

from emuray.core.grid import Array
from emuray.io.observations.columns import Columns, TextColumns, first, number, stated
from emuray.io.observations.observed import Observed, combined_sd, flagged, into_sample

_MARKS = re.compile(r"header_lines|dataset_name|obspack|seconds.since|site_code *:|\bqcflag\b|time_decimal")


def read_text(lines: list[str]) -> Observed | None:
    """None unless its comments or its heading mark it as ObsPack's, and not a plain table of targets."""
    at = next((n for n, line in enumerate(lines) if line.strip() and not line.startswith("#")), 0)
    at -= bool(at and not re.search(r"\blatitude\b", lines[at]))  # The heading may be the last comment.
    names = lines[at].lstrip("# ").lower().split()
    if not ({"latitude", "longitude"} <= set(names) and _MARKS.search("\n".join(lines[: at + 1]).lower())):
        return None
    columns = TextColumns(lines, names, at + 1, None)
    return _observed(columns, columns.times("time") if first(columns, "time") else columns.clock())


def read(columns: Columns) -> Observed | None:
    """None if a NetCDF file lacks ObsPack's variables."""
    if not ({"latitude", "longitude"} <= set(columns.names) and first(columns, "value", "intake_height", "obspack_id")):
        return None
    return _observed(columns, columns.times("time"))


def _observed(columns: Columns, time: Array) -> Observed:
    """Older products stamp the start of an average and newer ones its middle, as the comment on `time` says."""
    into = into_sample(stated(columns, "time:comment", "time_components:comment", "year:comment"))
    seconds = number(columns, ("time_interval",))
    remarks: list[str] = []
    seconds[seconds < 0] = np.nan
    if first(columns, "start_time"):
        start = columns.times("start_time")
        middle = columns.times("midpoint_time") if first(columns, "midpoint_time") else time
        spanned = 2 * (middle - start) / np.timedelta64(1, "s")
        time = start
        into = 0.0
        seconds = np.where(np.isnan(seconds) & (spanned > 0), spanned, seconds)
    elif re.search("flask|pfp", stated(columns, "dataset_project")):
        seconds = np.nan_to_num(seconds)
    above = number(columns, ("altitude",)) - number(columns, ("elevation",), ("site_elevation",))
    height = number(columns, ("intake_height",))
    height = np.where(np.isnan(height), above, height)
    return Observed(
        time,
        number(columns, ("latitude",), ("site_latitude",)),
        number(columns, ("longitude",), ("site_longitude",)),
        np.where(np.isnan(height), number(columns, (), ("dataset_intake_ht",)), height),
        columns.texts("site_code") if first(columns, "site_code") else stated(columns, "site_code"),
        seconds,
        columns.numbers("value") if first(columns, "value") else None,
        combined_sd(columns, "value_unc", "value_std_dev"),
        flagged(columns, "qcflag", remarks),
        stated(columns, "dataset_parameter"),
        stated(columns, "value:units"),
        into,
        remarks=remarks,
    )

"""ObsPack, in NetCDF and as text, which have the same columns; NOAA's newer files follow it too."""

import re

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.io.observations.observed import Observed, combined_sd, flagged, into_sample, named_period, zone_minutes
from emuray.io.observations.tables.columns import Columns, first, number, stated
from emuray.io.observations.tables.text_columns import TextColumns, find_heading

_MARKS = re.compile(r"header_lines|dataset_name|obspack|seconds.since|site_code *:|\bqc_?flag\b|time_decimal")


def read_text(lines: list[str]) -> Observed | None:
    """None unless its comments or its heading mark it as ObsPack's, and not a plain table of targets."""
    heading = find_heading(lines, _is_heading)
    if not heading or not _MARKS.search("\n".join(lines[: heading.line + 1]).lower()):
        return None
    is_table = heading.separator and not ("value" in heading.names and heading.line)
    if is_table:  # ObsPack has spaces, so only with its header and its values is this a saved copy of one.
        return None
    columns = TextColumns(lines, heading)
    stamp = first(columns, "time", *(() if "year" in heading.names else ("datetime",)))
    return _observed(columns, columns.times(stamp) if stamp else columns.clock())


def _is_heading(names: list[str]) -> bool:
    """Whether these could be ObsPack's columns."""
    return {"latitude", "longitude"} <= set(names)


def read(columns: Columns) -> Observed | None:
    """None if a NetCDF file lacks ObsPack's variables."""
    if not (_is_heading(columns.names) and first(columns, "value", "intake_height", "obspack_id")):
        return None
    return _observed(columns, columns.times("time"))


def heights(columns: Columns) -> tuple[Array, Array]:
    """(row,) the heights in m above the ground, and (row,) the altitudes above the sea."""
    altitude = number(columns, ("altitude",))
    height = number(columns, ("intake_height",))
    height = np.where(np.isnan(height), altitude - number(columns, ("elevation",), ("site_elevation",)), height)
    return np.where(np.isnan(height), number(columns, (), ("dataset_intake_ht",)), height), altitude


def is_airborne(columns: Columns) -> bool:
    """Whether the header says that the samples were taken in flight."""
    described = f"{stated(columns, 'dataset_project')} {stated(columns, 'dataset_platform')}"
    return bool(re.search("aircraft|aircore|balloon", described.lower()))


def _observed(columns: Columns, time: Array) -> Observed:
    """The rows of either kind of file."""
    remarks: list[str] = []
    time, seconds, into = _samples(columns, time)
    height, altitude = heights(columns)
    flags = [name for name in ("qcflag", "qc_flag") if name in columns.names]
    return Observed(
        time=time,
        lat=number(columns, ("latitude",), ("site_latitude",)),
        lon=number(columns, ("longitude",), ("site_longitude",)),
        height=height,
        altitude=altitude,
        airborne=is_airborne(columns),
        site=columns.texts("site_code") if first(columns, "site_code") else stated(columns, "site_code"),
        seconds=seconds,
        value=columns.numbers("value") if first(columns, "value") else None,
        sd=combined_sd(columns, "value_unc", "value_std_dev"),
        flagged=np.any([flagged(columns, name, remarks) for name in (None, *flags)], axis=0),
        flag=" and ".join(flags) or None,
        species=stated(columns, "dataset_parameter"),
        units=stated(columns, "value:units"),
        into=into,
        zone=zone_minutes(stated(columns, "dataset_time_zone")),
        remarks=remarks,
    )


def _samples(columns: Columns, time: Array) -> tuple[Array, Array, float]:
    """The samples' times, their lengths in seconds, and how far into them those times lie.

    Older products stamp the start of an average and newer ones its middle, as the comment on `time` says.
    """
    into = into_sample(stated(columns, "time:comment", "time_components:comment", "year:comment"))
    seconds = number(columns, ("time_interval",))
    seconds[seconds < 0] = np.nan
    if first(columns, "start_time"):
        start = columns.times("start_time")
        middle = columns.times("midpoint_time") if first(columns, "midpoint_time") else time
        spanned = 2 * (middle - start) / np.timedelta64(1, "s")
        time = start
        into = 0.0
        seconds = np.where(np.isnan(seconds) & (spanned > 0), spanned, seconds)
    # The frequency of flasks is how often they are filled, and not for how long.
    if re.search("flask|pfp", stated(columns, "dataset_project")):
        return time, np.nan_to_num(seconds), into
    frequency = f"{stated(columns, 'dataset_data_frequency')} {stated(columns, 'dataset_data_frequency_unit')}"
    if np.isnan(seconds).all() and (period := named_period(frequency, time, into)):
        return period
    return time, seconds, into

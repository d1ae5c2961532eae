"""Text files of the World Data Centre for Greenhouse Gases, whose rows have a start and an end."""

import numpy as np

from emuray.io.observations.formats.obspack import heights, is_airborne
from emuray.io.observations.observed import Observed, combined_sd, flagged, named_period, zone_minutes
from emuray.io.observations.tables.columns import number, stated
from emuray.io.observations.tables.text_columns import TextColumns, find_heading

# 1 and 2 are valid, in background air and otherwise; 3 is invalid; and -9 says that no flag was given.
REJECTS = {"1": False, "2": False, "3": True, "-9": False}
_CLOCK = ("year", "month", "day", "hour", "minute", "second")


def read(lines: list[str]) -> Observed | None:
    """None if it has no heading with `site_gaw_id`."""
    heading = find_heading(lines, lambda names: {"site_gaw_id", "value"} <= set(names))
    if not heading:
        return None
    # The clock's names come twice, or the second time with a 1 after them.
    names = [
        f"end_{part}" if (part := name.removesuffix("1")) in _CLOCK and part in heading.names[:at] else name
        for at, name in enumerate(heading.names)
    ]
    columns = TextColumns(lines, heading._replace(names=names))
    remarks: list[str] = []
    time = columns.clock(unstated=-9)
    tag = stated(columns, "dataset_selection_tag")
    seconds = np.full(columns.size, 0.0 if tag.lower() == "event" else np.nan)
    if period := named_period(tag, time):
        time, seconds, _ = period
    if "end_year" in names and (has_end := np.isfinite(columns.numbers("end_year"))).any():
        spanned = (columns.only(has_end).clock("end_", unstated=-9) - time[has_end]).astype(float)
        # The end of a mean may be written as its last minute or day, so its name says more.
        seconds[has_end] = seconds[has_end] if period else spanned
    height, altitude = heights(columns)
    return Observed(
        time=time,
        lat=number(columns, ("latitude",), ("site_latitude",)),
        lon=number(columns, ("longitude",), ("site_longitude",)),
        height=height,
        altitude=altitude,
        airborne=is_airborne(columns),
        site=columns.texts("site_gaw_id"),
        seconds=seconds,
        value=columns.numbers("value"),
        sd=combined_sd(columns, "value_unc"),
        flagged=flagged(columns, "qcflag", remarks, REJECTS),
        flag="QCflag" if "qcflag" in names else None,
        species=stated(columns, "dataset_parameter"),
        units=stated(columns, "value:units"),
        zone=zone_minutes(stated(columns, "dataset_time_zone")),
        remarks=remarks,
    )

"""NetCDF files of one station: OpenGHG's standard files, and AGAGE's, which differ only in their names."""

import re

from emuray.core.maps.units import factor
from emuray.core.measurements.gases import MOLAR_MASSES
from emuray.errors import InputError
from emuray.io.observations.observed import Observed, combined_sd, flagged, into_sample
from emuray.io.observations.tables.columns import Columns, first, number, stated

_LAT = tuple(f"{owner}_latitude" for owner in ("inlet", "station"))
_LON = tuple(f"{owner}_longitude" for owner in ("inlet", "station"))
_HEIGHT = ("inlet_height_magl", "inlet", "sampling_height", "inlet_height")


def read(columns: Columns) -> Observed | None:
    """None if no attribute gives a station's position."""
    if not stated(columns, *_LAT):
        return None
    species = stated(columns, "species").lower()
    remarks: list[str] = []
    gas = first(columns, "mf", species, re.sub(r"\W", "", species), *MOLAR_MASSES)
    flags = flagged(columns, "flag", remarks) | flagged(columns, "qc_flag", remarks)
    flags |= number(columns, ("status_flag",)) > 0
    unit = stated(columns, "sampling_period:units", "sampling_period_unit") or "s"
    scale = factor(unit, "s")
    if not scale:
        raise InputError(f"expected its sampling_period in a unit of time, got {unit!r}")
    units = stated(columns, f"{gas}:units")
    return Observed(
        time=columns.times("time"),
        lat=number(columns, _LAT, _LAT),
        lon=number(columns, _LON, _LON),
        height=number(columns, ("inlet_height", "inlet"), _HEIGHT),
        site=stated(columns, "site_code", "site"),
        seconds=scale * number(columns, ("sampling_period",), ("sampling_period", "time:sampling_period_seconds")),
        value=columns.numbers(gas) if gas else None,
        sd=combined_sd(columns, f"{gas}_repeatability", f"{gas}_variability"),
        flagged=flags,
        flag=first(columns, "flag", "qc_flag", "status_flag"),
        species=species or (gas if gas in MOLAR_MASSES else ""),
        units=stated(columns, "units") if units in ("", "unknown") else units,
        into=into_sample(stated(columns, "time:label", "time:comment")),
        remarks=remarks,
    )

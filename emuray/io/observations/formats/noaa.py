"""NOAA's flask events, whose header lists their columns under `data_fields`."""

import numpy as np

from emuray.errors import InputError
from emuray.io.observations.observed import Observed, combined_sd, flagged
from emuray.io.observations.tables.columns import first, number, stated
from emuray.io.observations.tables.text_columns import HeadingLine, TextColumns

# The files do not state their units, which NOAA's README for each gas does.
UNITS = {"co2": "ppm", "ch4": "ppb", "co": "ppb", "n2o": "ppb", "h2": "ppb", "sf6": "ppt"}


def read(lines: list[str]) -> Observed | None:
    """None if it has no `data_fields` of samples."""
    at = next((n for n, line in enumerate(lines) if line.startswith("# data_fields:") and "sample_year" in line), None)
    if at is None:
        return None
    columns = TextColumns(lines, HeadingLine(at, lines[at].lower().split()[2:], None))
    remarks: list[str] = []
    gas = _gas(columns)
    altitude = number(columns, ("sample_altitude",))
    height = number(columns, ("sample_intake_height",))
    has_sites = first(columns, "sample_site_code")
    return Observed(
        time=columns.clock("sample_"),
        lat=number(columns, ("sample_latitude",)),
        lon=number(columns, ("sample_longitude",)),
        height=np.where(np.isnan(height), altitude - number(columns, ("sample_elevation",)), height),
        altitude=altitude,
        site=columns.texts("sample_site_code") if has_sites else stated(columns, "description_site-code"),
        seconds=np.zeros(columns.size),
        value=columns.numbers("analysis_value") if first(columns, "analysis_value") else None,
        sd=combined_sd(columns, "analysis_uncertainty"),
        flagged=flagged(columns, "analysis_flag", remarks),
        flag=first(columns, "analysis_flag"),
        species=gas,
        units=UNITS.get(gas, ""),
        remarks=remarks,
    )


def _gas(columns: TextColumns) -> str:
    """The one gas of all its rows, or nothing if it names none."""
    if not first(columns, "parameter_formula"):
        return ""
    gases = sorted(set(np.char.lower(columns.texts("parameter_formula")).tolist()))
    if len(gases) > 1:
        raise InputError(f"its rows are of several gases ({', '.join(gases[:8])}): give a file for each")
    return str(gases[0])

"""NOAA's flask events, whose header lists their columns under `data_fields`."""

import numpy as np

from emuray.io.observations.columns import TextColumns, first, number, stated
from emuray.io.observations.observed import Observed, combined_sd, flagged

# The files do not state their units, which NOAA's README for each gas does.
UNITS = {"co2": "ppm", "ch4": "ppb", "co": "ppb", "n2o": "ppb", "h2": "ppb", "sf6": "ppt"}


def read(lines: list[str]) -> Observed | None:
    """None if it has no `data_fields` of samples."""
    at = next((n for n, line in enumerate(lines) if line.startswith("# data_fields:") and "sample_year" in line), None)
    if at is None:
        return None
    columns = TextColumns(lines, lines[at].split()[2:], at + 1, None)
    remarks: list[str] = []
    gases = (
        set(np.char.lower(columns.texts("parameter_formula")).tolist())
        if first(columns, "parameter_formula")
        else set()
    )
    gas = gases.pop() if len(gases) == 1 else ""
    above = number(columns, ("sample_altitude",)) - number(columns, ("sample_elevation",))
    height = number(columns, ("sample_intake_height",))
    return Observed(
        columns.clock("sample_"),
        number(columns, ("sample_latitude",)),
        number(columns, ("sample_longitude",)),
        np.where(np.isnan(height), above, height),
        columns.texts("sample_site_code")
        if first(columns, "sample_site_code")
        else stated(columns, "description_site-code"),
        np.zeros(columns.size),
        columns.numbers("analysis_value") if first(columns, "analysis_value") else None,
        combined_sd(columns, "analysis_uncertainty"),
        flagged(columns, "analysis_flag", remarks),
        gas,
        UNITS.get(gas, ""),
        remarks=remarks,
    )

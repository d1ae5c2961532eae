"""Retrieved columns: a variable such as `xch4` or `xco2`, with a time and place for each sounding."""

import re

import numpy as np

from emuray.io.observations.columns import Columns, first, number, stated
from emuray.io.observations.observed import Observed, combined_sd


def read(columns: Columns) -> Observed | None:
    """None if it has no such variable."""
    found = [name for name in columns.names if re.fullmatch(r"x(ch4|co2|co|n2o)", name)]
    if not (found and first(columns, "lat", "latitude")):
        return None
    gas = first(columns, f"x{stated(columns, 'species').lower()}") or found[0]
    return Observed(
        time=columns.times("time"),
        lat=number(columns, ("lat", "latitude")),
        lon=number(columns, ("lon", "longitude")),
        height=np.full(columns.size, np.nan),
        site=stated(columns, "satellite", "platform", "site"),
        seconds=np.zeros(columns.size),
        value=columns.numbers(gas),
        sd=combined_sd(columns, first(columns, f"{gas}_uncertainty", f"{gas}_precision", f"{gas}_error")),
        flagged=number(columns, (f"{gas}_quality_flag",)) > 0,
        flag=first(columns, f"{gas}_quality_flag"),
        species=gas[1:],
        units=stated(columns, f"{gas}:units"),
        column=True,
        remarks=[f"of its columns {', '.join(found)}, only {gas} is carried"] * (len(found) > 1),
    )

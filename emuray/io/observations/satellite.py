"""Retrieved columns: a variable such as `xch4` or `xco2`, with a time and place for each sounding."""

import re

import numpy as np

from emuray.core.grid import Array
from emuray.io.observations.columns import NetcdfColumns, first, number, stated
from emuray.io.observations.observed import Observed, combined_sd


def read(columns: NetcdfColumns) -> Observed | None:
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
        kernel=_kernel(columns, gas),
        remarks=[f"of its columns {', '.join(found)}, only {gas} is carried"] * (len(found) > 1),
    )


def _kernel(columns: NetcdfColumns, gas: str) -> tuple[Array, Array] | None:
    """See `Observed.kernel`. The names are those of ESA's GHG-CCI products, and of OCO-2's Lite files."""
    kernel = first(columns, f"{gas}_averaging_kernel")
    levels = first(columns, "pressure_levels")
    weights = first(columns, "pressure_weights", "pressure_weight")
    if not (kernel and levels and weights):
        return None
    pressure = columns.profiles(levels)
    sensitivity = columns.profiles(kernel)
    weight = columns.profiles(weights)
    if weight.shape != sensitivity.shape or pressure.shape[1] - weight.shape[1] not in (0, 1):
        return None
    return pressure, weight * sensitivity

"""Retrieved columns such as GOSAT's and OCO-2's: `xch4` or `xco2`, with a time and place for each sounding."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.errors import InputError
from emuray.io.observations.observed import Observed, Retrieval, chosen_gas, combined_sd, mole_scale
from emuray.io.observations.tables.columns import NetcdfColumns, first, number, stated


def gases_of(columns: NetcdfColumns) -> list[str]:
    """Those whose column a file has."""
    return [name[1:] for name in columns.names if re.fullmatch(r"x(ch4|co2|co|n2o)", name)]


def read(columns: NetcdfColumns, preferred: Sequence[str]) -> Observed | None:
    """None if it has no such variable."""
    if not (gases_of(columns) and first(columns, "lat", "latitude")):
        return None
    remarks: list[str] = []
    gas = chosen_gas(gases_of(columns), [*preferred, stated(columns, "species").lower()], remarks)
    name = f"x{gas}"
    return Observed(
        time=columns.times("time"),
        lat=number(columns, ("lat", "latitude")),
        lon=number(columns, ("lon", "longitude")),
        height=np.full(columns.size, np.nan),
        site=stated(columns, "satellite", "platform", "site"),
        seconds=np.zeros(columns.size),
        value=columns.numbers(name),
        sd=combined_sd(columns, first(columns, f"{name}_uncertainty", f"{name}_precision", f"{name}_error")),
        flagged=number(columns, (f"{name}_quality_flag",)) > 0,
        flag=first(columns, f"{name}_quality_flag"),
        species=gas,
        units=stated(columns, f"{name}:units"),
        column=True,
        kernel=_retrieval(columns, gas),
        remarks=remarks,
    )


def molar_profiles(columns: NetcdfColumns, name: str) -> Array | None:
    """(row, level) a variable in mol/mol, which is NaN if its unit is unknown; or None if it is absent."""
    return columns.profiles(name) * mole_scale(stated(columns, f"{name}:units")) if first(columns, name) else None


def _retrieval(columns: NetcdfColumns, gas: str) -> Retrieval | None:
    """The names are those of ESA's GHG-CCI products, and of OCO-2's Lite files."""
    kernel = first(columns, f"x{gas}_averaging_kernel")
    levels = first(columns, "pressure_levels")
    weights = first(columns, "pressure_weights", "pressure_weight")
    if not (kernel and levels and weights):
        return None
    with suppress(InputError):  # Its footprints may have been weighted already, and then it needs none.
        prior = molar_profiles(columns, f"{gas}_profile_apriori")
        return Retrieval.of(columns.profiles(levels), columns.profiles(weights), columns.profiles(kernel), prior)
    return None

"""TCCON's public files: columns of several gases, seen from the ground."""

import re
from collections.abc import Sequence

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.maps.units import factor
from emuray.errors import InputError
from emuray.io.observations.formats.satellite import gases_of, molar_profiles
from emuray.io.observations.observed import Observed, Retrieval, chosen_gas, combined_sd
from emuray.io.observations.tables.columns import NetcdfColumns, first, number, stated


def read(columns: NetcdfColumns, preferred: Sequence[str]) -> Observed | None:
    """None unless it has columns, and calls its longitude `long`."""
    scales = _scales(columns)
    if not (scales and first(columns, "lat") and first(columns, "long")):
        return None
    remarks: list[str] = []
    gas = chosen_gas(list(scales), preferred, remarks)
    name = f"x{gas}{scales[gas]}"
    return Observed(
        time=columns.times("time"),
        lat=columns.numbers("lat"),
        lon=columns.numbers("long"),
        height=np.full(columns.size, np.nan),
        site=stated(columns, "long_name"),
        seconds=np.zeros(columns.size),
        value=columns.numbers(name),
        sd=combined_sd(columns, first(columns, f"x{gas}_error{scales[gas]}", f"{name}_error", f"x{gas}_error")),
        flagged=number(columns, ("flag",)) > 0,
        flag=first(columns, "flag"),
        species=gas,
        units=stated(columns, f"{name}:units"),
        column=True,
        kernel=_retrieval(columns, gas),
        angles=_towards_the_sun(columns),
        remarks=remarks,
    )


def _scales(columns: NetcdfColumns) -> dict[str, str]:
    """For each gas, the ending of its variable's name. That is the newest of any WMO scales, such as `_x2019`."""
    found = filter(None, (re.fullmatch(r"x(ch4|co2|co|n2o)(_x\d{4}a?)?", name) for name in sorted(columns.names)))
    return {one[1]: one[2] or "" for one in found} | dict.fromkeys(gases_of(columns), "")


def _towards_the_sun(columns: NetcdfColumns) -> Array:
    """See `Observed.angles`. Both are NaN where either is missing, or the sun has set."""
    angles = np.array([number(columns, ("solzen", "asza_deg")), number(columns, ("azim", "azim_deg"))])
    return np.where((angles[0] >= 0) & (angles[0] < 90) & (np.abs(angles[1]) <= 360), angles, np.nan)


def _retrieval(columns: NetcdfColumns, gas: str) -> Retrieval | None:
    """Its levels are at fixed altitudes from the sea up, and those well below the instrument have no weight."""
    if not (first(columns, f"ak_x{gas}") and first(columns, "integration_operator")):
        return None
    levels = "prior_pressure" if first(columns, "prior_pressure") else "ak_pressure"
    pressure = np.array(_pascals(columns, levels))
    if first(columns, "pout"):
        ground = _pascals(columns, "pout")
        pressure = np.minimum(pressure, ground)
        pressure[:, :1] = ground
    operator = columns.profiles("integration_operator")
    found = Retrieval.of(pressure, operator, columns.profiles(f"ak_x{gas}"), molar_profiles(columns, f"prior_{gas}"))
    # The operator is for mole fractions in moist air, whereas fluxes add to those in dry air.
    water = molar_profiles(columns, "prior_h2o")
    return found if water is None else found._replace(weight=found.weight * (1 - np.nan_to_num(water)))


def _pascals(columns: NetcdfColumns, name: str) -> Array:
    """(row, level) a pressure that may be one for each row, or one profile for all."""
    if name not in columns.dataset.variables:
        raise InputError(f"it has averaging kernels, but not their pressures, {name}")
    variable = columns.dataset.variables[name]
    if not (scale := factor(units := str(variable.attrs.get("units", "hPa")), "Pa")):
        raise InputError(f"expected {name} in a unit of pressure, got {units!r}")
    values = (
        columns.profiles(name) if first(columns, name) else np.broadcast_to(variable, (columns.size, variable.size))
    )
    return scale * values

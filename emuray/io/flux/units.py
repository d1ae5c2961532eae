"""From an inventory's own unit to mol/m2/s."""

import re
from collections.abc import Mapping
from typing import Any

from emuray.core.gases import MOLAR_MASSES, molar_mass, species_name
from emuray.core.units import factor
from emuray.errors import InputError

AVOGADRO = 6.02214076e23
# Masses are often of the carbon or nitrogen alone: g/mol of the element, and its atoms in each gas.
_ELEMENTS = {"c": (12.011, {"co2": 1, "ch4": 1, "co": 1, "c2h6": 2}), "n": (14.007, {"n2o": 2})}
_LONG_NAMES = {"carbon_dioxide": "co2", "carbon_monoxide": "co", "nitrous_oxide": "n2o", "methane": "ch4"}
_GASES = "|".join(sorted([*MOLAR_MASSES, *_ELEMENTS], key=len, reverse=True))
_OF_A_GAS = re.compile(
    rf"^([a-zµμ]*?(?:g|mol)|t)(?: of )?[ _]?\(?((?:co2-|ch4-|n2o-)?(?:{_GASES}))\)?(?=[ /.]|m-2|$)", re.I
)


def stated_units(*attributes: Mapping[Any, Any]) -> str:
    """From a variable's attributes, or else its file's; or nothing."""
    lowered = ({str(key).lower(): value for key, value in attrs.items()} for attrs in attributes)
    texts = (str(attrs[key]).strip() for attrs in lowered for key in ("units", "unit", "flux_units") if key in attrs)
    return next(filter(None, texts), "")


def measure(units: str) -> tuple[float, bool, str | None] | None:
    """(factor, by mass, gas): to g/m2/s if by mass, or else to mol/m2/s; and any gas or element that the unit names.

    None if it is not a flux.
    """
    gas = None
    count = 1.0
    if found := _OF_A_GAS.match(units):
        gas = found[2].lower().split("-")[-1]
        units = f"{found[1]} {units[found.end() :].strip()}".replace(" /", "/")
    if found := re.match(r"molec(?:ules?|s)?\.? ?", units, re.I):
        count = 1 / AVOGADRO
        units = f"mol {units[found.end() :]}".replace(" /", "/")
    # To UDUNITS, `a` is an are and not a year, and `ha` is not a hectare.
    units = re.sub(r"\ba(?=-1|$)", "yr", re.sub(r"\bha\b", "hectare", re.sub(r"(?<=^kg)(?=m)", " ", units)))
    if scale := factor(units, "mol/m2/s"):
        return count * scale, False, gas
    return (scale, True, gas) if (scale := factor(units, "g/m2/s")) else None


def to_molar(
    units: str, name: str, attrs: Mapping[Any, Any], file_attrs: Mapping[Any, Any], species: str | None
) -> tuple[float, str | None]:
    """The factor to mol/m2/s for the variable `name`, and a remark if `species` had to be ignored."""
    if not units:
        raise InputError(f"its flux has no units: give {name} an attribute `units`, or say them with --flux-units")
    found = measure(units)
    if not found:
        raise InputError(f"expected {name} in moles, molecules or mass for each area and time, got {units!r}")
    scale, by_mass, named = found
    if not by_mass:
        return scale, None
    both = {str(key).lower(): value for key, value in {**file_attrs, **attrs}.items()}
    standard = str(both.get("standard_name", ""))
    named = "c" if "expressed_as_carbon" in standard else "n" if "expressed_as_nitrogen" in standard else named
    stated = [named, *(species_name(both.get(key)) for key in ("species", "substance"))]
    stated += [gas for words, gas in _LONG_NAMES.items() if words in standard]
    own = next((gas for gas in stated if gas in MOLAR_MASSES), None)
    in_name = {gas for gas in map(species_name, re.split(r"[\W_]+", name)) if gas in MOLAR_MASSES}
    gas = own or species or (in_name.pop() if len(in_name) == 1 else None)
    remark = f"--species is ignored for its flux, which it says is of {own}" if species and gas != species else None
    if named in _ELEMENTS:
        grams, atoms = _ELEMENTS[named]
        if gas not in atoms and (gas or named == "n"):
            raise InputError(f"its flux is a mass of {named.upper()}: give --species one of {', '.join(atoms)}")
        return scale / (grams * atoms.get(gas or "", 1)), remark
    weight = re.match(r"\d+\.?\d*(?= *(g/mol|g mol-1)?$)", str(both.get("molecular_weight", "")).strip())
    if not (gas or weight):
        raise InputError(f"its flux is a mass ({units}), but it does not say of which gas: give --species")
    return scale / molar_mass(gas or (weight[0] if weight else "")), remark

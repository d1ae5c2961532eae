"""What the numbers of a flux variable mean: their gas, what they count, and their sign."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from emuray.core.measurements.gases import MOLAR_MASSES, gases_in, molar_mass, parent_gas, species_name
from emuray.errors import InputError
from emuray.io.flux.units import FluxUnit, parse_unit, stated_units

# Amounts are often of the carbon or nitrogen alone. These are the element's g/mol, and its atoms in each gas.
ELEMENTS = {"c": (12.011, {"co2": 1, "ch4": 1, "co": 1, "c2h6": 2}), "n": (14.007, {"n2o": 2})}
_ELEMENT_IN_WORDS = {
    "c": re.compile(r"\b(?:expressed as|as|burnt|of) carbon\b(?! (?:di|mon)oxide)|\b(?:co2|ch4)-c\b|\bas c\b"),
    "n": re.compile(r"\b(?:expressed as|as) nitrogen\b|\bn2o-n\b|\bas n\b"),
}
_REMARKS = ("units", "comment", "description", "note")
ALL_CARBON = "all of its fires' carbon counts as CO2, which is 6 to 23 % too much, since some leaves as CO and smoke"
_SURFACE = r"(?:the )?(?:ocean|sea|water|land|surface|soil|ecosystem|biosphere)"
_AIR = r"(?:the )?(?:atmosphere|air)"
_DOWN = rf"down(?:wards?)?|(?:in)?to(?:wards?)? {_SURFACE}|(?:out of|from) {_AIR}|(?:\w+ )?(?:uptake|sinks?)"
_UP = rf"up(?:wards?)?|(?:in)?to(?:wards?)? {_AIR}|(?:out of|from) {_SURFACE}|outgassing|emissions?|release|sources?"
_STATED_SIGN = re.compile(
    rf"(positive|\+ve|negative|-ve)\W+(?:(?:values?|flux(?:es)?|is|are|means?|indicates?|denotes?|for|an?|net)\W+)*"
    rf"(?:({_DOWN})|{_UP})\b"
)
_DOWNWARD_NAME = re.compile(r"^surface (net )?downward|^(gross|net) primary productivity")
_UPTAKE_NAME = re.compile(r"\b(gpp|npp|nep|nbp|uptake|sink)\b")


@dataclass(frozen=True)
class Meaning:
    """How a variable becomes a flux into the air in mol/m2/s.

    Attributes:
        units: Its unit, as spelled.
        unit: The same, taken apart.
        gas: Its gas, if that is known.
        element: `c` or `n`, if it counts only that element of the gas.
        downward: Whether a positive value is an uptake by the surface.
        factor: What to multiply it by, sign included, where months and years have their mean length.
        remarks: What was assumed.
    """

    units: str
    unit: FluxUnit
    gas: str | None
    element: str | None
    downward: bool
    factor: float
    remarks: tuple[str, ...]

    @property
    def amount(self) -> str:
        """What it counts, in words."""
        substance = (self.element or self.gas or "").upper() or "the gas"
        return f"{'a mass' if self.unit.by_mass else 'moles'} of {substance}" + " in each cell" * self.unit.per_cell


def meaning_of(
    name: str, attrs: Mapping[Any, Any], file_attrs: Mapping[Any, Any], units: str | None, species: str | None
) -> Meaning:
    """Understand one variable.

    Args:
        name: Its name.
        attrs: Its attributes.
        file_attrs: Its file's, which stand in for those that it lacks.
        units: The user's `--flux-units`.
        species: The user's `--species`: a gas, or a molar mass in g/mol.
    """
    remarks: list[str] = []
    spelling, unit = _unit(name, stated_units(attrs, file_attrs), units, remarks)
    stated = {str(key).lower(): str(value) for key, value in {**file_attrs, **attrs}.items()}
    if "Bq" in spelling and (other := _other_nuclide(name, stated)):
        raise InputError(f"{name} is an activity of {other}, and only radon's can be turned into moles")
    element = unit.element or _stated_element(stated) or (None if unit.gas else _element(stated))
    gas = _gas(name, stated, unit, species if unit.by_mass or element else None, remarks)

    if element:
        grams, atoms = ELEMENTS[element]
        if gas not in atoms and (gas or element == "n"):
            raise InputError(f"its flux is an amount of {element.upper()}: give --species one of {', '.join(atoms)}")
        per_mole = atoms.get(gas or "", 1) * (grams if unit.by_mass else 1)
        if element == "c" and _is_all_of_a_fires_carbon(name, stated, unit) and gas in (None, "co2"):
            remarks.append(ALL_CARBON)
    else:
        per_mole = _grams_per_mole(gas, species, stated, spelling) if unit.by_mass else 1
    downward = _is_downward(name, stated, remarks)
    factor = (-1 if downward else 1) * unit.scale / per_mole
    return Meaning(spelling, unit, parent_gas(gas), element, downward, factor, tuple(remarks))


def _unit(name: str, stated: str, given: str | None, remarks: list[str]) -> tuple[str, FluxUnit]:
    """The file's own unit. The user's stands in where that is missing, not understood, or ambiguous."""
    own = parse_unit(stated)
    spelling = given if given and (not own or own.assumption) else stated
    if not spelling:
        raise InputError(f"its flux has no units: give {name} an attribute `units`, or say them with --flux-units")
    unit = parse_unit(spelling)
    if not unit:
        raise InputError(
            f"expected {name} in moles, molecules or mass, or radon's Bq, for each area and time or for each cell "
            f"and time, got {spelling!r}"
        )
    if given and unit != parse_unit(given):
        remarks.append(f"--flux-units is ignored, since it states its own ({spelling})")
    if unit.assumption:
        remarks.append(f"its unit {spelling!r} is ambiguous, and is taken as {unit.assumption}: --flux-units overrules")
    return spelling, unit


def _other_nuclide(name: str, stated: dict[str, str]) -> str | None:
    """Any species but radon that a variable is said to be of."""
    named = [species_name(stated.get("species")), *gases_in(name), *gases_in(stated.get("long_name", ""))]
    return next((one for one in named if one and not re.search("rn|radon", one)), None)


def _words(stated: dict[str, str], *keys: str) -> str:
    """Some attributes as one text, in lower case and with spaces for underscores."""
    return " | ".join(stated.get(key, "") for key in keys).lower().replace("_", " ")


def _stated_element(stated: dict[str, str]) -> str | None:
    """The element that an attribute says outright that it counts, as that of NASA's MiCASA does."""
    return {"carbon": "c", "c": "c", "nitrogen": "n", "n": "n"}.get(_words(stated, "expressed_as").strip())


def _is_all_of_a_fires_carbon(name: str, stated: dict[str, str], unit: FluxUnit) -> bool:
    """Whether an amount of carbon is that of fires, and is not said to be the part that leaves as CO₂."""
    own = f"{name.lower()} {_words(stated, 'long_name', 'standard_name')}"
    is_of_fires = re.search(r"fire|burn", own) or (name == "C" and "gfed" in _words(stated, *stated))
    return bool(is_of_fires) and not (unit.gas or gases_in(own))


def _element(stated: dict[str, str]) -> str | None:
    """The element that a variable's description says that it counts."""
    described = _words(stated, "standard_name", "long_name")
    if re.search(r"\bcarbon\b(?! (?:di|mon)oxide)", described) and not gases_in(described):
        return "c"
    if found := re.search(
        r"\bexpressed as (c)arbon\b(?! (?:di|mon)oxide)|\bexpressed as (n)itrogen", _words(stated, *_REMARKS)
    ):
        return found[1] or found[2]
    return next((element for element, words in _ELEMENT_IN_WORDS.items() if words.search(described)), None)


def _gas(name: str, stated: dict[str, str], unit: FluxUnit, species: str | None, remarks: list[str]) -> str | None:
    """The gas that the unit or an attribute states; or else that in the variable's name; or else the user's."""
    declared = [unit.gas, *(parent_gas(stated.get(key)) for key in ("species", "substance", "standard_name"))]
    if own := next(filter(None, declared), None):
        if species and parent_gas(species) != own and own in MOLAR_MASSES:
            remarks.append(f"--species is ignored for its flux, which it says is of {own}")
        return own
    # GFAS joins the gas to the word `fire`, as in `cofire`.
    named = gases_in(name.removesuffix("fire")) or gases_in(stated.get("long_name", ""))
    if len(named) != 1:
        return species
    if parent_gas(species) not in (None, *named):
        raise InputError(
            f"its {name} is named as a flux of {min(named)}, but --species is {species}: leave that out, or give "
            f"{name} an attribute `species`"
        )
    return species or named.pop()


def _grams_per_mole(gas: str | None, species: str | None, stated: dict[str, str], spelling: str) -> float:
    """The molar mass of a known gas; or else the user's; or else the file's `molecular_weight`."""
    weight = re.match(r"\d+\.?\d*(?= *(g/mol|g mol-1)?$)", stated.get("molecular_weight", "").strip())
    source = gas if gas in MOLAR_MASSES else species or (weight[0] if weight else gas)
    if not source:
        raise InputError(f"its flux is a mass ({spelling}), but it does not say of which gas: give --species")
    return molar_mass(source)


def _is_downward(name: str, stated: dict[str, str], remarks: list[str]) -> bool:
    """Whether it says that positive values go into the surface. Statements that contradict each other are refused."""
    said: dict[bool, str] = {}
    for key in ("positive", "units", "unit", "long_name", "comment", "description", "sign_convention", "sign"):
        text = _words(stated, key)
        for found in _STATED_SIGN.finditer(f"positive {text}" if key == "positive" else text):
            said[bool(found[2]) == (found[1] in ("positive", "+ve"))] = key
    standard_name = _words(stated, "standard_name")
    if _DOWNWARD_NAME.search(standard_name):
        said[True] = "standard_name"
    elif re.match(r"surface (net )?upward", standard_name):
        said[False] = "standard_name"
    if len(said) > 1:
        raise InputError(f"{name} is positive downward by its {said[True]}, but upward by its {said[False]}")
    described = f"{name.lower().replace('_', ' ')} {_words(stated, 'long_name')}"
    if not said and re.search(r"\bdownward\b", described):
        return True
    if not said and _UPTAKE_NAME.search(described):
        remarks.append(
            f"{name} is named as an uptake, but states no sign, and is taken to be positive into the air: give it the "
            "attribute `positive`, as `up` or `down`"
        )
    return True in said

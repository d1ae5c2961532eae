"""The names and molar masses of gases."""

import math
import re
from typing import Any

from emuray.errors import InputError

INERT = "inert"
_SYNONYMS = {"airtracer": INERT, "tracer": INERT, "passive": INERT, "methane": "ch4", "radon": "rn", "rn222": "rn"}
_SYNONYMS |= {"222rn": "rn", "radon222": "rn"}


METHANE = "ch4"  # The paper's unit, ns/g, is for this gas.
# Molar masses are in g/mol.
AIR = 28.9644
MOLAR_MASSES = {"ch4": 16.0425, "co2": 44.0095, "n2o": 44.0128, "co": 28.0101, "sf6": 146.0554, "c2h6": 30.069}
MOLAR_MASSES |= {"rn": 222.0176, "chbr3": 252.731, "h2": 2.0159, "o2": 31.9988, "cf4": 88.0043, "hfc134a": 102.03}

# None of these is lost in the weeks that a footprint spans, so their footprints are one and the same.
LONG_LIVED = frozenset({INERT, "co2", "ch4", "n2o", "sf6"})
# Radon-222 has a half-life of 3.8235 days, which fixes its e-folding time in hours.
LIFETIME_HOURS = {"rn": 24 * 3.8235 / math.log(2)}
_IN_WORDS = {"carbon dioxide": "co2", "carbon monoxide": "co", "nitrous oxide": "n2o", "methane": "ch4"}
_IN_WORDS |= {"sulfur hexafluoride": "sf6", "sulphur hexafluoride": "sf6", "ethane": "c2h6", "radon": "rn"}
# These formulas cannot be part of an ordinary word, so they count even inside one, as in `fgco2` and `ch4fire`.
_UNMISTAKABLE = re.compile(r"co2|ch4|n2o(?!5)|sf6|c2h6|chbr3")
_HALOCARBON = re.compile(r"(h?cfc|hfc|hfo|pfc|halon)\d+[a-z]*|nf3|ccl4|so2f2|c\d?f\d+|ch\d?(cl|br|i)\d?")
_ISOTOPES = re.compile(r"(?:d|delta)?(?:14c|c14)(?:o2)?|(co2|ch4)(?:c13|c14|o18|h2)|(?:d|delta)?1[34](co2|ch4)")


def species_name(text: Any) -> str | None:
    """A gas's name in lower case and without punctuation, or None."""
    name = re.sub(r"[^a-z0-9]", "", str(text or "").lower())
    return _SYNONYMS.get(name, name) or None


def gases_in(text: str, short_formulas: bool = True) -> set[str]:
    """The gases that a name or a sentence mentions.

    Args:
        text: In any case.
        short_formulas: Whether words such as `co` and `rn` count, which in a file's name may mean anything.
    """
    words = re.split(r"[\W_]+", text.lower().translate(str.maketrans("₂₄₆", "246")))
    spaced = f" {' '.join(words)} "
    found = set(_UNMISTAKABLE.findall(spaced)) | {gas for name, gas in _IN_WORDS.items() if f" {name} " in spaced}
    if short_formulas:
        found |= MOLAR_MASSES.keys() & (
            words if len(text.split()) == 1 else map(str.lower, re.findall(r"\b[A-Z]\w+", text))
        )
    return found


def parent_gas(name: Any) -> str | None:
    """The gas whose flux a species' measurements respond to, such as co2 for 14C; None for a name that is not known."""
    plain = species_name(name) or ""
    if isotope := _ISOTOPES.fullmatch(plain):
        return isotope[1] or isotope[2] or "co2"
    if plain in MOLAR_MASSES or _HALOCARBON.fullmatch(plain):
        return plain
    mentioned = gases_in(str(name or ""))
    return mentioned.pop() if len(mentioned) == 1 else None


def molar_mass(species: str) -> float:
    """In g/mol, from a formula or a number."""
    if species.lower() in MOLAR_MASSES:
        return MOLAR_MASSES[species.lower()]
    if re.fullmatch(r"\d+\.?\d*", species) and float(species) > 0:
        return float(species)
    raise InputError(
        f"unknown species {species!r}: give --species one of {', '.join(MOLAR_MASSES)} or a molar mass in g/mol"
    )

"""The names and molar masses of gases."""

import re
from typing import Any

from emuray.errors import InputError

INERT = "inert"
_SYNONYMS = {"airtracer": INERT, "tracer": INERT, "passive": INERT, "methane": "ch4", "radon": "rn", "rn222": "rn"}


METHANE = "ch4"  # The paper's unit, ns/g, is for this gas.
# Molar masses are in g/mol.
AIR = 28.9644
MOLAR_MASSES = {"ch4": 16.0425, "co2": 44.0095, "n2o": 44.0128, "co": 28.0101, "sf6": 146.0554, "c2h6": 30.069}
MOLAR_MASSES |= {"rn": 222.0176, "chbr3": 252.731, "h2": 2.0159, "o2": 31.9988, "cf4": 88.0043, "hfc134a": 102.03}

# None of these is lost in the weeks that a footprint spans, so their footprints are one and the same.
LONG_LIVED = frozenset({INERT, "co2", "ch4", "n2o", "sf6"})


def species_name(text: Any) -> str | None:
    """A gas's name in lower case and without punctuation, or None."""
    name = re.sub(r"[^a-z0-9]", "", str(text or "").lower())
    return _SYNONYMS.get(name, name) or None


def molar_mass(species: str) -> float:
    """In g/mol, from a formula or a number."""
    if species.lower() in MOLAR_MASSES:
        return MOLAR_MASSES[species.lower()]
    if re.fullmatch(r"\d+\.?\d*", species) and float(species) > 0:
        return float(species)
    raise InputError(
        f"unknown species {species!r}: give --species one of {', '.join(MOLAR_MASSES)} or a molar mass in g/mol"
    )

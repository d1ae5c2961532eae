"""The spelling of a flux's unit."""

import re
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from emuray.core.maps.units import factor
from emuray.core.measurements.gases import LIFETIME_HOURS, MOLAR_MASSES

AVOGADRO = 6.02214076e23
_SUBSTANCES = "|".join(sorted([*MOLAR_MASSES, "carbon", "nitrogen", "c", "n"], key=len, reverse=True))
_AMOUNT = r"[a-zµμ]*?(?:g|grams?|mol|moles?|tons?|tonnes?)|[kmg]?t"
# This finds the substance in `kg-CO2`, `gC`, `kg(CH4)`, `mol of CO2`, `kg N2O-N` and `g C-CO2`.
_OF_A_SUBSTANCE = re.compile(
    rf"^(?!molec)((?:\S+ )??(?:{_AMOUNT}))(?: of )?[ _-]?"
    rf"[(\[]?({_SUBSTANCES})(?:[-_ ]({_SUBSTANCES}))?[)\]]?(?=[ /.*]|m-2|$)",
    re.IGNORECASE,
)
_ACTIVITY = re.compile(r"([kmuµ]?)Bq(?: ?(?:222)?Rn(?:-?222)?)?[ .*]*")
_TIME = r"(?:s|sec|min|h|hr|hour|d|day|yr|year)s?"
# UDUNITS would take the 3 of `3hr-1` and `/3 hours` to be above the line.
_PER_SEVERAL = re.compile(rf"(?<=[ .*])\(?(\d+) ?({_TIME})\)?(?:\^|\*\*)?-1|(?:/| per ) ?\(?(\d+)[ -]?({_TIME})\b\)?")
_CELL = r"\(?(?:grid ?[-_]?)?(?:cell|box|pixel)\)?"
_PER_CELL = re.compile(rf" ?(?:/ ?| per ){_CELL}|[ .*]{_CELL}(?:\^|\*\*)?-1", re.IGNORECASE)
# Each of these means something else to UDUNITS, or nothing: `a` is an are there, and `kt` a knot.
_RESPELLED = {
    r"\b(?:a|y|annum)(?=(\^|\*\*)?-1|$|/| per )": "yr",
    r"\b(?:mon|mo|mth|months)\b": "month",
    r"\bha\b": "hectare",
    r"(?<=^kg)(?=m)": " ",
    r"^kt\b": "Gg",
    r"\bmetric[ _]tons?\b": "tonne",
    r"\b(short|long) tons?\b": r"\1_ton",
}
# Each of these has several meanings: its pattern, the unit that it is taken for, and that unit in words.
_AMBIGUOUS = (
    (r"\b(k|M|G|kilo|mega|giga)?[Tt]ons?\b", r"\1tonne", "metric tons, and not short or long ones"),
    (r"^(?:mt|MT)\b", "tonne", "metric tons, and not megatonnes"),
    (r"^gr\b", "g", "grams, and not grains"),
)


class FluxUnit(NamedTuple):
    """A unit of flux, taken apart.

    Attributes:
        scale: The factor to g/m2/s if it is `by_mass`, or else to mol/m2/s, with months and years of mean length.
        by_mass: Whether it is a mass.
        gas: The gas that it names, if any.
        element: `c` or `n`, if it counts only that element of the gas.
        per: The calendar unit that it is a total for, if any.
        per_cell: Whether it is a total for each cell, so that `scale` lacks the m2.
        assumption: What an ambiguous spelling was taken for, or nothing.
    """

    scale: float
    by_mass: bool
    gas: str | None
    element: str | None
    per: Literal["month", "year"] | None
    per_cell: bool
    assumption: str


def stated_units(*attributes: Mapping[Any, Any]) -> str:
    """From a variable's attributes, or else its file's; or nothing."""
    lowered = ({str(key).lower(): value for key, value in attrs.items()} for attrs in attributes)
    texts = (str(attrs[key]).strip() for attrs in lowered for key in ("units", "unit", "flux_units") if key in attrs)
    return next(filter(None, texts), "")


def parse_unit(spelling: str) -> FluxUnit | None:
    """None if it is not the unit of a flux. A remark may follow it, after a semicolon or a comma."""
    text = re.split(r"[;,]| \((?=positive|negative|[+-]ve)", spelling)[0].strip().translate(str.maketrans("₂₄", "24"))
    substances = []
    if found := _OF_A_SUBSTANCE.match(text):
        substances = [name.lower() for name in found.groups()[1:] if name]
        text = f"{found[1]} {text[found.end() :].strip(' .*')}".replace(" /", "/")
    gas = next((name for name in substances if name in MOLAR_MASSES), None)
    element = next((name[0] for name in substances if name not in MOLAR_MASSES), None)

    count = 1.0
    if found := re.match(r"(?:molec(?:ules?|s)?|atoms?)\.? ?", text, re.I):
        count /= AVOGADRO
        text = f"mol {text[found.end() :]}".replace(" /", "/")
    if found := _ACTIVITY.match(text):  # A becquerel is as many atoms as radon's lifetime has seconds.
        count *= 3600 * LIFETIME_HOURS["rn"] / AVOGADRO
        gas = "rn"
        text = f"{found[1]}mol {text[found.end() :]}".replace(" /", "/")
    if (found := _PER_SEVERAL.search(text)) and int(found[1] or found[3]):
        count /= int(found[1] or found[3])
        text = text.replace(found[0], f"{found[2]}-1" if found[1] else f"/{found[4]}")
    for pattern, replacement in _RESPELLED.items():
        text = re.sub(pattern, replacement, text)
    assumption = ""
    for pattern, replacement, words in _AMBIGUOUS:
        if re.search(pattern, text):
            text = re.sub(pattern, replacement, text)
            assumption = words

    per: Literal["month", "year"] | None = None
    if re.search(r"month|(?<![a-z_])(yr|year)", text):
        per = "month" if "month" in text else "year"
    total = _PER_CELL.sub("", text)
    for by_mass, amount in ((False, "mol"), (True, "g")):
        if scale := factor(text, f"{amount}/m2/s"):
            return FluxUnit(count * scale, by_mass, gas, element, per, False, assumption)
        if scale := factor(total, f"{amount}/s"):
            return FluxUnit(count * scale, by_mass, gas, element, per, True, assumption)
    return None

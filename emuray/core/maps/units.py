"""Footprint units, and the factors between them."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from cf_units import Unit, suppress_errors

from emuray.core.geometry.grid import Array, Grid
from emuray.core.measurements.gases import AIR, METHANE, molar_mass
from emuray.errors import InputError

MOLAR = "(mol/mol)/(mol/m2/s)"
PPM = "ppm/(umol/m2/s)"
RESIDENCE = "s m3 kg-1"
NS_PER_G = "ns/g"

# UDUNITS cannot serve for these: files drop their brackets, and it takes the first two for one unit.
_SPELLINGS = {
    MOLAR: [
        "mol/mol/(mol/m2/s)",
        "(mol/mol)/(mol m-2 s-1)",
        "(mol mol-1)/(mol m-2 s-1)",
        "m2 s mol-1",
        "s m2 mol-1",
        "m2 s/mol",
    ],
    PPM: ["ppm (umol-1 m2 s)", "ppm/(umol m-2 s-1)", "ppm per (umol m-2 s-1)", "ppm m2 s umol-1", "ppm/(umol/(m2 s))"],
    RESIDENCE: ["s m3/kg", "m3 s kg-1", "m3 s/kg"],
    NS_PER_G: ["ns g-1"],
    # FLEXPART's other units need an air density that its files lack. They are carried, not converted.
    "s": ["seconds"],
    "s kg m-3": ["s kg/m3"],
}


def _bare(spelling: str) -> str:
    """Without case, spaces, brackets or superscripts."""
    text = (
        spelling.lower()
        .translate(str.maketrans("µμ²³¹⁻−", "uu231--"))
        .replace("micromol", "umol")
        .replace("mumol", "umol")
    )
    return re.sub(r"[\s()^*.·{}]", "", text)


_KINDS = {_bare(spelling): kind for kind, others in _SPELLINGS.items() for spelling in (kind, *others)}


def recognise(spelling: str) -> str | None:
    """The standard spelling of a footprint's unit, or None."""
    return _KINDS.get(_bare(spelling))


def factor(spelling: str, wanted: str) -> float | None:
    """What turns values in any other unit, such as a flux's, into `wanted`; None if it measures something else."""
    text = re.sub(r"[()]", "", spelling) if re.search(r"\(-\d\)", spelling) else spelling
    text = text.translate(str.maketrans("µμ¹²³⁻−{}", "uu123--  ")).replace("mumol", "umol")
    # UDUNITS needs the spaces, and would take the s of "/m2 s" to be above the line.
    text = re.sub(r"/ ?(c?m\^?2) ?s$", r"/\1/s", re.sub(r"(?<=-\d)(?=[a-z])|(?<=mol)(?=m)", " ", text))
    with suppress(ValueError), suppress_errors():
        ratio = Unit(text) / Unit(wanted)
        if ratio.is_dimensionless():
            return float(ratio.convert(1.0, "1"))
    return None


def standard(spelling: str) -> str:
    """As `recognise`, but an unknown unit is an error."""
    kind = recognise(spelling)
    if kind is None:
        raise InputError(f"unknown units {spelling!r}: expected one of {', '.join(map(repr, _SPELLINGS))}")
    return kind


@dataclass(frozen=True)
class Units:
    """A unit, with what its conversion needs: the surface layer's thickness in m, or the gas."""

    name: str
    layer_height: float | None = None
    species: str = METHANE

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", standard(self.name))
        if self.layer_height is not None and not 0 < self.layer_height < 1e6:
            raise InputError(f"expected the surface layer's thickness in m, got {self.layer_height:g}")
        if self.name == NS_PER_G:
            molar_mass(self.species)

    def factor_to(self, other: "Units", grid: Grid) -> Array:
        """(lat, 1) what to multiply footprints on a grid by, to take them from this unit to another."""
        same = {RESIDENCE: self.layer_height == other.layer_height, NS_PER_G: self.species == other.species}
        if self.name == other.name and same.get(self.name, True):
            return np.ones((grid.shape[0], 1))
        return np.ones((grid.shape[0], 1)) * self._to_molar(grid) / other._to_molar(grid)

    def _to_molar(self, grid: Grid) -> float | Array:
        """The factor to MOLAR: a number, or (lat, 1).

        For ns/g it is 1e-9 times the cell's area in m² and the gas's molar mass. For s m3 kg-1 it is the molar mass of
        air in kg/mol, over the thickness of the surface layer (Seibert and Frank 2004).
        """
        if self.name in (MOLAR, PPM):
            return 1.0
        if self.name == NS_PER_G:
            return 1e-9 * grid.cell_areas() * molar_mass(self.species)
        if self.name != RESIDENCE:
            raise InputError(
                f"{self.name!r} cannot be converted to or from other units without an air density; "
                "FLEXPART writes a unit that can with IND_SOURCE=1 and IND_RECEPTOR=2"
            )
        if self.layer_height is None:
            raise InputError(f"converting {RESIDENCE!r} needs the surface layer's thickness: give --layer-height in m")
        return 1e-3 * AIR / self.layer_height

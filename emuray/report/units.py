"""The unit in which mole fractions are shown."""

from typing import NamedTuple


class MoleUnit(NamedTuple):
    """A unit for people, and the factor that takes mol/mol to it."""

    name: str
    scale: float


def mole_unit(typical: float) -> MoleUnit:
    """The unit that suits a signal or an error of this size in mol/mol."""
    if typical >= 3e-7:
        return MoleUnit("ppm", 1e6)
    return MoleUnit("ppb", 1e9) if typical >= 1e-11 else MoleUnit("ppt", 1e12)

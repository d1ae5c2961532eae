"""The variables of the emuray layout, which readers and writers share."""

from typing import NamedTuple

FORMAT_VERSION = 1


class Variable(NamedTuple):
    """A variable with a row for each receptor. Maps are in the footprints' units."""

    long_name: str
    dims: tuple[str, ...] = ()  # after the receptor's
    dtype: str = "f4"
    units: str | None = None
    flag_meanings: str | None = None  # of 0 and 1


MAP = ("lat", "lon")
VARIABLES = {
    "footprint": Variable("sensitivity of the measurement to surface flux", MAP),
    "footprint_sd": Variable("standard deviation of the emulation error in footprint", MAP),
    "footprint_members": Variable("draws of the footprint, with errors correlated in space", ("member", *MAP)),
    "mole_fraction": Variable("footprint times flux, summed over cells", (), "f8", "mol/mol"),
    "mole_fraction_sd": Variable("standard deviation of the emulation error in mole_fraction", (), "f8", "mol/mol"),
    "emulated": Variable("whether the footprint was emulated", dtype="i1", flag_meanings="known emulated"),
    "extrapolated": Variable(
        "whether the receptor is far from every known footprint", dtype="i1", flag_meanings="interpolated extrapolated"
    ),
}

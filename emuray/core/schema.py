"""The variables of the emuray layout, which readers and writers share."""

from typing import NamedTuple

FORMAT_VERSION = 1


class Variable(NamedTuple):
    """A variable with a row for each receptor. Maps are in the footprints' units."""

    long_name: str
    dims: tuple[str, ...] = ()  # These follow the receptor's dimension.
    dtype: str = "f4"
    units: str | None = None
    flag_meanings: str | None = None  # For a flag, these are the meanings of 0 and 1.

    @property
    def is_map(self) -> bool:
        """Whether it lies on the grid."""
        return self.dims[-2:] == MAP


MAP = ("lat", "lon")
LAYERS = ("footprint_by_hour", "footprint_residual")
# These global attributes say, in JSON, what lies along `source`, what `observed_kind` counts, and how inputs were read.
DESCRIBING = ("flux_sources", "observed_kinds", "inputs_understood")
VARIABLES = {
    "footprint": Variable("sensitivity of the measurement to surface flux", MAP),
    "footprint_sd": Variable("standard deviation of the emulation error in footprint", MAP),
    "footprint_members": Variable(
        "draws of the footprint, with errors correlated in space and between receptors", ("member", *MAP)
    ),
    "footprint_by_hour": Variable(
        "part of footprint due to the flux in the hour that begins hours_back before the release", ("hours_back", *MAP)
    ),
    "footprint_residual": Variable("part of footprint due to the flux before the hours of footprint_by_hour", MAP),
    "mole_fraction": Variable("footprint times flux, summed over cells", (), "f8", "mol/mol"),
    "mole_fraction_sd": Variable("standard deviation of the emulation error in mole_fraction", (), "f8", "mol/mol"),
    "mole_fraction_by_source": Variable("part of mole_fraction due to each flux", ("source",), "f8", "mol/mol"),
    "observed": Variable("measured value", (), "f8"),
    "observed_sd": Variable("standard deviation of observed, from its repeatability and variability", (), "f8"),
    "observed_prior_part": Variable("part of a retrieved column that is due to its prior", (), "f8", "mol/mol"),
    "observed_kernel_sum": Variable("share of an even mole fraction that a retrieved column sees", (), "f8", "1"),
    "observed_kind": Variable(
        "entry of the attribute observed_kinds that gives the gas and units of observed", (), "f4"
    ),
    "error_share": Variable("share of the variance of mole_fraction that is correlated between receptors", units="1"),
    "error_coordinates": Variable(
        "positions q such that the errors of two mole fractions have the correlation sqrt(share share') exp(-|q - q'|)",
        ("error_axis",),
        "f8",
        "1",
    ),
    "left_weather": Variable(
        "share of the surrogate's particles that left the meteorology while inside the grid", units="1"
    ),
    "left_grid": Variable("share of the surrogate's particles that left the grid", units="1"),
    "emulated": Variable("whether the footprint was emulated", dtype="i1", flag_meanings="known emulated"),
    "extrapolated": Variable(
        "whether the receptor is far from every known footprint, or the meteorology's edge cuts its footprint short",
        dtype="i1",
        flag_meanings="interpolated extrapolated",
    ),
}

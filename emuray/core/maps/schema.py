"""The variables of the emuray layout, which readers and writers share."""

from collections.abc import Collection
from typing import NamedTuple

FORMAT_VERSION = 1


class Variable(NamedTuple):
    """A variable with a row for each receptor. Maps are in the footprints' units."""

    long_name: str
    dims: tuple[str, ...] = ()  # These follow the receptor's dimension.
    dtype: str = "f4"
    units: str | None = None
    flag_meanings: str | None = None  # For a flag, these are the meanings of 0 and 1.
    standard_name: str | None = None

    @property
    def is_map(self) -> bool:
        """Whether it lies on the grid."""
        return self.dims[-2:] == MAP

    @property
    def is_any_map(self) -> bool:
        """Whether it lies on the grid or on that of a nest."""
        return self.dims[-2:] in (MAP, NEST_MAP)

    def dims_with(self, attributes: Collection[str]) -> tuple[str, ...]:
        """Those that it has in a file with these global attributes. A Jacobian lacks any that nothing lies along."""
        is_optional = "region" in self.dims
        return tuple(dim for dim in self.dims if not (is_optional and dim in LABELS and LABELS[dim] not in attributes))


MAP = ("lat", "lon")
NEST_MAP = ("nest_lat", "nest_lon")
LAYERS = ("footprint_by_hour", "footprint_residual")
# For each of these dimensions, a global attribute says in JSON what lies along it.
LABELS = {"source": "flux_sources", "period": "flux_periods", "region": "flux_regions", "met_member": "met_members"}
# These global attributes are those, what `observed_kind` counts, and how inputs were read.
DESCRIBING = (*LABELS.values(), "observed_kinds", "inputs_understood")
BASELINE_PARTS = ("n", "e", "s", "w", "inside", "outside_column")
PARTS = ("source", "period", "region")
# The weather at the receptor has the names and units of OpenGHG's files.
WEATHER = {
    "air_temperature": ("temperature at the receptor, which is the virtual one if it is from --met", "K"),
    "air_pressure": ("pressure at the receptor", "hPa"),
    "wind_speed": ("wind speed at the receptor", "m s-1"),
    "wind_from_direction": ("direction that the wind at the receptor comes from", "degree"),
    "atmosphere_boundary_layer_thickness": ("mixing height at the receptor", "m"),
}
END_POINTS = {
    "end_lat": ("latitude at which each particle first left the grid, or else ended", "degrees_north"),
    "end_lon": ("longitude of the same", "degrees_east"),
    "end_height": ("height of the same above the ground", "m"),
    "end_seconds": ("time of the same, after the receptor's time", "s"),
    "end_weight": ("weight in the baseline of the mole fraction there, after any loss", "1"),
}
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
    "nest_footprint": Variable("footprint on the inner grid", NEST_MAP),
    "nest_footprint_sd": Variable("standard deviation of the emulation error in nest_footprint", NEST_MAP),
    "jacobian": Variable("part of mole_fraction due to the flux of each region", PARTS, units="mol/mol"),
    "jacobian_sd": Variable("standard deviation of the emulation error in jacobian", PARTS, units="mol/mol"),
    "baseline": Variable("mole fraction that the air brings from the boundary", (), "f8", "mol/mol"),
    "baseline_sd": Variable("standard deviation of the particles' noise in baseline", (), "f8", "mol/mol"),
    "baseline_by_side": Variable("part of baseline due to each side of the grid", ("side",), "f8", "mol/mol"),
    "baseline_assumed": Variable("share of the air for which the boundary has no value, so one was assumed", units="1"),
    "mole_fraction_by_member": Variable("mole_fraction in each member's weather", ("met_member",), "f8", "mol/mol"),
    "baseline_by_member": Variable("baseline in each member's weather", ("met_member",), "f8", "mol/mol"),
    "jacobian_by_member": Variable("jacobian in each member's weather", ("met_member", *PARTS), units="mol/mol"),
    "transport_sd": Variable(
        "standard deviation over the weather's members of mole_fraction plus any baseline, less the particles' noise",
        (),
        "f8",
        "mol/mol",
    ),
    **{name: Variable(words, units=units, standard_name=name) for name, (words, units) in WEATHER.items()},
    **{name: Variable(words, ("particle",), units=units) for name, (words, units) in END_POINTS.items()},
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


def is_chunked(name: str, row_axes: int) -> bool:
    """Whether a variable whose rows have so many axes is large, so that workers compress or write it themselves."""
    return row_axes > 1 or name in END_POINTS

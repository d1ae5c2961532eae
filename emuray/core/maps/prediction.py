"""What the methods give."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.maps.schema import VARIABLES
from emuray.core.work.records import Record

Z90 = 1.645  # A Gaussian lies within this many sd of its mean 90 % of the time.
PLUME = 0.01  # Cells above this share of the peak are the plume, on which coverage is judged.


class Estimate(NamedTuple):
    """One footprint and its spread, in the known footprints' units."""

    mean: Array  # (lat, lon)
    sd: Array  # (lat, lon)
    total_sd: float  # This is the sd of the sum over cells.

    def spread_times(self, cell: float, total: float | None = None) -> "Estimate":
        """With the cells' sd multiplied by one factor, and the total's by another, or by the same."""
        return Estimate(self.mean, cell * self.sd, (cell if total is None else total) * self.total_sd)


@dataclass(frozen=True, eq=False)
class Prediction(Record):
    """Rows of an output. The fields are named as in the emuray layout, and `core.schema` says what each means.

    Maps are in the footprints' units, and mole fractions in mol/mol. A field is None where the output lacks it.
    """

    footprint: Array  # (row, lat, lon)
    footprint_sd: Array | None = None  # (row, lat, lon)
    mole_fraction: Array | None = None  # (row,)
    mole_fraction_sd: Array | None = None  # (row,)
    footprint_members: Array | None = None  # (row, member, lat, lon)
    error_share: Array | None = None  # (row,)
    error_coordinates: Array | None = None  # (row, axis)
    emulated: Array | None = None  # (row,) 0 or 1
    extrapolated: Array | None = None  # (row,) 0 or 1
    footprint_by_hour: Array | None = None  # (row, hour, lat, lon)
    footprint_residual: Array | None = None  # (row, lat, lon)
    mole_fraction_by_source: Array | None = None  # (row, source)
    observed: Array | None = None  # (row,)
    observed_sd: Array | None = None  # (row,)
    observed_kind: Array | None = None  # (row,)
    observed_prior_part: Array | None = None  # (row,)
    observed_kernel_sum: Array | None = None  # (row,)
    left_weather: Array | None = None  # (row,)
    left_grid: Array | None = None  # (row,)
    nest_footprint: Array | None = None  # (row, nest_lat, nest_lon)
    nest_footprint_sd: Array | None = None  # (row, nest_lat, nest_lon)
    jacobian: Array | None = None  # (row, [source], [period], region)
    jacobian_sd: Array | None = None  # (row, [source], [period], region)
    baseline: Array | None = None  # (row,)
    baseline_sd: Array | None = None  # (row,)
    baseline_by_side: Array | None = None  # (row, side)
    baseline_assumed: Array | None = None  # (row,)
    mole_fraction_by_member: Array | None = None  # (row, met_member)
    baseline_by_member: Array | None = None  # (row, met_member)
    jacobian_by_member: Array | None = None  # (row, met_member, [source], [period], region)
    transport_sd: Array | None = None  # (row,)
    air_temperature: Array | None = None  # (row,)
    air_pressure: Array | None = None  # (row,)
    wind_speed: Array | None = None  # (row,)
    wind_from_direction: Array | None = None  # (row,)
    atmosphere_boundary_layer_thickness: Array | None = None  # (row,)
    end_lat: Array | None = None  # (row, particle)
    end_lon: Array | None = None  # (row, particle)
    end_height: Array | None = None  # (row, particle)
    end_seconds: Array | None = None  # (row, particle)
    end_weight: Array | None = None  # (row, particle)

    # No file has the rest in this form.
    exits: Array | None = None  # (row, side, level, cell) the shares of a release that leave the grid at each place
    exit_hours: Array | None = None  # (row, side, level, cell) their mean ages
    total_sd: Array | None = None  # (row,) see `Estimate`
    scale_shares: Array | None = None  # (row, scale) see `ErrorModel.shares`
    halves: Array | None = None  # (row, 2, met_member) the modelled mole fraction from each half of the particles

    @property
    def sd(self) -> Array:
        """`footprint_sd`, which every emulator gives."""
        assert self.footprint_sd is not None
        return self.footprint_sd

    def with_layers(self, by_hour: Array | None) -> Self:
        """A copy with the hourly layers `by_hour` (..., hour, lat, lon), and the residual that completes them."""
        if by_hour is None:
            return self
        return replace(
            self, footprint_by_hour=by_hour, footprint_residual=np.maximum(self.footprint - by_hour.sum(-3), 0)
        )

    def converted(self, factor: Array) -> Self:
        """With the maps in other units. `factor` is (lat, 1)."""
        if (factor == 1).all():
            return self
        maps = {name: values for name, values in self.arrays().items() if name in VARIABLES and VARIABLES[name].is_map}
        return replace(self, **{name: values * factor for name, values in maps.items()})


class Output(Protocol):
    """What gives the rows of an output. It is small enough to send to workers."""

    @property
    def batch(self) -> int:
        """How many rows can be held at once."""

    def predict(self, rows: Array) -> Prediction:
        """The output's rows of these indices (row,)."""

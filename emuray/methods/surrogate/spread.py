"""From an ensemble to a footprint with an sd."""

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import Estimate
from emuray.errors import warn
from emuray.methods.surrogate.ensemble import Ensemble, blurred
from emuray.methods.surrogate.surrogate import AT_POINT
from emuray.uncertainty.surrogate_errors import Errors

# Beside the swarms' own spread, each cell and each total has this share of its value as a raw sd.
CELL_SHARE = 0.15
TOTAL_SHARE = 0.06
# What lies over coarsened weather has these shares of its value as a further sd, in each cell and in all.
COARSE_CELL_SHARE = 0.3
COARSE_TOTAL_SHARE = 0.15


def raw_estimate(ensemble: Ensemble, to_units: Array, gains: Array | None = None) -> Estimate:
    """A footprint with its raw spread. `to_units` (lat, 1) converts it, and any `gains` (part,) multiply its parts."""
    mean = ensemble.parts.sum(0) if gains is None else np.tensordot(gains.astype(np.float32), ensemble.parts, 1)
    own_total = max(float(ensemble.parts.sum()), 1e-30)
    gain = float(mean.sum()) / own_total
    # The blur gives a spread to the cells beside the plume, into which the true one may lie.
    blur = blurred(mean)
    sd = np.sqrt(gain**2 * ensemble.variance + CELL_SHARE**2 * np.maximum(mean, blur) * blur)
    relative = np.sqrt(float(ensemble.total_variance) / own_total**2 + TOTAL_SHARE**2)
    mean *= to_units
    return Estimate(mean, sd * to_units, float(mean.sum() * relative))


def calibrated(ensemble: Ensemble, to_units: Array, errors: Errors) -> Estimate:
    """A `raw_estimate` whose spread has the size of a fit's errors."""
    return raw_estimate(ensemble, to_units).spread_times(errors.cell_factor, errors.total_factor)


def noise_of_total(ensemble: Ensemble, estimate: Estimate) -> float:
    """The variance of the mean of the swarms' totals, in the units of the `estimate` that was made of them."""
    scale = float(estimate.mean.sum()) / max(float(ensemble.parts.sum()), 1e-30)
    return scale**2 * float(ensemble.total_variance) / AT_POINT.members


def with_weathers_faults(estimate: Estimate, ensemble: Ensemble, coarsened: Array) -> Estimate:
    """With the further sd of weather that ends within the grid, or is `coarsened` (lat, lon) over some of it.

    An sd that was measured elsewhere knows of neither. One that was measured on the job's own runs holds both already.
    """
    total_variance = estimate.total_sd**2 + (float(ensemble.missed) * float(estimate.mean.sum())) ** 2
    if not coarsened.any():
        return estimate._replace(total_sd=total_variance**0.5)
    far = estimate.mean * coarsened
    total_variance += (COARSE_TOTAL_SHARE * float(far.sum())) ** 2
    return Estimate(estimate.mean, np.hypot(estimate.sd, COARSE_CELL_SHARE * blurred(far)), total_variance**0.5)


def warn_if_cut_short(left_weather: Array, count: int) -> None:
    """Of `count` footprints, those with these shares (footprint,) of particles that left the weather are flagged."""
    if left_weather.size:
        warn(
            f"the meteorology ends inside the grid, which cuts {left_weather.size:,} of {count:,} footprints short: up "
            f"to {left_weather.max():.0%} of their particles left it. They are flagged `extrapolated`, and "
            "`left_weather` has each one's share. Give meteorology that covers the grid"
        )

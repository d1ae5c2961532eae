"""Ensemble members: draws of a footprint whose errors are correlated as `correlation` describes."""

import numpy as np

from emuray.core.grid import Array
from emuray.core.prediction import Estimate
from emuray.uncertainty.correlation import coherence, correlate, draw_field

MAX_VARIATION = 4.0  # sd / mean in a member's cell


def draw_members(estimate: Estimate, count: int, rng: np.random.Generator) -> Array:
    """(count, lat, lon) draws with the estimate's mean and sd. They are lognormal, so never negative."""
    mean, sd = estimate.mean, estimate.sd.astype(np.float64)
    variation = np.minimum(np.divide(sd, mean, out=np.zeros_like(sd), where=mean > 0), MAX_VARIATION)
    spread, coherent, weight = np.sqrt(np.log1p(variation**2)), coherence(estimate), sd / (sd.sum() or 1)
    # Removing the weighted mean of the field takes some of its variance with it.
    shared = correlate(weight)
    local = np.sqrt((1 - coherent**2) / np.maximum(1 - 2 * shared + (weight * shared).sum(), 1e-6))
    drawn = np.empty((count, *mean.shape), np.float32)
    for out in drawn:
        field = draw_field(mean.shape, rng)
        normal = coherent * rng.standard_normal() + local * (field - (weight * field).sum())
        out[:] = mean * np.exp(spread * normal - spread**2 / 2)
    return drawn

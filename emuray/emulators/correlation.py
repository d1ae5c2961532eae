"""How errors are correlated in space, for mole fractions and for ensemble members.

The error is the sum of a mode that raises or lowers the whole plume, whose size is the sd of the total, and a
field that moves sensitivity about without changing the total. That field has independent parts on three scales.
"""

from functools import lru_cache

import numpy as np

from emuray.core.grid import Array
from emuray.emulators.estimates import Estimate

SHARES = {0: 0.5, 2: 0.35, 8: 0.15}  # of the variance, by scale in cells
MAX_VARIATION = 4.0  # sd / mean in a member's cell


def mole_fraction_sd(estimate: Estimate, flux: Array) -> float:
    sd = estimate.sd.astype(np.float64)
    if not sd.any():
        return 0.0
    mean_flux = (sd * flux).sum() / sd.sum()
    contrast = sd * (flux - mean_flux)
    local = sum(
        share
        * np.square(_bumps(sd.shape[0], scale).T @ contrast @ _bumps(sd.shape[1], scale) if scale else contrast).sum()
        for scale, share in SHARES.items()
    )
    return float(np.sqrt((estimate.total_sd * mean_flux) ** 2 + (1 - _coherence(estimate) ** 2) * local))


def members(estimate: Estimate, count: int, rng: np.random.Generator) -> Array:
    """(count, lat, lon) draws with the estimate's mean and sd. They are lognormal, so never negative."""
    mean, sd = estimate.mean, estimate.sd.astype(np.float64)
    variation = np.minimum(np.divide(sd, mean, out=np.zeros_like(sd), where=mean > 0), MAX_VARIATION)
    spread, coherence, weight = np.sqrt(np.log1p(variation**2)), _coherence(estimate), sd / (sd.sum() or 1)
    # Removing the weighted mean of the field takes some of its variance with it.
    shared = sum(share * _smooth(weight, scale) for scale, share in SHARES.items())
    local = np.sqrt((1 - coherence**2) / np.maximum(1 - 2 * shared + (weight * shared).sum(), 1e-6))
    drawn = np.empty((count, *mean.shape), np.float32)
    for out in drawn:
        field = sum(np.sqrt(share) * _noise(mean.shape, scale, rng) for scale, share in SHARES.items())
        normal = coherence * rng.standard_normal() + local * (field - (weight * field).sum())
        out[:] = mean * np.exp(spread * normal - spread**2 / 2)
    return drawn


def _coherence(estimate: Estimate) -> float:
    return min(estimate.total_sd / (float(estimate.sd.sum()) or 1), 1.0)


@lru_cache
def _bumps(size: int, scale: int) -> Array:
    """(cell, bump) Gaussians that turn white noise into a smooth series of unit variance."""
    centres = np.arange(-scale, size + scale, scale)
    bumps = np.exp(-0.5 * ((np.arange(size)[:, None] - centres) / scale) ** 2)
    bumps[bumps < 1e-12] = 0
    return bumps / np.linalg.norm(bumps, axis=1, keepdims=True)


def _noise(shape: tuple[int, ...], scale: int, rng: np.random.Generator) -> Array:
    if not scale:
        return rng.standard_normal(shape)
    rows, cols = (_bumps(size, scale) for size in shape)
    return rows @ rng.standard_normal((rows.shape[1], cols.shape[1])) @ cols.T


def _smooth(values: Array, scale: int) -> Array:
    """The correlation matrix of one scale, applied to a map."""
    if not scale:
        return values
    rows, cols = (_bumps(size, scale) for size in values.shape)
    return rows @ (rows.T @ values @ cols) @ cols.T

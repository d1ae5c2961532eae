"""How errors are correlated in space, and the sd of a mole fraction that follows.

The error is the sum of a mode that raises or lowers the whole plume, whose size is the sd of the total, and a
field that moves sensitivity about without changing the total. That field has independent parts on three scales.
"""

from functools import lru_cache

import numpy as np

from emuray.core.grid import Array
from emuray.core.prediction import Estimate

SHARES = {0: 0.5, 2: 0.35, 8: 0.15}  # of the field's variance, by scale in cells


def mole_fraction_sd(estimate: Estimate, flux: Array) -> float:
    """The sd of the sum of the footprint times `flux` (lat, lon)."""
    sd = estimate.sd.astype(np.float64)
    if not sd.any():
        return 0.0
    mean_flux = (sd * flux).sum() / sd.sum()
    contrast = sd * (flux - mean_flux)
    local = sum(share * np.square(_project(contrast, scale)).sum() for scale, share in SHARES.items())
    return float(np.sqrt((estimate.total_sd * mean_flux) ** 2 + (1 - coherence(estimate) ** 2) * local))


def coherence(estimate: Estimate) -> float:
    """The share of each cell's sd that belongs to the mode of the whole plume."""
    return min(estimate.total_sd / (float(estimate.sd.sum()) or 1), 1.0)


def draw_field(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """A Gaussian field (lat, lon) of unit variance."""
    field = np.zeros(shape)
    for scale, share in SHARES.items():
        sizes = [_bumps(size, scale).shape[1] for size in shape] if scale else shape
        field += np.sqrt(share) * _spread(rng.standard_normal(sizes), shape, scale)
    return field


def correlate(values: Array) -> Array:
    """The field's correlation matrix, applied to a map."""
    parts = [share * _spread(_project(values, scale), values.shape, scale) for scale, share in SHARES.items()]
    return np.sum(parts, axis=0)


def _project(values: Array, scale: int) -> Array:
    """A map's products with the bumps of one scale."""
    return _bumps(values.shape[0], scale).T @ values @ _bumps(values.shape[1], scale) if scale else values


def _spread(heights: Array, shape: tuple[int, ...], scale: int) -> Array:
    """The map that bumps of these heights make: the transpose of `_project`."""
    return _bumps(shape[0], scale) @ heights @ _bumps(shape[1], scale).T if scale else heights


@lru_cache
def _bumps(size: int, scale: int) -> Array:
    """(cell, bump) Gaussians that turn white noise into a smooth series of unit variance."""
    centres = np.arange(-scale, size + scale, scale)
    bumps = np.exp(-0.5 * ((np.arange(size)[:, None] - centres) / scale) ** 2)
    bumps[bumps < 1e-12] = 0
    return bumps / np.linalg.norm(bumps, axis=1, keepdims=True)

"""How the error of one footprint is correlated in space, and the sd of a mole fraction that follows.

A footprint is its total times a shape. The total is lognormal. The shape is the mean's, times a lognormal field,
and scaled to keep its sum; that field has independent parts on the SCALES of the error model.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from emuray.core.grid import Array
from emuray.core.prediction import Estimate
from emuray.uncertainty.error_model import SCALES

# A cell's sd is at most this many times its mean: a lognormal with more would need millions of draws to show it.
MAX_VARIATION = 4.0
LEAST_LOCAL = 0.1  # This share of a cell's variance is its own, however uncertain the total is.


class Shape(NamedTuple):
    """The spread of a footprint's shape.

    Attributes:
        log_sd: (lat, lon) the sd of the logarithm of the field.
        unshown: (lat, lon) the variance that the field's linear part leaves, which is taken as independent between
            cells.
    """

    log_sd: Array
    unshown: Array


def shape_spread(estimate: Estimate, shares: Sequence[float]) -> Shape:
    """What is left of each cell's variance once the total has had its share. `shares` are those of `ErrorModel`."""
    total = float(estimate.mean.sum(dtype=np.float64))
    if not total:
        return Shape(np.zeros(estimate.mean.shape), np.square(estimate.sd, dtype=np.float64))
    mean = estimate.mean / total
    variance = np.square(estimate.sd / total)
    total_variance = (estimate.total_sd / total) ** 2
    local = np.maximum(variance - total_variance * mean**2, LEAST_LOCAL * variance) / np.float32(1 + total_variance)

    def log_sd(local: Array) -> Array:
        """For a lognormal, the variance of the logarithm is log(1 + variance / mean²)."""
        return np.sqrt(np.log1p(np.minimum(local, (MAX_VARIATION * mean) ** 2) / np.maximum(mean**2, 1e-36)))

    # Keeping the sum takes variance from the strongest cells, so their field is made that much stronger.
    linear = mean * log_sd(local)
    shared = correlate(linear, shares)
    lost = 2 * mean * linear * shared - mean**2 * (linear * shared).sum()
    local = local * np.clip(local / np.maximum(local - lost, 1e-36), 0.5, 2)
    spread = log_sd(local)
    return Shape(spread, total**2 * np.maximum(local - np.square(mean * spread), 0).astype(np.float64))


def mole_fraction_parts(estimate: Estimate, flux: Array, shares: Sequence[float]) -> tuple[float, float]:
    """The two independent parts of a mole fraction's sd.

    Args:
        estimate: The footprint and its spreads.
        flux: (lat, lon) its effective flux.
        shares: Those of `ErrorModel`.

    Returns:
        The sd that comes from the footprint's total, and that from its shape, both in mol/mol.
    """
    shape = shape_spread(estimate, shares)
    total = float(estimate.mean.sum(dtype=np.float64))
    mean_flux = (estimate.mean * flux).sum() / total if total else 0.0
    relative_sd = estimate.total_sd / total if total else 0.0
    # A change of shape keeps the total, so it matters only where the flux differs from its mean.
    contrast = flux - mean_flux
    linear = contrast * estimate.mean * shape.log_sd
    variance = sum(
        share * np.square(_project(linear, scale)).sum() for scale, share in zip(SCALES, shares, strict=True)
    )
    variance += (shape.unshown * contrast**2).sum()
    return float(estimate.total_sd * abs(mean_flux)), float(np.sqrt((1 + relative_sd**2) * variance))


def draw_field(shape: tuple[int, ...], shares: Sequence[float], rng: np.random.Generator) -> Array:
    """A Gaussian field of this (lat, lon) shape and of unit variance, with these `shares` of it on the SCALES."""
    field = np.zeros(shape, np.float32)
    for scale, share in zip(SCALES, shares, strict=True):
        sizes = [_bumps(size, scale).shape[1] for size in shape] if scale else shape
        field += share**0.5 * _spread(rng.standard_normal(sizes, np.float32), shape, scale)
    return field


def correlate(values: Array, shares: Sequence[float]) -> Array:
    """The product of the field's correlation matrix and a map (lat, lon), without forming the matrix."""
    parts = zip(SCALES, shares, strict=True)
    return np.sum([share * _spread(_project(values, scale), values.shape, scale) for scale, share in parts], axis=0)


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
    bumps[bumps < 1e-6] = 0
    return (bumps / np.linalg.norm(bumps, axis=1, keepdims=True)).astype(np.float32)

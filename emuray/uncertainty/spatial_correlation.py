"""How the error of one footprint is correlated in space, and the sd of a mole fraction that follows.

A footprint is its total times a shape. The total is lognormal. The shape is the mean's, times a lognormal field,
and scaled to keep its sum; that field has independent parts on the SCALES of the error model.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import Estimate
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


class _Box(NamedTuple):
    """Some rows and columns of a grid of a `shape`. Most footprints leave most of their grid empty."""

    rows: slice
    cols: slice
    shape: tuple[int, ...]

    @classmethod
    def about(cls, estimate: Estimate) -> "_Box":
        """The smallest that holds every cell that has a mean or an sd."""
        is_used = (estimate.mean != 0) | (estimate.sd != 0)
        rows, cols = (np.flatnonzero(is_used.any(axis)) for axis in (1, 0))
        spans = (slice(used[0], used[-1] + 1) if used.size else slice(0, 1) for used in (rows, cols))
        return cls(next(spans), next(spans), is_used.shape)

    def cut(self, estimate: Estimate) -> Estimate:
        """An estimate's maps within it."""
        return estimate._replace(mean=estimate.mean[self.rows, self.cols], sd=estimate.sd[self.rows, self.cols])

    def bumps(self, scale: int) -> tuple[Array, Array]:
        """(cell, bump) the whole grid's `bumps_along` at its rows, and at its columns."""
        return bumps_along(self.shape[0], scale)[self.rows], bumps_along(self.shape[1], scale)[self.cols]


def _whole(shape: tuple[int, ...]) -> _Box:
    """All of a grid."""
    return _Box(slice(None), slice(None), shape)


def shape_spread(estimate: Estimate, shares: Sequence[float]) -> Shape:
    """What is left of each cell's variance once the total has had its share. `shares` are those of `ErrorModel`."""
    return _shape_within(_whole(estimate.mean.shape), estimate, shares)


def _shape_within(box: _Box, estimate: Estimate, shares: Sequence[float]) -> Shape:
    """The same for an estimate that is cut to a box."""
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
    shared = _correlate(linear, box, shares)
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
    box = _Box.about(estimate)
    estimate = box.cut(estimate)
    flux = flux[box.rows, box.cols]
    shape = _shape_within(box, estimate, shares)
    total = float(estimate.mean.sum(dtype=np.float64))
    mean_flux = (estimate.mean * flux).sum() / total if total else 0.0
    relative_sd = estimate.total_sd / total if total else 0.0
    # A change of shape keeps the total, so it matters only where the flux differs from its mean.
    contrast = flux - mean_flux
    linear = contrast * estimate.mean * shape.log_sd
    variance = sum(
        share * np.square(_project(linear, box, scale)).sum() for scale, share in zip(SCALES, shares, strict=True)
    )
    variance += (shape.unshown * contrast**2).sum()
    return float(estimate.total_sd * abs(mean_flux)), float(np.sqrt((1 + relative_sd**2) * variance))


def linear_parts(estimate: Estimate, shares: Sequence[float]) -> Array:
    """(3, lat, lon) the sd of each cell's linear part, its covariance with the sum of those, and `Shape.unshown`."""
    box = _Box.about(estimate)
    estimate = box.cut(estimate)
    shape = _shape_within(box, estimate, shares)
    linear = estimate.mean.astype(np.float64) * shape.log_sd
    parts = np.zeros((3, *box.shape))
    parts[:, box.rows, box.cols] = linear, linear * _correlate(linear, box, shares), shape.unshown
    return parts


def draw_field(shape: tuple[int, ...], shares: Sequence[float], rng: np.random.Generator) -> Array:
    """A Gaussian field of this (lat, lon) shape and of unit variance, with these `shares` of it on the SCALES."""
    field = np.zeros(shape, np.float32)
    for scale, share in zip(SCALES, shares, strict=True):
        sizes = [bumps_along(size, scale).shape[1] for size in shape] if scale else shape
        field += share**0.5 * _spread(rng.standard_normal(sizes, np.float32), _whole(shape), scale)
    return field


def _correlate(values: Array, box: _Box, shares: Sequence[float]) -> Array:
    """The product of the field's correlation matrix and a map within a box, without forming the matrix."""
    parts = zip(SCALES, shares, strict=True)
    return np.sum([share * _spread(_project(values, box, scale), box, scale) for scale, share in parts], axis=0)


def _project(values: Array, box: _Box, scale: int) -> Array:
    """The products of a map within a box with the bumps of one scale."""
    if not scale:
        return values
    northward, eastward = box.bumps(scale)
    return northward.T @ values @ eastward


def _spread(heights: Array, box: _Box, scale: int) -> Array:
    """The map that bumps of these heights make within a box: the transpose of `_project`."""
    if not scale:
        return heights
    northward, eastward = box.bumps(scale)
    return northward @ heights @ eastward.T


@lru_cache
def bumps_along(size: int, scale: int) -> Array:
    """(cell, bump) Gaussians that turn white noise into a smooth series of unit variance."""
    centres = np.arange(-scale, size + scale, scale)
    bumps = np.exp(-0.5 * ((np.arange(size)[:, None] - centres) / scale) ** 2)
    bumps[bumps < 1e-6] = 0
    return (bumps / np.linalg.norm(bumps, axis=1, keepdims=True)).astype(np.float32)

"""Ensemble members: draws of footprints, with errors correlated in space and between receptors.

Member m of every target is one coherent draw of the whole record. What targets share comes from waves in their
coordinates, seeded by m alone, so no target needs to know of any other.
"""

from collections.abc import Sequence

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import Estimate
from emuray.uncertainty.receptor_correlation import AXES, ErrorCorrelation
from emuray.uncertainty.spatial_correlation import draw_field, shape_spread

TOTAL_WAVES = 64
FIELD_WAVES = 3  # These are few because each costs two maps.
SHARED_STREAM = 2  # Keeps these seeds apart from any receptor's.


def draw_members(
    estimates: Sequence[Estimate],
    correlation: ErrorCorrelation,
    shares: Sequence[float],
    count: int,
    seed: int,
    rngs: Sequence[np.random.Generator],
) -> Array:
    """Draws of some targets' footprints, which are never negative.

    Args:
        estimates: The mean and spreads of each target.
        correlation: How their errors are correlated with each other.
        shares: Those of `ErrorModel`.
        count: How many members to draw.
        seed: Fixes what all targets share.
        rngs: Each target's own random numbers.

    Returns:
        (target, member, lat, lon) in the estimates' units.
    """
    size = estimates[0].mean.shape
    spreads = [shape_spread(estimate, shares).log_sd for estimate in estimates]
    drawn = np.zeros((len(estimates), count, *size), np.float32)
    for member in range(count):
        common = np.random.default_rng([seed, SHARED_STREAM, member])
        totals = _waves(correlation.coordinates, TOTAL_WAVES, common) @ common.standard_normal(2 * TOTAL_WAVES)
        loadings = _waves(correlation.coordinates, FIELD_WAVES, common).astype(np.float32)
        fields = np.stack([draw_field(size, shares, common) for _ in range(2 * FIELD_WAVES)])
        for i, (estimate, spread, rng) in enumerate(zip(estimates, spreads, rngs, strict=True)):
            total = float(estimate.mean.sum(dtype=np.float64))
            if not total:
                continue
            shared = float(correlation.share[i]) ** 0.5
            own = float(1 - correlation.share[i]) ** 0.5
            field = shared * np.tensordot(loadings[i], fields, 1) + own * draw_field(size, shares, rng)
            shape = estimate.mean * np.exp(spread * field - spread**2 / 2)
            log_sd = np.sqrt(np.log1p((estimate.total_sd / total) ** 2))
            gain = np.exp(log_sd * (shared * totals[i] + own * rng.standard_normal()) - log_sd**2 / 2)
            drawn[i, member] = shape * (gain * total / shape.sum(dtype=np.float64))
    return drawn


def _waves(coordinates: Array, count: int, rng: np.random.Generator) -> Array:
    """Random Fourier features (Rahimi and Recht 2007) of the kernel exp(-distance), whose spectrum is Cauchy's.

    Returns:
        (target, 2 count) unit vectors, whose products are on average the kernel at the `coordinates` (target, AXES).
    """
    phases = coordinates @ (rng.standard_normal((AXES, count)) / np.abs(rng.standard_normal(count)))
    return np.hstack([np.cos(phases), np.sin(phases)]) / np.sqrt(count)

"""Weighing the surrogate's footprint against its rival's: that from interpolation, or from a guide."""

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import Estimate

# The two errors are taken to have this correlation, since both were measured against runs that have noise. An estimate
# with twice the other's sd then gets no weight.
CORRELATION = 0.5


def rival_weight(own: Estimate, rival: Estimate) -> float:
    """The rival's weight: the lesser of those that make the expected squared errors of cells and of totals least.

    Spreads count relative to their footprints, or a footprint that is wrongly faint would seem a sure one.
    """
    if not (own.mean.any() and rival.mean.any()):
        return 0.0
    cells = [float(np.linalg.norm(one.sd)) / max(float(np.linalg.norm(one.mean)), 1e-30) for one in (own, rival)]
    totals = [one.total_sd / float(one.mean.sum()) for one in (own, rival)]
    return min(_weight(*cells), _weight(*totals))


def _weight(own_sd: float, rival_sd: float) -> float:
    """That of the second of two estimates (Bates and Granger 1969)."""
    covariance = CORRELATION * own_sd * rival_sd
    return float(np.clip((own_sd**2 - covariance) / max(own_sd**2 + rival_sd**2 - 2 * covariance, 1e-30), 0, 1))


def weighed(own: Estimate, rival: Estimate) -> Estimate:
    """The best mixture of the two."""
    weight = rival_weight(own, rival)
    return Estimate(
        (1 - weight) * own.mean + weight * rival.mean,
        _sd_of_sum((1 - weight) * own.sd, weight * rival.sd),
        float(_sd_of_sum(np.array((1 - weight) * own.total_sd), np.array(weight * rival.total_sd))),
    )


def _sd_of_sum(first: Array, second: Array) -> Array:
    """From the sds of its two terms."""
    return np.sqrt(first**2 + second**2 + 2 * CORRELATION * first * second)

"""Weighing the surrogate's footprint against its rival's: that from interpolation, or from a guide."""

import numpy as np

from emuray.core.grid import Array
from emuray.core.prediction import Estimate

# The two errors are taken to have this correlation, since both were measured against runs that have noise. An estimate
# with twice the other's sd then gets no weight.
CORRELATION = 0.5


def rival_weights(own: Estimate, rival: Estimate) -> tuple[float, float]:
    """The rival's weights in the shape and in the total, which make the expected squared errors least.

    Spreads count relative to their footprints, or a footprint that is wrongly faint would seem a sure one.
    """
    shapes = [float(np.linalg.norm(one.sd)) / max(float(np.linalg.norm(one.mean)), 1e-30) for one in (own, rival)]
    totals = [one.total_sd / max(one.mean.sum(), 1e-30) for one in (own, rival)]
    if not (own.mean.any() and rival.mean.any()):
        return 0.0, 0.0
    return _weight(*shapes), _weight(*totals)


def _weight(own_sd: float, rival_sd: float) -> float:
    """That of the second of two estimates (Bates and Granger 1969)."""
    covariance = CORRELATION * own_sd * rival_sd
    return float(np.clip((own_sd**2 - covariance) / max(own_sd**2 + rival_sd**2 - 2 * covariance, 1e-30), 0, 1))


def weighed(own: Estimate, rival: Estimate) -> Estimate:
    """The best mixture of the two."""
    of_shape, of_total = rival_weights(own, rival)
    if not (of_shape or of_total):
        return own
    own_total = float(own.mean.sum())
    rival_total = float(rival.mean.sum())
    total = (1 - of_total) * own_total + of_total * rival_total
    own_factor = np.float32((1 - of_shape) * total / own_total)
    rival_factor = np.float32(of_shape * total / rival_total)
    return Estimate(
        own_factor * own.mean + rival_factor * rival.mean,
        _sd_of_sum(own_factor * own.sd, rival_factor * rival.sd),
        float(_sd_of_sum(np.array((1 - of_total) * own.total_sd), np.array(of_total * rival.total_sd))),
    )


def _sd_of_sum(first: Array, second: Array) -> Array:
    """From the sds of its two terms."""
    return np.sqrt(first**2 + second**2 + 2 * CORRELATION * first * second)

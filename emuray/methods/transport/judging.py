"""Judging footprints by what users make of them: mole fractions.

Without an inventory, the flux is taken to have a mean of 1, and to vary independently from cell to cell. The expected
square of a map's mole fraction is then its sum squared, plus the flux's variance times its sum of squares.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from emuray.core.geometry.grid import Array
from emuray.methods.surrogate.ensemble import Ensemble
from emuray.uncertainty.surrogate_errors import FREEDOM_OF_A_RUN

FLUX_VARIANCE = math.e - 1  # It is that of a lognormal flux whose logarithm has an sd of 1.


class MoleError(NamedTuple):
    """The `rms` error of mole fractions over their mean, and the ends of its 90 % interval."""

    rms: float
    low: float
    high: float


def mole_error(estimates: Array, truth: Array, fluxes: Array | None) -> MoleError:
    """That of some footprints, under their effective `fluxes` if the user gave any. All are (run, lat, lon)."""
    errors = estimates.astype(np.float64) - truth
    if fluxes is None:
        squares = _product(errors, errors)
        sizes = truth.sum((1, 2), dtype=np.float64)
    else:
        squares = np.square((errors * fluxes).sum((1, 2)))
        sizes = np.abs((truth * fluxes).sum((1, 2), dtype=np.float64))
    rms = np.sqrt(squares.mean()) / max(sizes.mean(), 1e-300)
    freedom = FREEDOM_OF_A_RUN * len(truth)
    low, high = rms * np.sqrt(freedom / chdtri(freedom, [0.05, 0.95]))
    return MoleError(float(rms), float(low), float(high))


def own_noise(ensembles: Sequence[Ensemble], members: int) -> float:
    """The RMS error of mole fractions, over their mean, that the spread of some ensembles' members suggests."""
    variances = [one.total_variance + FLUX_VARIANCE * one.variance.sum(dtype=np.float64) for one in ensembles]
    usual = np.mean([one.parts.sum(dtype=np.float64) for one in ensembles])
    return float(np.sqrt(np.mean(variances) / members) / max(usual, 1e-300))


def trust(plain: Array, corrected: Array, truth: Array) -> float:
    """The share of a correction, from 0 to 1, that gives the best mole fractions. All are (run, lat, lon).

    Each run must have been `corrected` without seeing it. A correction that fits only noise then gets 0.
    """
    change = corrected.astype(np.float64) - plain
    needed = truth.astype(np.float64) - plain
    agreement = _product(change, needed)
    if agreement.sum() <= 0:
        return 0.0
    # As in James and Stein's estimator, an agreement within its standard error counts for nothing.
    doubt = agreement.var(ddof=1) / agreement.size / agreement.mean() ** 2
    return float(np.clip((1 - doubt) * agreement.sum() / _product(change, change).sum(), 0, 1))


def _product(one: Array, other: Array) -> Array:
    """(run,) the expected product of two maps' mole fractions."""
    return one.sum((1, 2)) * other.sum((1, 2)) + FLUX_VARIANCE * (one * other).sum((1, 2))

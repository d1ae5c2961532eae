"""What the fitted surrogate still gets wrong: a gain for each age, and a Gaussian process for the total."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from emuray.core.grid import Array
from emuray.core.neighbours import cartesian, level
from emuray.core.receptors import Receptors

GAIN_STEPS = 30
GAIN_PRIOR = 0.05  # Every age has this share of a run's total as evidence that its gain is the common one.
# The process's hyperparameters are the likeliest of these: its hours, and the variances, over the nugget's, of a part
# that fades with time and of one that repeats each day at each inlet.
HOURS = (6.0, 24.0, 96.0)
SIGNALS = (0.0, 0.3, 1.0, 3.0)
KM = 300.0


def fit_gains(parts: Array, runs: Array) -> Array:
    """(age,) the gains under which runs are likeliest, if their cells' variances go as their values.

    Args:
        parts: (run, age, cell) the surrogate's footprints.
        runs: (run, cell) the true ones, in the same unit.
    """
    sums = parts.sum((0, 2), dtype=np.float64)
    common = runs.sum(dtype=np.float64) / sums.sum()
    prior = GAIN_PRIOR * sums.sum() / len(parts)
    reached = parts.sum(1) > 0
    ours = parts.transpose(0, 2, 1)[reached].astype(np.float64)
    theirs = runs[reached]
    gains = np.full(sums.size, common)
    for _ in range(GAIN_STEPS):  # This is the EM algorithm for a sum of Poisson counts.
        gains = (gains * ((theirs / (ours @ gains)) @ ours) + prior * common) / (sums + prior)
    # Cells that the surrogate misses count towards the total too.
    return gains * runs.sum(dtype=np.float64) / (gains @ sums)


@dataclass(frozen=True, eq=False)
class TotalProcess:
    """A Gaussian process for the log ratio of a run's total to the surrogate's.

    Attributes:
        runs: Where and when the ratios are known.
        hyperparameters: The hours, the fading variance and the daily variance.
        weights: (run,) the inverse covariance times the ratios.
        left_out: (run,) what the other runs predict of each ratio.
    """

    runs: Receptors
    hyperparameters: tuple[float, float, float]
    weights: Array
    left_out: Array

    @classmethod
    def fit(cls, runs: Receptors, ratios: Array) -> "TotalProcess":
        """From the log `ratios` (run,). The overall variance is profiled out."""

        def covariance(hyperparameters: tuple[float, float, float]) -> Array:
            return _kernel(runs, runs, *hyperparameters) + np.eye(len(runs))

        def deviance(hyperparameters: tuple[float, float, float]) -> float:
            matrix = covariance(hyperparameters)
            fitted = len(runs) * np.log(ratios @ np.linalg.solve(matrix, ratios) + 1e-30) + np.linalg.slogdet(matrix)[1]
            # Each part that is used must earn its place, as by Akaike's criterion.
            return float(fitted + 2 * np.count_nonzero(hyperparameters[1:]))

        best = min(product(HOURS, SIGNALS, SIGNALS), key=deviance)
        precision = np.linalg.inv(covariance(best))
        weights = precision @ ratios
        return cls(runs, best, weights, ratios - weights / np.diag(precision))

    def predict(self, targets: Receptors) -> Array:
        """(target,) the expected log ratios."""
        return _kernel(targets, self.runs, *self.hyperparameters) @ self.weights


def _kernel(one: Receptors, other: Receptors, hours: float, fading: float, daily: float) -> Array:
    """(one, other) the covariance, over the nugget's variance."""
    apart = np.abs(one.hours[:, None] - other.hours)
    levels = np.abs(level(np.nan_to_num(one.height))[:, None] - level(np.nan_to_num(other.height)))
    near = np.exp(-cdist(cartesian(one), cartesian(other)) / KM - levels)
    return near * (fading * np.exp(-apart / hours) + daily * np.exp(-4 * np.sin(np.pi * apart / 24) ** 2))

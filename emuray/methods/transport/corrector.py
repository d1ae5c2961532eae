"""What the fitted surrogate still gets wrong: for each class of age, a gain and a Gaussian process for its changes."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from emuray.core.geometry.grid import Array
from emuray.core.measurements.neighbours import cartesian, level
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.executor import Executor
from emuray.core.work.records import Record
from emuray.methods.surrogate.ensemble import blurred

GAIN_STEPS = 30
GAIN_PRIOR = 0.2  # Every age has this share of a run's total as evidence that its gain is the common one.
FLOOR = 0.3  # This share of an age's usual sum is added to both sides of its ratios, to steady those of faint ones.
# A process's hyperparameters are the likeliest of these: its hours, and the variances, over the nugget's, of a part
# that fades with time and of one that repeats each day at each inlet.
HOURS = (6.0, 24.0, 96.0)
SIGNALS = (0.0, 0.3, 1.0, 3.0)
CONSTANT = 10.0  # The variance of a constant part is this, so that leaving a run out also leaves it out of the gain.
KM = 300.0


@dataclass(frozen=True, eq=False)
class Process(Record):
    """A Gaussian process for the log ratio of the runs to the surrogate, in one class of age.

    Attributes:
        hyperparameters: (3,) the hours, the fading variance and the daily variance.
        weights: (run,) the inverse covariance times the ratios.
        left_out: (run,) what the other runs predict of each ratio.
    """

    hyperparameters: Array
    weights: Array
    left_out: Array


@dataclass(frozen=True, eq=False)
class Corrector:
    """The gains (age,) that were fitted to the `runs`, and the process of each."""

    runs: Receptors
    gains: Array
    processes: list[Process]

    @classmethod
    def fit(cls, runs: Receptors, parts: Array, truth: Array, executor: Executor) -> "Corrector":
        """From the surrogate's `parts` (run, age, lat, lon), and the `truth` (run, lat, lon) in the same unit."""
        # A plume that lies a cell off should not look like one of another age.
        parts = blurred(parts).reshape(*parts.shape[:2], -1)
        truth = blurred(truth).reshape(len(truth), -1)
        gains = fit_gains(parts, truth)
        ratios = list(_log_ratios(parts * gains[:, None].astype(np.float32), truth).T)
        return cls(runs, gains, list(executor.map(fit_process, runs, ratios, "Fitting the corrections", "actors")))

    def trusted(self, share: float, plain: Array) -> "Corrector":
        """With only a share of its departure from some `plain` gains (age,)."""
        processes = [Process(one.hyperparameters, share * one.weights, share * one.left_out) for one in self.processes]
        return Corrector(self.runs, plain * (self.gains / plain) ** share, processes)

    def at(self, targets: Receptors) -> Array:
        """(target, age) the gains. Without processes they are the same everywhere."""
        if not self.processes:
            return np.tile(self.gains, (len(targets), 1))
        ratios = [_kernel(targets, self.runs, *one.hyperparameters) @ one.weights for one in self.processes]
        return self.gains * np.exp(np.column_stack(ratios))

    @property
    def left_out(self) -> Array:
        """(run, age) the gains that the other runs predict at each."""
        return self.gains * np.exp(np.column_stack([one.left_out for one in self.processes]))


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


def _log_ratios(parts: Array, runs: Array) -> Array:
    """(run, age), where each cell of a run is shared among the ages as the surrogate's is. See `fit_gains`."""
    whole = parts.sum(1)
    ratio = np.divide(runs, whole, out=np.zeros_like(whole), where=whole > 0)
    theirs = np.einsum("rac,rc->ra", parts, ratio, dtype=np.float64)
    theirs *= (runs.sum(1) / theirs.sum(1).clip(1e-30))[:, None]  # Cells that the surrogate misses count too.
    ours = parts.sum(2, dtype=np.float64)
    floor = FLOOR * ours.mean(0) + 1e-30
    return np.log((theirs + floor) / (ours + floor))


def fit_process(runs: Receptors, ratios: Array) -> Process:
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
    return Process(np.array(best), weights, ratios - weights / np.diag(precision))


def _kernel(one: Receptors, other: Receptors, hours: float, fading: float, daily: float) -> Array:
    """(one, other) the covariance, over the nugget's variance."""
    apart = np.abs(one.hours[:, None] - other.hours)
    levels = np.abs(level(np.nan_to_num(one.height))[:, None] - level(np.nan_to_num(other.height)))
    near = np.exp(-cdist(cartesian(one), cartesian(other)) / KM - levels)
    return CONSTANT + near * (fading * np.exp(-apart / hours) + daily * np.exp(-4 * np.sin(np.pi * apart / 24) ** 2))

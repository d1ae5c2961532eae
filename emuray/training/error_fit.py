"""Fitting the error model to what a trained network gets wrong on footprints that it has not seen."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, nnls

from emuray.core.executor import Executor
from emuray.core.flux import synthetic_flux
from emuray.core.footprints import Footprints
from emuray.core.grid import Array
from emuray.core.holdout import Holdout, hide, thin
from emuray.core.model import Model
from emuray.core.receptors import Receptors
from emuray.methods.cross_validation import try_cases
from emuray.methods.mixture import Mixture, candidates
from emuray.methods.problem import Problem
from emuray.uncertainty.between import ties
from emuray.uncertainty.calibration import Cases, Misses, calibrated
from emuray.uncertainty.correlation import shape_spread
from emuray.uncertainty.error_model import GAP_HOURS, SCALES, UNSCALED, ErrorModel

KEEP_EVERY, KEEP_SHARE = (2, 4, 6, 12), 0.25
MOST_GROUPS, MOST_FOOTPRINTS = 8, 400  # of the validation data, and of each group
LEAST_CASES = 500  # with fewer, the numbers that the network started with are kept
LAGS = np.array([1, 2, 4, 8, 16])  # in cells
FIELD_SAMPLE = 8  # every so many cases show the correlation in space
TIED = (
    "most_shared",
    "half_shared_hours",
    "hours",
    "hours_power",
    "km",
    "new_shared",
    "new_hours",
    "new_spacings",
    "levels",
)
SHARES = ("most_shared", "new_shared", "hours_power")  # these may not pass 1
PRIOR_PAIRS = 10.0  # the pull of each number towards its start, as so many pairs of errors


class Trial(NamedTuple):
    """One group with some of it hidden."""

    group: Footprints
    holdout: Holdout


@dataclass(frozen=True, eq=False)
class Outcome(Misses):
    """The network's errors in one trial."""

    in_series: Array  # (case,), as is the next
    gap: Array
    lagged: Array  # (1, 2, LAGS) sums of products of the shape's errors so many cells apart, and of their sd


def fit_errors(model: Model, groups: list[Footprints], executor: Executor) -> ErrorModel:
    """From groups of validation footprints. The model's own error model is the starting point."""
    start = ErrorModel.of(model)
    trials = [
        trial
        for group in groups[:MOST_GROUPS]
        for trial in _trials(group.select(np.arange(len(group))[:MOST_FOOTPRINTS]))
    ]
    if sum(trial.holdout.hidden.size for trial in trials) < LEAST_CASES:
        return start
    outcomes = list(executor.map(_run, model, trials, "Fitting the error model"))
    pooled = Outcome.concat(outcomes)
    # Each case bears on the nearest of the gaps at which the factors are kept, or on those for new places.
    nearest = np.abs(np.log(pooled.gap[:, None] / GAP_HOURS)).argmin(1)
    place, misses = (
        np.where(pooled.in_series, nearest, len(GAP_HOURS)),
        Misses(*list(pooled.arrays().values())[: len(fields(Misses))]),
    )
    factors = np.array([calibrated(misses[place == number], 0) for number in range(len(UNSCALED))])
    cells, totals = (factors * np.transpose([start.cell_factors, start.total_factors])).T.tolist()
    errors, sds = pooled.lagged.sum(0)
    kernels = np.exp(-((LAGS[:, None] / (2 * np.array(SCALES[1:]))) ** 2))
    smooth = nnls(kernels, errors / sds)[0]
    smooth /= max(smooth.sum(), 1)
    fitted = replace(
        start,
        cell_factors=tuple(cells),
        total_factors=tuple(totals),
        shares=(float(1 - smooth.sum()), *smooth.tolist()),
    )
    return _fit_ties(fitted, trials, outcomes)


def _trials(group: Footprints) -> list[Trial]:
    """The holdouts that suit a group."""
    receptors = group.receptors
    if receptors.scattered:
        holdouts = [hide(np.random.default_rng(seed).random(len(group)) > KEEP_SHARE) for seed in range(2)]
    else:
        holdouts = [*(thin(receptors, every) for every in KEEP_EVERY), hide(receptors.place == 0)]
    return [Trial(group, holdout) for holdout in holdouts if holdout.hidden.size and holdout.known.size]


def _run(model: Model, trial: Trial) -> Outcome:
    """Emulate the hidden footprints with the network alone."""
    group, (known, hidden) = trial.group, (trial.holdout.known, trial.holdout.hidden)
    cases = Cases.among(group.receptors, known, hidden)
    problem = Problem(group, group.receptors[hidden], model, synthetic_flux(group.grid.shape))
    misses = try_cases((problem, Mixture.of_one("blend")), cases).misses(*[np.array([1.0, 0.0])] * 2)
    lagged, some = np.zeros((1, 2, LAGS.size)), slice(None, None, FIELD_SAMPLE)
    each = candidates(["blend"], problem, problem.targets[some], cases.neighbours[some])
    for found, truth in zip(each, group.read(hidden[some]), strict=True):
        mean = found["blend"].mean
        if mean.any() and truth.any():
            # Roots of the sizes keep the few cells by the receptor from deciding alone.
            size = mean * shape_spread(found["blend"], ErrorModel.of(model).shares).log_sd / mean.sum()
            error = np.clip((truth / truth.sum() - mean / mean.sum()) / (size + 1e-12), -4, 4) * np.sqrt(size)
            lagged[0] += [_lagged(error) / _lagged(error, [0]), _lagged(np.sqrt(size)) / _lagged(np.sqrt(size), [0])]
    return Outcome(**misses.arrays(), in_series=cases.neighbours.in_series, gap=cases.neighbours.gap, lagged=lagged)


def _lagged(values: Array, lags: Array | list[int] = LAGS) -> Array:
    """For each lag, the sum of the products of cells that far apart, north or east."""
    return (
        np.array([sum((x[lag:] * x[: max(len(x) - lag, 0)]).sum() for x in (values, values.T)) for lag in lags]) + 1e-30
    )


def _fit_ties(start: ErrorModel, trials: list[Trial], outcomes: list[Outcome]) -> ErrorModel:
    """Least squares between the modelled correlation and the products of standardised errors in mole fractions."""
    observed: list[tuple[Receptors, Receptors, Array, Array]] = []
    for (group, holdout), outcome in zip(trials, outcomes, strict=True):
        sd = np.hypot(outcome.from_total, outcome.from_shape)
        z = np.clip(np.divide(outcome.mole_error, sd, out=np.zeros_like(sd), where=sd > 0), -4, 4)
        products = np.outer(z, z) / (np.mean(z**2) or 1)
        observed.append((group.receptors[holdout.known], group.receptors[holdout.hidden], outcome.in_series, products))
    first = np.log([getattr(start, name) for name in TIED])

    def candidate(logs: Array) -> ErrorModel:
        return replace(start, **dict(zip(TIED, np.exp(logs).tolist(), strict=True)))

    def residuals(logs: Array) -> Array:
        misses = [
            (ties(known, hidden, in_series, candidate(logs)).correlation() - products)[np.triu_indices(len(hidden), 1)]
            for known, hidden, in_series, products in observed
        ]
        return np.concatenate([*misses, PRIOR_PAIRS**0.5 * (logs - first)])

    upper = np.where(np.isin(TIED, SHARES), 0, np.inf)
    return candidate(least_squares(residuals, np.minimum(first, upper - 1e-3), bounds=(-np.inf, upper), ftol=1e-6).x)

"""Fitting the error model to what a trained network gets wrong on footprints that it has not seen."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares, nnls

from emuray.core.fluxes.flux import synthetic_flux
from emuray.core.geometry.grid import Array
from emuray.core.maps.footprints import Footprints
from emuray.core.maps.prediction import Estimate
from emuray.core.measurements.holdout import Holdout, hide, thin
from emuray.core.measurements.receptors import Receptors
from emuray.core.model import Model
from emuray.core.work.executor import Executor, InProcess
from emuray.methods.guided.conserving import conserving_gain
from emuray.methods.guided.examples import RepeatedRuns, summed
from emuray.methods.guided.inference import denoised
from emuray.methods.guided.inputs import nearby, spacing
from emuray.methods.mixture.mixing import candidates
from emuray.methods.problem import Problem
from emuray.uncertainty.calibration import CaseErrors, Cases, calibrated, case_errors
from emuray.uncertainty.error_model import GAP_HOURS, SCALES, UNSCALED, ErrorModel, fringe_share
from emuray.uncertainty.receptor_correlation import error_correlation
from emuray.uncertainty.spatial_correlation import shape_spread

KEEP_EVERY = (2, 4, 6, 12)
KEEP_SHARE = 0.25
MOST_GROUPS = 8  # No more of the validation groups are used,
MOST_FOOTPRINTS = 400  # and no more footprints of each.
LEAST_CASES = 500  # With fewer cases, the numbers that the network started with are kept.
LAGS = np.array([1, 2, 4, 8, 16])  # The correlation in space is measured between cells this far apart.
FIELD_SAMPLE = 8  # One case in this many shows the correlation in space.
# These fields of the error model set the correlation between receptors.
CORRELATION_FIELDS = (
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
SHARES = ("most_shared", "new_shared", "hours_power")  # These may not pass 1.
MOST_FRINGE = 4.0
FAINTEST = 1e-5  # Cells under this share of the peak do not count in the fringe.
PRIOR_PAIRS = 10.0  # Each number is pulled towards its start as strongly as by this many pairs of errors.


class Trial(NamedTuple):
    """One group with some of it hidden."""

    group: Footprints
    holdout: Holdout


class Outcome(NamedTuple):
    """A network's errors in one trial.

    Attributes:
        known: The receptors that it saw.
        hidden: Those of the cases.
        in_series: (case,) whether each lies within a known series.
        gap: (case,) its distance from the known footprints, in hours.
        errors: Its errors and spreads.
        lagged: (2, LAGS) sums of the products of the shape's errors so many cells apart, and of their sd.
        fringe: (case, 2) the sums of e² / sd and of sd beside the plume, in its peaks.
    """

    known: Receptors
    hidden: Receptors
    in_series: Array
    gap: Array
    errors: CaseErrors
    lagged: Array
    fringe: Array


def fit_errors(model: Model, groups: list[Footprints], executor: Executor) -> ErrorModel:
    """The blend network's error model, from groups of validation footprints. The model's own is the starting point."""
    shortened = [group.select(np.arange(len(group))[:MOST_FOOTPRINTS]) for group in groups[:MOST_GROUPS]]
    trials = [trial for group in shortened for trial in _trials(group)]
    if sum(trial.holdout.hidden.size for trial in trials) < LEAST_CASES:
        return ErrorModel.of(model)
    start = ErrorModel.of(model)
    outcomes = list(executor.map(_run, model, trials, "Fitting the error model"))
    return _with_fringes(_fitted(start, outcomes), start, outcomes)


def fit_guided_errors(model: Model, sets: list[RepeatedRuns], executor: Executor) -> ErrorModel:
    """The same for the guided network, from sets of validation runs."""
    sets = [[run.select(np.arange(len(run))[:MOST_FOOTPRINTS]) for run in repeats] for repeats in sets[:MOST_GROUPS]]
    start = replace(ErrorModel.of(model, "guided_errors"), is_conserving=True)
    if sum(len(repeats[0]) for repeats in sets) < LEAST_CASES:
        return start
    return _fitted(start, list(executor.map(_run_guided, model, sets, "Fitting the guided error model")))


def _fitted(start: ErrorModel, outcomes: list[Outcome]) -> ErrorModel:
    """The error model that fits some outcomes, which were made with the factors of `start`."""
    errors = CaseErrors.concat([outcome.errors for outcome in outcomes])
    place = _places(outcomes)
    factors = np.array([calibrated(errors[place == number], 0) for number in range(len(UNSCALED))])
    cells, totals = (factors * np.transpose([start.cell_factors, start.total_factors])).T.tolist()

    # The correlation at each lag is fitted as a sum of the Gaussian kernels of the smooth scales.
    error_products, sd_products = np.sum([outcome.lagged for outcome in outcomes], axis=0)
    kernels = np.exp(-((LAGS[:, None] / (2 * np.array(SCALES[1:]))) ** 2))
    smooth, _ = nnls(kernels, error_products / sd_products)
    smooth /= max(smooth.sum(), 1)
    shares = (float(1 - smooth.sum()), *smooth.tolist())
    fitted = replace(start, cell_factors=tuple(cells), total_factors=tuple(totals), shares=shares)
    return _fit_receptor_correlation(fitted, outcomes)


def _places(outcomes: list[Outcome]) -> Array:
    """(case,) which of a table's factors each bears on: that of the nearest gap, or that for new places."""
    in_series = np.concatenate([outcome.in_series for outcome in outcomes])
    gap = np.concatenate([outcome.gap for outcome in outcomes])
    return np.where(in_series, np.abs(np.log(gap[:, None] / GAP_HOURS)).argmin(1), len(GAP_HOURS))


def _with_fringes(fitted: ErrorModel, start: ErrorModel, outcomes: list[Outcome]) -> ErrorModel:
    """With the factors beside the plume under which the proper score e² / sd + sd is least there."""
    sums = np.concatenate([outcome.fringe for outcome in outcomes])
    over_sd, of_sd = (np.bincount(_places(outcomes), column, len(UNSCALED)) for column in sums.T)
    needed = np.sqrt(np.divide(over_sd, of_sd, out=np.ones(of_sd.size), where=of_sd > 0))
    # The outcomes had the factors of `start`, and the change of the cells' factor already does a part.
    factors = needed * start.fringe_factors * np.divide(start.cell_factors, fitted.cell_factors)
    return replace(fitted, fringe_factors=tuple(factors.clip(1, MOST_FRINGE).tolist()))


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
    group = trial.group
    known = trial.holdout.known
    hidden = trial.holdout.hidden
    near = Cases.among(group.receptors, known, hidden).neighbours
    receptors = group.receptors
    each = candidates(["blend"], Problem(group, receptors[hidden], model), receptors[hidden], near)
    measured = _measured((found["blend"] for found in each), group.read(hidden), ErrorModel.of(model))
    return Outcome(receptors[known], receptors[hidden], near.in_series, near.gap, *measured)


def _run_guided(model: Model, repeats: RepeatedRuns) -> Outcome:
    """Denoise the run with fewest particles, and judge it by the sum of the others."""
    *others, guides = repeats
    rows = np.arange(len(guides))
    counts = np.array([run.particles for run in others])
    errors = ErrorModel.of(model, "guided_errors")
    truth = summed(np.stack([run.read() for run in others]), counts)
    slots = nearby(guides.receptors, rows, rows)
    gap, in_series = spacing(guides.receptors, slots)
    each = zip(
        denoised(guides, slots, model, conserving_gain(guides, slots, model, InProcess())),
        errors.factors(gap, in_series).tolist(),
        guides.particles / counts.sum(0),
        strict=True,
    )
    estimates = (found.against_run(float(share)).spread_times(*factors) for found, factors, share in each)
    return Outcome(guides.receptors, guides.receptors, in_series, gap, *_measured(estimates, truth, errors))


def _measured(estimates: Iterable[Estimate], truths: Array, errors: ErrorModel) -> tuple[CaseErrors, Array, Array]:
    """The last three fields of an `Outcome`."""
    flux = synthetic_flux(truths.shape[1:])
    misses = []
    fringes = []
    lagged = np.zeros((2, LAGS.size))
    for number, (estimate, truth) in enumerate(zip(estimates, truths, strict=True)):
        misses.append(case_errors(estimate, truth, flux, errors.shares, number))
        fringes.append(_fringe_sums(estimate, truth))
        if number % FIELD_SAMPLE == 0 and (mean := estimate.mean).any() and truth.any():
            # Roots of the sizes keep the few cells by the receptor from deciding alone.
            size = mean * shape_spread(estimate, errors.shares).log_sd / mean.sum()
            error = np.clip((truth / truth.sum() - mean / mean.sum()) / (size + 1e-12), -4, 4) * np.sqrt(size)
            lagged += [_lagged(error) / _lagged(error, [0]), _lagged(np.sqrt(size)) / _lagged(np.sqrt(size), [0])]
    return CaseErrors.stack(misses), lagged, np.array(fringes)


def _fringe_sums(estimate: Estimate, truth: Array) -> tuple[float, float]:
    """One case's row of `Outcome.fringe`. Cells that the estimate does not reach have no sd to scale."""
    peak = max(float(estimate.mean.max()), float(truth.max()))
    if not peak:
        return 0.0, 0.0
    weight = fringe_share(estimate.mean) * (estimate.mean > FAINTEST * peak)
    sd = estimate.sd / peak + 10 * FAINTEST
    return float((weight * np.square((estimate.mean - truth) / peak) / sd).sum()), float((weight * sd).sum())


def _lagged(values: Array, lags: Array | list[int] = LAGS) -> Array:
    """For each lag, the sum of the products of the cells of a map (lat, lon) that lie so far apart, north or east."""

    def along_rows(cells: Array, lag: int) -> Any:
        return (cells[lag:] * cells[: max(len(cells) - lag, 0)]).sum()

    return np.array([along_rows(values, lag) + along_rows(values.T, lag) for lag in lags]) + 1e-30


def _fit_receptor_correlation(start: ErrorModel, outcomes: list[Outcome]) -> ErrorModel:
    """Least squares between the modelled correlation and the products of standardised errors in mole fractions."""
    observed: list[tuple[Receptors, Receptors, Array, Array]] = []
    for known, hidden, in_series, _, misses, *_ in outcomes:
        sd = np.hypot(misses.from_total, misses.from_shape)
        z = np.clip(np.divide(misses.mole_error, sd, out=np.zeros_like(sd), where=sd > 0), -4, 4)
        observed.append((known, hidden, in_series, np.outer(z, z) / (np.mean(z**2) or 1)))
    first = np.log([getattr(start, name) for name in CORRELATION_FIELDS])

    def candidate(logs: Array) -> ErrorModel:
        return replace(start, **dict(zip(CORRELATION_FIELDS, np.exp(logs).tolist(), strict=True)))

    def residuals(logs: Array) -> Array:
        misses = [
            (error_correlation(known, hidden, in_series, candidate(logs)).correlation() - products)[
                np.triu_indices(len(hidden), 1)
            ]
            for known, hidden, in_series, products in observed
        ]
        return np.concatenate([*misses, PRIOR_PAIRS**0.5 * (logs - first)])

    upper = np.where(np.isin(CORRELATION_FIELDS, SHARES), 0, np.inf)
    return candidate(least_squares(residuals, np.minimum(first, upper - 1e-3), bounds=(-np.inf, upper), ftol=1e-6).x)

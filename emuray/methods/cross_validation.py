"""Hiding known footprints to find which estimates to trust, and how far."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from emuray.core.executor import Executor
from emuray.core.grid import Array
from emuray.core.prediction import PLUME
from emuray.core.records import Record
from emuray.methods.mixture import Mixture, candidates
from emuray.methods.problem import Problem
from emuray.results import CalibrationSummary
from emuray.uncertainty import calibration
from emuray.uncertainty.calibration import PRIOR_CASES, Cases, Factors, Misses
from emuray.uncertainty.correlation import mole_fraction_parts
from emuray.uncertainty.error_model import ErrorModel

# The hidden hours of a regular series are never among the cases, and may favour other weights.
SERIES_TRUST = 0.5
SMALLEST_WEIGHT = 0.03  # an estimate with less is not worth computing
EXACT = 1e-6  # of the worst estimate's squared error
SAMPLED_CELLS = 384  # of each case, for calibration


@dataclass(frozen=True, eq=False)
class Tried(Record):
    """All that is kept of each case, so that the network need run on it only once. The last estimate is `linear`."""

    products: Array  # (case, 3, estimate, estimate) of the errors of cells, of their roots, and of mole fractions
    cell_errors: Array  # (case, cell, estimate); this and the rest become `Misses`
    cell_sd: Array
    cell_weight: Array
    true_weight: Array
    mole_errors: Array  # (case, estimate)
    from_total: Array
    from_shape: Array

    def misses(self, weights: Array) -> Misses:
        """Those of the mixture with these weights."""
        cells = self.cell_errors @ weights, self.cell_sd, self.cell_weight, self.true_weight
        return Misses(*cells, self.mole_errors @ weights, self.from_total, self.from_shape)


def cross_validate(
    problem: Problem, executor: Executor, prior: Mixture, in_series: bool
) -> tuple[Mixture, CalibrationSummary]:
    """The mixture for targets within known series, or for new places, starting from `prior`."""
    parts = calibration.cases(problem.known.receptors, in_series)
    if not parts:
        return prior, _summary(prior, 0)
    tried = Tried.concat(list(executor.map(try_cases, (problem, prior), parts, "Cross-validating")))
    products, weights = tried.products.sum(0), np.array([*prior.weights.values(), 0])
    if len(prior.weights) > 1:
        # Each kind of error counts as its ratio to linear interpolation's.
        combined = (products / np.maximum(products[:, -1:, -1:], 1e-300)).mean(0)[:-1, :-1]
        weights[:-1] = _least_squares(combined, weights[:-1], len(tried.products), SERIES_TRUST if in_series else 1.0)
    gap = float(np.median(np.concatenate([part.neighbours.gap for part in parts]))) if in_series else 0.0
    mixture = replace(
        prior,
        weights={name: float(weight) for name, weight in zip(prior.weights, weights, strict=False) if weight},
        factors=calibration.calibrated(tried.misses(weights), gap),
    )
    summary = _summary(mixture, len(tried.products))
    summary["mse_ratio"] = float(weights @ products[0] @ weights / linear) if (linear := products[0, -1, -1]) else 1.0
    return mixture, summary


def _summary(mixture: Mixture, cases: int) -> CalibrationSummary:
    """A mixture as it is recorded in outputs."""
    return CalibrationSummary(
        cases=cases,
        weights=mixture.weights,
        total_weights=mixture.weights,
        cell_factor=mixture.factors.cell,
        total_factor=mixture.factors.total,
        mole_factor=1.0,
    )


def try_cases(shared: tuple[Problem, Mixture], cases: Cases) -> Tried:
    """The errors of each of the mixture's estimates, beside its raw spreads."""
    (problem, mixture), results = shared, []
    known, shares, raw = problem.known, ErrorModel.of(problem.model).shares, replace(mixture, factors=Factors())
    flux = np.ones(known.grid.shape) if problem.flux is None else problem.flux
    each = candidates(mixture.names, problem, known.receptors[cases.rows], cases.neighbours)
    for row, found in zip(cases.rows, each, strict=True):
        truth, estimate = known.read([row])[0].ravel(), raw.mix(found)
        means = np.stack([found[name].mean.ravel() for name in (*mixture.weights, "linear")])
        errors, roots = (means - truth).astype(np.float64), (np.sqrt(means) - np.sqrt(truth)).astype(np.float64)
        # The weights see the totals, which stand for the mole fractions of any flux, so a flux never changes the maps.
        totals, cells = errors.sum(1), errors @ errors.T
        products = np.stack([cells, roots @ roots.T, np.outer(totals, totals) + cells])
        plumes = [values > PLUME * values.max() for values in (estimate.mean.ravel(), truth)]
        either = np.flatnonzero(plumes[0] | plumes[1])
        sample = np.resize(np.random.default_rng(row).permutation(either), SAMPLED_CELLS)
        weight, true_weight = (plume[sample] * either.size / SAMPLED_CELLS for plume in plumes)
        from_total, from_shape = map(np.asarray, mole_fraction_parts(estimate, flux, shares))
        sampled = errors.T[sample], estimate.sd.flat[sample], weight, true_weight
        results.append(Tried(products, *sampled, errors @ flux.ravel(), from_total, from_shape))
    return Tried.stack(results)


def _least_squares(products: Array, prior: Array, count: int, trust: float) -> Array:
    """Non-negative weights that sum to 1, drawn towards `prior`. An exact estimate gets all, whatever the `trust`."""
    diagonal = products.diagonal()
    if diagonal.min() <= EXACT * diagonal.max():
        return np.eye(len(prior))[diagonal.argmin()]
    scaled, ridge = products / diagonal.min(), PRIOR_CASES / count
    weights = minimize(
        lambda w: w @ scaled @ w + ridge * np.square(w - prior).sum(),
        prior,
        jac=lambda w: 2 * scaled @ w + 2 * ridge * (w - prior),
        bounds=[(0, 1)] * len(prior),
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        options={"ftol": 1e-12},
    ).x
    weights = trust * weights + (1 - trust) * prior
    weights = np.where(weights < SMALLEST_WEIGHT, 0, weights)
    return weights / weights.sum()

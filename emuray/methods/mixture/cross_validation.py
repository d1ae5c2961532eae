"""Hiding known footprints to find which estimates to trust, and how far."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from emuray.core.executor import Executor
from emuray.core.grid import Array
from emuray.core.neighbours import Neighbours
from emuray.core.records import Record
from emuray.methods.assembly import effective_flux
from emuray.methods.interpolation.ages import Ages
from emuray.methods.mixture.clock import fit_clock
from emuray.methods.mixture.mixing import Mixture
from emuray.methods.problem import Problem
from emuray.results import CalibrationSummary
from emuray.uncertainty import calibration
from emuray.uncertainty.calibration import PRIOR_CASES, SERIES_TRUST, CaseErrors, Cases, Factors
from emuray.uncertainty.error_model import ErrorModel
from emuray.uncertainty.spatial_correlation import mole_fraction_parts

SMALLEST_WEIGHT = 0.03  # an estimate with less is not worth computing
EXACT = 1e-6  # of the worst estimate's squared error


@dataclass(frozen=True, eq=False)
class CandidateErrors(Record):
    """All that is kept of each case, so that the network need run on it only once.

    The estimates are the mixture's `names`, and then `linear`. Where it says so, the truth comes after them.
    """

    products: Array  # (case, 2, estimate, estimate) of the errors of cells, and of their roots
    totals: Array  # (case, estimate and truth), as is the next
    moles: Array
    cells: Array  # (case, cell, estimate and truth); the rest are as in `CaseErrors`
    cell_sd: Array
    cell_weight: Array
    true_weight: Array
    from_total: Array
    from_shape: Array

    def misses(self, weights: Array, total_weights: Array) -> CaseErrors:
        """Those of the mixture with these weights, (estimate,) each."""
        mixed = self.totals[:, :-1] @ weights
        scale = np.divide(self.totals[:, :-1] @ total_weights, mixed, out=np.ones_like(mixed), where=mixed > 0)
        signed = np.column_stack([scale[:, None] * weights, -np.ones_like(scale)])
        cells = (self.cells * signed[:, None]).sum(2), self.cell_sd, self.cell_weight, self.true_weight
        return CaseErrors(*cells, (self.moles * signed).sum(1), self.from_total, self.from_shape)


def cross_validate(
    problem: Problem, executor: Executor, prior: Mixture, parts: list[Cases], in_series: bool
) -> tuple[Mixture, CalibrationSummary]:
    """The mixture for targets within known series, or for new places, from `prior` and the cases in `parts`."""
    if not parts:
        return prior, _summary(prior, 0)
    if in_series and len(prior.weights) > 1 and problem.model.format > 1:
        prior = replace(prior, clock_hours=fit_clock(problem, parts, executor))
    tried = CandidateErrors.concat(list(executor.map(try_cases, (problem, prior), parts, "Cross-validating")))
    products, count, trust = tried.products.sum(0), len(tried.products), SERIES_TRUST if in_series else 1.0
    weights, total_weights = (
        np.array([x.get(name, 0) for name in prior.names]) for x in (prior.weights, prior.total_weights)
    )
    if len(weights) > 1:
        # Each kind of error counts as its ratio to linear interpolation's.
        combined = (products / np.maximum(products[:, -1:, -1:], 1e-300)).mean(0)[:-1, :-1]
        # Totals stand for the mole fractions of any flux, so that a flux never changes the maps.
        errors = tried.totals[:, :-2] - tried.totals[:, -1:]
        weights = _least_squares(combined, weights, count, trust)
        total_weights = _least_squares(errors.T @ errors, total_weights, count, 1.0)
    gap = float(np.median(np.concatenate([part.neighbours.gap for part in parts]))) if in_series else 0.0
    named = ({n: float(w) for n, w in zip(prior.names, x, strict=True) if w} for x in (weights, total_weights))
    factors = calibration.calibrated(tried.misses(np.append(weights, 0), np.append(total_weights, 0)), gap)
    mixture = replace(prior, weights=next(named), total_weights=next(named), factors=factors)
    summary, linear = _summary(mixture, count), products[0, -1, -1]
    summary["mse_ratio"] = float(weights @ products[0, :-1, :-1] @ weights / linear) if linear else 1.0
    return mixture, summary


def _summary(mixture: Mixture, cases: int) -> CalibrationSummary:
    """A mixture as it is recorded in outputs."""
    return CalibrationSummary(
        cases=cases,
        weights=mixture.weights,
        total_weights=mixture.total_weights,
        clock_hours=mixture.clock_hours,
        cell_factor=mixture.factors.cell,
        total_factor=mixture.factors.total,
        mole_factor=1.0,
    )


def try_cases(shared: tuple[Problem, Mixture], cases: Cases) -> CandidateErrors:
    """The errors of each of the mixture's estimates, beside its raw spreads."""
    (problem, mixture), results = shared, []
    known, shares, raw = problem.known, ErrorModel.of(problem.model).shares, replace(mixture, factors=Factors())
    each = mixture.candidates(problem, known.receptors[cases.rows], cases.neighbours)
    for i, (row, found) in enumerate(zip(cases.rows, each, strict=True)):
        truth, estimate = known.read([row])[0].ravel(), raw.mix(found)
        maps = np.stack([*(found[name].mean.ravel() for name in (*mixture.names, "linear")), truth], dtype=np.float64)
        errors, roots = (x[:-1] - x[-1] for x in (maps, np.sqrt(maps)))
        flux, true_flux = _felt(problem, row, estimate.mean, cases.neighbours[i : i + 1])
        moles = np.append(maps[:-1] @ flux.ravel(), maps[-1] @ true_flux.ravel())
        sums = np.stack([errors @ errors.T, roots @ roots.T]), maps.sum(1), moles
        sample, weight, true_weight = calibration.sampled_cells(estimate.mean, truth, row)
        from_total, from_shape = map(np.asarray, mole_fraction_parts(estimate, flux, shares))
        sampled = maps.T[sample], estimate.sd.flat[sample], weight, true_weight
        results.append(CandidateErrors(*sums, *sampled, from_total, from_shape))
    return CandidateErrors.stack(results)


def _felt(problem: Problem, row: int, mean: Array, near: Neighbours) -> tuple[Array, Array]:
    """The flux that a case's estimate feels, with its neighbours' ages; and that which the truth does, with its own."""
    known, target = problem.known, problem.known.receptors[[row]]
    if problem.flux is None or not problem.flux.timed or (layers := known.by_hour([row])) is None:
        return (flux := effective_flux(problem, target, mean)), flux
    by_hour = Ages(known).by_hour(mean, target, near)
    return effective_flux(problem, target, mean, by_hour), effective_flux(
        problem, target, known.read([row])[0], layers[0]
    )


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

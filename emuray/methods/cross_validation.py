"""Hiding known footprints to find which estimates to trust, and how far."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from emuray.core.executor import Executor
from emuray.core.grid import Array
from emuray.core.records import Record
from emuray.methods.blend.inference import OnRings, on_rings
from emuray.methods.mixture import Mixture, candidates, styles_among
from emuray.methods.problem import Problem
from emuray.results import CalibrationSummary
from emuray.uncertainty import calibration
from emuray.uncertainty.calibration import PRIOR_CASES, Cases, Checked

# The hidden hours of a regular series are never among the cases, and may favour other weights.
SERIES_TRUST = 0.5
SMALLEST_WEIGHT = 0.03  # an estimate with less is not worth computing
EXACT = 1e-6  # of the worst estimate's squared error


@dataclass(frozen=True, eq=False)
class Errors(Record):
    """The errors of the estimates in each case."""

    products: Array  # (case, estimate, estimate) summed over cells
    totals: Array  # (case, estimate)


def cross_validate(
    problem: Problem, executor: Executor, prior: dict[str, float], in_series: bool
) -> tuple[Mixture, CalibrationSummary]:
    """The mixture for targets within known series, or for new places, starting from the weights `prior`."""
    mixture, parts = Mixture(prior), calibration.cases(problem.known.receptors, in_series)
    if not parts:
        return mixture, _summary(mixture, 0)
    shared = problem, list(prior)
    # The network's answers are small, so they are kept for both passes over the maps.
    rings = (
        executor.map(_run_network, shared, parts, "Cross-validating") if styles_among(prior) else [None] * len(parts)
    )
    answered = list(zip(parts, rings, strict=True))
    if len(prior) > 1:
        errors = Errors.concat(list(executor.map(_compare, shared, answered, "Comparing methods")))
        mixture = _choose(errors, prior, SERIES_TRUST if in_series else 1.0)
    checked = Checked.concat(list(executor.map(_check, (*shared, mixture), answered, "Calibrating")))
    gap = float(np.median(np.concatenate([part.neighbours.gap for part in parts])))
    mixture = replace(mixture, factors=calibration.factors(checked, gap if in_series else 0.0))
    summary, linear = _summary(mixture, len(checked.total_sd)), checked.linear_squared_error.sum()
    summary["mse_ratio"] = float(checked.squared_error.sum() / linear) if linear else 1.0
    return mixture, summary


def _summary(mixture: Mixture, cases: int) -> CalibrationSummary:
    """A mixture as it is recorded in outputs."""
    cell, total, mole = mixture.factors
    return CalibrationSummary(
        cases=cases,
        weights=mixture.weights,
        total_weights=mixture.total_weights,
        cell_factor=cell,
        total_factor=total,
        mole_factor=mole,
    )


def _run_network(shared: tuple[Problem, list[str]], cases: Cases) -> OnRings:
    """The network's answer to each case."""
    problem, names = shared
    targets = problem.known.receptors[cases.rows]
    return on_rings(styles_among(names), problem.known, targets, cases.neighbours, problem.model)


def _compare(shared: tuple[Problem, list[str]], part: tuple[Cases, OnRings | None]) -> Errors:
    """The errors of the named estimates."""
    (problem, names), (cases, rings), results = shared, part, []
    known = problem.known
    each = candidates(names, known, known.receptors[cases.rows], cases.neighbours, rings)
    for row, found in zip(cases.rows, each, strict=True):
        truth = known.read([row])[0].astype(np.float64)
        errors = np.stack([(found[name].mean - truth).ravel() for name in names])
        results.append(Errors(errors @ errors.T, errors.sum(1)))
    return Errors.stack(results)


def _check(shared: tuple[Problem, list[str], Mixture], part: tuple[Cases, OnRings | None]) -> Checked:
    """The mixture's errors against its raw spreads."""
    (problem, names, mixture), (cases, rings), results = shared, part, []
    known = problem.known
    each = candidates(names, known, known.receptors[cases.rows], cases.neighbours, rings)
    for i, found in enumerate(each):
        estimate, truth = mixture.mix(found, cases.neighbours[i : i + 1]), known.read([cases.rows[i]])[0]
        results.append(calibration.check(estimate, found["linear"].mean, truth, problem.flux))
    return Checked.stack(results)


def _choose(errors: Errors, prior: dict[str, float], trust: float) -> Mixture:
    """The best weights for the maps and for their totals, or `trust` of the way to them from the built-in ones."""
    start, count = np.array(list(prior.values())), len(errors.totals)
    # Totals gain less from the network than maps do, so half of their built-in weight goes to the two plain estimates.
    total_start = (start + np.isin(list(prior), ("linear", "kriging")) / 2) / 2
    weights = _least_squares(errors.products.sum(0), start, count, trust)
    total_weights = _least_squares(errors.totals.T @ errors.totals, total_start, count, trust)
    for_maps, for_totals = (
        {name: float(w) for name, w in zip(prior, column, strict=True) if w} for column in (weights, total_weights)
    )
    return Mixture(for_maps, for_totals)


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

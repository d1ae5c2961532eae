"""Cross-validation on the known footprints: which estimates to trust, and how far.

Hiding known footprints doubles the gaps. The spreads grow with the gap by themselves, so what is learned at the wider
gap carries over; but less so the wider it is, as it then spans other hours of the day and other weather.
"""

from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from emuray.core.executor import Arrays, Executor
from emuray.core.grid import Array
from emuray.core.holdout import Holdout, hide, thin
from emuray.core.network import Neighbours, Network
from emuray.core.receptors import Receptors
from emuray.emulators.base import Problem, stack
from emuray.emulators.correlation import mole_fraction_sd
from emuray.emulators.estimates import SLOTS, estimates
from emuray.emulators.mixture import PLUME, Mixture

Z90 = 1.645
MAX_CASES, BLOCK = 384, 24
PRIOR_CASES = 4  # the built-in behaviour counts as this many cases
HALF_TRUSTED_HOURS = 6.0  # cases this far from a known footprint correct the spreads by half of what they suggest
# The hidden hours of a regular series are never among the cases, and may favour other weights.
SERIES_TRUST = 0.5
RATIOS = np.geomspace(1e-3, 1e3, 601)


class Cases(NamedTuple):
    """Known rows to predict, each from neighbours that exclude it."""

    rows: Array
    neighbours: Neighbours


def calibrate(
    problem: Problem, executor: Executor, prior: dict[str, float], in_series: bool
) -> tuple[Mixture, dict[str, Any]]:
    """For targets within known series, or for new places. Also returns a note of what was found."""
    known, mixture = problem.known.receptors, Mixture(prior)
    if in_series:
        cases = _cases(known, [thin(known, 2, phase) for phase in (0, 1)])
    else:
        cases = _cases(known, [hide(known.place % 8 == fold) for fold in range(8)])
    if cases is None:
        return mixture, {"cases": 0}

    def run(work: Any, mixture: Mixture, cases: Cases, label: str) -> Arrays:
        parts = [
            Cases(cases.rows[i : i + BLOCK], cases.neighbours[i : i + BLOCK]) for i in range(0, len(cases.rows), BLOCK)
        ]
        results = list(executor.map(work, (problem, mixture), parts, label))
        return {name: np.concatenate([result[name] for result in results]) for name in results[0]}

    if len(prior) > 1:
        mixture = _choose(run(_compare, mixture, cases, "Comparing methods"), prior, SERIES_TRUST if in_series else 1.0)
    checked, count = run(_check, mixture, cases, "Calibrating"), len(cases.rows)
    seen = 1 / (1 + (float(np.median(cases.neighbours.gap)) / HALF_TRUSTED_HOURS) ** 2) if in_series else 1.0
    cell, total, mole = np.exp(_factors(checked) * max(seen, 0.3) * count / (count + PRIOR_CASES)).tolist()
    total *= 1 + 0.5 * (1 - seen) ** 2  # totals follow the daily cycle, most of which a sparse series never shows
    error, linear = checked["errors"].sum(0)
    note = {"cases": count, "mse_ratio": float(error / linear) if linear else 1.0}
    return replace(mixture, cell_factor=cell, total_factor=total, mole_factor=mole), note


def _cases(known: Receptors, holdouts: list[Holdout]) -> Cases | None:
    holdouts = [holdout for holdout in holdouts if holdout.hidden.size and holdout.known.size]
    if not holdouts:
        return None
    # At random, since an even stride could meet the same hour of every day.
    rng, share = np.random.default_rng(0), min(MAX_CASES / sum(holdout.hidden.size for holdout in holdouts), 1)
    rows, found = [], []
    for holdout in holdouts:
        hidden = np.sort(rng.permutation(holdout.hidden)[: int(np.ceil(share * holdout.hidden.size))])
        neighbours = Network(known[holdout.known]).neighbours(known[hidden], SLOTS)
        rows.append(hidden)
        found.append(replace(neighbours, rows=holdout.known[neighbours.rows]))
    columns = (np.concatenate([getattr(part, field.name) for part in found]) for field in fields(Neighbours))
    return Cases(np.concatenate(rows), Neighbours(*columns))


def _compare(shared: tuple[Problem, Mixture], cases: Cases) -> Arrays:
    """For each case, the products of the estimates' errors, and the errors of their totals."""
    (problem, mixture), results = shared, []
    known = problem.known
    found = estimates(list(mixture.weights), known, known.receptors[cases.rows], cases.neighbours, problem.model)
    for row, options in zip(cases.rows, found, strict=True):
        truth = known.read([row])[0].astype(np.float64)
        errors = np.stack([(option.mean - truth).ravel() for option in options])
        results.append({"products": errors @ errors.T, "total_errors": errors.sum(1)})
    return stack(results)


def _choose(compared: Arrays, prior: dict[str, float], trust: float) -> Mixture:
    """The best weights for the maps and for their totals, or `trust` of the way to them from the built-in ones."""
    start, errors = np.array(list(prior.values())), compared["total_errors"]
    # Totals gain less from the network than maps do.
    total_start = start / 2 + np.isin(list(prior), ("linear", "kriging")) / 4
    weights = _least_squares(compared["products"].sum(0), start, len(errors), trust)
    total_weights = _least_squares(errors.T @ errors, total_start, len(errors), trust)
    for_maps, for_totals = (
        {name: float(w) for name, w in zip(prior, column, strict=True) if w} for column in (weights, total_weights)
    )
    return Mixture(for_maps, for_totals)


def _least_squares(products: Array, prior: Array, count: int, trust: float) -> Array:
    """Non-negative weights that sum to 1, drawn towards `prior` when cases are few."""
    diagonal = products.diagonal()
    if diagonal.min() <= 1e-6 * diagonal.max():  # one of them is exact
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
    weights = np.where(weights < 0.03, 0, weights)  # not worth computing
    return weights / weights.sum()


def _check(shared: tuple[Problem, Mixture], cases: Cases) -> Arrays:
    """For each case, its errors against its raw spreads."""
    (problem, mixture), results = shared, []
    targets = problem.known.receptors[cases.rows]
    pairs = (method.apply(problem, targets, cases.neighbours) for method in (mixture, Mixture({"linear": 1.0})))
    for row, estimate, linear in zip(cases.rows, *pairs, strict=True):
        truth = problem.known.read([row])[0].astype(np.float64)
        error, plume = estimate.mean - truth, (estimate.mean > PLUME * estimate.mean.max()) & (estimate.sd > 0)
        ratios = np.searchsorted(RATIOS[:-1], np.abs(error[plume]) / estimate.sd[plume])
        mole = [0.0] * 3
        if problem.flux is not None:
            # The variance is near enough linear in the squares of the two factors to be split into their parts.
            local = mole_fraction_sd(estimate._replace(total_sd=0.0), problem.flux)
            whole = estimate.total_sd * (estimate.sd * problem.flux).sum() / (estimate.sd.sum() or 1)
            mole = [(error * problem.flux).sum(), local, whole]
        results.append(
            {
                "ratios": np.bincount(ratios, minlength=RATIOS.size),
                "total": np.array([error.sum(), estimate.total_sd]),
                "mole": np.array(mole),
                "errors": np.array([np.square(error).sum(), np.square(linear.mean - truth).sum()]),
            }
        )
    return stack(results)


def _factors(checked: Arrays) -> Array:
    """Logs of the factors that make 1.645 sd cover 90 % of the cells, of the totals and of the mole fractions."""

    def covering(error: Array, sd: Array) -> float:
        ratios = np.abs(error[sd > 0]) / sd[sd > 0]
        return (
            float(np.clip(np.quantile(ratios, 0.9, method="weibull"), *RATIOS[[0, -1]])) / Z90 if ratios.size else 1.0
        )

    counts = checked["ratios"].sum(0).cumsum()
    cell = RATIOS[np.searchsorted(counts, 0.9 * counts[-1])] / Z90 if counts[-1] else 1.0
    total = covering(*checked["total"].T)
    error, local, whole = checked["mole"].T
    return np.log([cell, total, covering(error, np.hypot(cell * local, total * whole))])

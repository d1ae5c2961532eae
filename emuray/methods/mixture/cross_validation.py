"""Hiding known footprints to find which estimates to trust, and how far."""

from dataclasses import dataclass, replace

import numpy as np
import scipy  # It imports `optimize` on first use.

from emuray.core.geometry.grid import Array
from emuray.core.measurements.neighbours import Neighbours
from emuray.core.work.executor import Executor
from emuray.core.work.records import Record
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

SMALLEST_WEIGHT = 0.03  # An estimate with less weight is not worth computing.
EXACT = 1e-6  # An estimate is exact if its squared error is under this share of the worst one's.


@dataclass(frozen=True, eq=False)
class CandidateErrors(Record):
    """All that is kept of each case, so that the network need run on it only once.

    The estimates are the mixture's `names`, and then `linear`. The last five fields are as in `CaseErrors`.

    Attributes:
        products: (case, 2, estimate, estimate) products of errors, summed over cells: of the values, and of their
            roots.
        totals: (case, estimate + 1) the sums over cells, with the truth's last.
        moles: (case, estimate + 1) the mole fractions, likewise.
        cells: (case, cell, estimate + 1) the values of a sample of cells, likewise.
    """

    products: Array
    totals: Array
    moles: Array
    cells: Array
    cell_sd: Array
    cell_weight: Array
    true_weight: Array
    from_total: Array
    from_shape: Array

    def of_mixture(self, weights: Array, total_weights: Array) -> CaseErrors:
        """The errors of the mixture that has these weights, (estimate,) each."""
        mixed = self.totals[:, :-1] @ weights
        scale = np.divide(self.totals[:, :-1] @ total_weights, mixed, out=np.ones_like(mixed), where=mixed > 0)
        # With -1 for the truth, a weighted sum is an error.
        signed = np.column_stack([scale[:, None] * weights, -np.ones_like(scale)])
        return CaseErrors(
            cell_error=(self.cells * signed[:, None]).sum(2),
            cell_sd=self.cell_sd,
            cell_weight=self.cell_weight,
            true_weight=self.true_weight,
            mole_error=(self.moles * signed).sum(1),
            from_total=self.from_total,
            from_shape=self.from_shape,
        )


def cross_validate(
    problem: Problem, executor: Executor, prior: Mixture, parts: list[Cases], in_series: bool
) -> tuple[Mixture, CalibrationSummary]:
    """Fit a mixture's weights, and the factors on its spreads.

    Args:
        problem: Gives the known footprints.
        executor: What spreads the work.
        prior: Where the fit starts, and what is used if there are no cases.
        parts: Blocks of cases.
        in_series: Whether the mixture is for targets within known series, or for new places.

    Returns:
        The mixture, and what outputs record of it.
    """
    if not parts:
        return prior, _summary(prior, cases=0, mole_factor=prior.factors.total)
    if in_series and len(prior.weights) > 1 and problem.model.format > 1:
        prior = replace(prior, clock_hours=fit_clock(problem, parts, executor))
    tried = CandidateErrors.concat(list(executor.map(try_cases, (problem, prior), parts, "Cross-validating")))
    products = tried.products.sum(0)
    count = len(tried.products)

    weights = np.array([prior.weights.get(name, 0) for name in prior.names])
    total_weights = np.array([prior.total_weights.get(name, 0) for name in prior.names])
    if len(weights) > 1:
        # Each kind of error counts as its ratio to linear interpolation's.
        combined = (products / np.maximum(products[:, -1:, -1:], 1e-300)).mean(0)[:-1, :-1]
        weights = _least_squares(combined, weights, count, SERIES_TRUST if in_series else 1.0)
        # Totals stand for the mole fractions of any flux, so that a flux never changes the maps.
        total_errors = tried.totals[:, :-2] - tried.totals[:, -1:]
        total_weights = _least_squares(total_errors.T @ total_errors, total_weights, count, 1.0)

    gap = float(np.median(np.concatenate([part.neighbours.gap for part in parts]))) if in_series else 0.0
    linear = products[0, -1, -1]
    mse_ratio = float(weights @ products[0, :-1, :-1] @ weights / linear) if linear else 1.0
    untaken = np.zeros_like(total_weights)
    if in_series and len(weights) > 1 and problem.model.format > 1:
        share = harmless_share(tried.totals[:, -1], tried.totals[:, -2], tried.totals[:, :-2] @ total_weights)
        # Wide cases leave the targets' hours of the day untried. There the network is trusted as far as it knows the
        # user's model, which its skill in the cells shows.
        share *= 1 - (1 - calibration.trust_at(gap)) * min(mse_ratio, 1)
        plain = (np.array(prior.names) == "linear").astype(float)
        untaken = (1 - share) * (total_weights - plain)
        total_weights = share * total_weights + (1 - share) * plain
    errors = tried.of_mixture(np.append(weights, 0), np.append(total_weights, 0))
    mixture = replace(
        prior,
        weights=_by_name(prior.names, weights),
        total_weights=_by_name(prior.names, total_weights),
        factors=calibration.calibrated(errors, gap),
        untaken=_by_name(prior.names, untaken),
    )
    summary = _summary(mixture, count, calibration.mole_factor(errors, mixture.factors))
    summary["mse_ratio"] = mse_ratio
    return mixture, summary


def harmless_share(truth: Array, linear: Array, mixed: Array) -> float:
    """How much of the way from linear's totals to the mixture's can be taken without doing worse than linear.

    If the best share is b, any up to 2 b does no harm. b is taken to be a standard error under its estimate from the
    cases, whose totals are (case,) each.
    """
    departure = mixed - linear
    size = departure @ departure
    if not size:
        return 1.0
    best = (truth - linear) @ departure / size
    # Few cases understate their own scatter, and each run is a neighbour in two of them.
    scatter = float(np.linalg.norm((truth - linear - best * departure) * departure) / size)
    standard_error = max(scatter, (2 / truth.size) ** 0.5)
    return float(np.clip(2 * (best - standard_error), 0, 1))


def _by_name(names: list[str], weights: Array) -> dict[str, float]:
    """The weights that are not zero."""
    return {name: float(weight) for name, weight in zip(names, weights, strict=True) if weight}


def _summary(mixture: Mixture, cases: int, mole_factor: float) -> CalibrationSummary:
    """A mixture as it is recorded in outputs."""
    return CalibrationSummary(
        cases=cases,
        weights=mixture.weights,
        total_weights=mixture.total_weights,
        clock_hours=mixture.clock_hours,
        cell_factor=mixture.factors.cell,
        total_factor=mixture.factors.total,
        mole_factor=mole_factor,
    )


def try_cases(shared: tuple[Problem, Mixture], cases: Cases) -> CandidateErrors:
    """The errors of each of a mixture's estimates on a block of cases, beside its raw spreads."""
    problem, mixture = shared
    known = problem.known
    shares = ErrorModel.of(problem.model).shares
    uncalibrated = replace(mixture, factors=Factors())
    each = mixture.candidates(problem, known.receptors[cases.rows], cases.neighbours)
    results = []
    for i, (row, found) in enumerate(zip(cases.rows, each, strict=True)):
        truth = known.read([row])[0].ravel()
        estimate = uncalibrated.mix(found)
        maps = np.stack([*(found[name].mean.ravel() for name in (*mixture.names, "linear")), truth], dtype=np.float64)
        errors = maps[:-1] - maps[-1]
        root_errors = np.sqrt(maps[:-1]) - np.sqrt(maps[-1])
        flux, true_flux = _effective_fluxes(problem, row, estimate.mean, cases.neighbours[i : i + 1])
        sample, weight, true_weight = calibration.sampled_cells(estimate.mean, truth, row)
        from_total, from_shape = mole_fraction_parts(estimate, flux, shares)
        results.append(
            CandidateErrors(
                products=np.stack([errors @ errors.T, root_errors @ root_errors.T]),
                totals=maps.sum(1),
                moles=np.append(maps[:-1] @ flux.ravel(), maps[-1] @ true_flux.ravel()),
                cells=maps.T[sample],
                cell_sd=estimate.sd.flat[sample],
                cell_weight=weight,
                true_weight=true_weight,
                from_total=np.asarray(from_total),
                from_shape=np.asarray(from_shape),
            )
        )
    return CandidateErrors.stack(results)


def _effective_fluxes(problem: Problem, row: int, mean: Array, near: Neighbours) -> tuple[Array, Array]:
    """The effective flux (lat, lon) of a case's estimate, with its neighbours' ages; and the truth's, with its own."""
    known = problem.known
    target = known.receptors[[row]]
    true_layers = known.by_hour([row]) if problem.flux and problem.flux.timed else None
    if true_layers is None:
        flux = effective_flux(problem, target, mean)
        return flux, flux
    flux = effective_flux(problem, target, mean, Ages(known).by_hour(mean, target, near))
    return flux, effective_flux(problem, target, known.read([row])[0], true_layers[0])


def _least_squares(products: Array, prior: Array, count: int, trust: float) -> Array:
    """Non-negative weights (estimate,) that sum to 1, by ridge regression towards a prior.

    Args:
        products: (estimate, estimate) the products of the estimates' errors, summed over the cases.
        prior: (estimate,) the weights without any cases.
        count: How many cases there were.
        trust: The share of the way from the prior to the best weights that is taken. An exact estimate gets all the
            weight, whatever this is.
    """
    diagonal = products.diagonal()
    if diagonal.min() <= EXACT * diagonal.max():
        return np.eye(len(prior))[diagonal.argmin()]
    scaled = products / diagonal.min()
    ridge = PRIOR_CASES / count
    weights = scipy.optimize.minimize(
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

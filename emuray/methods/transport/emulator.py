"""Emulating with the surrogate: fit it, correct it, calibrate its spread, and see whether it beats interpolation."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter

from emuray.core.executor import Executor
from emuray.core.footprints import Footprints
from emuray.core.grid import Array
from emuray.core.neighbours import cartesian, level
from emuray.core.prediction import Estimate, Prediction
from emuray.core.receptors import Receptors
from emuray.core.units import MOLAR, Units
from emuray.errors import InputError
from emuray.methods.assembly import assemble, effective_flux
from emuray.methods.mixture.emulator import MixtureEmulator
from emuray.methods.problem import Emulator, Problem
from emuray.methods.transport.corrector import TotalProcess, fit_gains
from emuray.methods.transport.ensemble import Ensemble, run_ensemble
from emuray.methods.transport.fitting import Imitation, fit_parameters
from emuray.results import Fit, TransportSummary
from emuray.transport.parameters import Parameters
from emuray.transport.setup import Setup
from emuray.uncertainty.error_model import ErrorModel
from emuray.uncertainty.receptor_correlation import ErrorCorrelation
from emuray.uncertainty.spatial_correlation import mole_fraction_parts

LEAST_RUNS = 4
MOST_RUNS = 48  # More would teach so few parameters little.
MOST_FITTED = 16
Z90 = 1.645
# Beside the swarms' own spread, each cell and each total has this share of its value as a raw sd.
CELL_SHARE = 0.15
TOTAL_SHARE = 0.04
# This share of the error's variance is correlated between receptors, over these hours and km.
SHARED = 0.75
SHARED_HOURS = 3.0
SHARED_KM = 100.0


def teaching_rows(known: Footprints) -> Array:
    """The known runs that the surrogate learns from: evenly spread over each series, in order of time."""
    if len(known) < LEAST_RUNS:
        raise InputError(f"--met needs at least {LEAST_RUNS} known footprints to fit to, and there are {len(known)}")
    order = np.lexsort((known.receptors.time, known.receptors.series))
    return order[np.unique(np.linspace(0, len(known) - 1, MOST_RUNS).round().astype(int))]


@dataclass(eq=False)
class TransportEmulator:
    """The fitted and corrected surrogate.

    Attributes:
        problem: It has a `transport`.
        rules: The fitted parameters.
        gains: (age,) what multiplies each part of a footprint.
        process: Corrects the totals.
        factors: What multiplies the raw sd of the cells, and that of the total.
        notes: What was fitted, for the output.
    """

    problem: Problem
    rules: Parameters
    gains: Array
    process: TotalProcess
    factors: tuple[float, float]
    notes: Fit

    @classmethod
    def fit(cls, problem: Problem, executor: Executor, method: str) -> Emulator:
        """For `auto`, interpolation is returned instead if it does better on runs that neither has seen."""
        assert problem.transport is not None
        rows = teaching_rows(problem.known)
        runs = problem.known.select(rows)
        fitted = np.unique(np.linspace(0, len(runs) - 1, min(MOST_FITTED, (len(runs) + 1) // 2)).round().astype(int))
        rules, misfit = fit_parameters(Imitation(problem.transport, runs.select(fitted), problem.seed), executor)

        shared = (problem.transport, rules, runs.receptors, problem.seed)
        ensembles = list(executor.map(_ensemble, shared, range(len(runs)), "Running the surrogate at the known runs"))
        truth = runs.read(np.arange(len(runs)))
        molar = truth * runs.units.factor_to(Units(MOLAR), runs.grid)
        parts = np.stack([ensemble.parts for ensemble in ensembles])
        if not parts.any() or not molar.any():
            raise InputError("the surrogate's particles, or the known runs', never touch the ground within the grid")
        gains = fit_gains(parts.reshape(*parts.shape[:2], -1), molar.reshape(len(runs), -1))
        totals = molar.sum((1, 2))
        floor = 0.2 * totals.mean()
        process = TotalProcess.fit(runs.receptors, np.log((totals + floor) / (parts.sum((2, 3)) @ gains + floor)))

        raw = cls(problem, rules, gains, process, (1.0, 1.0), Fit())
        estimates = list(map(raw._estimate, ensembles, process.left_out))
        factors = _calibration(problem, runs.receptors, estimates, truth)
        unseen = np.setdiff1d(np.arange(len(runs)), fitted)
        error = _error(np.stack([estimates[row].mean for row in unseen]), truth[unseen])
        summary = TransportSummary(
            used=True,
            runs=len(runs),
            parameters=rules._asdict(),
            misfit=misfit,
            gains=gains.tolist(),
            error=error,
            cell_factor=factors[0],
            total_factor=factors[1],
        )
        if method == "auto":
            summary["interpolation_error"] = _interpolation_error(problem, rows[unseen], executor)
            if summary["interpolation_error"] < error:
                interpolator = MixtureEmulator.fit(problem, executor, method)
                return replace(interpolator, notes=interpolator.notes | {"transport": summary | {"used": False}})
        return replace(raw, factors=factors, notes=Fit(transport=summary))

    def predict(self, rows: Array) -> Prediction:
        """See `Emulator.predict`."""
        problem = self.problem
        assert problem.transport is not None
        targets = problem.targets[rows]
        estimates = [
            self._estimate(run_ensemble(problem.transport, self.rules, targets, row, problem.seed), log_ratio)
            for row, log_ratio in enumerate(self.process.predict(targets))
        ]
        clock = (targets.hours - problem.known.receptors.hours.min()) / SHARED_HOURS
        coordinates = np.column_stack([clock, cartesian(targets) / SHARED_KM, level(np.nan_to_num(targets.height))])
        correlation = ErrorCorrelation(np.full(len(rows), SHARED), coordinates)
        return assemble(problem, rows, estimates, correlation, _shares(problem))

    def _estimate(self, ensemble: Ensemble, log_ratio: float) -> Estimate:
        """A corrected footprint in the known ones' units. `log_ratio` corrects its total."""
        known = self.problem.known
        to_units = Units(MOLAR).factor_to(known.units, known.grid)
        mean = np.exp(log_ratio) * np.tensordot(self.gains, ensemble.parts, 1)
        gain = mean.sum() / max(ensemble.parts.sum(), 1e-30)
        # The blur gives a spread to the cells beside the plume, into which the true one may lie.
        sd = np.sqrt(gain**2 * ensemble.variance + CELL_SHARE**2 * mean * gaussian_filter(mean, 1.0, truncate=3))
        total = float((mean * to_units).sum())
        relative = np.sqrt(gain**2 * ensemble.total_variance / max(mean.sum(), 1e-30) ** 2 + TOTAL_SHARE**2)
        estimate = Estimate((mean * to_units).astype(np.float32), (sd * to_units).astype(np.float32), total * relative)
        return estimate.spread_times(*self.factors)


def _ensemble(shared: tuple[Setup, Parameters, Receptors, int], row: int) -> Ensemble:
    """One piece of work."""
    setup, rules, receptors, seed = shared
    return run_ensemble(setup, rules, receptors, row, seed)


def _shares(problem: Problem) -> tuple[float, ...]:
    """The scales in space of the errors, which are mostly particles' noise, as those of guides are."""
    return ErrorModel.of(problem.model, "guided_errors").shares


def _calibration(problem: Problem, runs: Receptors, estimates: list[Estimate], truth: Array) -> tuple[float, float]:
    """The factors on the raw sd of cells and of totals, which cover 90 % of cells and fit the mole errors' size."""
    scores = []
    for estimate, true in zip(estimates, truth, strict=True):
        strong = estimate.mean > 0.01 * estimate.mean.max()
        scores.append(np.abs(estimate.mean - true)[strong] / estimate.sd[strong].clip(1e-36))
    cell = max(float(np.quantile(np.concatenate(scores), 0.9)) / Z90, 1e-3)

    fluxes = [effective_flux(problem, runs[[row]], estimate.mean) for row, estimate in enumerate(estimates)]
    errors = np.array(
        [((one.mean - true) * flux).sum() for one, true, flux in zip(estimates, truth, fluxes, strict=True)]
    )
    # A spread that was fitted to few cases is too small for new ones, as Student's t says.
    wanted = max(len(runs) - 2, 1) / len(runs)
    for total in np.geomspace(0.2, 20, 26).tolist():
        spread = (one.spread_times(cell, total) for one in estimates)
        sd = np.array(
            [np.hypot(*mole_fraction_parts(*pair, _shares(problem))) for pair in zip(spread, fluxes, strict=True)]
        )
        if np.mean(np.square(errors[sd > 0] / sd[sd > 0])) <= wanted:
            break
    return cell, total


def _error(estimates: Array, truth: Array) -> float:
    """The squared error of some footprints' square roots, over the truth's sum. Both are (run, lat, lon)."""
    return float(np.square(np.sqrt(estimates) - np.sqrt(truth)).sum(dtype=np.float64) / max(truth.sum(), 1e-30))


def _interpolation_error(problem: Problem, rows: Array, executor: Executor) -> float:
    """The `_error` of `auto` without meteorology, on some rows of the known runs that it does not see."""
    known = problem.known
    rest = known.select(np.setdiff1d(np.arange(len(known)), rows))
    hidden = replace(problem.with_known(rest, targets=known.receptors[rows]), flux=None, members=0)
    estimates = MixtureEmulator.fit(hidden, executor, "auto").estimates(np.arange(rows.size))
    return _error(np.stack([estimate.mean for estimate in estimates]), known.read(rows))

"""Emulating with the surrogate: fit it, correct it, calibrate its spread, and weigh it against the other methods."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from emuray.core.executor import Executor
from emuray.core.footprints import Footprints
from emuray.core.grid import Array
from emuray.core.prediction import Estimate, Prediction
from emuray.core.receptors import Receptors
from emuray.core.records import Record
from emuray.core.rows import spread_over
from emuray.core.units import MOLAR, Units
from emuray.errors import InputError
from emuray.methods.assembly import assemble, effective_flux
from emuray.methods.carried import Carried
from emuray.methods.mixture.emulator import MixtureEmulator
from emuray.methods.problem import Problem
from emuray.methods.transport.corrector import Corrector
from emuray.methods.transport.ensemble import Ensemble, blurred, run_ensemble
from emuray.methods.transport.fitting import LEAST_RUNS, Imitation, clock_shift, fit_parameters
from emuray.methods.transport.weighing import rival_weight, weighed
from emuray.results import Fit, TransportSummary
from emuray.transport.parameters import Parameters
from emuray.transport.setup import AT_POINT, Setup
from emuray.uncertainty.error_model import ErrorModel
from emuray.uncertainty.surrogate_errors import Errors, calibrate

if TYPE_CHECKING:
    from emuray.methods.guided.emulator import RoutingEmulator

MOST_RUNS = 64  # More would teach the corrections little.
MOST_FITTED = 20  # More would teach so few parameters little.
# Beside the swarms' own spread, each cell and each total has this share of its value as a raw sd.
CELL_SHARE = 0.15
TOTAL_SHARE = 0.06
POOR_ERROR = 0.2  # Footprints from unrelated weather have an error of about 1, and well imitated ones of under 0.05.
CARRIED_RUNS = 2  # The gain of a fit from elsewhere counts as much as this many runs.
WEIGHED_TARGETS = 16  # So many targets show whether a rival is worth its time.
LEAST_WEIGHT = 0.1  # With a mean weight under this, it is not.


def check_enough_runs(known: Footprints, like: Carried | None) -> None:
    """Without a fit from elsewhere, there must be enough runs to make one."""
    if like is None and len(known) < LEAST_RUNS:
        raise InputError(
            f"--met needs at least {LEAST_RUNS} known footprints to fit to, and there are {len(known)}: "
            "make more, or give --like"
        )


def teaching_rows(known: Footprints) -> Array:
    """The known runs that the surrogate learns from: evenly spread over each series, in order of time."""
    return np.lexsort((known.receptors.time, known.receptors.series))[spread_over(len(known), MOST_RUNS)]


def as_fitted(problem: Problem, summary: TransportSummary) -> Problem:
    """With the parameters and the gains of a fit. A surrogate that is not used leaves the layers to any runs' own."""
    assert problem.transport is not None
    yields_layers = not summary["used"] and replace(problem, transport=None).ages is not None
    setup = replace(
        problem.transport,
        rules=Parameters(**summary["parameters"]),
        gains=np.array(summary["gains"]),
        layer_hours=0 if yields_layers else problem.transport.layer_hours,
    )
    return replace(problem, transport=setup)


@dataclass(frozen=True, eq=False)
class Weights(Record):
    """A rival's weight at one target."""

    values: Array


@dataclass(eq=False)
class TransportEmulator:
    """The fitted and corrected surrogate.

    Attributes:
        problem: Its `transport` is fitted.
        corrector: Gives each target its gains.
        errors: Their size and correlation.
        notes: What was fitted, for the output.
        rival: What `auto` would be without meteorology, if that has any weight.
    """

    problem: Problem
    corrector: Corrector
    errors: Errors
    notes: Fit
    rival: "MixtureEmulator | RoutingEmulator | None" = None

    @classmethod
    def fit(cls, problem: Problem, executor: Executor, method: str) -> "TransportEmulator":
        """`transport` is the surrogate alone, and `auto` weighs it against interpolation and any guides."""
        assert problem.transport is not None
        check_enough_runs(problem.known, problem.like)
        is_taught = len(problem.known) >= LEAST_RUNS
        alone = cls._taught(problem, executor) if is_taught else cls._carried(problem, executor)
        has_rival = (is_taught or problem.guides is not None) and not problem.transport.is_reweighted
        return alone._with_rival(executor) if method == "auto" and has_rival else alone

    @classmethod
    def _carried(cls, problem: Problem, executor: Executor) -> "TransportEmulator":
        """With the problem's fit from elsewhere. The few runs that there are may change its step and its size."""
        like = problem.like
        runs = problem.known
        assert problem.transport is not None
        assert like is not None
        summary = TransportSummary(
            used=True,
            is_carried=True,
            runs=len(runs),
            parameters=like.parameters._asdict(),
            misfit=0.0,
            shift_hours=0,
            gains=list(like.gains),
            error=like.error,
            cell_factor=like.errors.cell_factor,
            total_factor=like.errors.total_factor,
            uncorrected_factor=1.0,
            correlated_share=like.errors.share,
            correlation_hours=like.errors.hours,
        )
        if len(runs):
            setup = replace(problem.transport.for_runs(), gains=np.array(like.gains))
            search = fit_parameters(Imitation(setup, runs), executor, like.parameters)
            cases = [(row, search.best()) for row in range(len(runs))]
            ensembles = executor.map(_at_run, (setup, runs.receptors), cases, "Emulating the known runs")
            ours = np.stack([raw_estimate(runs, one, np.ones(len(one.parts))).mean for one in ensembles])
            _check_touching(ours, truth := runs.read())
            ratio = truth.sum(dtype=np.float64) / ours.sum(dtype=np.float64)
            gain = float(ratio ** (len(runs) / (len(runs) + CARRIED_RUNS)))
            summary["parameters"] = search.best()._asdict()
            summary["gains"] = [gain * one for one in like.gains]
            summary["misfit"] = search.misfit
            summary["shift_hours"] = clock_shift(search)
            summary["error"] = root_error(gain * ours, truth)
        corrector = Corrector(runs.receptors, np.array(summary["gains"]), [])
        return cls(as_fitted(problem, summary), corrector, like.errors, Fit(transport=summary))

    @classmethod
    def _taught(cls, problem: Problem, executor: Executor) -> "TransportEmulator":
        """Fitted, corrected and calibrated on the known runs."""
        assert problem.transport is not None
        setup = problem.transport.for_runs()
        runs = problem.known.select(teaching_rows(problem.known))
        truth = runs.read()
        fitted = spread_over(len(runs), MOST_FITTED).tolist()
        start = problem.like.parameters if problem.like else None
        search = fit_parameters(Imitation(setup, runs.select(np.array(fitted))), executor, start)

        # Each run is emulated with the parameters and the gains that the other runs chose.
        cases = [(row, search.best(fitted.index(row) if row in fitted else None)) for row in range(len(runs))]
        ensembles = list(executor.map(_at_run, (setup, runs.receptors), cases, "Emulating the known runs"))
        parts = np.stack([ensemble.parts for ensemble in ensembles])
        _check_touching(parts, truth)
        molar = (truth * runs.units.factor_to(Units(MOLAR), runs.grid)).astype(np.float32)
        corrector = Corrector.fit(runs.receptors, parts, molar, executor)
        estimates = [raw_estimate(runs, *pair) for pair in zip(ensembles, corrector.left_out, strict=True)]

        seen = replace(problem, transport=replace(setup, rules=search.best()))
        fluxes = [effective_flux(seen, runs.receptors[[row]], one.mean) for row, one in enumerate(estimates)]
        noise = np.mean([noise_of_total(*pair) for pair in zip(ensembles, estimates, strict=True)])
        errors = calibrate(runs.receptors, estimates, truth, fluxes, _shares(problem), float(noise))
        if usual := problem.shipped_fit(search.best()):
            errors = errors.no_surer_than(usual.errors, len(runs))
        summary = TransportSummary(
            used=True,
            is_carried=False,
            runs=len(runs),
            parameters=search.best()._asdict(),
            misfit=search.misfit,
            shift_hours=clock_shift(search),
            gains=corrector.gains.tolist(),
            error=root_error(np.stack([estimate.mean for estimate in estimates]), truth),
            cell_factor=errors.cell_factor,
            total_factor=errors.total_factor,
            uncorrected_factor=_uncorrected_factor(corrector, parts.sum((2, 3)), molar.sum((1, 2))),
            correlated_share=errors.share,
            correlation_hours=errors.hours,
        )
        return cls(as_fitted(problem, summary), corrector, errors, Fit(transport=summary))

    def _with_rival(self, executor: Executor) -> "TransportEmulator":
        """With interpolation and any guides, where their cross-validated errors give them a weight."""
        problem = replace(self.problem, transport=None)
        rival = _fit_rival(problem, executor)
        both = replace(self, rival=rival)
        summary = self.notes["transport"].copy()
        if summary["error"] > POOR_ERROR and not summary["is_carried"]:
            summary["interpolation_error"] = _interpolation_error(problem, executor)
            summary["used"] = summary["error"] < summary["interpolation_error"]
        summary["rival_weight"] = 1.0
        if summary["used"]:
            some = spread_over(len(problem.targets), WEIGHED_TARGETS).tolist()
            found = executor.map(_weights_at, both, some, "Weighing the surrogate")
            summary["rival_weight"] = float(Weights.stack(list(found)).values.mean())
        if summary["rival_weight"] < LEAST_WEIGHT:
            return replace(self, notes=Fit(transport=summary | {"rival_weight": 0.0}))
        return replace(both, problem=as_fitted(self.problem, summary), notes=rival.notes | {"transport": summary})

    def predict(self, rows: Array) -> Prediction:
        """See `Emulator.predict`."""
        problem = self.problem
        summary = self.notes["transport"]
        correlation = self.errors.correlation(problem.targets[rows], _first_hours(problem))
        if self.rival is None:
            return assemble(problem, rows, self.estimates(rows), correlation, _shares(problem))
        estimates = self.rival.estimates(rows)
        if summary["used"]:
            estimates = list(map(weighed, self.estimates(rows), estimates))
        if summary["rival_weight"] > 0.5:
            return assemble(problem, rows, estimates, self.rival.correlation[rows], ErrorModel.of(problem.model).shares)
        return assemble(problem, rows, estimates, correlation, _shares(problem))

    def estimates(self, rows: Array) -> list[Estimate]:
        """The surrogate's own calibrated footprints of these rows of the targets."""
        setup = self.problem.transport
        assert setup is not None
        targets = self.problem.targets[rows]
        gains = self.corrector.at(targets)
        raw = {}
        for row in np.argsort(targets.time):  # One after another in time, they pass through much the same weather.
            ensemble = run_ensemble(replace(setup, gains=gains[row]), targets, row)
            raw[row] = raw_estimate(self.problem.known, ensemble, np.ones(1))
        return [raw[row].spread_times(self.errors.cell_factor, self.errors.total_factor) for row in sorted(raw)]


def _first_hours(problem: Problem) -> float:
    """Where the clock of the errors' correlation starts, in hours since 1970: at the first run, or else at New Year."""
    if len(problem.known):
        return float(problem.known.receptors.hours.min())
    assert problem.transport is not None
    return float(problem.transport.surrogate.weather.times[0].astype("M8[Y]").astype("M8[h]").astype(np.int64))


def _check_touching(ours: Array, truth: Array) -> None:
    """Nothing can be learned from footprints that are empty."""
    if not ours.any() or not truth.any():
        raise InputError("the surrogate's particles, or the known runs', never touch the ground within the grid")


def _uncorrected_factor(corrector: Corrector, parts: Array, truth: Array) -> float:
    """See `TransportSummary`. The surrogate's totals `parts` are (run, age), and the `truth` is (run,)."""
    without = float(np.linalg.norm(parts @ corrector.gains - truth))
    corrected = float(np.linalg.norm((corrector.left_out * parts).sum(1) - truth))
    return max(without / max(corrected, 1e-30), 1.0)


def _fit_rival(problem: Problem, executor: Executor) -> "MixtureEmulator | RoutingEmulator":
    """`auto` for a problem that has no meteorology."""
    if problem.guides is None:
        return MixtureEmulator.fit(problem, executor, "auto")
    from emuray.methods.guided.emulator import RoutingEmulator  # It brings torch, which is slow to import.

    return RoutingEmulator.fit(problem, executor, "auto")


def _at_run(shared: tuple[Setup, Receptors], case: tuple[int, Parameters]) -> Ensemble:
    """The swarms of one known run, by class of age."""
    setup, receptors = shared
    row, rules = case
    return run_ensemble(replace(setup, rules=rules), receptors, row, setup.surrogate.age_edges)


def _weights_at(emulator: TransportEmulator, row: int) -> Weights:
    """One piece of work."""
    assert emulator.rival is not None
    rows = np.array([row])
    return Weights(np.array(rival_weight(emulator.estimates(rows)[0], emulator.rival.estimates(rows)[0])))


def raw_estimate(known: Footprints, ensemble: Ensemble, gains: Array) -> Estimate:
    """A footprint in the `known` ones' units, with its raw spread. `gains` (part,) multiply the ensemble's parts."""
    to_units = Units(MOLAR).factor_to(known.units, known.grid).astype(np.float32)
    mean = np.tensordot(gains.astype(np.float32), ensemble.parts, 1)
    own_total = max(float(ensemble.parts.sum()), 1e-30)
    gain = float(mean.sum()) / own_total
    # The blur gives a spread to the cells beside the plume, into which the true one may lie.
    blur = blurred(mean)
    sd = np.sqrt(gain**2 * ensemble.variance + CELL_SHARE**2 * np.maximum(mean, blur) * blur)
    relative = np.sqrt(float(ensemble.total_variance) / own_total**2 + TOTAL_SHARE**2)
    mean *= to_units
    return Estimate(mean, sd * to_units, float(mean.sum() * relative))


def noise_of_total(ensemble: Ensemble, estimate: Estimate) -> float:
    """The variance of the mean of the swarms' totals, in the units of the `estimate` that was made of them."""
    scale = float(estimate.mean.sum()) / max(float(ensemble.parts.sum()), 1e-30)
    return scale**2 * float(ensemble.total_variance) / AT_POINT.members


def _shares(problem: Problem) -> tuple[float, ...]:
    """The scales in space of the errors, which are mostly particles' noise, as those of guides are."""
    return ErrorModel.of(problem.model, "guided_errors").shares


def root_error(estimates: Array, truth: Array) -> float:
    """The squared error of some footprints' square roots, over the truth's sum. Both are (run, lat, lon)."""
    return float(np.square(np.sqrt(estimates) - np.sqrt(truth)).sum(dtype=np.float64) / max(truth.sum(), 1e-30))


def _interpolation_error(problem: Problem, executor: Executor) -> float:
    """The `root_error` of `auto` without meteorology, on every second teaching run, when it does not see those."""
    known = problem.known
    rows = teaching_rows(known)[1::2]
    rest = known.select(np.setdiff1d(np.arange(len(known)), rows))
    hidden = replace(problem.with_known(rest, targets=known.receptors[rows]), flux=None, members=0)
    rival = _fit_rival(hidden, executor)
    return root_error(np.stack([estimate.mean for estimate in rival.estimates(np.arange(rows.size))]), known.read(rows))

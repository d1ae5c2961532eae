"""What the known runs teach the surrogate: its rules, its corrections and the size of its errors."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from emuray.compat.fit_format_1 import with_released_keys
from emuray.core.geometry.grid import Array
from emuray.core.maps.footprints import Footprints
from emuray.core.maps.prediction import Estimate
from emuray.core.maps.units import MOLAR, Units
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.executor import Executor
from emuray.core.work.rows import spread_over
from emuray.errors import InputError
from emuray.methods.assembly import effective_flux
from emuray.methods.problem import Problem
from emuray.methods.surrogate.carried import Carried
from emuray.methods.surrogate.ensemble import Ensemble, regrouped
from emuray.methods.surrogate.job import MetJob
from emuray.methods.surrogate.spread import TOTAL_SHARE, calibrated, noise_of_total, raw_estimate
from emuray.methods.surrogate.surrogate import AT_POINT, SWITCHED_AT_POINT, Surrogate
from emuray.methods.transport.comparing import Comparison
from emuray.methods.transport.corrector import Corrector
from emuray.methods.transport.counts import particles_for
from emuray.methods.transport.fitting import clock_shift, fit_rules
from emuray.methods.transport.judging import MoleError, mole_error, own_noise, trust
from emuray.methods.transport.misfit import Imitation
from emuray.methods.transport.search import LEAST_RUNS
from emuray.methods.transport.sharing import may_share, share_far_field
from emuray.results import TransportSummary
from emuray.transport.rules import Rules
from emuray.uncertainty.error_model import ErrorModel
from emuray.uncertainty.receptor_correlation import ErrorCorrelation
from emuray.uncertainty.surrogate_errors import Errors, SharedErrors, calibrate

MOST_RUNS = 64  # More would teach the corrections little.
MOST_FITTED = 20  # More would teach so few parameters little.
# The surrogate takes more particles where their noise in the runs' mole fractions is over the second of these; or over
# the first, and also over the rest of its error.
WANTED_NOISE = (0.015, 0.025)
CARRIED_RUNS = 2  # The gain of a fit from elsewhere counts as much as this many runs.


class Taught(NamedTuple):
    """A fit.

    Attributes:
        surrogate: That of the targets, with the fitted rules and gains.
        corrector: Gives each target its gains.
        errors: Their size and correlation.
        summary: The same, for the output.
        left_out: Its own runs, each emulated by what the others taught; or None if it has none.
        shared: What the surrogate's far field adds to the errors, if it has one.
    """

    surrogate: Surrogate
    corrector: Corrector
    errors: Errors
    summary: TransportSummary
    left_out: Comparison | None = None
    shared: SharedErrors | None = None

    @property
    def usual_error(self) -> float:
        """The RMS error of mole fractions, over their mean, that its sd implies."""
        return float(np.hypot(_error_of_total(self.errors), self.shared.moles if self.shared else 0))

    def calibrated(self, raw: Estimate, to_units: Array) -> Estimate:
        """A target's `raw_estimate` with the spreads of its errors. `to_units` (lat, 1) is as there."""
        found = raw.spread_times(self.errors.cell_factor, self.errors.total_factor)
        return self.shared.added_to(found, to_units) if self.shared else found

    def correlation(self, targets: Receptors, first_hours: float) -> ErrorCorrelation:
        """See `Errors.correlation`."""
        if not self.shared:
            return self.errors.correlation(targets, first_hours)
        return self.shared.correlation(self.errors, _error_of_total(self.errors), targets, first_hours)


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


def teach(problem: Problem, job: MetJob, executor: Executor) -> Taught:
    """From the problem's runs; or from the job's fit from elsewhere, if those are too few."""
    check_enough_runs(problem.known, job.like)
    if job.like and len(problem.known) < LEAST_RUNS:
        taught = _carried(problem, job, job.like, executor)
    else:
        taught = _fitted(problem, job, executor)
    if not (job.sharing and may_share(job, problem.targets)):
        return taught
    shared = share_far_field(taught.surrogate, problem.targets, job.sharing, executor)
    if not shared:
        return taught
    summary = taught.summary | {"far_field": shared.summary}
    return taught._replace(surrogate=shared.surrogate, summary=summary, shared=shared.errors)


def _carried(problem: Problem, job: MetJob, like: Carried, executor: Executor) -> Taught:
    """The few runs that there are may change the fit's step and its size."""
    runs = problem.known
    surrogate = replace(job.surrogate, rules=like.rules, gains=np.array(like.gains))
    misfit, shift_hours, error = 0.0, 0, like.error
    checked = compared = None
    if len(runs):
        search = fit_rules(Imitation(job.for_runs(surrogate), runs), executor, like.rules, like.is_own)
        cases = [(row, search.best()) for row in range(len(runs))]
        shared = problem, job, surrogate, runs.receptors
        ensembles = list(executor.map(_at_run, shared, cases, "Emulating the known runs"))
        ours = np.stack([raw_estimate(one, to_units(runs)).mean for one in ensembles])
        _check_touching(ours, truth := runs.read())
        ratio = truth.sum(dtype=np.float64) / ours.sum(dtype=np.float64)
        gain = float(ratio ** (len(runs) / (len(runs) + CARRIED_RUNS)))
        surrogate = replace(surrogate, rules=search.best(), gains=gain * np.array(like.gains))
        misfit, shift_hours, error = search.misfit, clock_shift(search), root_error(gain * ours, truth)
        checked = _mole_error(problem, ensembles, ours, truth)
        # So few runs give the gain, and so they are compared without it.
        estimates = [calibrated(one, to_units(runs), like.errors) for one in ensembles]
        compared = _compared(problem, runs.receptors, estimates, ensembles, truth)
    errors = like.errors
    if job.accuracy:
        own_error = _error_of_total(errors)
        surrogate = replace(surrogate, particles=particles_for(job, own_error, surrogate, problem.targets, executor))
    if surrogate.particles:
        # The fit may have been made with more particles, and the sd must still hold the noise of these.
        least = AT_POINT.members**-0.5
        errors = errors._replace(
            cell_factor=max(errors.cell_factor, least), total_factor=max(errors.total_factor, least)
        )
    corrector = Corrector(runs.receptors, np.asarray(surrogate.gains), [])
    summary = _summary(surrogate.rules, corrector, errors, misfit, shift_hours, error, checked)
    return Taught(surrogate, corrector, errors, summary | {"is_carried": True}, compared)


def _fitted(problem: Problem, job: MetJob, executor: Executor) -> Taught:
    """Fitted, corrected and calibrated on the known runs."""
    runs = problem.known.select(teaching_rows(problem.known))
    truth = runs.read()
    fitted = spread_over(len(runs), MOST_FITTED).tolist()
    unfitted = replace(job.surrogate, gains=None)
    imitation = Imitation(job.for_runs(unfitted), runs.select(np.array(fitted)))
    like = job.like
    search = fit_rules(imitation, executor, like.rules, like.is_own) if like else fit_rules(imitation, executor)

    # Each run is emulated with the rules and the gains that the other runs chose.
    cases = [(row, search.best(fitted.index(row) if row in fitted else None)) for row in range(len(runs))]
    label = "Emulating the known runs"
    ensembles = list(executor.map(_at_run, (problem, job, unfitted, runs.receptors), cases, label))
    rules = search.best()
    best = replace(unfitted, rules=rules)
    if job.accuracy:
        particles = particles_for(job, _own_error(runs, ensembles, truth), best, problem.targets, executor)
    else:
        particles = _more_particles(best, runs, ensembles, truth)
    if particles:
        unfitted = replace(unfitted, particles=particles)
        ensembles = list(executor.map(_at_run, (problem, job, unfitted, runs.receptors), cases, f"{label} again"))
    parts = np.stack([ensemble.parts for ensemble in ensembles])
    _check_touching(parts, truth)
    factor = to_units(runs)
    molar = (truth / factor).astype(np.float32)
    usual = job.shipped_fit(rules)
    start = like or usual
    plain = np.array(start.gains) if start else np.ones(parts.shape[1])
    corrector = _corrector(runs.receptors, parts, molar, plain, executor)
    estimates = [raw_estimate(one, factor, gains) for one, gains in zip(ensembles, corrector.left_out, strict=True)]

    fluxes = [ensemble.flux for ensemble in ensembles]
    noise = np.mean([noise_of_total(*pair) for pair in zip(ensembles, estimates, strict=True)])
    errors = calibrate(runs.receptors, estimates, truth, fluxes, error_shares(problem), float(noise))
    if usual:
        errors = errors.no_surer_than(usual.errors, len(runs))
    means = np.stack([estimate.mean for estimate in estimates])
    error = root_error(means, truth)
    checked = _mole_error(problem, ensembles, means, truth)
    summary = _summary(rules, corrector, errors, search.misfit, clock_shift(search), error, checked)
    summary["uncorrected_factor"] = _uncorrected_factor(corrector, parts.sum((2, 3)), molar.sum((1, 2)))
    estimates = [one.spread_times(errors.cell_factor, errors.total_factor) for one in estimates]
    left_out = _compared(problem, runs.receptors, estimates, ensembles, truth)
    return Taught(replace(unfitted, rules=rules, gains=corrector.gains), corrector, errors, summary, left_out)


def audited(problem: Problem, job: MetJob, taught: Taught, executor: Executor) -> Comparison:
    """The runs of a problem that its fit never saw, beside the fitted surrogate's footprints of them."""
    runs = problem.known.select(problem.audited)
    cases = [(row, taught.surrogate.rules) for row in range(len(runs))]
    shared = problem, job, replace(taught.surrogate, gains=None), runs.receptors
    ensembles = list(executor.map(_at_run, shared, cases, "Emulating the audit's runs"))
    gains = taught.corrector.at(runs.receptors)
    factor = to_units(runs)
    raw = [raw_estimate(one, factor, own) for one, own in zip(ensembles, gains, strict=True)]
    return _compared(problem, runs.receptors, [taught.calibrated(one, factor) for one in raw], ensembles, runs.read())


def _compared(
    problem: Problem, runs: Receptors, estimates: list[Estimate], ensembles: list["_AtRun"], truth: Array
) -> Comparison:
    """That of some runs, from their calibrated estimates."""
    fluxes = [one.flux for one in ensembles] if problem.flux else None
    return Comparison.of(runs, estimates, truth, fluxes, error_shares(problem))


def _error_of_total(errors: Errors) -> float:
    """The surrogate's relative error in a total, once calibrated, apart from its noise and its far field."""
    return TOTAL_SHARE * errors.total_factor


def _more_particles(surrogate: Surrogate, runs: Footprints, ensembles: list["_AtRun"], truth: Array) -> int:
    """The greater count that is to take the place of the usual one at a point, if that was too noisy; and else 0."""
    if surrogate.particles or surrogate.sampling(surrogate.releasing.of(runs.receptors, 0)) != AT_POINT:
        return 0
    wanted = np.clip(_own_error(runs, ensembles, truth), *WANTED_NOISE)
    return SWITCHED_AT_POINT.particles if own_noise(ensembles, AT_POINT.members) > wanted else 0


def _own_error(runs: Footprints, ensembles: list["_AtRun"], truth: Array) -> float:
    """That of the mole fractions of some runs after one overall gain, with the surrogate's noise taken out."""
    ours = np.stack([one.parts.sum(0) for one in ensembles]) * to_units(runs)
    _check_touching(ours, truth)
    error = mole_error(ours * (truth.sum() / ours.sum()), truth, None).rms
    return float(np.sqrt(max(error**2 - own_noise(ensembles, AT_POINT.members) ** 2, 0)))


def _corrector(runs: Receptors, parts: Array, truth: Array, plain: Array, executor: Executor) -> Corrector:
    """It departs from the `plain` gains (age,) as far as that helps runs that are left out. See `Corrector.fit`."""
    corrector = Corrector.fit(runs, parts, truth, executor)
    uncorrected = np.einsum("a,rayx->ryx", plain, parts)
    corrected = np.einsum("ra,rayx->ryx", corrector.left_out, parts)
    return corrector.trusted(trust(uncorrected, corrected, truth), plain)


def _mole_error(problem: Problem, ensembles: list["_AtRun"], estimates: Array, truth: Array) -> MoleError:
    """That of the `estimates` of some runs, under any flux of the problem. They and the truth are (run, lat, lon)."""
    return mole_error(estimates, truth, np.stack([one.flux for one in ensembles]) if problem.flux else None)


def _summary(
    rules: Rules,
    corrector: Corrector,
    errors: Errors,
    misfit: float,
    shift_hours: int,
    error: float,
    checked: MoleError | None,
) -> TransportSummary:
    """That of a fit to the corrector's runs, which is used, and gains nothing by corrections that vary in time."""
    summary = TransportSummary(
        used=True,
        is_carried=False,
        runs=len(corrector.runs),
        scheme=rules.name,
        parameters=with_released_keys(rules.name, rules.values),
        misfit=misfit,
        shift_hours=shift_hours,
        gains=corrector.gains.tolist(),
        error=error,
        cell_factor=errors.cell_factor,
        total_factor=errors.total_factor,
        uncorrected_factor=1.0,
        correlated_share=errors.share,
        correlation_hours=errors.hours,
    )
    if checked:
        summary["mole_error"] = checked.rms
        summary["mole_error_interval"] = [checked.low, checked.high]
    return summary


@dataclass(frozen=True, eq=False, kw_only=True)
class _AtRun(Ensemble):
    """A known run's swarms, in parts by class of age, and the effective `flux` (lat, lon) that they see."""

    flux: Array


def _at_run(shared: tuple[Problem, MetJob, Surrogate, Receptors], case: tuple[int, Rules]) -> _AtRun:
    """One piece of work. One pass gives both the classes of age and any hourly layers."""
    problem, job, surrogate, receptors = shared
    row, rules = case
    ages = surrogate.model.age_edges
    hours = job.products.edges if problem.flux and problem.flux.timed else ages[:0]
    edges = np.union1d(ages, hours)
    (ensemble,) = replace(job.for_runs(surrogate), rules=rules).ensembles(receptors[[row]], edges)
    by_hour = regrouped(ensemble.parts, edges, hours)[:-1] if hours.size else None
    flux = effective_flux(problem, receptors[[row]], ensemble.parts.sum(0), by_hour)
    return _AtRun(**vars(replace(ensemble, parts=regrouped(ensemble.parts, edges, ages))), flux=flux)


def _check_touching(ours: Array, truth: Array) -> None:
    """Nothing can be learned from footprints that are empty."""
    if not ours.any() or not truth.any():
        raise InputError("the surrogate's particles, or the known runs', never touch the ground within the grid")


def _uncorrected_factor(corrector: Corrector, parts: Array, truth: Array) -> float:
    """See `TransportSummary`. The surrogate's totals `parts` are (run, age), and the `truth` is (run,)."""
    without = float(np.linalg.norm(parts @ corrector.gains - truth))
    corrected = float(np.linalg.norm((corrector.left_out * parts).sum(1) - truth))
    return max(without / max(corrected, 1e-30), 1.0)


def to_units(known: Footprints) -> Array:
    """(lat, 1) the factor from the surrogate's unit to that of some runs."""
    return Units(MOLAR).factor_to(known.units, known.grid).astype(np.float32)


def error_shares(problem: Problem) -> tuple[float, ...]:
    """The scales in space of the errors, which are mostly particles' noise, as those of guides are."""
    return ErrorModel.of(problem.model, "guided_errors").shares


def root_error(estimates: Array, truth: Array) -> float:
    """The squared error of some footprints' square roots, over the truth's sum. Both are (run, lat, lon)."""
    return float(np.square(np.sqrt(estimates) - np.sqrt(truth)).sum(dtype=np.float64) / max(truth.sum(), 1e-30))

"""Emulating with the fitted surrogate, weighed against the other methods."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import Estimate, Prediction
from emuray.core.work.executor import Executor
from emuray.core.work.records import Record
from emuray.core.work.rows import spread_over
from emuray.methods.assembly import assemble
from emuray.methods.mixture.emulator import MixtureEmulator
from emuray.methods.problem import Problem
from emuray.methods.surrogate.ensemble import Ensemble
from emuray.methods.surrogate.job import MetJob
from emuray.methods.surrogate.products import Products
from emuray.methods.surrogate.spread import raw_estimate, with_weathers_faults
from emuray.methods.transport.search import LEAST_RUNS
from emuray.methods.transport.teaching import Taught, error_shares, root_error, teach, teaching_rows, to_units
from emuray.methods.transport.weighing import rival_weight, weighed
from emuray.results import Fit, TransportSummary
from emuray.uncertainty.error_model import ErrorModel

if TYPE_CHECKING:
    from emuray.methods.guided.emulator import RoutingEmulator

POOR_ERROR = 0.2  # Footprints from unrelated weather have an error of about 1, and well imitated ones of under 0.05.
IDLE_MOLE_ERROR = 0.12  # An error over this is more than twice what an inversion usually allows an observation.
WEIGHED_TARGETS = 16  # So many targets show whether a rival is worth its time.
LEAST_WEIGHT = 0.1  # With a mean weight under this, it is not.


@dataclass(frozen=True, eq=False)
class Weights(Record):
    """A rival's weight at one target."""

    values: Array


@dataclass(eq=False)
class TransportEmulator:
    """The fitted and corrected surrogate.

    Attributes:
        problem: What is to be emulated.
        taught: The fit.
        products: What the surrogate is to give beside footprints.
        notes: What was fitted, for the output.
        rival: What `auto` would be without meteorology, if that has any weight.
    """

    problem: Problem
    taught: Taught
    products: Products
    notes: Fit
    rival: "MixtureEmulator | RoutingEmulator | None" = None

    @classmethod
    def fit(cls, problem: Problem, job: MetJob, executor: Executor, method: str) -> "TransportEmulator":
        """`transport` is the surrogate alone, and `auto` weighs it against interpolation and any guides."""
        taught = teach(problem, job, executor)
        alone = cls(problem, taught, job.products, Fit(transport=taught.summary))
        has_rival = (len(problem.known) >= LEAST_RUNS or problem.guides is not None) and not job.is_reweighted
        return alone._with_rival(executor) if method == "auto" and has_rival else alone

    def _with_rival(self, executor: Executor) -> "TransportEmulator":
        """With interpolation and any guides, where their cross-validated errors give them a weight."""
        problem = replace(self.problem, transport=None)
        rival = _fit_rival(problem, executor)
        both = replace(self, rival=rival)
        summary = self.notes["transport"].copy()
        if is_poor(summary) and not summary["is_carried"]:
            summary["interpolation_error"] = _interpolation_error(problem, executor)
            summary["used"] = summary["error"] < summary["interpolation_error"]
        summary["rival_weight"] = 1.0
        if summary["used"]:
            some = spread_over(len(problem.targets), WEIGHED_TARGETS).tolist()
            found = executor.map(_weights_at, (self, rival), some, "Weighing the surrogate")
            summary["rival_weight"] = float(Weights.stack(list(found)).values.mean())
        else:  # It gives only what no run has.
            both.products = self.products._replace(
                layer_hours=0 if problem.ages else self.products.layer_hours, levels=None
            )
        if summary["rival_weight"] < LEAST_WEIGHT:
            return replace(self, notes=Fit(transport=summary | {"rival_weight": 0.0}))
        return replace(both, taught=self.taught._replace(summary=summary), notes=rival.notes | {"transport": summary})

    def predict(self, rows: Array) -> Prediction:
        """See `Emulator.predict`."""
        problem = self.problem
        summary = self.notes["transport"]
        targets = problem.targets[rows]
        are_followed = summary["used"] or self.products.layer_hours or self.products.needs_exits
        ensembles = self._ensembles(rows, self.products) if are_followed else []
        estimates = list(map(self._estimate, ensembles))
        correlation = self.taught.correlation(targets, self._first_hours)
        shares = error_shares(problem)
        if self.rival:
            theirs = self.rival.estimates(rows)
            estimates = list(map(weighed, estimates, theirs)) if summary["used"] else theirs
            if summary["rival_weight"] > 0.5:
                correlation, shares = self.rival.correlation[rows], ErrorModel.of(problem.model).shares

        def with_products(number: int, found: Prediction) -> Prediction:
            ensemble = ensembles[number] if ensembles else None
            return self.products.added(found, ensemble, self.taught.surrogate, targets[[number]])

        found = assemble(problem, rows, estimates, correlation, shares, with_products)
        if not summary["used"]:
            return found
        is_cut_short = np.array([ensemble.is_cut_short for ensemble in ensembles], np.int8)
        return replace(found, left_weather=np.array([one.left_weather for one in ensembles]), extrapolated=is_cut_short)

    def estimates(self, rows: Array) -> list[Estimate]:
        """The surrogate's own calibrated footprints of these rows of the targets."""
        return list(map(self._estimate, self._ensembles(rows, Products())))

    def _ensembles(self, rows: Array, products: Products) -> list[Ensemble]:
        """Those of these rows of the targets."""
        targets = self.problem.targets[rows]
        return products.ensembles(self.taught.surrogate, targets, self.taught.corrector.at(targets))

    def _estimate(self, ensemble: Ensemble) -> Estimate:
        """A calibrated footprint, in the known runs' units."""
        factor = to_units(self.problem.known)
        found = self.taught.calibrated(raw_estimate(ensemble, factor), factor)
        is_carried = self.taught.summary["is_carried"]
        return with_weathers_faults(found, ensemble, self.taught.surrogate.coarsened) if is_carried else found

    @property
    def _first_hours(self) -> float:
        """Where the errors' clock starts, in hours since 1970: at the first run, if there is one."""
        runs = self.problem.known.receptors
        return float(runs.hours.min()) if len(runs) else 0.0


def is_poor(fit: TransportSummary) -> bool:
    """Whether the runs are not imitated. The far part of a long run is mostly noise, so its roots alone cannot tell."""
    return fit["error"] > POOR_ERROR and fit.get("mole_error", 0) > IDLE_MOLE_ERROR


def _fit_rival(problem: Problem, executor: Executor) -> "MixtureEmulator | RoutingEmulator":
    """`auto` for a problem that has no meteorology."""
    if problem.guides is None:
        return MixtureEmulator.fit(problem, executor, "auto")
    from emuray.methods.guided.emulator import RoutingEmulator  # It brings torch, which is slow to import.

    return RoutingEmulator.fit(problem, executor, "auto")


def _weights_at(both: "tuple[TransportEmulator, MixtureEmulator | RoutingEmulator]", row: int) -> Weights:
    """One piece of work."""
    return Weights(np.array(rival_weight(*(emulator.estimates(np.array([row]))[0] for emulator in both))))


def _interpolation_error(problem: Problem, executor: Executor) -> float:
    """The `root_error` of `auto` without meteorology, on every second teaching run, when it does not see those."""
    known = problem.known
    rows = teaching_rows(known)[1::2]
    rest = known.select(np.setdiff1d(np.arange(len(known)), rows))
    hidden = replace(problem.with_known(rest, targets=known.receptors[rows]), flux=None, members=0)
    rival = _fit_rival(hidden, executor)
    return root_error(np.stack([estimate.mean for estimate in rival.estimates(np.arange(rows.size))]), known.read(rows))

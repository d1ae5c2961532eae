"""`auto`, which mixes estimates from neighbouring footprints; most other methods are mixtures of one."""

from dataclasses import dataclass, replace

import numpy as np

from emuray.compat.model_format_1 import AUTO_PRIOR
from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import Estimate, Prediction
from emuray.core.measurements.neighbours import Neighbours, index_of
from emuray.core.measurements.receptors import Receptors
from emuray.core.model import Model
from emuray.core.work.executor import Executor
from emuray.methods.assembly import assemble
from emuray.methods.interpolation import coverage
from emuray.methods.interpolation.shifting import shifted_to
from emuray.methods.mixture.cross_validation import cross_validate
from emuray.methods.mixture.mixing import LATENT, Mixture
from emuray.methods.problem import Problem
from emuray.results import Fit
from emuray.uncertainty.calibration import cases
from emuray.uncertainty.error_model import ErrorModel
from emuray.uncertainty.receptor_correlation import ErrorCorrelation, error_correlation

# `auto` starts from these weights, before any cross-validation.
PRIOR = {"linear": 0.1, "kriging": 0.0, "blend": 0.9}
# The total leans less on the network, since it follows the depth of the boundary layer, in which models differ most.
TOTAL_PRIOR = {"linear": 0.25, "kriging": 0.0, "blend": 0.75}


def prior(method: str, model: Model) -> Mixture:
    """A method's mixture before any cross-validation."""
    if method != "auto":
        return Mixture.of_one(method)
    if model.format == 1:
        return Mixture(AUTO_PRIOR, AUTO_PRIOR, "blend")
    return Mixture(PRIOR, TOTAL_PRIOR, "blend")


@dataclass
class MixtureEmulator:
    """A cross-validated mixture for targets within known series, and another for new places.

    Attributes:
        problem: What it was fitted to.
        in_series: (target,) whether each lies within a known series.
        correlation: How the targets' errors are correlated.
        mixtures: By the value of `in_series`.
        notes: What was fitted, for the output.
    """

    problem: Problem
    in_series: Array
    correlation: ErrorCorrelation
    mixtures: dict[bool, Mixture]
    notes: Fit

    @classmethod
    def fit(cls, problem: Problem, executor: Executor, method: str) -> "MixtureEmulator":
        """`method` is `auto`, `blend`, `cvae`, `eof` or a baseline."""
        known = problem.known.receptors
        within = coverage.flag_targets(coverage.in_series, problem.known, problem.targets, executor)
        mixtures = {}
        calibrations = {}
        notes = Fit()
        for in_series in np.unique(within).tolist():
            parts = cases(known, in_series)
            start = prior(method, problem.model)
            if method in LATENT:
                from emuray.methods.latent.fitting import fit_latent  # It brings torch, which is slow to import.

                fitted, notes = fit_latent(problem, method, parts, executor)
                start = replace(start, fitted=fitted)
            situation = "in_series" if in_series else "new_places"
            mixtures[in_series], calibrations[situation] = cross_validate(problem, executor, start, parts, in_series)
        correlation = error_correlation(known, problem.targets, within, ErrorModel.of(problem.model))
        return cls(problem, within, correlation, mixtures, notes | {"calibration": calibrations})

    def predict(self, rows: Array) -> Prediction:
        """See `Emulator.predict`."""
        shares = ErrorModel.of(self.problem.model).shares
        return assemble(self.problem, rows, self.estimates(rows), self.correlation[rows], shares)

    def estimates(self, rows: Array) -> list[Estimate]:
        """The calibrated footprints of these rows of the targets."""
        targets = self.problem.targets[rows]
        results: dict[int, Estimate] = {}
        near = index_of(self.problem.known.receptors).neighbours(targets)
        for situation, mixture in self.mixtures.items():
            some = np.flatnonzero(self.in_series[rows] == situation)
            if some.size:
                each = mixture.candidates(self.problem, targets[some], near[some])
                results |= dict(zip(some.tolist(), map(mixture.mix, each), strict=True))
        estimates = [results[i] for i in range(len(rows))]
        return (
            with_inherited_spread(estimates, self.problem, targets, near) if self.problem.has_estimates else estimates
        )


def with_inherited_spread(
    estimates: list[Estimate], problem: Problem, targets: Receptors, neighbours: Neighbours
) -> list[Estimate]:
    """Add the sd of those neighbours that are estimates too. Adjacent ones err alike, so their sds add linearly."""
    results = []
    for i, estimate in enumerate(estimates):
        cells = np.zeros_like(estimate.sd)
        total = 0.0
        for slot in np.flatnonzero(neighbours.weight[i]):
            row = int(neighbours.rows[i, slot])
            source = problem.known_estimate(row)
            if source is None:
                continue
            sd = source.sd
            if not neighbours.own[i, slot]:
                sd = shifted_to(sd, problem.known, row, targets.lat[i], targets.lon[i])
            weight = float(neighbours.weight[i, slot])
            cells += weight * sd
            total += weight * source.total_sd
        results.append(Estimate(estimate.mean, np.hypot(estimate.sd, cells), float(np.hypot(estimate.total_sd, total))))
    return results

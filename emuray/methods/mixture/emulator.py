"""`auto`, which mixes estimates from neighbouring footprints; most other methods are mixtures of one."""

from dataclasses import dataclass, replace

import numpy as np

from emuray.core.executor import Executor
from emuray.core.grid import Array
from emuray.core.model import Model
from emuray.core.neighbours import Neighbours, index_of
from emuray.core.prediction import Estimate, Prediction
from emuray.core.receptors import Receptors
from emuray.methods.assembly import assemble
from emuray.methods.interpolation import coverage
from emuray.methods.interpolation.shifting import shifted_to
from emuray.methods.latent.fitting import fit_latent
from emuray.methods.mixture.cross_validation import cross_validate
from emuray.methods.mixture.mixing import LATENT, Mixture
from emuray.methods.problem import Problem
from emuray.results import Fit
from emuray.uncertainty.calibration import cases
from emuray.uncertainty.error_model import ErrorModel
from emuray.uncertainty.receptor_correlation import ErrorCorrelation, error_correlation

# The weights of `auto` before any cross-validation, by the model's format.
PRIORS = {
    1: {"linear": 0.2, "kriging": 0.0, "blend": 0.2, "blend_gusty": 0.3, "blend_sunless": 0.3},
    2: {"linear": 0.1, "kriging": 0.0, "blend": 0.9},
}
# A total follows the depth of the boundary layer, in which models differ most.
TOTAL_PRIORS = PRIORS | {2: {"linear": 0.25, "kriging": 0.0, "blend": 0.75}}


def prior(method: str, model: Model) -> Mixture:
    """A method's mixture before any cross-validation."""
    if method != "auto":
        return Mixture.of_one(method)
    return Mixture(PRIORS[model.format], TOTAL_PRIORS[model.format], "blend")


@dataclass
class MixtureEmulator:
    """A cross-validated mixture for targets within known series, and another for new places."""

    problem: Problem
    in_series: Array  # (target,)
    error_correlation: ErrorCorrelation
    mixtures: dict[bool, Mixture]  # by whether the target lies in a known series
    notes: Fit

    @classmethod
    def fit(cls, problem: Problem, executor: Executor, method: str) -> "MixtureEmulator":
        """`method` is `auto`, `blend`, `cvae`, `eof` or a baseline."""
        known = problem.known.receptors
        within = coverage.flag_targets(coverage.in_series, problem.known, problem.targets, executor)
        mixtures, calibrations, notes = {}, {}, Fit()
        for in_series in np.unique(within).tolist():
            parts, start = cases(known, in_series), prior(method, problem.model)
            if method in LATENT:
                fitted, notes = fit_latent(problem, method, parts, executor)
                start = replace(start, fitted=fitted)
            situation = "in_series" if in_series else "new_places"
            mixtures[in_series], calibrations[situation] = cross_validate(problem, executor, start, parts, in_series)
        tied = error_correlation(known, problem.targets, within, ErrorModel.of(problem.model))
        return cls(problem, within, tied, mixtures, notes | {"calibration": calibrations})

    def predict(self, rows: Array) -> Prediction:
        """See `Emulator.predict`."""
        shares = ErrorModel.of(self.problem.model).shares
        return assemble(self.problem, rows, self.estimates(rows), self.error_correlation[rows], shares)

    def estimates(self, rows: Array) -> list[Estimate]:
        """Those of these rows of the targets, calibrated."""
        targets, results = self.problem.targets[rows], dict[int, Estimate]()
        near = index_of(self.problem.known.receptors).neighbours(targets)
        for situation, mixture in self.mixtures.items():
            if (some := np.flatnonzero(self.in_series[rows] == situation)).size:
                each = mixture.candidates(self.problem, targets[some], near[some])
                results |= dict(zip(some.tolist(), map(mixture.mix, each), strict=True))
        estimates = [results[i] for i in range(len(rows))]
        return with_inherited_spread(estimates, self.problem, targets, near) if self.problem.estimate_of else estimates


def with_inherited_spread(
    estimates: list[Estimate], problem: Problem, targets: Receptors, neighbours: Neighbours
) -> list[Estimate]:
    """With the sd of those neighbours that are estimates too. Adjacent ones err alike, so their sds add linearly."""
    assert problem.estimate_of is not None
    results = []
    for i, (mean, sd, total_sd) in enumerate(estimates):
        cells, total = np.zeros_like(sd), 0.0
        for slot in np.flatnonzero(neighbours.weight[i]):
            row, weight = int(neighbours.rows[i, slot]), float(neighbours.weight[i, slot])
            if source := problem.estimate_of(row):
                own = neighbours.own[i, slot]
                cells += weight * (
                    source.sd if own else shifted_to(source.sd, problem.known, row, targets.lat[i], targets.lon[i])
                )
                total += weight * source.total_sd
        results.append(Estimate(mean, np.hypot(sd, cells), float(np.hypot(total_sd, total))))
    return results

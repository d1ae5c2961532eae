"""`auto`, which mixes estimates from neighbouring footprints; `blend`, `linear` and `nearest` are mixtures of one."""

from dataclasses import dataclass, replace

import numpy as np

from emuray.core.executor import Executor
from emuray.core.grid import Array
from emuray.core.neighbours import Neighbours, ReceptorIndex
from emuray.core.prediction import Estimate, Prediction
from emuray.methods.blend.inference import on_rings
from emuray.methods.cross_validation import cross_validate
from emuray.methods.mixture import Mixture, candidates, styles_among
from emuray.methods.problem import Problem
from emuray.results import Fit
from emuray.uncertainty.correlation import mole_fraction_sd
from emuray.uncertainty.members import draw_members

# Weights before any cross-validation. With one entry there is nothing to choose.
PRIORS = {
    "nearest": {"nearest": 1.0},
    "linear": {"linear": 1.0},
    "blend": {"blend": 1.0},
    "auto": {"linear": 0.2, "kriging": 0.0, "blend": 0.2, "blend_gusty": 0.3, "blend_sunless": 0.3},
}


@dataclass
class MixtureEmulator:
    """A cross-validated mixture for targets within known series, and another for new places."""

    problem: Problem
    neighbours: Neighbours
    mixtures: dict[bool, Mixture]  # by whether the target lies in a known series
    notes: Fit

    @classmethod
    def fit(cls, problem: Problem, executor: Executor, method: str) -> "MixtureEmulator":
        """`method` is a key of PRIORS."""
        neighbours = ReceptorIndex(problem.known.receptors).neighbours(problem.targets)
        mixtures, notes = {}, {}
        for in_series in np.unique(neighbours.in_series).tolist():
            situation = "in_series" if in_series else "new_places"
            mixtures[in_series], notes[situation] = cross_validate(problem, executor, PRIORS[method], in_series)
        return cls(problem, neighbours, mixtures, {"calibration": notes})

    def predict(self, rows: Array) -> Prediction:
        """See `Emulator.predict`."""
        problem, results, in_series = self.problem, {}, self.neighbours[rows].in_series
        for situation, mixture in self.mixtures.items():
            some = rows[in_series == situation]
            if not some.size:
                continue
            given, styles = (problem.known, problem.targets[some], self.neighbours[some]), styles_among(mixture.names)
            rings = on_rings(styles, *given, problem.model) if styles else None
            for row, found in zip(some, candidates(mixture.names, *given, rings), strict=True):
                results[row] = self._complete(row, mixture.mix(found, self.neighbours[row : row + 1]), mixture)
        return Prediction.stack([results[row] for row in rows])

    def _complete(self, row: int, estimate: Estimate, mixture: Mixture) -> Prediction:
        """One target's estimate, with the mole fraction and members that were asked for."""
        problem, result = self.problem, Prediction(estimate.mean, estimate.sd)
        if problem.flux is not None:
            sd = np.asarray(mixture.factors.mole * mole_fraction_sd(estimate, problem.flux))
            result = replace(result, mole_fraction=(estimate.mean * problem.flux).sum(), mole_fraction_sd=sd)
        if problem.members:
            result = replace(result, footprint_members=draw_members(estimate, problem.members, problem.rng(row)))
        return result

"""The methods that work on neighbouring footprints directly: `nearest`, `linear`, `blend` and `auto`."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from emuray.core.executor import Arrays, Executor
from emuray.core.grid import Array
from emuray.core.network import Neighbours, Network
from emuray.emulators import correlation
from emuray.emulators.base import Problem, stack
from emuray.emulators.calibration import calibrate
from emuray.emulators.estimates import SLOTS
from emuray.emulators.mixture import Mixture

# Weights before any cross-validation. With one entry there is nothing to choose.
PRIORS = {
    "nearest": {"nearest": 1.0},
    "linear": {"linear": 1.0},
    "blend": {"blend": 1.0},
    "auto": {"linear": 0.2, "kriging": 0.0, "blend": 0.2, "blend_gusty": 0.3, "blend_sunless": 0.3},
}


@dataclass
class NeighbourEmulator:
    problem: Problem
    neighbours: Neighbours
    mixtures: dict[bool, Mixture]  # by whether the target lies in a known series
    notes: dict[str, Any]

    @classmethod
    def fit(cls, problem: Problem, executor: Executor, method: str) -> "NeighbourEmulator":
        neighbours = Network(problem.known.receptors).neighbours(problem.targets, SLOTS)
        mixtures, notes = {}, {}
        for in_series in np.unique(neighbours.in_series).tolist():
            mixtures[in_series], note = calibrate(problem, executor, PRIORS[method], in_series)
            notes["in_series" if in_series else "new_places"] = note | asdict(mixtures[in_series])
        return cls(problem, neighbours, mixtures, {"calibration": notes})

    def predict(self, rows: Array) -> Arrays:
        problem, results, in_series = self.problem, {}, self.neighbours[rows].in_series
        for situation, mixture in self.mixtures.items():
            some = rows[in_series == situation]
            if not some.size:
                continue
            for row, estimate in zip(
                some, mixture.apply(problem, problem.targets[some], self.neighbours[some]), strict=True
            ):
                result: dict[str, Any] = {"footprint": estimate.mean, "footprint_sd": estimate.sd}
                if problem.flux is not None:
                    result["mole_fraction"] = (estimate.mean * problem.flux).sum()
                    result["mole_fraction_sd"] = mixture.mole_factor * correlation.mole_fraction_sd(
                        estimate, problem.flux
                    )
                if problem.members:
                    result["footprint_members"] = correlation.members(estimate, problem.members, problem.rng(row))
                results[row] = result
        return stack([results[row] for row in rows])

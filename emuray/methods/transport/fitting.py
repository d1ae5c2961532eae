"""Choosing the surrogate's parameters, so that its footprints look like the known runs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from emuray.core.executor import Executor
from emuray.core.footprints import Footprints
from emuray.core.grid import Array
from emuray.core.records import Record
from emuray.core.units import MOLAR, Units
from emuray.transport.parameters import Parameters
from emuray.transport.setup import Setup

PARTICLES = 1200  # With fewer, their noise favours short steps, which sample the plume more often.
STEP_SECONDS = (60.0, 90.0, 120.0, 180.0, 300.0, 450.0, 600.0, 900.0, 1800.0)
MOST_STEPS = 1500  # A particle takes no more steps than this, unless even the longest step needs more.
# Each fitted parameter has a normal prior about its default, with this sd: of its logarithm, unless it has a sign.
PRIOR_SD = {"mixing": 0.2, "turbulence": 0.3, "meander": 0.8, "least_mixing_m": 0.3, "thinning": 4.0}
SIGNED = {"thinning"}
PRIOR_WEIGHT = 0.01  # Being one sd from a default costs as much as this misfit does in one run.
PROBES = (0.5, 0.35, 0.2)  # Each round tries every parameter this many prior sds to either side.
FACTOR_LOG_SD = 0.1  # This is the prior of the overall factor, which could otherwise stand in for the mixing height.
BLUR_CELLS = 1.0


@dataclass(frozen=True, eq=False)
class Misfit(Record):
    """The result of one trial."""

    value: Array


@dataclass(frozen=True, eq=False)
class Imitation:
    """The runs that the surrogate is to imitate. Every trial has the same random numbers, so the misfit is smooth."""

    setup: Setup
    runs: Footprints
    seed: int

    @cached_property
    def blurred(self) -> Array:
        """(run, lat, lon) the runs in (mol/mol)/(mol/m2/s), less some of their particles' noise."""
        factor = self.runs.units.factor_to(Units(MOLAR), self.runs.grid)
        return _blurred(self.runs.read(np.arange(len(self.runs))) * factor)

    def misfit(self, rules: Parameters) -> float:
        """The relative squared error of square roots, plus the mean squared log ratio of totals, plus the prior.

        The totals are first matched by one overall factor, which the corrector will supply.
        """
        maps = []
        for row in range(len(self.runs)):
            release = self.setup.release(self.runs.receptors, row)
            rng = self.setup.rng(release, self.seed)
            maps.append(self.setup.surrogate.footprint(release, rules, PARTICLES, rng, np.zeros(0))[0])
        ours = _blurred(np.stack(maps))
        theirs = self.blurred
        factor = max(theirs.sum(), 1e-30) / max(ours.sum(), 1e-30)
        ours *= factor
        shapes = np.square(np.sqrt(ours) - np.sqrt(theirs)).sum() / theirs.sum()
        # The floor keeps a run that barely touches the ground from deciding the fit.
        floor = 0.2 * theirs.sum((1, 2)).mean()
        totals = np.square(np.log((ours.sum((1, 2)) + floor) / (theirs.sum((1, 2)) + floor))).mean()
        prior = np.square(_in_prior_sds(rules)).sum() + (np.log(factor) / FACTOR_LOG_SD) ** 2
        return float(shapes + totals + PRIOR_WEIGHT * prior / len(self.runs))


def fit_parameters(imitation: Imitation, executor: Executor) -> tuple[Parameters, float]:
    """The best parameters that are found from a start in each scheme of turbulence, and their misfit."""
    lifetime = 3600 * imitation.setup.surrogate.hours_back
    steps = [step for step in STEP_SECONDS if lifetime / step <= MOST_STEPS] or [STEP_SECONDS[-1]]
    rounds = iter(range(1, 100))

    def misfits(trials: list[Parameters]) -> Array:
        found = executor.map(_trial, imitation, trials, f"Fitting the surrogate, round {next(rounds)}")
        return np.array([float(one.value) for one in found])

    def best_step(rules: Parameters) -> tuple[Parameters, float]:
        trials = [rules._replace(step_seconds=step) for step in steps]
        values = misfits(trials)
        return trials[values.argmin()], float(values.min())

    starts = [best_step(Parameters()), best_step(Parameters(well_mixed=True, first_contact=0.5, sharp_hours=0.0))]
    results = []
    for rules, value in starts:
        # A start that is far behind the other does not catch up.
        for probe in PROBES if value < 3 * min(start for _, start in starts) else ():
            offsets = probe * np.eye(len(PRIOR_SD))
            trials = [_moved(rules, offset) for offset in (*offsets, *-offsets)]
            values = misfits(trials)
            trials.append(_moved(rules, probe * _parabolic_steps(value, *values.reshape(2, -1))))
            values = np.append(values, misfits(trials[-1:]))
            if values.min() < value:
                rules = trials[values.argmin()]
                value = float(values.min())
        results.append((rules, value))
    return best_step(min(results, key=lambda result: result[1])[0])


def _trial(imitation: Imitation, rules: Parameters) -> Misfit:
    """One piece of work."""
    return Misfit(np.array(imitation.misfit(rules)))


def _parabolic_steps(middle: float, above: Array, below: Array) -> Array:
    """(parameter,) where a parabola through three equally spaced misfits is least, in spacings, and at most two."""
    curvature = np.maximum(above + below - 2 * middle, 1e-12)
    return np.clip((below - above) / (2 * curvature), -2, 2)


def _moved(rules: Parameters, sds: Array) -> Parameters:
    """With each fitted parameter changed by so many of its prior's sds."""
    changes: dict[str, Any] = {}
    for (name, sd), count in zip(PRIOR_SD.items(), sds, strict=True):
        value = getattr(rules, name)
        changes[name] = float(value + sd * count if name in SIGNED else value * np.exp(sd * count))
    return rules._replace(**changes)


def _in_prior_sds(rules: Parameters) -> Array:
    """(parameter,) how far each fitted one is from its default."""
    distances = []
    for name, sd in PRIOR_SD.items():
        value = getattr(rules, name)
        default = getattr(Parameters(), name)
        distances.append((value - default if name in SIGNED else np.log(value / default)) / sd)
    return np.array(distances)


def _blurred(maps: Array) -> Array:
    """(run, lat, lon)."""
    return gaussian_filter(maps.astype(np.float32), (0, BLUR_CELLS, BLUR_CELLS), truncate=2.5)

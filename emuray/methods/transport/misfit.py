"""How far the surrogate is from each known run, with one set of parameters."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.maps.footprints import Footprints
from emuray.core.maps.units import MOLAR, Units
from emuray.core.work.records import Record
from emuray.methods.surrogate.ensemble import blurred
from emuray.methods.surrogate.surrogate import Surrogate
from emuray.methods.transport.judging import FLUX_VARIANCE
from emuray.transport.flight import Order
from emuray.transport.randomness import Sampling
from emuray.transport.rules import Rules
from emuray.transport.thinning import LATE

TRIAL_SAMPLING = Sampling(384, steady=True, thinning=LATE)  # A trial has two such swarms for each run.
# This is added to every misfit. It is about what particles' noise leaves in any case, so far smaller gains are idle.
LEAST_MISFIT = 0.01
PRIOR_WEIGHT = 0.004  # Being one sd from a default costs as much as this misfit does in one run.
# The overall factor could stand in for the mixing height or a switch, so it has a prior: Student's t, with this scale
# for its logarithm and these degrees of freedom. The tails allow for runs that are simply on another scale.
FACTOR_SCALE = 0.04
FACTOR_FREEDOM = 3


class Trial(NamedTuple):
    """Some parameters, and the hours that are added to the runs' times."""

    rules: Rules
    shift_hours: int = 0


@dataclass(frozen=True, eq=False)
class Overlaps(Record):
    """Sums over the cells of one run and of two swarms of the surrogate, from which the misfit follows.

    The last three are (trial, 2): first of the blurred maps' square roots, and then of the maps as they are.

    Attributes:
        totals: (trial, swarm) those of the swarms.
        between: The swarms' product.
        with_run: Each swarm's product with the run, added.
        run: The run's square. So the first is its total.
    """

    totals: Array
    between: Array
    with_run: Array
    run: Array


@dataclass(frozen=True, eq=False)
class Imitation:
    """The runs that the surrogate is to imitate. Every trial has the same random numbers, so the misfit is smooth."""

    surrogate: Surrogate
    runs: Footprints

    def overlaps(self, case: tuple[int, list[Trial]]) -> Overlaps:
        """Those of one run in some trials. They are made together, since they pass through the same weather."""
        row, trials = case
        factor = self.runs.units.factor_to(Units(MOLAR), self.runs.grid)
        theirs = _roots_and_values((self.runs.read([row])[0] * factor).astype(np.float32))
        surrogate = self.surrogate
        release = surrogate.releasing.of(self.runs.receptors, row)
        orders = []
        for rules, shift_hours in trials:
            shifted = release._replace(start=release.start + np.timedelta64(shift_hours, "h"))
            orders += [Order(shifted, rules, TRIAL_SAMPLING, 2 * surrogate.seed + n, surrogate.gains) for n in range(2)]
        swarms = (_roots_and_values(traced.maps[0, 0]) for traced in surrogate.model.trace(orders))
        found = []
        for one, other in zip(swarms, swarms, strict=True):
            totals = np.array([one[1].sum(), other[1].sum()])
            found.append(Overlaps(totals, (one * other).sum(1), ((one + other) * theirs).sum(1), (theirs**2).sum(1)))
        return Overlaps.stack(found)


def _roots_and_values(footprint: Array) -> Array:
    """(2, cell). The blur takes away some of the particles' noise, which would bias the square roots."""
    return np.array([np.sqrt(blurred(blurred(footprint))), footprint], np.float64).reshape(2, -1)


def overall_factor(sums: Overlaps) -> float:
    """That which matches the surrogate's totals to the runs', from one trial's overlaps with them all."""
    return float(max(sums.run[:, 0].mean(), 1e-30) / max(sums.totals.mean(), 1e-30))


def misfit(rules: Rules, sums: Overlaps, runs: int) -> Array:
    """(run,) the squared errors of a mole fraction and of the square roots, plus the prior.

    That of a mole fraction has a part from the total and a part from single cells, which is mostly from those by the
    receptor: see `judging`. The roots see the plume's faint parts too. The totals are first matched by one overall
    factor, which the corrector will supply. Each square is the product of two independent swarms' errors, since their
    own noise would favour short steps, which sample more often.

    Args:
        rules: Those of one trial.
        sums: Its overlaps, with the runs along their first axis.
        runs: How many the fit has, which share the prior.
    """
    run_totals = sums.run[:, 0]
    usual = max(run_totals.mean(), 1e-30)
    factor = overall_factor(sums)
    factors = np.array([np.sqrt(factor), factor])
    roots, cells = (factors**2 * sums.between - factors * sums.with_run + sums.run).T
    # The floor keeps a run that barely touches the ground from deciding the fit.
    floor = 0.2 * usual
    totals = np.log((factor * sums.totals + floor) / (run_totals[:, None] + floor)).prod(1)
    errors = roots / usual + totals + FLUX_VARIANCE * cells / usual**2

    of_factor = (FACTOR_FREEDOM + 1) * np.log1p((np.log(factor) / FACTOR_SCALE) ** 2 / FACTOR_FREEDOM)
    prior = np.square(_in_prior_sds(rules)).sum() + of_factor
    return LEAST_MISFIT + errors.clip(-LEAST_MISFIT / 2) + PRIOR_WEIGHT * prior / runs


def priors(rules: Rules) -> dict[str, float]:
    """The parameters that are fitted in their scheme and are not switched off, and the sds of their logarithms."""
    values = rules.values
    return {name: parameter.log_sd for name, parameter in rules.parameters.items() if parameter.log_sd and values[name]}


def _in_prior_sds(rules: Rules) -> Array:
    """(parameter,) how far each fitted one is from its default."""
    usual = {name: rules.parameters[name].usual or value for name, value in Rules.of(rules.name).values.items()}
    return np.array([np.log(max(rules.values[name] / usual[name], 1e-3)) / sd for name, sd in priors(rules).items()])

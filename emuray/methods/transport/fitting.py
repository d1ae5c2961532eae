"""Choosing the surrogate's parameters, so that its footprints look like the known runs."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from emuray.core.executor import Executor
from emuray.core.footprints import Footprints
from emuray.core.grid import Array
from emuray.core.records import Record
from emuray.core.units import MOLAR, Units
from emuray.methods.surrogate.ensemble import blurred
from emuray.methods.surrogate.surrogate import Surrogate
from emuray.transport.counters.counting import COUNTINGS, STILT_CHOICES
from emuray.transport.flight import Order
from emuray.transport.randomness import Sampling
from emuray.transport.rules import STEP_SECONDS, Rules
from emuray.transport.schemes.registry import SCHEMES

LEAST_RUNS = 4  # Fewer cannot be left out in turn, so they choose only the step and one gain.
MOST_STEPS = 1200  # A particle takes no more steps than this, unless even the longest step needs more.

TRIAL_SAMPLING = Sampling(384, steady=True)  # A trial has two such swarms for each run.
# This is added to every misfit. It is about what particles' noise leaves in any case, so far smaller gains are idle.
LEAST_MISFIT = 0.005

PRIOR_WEIGHT = 0.004  # Being one sd from a default costs as much as this misfit does in one run.
PROBES = (0.7, 0.5, 0.3, 0.2)  # Each round tries every parameter this many prior sds to either side.
FACTOR_LOG_SD = 0.1  # This is the prior of the overall factor, which could otherwise stand in for the mixing height.
# A trial replaces the best so far only if it gains this many standard errors. A gain under the first of these shares of
# the misfit never does, and one over the second always does.
SIGNIFICANT = 2.5
GAIN_SHARES = (0.05, 0.4)
FAR_BEHIND = 3.0  # A start with this many times the other's misfit does not catch up.
SHIFT_HOURS = (2, 3, 4, 6, 8, 10, 12)  # Besides one hour, the runs' clock is tried this far off in both directions.
GOOD_MISFIT = 0.02  # With less than this, the clock is off by an hour at most.


class Trial(NamedTuple):
    """Some parameters, and the hours that are added to the runs' times."""

    rules: Rules
    shift_hours: int = 0


@dataclass(frozen=True, eq=False)
class Overlaps(Record):
    """Sums over the cells of one run and of two swarms of the surrogate, from which the misfit follows.

    Attributes:
        totals: (trial, swarm) those of the swarms.
        between: (trial,) the square roots of the swarms' product.
        with_run: (trial,) the square roots of each swarm's product with the run, added.
        run: (trial,) the run's total.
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
        # The blur takes away some of the particles' noise.
        theirs = blurred(blurred((self.runs.read([row])[0] * factor).astype(np.float32)))
        surrogate = self.surrogate
        release = surrogate.releasing.of(self.runs.receptors, row)
        orders = []
        for rules, shift_hours in trials:
            shifted = release._replace(start=release.start + np.timedelta64(shift_hours, "h"))
            orders += [Order(shifted, rules, TRIAL_SAMPLING, 2 * surrogate.seed + n, surrogate.gains) for n in range(2)]
        swarms = (traced.maps[0, 0] for traced in surrogate.model.trace(orders))
        found = []
        for pair in zip(swarms, swarms, strict=True):
            ours = blurred(blurred(np.array(pair)))
            roots = np.sqrt(ours, dtype=np.float64)
            sums = ours.sum((1, 2), dtype=np.float64), roots.prod(0).sum(), (roots * np.sqrt(theirs)).sum()
            found.append(Overlaps(*sums, theirs.sum(dtype=np.float64)))
        return Overlaps.stack(found)


def misfit(rules: Rules, sums: Overlaps) -> Array:
    """(run,) the squared error of square roots, plus the squared log ratio of totals, plus the prior.

    The totals are first matched by one overall factor, which the corrector will supply. Each square is the product of
    two independent swarms' errors, since their own noise would favour short steps, which sample more often.

    Args:
        rules: Those of one trial.
        sums: Its overlaps, with the runs along their first axis.
    """
    usual = max(sums.run.mean(), 1e-30)
    factor = usual / max(sums.totals.mean(), 1e-30)
    shapes = (factor * sums.between - np.sqrt(factor) * sums.with_run + sums.run) / usual
    # The floor keeps a run that barely touches the ground from deciding the fit.
    floor = 0.2 * usual
    sizes = np.log((factor * sums.totals + floor) / (sums.run[:, None] + floor)).prod(1)
    prior = np.square(_in_prior_sds(rules)).sum() + (np.log(factor) / FACTOR_LOG_SD) ** 2
    return LEAST_MISFIT + shapes + sizes + PRIOR_WEIGHT * prior / sums.run.size


@dataclass(eq=False)
class Search:
    """The trials that have been made.

    Attributes:
        imitation: Gives their misfits.
        executor: Spreads them.
        misfits: (run,) for each.
        rounds: Those that competed in each round, of which the first is the start.
    """

    imitation: Imitation
    executor: Executor
    misfits: dict[Trial, Array] = field(default_factory=dict)
    rounds: list[list[Trial]] = field(default_factory=list)

    def mean_misfits(self, trials: list[Trial]) -> Array:
        """(trial,) the means over the runs. Each trial is made only once."""
        if new := [trial for trial in dict.fromkeys(trials) if trial not in self.misfits]:
            label = f"Fitting the surrogate, trials {len(self.misfits) + 1} to {len(self.misfits) + len(new)}"
            cases = [(row, new) for row in np.argsort(self.imitation.runs.receptors.time, kind="stable").tolist()]
            found = dict(
                zip(dict(cases), self.executor.map(Imitation.overlaps, self.imitation, cases, label), strict=True)
            )
            for number, trial in enumerate(new):
                self.misfits[trial] = misfit(trial.rules, Overlaps.stack([found[row][number] for row in sorted(found)]))
        return np.array([self.misfits[trial].mean() for trial in trials])

    def compete(self, candidates: list[Rules]) -> Rules:
        """Add a round, and return the best so far."""
        self.rounds.append([Trial(rules) for rules in candidates])
        self.mean_misfits(self.rounds[-1])
        return self.best()

    def try_steps(self, steps: list[float]) -> None:
        """Add a round in which the best so far has each of some time steps."""
        self.compete([self.best().changed(step_seconds=step) for step in steps])

    def best(self, without: int | None = None) -> Rules:
        """The winner of all the rounds, as judged by all the runs or `without` one of them."""
        runs = np.arange(len(self.imitation.runs)) != without
        best = self.rounds[0][0]
        for trials in self.rounds:
            rival = min(trials, key=lambda trial: self.misfits[trial][runs].mean())
            if _is_better(self.misfits[rival][runs], self.misfits[best][runs]):
                best = rival
        return best.rules

    @property
    def misfit(self) -> float:
        """That of the winner."""
        return float(self.misfits[Trial(self.best())].mean())


def fit_rules(imitation: Imitation, executor: Executor, start: Rules | None = None) -> Search:
    """The best of the searches that start in each scheme that the model has the weather for; or of one `start`."""
    surrogate = imitation.surrogate
    lifetime = 3600 * surrogate.model.hours_back
    steps = [step for step in STEP_SECONDS if lifetime / step <= MOST_STEPS] or [STEP_SECONDS[-1]]
    names = [name for name in SCHEMES if surrogate.model.can_follow(Rules.of(name))]
    misfits: dict[Trial, Array] = {}
    searches: list[Search] = []
    for rules in [start] if start else [Rules.of(name, layer_m=surrogate.rules.counting.layer_m) for name in names]:
        search = Search(imitation, executor, misfits)
        if searches and not rules.scheme.model:  # It has no usual step, so it starts with the best so far.
            search.compete([rules.changed(step_seconds=min(searches, key=lambda one: one.misfit).best().step_seconds)])
        else:
            search.compete([rules.changed(step_seconds=max(rules.step_seconds, steps[0]))])
            if len(imitation.runs) >= LEAST_RUNS:
                search.compete([one for one in search.best().switched() if surrogate.model.can_follow(one)])
            search.try_steps(steps)
        searches.append(search)

    least = min(search.misfit for search in searches)
    # Of one model's schemes, only the best is refined.
    best_of_model = {search.best().scheme.model: search for search in sorted(searches, key=lambda one: -one.misfit)}
    searches = [search for search in searches if search in best_of_model.values()]
    searches = [search for search in searches if search.misfit <= FAR_BEHIND * least]
    for search in searches if len(imitation.runs) >= LEAST_RUNS else ():
        _refine(search, steps)
    winner = min(searches, key=lambda search: search.misfit)
    return _at_rival_step(winner, steps) if len(imitation.runs) >= LEAST_RUNS else winner


def _at_rival_step(search: Search, steps: list[float]) -> Search:
    """The better of `search` and one at another step, if that step did as well with parameters not made for it.

    A longer step and a higher mixing height both dilute a plume, so a search can settle on the wrong pair of them.
    """
    best = search.best()
    step = steps[search.mean_misfits([Trial(best.changed(step_seconds=step)) for step in steps]).argmin()]
    if step == best.step_seconds:
        return search
    rival = Search(search.imitation, search.executor, search.misfits)
    for trials in search.rounds[:2]:  # These are the start and its switches.
        rival.compete([trial.rules.changed(step_seconds=step) for trial in trials])
    _refine(rival, [step])
    return min(search, rival, key=lambda one: one.misfit)


def _refine(search: Search, steps: list[float]) -> None:
    """Try each parameter to either side, and then all at the bottoms of their parabolas, until twice nothing gains."""
    start = search.best()
    search.compete([start.counted(counting) for counting in COUNTINGS])
    for name, values in STILT_CHOICES.items() if not search.best().counting.first_contact else ():
        search.compete([search.best().changed(**{name: value}) for value in values])
    idle = 0
    for probe in PROBES:
        rules = search.best()
        offsets = probe * np.eye(len(_priors(rules)))
        around = [_moved(rules, offset) for offset in (*offsets, *-offsets)]
        above, below = search.mean_misfits([Trial(one) for one in around]).reshape(2, -1)
        lowest = _moved(rules, probe * _parabolic_steps(search.misfit, above, below))
        idle = idle + 1 if search.compete([*around, lowest]) == rules else 0
        if idle == 2:
            break
    if search.best() != start or not start.scheme.model:
        search.try_steps(steps)


def clock_shift(search: Search) -> int:
    """The hours to add to the runs' times to halve the misfit, or 0 if there are none such."""
    rules = search.best()
    hours = [1, *SHIFT_HOURS] if search.misfit > GOOD_MISFIT else [1]
    trials = [Trial(rules, sign * shift) for shift in hours for sign in (1, -1)]
    misfits = search.mean_misfits(trials)
    return trials[misfits.argmin()].shift_hours if misfits.min() < search.misfit / 2 else 0


def _is_better(rival: Array, best: Array) -> bool:
    """Whether misfits (run,) are lower than others by more than chance. Moves that fit only noise spoil thresholds."""
    gains = best - rival
    standard_error = gains.std(ddof=1) / np.sqrt(gains.size) if gains.size >= LEAST_RUNS - 1 else np.inf
    return bool(gains.mean() > np.clip(SIGNIFICANT * standard_error, *np.multiply(GAIN_SHARES, best.mean())))


def _parabolic_steps(middle: float, above: Array, below: Array) -> Array:
    """(parameter,) where a parabola through three equally spaced misfits is least, in spacings, and at most two."""
    curvature = np.maximum(above + below - 2 * middle, 1e-12)
    return np.clip((below - above) / (2 * curvature), -2, 2)


def _moved(rules: Rules, sds: Array) -> Rules:
    """With each fitted parameter changed by so many of its prior's sds."""
    changes = {}
    for (name, sd), count in zip(_priors(rules).items(), sds, strict=True):
        parameter = rules.parameters[name]
        changes[name] = np.clip(rules.values[name] * np.exp(sd * count), parameter.least, parameter.most)
    return rules.changed(**changes)


def _priors(rules: Rules) -> dict[str, float]:
    """The parameters that are fitted in their scheme and are not switched off, and the sds of their logarithms."""
    values = rules.values
    return {name: parameter.log_sd for name, parameter in rules.parameters.items() if parameter.log_sd and values[name]}


def _in_prior_sds(rules: Rules) -> Array:
    """(parameter,) how far each fitted one is from its default."""
    usual = {name: rules.parameters[name].usual or value for name, value in Rules.of(rules.name).values.items()}
    return np.array([np.log(max(rules.values[name] / usual[name], 1e-3)) / sd for name, sd in _priors(rules).items()])

"""Choosing the surrogate's parameters. The start is kept, unless something beats it by more than chance."""

from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.work.executor import Executor
from emuray.methods.transport.misfit import FACTOR_SCALE, Imitation, Overlaps, Trial, misfit, overall_factor, priors
from emuray.transport.counters.counting import COUNTINGS, STILT_CHOICES
from emuray.transport.rules import STEP_SECONDS, Rules
from emuray.transport.schemes.registry import SCHEMES

LEAST_RUNS = 4  # Fewer cannot be left out in turn, so they choose only the step and one gain.
PROBES = (0.7, 0.5, 0.3, 0.2)  # Each round tries every parameter this many prior sds to either side.
# A trial replaces the best so far only if it gains so many standard errors. Far fewer do for one of the set-ups that
# people run, where nothing states which; and against a start whose totals show that it is wrong.
SIGNIFICANT = 2.5
PLAUSIBLE = 1.0
# For each of those standard errors, a gain in the misfit's logarithm under the first of these never counts, and one
# over the second always does.
GAINS = (0.02, 0.2)
WORTH_GOING_ON = 0.05  # Steps are tried ever further from the best, until one loses this much.
FAR_BEHIND = 3.0  # A start with this many times the other's misfit does not catch up.
SHIFT_HOURS = (2, 3, 4, 6, 8, 10, 12)  # Besides one hour, the runs' clock is tried this far off in both directions.
GOOD_MISFIT = 0.025  # With less than this, the clock is off by an hour at most.


class Round(NamedTuple):
    """The `trials` that competed together, and the `significance` that the best of them needed."""

    trials: list[Trial]
    significance: float


@dataclass(eq=False)
class Search:
    """The trials that have been made.

    They are compared by the mean logarithm of their misfits, so that no single run decides. An inlet at the very top of
    a night's boundary layer may be off by half with any parameters.

    Attributes:
        imitation: Gives their misfits.
        executor: Spreads them.
        misfits: (run,) for each.
        factors: The `overall_factor` of each.
        rounds: The first is the start.
    """

    imitation: Imitation
    executor: Executor
    misfits: dict[Trial, Array] = field(default_factory=dict)
    factors: dict[Trial, float] = field(default_factory=dict)
    rounds: list[Round] = field(default_factory=list)

    def scores(self, trials: list[Trial]) -> Array:
        """(trial, run) the logarithms of their misfits. Each trial is made only once."""
        if new := [trial for trial in dict.fromkeys(trials) if trial not in self.misfits]:
            label = f"Fitting the surrogate, up to trial {len(self.misfits) + len(new)}"
            cases = [(row, new) for row in np.argsort(self.imitation.runs.receptors.time, kind="stable").tolist()]
            found = dict(
                zip(dict(cases), self.executor.map(Imitation.overlaps, self.imitation, cases, label), strict=True)
            )
            for number, trial in enumerate(new):
                sums = Overlaps.stack([found[row][number] for row in sorted(found)])
                self.misfits[trial] = misfit(trial.rules, sums)
                self.factors[trial] = overall_factor(sums)
        return np.log([self.misfits[trial] for trial in trials])

    def score(self, rules: Rules) -> Array:
        """(run,) the same for some rules."""
        return self.scores([Trial(rules)])[0]

    def compete(self, candidates: list[Rules], significance: float = SIGNIFICANT) -> Rules:
        """Add a round, and return the best so far."""
        self.rounds.append(Round([Trial(rules) for rules in candidates], significance))
        return self.best()

    def best(self, without: int | None = None) -> Rules:
        """The winner of all the rounds, as judged by all the runs or `without` one of them."""
        runs = np.arange(len(self.imitation.runs)) != without
        best = self.rounds[0].trials[0].rules
        for trials, significance in self.rounds:
            scores = self.scores(trials)[:, runs]
            rival = scores.mean(1).argmin()
            if _is_better(scores[rival], self.score(best)[runs], significance):
                best = trials[rival].rules
        return best

    def left_out(self) -> Array:
        """(run,) each run's score with the rules that the others chose."""
        return np.array([self.score(self.best(row))[row] for row in range(len(self.imitation.runs))])

    def beats(self, other: "Search", significance: float) -> bool:
        """Whether its winner is better than another's by so many standard errors."""
        return _is_better(self.score(self.best()), other.score(other.best()), significance)

    def anew(self, start: Rules) -> "Search":
        """Another of the same runs, which shares its trials."""
        return Search(self.imitation, self.executor, self.misfits, self.factors, [Round([Trial(start)], SIGNIFICANT)])

    @property
    def misfit(self) -> float:
        """That of the winner, as the mean over the runs."""
        return float(np.exp(self.score(self.best())).mean())


def fit_rules(imitation: Imitation, executor: Executor, start: Rules | None = None, is_known: bool = False) -> Search:
    """The search whose winner is the fit.

    Args:
        imitation: The runs.
        executor: Spreads the trials.
        start: Where it starts, beside the other schemes of the same model. With None, it starts in the surrogate's
            own rules, and then in each other scheme that the particle model has the weather for.
        is_known: Whether the `start` is the runs' own set-up, so that only its scheme is tried.
    """
    surrogate = imitation.surrogate
    has_enough = len(imitation.runs) >= LEAST_RUNS
    own = surrogate.rules
    usual = [own if name == own.name else Rules.of(name, layer_m=own.counting.layer_m) for name in SCHEMES]
    usual.sort(key=lambda rules: rules is not own)
    starts = [rules for rules in usual if surrogate.model.can_follow(rules)]
    if start:
        others = [rules for rules in starts if rules.scheme.model == start.scheme.model and rules.name != start.name]
        starts = [start, *([] if is_known or not has_enough else others)]

    trials = Search(imitation, executor)
    of_model: dict[str, Search] = {}
    for rules in starts:
        if of_model:  # The step that is best so far is likelier than the usual one.
            leader = min(of_model.values(), key=lambda search: search.misfit).best()
            is_alike = rules.scheme.model in ("", leader.scheme.model)
            rules = rules.changed(step_seconds=leader.step_seconds) if is_alike else rules
        search = trials.anew(rules)
        if not rules.scheme.model and of_model and search.misfit > FAR_BEHIND * _least_misfit(of_model):
            continue
        _choose_set_up(search, SIGNIFICANT if is_known else PLAUSIBLE)
        if rules.scheme.model not in of_model or search.beats(of_model[rules.scheme.model], PLAUSIBLE):
            of_model[rules.scheme.model] = search

    least = _least_misfit(of_model)
    searches = [search for search in of_model.values() if search.misfit <= FAR_BEHIND * least]
    winner, *rivals = [_refined(search) for search in searches] if has_enough else searches
    for rival in rivals:
        # A scheme that has no model of its own is flexible, and fits noise the more easily.
        winner = rival if rival.beats(winner, PLAUSIBLE if rival.best().scheme.model else SIGNIFICANT) else winner
    return winner


def _least_misfit(searches: dict[str, Search]) -> float:
    """That of any of their winners."""
    return min(search.misfit for search in searches.values())


def _choose_set_up(search: Search, significance: float) -> None:
    """Choose the switches and the step. Each dilutes a plume, so the switches are chosen again at a new step."""
    start = search.best()
    _try_switches(search, start, significance)
    _try_steps(search)
    if (step := search.best().step_seconds) != start.step_seconds:
        _try_switches(search, start.changed(step_seconds=step), significance)


def _try_switches(search: Search, start: Rules, significance: float) -> None:
    """Add a round with every combination of those switches that change anything in this weather."""
    if len(search.imitation.runs) < LEAST_RUNS:
        return
    can_follow = search.imitation.surrogate.model.can_follow
    switches = [switch for switch in start.scheme.switches if can_follow(start.toggled(switch))]
    scores = search.scores([Trial(start), *(Trial(start.toggled(switch)) for switch in switches)])
    switches = [switch for switch, own in zip(switches, scores[1:], strict=True) if not np.allclose(own, scores[0])]
    combinations = product(*(({}, switch) for switch in switches))
    search.compete([start.toggled(*combination) for combination in combinations], significance)


def _try_steps(search: Search, significance: float = SIGNIFICANT) -> None:
    """Add a round in which the best so far has other steps."""
    search.compete(_at_other_steps(search, search.best()), significance)


def _at_other_steps(search: Search, rules: Rules) -> list[Rules]:
    """Some rules with their own step, and with longer and shorter ones for as long as those do about as well.

    So short steps, which cost most, are tried only where the runs took them, however far back those went.
    """
    found = [rules]
    longer = [step for step in STEP_SECONDS if step > rules.step_seconds]
    shorter = [step for step in reversed(STEP_SECONDS) if step < rules.step_seconds]
    for steps in (longer, shorter):
        least = search.score(rules).mean()
        for step in steps:
            found.append(rules.changed(step_seconds=step))
            score = search.score(found[-1]).mean()
            if score > least + WORTH_GOING_ON:
                break
            least = min(least, score)
    return found


def _refined(search: Search) -> Search:
    """With its numbers fitted, at its own step or at another that did as well with numbers not made for it.

    A longer step and a higher mixing height both dilute a plume, so a search can settle on the wrong pair of them.
    """
    set_up = search.best()
    _refine(search)
    step = min(_at_other_steps(search, search.best()), key=lambda rules: search.score(rules).mean()).step_seconds
    if step == search.best().step_seconds:
        return search
    rival = search.anew(set_up.changed(step_seconds=step))
    _refine(rival)
    return rival if rival.beats(search, PLAUSIBLE) else search


def _refine(search: Search) -> None:
    """Try each parameter to either side, and then all at the bottoms of their parabolas, until twice nothing gains.

    All that is undone unless it helps the runs that were left out in turn.
    """
    start = search.best()
    rounds = len(search.rounds)
    before = search.left_out()
    is_refuted = abs(np.log(search.factors[Trial(start)])) > SIGNIFICANT * FACTOR_SCALE
    significance = PLAUSIBLE if is_refuted else SIGNIFICANT
    search.compete([start.counted(counting) for counting in COUNTINGS])
    for name, values in STILT_CHOICES.items() if not search.best().counting.first_contact else ():
        search.compete([search.best().changed(**{name: value}) for value in values])
    idle = 0
    for probe in PROBES:
        rules = search.best()
        offsets = probe * np.eye(len(priors(rules)))
        around = [_moved(rules, offset) for offset in (*offsets, *-offsets)]
        above, below = search.scores([Trial(one) for one in around]).mean(1).reshape(2, -1)
        lowest = _moved(rules, probe * _parabolic_steps(search.score(rules).mean(), above, below))
        idle = idle + 1 if search.compete([*around, lowest], significance) == rules else 0
        if idle == 2:
            break
    if search.best() != start:
        _try_steps(search, significance)
    if search.left_out().mean() >= before.mean():
        del search.rounds[rounds:]


def clock_shift(search: Search) -> int:
    """The hours to add to the runs' times to halve the misfit, or 0 if there are none such."""
    candidates = [search.best()]
    hours = [1]
    if search.misfit > GOOD_MISFIT:
        hours += SHIFT_HOURS
        # A fit to a wrong clock blurs its plumes to hide it, so the rules that it started from show it better.
        candidates.append(search.rounds[0].trials[0].rules)
    trials = [Trial(rules, sign * shift) for rules in candidates for shift in hours for sign in (1, -1)]
    misfits = np.exp(search.scores(trials)).mean(1)
    return trials[misfits.argmin()].shift_hours if misfits.min() < search.misfit / 2 else 0


def _is_better(rival: Array, best: Array, significance: float) -> bool:
    """Whether scores (run,) are lower than others by more than chance. Moves that fit only noise spoil thresholds."""
    gains = best - rival
    standard_error = gains.std(ddof=1) / np.sqrt(gains.size) if gains.size >= LEAST_RUNS - 1 else np.inf
    return bool(gains.mean() > significance * np.clip(standard_error, *GAINS))


def _parabolic_steps(middle: float, above: Array, below: Array) -> Array:
    """(parameter,) where a parabola through three equally spaced scores is least, in spacings, and at most two."""
    curvature = np.maximum(above + below - 2 * middle, 1e-12)
    return np.clip((below - above) / (2 * curvature), -2, 2)


def _moved(rules: Rules, sds: Array) -> Rules:
    """With each fitted parameter changed by so many of its prior's sds."""
    changes = {}
    for (name, sd), count in zip(priors(rules).items(), sds, strict=True):
        parameter = rules.parameters[name]
        changes[name] = np.clip(rules.values[name] * np.exp(sd * count), parameter.least, parameter.most)
    return rules.changed(**changes)

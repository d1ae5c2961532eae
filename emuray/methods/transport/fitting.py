"""Choosing the surrogate's parameters. The start is kept, unless something beats it by more than chance."""

from itertools import product

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.work.executor import Executor
from emuray.methods.transport.misfit import FACTOR_SCALE, Imitation, Trial, priors
from emuray.methods.transport.search import GAINS, LEAST_RUNS, PLAUSIBLE, SIGNIFICANT, Search
from emuray.transport.counters.counting import COUNTINGS, STILT_CHOICES
from emuray.transport.rules import STEP_SECONDS, Rules
from emuray.transport.schemes.registry import SCHEMES

PROBES = (0.7, 0.5, 0.3, 0.2)  # Each round tries every parameter this many prior sds to either side.
WORTH_GOING_ON = 0.05  # Steps are tried ever further from the best, until one loses this much.
FAR_BEHIND = 3.0  # A start with this many times the other's misfit does not catch up.
SHIFT_HOURS = (2, 3, 4, 6, 8, 10, 12)  # Besides one hour, the runs' clock is tried this far off in both directions.
GOOD_MISFIT = 0.025  # With less than this, the clock is off by an hour at most.
SHIFT_GAIN = 0.2  # A shift that halves the mean misfit gains more than this in the mean logarithm.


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
    if (step := search.best().step_seconds) == start.step_seconds:
        return
    _try_switches(search, start.changed(step_seconds=step), significance)
    if start.counting.dilution and len(search.imitation.runs) >= LEAST_RUNS:
        # A long step weakens STILT's dilution, so runs that have none look like runs with long steps.
        undiluted = search.anew(start.changed(dilution=False))
        _try_steps(undiluted)
        search.compete([undiluted.best()], significance)


def _try_switches(search: Search, start: Rules, significance: float) -> None:
    """Add a round with every combination of those switches that change anything in this weather."""
    if len(search.imitation.runs) < LEAST_RUNS:
        return
    can_follow = search.imitation.surrogate.model.can_follow
    switches = [switch for switch in start.scheme.switches if can_follow(start.toggled(switch))]
    switches = [switch for switch in switches if _differ(search, start, start.toggled(switch))]
    combinations = product(*(({}, switch) for switch in switches))
    search.compete([start.toggled(*combination) for combination in combinations], significance)


def _differ(search: Search, *pair: Rules) -> bool:
    """Whether two sets of rules give other footprints. The first runs are mostly enough to show that they do."""
    trials = [Trial(rules) for rules in pair]
    return not (np.allclose(*search.first_gains(trials)) and np.allclose(*search.scores(trials)))


def _try_steps(search: Search, significance: float = SIGNIFICANT) -> None:
    """Add a round in which the best so far has other steps."""
    search.compete(list(_at_other_steps(search)), significance)


def _at_other_steps(search: Search) -> dict[Rules, float]:
    """The best so far with its own step, and with longer and shorter ones for as long as those do about as well.

    So short steps, which cost most, are tried only where the runs took them, however far back those went. Each comes
    with its gain.
    """
    rules = search.best()
    found = {rules: 0.0}
    longer = [step for step in STEP_SECONDS if step > rules.step_seconds]
    shorter = [step for step in reversed(STEP_SECONDS) if step < rules.step_seconds]
    for steps in (longer, shorter):
        greatest = 0.0
        for step in steps:
            other = rules.changed(step_seconds=step)
            (found[other],) = search.gains([other], greatest - WORTH_GOING_ON)
            if found[other] < greatest - WORTH_GOING_ON:
                break
            greatest = max(greatest, found[other])
    return found


def _refined(search: Search) -> Search:
    """With its numbers fitted, at its own step or at another that did as well with numbers not made for it.

    A longer step and a higher mixing height both dilute a plume, so a search can settle on the wrong pair of them.
    """
    set_up = search.best()
    _refine(search)
    gains = _at_other_steps(search)
    step = max(gains, key=gains.__getitem__).step_seconds
    if step == search.best().step_seconds:
        return search
    rival = search.anew(set_up.changed(step_seconds=step))
    _refine(rival)
    return rival if rival.beats(search, PLAUSIBLE) else search


def _refine(search: Search) -> None:
    """Try each parameter to either side, and then all at the bottoms of their parabolas, until twice nothing gains.

    Once is enough where nothing even looks as if it might. All that is undone unless it helps the runs that were left
    out in turn.
    """
    start = search.best()
    rounds = len(search.rounds)
    before = search.left_out()
    is_refuted = abs(np.log(search.factor(start))) > SIGNIFICANT * FACTOR_SCALE
    significance = PLAUSIBLE if is_refuted else SIGNIFICANT
    search.compete([start.counted(counting) for counting in COUNTINGS])
    for name, values in STILT_CHOICES.items() if not search.best().counting.first_contact else ():
        search.compete([search.best().changed(**{name: value}) for value in values])
    idle = 0
    for probe in PROBES:
        rules = search.best()
        offsets = probe * np.eye(len(priors(rules)))
        around = [_moved(rules, offset) for offset in (*offsets, *-offsets)]
        above, below = -search.gains(around, significance * GAINS[0]).reshape(2, -1)
        lowest = _moved(rules, probe * _parabolic_steps(above, below))
        if not search.hopeful([Trial(one) for one in (*around, lowest)], significance * GAINS[0]):
            break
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
    if not (trials := search.hopeful(trials, SHIFT_GAIN)):
        return 0
    misfits = np.exp(search.scores(trials)).mean(1)
    return trials[misfits.argmin()].shift_hours if misfits.min() < search.misfit / 2 else 0


def _parabolic_steps(above: Array, below: Array) -> Array:
    """(parameter,) where a parabola through 0 and the scores to both sides is least, in spacings, and at most two."""
    curvature = np.maximum(above + below, 1e-12)
    return np.clip((below - above) / (2 * curvature), -2, 2)


def _moved(rules: Rules, sds: Array) -> Rules:
    """With each fitted parameter changed by so many of its prior's sds."""
    changes = {}
    for (name, sd), count in zip(priors(rules).items(), sds, strict=True):
        parameter = rules.parameters[name]
        changes[name] = np.clip(rules.values[name] * np.exp(sd * count), parameter.least, parameter.most)
    return rules.changed(**changes)

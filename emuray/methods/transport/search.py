"""The trials of a fit, and which of them wins."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.work.executor import Executor
from emuray.core.work.rows import spread_over
from emuray.methods.transport.misfit import Imitation, Overlaps, Trial, misfit, overall_factor
from emuray.transport.rules import Rules

LEAST_RUNS = 4  # Fewer cannot be left out in turn, so they choose only the step and one gain.
# A trial replaces the best so far only if it gains so many standard errors. Far fewer do for one of the set-ups that
# people run, where nothing states which; and against a start whose totals show that it is wrong.
SIGNIFICANT = 2.5
PLAUSIBLE = 1.0
# For each of those standard errors, a gain in the misfit's logarithm under the first of these never counts, and one
# over the second always does.
GAINS = (0.02, 0.2)
# A trial is first made on so many runs, if there are at least twice as many. It is made on the others too unless its
# gain falls short by so many standard errors. Most trials are plainly no better.
FIRST_RUNS = 6
HOPE = 1.5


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
        overlaps: Those of each with the runs that it has been made on, by their row.
        rounds: The first is the start.
    """

    imitation: Imitation
    executor: Executor
    overlaps: dict[Trial, dict[int, Overlaps]] = field(default_factory=dict)
    rounds: list[Round] = field(default_factory=list)
    _scores: dict[tuple[Trial, int], Array] = field(default_factory=dict)

    def scores(self, trials: list[Trial], rows: Array | None = None) -> Array:
        """(trial, run) the logarithms of their misfits, on all the runs or the first `rows`. None is made twice."""
        count = len(self.imitation.runs)
        rows = np.arange(count) if rows is None else rows
        new = [trial for trial in dict.fromkeys(trials) if (trial, rows.size) not in self._scores]
        self._make(new, rows)
        for trial in new:
            sums = Overlaps.stack([self.overlaps[trial][row] for row in rows.tolist()])
            self._scores[trial, rows.size] = np.log(misfit(trial.rules, sums, count))
        return np.array([self._scores[trial, rows.size] for trial in trials]).reshape(len(trials), rows.size)

    def _make(self, trials: list[Trial], rows: Array) -> None:
        """Find any `overlaps` of some trials with some runs that are not known yet."""
        cases = []
        for row in rows[np.argsort(self.imitation.runs.receptors.time[rows], kind="stable")].tolist():
            if lacking := [trial for trial in trials if row not in self.overlaps.setdefault(trial, {})]:
                cases.append((row, lacking))
        label = f"Fitting the surrogate, up to trial {len(self.overlaps)}"
        found = self.executor.map(Imitation.overlaps, self.imitation, cases, label) if cases else ()
        for (row, lacking), overlaps in zip(cases, found, strict=True):
            for number, trial in enumerate(lacking):
                self.overlaps[trial][row] = overlaps[number]

    def first_gains(self, trials: list[Trial]) -> Array:
        """(trial, run) by how much their scores on the first runs are lower than those of the best so far."""
        count = len(self.imitation.runs)
        rows = spread_over(count, FIRST_RUNS if count >= 2 * FIRST_RUNS else count)
        return self.scores([Trial(self.best())], rows) - self.scores(trials, rows)

    def hopeful(self, trials: list[Trial], least_gain: float) -> list[Trial]:
        """Those that may gain so much on the best so far, as their mean over all the runs."""
        gains = self.first_gains(trials)
        unseen = 1 - gains.shape[1] / len(self.imitation.runs)
        if not unseen:
            return trials
        hopes = gains.mean(1) + HOPE * gains.std(1, ddof=1) * np.sqrt(unseen / gains.shape[1])
        return [trial for trial, hope in zip(trials, hopes, strict=True) if hope > least_gain]

    def gains(self, candidates: list[Rules], least_gain: float) -> Array:
        """(candidate,) each one's mean gain on the best so far: on all the runs if `hopeful`, or else on the first."""
        trials = [Trial(rules) for rules in candidates]
        found = dict(zip(trials, self.first_gains(trials).mean(1), strict=True))
        hopeful = self.hopeful(trials, least_gain)
        found |= dict(zip(hopeful, self.score(self.best()).mean() - self.scores(hopeful).mean(1), strict=True))
        return np.array([found[trial] for trial in trials])

    def factor(self, rules: Rules) -> float:
        """The `overall_factor` of some rules that have a `score`."""
        return overall_factor(Overlaps.stack(list(self.overlaps[Trial(rules)].values())))

    def score(self, rules: Rules) -> Array:
        """(run,) the same for some rules."""
        return self.scores([Trial(rules)])[0]

    def compete(self, candidates: list[Rules], significance: float = SIGNIFICANT) -> Rules:
        """Add a round, and return the best so far."""
        if hopeful := self.hopeful([Trial(rules) for rules in candidates], significance * GAINS[0]):
            self.rounds.append(Round(hopeful, significance))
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
        return replace(self, rounds=[Round([Trial(start)], SIGNIFICANT)])

    @property
    def misfit(self) -> float:
        """That of the winner, as the mean over the runs."""
        return float(np.exp(self.score(self.best())).mean())


def _is_better(rival: Array, best: Array, significance: float) -> bool:
    """Whether scores (run,) are lower than others by more than chance. Moves that fit only noise spoil thresholds."""
    gains = best - rival
    standard_error = gains.std(ddof=1) / np.sqrt(gains.size) if gains.size >= LEAST_RUNS - 1 else np.inf
    return bool(gains.mean() > significance * np.clip(standard_error, *GAINS))

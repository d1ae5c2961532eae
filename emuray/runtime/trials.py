"""The record of a search's trials, and the search itself without Ray."""

import math
from collections.abc import Callable
from typing import Any

import optuna

from emuray.config.sections import Range
from emuray.results import Trial
from emuray.runtime.tracking.runs import Run
from emuray.training.search import Rung, Search
from emuray.training.space import propose, trial_count


class TrialLog:
    """The trials so far, each with a child run. `advance` moves the progress display."""

    def __init__(self, parent: Run, advance: Callable[[int], None], search: Search) -> None:
        self.parent = parent
        self.advance = advance
        self.search = search
        self.wide = [name for name, choices in search.config.tune.space.items() if _spans_decades(choices)]
        self.trials: dict[Any, Trial] = {}
        self.runs: dict[Any, Run] = {}

    def start(self, key: Any, values: dict[str, Any]) -> None:
        """Enter a trial, unless it is only being restarted."""
        if key not in self.trials:
            self.trials[key] = Trial(trial=len(self.trials) + 1, values=values, epoch=0, rung=0, objective=None)
            self.search.note_begun([trial["values"] for trial in self.trials.values()])
            self.runs[key] = self.parent.child(f"trial-{len(self.trials):02d}")
            self.runs[key].about(settings_in_words(values))
            # The UI's axes are linear, so a setting that spans decades needs its logarithm to be readable.
            self.runs[key].params(values | {f"log10.{name}": f"{math.log10(values[name]):.2f}" for name in self.wide})

    def report(self, key: Any, rung: Rung) -> None:
        """Note how far a trial has come."""
        first = not self.trials[key]["rung"]
        self.trials[key].update({"epoch": rung.epoch, "rung": rung.number, "objective": rung.objective})
        judged = {"epoch": rung.epoch, "rung": rung.number, "objective": rung.objective}
        # This is the one point at which all trials compare.
        judged |= {"first_objective": rung.objective} if first else {}
        self.runs[key].metrics(rung.measures | judged, step=rung.epoch)

    def end(self, key: Any) -> None:
        """Close a trial's run. One that reached no rung has failed."""
        self.runs[key].end("FINISHED" if self.trials[key]["rung"] else "FAILED")
        self.advance(1)

    def offer_comparison(self) -> None:
        """Save the view in which the UI compares the trials."""
        settings = [f"log10.{name}" if name in self.wide else name for name in self.search.config.tune.space]
        self.parent.compare_children(settings, "first_objective")


def settings_in_words(values: dict[str, Any]) -> str:
    """Those of a trial."""
    return ", ".join(
        f"{key} {value:.2g}" if isinstance(value, float) else f"{key} {value}" for key, value in values.items()
    )


def _spans_decades(choices: Any) -> bool:
    """Whether a key of the space is positive numbers, the largest at least a hundred times the smallest."""
    values = [choices.low, choices.high] if isinstance(choices, Range) else choices
    return all(isinstance(x, int | float) and x > 0 for x in values) and max(values) >= 100 * min(values)


def search_here(search: Search, sampler: optuna.samplers.BaseSampler, trial_log: TrialLog) -> None:
    """One trial after another, stopping the poor ones by successive halving."""
    study = optuna.create_study(sampler=sampler, pruner=optuna.pruners.SuccessiveHalvingPruner(1, reduction_factor=2))
    for values in search.begun():
        study.enqueue_trial(values)
    for number in range(trial_count(search.config.tune)):
        trial = study.ask()
        last = math.inf
        propose(search.config.tune.space, trial)
        trial_log.start(number, trial.params)
        for rung in search.trial(trial.params):
            trial_log.report(number, rung)
            last = rung.objective
            trial.report(last, rung.number)
            if trial.should_prune():
                break
        study.tell(trial, last)
        trial_log.end(number)

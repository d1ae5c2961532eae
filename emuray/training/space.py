"""The settings that a search may try, and how it chooses among them."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution

from emuray.config.building import amend, keys, unknown_key
from emuray.config.sections import Config, Range, Train, Tune
from emuray.errors import InputError

MOST_LISTED = 100_000  # A space with more points than this is as good as endless.


class Sampler(optuna.samplers.TPESampler):
    """TPE that never proposes a point twice: it takes instead an untried one that differs in the fewest keys."""

    def __init__(self, settings: Tune, seed: int, begun: Sequence[dict[str, Any]] = ()) -> None:
        seed += len(begun)  # The same seed would draw the trials that were `begun` once more.
        super().__init__(seed=seed, n_startup_trials=min(10, max(settings.trials // 2, 1)))
        self.space = _finite(settings.space)
        self.choosing = np.random.default_rng(seed)
        self.tried = {tuple(values[key] for key in self.space) for values in begun}

    def infer_relative_search_space(self, study: optuna.Study, trial: Any) -> dict[str, BaseDistribution]:
        """Optuna's hook: all the keys are chosen together, if they could ever repeat."""
        return self.space or super().infer_relative_search_space(study, trial)

    def sample_relative(
        self, study: optuna.Study, trial: Any, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """Optuna's hook."""
        if not self.space:
            return super().sample_relative(study, trial, search_space)
        point = tuple(self.sample_independent(study, trial, key, choices) for key, choices in self.space.items())
        if point in self.tried and (
            left := [x for x in product(*map(_values, self.space.values())) if x not in self.tried]
        ):
            apart = [sum(a != b for a, b in zip(point, other, strict=True)) for other in left]
            point = left[int(np.argmin(apart + self.choosing.random(len(left))))]
        self.tried.add(point)
        return dict(zip(self.space, point, strict=True))


def trial_count(settings: Tune) -> int:
    """As many as were asked for, or as the space has points."""
    space = _finite(settings.space)
    return min(settings.trials, _size(space)) if space else settings.trials


def _finite(space: dict[str, Any]) -> dict[str, BaseDistribution]:
    """Each key's distribution, if the space has few enough points to list; or else nothing."""
    found: dict[str, BaseDistribution] = {}
    for key, choices in space.items():
        if not isinstance(choices, Range):
            found[key] = CategoricalDistribution(choices)
        elif isinstance(choices.low, int) and isinstance(choices.high, int):
            found[key] = IntDistribution(choices.low, choices.high, choices.log)
    return found if len(found) == len(space) and _size(found) <= MOST_LISTED else {}


def _values(choices: Any) -> Any:
    """The distinct ones of a finite distribution."""
    return (
        range(choices.low, choices.high + 1) if isinstance(choices, IntDistribution) else dict.fromkeys(choices.choices)
    )


def _size(space: dict[str, BaseDistribution]) -> int:
    """The number of points."""
    return math.prod(len(_values(choices)) for choices in space.values())


def tunes_blend(config: Config) -> bool:
    """Whether the search is of the blend network, and not of the encoders."""
    return any(key.startswith("blend.") for key in config.tune.space)


def propose(space: dict[str, Any], trial: optuna.Trial) -> None:
    """Have Optuna choose a value for each key."""
    for key, choices in space.items():
        if not isinstance(choices, Range):
            trial.suggest_categorical(key, choices)
        elif isinstance(choices.low, int) and isinstance(choices.high, int):
            trial.suggest_int(key, choices.low, choices.high, log=choices.log)
        else:
            trial.suggest_float(key, choices.low, choices.high, log=choices.log)


def check_search(config: Config) -> None:
    """Refuse a search that could not work, before any data are read."""
    settings = config.tune
    for key, choices in settings.space.items():
        if key not in keys(Train):
            raise InputError(f"tune.space: {unknown_key(key, keys(Train))}")
        for value in (choices.low, choices.high) if isinstance(choices, Range) else choices:
            amend(config, {f"train.{key}": value})
    blend = [key.startswith("blend.") for key in settings.space]
    if not blend or (
        any(blend) and not (all(blend) and settings.objective == "emulation" and config.train.blend.epochs)
    ):
        raise InputError(
            "tune.space needs keys; those of `blend` are searched on their own, with the objective `emulation`"
        )
    if settings.objective == "emulation" and not (settings.series or config.footprints or config.simulate.plumes):
        raise InputError("the objective `emulation` needs footprints to emulate: give --series")

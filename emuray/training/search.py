"""A search over training settings: its space, and what one trial does."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import optuna

from emuray.config import Config, Range, Train, amend, keys, unknown_key
from emuray.core.executor import InProcess, perform
from emuray.core.fingerprint import fingerprint
from emuray.core.footprints import Footprints
from emuray.core.holdout import thin
from emuray.core.model import Model
from emuray.errors import InputError
from emuray.io.resuming import Resuming
from emuray.methods import emulation
from emuray.methods.latent.plumes import sum_mse
from emuray.methods.problem import Problem
from emuray.results import Card
from emuray.training import recipes
from emuray.training.loop import Diverged, Progress, epochs
from emuray.training.series import Sides
from emuray.training.split import split
from emuray.training.store import Store, ingest

RUNGS = 4  # a trial is judged after each quarter of its epochs, and may be stopped after the first or second
SERIES_TARGETS, SERIES_SAMPLES = 200, 30  # hidden footprints, and Monte Carlo samples, in the objective `emulation`


class Rung(NamedTuple):
    """A trial's state when it is judged."""

    number: int
    epoch: int
    objective: float
    measures: dict[str, float]  # of its last epoch


@dataclass(frozen=True, eq=False)
class Search:
    """What every trial needs."""

    config: Config
    files: list[Path]
    store: Store | None  # for the encoders, or else
    sides: Sides | None  # for the blend network
    stores: Path
    folder: Path
    series: Footprints | None
    earlier: Model | None

    def configured(self, values: dict[str, Any]) -> Config:
        """The configuration with one trial's values."""
        return amend(self.config, {f"train.{key}": value for key, value in values.items()})

    def trial(self, values: dict[str, Any]) -> Iterator[Rung]:
        """Train once with these values, and yield the objective at each rung. A diverged trial just stops."""
        config = self.configured(values)
        settings, here, store = config.train, InProcess(), self.store
        if store is None:
            assert self.sides is not None
            job = recipes.blend_job(config, self.sides, self.earlier, self.folder)
        else:
            if (settings.frame, settings.weak_cells) != (self.config.train.frame, self.config.train.weak_cells):
                store = ingest(self.files, config.reading, settings, self.stores, here)
            data = split(store, settings, config.seed)
            # The basis depends on neither λ nor the latent dimension, so most trials share one.
            cache = self.folder / fingerprint(store.folder.name, data.rows["train"], settings.cvae.architecture)
            (bases,) = Resuming(here, cache).map(recipes.fit_bases, settings, [data], "")
            job = recipes.cvae_job("trial", data, settings, bases, config.seed, self.folder)
        task: Any = job.task()
        with suppress(Diverged):
            for progress in epochs(task, job.schedule, job.seed, Progress(job.start) if job.start else None):
                epoch = len(progress.history)
                rung = RUNGS * epoch // job.schedule.epochs
                if rung > RUNGS * (epoch - 1) // job.schedule.epochs:
                    yield Rung(rung, epoch, perform(self._objective, (settings, task), progress), progress.history[-1])

    def _objective(self, trained: tuple[Train, Any], progress: Progress) -> float:
        """The validation error, or the squared error over linear's in emulating the series."""
        settings, task = trained
        if self.series is None:
            module = task.build()
            module.load_state_dict(progress.weights)
            return sum_mse(module, task.validation) / len(task.validation)
        model = recipes.encoders(settings, {}, progress.weights if self.store else {}, {})
        if not self.store:
            model = recipes.with_part(
                model, "blend", progress.weights, Card(blend=recipes.blend_shape(settings, self.earlier))
            )
        holdout = thin(self.series.receptors, 2)
        truth = self.series.select(np.sort(np.random.default_rng(0).permutation(holdout.hidden)[:SERIES_TARGETS]))
        problem = Problem(self.series.select(holdout.known), truth.receptors, model, samples=SERIES_SAMPLES)
        errors = []
        for method in ("blend" if tunes_blend(self.config) else "cvae", "linear"):
            emulator, batches = emulation.fit(problem, method, InProcess()), emulation.batches(problem)
            errors.append(
                sum(
                    float(np.square(emulator.predict(rows).footprint - truth.read(rows), dtype="f8").sum())
                    for rows in batches
                )
            )
        return errors[0] / (errors[1] or 1)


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
    if settings.objective == "emulation" and not settings.series:
        raise InputError("the objective `emulation` needs footprints to emulate: give --series")

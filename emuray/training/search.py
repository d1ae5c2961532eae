"""What one trial of a search does."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from emuray.config.building import amend
from emuray.config.sections import Config, Train
from emuray.core.maps.footprints import Footprints
from emuray.core.measurements.holdout import thin
from emuray.core.measurements.neighbours import ReceptorIndex
from emuray.core.model import Model
from emuray.core.work.executor import InProcess, perform
from emuray.core.work.fingerprint import fingerprint
from emuray.core.work.rows import blocks
from emuray.io.storage.atomic import write_text
from emuray.io.storage.resuming import Resuming
from emuray.io.storage.urls import AnyPath
from emuray.methods.latent.fitting import fit_latent
from emuray.methods.latent.plumes import sum_mse
from emuray.methods.mixture.mixing import LATENT, Mixture
from emuray.methods.problem import Problem
from emuray.results import Card
from emuray.training import recipes
from emuray.training.data.series import Splits
from emuray.training.data.split import split
from emuray.training.data.store import Store, ingest
from emuray.training.loop import Diverged, Progress, epochs
from emuray.training.space import tunes_blend
from emuray.uncertainty.calibration import cases

RUNGS = 4  # A trial is judged after each quarter of its epochs, and may be stopped after the first or second.
BEGUN = "begun.json"
# The objective `emulation` hides this many footprints, and takes this many Monte Carlo samples of each.
SERIES_TARGETS = 200
SERIES_SAMPLES = 2


class Rung(NamedTuple):
    """A trial's state when it is judged."""

    number: int
    epoch: int
    objective: float
    measures: dict[str, float]  # These are from its last epoch.


@dataclass(frozen=True, eq=False)
class Search:
    """What every trial needs.

    Attributes:
        config: The settings that are not searched.
        files: The training files.
        store: Their aligned plumes, if the search is of the encoders.
        splits: Their series, if it is of the blend network.
        stores: The folder for the stores of other frames.
        folder: That for the trials' saved work.
        series: For the objective `emulation`, the footprints on each grid.
        earlier: The model that the blend network starts from.
    """

    config: Config
    files: list[AnyPath]
    store: Store | None
    splits: Splits | None
    stores: AnyPath
    folder: AnyPath
    series: list[Footprints]
    earlier: Model | None

    def configured(self, values: dict[str, Any]) -> Config:
        """The configuration with one trial's values."""
        return amend(self.config, {f"train.{key}": value for key, value in values.items()})

    def begun(self) -> list[dict[str, Any]]:
        """The values of the trials that an interrupted search had begun, in order."""
        return json.loads(path.read_bytes()) if (path := self.folder / BEGUN).exists() else []

    def note_begun(self, values: list[dict[str, Any]]) -> None:
        """Save the trials' values for `begun`. A resumed search keeps the longer list until it has caught up."""
        if len(values) > len(self.begun()):
            write_text(self.folder / BEGUN, json.dumps(values))

    def trial(self, values: dict[str, Any]) -> Iterator[Rung]:
        """Train once with these values, and yield the objective at each rung. A diverged trial just stops.

        Rungs that were reached before are recalled, and training goes on from the last.
        """
        name = f"trial-{fingerprint(values)}"
        path = self.folder / f"{name}.json"
        rungs = [Rung(*rung) for rung in json.loads(path.read_bytes())] if path.exists() else []
        yield from rungs
        if rungs and rungs[-1].number == RUNGS:
            return
        for rung in self._train(values, name, rungs[-1].number if rungs else 0):
            rungs.append(rung)
            write_text(path, json.dumps(rungs))
            yield rung

    def _train(self, values: dict[str, Any], name: str, judged: int) -> Iterator[Rung]:
        """The rungs after those that are `judged`, with a checkpoint of this `name` at each."""
        epochs_key = "blend.epochs" if self.store is None else "cvae.epochs"
        shortened = {epochs_key: self.config.tune.epochs} if self.config.tune.epochs else {}
        config = self.configured(shortened | values)
        settings = config.train
        here = InProcess()
        store = self.store
        if store is None:
            assert self.splits is not None
            job = replace(recipes.blend_job(config, self.splits, self.earlier, self.folder), name=name)
        else:
            if (settings.frame, settings.weak_cells) != (self.config.train.frame, self.config.train.weak_cells):
                store = ingest(self.files, config.reading, settings, self.stores, here)
            data = split(store, settings, config.seed)
            # The basis depends on neither λ nor the latent dimension, so most trials share one.
            cache = self.folder / fingerprint(store.folder.name, data.rows["train"], settings.cvae.architecture)
            (bases,) = Resuming(here, cache).map(recipes.fit_bases, settings, [data], "")
            job = recipes.cvae_job(name, data, settings, bases, config.seed, self.folder)
        task: Any = job.task()
        start = job.progress()
        with suppress(Diverged):
            # The checkpoint comes first, in case the search stopped before it was judged.
            for progress in chain([start] if start else [], epochs(task, job.schedule, job.seed, start)):
                epoch = len(progress.history)
                rung = RUNGS * epoch // job.schedule.epochs
                if rung > judged:
                    job.save(progress)
                    judged = rung
                    yield Rung(rung, epoch, perform(self._objective, (settings, task), progress), progress.history[-1])

    def _objective(self, trained: tuple[Train, Any], progress: Progress) -> float:
        """The validation error, or the squared error over linear's in emulating each set of series, averaged."""
        settings, task = trained
        if not self.series:
            module = task.build()
            module.load_state_dict(progress.weights)
            return sum_mse(module, task.validation) / len(task.validation)
        model = recipes.encoders(settings, {}, progress.weights if self.store else {}, {})
        if not self.store:
            model = recipes.with_part(
                model, "blend", progress.weights, Card(blend=recipes.blend_shape(settings, self.earlier))
            )
        method = "blend" if tunes_blend(self.config) else "cvae"
        return float(np.mean([_error_ratio(series, model, method) for series in self.series]))


def _error_ratio(series: Footprints, model: Model, method: str) -> float:
    """A method's squared error over linear's, with every second footprint hidden. Nothing is calibrated."""
    holdout = thin(series.receptors, 2)
    truth = series.select(np.sort(np.random.default_rng(0).permutation(holdout.hidden)[:SERIES_TARGETS]))
    problem = Problem(series.select(holdout.known), truth.receptors, model, samples=SERIES_SAMPLES)
    near = ReceptorIndex(problem.known.receptors).neighbours(truth.receptors)
    errors = np.zeros(2)
    mixture = Mixture.of_one(method)
    if method in LATENT:
        fitted, _ = fit_latent(problem, method, cases(problem.known.receptors, True), InProcess())
        mixture = replace(mixture, fitted=fitted)
    for rows in blocks(np.arange(len(truth)), truth.grid.size):
        for found, true in zip(
            mixture.candidates(problem, truth.receptors[rows], near[rows]), truth.read(rows), strict=True
        ):
            errors += [np.square(found[name].mean - true, dtype="f8").sum() for name in (method, "linear")]
    return float(errors[0] / (errors[1] or 1))

"""`emuray tune`: Optuna proposes settings, and ASHA stops the poor ones early."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import optuna

from emuray.config import Config, Range, Train, amend, keys, unknown_key
from emuray.core.executor import Arrays, InProcess
from emuray.core.footprints import Footprints
from emuray.core.holdout import thin
from emuray.emulators import methods
from emuray.emulators.base import Problem
from emuray.encoders.plumes import sum_mse
from emuray.errors import InputError
from emuray.fitting import Diverged, Progress, epochs, without_denormals
from emuray.io.atomic import check_output, write_text
from emuray.io.config_file import dump_config
from emuray.io.loading import load
from emuray.io.registry import expand
from emuray.model import Model
from emuray.pipeline import cluster, training, training_data
from emuray.pipeline.session import Session
from emuray.pipeline.store import Store, ingest
from emuray.pipeline.tracking import Run
from emuray.pipeline.workspace import Resuming, fingerprint

RUNGS = 4  # a trial is judged after each quarter of its epochs, and may be stopped after the first or second
SERIES_TARGETS = 200
Report = dict[str, float]


@dataclass(frozen=True, eq=False)
class Search:
    """What every trial needs."""

    config: Config
    files: list[Path]
    store: Store
    stores: Path
    folder: Path
    series: Footprints | None
    earlier: Model | None

    @property
    def tunes_blend(self) -> bool:
        return any(key.startswith("blend.") for key in self.config.tune.space)

    def configured(self, values: dict[str, Any]) -> Config:
        return amend(self.config, {f"train.{key}": value for key, value in values.items()})

    def trial(self, values: dict[str, Any]) -> Iterator[Report]:
        """Train once with these values, and yield the objective at each rung. A diverged trial just stops."""
        config = self.configured(values)
        settings, here, store = config.train, InProcess(), self.store
        if (settings.frame, settings.weak_cells) != (self.config.train.frame, self.config.train.weak_cells):
            store = ingest(self.files, config.reading, settings, self.stores, here)
        fitted: Arrays = {}
        if self.tunes_blend:
            job = training.blend_job(config, store, self.earlier, here, self.folder)
        else:
            data = training_data.split(store, settings, config.seed)
            # The basis depends on neither λ nor the latent dimension, so most trials share one.
            cache = self.folder / fingerprint(store.folder.name, data.rows["train"], settings.cvae.architecture)
            (fitted,) = Resuming(here, cache).map(training.fit_eofs, settings, [data], "")
            job = training.cvae_job("trial", data, settings, fitted, config.seed, self.folder)
        task: Any = job.task()
        with without_denormals(), suppress(Diverged):
            for progress in epochs(task, job.schedule, job.seed, Progress(job.start) if job.start else None):
                epoch = len(progress.history)
                rung = RUNGS * epoch // job.schedule.epochs
                if rung > RUNGS * (epoch - 1) // job.schedule.epochs:
                    yield progress.history[-1] | {
                        "epoch": epoch,
                        "rung": rung,
                        "objective": self._objective(settings, task, progress),
                    }

    def _objective(self, settings: Train, task: Any, progress: Progress) -> float:
        if self.series is None:
            module = task.build()
            module.load_state_dict(progress.weights)
            return sum_mse(module, task.validation) / len(task.validation)
        parts = ({}, progress.weights) if self.tunes_blend else (progress.weights, {})
        model = training.assemble(settings, {}, *parts, training.blend_shape(settings, self.earlier), {})
        holdout = thin(self.series.receptors, 2)
        truth = self.series.select(np.sort(np.random.default_rng(0).permutation(holdout.hidden)[:SERIES_TARGETS]))
        problem = Problem(self.series.select(holdout.known), truth.receptors, model, samples=30)
        errors = []
        for method in ("blend" if self.tunes_blend else "cvae", "linear"):
            emulator, batches = methods.fit(problem, method, InProcess()), methods.batches(problem)
            errors.append(
                sum(
                    float(np.square(emulator.predict(rows)["footprint"] - truth.read(rows), dtype="f8").sum())
                    for rows in batches
                )
            )
        return errors[0] / (errors[1] or 1)


class Ledger:
    """The trials so far, each with a child run."""

    def __init__(self, session: Session, advance: Callable[[int], None]) -> None:
        self.session, self.advance = session, advance
        self.trials: dict[Any, dict[str, Any]] = {}
        self.runs: dict[Any, Run] = {}

    def start(self, key: Any, values: dict[str, Any]) -> None:
        if key not in self.trials:
            self.trials[key] = {
                "trial": len(self.trials) + 1,
                "values": values,
                "epoch": 0,
                "rung": 0,
                "objective": None,
            }
            self.runs[key] = self.session.run.child(f"trial-{len(self.trials):02d}")
            self.runs[key].params(values)

    def report(self, key: Any, report: Report) -> None:
        self.trials[key] |= {name: report[name] for name in ("epoch", "rung", "objective")}
        self.runs[key].metrics(report, step=int(report["epoch"]))

    def end(self, key: Any) -> None:
        self.runs[key].end("FINISHED" if self.trials[key]["rung"] else "FAILED")
        self.advance(1)


def propose(space: dict[str, Any], trial: optuna.Trial) -> None:
    for key, choices in space.items():
        if not isinstance(choices, Range):
            trial.suggest_categorical(key, choices)
        elif isinstance(choices.low, int) and isinstance(choices.high, int):
            trial.suggest_int(key, choices.low, choices.high, log=choices.log)
        else:
            trial.suggest_float(key, choices.low, choices.high, log=choices.log)


def tune(session: Session, output: Path) -> dict[str, Any]:
    """Write the winning configuration, and return every trial."""
    config, settings = session.config, session.config.tune
    _check(config)
    blend = any(key.startswith("blend.") for key in settings.space)
    files = training.paths(
        config.train.blend.files if blend and config.train.blend.files else config.train.files, config
    )
    check_output(output, files)
    with session.workspace(output) as space:
        series = None
        if settings.objective == "emulation":
            series = load(expand(settings.series, config.reading.nest), config.reading, space.input).footprints
            if not thin(series.receptors, 2).hidden.size:
                raise InputError("tune.series holds no series: it needs at least 3 footprints at one place")
        store = ingest(files, config.reading, config.train, training.stores(session), session)
        training_data.split(store, config.train, config.seed)  # a set too small is refused once, here
        session.run.params({"data_hash": store.digest})
        earlier = session.model(config.train.blend.start_from) if blend and config.train.blend.start_from else None
        search = Search(config, files, store, training.stores(session), space.input, series, earlier)
        sampler = optuna.samplers.TPESampler(seed=config.seed, n_startup_trials=min(10, max(settings.trials // 2, 1)))
        resources = session.resources
        with session.stage("Tuning", settings.trials) as advance:
            ledger = Ledger(session, advance)
            if config.compute.local:
                _search_here(search, sampler, ledger)
            else:
                from emuray.pipeline.ray_tune import search_on_ray

                cluster.quieten(config.compute.verbose)
                search_on_ray(search, sampler, ledger, resources.cpus)
    trials = list(ledger.trials.values())
    if not (complete := [trial for trial in trials if trial["rung"] == RUNGS]):
        raise InputError("no trial finished: every one diverged; lower the learning rate")
    best = min(complete, key=lambda trial: trial["objective"])
    winner = search.configured(best["values"])
    kept = Config.model_validate(winner.model_dump(include={"seed", "reading", "train"}, exclude_unset=True))
    write_text(output, dump_config(kept, only_set=True))
    session.run.params({"best": best["values"]})
    session.run.metrics({"best_objective": best["objective"]})
    session.wrote("best configuration", output)
    return {"objective": settings.objective, "best": best, "trials": trials}


def _check(config: Config) -> None:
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


def _search_here(search: Search, sampler: Any, ledger: Ledger) -> None:
    cluster.quieten(search.config.compute.verbose)
    study = optuna.create_study(sampler=sampler, pruner=optuna.pruners.SuccessiveHalvingPruner(1, reduction_factor=2))
    for number in range(search.config.tune.trials):
        trial, last = study.ask(), math.inf
        propose(search.config.tune.space, trial)
        ledger.start(number, trial.params)
        for report in search.trial(trial.params):
            ledger.report(number, report)
            trial.report(last := report["objective"], int(report["rung"]))
            if trial.should_prune():
                break
        study.tell(trial, last)
        ledger.end(number)

"""A search on Ray Tune. Trials train in their own actor, so none waits for a CPU that another holds."""

import contextlib
import io
import math
from functools import partial
from typing import Any

from ray import tune
from ray.tune.schedulers import ASHAScheduler
from ray.tune.search.optuna import OptunaSearch

from emuray.errors import InputError
from emuray.runtime.environment import environment
from emuray.runtime.ray.cluster import train_storage
from emuray.runtime.trials import TrialLog
from emuray.training.search import RUNGS, Rung, Search
from emuray.training.space import propose, trial_count


class _Recorder(tune.Callback):
    """Passes what Tune reports on to the ledger."""

    def __init__(self, trial_log: TrialLog) -> None:
        self.trial_log = trial_log

    def on_trial_start(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        """Tune's hook."""
        self.trial_log.start(trial.trial_id, dict(trial.config))

    def on_trial_result(self, iteration: int, trials: Any, trial: Any, result: dict[str, Any], **info: Any) -> None:
        """Tune's hook."""
        if "report" in result:
            self.trial_log.report(trial.trial_id, Rung(**result["report"]))

    def on_trial_complete(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        """Tune's hook."""
        self.trial_log.end(trial.trial_id)

    def __getstate__(self) -> dict[str, Any]:
        """Tune saves its callbacks, but the ledger belongs to the driver."""
        return {}


def _trainable(values: dict[str, Any], search: Search) -> None:
    """One trial, in its actor."""
    for rung in search.trial(values):
        tune.report({"objective": rung.objective, "rung": rung.number, "report": rung._asdict()})
    tune.report({"objective": math.inf, "rung": RUNGS})  # This is reached only if the trial diverged.


def search_on_ray(search: Search, sampler: Any, trial_log: TrialLog, cpus: int) -> None:
    """Up to `cpus` trials at once, with ASHA stopping the poor ones."""
    settings = search.config.tune
    verbose = search.config.compute.verbose
    tuner = tune.Tuner(
        tune.with_resources(tune.with_parameters(_trainable, search=search), {"cpu": 1}),
        tune_config=tune.TuneConfig(
            metric="objective",
            mode="min",
            search_alg=OptunaSearch(
                partial(propose, settings.space), "objective", "min", points_to_evaluate=search.begun(), sampler=sampler
            ),
            scheduler=ASHAScheduler(time_attr="rung", max_t=RUNGS, grace_period=1, reduction_factor=2),
            num_samples=trial_count(settings),
            max_concurrent_trials=cpus,
            reuse_actors=True,
        ),
        run_config=tune.RunConfig(
            **train_storage(search.folder / "ray"),
            callbacks=[_Recorder(trial_log)],
            failure_config=tune.FailureConfig(max_failures=2),
            verbose=int(verbose),
        ),
    )
    # Tune's own handler of Ctrl-C would return as if the search had finished.
    with (
        environment({"TUNE_DISABLE_SIGINT_HANDLER": "1"}),
        contextlib.nullcontext() if verbose else contextlib.redirect_stdout(io.StringIO()),
    ):
        errors = tuner.fit().errors
    for error in errors:
        cause = getattr(error, "cause", error)
        raise cause if isinstance(cause, InputError | OSError) else error

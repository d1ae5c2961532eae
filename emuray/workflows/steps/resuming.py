"""Finding the saved work of an interrupted command."""

from typing import Any

from emuray.config.commands import deciding_results
from emuray.core.work.fingerprint import fingerprint
from emuray.io.footprints.loading import Loaded
from emuray.io.storage.resuming import Resuming
from emuray.methods.problem import Problem
from emuray.runtime.session import Session
from emuray.runtime.workspace import Workspace
from emuray.transport.columns import Kernels


def resuming(
    session: Session, job: str, space: Workspace, loaded: list[Loaded], problem: Problem, *more: Any
) -> Resuming:
    """An executor that recalls the work of an interrupted command, if nothing that decides its results has changed.

    Args:
        session: Its workers are started.
        job: The section of the configuration that holds the job's own settings.
        space: Where the work is saved.
        loaded: The footprints that were read.
        problem: Its model, flux and targets count by their contents.
        more: Anything else that decides the results, and is no setting.
    """
    contents: list[Any] = [part for one in loaded for part in (one.digest, one.footprints.particles)]
    contents += [problem.model.hash, *problem.targets.arrays().values()]
    if problem.flux:
        contents += problem.flux.identity
    if job_with_met := problem.transport:
        model = job_with_met.surrogate.model
        contents += [weather.digest for one in (model, *job_with_met.members) for weather in one.weathers.values()]
        contents += [model.hours_back, *model.loss, *job_with_met.products.identity]
        contents += map(repr, (job_with_met.like, *job_with_met.shipped))
        for weights in (job_with_met.surrogate.releasing.weights, job_with_met.run_releasing.weights):
            contents += weights.identity if isinstance(weights, Kernels) else []
    key = fingerprint(deciding_results(session.config, job), *contents, *more)
    session.start()
    executor = Resuming(session, space.saved(key))
    if done := len(list(executor.folder.glob("**/*.npz"))):
        session.say(f"Resuming after {done} finished pieces of work")
    return executor

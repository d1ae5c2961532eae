"""Finding the saved work of an interrupted command."""

from typing import Any

from emuray.core.fingerprint import fingerprint
from emuray.io.footprints.loading import Loaded
from emuray.io.storage.resuming import Resuming
from emuray.methods.problem import Problem
from emuray.runtime.session import Session
from emuray.runtime.workspace import Workspace


def resuming(session: Session, space: Workspace, loaded: list[Loaded], problem: Problem, *more: Any) -> Resuming:
    """An executor that recalls the work of an interrupted command, if nothing that matters has changed."""
    options = problem.samples, problem.members, problem.seed, problem.kernel, problem.nugget, problem.as_published
    data = [part for one in loaded for part in (one.digest, one.footprints.particles)]
    data += problem.flux.identity if problem.flux else []
    key = fingerprint(*data, problem.model.hash, options, *problem.targets.arrays().values(), *more)
    _ = session.resources
    executor = Resuming(session, space.saved(key))
    if done := len(list(executor.folder.glob("**/*.npz"))):
        session.say(f"Resuming after {done} finished pieces of work")
    return executor

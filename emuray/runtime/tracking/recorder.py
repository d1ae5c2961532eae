"""A run that is recorded by a helper process. MLflow takes longer to import than a small job takes to do."""

import gc
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from emuray.config.sections import Tracking
from emuray.errors import EmurayWarning, warn
from emuray.runtime.tracking.connection import import_mlflow
from emuray.runtime.tracking.runs import Run, tracked, why_it_stopped


class Recorder:
    """The helper starts importing at once, but touches no store until `tracked` is called."""

    def __init__(self, verbose: bool) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if verbose else subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # It then outlives Ctrl-C, and marks the run as killed.
        )

    def close(self) -> None:
        """Stop a helper that was never needed."""
        with self.process:
            self.process.kill()

    def send(self, message: Any) -> None:
        """That the helper has died shows at the end."""
        assert self.process.stdin is not None
        with suppress(OSError):
            self.process.stdin.write(pickle.dumps(message))
            self.process.stdin.flush()

    @contextmanager
    def tracked(self, settings: Tracking, name: str, folder: Path, verbose: bool) -> Iterator[Run]:
        """As `tracking.tracked`, but the run has no children, and its id and warnings come at the end."""
        self.send((settings, name, folder, verbose))
        run = Run(None, forward=self.send)
        status = "KILLED"
        try:
            yield run
            status = "FINISHED"
        except Exception as error:
            run.describe("end", why_it_stopped(error))
            status = "FAILED"
            raise
        finally:
            self.send(("end", (status,), {}))
            said = self.process.communicate()[0]
            run.id, messages = pickle.loads(said) if said else (None, ["MLflow stopped, and the run may be incomplete"])
            for message in messages:
                warn(message)


def _serve() -> None:
    """Make the calls that come on stdin, and then answer with the run's id and the warnings."""
    calls = sys.stdin.buffer
    answer = sys.stdout.buffer
    sys.stdout = sys.stderr
    gc.disable()
    import_mlflow()
    with suppress(ImportError):
        import_module("mlflow.store.tracking.sqlalchemy_store")
    with warnings.catch_warnings(record=True, action="always") as caught, tracked(*pickle.load(calls)) as run:
        while not run.ended:
            try:
                method, arguments, options = pickle.load(calls)
            except EOFError:  # The command was killed outright.
                method = "end"
                arguments = ("KILLED",)
                options = {}
            getattr(run, method)(*arguments, **options)
    answer.write(pickle.dumps((run.id, [str(x.message) for x in caught if x.category is EmurayWarning])))
    answer.flush()


if __name__ == "__main__":
    _serve()
    os._exit(0)  # Taking MLflow's modules down would keep the command waiting.

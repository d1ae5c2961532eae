"""MLflow runs. The driver is the only writer, and a failure of tracking never stops a computation."""

import functools
import logging
import math
import os
import re
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from emuray.config import Tracking
from emuray.errors import warn

RUNS = "emuray-runs"


def import_mlflow(verbose: bool = False) -> Any:
    """MLflow with its telemetry off, and quick to give up on a server that has gone."""
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
    defaults = {"HTTP_REQUEST_MAX_RETRIES": "2", "HTTP_REQUEST_BACKOFF_FACTOR": "1", "HTTP_REQUEST_TIMEOUT": "20"}
    defaults |= {
        "SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
        "ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
        "DISABLE_AGENT_HINT": "1",
    }
    for name, value in defaults.items():
        os.environ.setdefault(f"MLFLOW_{name}", value)
    imported = "mlflow" in sys.modules
    import mlflow

    if imported:
        mlflow.telemetry.set_telemetry_client()
    for name in ("mlflow", "alembic", "urllib3"):
        logging.getLogger(name).setLevel(logging.INFO if verbose else logging.CRITICAL)
    return mlflow


def tracking_uri(settings: Tracking, folder: Path = Path(RUNS)) -> str:
    """That of the settings, or of the environment, or else SQLite in `folder`."""
    return settings.uri or os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{folder.resolve() / 'mlflow.db'}"


class _Link:
    """The connection that a run and its children share."""

    def __init__(self, uri: str) -> None:
        self.uri, self.up, self.experiment = uri, True, ""
        self.client: Any = None

    def attempt(self, action: Callable[[], Any], even_if_down: bool = False) -> Any:
        """The result of `action`, or None if MLflow fails."""
        if not self.up and not even_if_down:
            return None
        try:
            return action()
        except Exception as error:  # whatever a server, database or disk can raise
            if self.up:
                where = re.sub(r"//[^/@]*@", "//", self.uri)
                cause = str(error).partition("\n")[0][:160]
                warn(f"MLflow at {where} is not available, so the work goes on untracked ({cause})")
            self.up = False
            return None


def _if_tracked(method: Callable[..., None]) -> Callable[..., None]:
    """Make a method of `Run` do nothing for an untracked run, and never raise."""

    @functools.wraps(method)
    def guarded(run: "Run", *args: Any, **options: Any) -> None:
        if run.link and run.id:
            run.link.attempt(lambda: method(run, *args, **options))

    return guarded


class Run:
    """One MLflow run, or nothing if `link` is None."""

    def __init__(self, link: _Link | None, name: str = "", parent: str | None = None) -> None:
        self.link, self.parent, self.id = link, parent, None
        if link:
            tags = {"mlflow.parentRunId": parent} if parent else {}
            self.id = link.attempt(
                lambda: link.client.create_run(link.experiment, tags=tags, run_name=name).info.run_id
            )
            self.client = link.client
        self.children: list[Run] = []
        self.ended = False

    def child(self, name: str) -> "Run":
        """A run nested in this one, which ends with it at the latest."""
        self.children.append(Run(self.link, name, self.id))
        return self.children[-1]

    @_if_tracked
    def params(self, values: Mapping[str, Any]) -> None:
        """Log nested values under dotted names."""
        from mlflow.entities import Param

        self.client.log_batch(self.id, params=[Param(key, str(value)[:5000]) for key, value in flatten(values).items()])

    @_if_tracked
    def metrics(self, values: Mapping[str, Any], step: int = 0) -> None:
        """Log the finite numbers among nested values."""
        from mlflow.entities import Metric

        now, numbers = int(1e3 * time.time()), {k: v for k, v in flatten(values).items() if isinstance(v, int | float)}
        self.client.log_batch(
            self.id, [Metric(key, float(v), now, step) for key, v in numbers.items() if math.isfinite(v)]
        )

    @_if_tracked
    def text(self, text: str, name: str) -> None:
        """Log text as a file."""
        self.client.log_text(self.id, text, name)

    @_if_tracked
    def file(self, path: Path) -> None:
        """Log a file."""
        self.client.log_artifact(self.id, str(path))

    @_if_tracked
    def folder(self, make: Callable[[Path], None], name: str) -> None:
        """Log the folder that `make` writes. It is not made for an untracked run."""
        with tempfile.TemporaryDirectory() as scratch:
            make(Path(scratch, name))
            self.client.log_artifacts(self.id, str(Path(scratch, name)), name)

    def end(self, status: str = "FINISHED") -> None:
        """Close the run, and those of its children that are open."""
        for child in self.children:
            child.end(status)
        if self.link and self.id and not self.ended:
            self.link.attempt(lambda: self.client.set_terminated(self.id, status), even_if_down=self.parent is None)
        self.ended = True


@contextmanager
def tracked(settings: Tracking, name: str, folder: Path, verbose: bool) -> Iterator[Run]:
    """A parent run, marked finished, killed or failed as the block ends."""
    link = _Link(tracking_uri(settings, folder)) if settings.track else None
    if link:
        link.attempt(lambda: _open(link, settings.experiment, verbose))
    run = Run(link, name)
    try:
        yield run
    except BaseException as error:
        run.end("FAILED" if isinstance(error, Exception) else "KILLED")
        raise
    run.end()


def _open(link: _Link, experiment: str, verbose: bool) -> None:
    """Connect, and find or make the experiment."""
    mlflow, artifacts = import_mlflow(verbose), None
    if link.uri.startswith("sqlite:///"):
        folder = Path(link.uri.removeprefix("sqlite:///")).resolve().parent
        folder.mkdir(parents=True, exist_ok=True)
        artifacts = (folder / "artifacts").as_uri()
    link.client = mlflow.MlflowClient(link.uri)
    found = link.client.get_experiment_by_name(experiment)
    link.experiment = found.experiment_id if found else link.client.create_experiment(experiment, artifacts)


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Dotted keys, in the characters that MLflow allows."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        name = prefix + re.sub(r"[^\w.\-]+", "_", str(key))
        flat |= flatten(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
    return flat

"""The connection to MLflow's store. A failure of tracking never stops a computation."""

import logging
import os
import re
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from emuray.config.sections import Tracking
from emuray.errors import redact, warn

RUNS = "emuray-runs"
KIND = "mlflow.experimentKind"
QUICK_TRIES = 2  # A call that fails is tried this often at once,
PAUSE_SECONDS = 60  # and then again after this long.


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
    for handler in logging.getLogger("mlflow").handlers:
        handler.addFilter(_redacted)
    return mlflow


def _redacted(record: logging.LogRecord) -> bool:
    """A filter that takes passwords out of MLflow's own messages."""
    record.msg = redact(record.getMessage())
    record.args = ()
    return True


def tracking_uri(settings: Tracking, folder: Path = Path(RUNS)) -> str:
    """That of the settings, or of the environment, or else SQLite in `folder`."""
    return settings.uri or os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{folder.resolve() / 'mlflow.db'}"


class Connection:
    """The connection that a run and its children share. While MLflow is away, calls wait here in order."""

    def __init__(self, uri: str) -> None:
        self.uri = uri
        self.experiment = ""
        self.closed = False
        self.client: Any = None
        self._waiting: deque[Callable[[], None]] = deque()
        self._retry_at = self._failures = 0.0
        self._warned: set[str] = set()

    def send(self, call: Callable[[], None]) -> None:
        """Make a call now, or once MLflow is back."""
        if not self.closed:
            self._waiting.append(call)
            if time.monotonic() >= self._retry_at:
                self._flush()

    def close(self) -> None:
        """Try once more whatever is waiting."""
        self._flush()
        if self._waiting:
            self._warn("lost", f"never got {len(self._waiting)} records of this run")

    def _flush(self) -> None:
        """Make the waiting calls. One that MLflow refuses is dropped, and costs no other."""
        while self._waiting and not self.closed:
            try:
                self._waiting[0]()
            except _Unusable as error:
                self._warn("unusable", f"cannot be used, so the work goes on untracked: {error}")
                self.closed = True
                self._waiting.clear()
                return
            except Exception as error:  # Whatever a server, database or disk can raise.
                self._failures += 1
                if is_transient(error) and self._failures < QUICK_TRIES:
                    time.sleep(0.5 * self._failures)
                    continue
                if (is_transient(error) and not self._answers()) or not self.experiment:
                    self._warn("away", "is not available, so the work goes on untracked until it is back", error)
                    self._retry_at = time.monotonic() + PAUSE_SECONDS
                    return
                self._warn("refused", "refused a record, which is left out", error)
            self._waiting.popleft()
            self._failures = 0

    def _answers(self) -> bool:
        """Whether MLflow is there, so that a call which keeps failing is itself at fault."""
        try:
            return self._failures > QUICK_TRIES and bool(self.client.get_experiment(self.experiment))
        except Exception:
            return False

    def _warn(self, kind: str, what: str, error: Exception | None = None) -> None:
        """One warning of each kind."""
        if kind not in self._warned:
            self._warned.add(kind)
            warn(f"MLflow at {self.uri} {what}" + (f" ({brief(error, self.uri)})" if error else ""))


class _Unusable(Exception):
    """The store can never take this run. The message says what to do."""


def is_transient(error: Exception) -> bool:
    """Whether trying again could help: not if MLflow understood the call and refused it, or its file has gone."""
    if hasattr(error, "get_http_status_code"):
        return error.get_http_status_code() in (408, 429) or error.get_http_status_code() >= 500
    return not isinstance(error, FileNotFoundError | ValueError | TypeError)


def brief(error: Exception, uri: str) -> str:
    """The first line of an error, without the password of `uri`, which libraries quote in several forms."""
    text = redact(str(error))
    if found := re.search(r"://[^:/@]*:(.+)@", uri):
        text = text.replace(found[1], "***").replace(unquote(found[1]), "***")
    return text.partition("\n")[0][:200]


def open_experiment(connection: Connection, experiment: str, verbose: bool) -> None:
    """Connect, and find or make the experiment."""
    mlflow = import_mlflow(verbose)
    artifacts = None
    if (
        re.match(r"file:|[^:]*$", connection.uri)
        and not connection.uri.startswith("databricks")
        and not os.environ.get("MLFLOW_ALLOW_FILE_STORE")
    ):
        raise _Unusable(
            "MLflow no longer keeps runs in a plain folder. Set MLFLOW_TRACKING_URI to sqlite:///FOLDER/mlflow.db "
            "or to a server; `mlflow migrate-filestore` moves your earlier runs"
        )
    if connection.uri.startswith("sqlite:///"):
        folder = Path(connection.uri.removeprefix("sqlite:///")).resolve().parent
        folder.mkdir(parents=True, exist_ok=True)
        artifacts = (folder / "artifacts").as_uri()
    connection.client = mlflow.MlflowClient(connection.uri)
    found = connection.client.get_experiment_by_name(experiment)
    if found and found.lifecycle_stage == "deleted":
        raise _Unusable(
            f"its experiment {experiment!r} was deleted. Bring it back with `mlflow experiments restore "
            f"--experiment-id {found.experiment_id}`, or choose another name in tracking.experiment"
        )
    identity = found.experiment_id if found else connection.client.create_experiment(experiment, artifacts)
    if not found or KIND not in found.tags:  # Without it, the UI takes the experiment for one of generative AI.
        with suppress(Exception):  # A user who may add runs may still not edit the experiment.
            connection.client.set_experiment_tag(identity, KIND, "custom_model_development")
    connection.experiment = identity

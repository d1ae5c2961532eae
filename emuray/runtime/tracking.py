"""MLflow runs. A command has only one writer, and a failure of tracking never stops a computation."""

import functools
import getpass
import json
import logging
import math
import os
import re
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from emuray.config import Tracking
from emuray.errors import redact, warn
from emuray.io.transfers import fetched
from emuray.io.urls import AnyPath

RUNS = "emuray-runs"
KIND = "mlflow.experimentKind"
QUICK_TRIES, PAUSE_SECONDS = 2, 60  # of a call that fails; and then before the next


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
    record.msg, record.args = redact(record.getMessage()), ()
    return True


def tracking_uri(settings: Tracking, folder: Path = Path(RUNS)) -> str:
    """That of the settings, or of the environment, or else SQLite in `folder`."""
    return settings.uri or os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{folder.resolve() / 'mlflow.db'}"


class _Link:
    """The connection that a run and its children share. While MLflow is away, calls wait here in order."""

    def __init__(self, uri: str) -> None:
        self.uri, self.experiment, self.closed = uri, "", False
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
            except Exception as error:  # whatever a server, database or disk can raise
                self._failures += 1
                if _is_transient(error) and self._failures < QUICK_TRIES:
                    time.sleep(0.5 * self._failures)
                    continue
                if (_is_transient(error) and not self._answers()) or not self.experiment:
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


def _is_transient(error: Exception) -> bool:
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


def _if_tracked(method: Callable[..., None]) -> Callable[..., None]:
    """Make a method of `Run` do nothing for an untracked run, and never raise."""

    @functools.wraps(method)
    def guarded(run: "Run", *args: Any, **options: Any) -> None:
        if run.forward:
            run.forward((method.__name__, args, options))
        elif run.link:
            run.link.send(lambda: method(run, *args, **options) if run.id else None)

    return guarded


class Run:
    """One MLflow run, or nothing if `link` is None. With `forward`, its calls are handed to that instead."""

    def __init__(
        self,
        link: _Link | None,
        name: str = "",
        parent: "Run | None" = None,
        forward: Callable[[Any], None] | None = None,
    ) -> None:
        self.link, self.forward = link, forward
        self.id: str | None = None
        self.source: str = parent.source if parent else f"emuray {name}"

        def create() -> None:
            assert link is not None
            tags = {"mlflow.user": _user(), "mlflow.source.type": "LOCAL", "mlflow.source.name": self.source}
            tags |= {"mlflow.parentRunId": parent.id} if parent and parent.id else {}
            self.client = link.client
            self.id = link.client.create_run(link.experiment, tags=tags, run_name=name).info.run_id

        if link:
            link.send(create)
        self.children: list[Run] = []
        self.ended = False

    def child(self, name: str) -> "Run":
        """A run nested in this one, which ends with it at the latest."""
        self.children.append(Run(self.link, name, self))
        return self.children[-1]

    @_if_tracked
    def params(self, values: Mapping[str, Any]) -> None:
        """Log nested values under dotted names."""
        from mlflow.entities import Param

        self.client.log_batch(
            self.id, params=[Param(key, redact(str(value))[:5000]) for key, value in flatten(values).items()]
        )

    @_if_tracked
    def metrics(self, values: Mapping[str, Any], step: int = 0) -> None:
        """Log the finite numbers among nested values."""
        from mlflow.entities import Metric

        now, numbers = int(1e3 * time.time()), {k: v for k, v in flatten(values).items() if isinstance(v, int | float)}
        self.client.log_batch(
            self.id, [Metric(key, float(v), now, step) for key, v in numbers.items() if math.isfinite(v)]
        )

    @_if_tracked
    def table(self, rows: Sequence[Mapping[str, Any]], name: str) -> None:
        """Log rows of nested values as a table, which the UI can show and compare between runs."""
        import pandas as pd

        if rows:
            self.client.log_table(self.id, pd.DataFrame(map(flatten, rows)), f"tables/{name}.json")

    @_if_tracked
    def dataset(self, files: Sequence[Any], digest: str, context: str, count: int | None = None) -> None:
        """Log some files as one input. `context` says what they are for, and `count` how many footprints they hold."""
        from mlflow.entities import Dataset, DatasetInput, InputTag

        names = sorted({os.path.abspath(file) if os.path.exists(file) else str(file) for file in files})
        stem = os.path.commonprefix(names) + "*" * (len(names) > 1)  # noqa: RUF071 - a glob, and not a folder
        profile = json.dumps({"files": len(names)} | ({} if count is None else {"num_rows": count}))
        name = "/".join(Path(stem).parts[-2 if stem.endswith("/*") else -1 :])[-200:]
        dataset = Dataset(name, digest, "local", json.dumps({"uri": stem}), profile=profile)
        self.client.log_inputs(self.id, [DatasetInput(dataset, [InputTag("mlflow.data.context", context)])])

    @_if_tracked
    def text(self, text: str, name: str) -> None:
        """Log text as a file."""
        self.client.log_text(self.id, redact(text), name)

    @_if_tracked
    def file(self, path: AnyPath) -> None:
        """Log a file."""
        with fetched(path) as local:
            self.client.log_artifact(self.id, str(local))

    @_if_tracked
    def model(self, make: Callable[[Path], None], name: str, params: Mapping[str, Any]) -> None:
        """Log the folder that `make` writes as a model that can be registered. It is not made for an untracked run."""
        from mlflow.entities import LoggedModelOutput

        assert self.link is not None
        described = {key: str(value) for key, value in flatten(params).items()}
        with tempfile.TemporaryDirectory() as scratch:
            make(folder := Path(scratch, name))
            try:
                logged = self.client.create_logged_model(self.link.experiment, name, self.id, params=described)
            except Exception as error:
                if _is_transient(error) and "404" not in str(error):
                    raise
                self.client.log_artifacts(self.id, str(folder), name)  # a server older than MLflow 3
                return
            self.client.log_model_artifacts(logged.model_id, str(folder))
        self.client.finalize_logged_model(logged.model_id, "READY")
        self.client.log_outputs(self.id, [LoggedModelOutput(logged.model_id, 0)])

    def end(self, status: str = "FINISHED") -> None:
        """Close the run, and those of its children that are open."""
        for child in self.children:
            child.end(status)
        if self.link and not self.ended:
            self.link.send(lambda: self.client.set_terminated(self.id, status) if self.id else None)
        self.ended = True


@contextmanager
def tracked(settings: Tracking, name: str, folder: Path, verbose: bool) -> Iterator[Run]:
    """A parent run, marked finished, killed or failed as the block ends."""
    link = _Link(tracking_uri(settings, folder)) if settings.track else None
    if link:
        link.send(lambda: _open(link, settings.experiment, verbose))
    run = Run(link, name)
    try:
        yield run
    except BaseException as error:
        run.end("FAILED" if isinstance(error, Exception) else "KILLED")
        raise
    finally:
        run.end()
        if link:
            link.close()


def _open(link: _Link, experiment: str, verbose: bool) -> None:
    """Connect, and find or make the experiment."""
    mlflow, artifacts = import_mlflow(verbose), None
    if (
        re.match(r"file:|[^:]*$", link.uri)
        and not link.uri.startswith("databricks")
        and not os.environ.get("MLFLOW_ALLOW_FILE_STORE")
    ):
        raise _Unusable(
            "MLflow no longer keeps runs in a plain folder. Set MLFLOW_TRACKING_URI to sqlite:///FOLDER/mlflow.db "
            "or to a server; `mlflow migrate-filestore` moves your earlier runs"
        )
    if link.uri.startswith("sqlite:///"):
        folder = Path(link.uri.removeprefix("sqlite:///")).resolve().parent
        folder.mkdir(parents=True, exist_ok=True)
        artifacts = (folder / "artifacts").as_uri()
    link.client = mlflow.MlflowClient(link.uri)
    found = link.client.get_experiment_by_name(experiment)
    if found and found.lifecycle_stage == "deleted":
        raise _Unusable(
            f"its experiment {experiment!r} was deleted. Bring it back with `mlflow experiments restore "
            f"--experiment-id {found.experiment_id}`, or choose another name in tracking.experiment"
        )
    identity = found.experiment_id if found else link.client.create_experiment(experiment, artifacts)
    if not found or KIND not in found.tags:  # without it, the UI takes the experiment for one of generative AI
        with suppress(Exception):  # a user who may add runs may still not edit the experiment
            link.client.set_experiment_tag(identity, KIND, "custom_model_development")
    link.experiment = identity


def _user() -> str:
    """The login name, which a container may lack."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Dotted keys, in the characters that MLflow allows."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        name = prefix + re.sub(r"[^\w.\-]+", "_", str(key))
        flat |= flatten(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
    return flat

"""MLflow runs. A command has only one writer."""

import functools
import getpass
import json
import math
import os
import re
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

from emuray.config.sections import Tracking
from emuray.errors import redact
from emuray.io.storage.transfers import local_copy
from emuray.io.storage.urls import AnyPath
from emuray.runtime.tracking import views
from emuray.runtime.tracking.connection import Connection, is_transient, open_experiment, tracking_uri

LONGEST_NAME = 120


def _if_tracked(method: Callable[..., None]) -> Callable[..., None]:
    """Make a method of `Run` do nothing for an untracked run, and never raise."""

    @functools.wraps(method)
    def guarded(run: "Run", *args: Any, **options: Any) -> None:
        if run.forward:
            run.forward((method.__name__, args, options))
        elif run.connection:
            run.connection.send(lambda: method(run, *args, **options) if run.id else None)

    return guarded


class Run:
    """One MLflow run, or nothing if `link` is None. With `forward`, its calls are handed to that instead."""

    def __init__(
        self,
        connection: Connection | None,
        name: str = "",
        parent: "Run | None" = None,
        forward: Callable[[Any], None] | None = None,
    ) -> None:
        self.connection = connection
        self.forward = forward
        self.id: str | None = None
        self.source: str = parent.source if parent else f"emuray {name}"

        def create() -> None:
            assert connection is not None
            tags = {"mlflow.user": _user(), "mlflow.source.type": "LOCAL", "mlflow.source.name": self.source}
            tags |= {"mlflow.parentRunId": parent.id} if parent and parent.id else {}
            self.client = connection.client
            self.id = connection.client.create_run(connection.experiment, tags=tags, run_name=name).info.run_id

        if connection:
            connection.send(create)
        self.children: list[Run] = []
        self.ended = False
        self._name = name
        self._subject: str | None = None
        self._paragraphs: dict[str, str] = {}

    def child(self, name: str) -> "Run":
        """A run nested in this one, which ends with it at the latest."""
        self.children.append(Run(self.connection, name, self))
        return self.children[-1]

    @_if_tracked
    def about(self, subject: str) -> None:
        """Add to its name what it works on. Of a command's stages, the first to say so decides."""
        self._subject = self._subject or redact(subject)
        self.client.update_run(self.id, name=f"{self._name}: {self._subject}"[:LONGEST_NAME])

    @_if_tracked
    def describe(self, stage: str, text: str) -> None:
        """Add a stage's result in words to its description. The newest comes first, as the list shows little of it."""
        self._add_paragraph(stage, re.sub(r"([\\`*_\[\]<>&#|~])", r"\\\1", redact(text)))

    @_if_tracked
    def link(self, words: str, artifact: str) -> None:
        """Add a link to one of its files to its description."""
        assert self.connection is not None
        address = f"#/experiments/{self.connection.experiment}/runs/{self.id}/artifacts/{quote(artifact)}"
        address += f"?{views.NOT_GENERATIVE}"
        self._add_paragraph(words, f"[{words}]({address})")

    @_if_tracked
    def compare_children(self, settings: Sequence[str], objective: str) -> None:
        """Save a view of its trials by these parameters and this metric, and link to it."""
        assert self.connection is not None
        view = views.of_sweep(str(self.id), settings, objective)
        address = view.address(self.connection.experiment)
        self.client.set_experiment_tag(self.connection.experiment, *view.tag)
        self.client.set_tag(self.id, views.SWEEP, address)
        self._add_paragraph("trials", f"[Compare the trials]({address})")

    def _add_paragraph(self, key: str, markdown: str) -> None:
        """Links go last. A call that is tried again replaces its own paragraph."""
        self._paragraphs[key] = markdown
        links = [paragraph for paragraph in self._paragraphs.values() if paragraph.startswith("[")]
        texts = [paragraph for paragraph in self._paragraphs.values() if paragraph not in links]
        self.client.set_tag(self.id, "mlflow.note.content", "\n\n".join([*reversed(texts), " · ".join(links)]).strip())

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

        now = int(1e3 * time.time())
        numbers = {k: v for k, v in flatten(values).items() if isinstance(v, int | float)}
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
    def picture(self, png: bytes, name: str) -> None:
        """Log a picture that is kept nowhere else."""
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, name)
            path.write_bytes(png)
            self.client.log_artifact(self.id, str(path))

    @_if_tracked
    def file(self, path: AnyPath) -> None:
        """Log a file."""
        with local_copy(path) as local:
            self.client.log_artifact(self.id, str(local))

    @_if_tracked
    def model(self, make: Callable[[Path], None], name: str, params: Mapping[str, Any]) -> None:
        """Log the folder that `make` writes as a model that can be registered. It is not made for an untracked run."""
        from mlflow.entities import LoggedModelOutput

        assert self.connection is not None
        described = {key: str(value) for key, value in flatten(params).items()}
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch, name)
            make(folder)
            try:
                logged = self.client.create_logged_model(self.connection.experiment, name, self.id, params=described)
            except Exception as error:
                if is_transient(error) and "404" not in str(error):
                    raise
                self.client.log_artifacts(self.id, str(folder), name)  # The server is older than MLflow 3.
                return
            self.client.log_model_artifacts(logged.model_id, str(folder))
        self.client.finalize_logged_model(logged.model_id, "READY")
        self.client.log_outputs(self.id, [LoggedModelOutput(logged.model_id, 0)])

    def end(self, status: str = "FINISHED") -> None:
        """Close the run, and those of its children that are open."""
        for child in self.children:
            child.end(status)
        if self.connection and not self.ended:
            self.connection.send(lambda: self.client.set_terminated(self.id, status) if self.id else None)
        self.ended = True


@contextmanager
def tracked(settings: Tracking, name: str, folder: Path, verbose: bool) -> Iterator[Run]:
    """A parent run, marked finished, killed or failed as the block ends."""
    connection = Connection(tracking_uri(settings, folder)) if settings.track else None
    if connection:
        connection.send(lambda: open_experiment(connection, settings.experiment, verbose))
    run = Run(connection, name)
    try:
        yield run
    except BaseException as error:
        run.describe("end", why_it_stopped(error))
        run.end("FAILED" if isinstance(error, Exception) else "KILLED")
        raise
    finally:
        run.end()
        if connection:
            connection.close()


def why_it_stopped(error: BaseException) -> str:
    """For a run's description."""
    return f"It failed: {str(error)[:1000]}" if isinstance(error, Exception) else "It was interrupted."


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

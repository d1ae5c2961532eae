"""What the stages of one command share: workers, a tracked run and a progress display."""

import signal
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from time import perf_counter
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from threadpoolctl import threadpool_limits

from emuray.config.sections import Config
from emuray.core.executor import Executor, InProcess, Item, Place, Result, Shared, Work
from emuray.core.model import Model
from emuray.errors import redact
from emuray.io.storage.transfers import remove
from emuray.io.storage.urls import AnyPath, as_path
from emuray.io.text.config_file import dump_config
from emuray.runtime.ray import cluster
from emuray.runtime.tracking.connection import RUNS, tracking_uri
from emuray.runtime.tracking.logged_models import find_model
from emuray.runtime.tracking.recorder import Recorder
from emuray.runtime.tracking.runs import Run, tracked
from emuray.runtime.workspace import Workspace, workspace
from emuray.version import __version__

RAY_SECONDS = 10.0  # to start Ray and its workers, and to stop them


class Session:
    """Ray and MLflow start when first needed, so that a mistake in the input is reported at once.

    A session is itself an Executor: it adds progress and timing to Ray, or to plain calls with `local`.
    """

    def __init__(self, config: Config, name: str, command: str, stack: ExitStack, console: Console, runs: Path) -> None:
        self.config, self.name, self.command, self.console, self.runs = config, name, redact(command), console, runs
        self.written: list[tuple[str, AnyPath]] = []
        self._stack, self._workers = stack, stack.enter_context(ExitStack())
        columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        shown = console.is_terminal and not console.quiet
        self._progress = stack.enter_context(
            Progress(*columns, console=console, transient=True, redirect_stdout=False, disable=not shown)
        )
        self.scratch: list[AnyPath] = []
        self.local, self.here = config.compute.local, _Here(self)
        self._tracked: Callable[..., Any] = tracked
        self._seconds: dict[str, float] = {}
        self._nodes: dict[str, int] = {}

    def record_apart(self) -> None:
        """Have a helper process get MLflow ready meanwhile, and record the run. Call it before any work."""
        if self.config.tracking.track:
            recorder = Recorder(self.config.compute.verbose)
            self._stack.callback(recorder.close)
            self._tracked = recorder.tracked

    @cached_property
    def run(self) -> Run:
        """The command's MLflow run, with the settings that bear on it."""
        run = self._stack.enter_context(
            self._tracked(self.config.tracking, self.name, self.runs, self.config.compute.verbose)
        )
        settings = self.config.model_dump(exclude={"tracking"})
        unused = [
            part
            for part in ("train", "tune", "emulate", "evaluate", "plan")
            if part not in self.config.model_fields_set | {self.name}
        ]
        run.params(
            {"command": self.command, "version": __version__} | {k: v for k, v in settings.items() if k not in unused}
        )
        run.text(dump_config(self.config.model_copy(update={"tracking": type(self.config.tracking)()})), "config.yaml")
        self._stack.callback(self._log_stages, run, perf_counter())
        return run

    def _log_stages(self, run: Run, started: float) -> None:
        """How long each stage took, and on how many nodes."""
        run.metrics({"seconds": perf_counter() - started})
        stages = self._seconds.items()
        run.table([{"stage": x, "seconds": seconds, "nodes": self._nodes.get(x, 1)} for x, seconds in stages], "stages")

    def is_small(self, core_seconds: float) -> bool:
        """Whether work of this size is an `emulate` that Ray would slow down, and the choice is still open."""
        compute = self.config.compute
        chose = compute.model_fields_set & {"local", "cpus"} or cluster.is_given(compute)
        undecided = self.name == "emulate" and not chose and "resources" not in self.__dict__
        return undecided and core_seconds * (1 - 1 / cluster.allowed_cpus()) < RAY_SECONDS

    def settle(self, core_seconds: float) -> None:
        """Keep the job in this process if it is small."""
        if self.is_small(core_seconds):
            self.local = True
            self.say("Ray would cost this job more than it saves, so it runs in one process; --cpus N starts Ray")

    @cached_property
    def resources(self) -> cluster.Resources:
        """What the work may use. Asking starts Ray, unless the job is local."""
        _ = self.run
        if self.local:
            self._workers.enter_context(one_thread())
            return cluster.Resources(1, 0, embedded=False)
        with self.stage("Starting Ray", 1):
            handler = signal.getsignal(signal.SIGTERM)
            resources = self._workers.enter_context(
                cluster.connect(self.config.compute, self.say, self.config.train.workers)
            )
            if threading.current_thread() is threading.main_thread() and handler is not None:
                signal.signal(signal.SIGTERM, handler)  # Ray has replaced it
        return resources

    @cached_property
    def training_resources(self) -> cluster.Resources:
        """The same, with only those GPUs that torch can use."""
        return cluster.for_training(self.resources, self.config.compute.gpus)

    @cached_property
    def _executor(self) -> Executor:
        """Ray, or a loop."""
        _ = self.resources
        if self.local:
            return InProcess()
        from emuray.runtime.ray.executor import RayExecutor

        return RayExecutor(self.config.compute.cpus, self.say, self.config.compute.verbose)

    def map(
        self, work: Work[Shared, Item, Result], shared: Shared, items: Sequence[Item], label: str, on: Place = "tasks"
    ) -> Iterator[Result]:
        """See `Executor.map`."""
        executor = self._executor
        with self.stage(label, len(items)) as advance:
            for result in executor.map(work, shared, items, label, on):
                advance(1)
                yield result
        self._nodes[label] = len(getattr(executor, "nodes", {}).get(label, [None]))

    @contextmanager
    def stage(self, label: str, total: int) -> Iterator[Callable[[int], None]]:
        """A line of the progress display, and a function that advances it."""
        if not self.console.is_terminal and label not in self._seconds:
            self.say(f"{label} ...")
        task, started = self._progress.add_task(label, total=total), perf_counter()
        try:
            yield lambda steps: self._progress.advance(task, steps)
        finally:
            self._progress.remove_task(task)
            self._seconds[label] = self._seconds.get(label, 0) + perf_counter() - started

    def each(self, items: Sequence[Item], label: str) -> Iterator[Item]:
        """The items, shown as a stage of the progress display."""
        with self.stage(label, len(items)) as advance:
            for item in items:
                yield item
                advance(1)

    @contextmanager
    def workspace(self, output: AnyPath | None) -> Iterator[Workspace]:
        """Its saved work is kept until the whole command has succeeded, so that no stage is ever repeated."""
        with ExitStack() as stack:
            output = output or stack.enter_context(self.temporary()) / "output"
            space = stack.enter_context(workspace(output, self.config.compute.storage))
            self.scratch.append(space.folder)
            yield space

    @contextmanager
    def temporary(self) -> Iterator[Path]:
        """A local folder, which workers can see too if --storage is on a file system."""
        given = as_path(self.config.compute.storage) if self.config.compute.storage else None
        if storage := given if isinstance(given, Path) else None:
            storage.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix="emuray-", dir=storage) as folder:
            yield Path(folder).resolve()

    def wrote(self, what: str, path: AnyPath) -> None:
        """Note a small output, and log it."""
        self.written.append((what, path))
        self.run.file(path)

    def finish(self) -> None:
        """Take the progress display down, before results are printed."""
        self._progress.stop()

    def say(self, message: str) -> None:
        """A line for the user, with nothing in it read as markup."""
        self.console.print(redact(message), markup=False, highlight=False, emoji=False, soft_wrap=True)

    @property
    def stores(self) -> AnyPath:
        """The folder of training stores."""
        return as_path(self.config.compute.storage or self.runs).resolve() / "stores"

    def model(self, location: str | None) -> Model:
        """The shipped model, or that in a file or at an MLflow URI."""
        return find_model(location, tracking_uri(self.config.tracking, self.runs))

    @property
    def tracked_as(self) -> str | None:
        """The id of the MLflow run, if there is one."""
        return self.run.id if "run" in self.__dict__ else None


@dataclass(frozen=True)
class _Here:
    """An executor that shows its progress, and starts nothing. It is for reading and writing, which need no torch."""

    session: Session

    def map(
        self, work: Work[Shared, Item, Result], shared: Shared, items: Sequence[Item], label: str, on: Place = "tasks"
    ) -> Iterator[Result]:
        """See `Executor.map`."""
        return (work(shared, item) for item in self.session.each(items, label))


@contextmanager
def session(
    config: Config, name: str, command: str, console: Console | None = None, runs: Path = Path(RUNS)
) -> Iterator[Session]:
    """A session whose Ray and run end with the block. Saved work is removed only if the block succeeds."""
    with ExitStack() as stack:
        yield (opened := Session(config, name, command, stack, console or Console(quiet=True), runs))
    for folder in opened.scratch:
        remove(folder)


@contextmanager
def one_thread() -> Iterator[None]:
    """As in a Ray worker: sums split over threads would round differently."""
    import torch

    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(before)

"""What the stages of one command share: workers, a tracked run and a progress display."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from time import perf_counter
from typing import Any

from rich.console import Console

from emuray.config.commands import JOB_SECTIONS, section_of
from emuray.config.sections import Config, Tracking
from emuray.core.model import Model
from emuray.core.work.executor import Item, Place, Result, Shared, Work
from emuray.errors import redact
from emuray.io.met.in_memory import InMemory
from emuray.io.storage.transfers import remove
from emuray.io.storage.urls import AnyPath, as_path
from emuray.io.text.config_file import dump_config
from emuray.runtime.progress import Stages
from emuray.runtime.ray import cluster
from emuray.runtime.tracking.connection import RUNS, tracking_uri
from emuray.runtime.tracking.logged_models import find_model
from emuray.runtime.tracking.recorder import Recorder
from emuray.runtime.tracking.runs import Run, flatten, tracked
from emuray.runtime.workers import Workers
from emuray.runtime.workspace import Workspace, workspace
from emuray.version import __version__

STAGED = ("run", "demo")  # These commands run every stage of a configuration.


class Session:
    """Ray and MLflow start when first needed, so that a mistake in the input is reported at once.

    A session is itself an Executor: it adds progress and timing to Ray, or to plain calls with `local`.
    """

    def __init__(self, config: Config, name: str, command: str, stack: ExitStack, console: Console, runs: Path) -> None:
        self.config = config
        self.name = name
        self.command = redact(command)
        self.runs = runs
        self.config_file: str | Path | None = None  # It is an input too, which no output may replace.
        self.datasets: dict[str, InMemory] = {}  # Those that a function was given stand in its settings by name.
        self.written: list[tuple[str, AnyPath]] = []
        self.scratch: list[AnyPath] = []
        self.progress = Stages(console)
        # The workers' stack is entered first, so that Ray stops only after the run has ended.
        self.workers = Workers(config.compute, self.progress, stack.enter_context(ExitStack()))
        stack.enter_context(self.progress.display)
        self._stack = stack
        self._tracked: Callable[..., Any] = tracked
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
        config = self.config
        run = self._stack.enter_context(self._tracked(config.tracking, self.name, self.runs, config.compute.verbose))
        unused = set(JOB_SECTIONS) - config.model_fields_set - {section_of(self.name)}
        settings = flatten(config.model_dump(exclude={"tracking", *unused}))
        # A parameter cannot be changed, so those that a search will choose are left until it has.
        searched = [f"train.{key}" for key in config.tune.space] if config.tune.in_run and self.name in STAGED else []
        run.params(
            {"command": self.command, "version": __version__} | {k: v for k, v in settings.items() if k not in searched}
        )
        if self.name in STAGED and self.config_file:
            run.about(Path(self.config_file).name)
        # The store's URI may hold a password, and says nothing about the result.
        run.text(dump_config(config.model_copy(update={"tracking": Tracking()})), "config.yaml")
        self._stack.callback(self._log_stages, run, perf_counter())
        return run

    @contextmanager
    def nested(self, name: str, config: Config) -> Iterator[Run]:
        """A while in which it has other settings, and records in a child of its run."""
        before = self.config, self.run
        self.config = config
        self.__dict__["run"] = child = self.run.child(name)
        try:
            yield child
            child.end()
        finally:
            self.config, self.__dict__["run"] = before

    def _log_stages(self, run: Run, started: float) -> None:
        """How long each stage took, and on how many nodes."""
        run.metrics({"seconds": perf_counter() - started})
        stages = self.progress.seconds.items()
        run.table([{"stage": x, "seconds": seconds, "nodes": self._nodes.get(x, 1)} for x, seconds in stages], "stages")

    def is_small(self, core_seconds: float) -> bool:
        """Whether work of this size is an `emulate` that Ray would slow down, and the choice is still open."""
        return self.name == "emulate" and not self.workers.would_gain_from_ray(core_seconds)

    def stay_local_if_small(self, core_seconds: float) -> None:
        """Keep the job in this process if Ray would slow it down."""
        if self.is_small(core_seconds):
            self.workers.local = True
            self.say("Ray would cost this job more than it saves, so it runs in one process; --cpus N starts Ray")

    def start(self) -> cluster.Resources:
        """Begin the run and start the workers, if that has not been done, and return what the work may use."""
        _ = self.run
        return self.workers.start(self.config.train.workers)

    @cached_property
    def training_resources(self) -> cluster.Resources:
        """What training may use, which is only those GPUs that torch can."""
        return cluster.for_training(self.start(), self.config.compute.gpus)

    def map(
        self, work: Work[Shared, Item, Result], shared: Shared, items: Sequence[Item], label: str, on: Place = "tasks"
    ) -> Iterator[Result]:
        """See `Executor.map`."""
        self.start()
        executor = self.workers.executor
        with self.progress.stage(label, len(items)) as advance:
            for result in executor.map(work, shared, items, label, on):
                advance(1)
                yield result
        self._nodes[label] = len(getattr(executor, "nodes", {}).get(label, [None]))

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
        storage = as_path(self.config.compute.storage) if self.config.compute.storage else None
        parent = storage if isinstance(storage, Path) else None
        if parent:
            parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix="emuray-", dir=parent) as folder:
            yield Path(folder).resolve()

    def wrote(self, what: str, path: AnyPath) -> None:
        """Note a small output, and log it."""
        self.written.append((what, path))
        self.run.file(path)
        if what == "report":
            self.run.link("Open the report", path.name)

    def finish(self) -> None:
        """Take the progress display down, before results are printed."""
        self.progress.display.stop()

    def inputs_of(self, given: str | list[str]) -> list[Any]:
        """The paths of a setting, with a function's Datasets in the place of their names."""
        names = [given] if isinstance(given, str) else given
        return [self.datasets[name].dataset if name in self.datasets else name for name in names]

    def say(self, message: str) -> None:
        """Print a line for the user."""
        self.progress.say(message)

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


@contextmanager
def session(
    config: Config, name: str, command: str, console: Console | None = None, runs: Path = Path(RUNS)
) -> Iterator[Session]:
    """A session whose Ray and run end with the block. Saved work is removed only if the block succeeds."""
    with ExitStack() as stack:
        opened = Session(config, name, command, stack, console or Console(quiet=True), runs)
        yield opened
    for folder in opened.scratch:
        remove(folder)

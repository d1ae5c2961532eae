"""What a command shows while it works, and how long each of its stages took."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from emuray.core.work.executor import Item, Place, Result, Shared, Work
from emuray.errors import redact


class Stages:
    """A progress bar for each stage on a terminal, and a line for each elsewhere.

    It is also an executor that starts nothing, for reading and writing, which need neither Ray nor torch.
    """

    def __init__(self, console: Console) -> None:
        self.console = console
        self.seconds: dict[str, float] = {}
        self.display = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            console=console,
            transient=True,
            redirect_stdout=False,
            disable=console.quiet or not console.is_terminal,
        )

    def say(self, message: str) -> None:
        """Print a line for the user, with nothing in it read as markup."""
        self.console.print(redact(message), markup=False, highlight=False, emoji=False, soft_wrap=True)

    @contextmanager
    def stage(self, label: str, total: int) -> Iterator[Callable[[int], None]]:
        """Show a stage of `total` steps, and give a function that advances it."""
        if not self.console.is_terminal and label not in self.seconds:
            self.say(f"{label} ...")
        task = self.display.add_task(label, total=total)
        started = perf_counter()
        try:
            yield lambda steps: self.display.advance(task, steps)
        finally:
            self.display.remove_task(task)
            self.seconds[label] = self.seconds.get(label, 0) + perf_counter() - started

    def each(self, items: Sequence[Item], label: str) -> Iterator[Item]:
        """The items, shown as a stage."""
        with self.stage(label, len(items)) as advance:
            for item in items:
                yield item
                advance(1)

    def map(
        self, work: Work[Shared, Item, Result], shared: Shared, items: Sequence[Item], label: str, on: Place = "tasks"
    ) -> Iterator[Result]:
        """See `Executor.map`."""
        return (work(shared, item) for item in self.each(items, label))

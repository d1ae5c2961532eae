"""Saved results of work, so that a job that was interrupted goes on where it stopped."""

import inspect
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from emuray.core.work.executor import Executor, Item, Place, Result, Shared, Work
from emuray.core.work.records import Record
from emuray.io.storage.atomic import atomic_path
from emuray.io.storage.transfers import read_arrays
from emuray.io.storage.urls import AnyPath


@dataclass
class Resuming:
    """An executor that saves each result, and recalls it when the same stage asks again."""

    inner: Executor
    folder: AnyPath
    counts: Counter[str] = field(
        default_factory=Counter
    )  # This counts the `stages`, and the results that were `recalled`.

    def within(self, name: str) -> "Resuming":
        """For later stages, whose results also depend on what `name` stands for."""
        return replace(self, folder=self.folder / name)

    def saved(self) -> set[str]:
        """The names of the saved results."""
        return {path.name for path in self.folder.glob("*.npz")}

    def map(
        self, work: Work[Shared, Item, Result], shared: Shared, items: Sequence[Item], label: str, on: Place = "tasks"
    ) -> Iterator[Result]:
        """See `Executor.map`. `work` must be annotated to return a `Record`, which is stored without pickle.

        Work that is annotated to return None keeps its own results, so it is always given its items.
        """
        kind = inspect.signature(work).return_annotation
        if kind is None:
            yield from self.inner.map(work, shared, items, label, on)
            return
        self.counts["stages"] += 1
        names = [f"{self.counts['stages']:03d}-{i:06d}.npz" for i in range(len(items))]
        saved = self.saved()
        left = [item for item, name in zip(items, names, strict=True) if name not in saved]
        fresh = self.inner.map(work, shared, left, label, on) if left else iter(())
        for name in names:
            if name in saved:
                self.counts["recalled"] += 1
                yield kind(**read_arrays(self.folder / name))
                continue
            result = next(fresh)
            assert isinstance(result, Record) and isinstance(result, kind)
            with atomic_path(self.folder / name) as partial, partial.open("wb") as file:
                np.savez(file, allow_pickle=False, **result.arrays())
            yield result
        next(fresh, None)  # This lets the inner stage finish.

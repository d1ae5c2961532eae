"""Saved results of work, so that a job that was interrupted goes on where it stopped."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import get_type_hints

import numpy as np

from emuray.core.executor import Executor, Item, Place, Result, Shared, Work
from emuray.core.records import Record
from emuray.io.atomic import atomic_path


class Resuming:
    """An executor that saves each result, and recalls it when the same stage asks again."""

    def __init__(self, inner: Executor, folder: Path) -> None:
        self.inner, self.folder = inner, folder
        self.stages = self.recalled = 0

    def map(
        self, work: Work[Shared, Item, Result], shared: Shared, items: Sequence[Item], label: str, on: Place = "tasks"
    ) -> Iterator[Result]:
        """See `Executor.map`. `work` must be annotated to return a `Record`, which is stored without pickle."""
        self.stages += 1
        paths = [self.folder / f"{self.stages:03d}-{i:06d}.npz" for i in range(len(items))]
        missing = [not path.exists() for path in paths]
        left = [item for item, needed in zip(items, missing, strict=True) if needed]
        fresh = self.inner.map(work, shared, left, label, on) if left else iter(())
        for path, needed in zip(paths, missing, strict=True):
            if needed:
                result = next(fresh)
                assert isinstance(result, Record)
                with atomic_path(path) as partial, partial.open("wb") as file:
                    np.savez(file, allow_pickle=False, **result.arrays())
                yield result
            else:
                self.recalled += 1
                with np.load(path) as saved:
                    recalled = get_type_hints(work)["return"](**saved)
                yield recalled
        next(fresh, None)  # lets the inner stage finish

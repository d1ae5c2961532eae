"""Saved results of work, so that a job that was interrupted goes on where it stopped."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import get_type_hints
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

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
                _save(path, result)
                yield result
            else:
                self.recalled += 1
                with np.load(path) as saved:
                    recalled = get_type_hints(work)["return"](**saved)
                yield recalled
        next(fresh, None)  # lets the inner stage finish


def _save(path: Path, result: Record) -> None:
    """As `numpy.savez` would, but that hourly layers, which are large and mostly zeros, are compressed."""
    with atomic_path(path) as partial, ZipFile(partial, "w", compresslevel=1) as archive:
        for name, values in result.arrays().items():
            archive.compression = ZIP_DEFLATED if name == "footprint_by_hour" else ZIP_STORED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, values, allow_pickle=False)

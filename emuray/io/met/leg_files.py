"""The legs of a shared far field on disk: a file for each handover, among a job's finished work."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from emuray.core.geometry.grid import Array
from emuray.io.met.cache import SUFFIX, read_values, write_values
from emuray.io.storage.urls import AnyPath

PATTERN = f"legs-*{SUFFIX}"


@dataclass(frozen=True)
class LegFiles:
    """A `legs.Store` in a `folder` that exists."""

    folder: AnyPath

    def __str__(self) -> str:
        return str(self.folder)

    def save(self, handover: int, content: Array) -> None:
        """See `Store`."""
        write_values(self._path(handover), content)

    def load(self, handover: int) -> Array:
        """See `Store`."""
        return read_values(self._path(handover))

    def has(self, handover: int) -> bool:
        """See `Store`."""
        return self._path(handover).exists()

    def has_room(self, size: float) -> bool:
        """See `Store`. Legs that an interrupted command left take no more."""
        if not isinstance(self.folder, Path):
            return True
        kept = sum(path.stat().st_size for path in self.folder.glob(PATTERN))
        return size < kept + shutil.disk_usage(self.folder).free

    def clear(self) -> None:
        """Remove them all."""
        for name in [path.name for path in self.folder.glob(PATTERN)]:
            (self.folder / name).unlink()

    def _path(self, handover: int) -> AnyPath:
        """That of one."""
        return self.folder / f"legs-{handover}{SUFFIX}"

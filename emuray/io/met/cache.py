"""Decoded meteorology on disk: a file for each time, which later commands reuse until its sources change."""

import mmap
import resource
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from emuray.core.executor import Executor
from emuray.core.fingerprint import fingerprint
from emuray.core.grid import Array, Grid
from emuray.core.met import Met
from emuray.core.rows import blocks
from emuray.errors import InputError
from emuray.io.met.finding import CACHE_SUFFIX
from emuray.io.storage.atomic import atomic_path
from emuray.io.storage.transfers import sizes
from emuray.io.storage.urls import AnyPath
from emuray.transport import packing
from emuray.transport.weather import Weather, values_per_time

FORMAT = 1  # Caches of another format or release have other names, so they are never misread, only made again.
FOLDER = "emuray-met"
BLOCK_NODES = 150_000  # One piece of work reads times with about this many nodes in all, and no more than these.
MOST_BLOCK = 12
MOST_OPEN_FILES = 65_536


@dataclass(frozen=True, eq=False)
class Cache:
    """The part of some meteorology that a job needs.

    Attributes:
        met: The source.
        nodes: The grid that it is put on.
        heights: (level,) the same, in m above the ground.
        times: (time,) ascending datetime64[s].
        folder: Where its files are.
        names: That of each time's file, which holds the time and a hash of the files that it is read from.
        is_layered: See `Weather`.
    """

    met: Met
    nodes: Grid
    heights: Array
    times: Array
    folder: AnyPath
    names: list[str]
    is_layered: bool

    @classmethod
    def of(cls, met: Met, indices: Array, nodes: Grid, parent: AnyPath, is_layered: bool = False) -> "Cache":
        """For some `indices` of its times, below the folder `parent`."""
        heights = packing.heights_for(met, is_layered)
        times = packing.times_with_nests(met, indices)
        names = []
        for time in times:
            origins = [one.source.origins(own) for one in (met, *met.nests) for own in packing.times_about(one, time)]
            versions = [version for files in origins for version in files.values()]
            names.append(f"{str(time).replace(':', '')}-{fingerprint(versions)}{CACHE_SUFFIX}")
        # Two sets of files for the same times, such as two members, must not take each other's for stale.
        source_folder = next(iter(met.source.origins(times[0]).values())).rpartition("/")[0]
        key = fingerprint(source_folder, len(met.nests), nodes.lat, nodes.lon, heights, is_layered)
        return cls(met, nodes, heights, times, parent / FOLDER / f"v{FORMAT}-{key}", names, is_layered)

    @property
    def bytes_per_time(self) -> int:
        """The size of each file."""
        return 4 * values_per_time(self.nodes, self.heights.size, self.is_layered)

    def missing(self) -> Array:
        """The indices of the times that have no whole file. Files made from sources that have since changed go."""
        found = sizes(self.folder)
        stamps = {name.rpartition("-")[0] for name in self.names}
        for name in found.keys() - set(self.names):
            if name.rpartition("-")[0] in stamps:
                (self.folder / name).unlink(missing_ok=True)
        return np.flatnonzero([found.get(name) != self.bytes_per_time for name in self.names])

    def filled(self, executor: Executor) -> Weather:
        """Decode what is missing. Each file appears whole, so a command that was killed goes on where it was."""
        missing = self.missing()
        if missing.size:
            self.folder.mkdir(parents=True, exist_ok=True)
            # Much of a large source may be in memory before it is cut to the nodes.
            nodes = max(self.nodes.size, *(one.grid.size // 8 for one in (self.met, *self.met.nests)))
            size = int(np.clip(BLOCK_NODES // nodes, 1, MOST_BLOCK))
            pieces = blocks(missing, 1, size)
            for _ in executor.map(_decode, self, pieces, "Reading the meteorology", "data"):
                pass
        loader = _Loader(self.folder, self.names)
        digest = fingerprint(self.folder.name, self.names)
        return Weather(self.nodes, self.times, self.heights, loader, digest, self.is_layered)


def _decode(cache: Cache, indices: Array) -> None:
    """One piece of work, which writes the files of some times."""
    if isinstance(cache.folder, Path):
        cache.folder.stat()  # A worker that cannot see it must fail, and not write to its own disk.
    found = packing.packed(cache.met, cache.times[indices], cache.nodes, cache.heights, cache.is_layered)
    for index, values in zip(indices, found, strict=True):
        with atomic_path(cache.folder / cache.names[index]) as partial:
            partial.write_bytes(values.data)


@dataclass(frozen=True)
class _Loader:
    """Gives the values of one time. Those on a disk are mapped, so that the workers of a node share them."""

    folder: AnyPath
    names: list[str]

    def __call__(self, index: int) -> Array:
        path = self.folder / self.names[index]
        if not isinstance(path, Path):
            return np.frombuffer(path.read_bytes(), np.float32)
        _allow_many_files()
        with path.open("rb") as file:
            try:
                return np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.float32)
            except ValueError:
                raise InputError(f"{path}: it was emptied while in use: give the command again") from None


@cache
def _allow_many_files() -> None:
    """Each map keeps its file open, and a month of hours is near the usual limit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard % 2**63, MOST_OPEN_FILES)), hard))

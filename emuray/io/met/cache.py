"""Decoded meteorology on disk: a file for each time of each domain, which later commands reuse while it holds."""

import mmap
import resource
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from emuray.core.compiled import source_digest
from emuray.core.executor import Executor
from emuray.core.fingerprint import fingerprint
from emuray.core.grid import Array
from emuray.errors import InputError
from emuray.io.met.decoding import pieces_of
from emuray.io.met.finding import CACHE_SUFFIX
from emuray.io.storage.atomic import atomic_path
from emuray.io.storage.transfers import sizes
from emuray.io.storage.urls import AnyPath
from emuray.transport.loops import SOURCES
from emuray.transport.weather.layout import Cut, Layout
from emuray.transport.weather.stack import Weather

FOLDER = "emuray-met"
MOST_OPEN_FILES = 65_536


@dataclass(frozen=True)
class Shelf:
    """The files of one domain. It loads them, and maps those on a disk, so that the workers of a node share them.

    Attributes:
        folder: Its name changes with the nodes, the view and the code that decodes them, so none is ever misread.
        names: That of each time's file, which holds the time and a hash of the files that it is read from.
        bytes_per_time: The size of each.
    """

    folder: AnyPath
    names: list[str]
    bytes_per_time: int

    @classmethod
    def of(cls, layout: Layout, cut: Cut, parent: AnyPath) -> "Shelf":
        """That of one of a layout's cuts, below the folder `parent`."""
        versions = [list(cut.met.source.origins(time).values()) for time in cut.times]
        stamps = (str(time).replace(":", "") for time in cut.times)
        names = [f"{stamp}-{fingerprint(own)}{CACHE_SUFFIX}" for stamp, own in zip(stamps, versions, strict=True)]
        # Two sets of files for the same times, such as two members, must not take each other's for stale.
        source_folder = versions[0][0].rpartition("/")[0]
        code = source_digest(SOURCES, Path(__file__).parent)
        key = fingerprint(source_folder, cut.nodes.lat, cut.nodes.lon, layout.heights, layout.view.name, code)
        return cls(parent / FOLDER / key, names, layout.bytes_per_time(cut))

    def missing(self) -> Array:
        """The indices of the times that have no whole file. Files made from sources that have since changed go."""
        found = sizes(self.folder)
        stamps = {name.rpartition("-")[0] for name in self.names}
        for name in found.keys() - set(self.names):
            if name.rpartition("-")[0] in stamps:
                (self.folder / name).unlink(missing_ok=True)
        return np.flatnonzero([found.get(name) != self.bytes_per_time for name in self.names])

    def __call__(self, indices: Array) -> list[Array]:
        """See `Loader`."""
        return [_loaded(self.folder / self.names[index]) for index in indices]


@dataclass(frozen=True, eq=False)
class Cache:
    """The files of all the domains of a `layout`: its `shelves`, and the indices of the times `missing` from each."""

    layout: Layout
    shelves: list[Shelf]
    missing: list[Array]

    @classmethod
    def of(cls, layout: Layout, parent: AnyPath) -> "Cache":
        """As it now is, below the folder `parent`."""
        shelves = [Shelf.of(layout, cut, parent) for cut in layout.cuts]
        return cls(layout, shelves, [shelf.missing() for shelf in shelves])

    @property
    def missing_bytes(self) -> int:
        """The size of what is yet to be decoded."""
        return sum(shelf.bytes_per_time * own.size for shelf, own in zip(self.shelves, self.missing, strict=True))

    def filled(self, executor: Executor, most_bytes: float) -> Weather:
        """Decode what is missing. Each file appears whole, so a command that was killed goes on where it was."""
        pieces = []
        for number, (cut, shelf, missing) in enumerate(zip(self.layout.cuts, self.shelves, self.missing, strict=True)):
            if missing.size:
                shelf.folder.mkdir(parents=True, exist_ok=True)
                pieces += [(number, indices) for indices in pieces_of(cut, missing)]
        for _ in executor.map(_decode, self, pieces, "Reading the meteorology", "data") if pieces else ():
            pass
        digest = fingerprint([(shelf.folder.name, shelf.names) for shelf in self.shelves])
        return self.layout.weather(self.shelves, most_bytes, digest)


def _decode(cache: Cache, piece: tuple[int, Array]) -> None:
    """One piece of work, which writes the files of some indices of one domain's times."""
    number, indices = piece
    shelf = cache.shelves[number]
    if isinstance(shelf.folder, Path):
        shelf.folder.stat()  # A worker that cannot see it must fail, and not write to its own disk.
    for index, values in zip(indices, cache.layout.values(cache.layout.cuts[number], indices), strict=True):
        with atomic_path(shelf.folder / shelf.names[index]) as partial:
            partial.write_bytes(values.data)


def _loaded(path: AnyPath) -> Array:
    """The values of one file."""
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

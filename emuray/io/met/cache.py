"""Decoded meteorology on disk: a file for each time of each domain, which later commands reuse while it holds."""

import mmap
import resource
import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import chain
from pathlib import Path

import numpy as np
from isal.isal_zlib import crc32

from emuray.core.geometry.grid import Array
from emuray.core.work.compiled import source_digest
from emuray.core.work.executor import Executor
from emuray.core.work.fingerprint import fingerprint
from emuray.errors import EmurayWarning, InputError, warn
from emuray.io.met.decoding import pieces_of
from emuray.io.met.finding import CACHE_FOLDER
from emuray.io.storage.atomic import atomic_path
from emuray.io.storage.finding import VERSION_MARK
from emuray.io.storage.transfers import sizes
from emuray.io.storage.urls import AnyPath
from emuray.transport.loops import SOURCES
from emuray.transport.weather.layout import Cut, Layout
from emuray.transport.weather.stack import Weather

SUFFIX = ".bin"
CHECKSUM_BYTES = 4  # Each file ends in the CRC-32 of its values.
MOST_OPEN_FILES = 65_536
MOST_REMARKS = 3  # Each file of a long archive may have the same fault.


@dataclass(frozen=True)
class Shelf:
    """The files of one domain. It loads them, and maps those on a disk, so that the workers of a node share them.

    Attributes:
        folder: Its name changes with the nodes, the view and the code that decodes them, so none is ever misread.
        names: That of each time's file, which holds the time, a hash of the names of the files that it is read
            from, and a hash of their versions.
        bytes_per_time: The size of each one's values.
    """

    folder: AnyPath
    names: list[str]
    bytes_per_time: int

    @classmethod
    def of(cls, layout: Layout, cut: Cut, parent: AnyPath) -> "Shelf":
        """That of one of a layout's cuts, below the folder `parent`."""
        names = [_name(time, cut.met.source.origins(time)) for time in cut.times]
        code = source_digest(SOURCES, Path(__file__).parent)
        key = fingerprint(cut.nodes.lat, cut.nodes.lon, layout.heights, layout.view.name, code)
        return cls(parent / CACHE_FOLDER / key, names, layout.bytes_per_time(cut))

    def missing(self) -> Array:
        """The indices of the times that have no sound file. Files made from sources that have since changed go."""
        found = sizes(self.folder)
        sources = {name.rpartition("-")[0] for name in self.names}
        for name in found.keys() - set(self.names):
            if name.rpartition("-")[0] in sources:
                (self.folder / name).unlink(missing_ok=True)
        return np.flatnonzero([not self._is_sound(name, found.get(name)) for name in self.names])

    def _is_sound(self, name: str, size: int | None) -> bool:
        """Whether a file of this size is as it was written. One in an object store is checked only once fetched."""
        path = self.folder / name
        is_whole = size == self.bytes_per_time + CHECKSUM_BYTES
        return is_whole and (not isinstance(path, Path) or _has_its_checksum(_mapped(path)))

    def __call__(self, indices: Array) -> list[Array]:
        """See `Loader`."""
        return [read_values(self.folder / self.names[index]) for index in indices]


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
        remarks = executor.map(_decode, self, pieces, "Reading the meteorology", "data") if pieces else ()
        for remark in list(dict.fromkeys(chain.from_iterable(remarks)))[:MOST_REMARKS]:
            warn(remark)
        digest = fingerprint([(shelf.folder.name, shelf.names) for shelf in self.shelves])
        return self.layout.weather(self.shelves, most_bytes, digest)


def _decode(cache: Cache, piece: tuple[int, Array]) -> list[str]:
    """One piece of work, which writes the files of some indices of one domain's times. Returns its warnings."""
    number, indices = piece
    shelf = cache.shelves[number]
    if isinstance(shelf.folder, Path):
        shelf.folder.stat()  # A worker that cannot see it must fail, and not write to its own disk.
    with warnings.catch_warnings(record=True, action="always", category=EmurayWarning) as caught:
        for index, values in zip(indices, cache.layout.values(cache.layout.cuts[number], indices), strict=True):
            write_values(shelf.folder / shelf.names[index], values)
    return [str(one.message) for one in caught if one.category is EmurayWarning]


def _name(time: np.datetime64, origins: dict[str, str]) -> str:
    """That of one time's file. Other files for the same time, such as another member's, get another."""
    whole_names = [version.rpartition(VERSION_MARK)[0] for version in origins.values()]
    return f"{str(time).replace(':', '')}-{fingerprint(whole_names)}-{fingerprint(list(origins.values()))}{SUFFIX}"


def _checksum(content: memoryview) -> bytes:
    """That of some values."""
    return crc32(content).to_bytes(CHECKSUM_BYTES)


def _has_its_checksum(content: memoryview) -> bool:
    """Whether a file's contents end in that of the rest."""
    return _checksum(content[:-CHECKSUM_BYTES]) == content[-CHECKSUM_BYTES:]


def _mapped(path: Path) -> memoryview:
    """The contents of a file on a disk."""
    _allow_many_files()
    with path.open("rb") as file:
        try:
            return memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        except ValueError:
            raise InputError(f"{path}: it was emptied while in use: give the command again") from None


def write_values(path: AnyPath, values: Array) -> None:
    """Write some bytes and their checksum. The file appears whole."""
    with atomic_path(path) as partial, partial.open("wb") as file:
        file.write(values.data)
        file.write(_checksum(values.data))


def read_values(path: AnyPath) -> Array:
    """The bytes of such a file, which is mapped if it is on a disk."""
    content = _mapped(path) if isinstance(path, Path) else memoryview(path.read_bytes())
    if not (isinstance(path, Path) or _has_its_checksum(content)):
        path.unlink()
        raise InputError(f"{path}: it was damaged, and has been removed: give the command again")
    return np.frombuffer(content[:-CHECKSUM_BYTES], np.uint8)


@cache
def _allow_many_files() -> None:
    """Each map keeps its file open, and a month of hours is near the usual limit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard % 2**63, MOST_OPEN_FILES)), hard))

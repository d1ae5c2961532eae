"""The emuray layout as a Zarr store of format 2. Workers write its chunks; what makes them a store is written last."""

import math
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import chain, count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from emuray.core.fluxes.periods import Periods
from emuray.core.geometry.grid import Array
from emuray.core.maps.schema import is_chunked
from emuray.core.work.fingerprint import fingerprint
from emuray.errors import InputError
from emuray.io.footprints.writers import layout
from emuray.io.footprints.writers.packing import Packed, Packs, large
from emuray.io.footprints.writers.zarr_chunks import EarlierChunks
from emuray.io.footprints.writers.zarr_outline import BLOSC, store_files
from emuray.io.storage.atomic import atomic_path
from emuray.io.storage.finding import is_whole_zarr
from emuray.io.storage.transfers import copy_objects, remove, sizes
from emuray.io.storage.urls import AnyPath, Url

WORK = ".emuray"  # In an unfinished store, this folder has what its finished chunks hold beside their maps.
ROOTS = (".zmetadata", ".zgroup")  # Either is enough for some reader.


def check_replaceable(output: AnyPath) -> None:
    """A store is a folder, and only one that emuray made may be removed for it."""
    begun = isinstance(output, Url) and ((output / WORK).exists() or _hidden(output, "unfinished").exists())
    if begun or not output.exists():
        return
    attributes = output / ".zattrs"
    if not (attributes.is_file() and b'"emuray_version"' in attributes.read_bytes()) and sizes(output):
        raise InputError(f"{output} holds files that are not emuray's store: remove it, or choose another output")


@dataclass(frozen=True)
class Unfinished:
    """Where workers put the chunks of one part of a job.

    Attributes:
        folder: The store so far.
        receipts: The folder for each finished chunk's `Packed`.
        batch: The rows of a chunk.
        offset: The row of the store at which the part begins.
    """

    folder: AnyPath
    receipts: AnyPath
    batch: int
    offset: int

    @property
    def outline(self) -> AnyPath:
        """The NetCDF file that holds all of the part but its maps."""
        return self.receipts / "outline.nc"

    def put(self, first: int, values: dict[str, Array]) -> Packed:
        """Write the maps of the batch that begins at the part's row `first`, and return the rest."""
        import numcodecs

        numcodecs.blosc.use_threads = False  # A worker has one CPU.
        codec = numcodecs.get_codec(BLOSC)
        number, earlier = divmod(self.offset + first, self.batch)
        for name, maps in large(values).items():
            (self.folder / name).mkdir(exist_ok=True)  # This fails in a worker that cannot see the store.
            path = self.folder / name / f"{number}{'.0' * (maps.ndim - 1)}"
            if earlier:  # The chunk begins with the last rows of the part before, which a crash must not destroy.
                shared = np.frombuffer(codec.decode(path.read_bytes()), "<f4").reshape(-1, *maps.shape[1:])
                with atomic_path(path) as partial:
                    partial.write_bytes(codec.encode(self._whole(np.concatenate([shared[:earlier], maps]))))
            else:
                path.write_bytes(codec.encode(self._whole(maps)))
        return Packed.outline(values)

    def _whole(self, maps: Array) -> Array:
        """With zeros for the rows that they lack of a chunk."""
        padding = [(0, self.batch - len(maps)), *[(0, 0)] * (maps.ndim - 1)]
        return np.ascontiguousarray(np.pad(maps, padding) if len(maps) < self.batch else maps, "<f4")


class Growing:
    """A store that takes the rows of a job in one part, or in several in turn.

    If it `keeps_rows`, those of the store at `output` come first. That is left alone until the new one is whole.
    """

    def __init__(self, output: AnyPath, keeps_rows: bool = False) -> None:
        self.output = output.resolve()
        self._earlier = EarlierChunks.of(Path(str(self.output))) if keeps_rows else None
        hidden = _hidden(self.output, "unfinished")
        # An object store cannot rename, so the chunks go to their final place unless a store stands there.
        in_place = isinstance(self.output, Url) and not (is_whole_zarr(self.output) or hidden.exists())
        self.folder: AnyPath = self.output if in_place else hidden
        self._parts: list[Unfinished] = []
        self._rows = self._earlier.rows if self._earlier else 0
        self._maps: dict[str, int] = {}  # Each variable of maps has this many axes in a row.

    def next_part(self, key: str, batch: int, periods: Periods | None = None) -> Unfinished:
        """Chunks that an earlier command wrote are kept if this `key` and those of all parts before were its too.

        Its chunks have `batch` rows, unless those of the rows that it keeps have not. `periods` are the Jacobian's.
        """
        number = len(self._parts)
        if self._earlier:
            key = fingerprint(key, self._earlier.version)
            batch = self._earlier.batch or batch
        key = fingerprint(key, self._parts[-1].receipts.name) if number else key
        receipts = self.folder / WORK / str(number) / key
        if not (marker := receipts / "started").exists():
            if not number:
                remove(self.folder)
            while (later := self.folder / WORK / str(number)).exists():
                remove(later)
                number += 1
            receipts.mkdir(parents=True, exist_ok=True)
            marker.write_bytes(b"")
        if self._earlier and not self._parts:
            self._earlier.put_into(Path(str(self.folder)), periods)
        return Unfinished(self.folder, receipts, batch, self._rows)

    def add(self, part: Unfinished, header: layout.Header, packs: Packs) -> None:
        """Take in every batch of a part."""
        first = next(packs)
        self._maps = {name: len(shape) for name, shape in first[1].shapes.items() if is_chunked(name, len(shape))}
        layout.write(part.outline, header, chain([first], packs))
        self._parts.append(part)
        self._rows += len(header.receptors)

    def finish(self, attributes: dict[str, Any] | None = None) -> None:
        """Make the store appear. It has the first part's global attributes, but for these."""
        output = self.output
        folder = self.folder
        batch = self._parts[0].batch
        self._remove_chunks(math.ceil(self._rows / batch))
        if isinstance(output, Url) and folder != output:
            _copy_chunks(folder, output)
        target = output if isinstance(output, Url) else folder
        roots = {}
        with self._earlier.opened() if self._earlier else nullcontext() as earlier:
            for name, content in store_files([part.outline for part in self._parts], batch, attributes or {}, earlier):
                if name in ROOTS:
                    roots[name] = content
                    continue
                (target / name).parent.mkdir(exist_ok=True)
                (target / name).write_bytes(content)
        for name, content in roots.items():
            (target / name).write_bytes(content)
        remove(folder / WORK if folder == target else folder)
        if isinstance(output, Path) and isinstance(folder, Path):
            _move(folder, output)

    def _remove_chunks(self, first: int) -> None:
        """Those from this number on, which an earlier command with more targets may have left."""
        for name, axes in self._maps.items():
            paths = (self.folder / name / f"{number}{'.0' * axes}" for number in count(first))
            for path in takewhile(lambda path: path.exists(), paths):
                path.unlink()


def _hidden(output: Any, what: str) -> Any:
    """A name beside the output."""
    return output.with_name(f".{output.name}.{what}")


def recover(output: Path) -> None:
    """Put back a store that had stepped aside for a new one when its command was killed."""
    earlier = _hidden(output.resolve(), "earlier")
    if earlier.exists() and not output.exists():
        earlier.rename(output.resolve())


def _move(folder: Path, output: Path) -> None:
    """A folder cannot be renamed over another, so an earlier store steps aside first."""
    earlier = _hidden(output, "earlier")
    remove(earlier)
    if output.exists():
        output.rename(earlier)
    folder.rename(output)
    remove(earlier)


def _copy_chunks(folder: AnyPath, output: Url) -> None:
    """Put the chunks in place of an earlier store, which ceases to be one first."""
    assert isinstance(folder, Url)
    for name in ROOTS:
        (output / name).unlink()
    remove(output)
    copy_objects([name for name in folder.sizes() if not name.startswith(WORK)], folder, output)

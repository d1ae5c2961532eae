"""Training data, read and aligned once into a store that is named by its inputs and settings."""

import json
from collections import Counter
from collections.abc import Generator, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from emuray.compat.store_format_1 import NAMED_AS_IN, reading_in_name, was_read_rightly
from emuray.config.sections import Reading, Train
from emuray.core.geometry.grid import Array, Grid
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.executor import Executor, Pipeline
from emuray.core.work.fingerprint import fingerprint
from emuray.core.work.records import Record
from emuray.errors import InputError
from emuray.io.footprints.cleaning import distinct, fingerprints
from emuray.io.footprints.readers.registry import open_source
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.transfers import read_arrays
from emuray.io.storage.urls import AnyPath
from emuray.methods.latent.frame import SIZE, Frame
from emuray.methods.latent.weak_plumes import histogram, kth_largest
from emuray.training.data.shards import (
    REMARKS,
    FilePart,
    ReadBlock,
    Remarks,
    converted,
    files_digest,
    gathered,
    load_shards,
    plan_shards,
    read_shard,
    save_shard,
)

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Table(Record):
    """What is known of each plume without reading it. The fields are named as in the shards.

    Each is (plume,) unless it says otherwise, and the first five are those of `Receptors`.

    Attributes:
        piece: Its file's place in its shard.
        row: Its row in that file.
        units: Those of its values.
        grid: (plume, 6) the grid's shape, first centre and step.
        digest: A hash of its values.
        kth: The value of the cell that decides whether it is weak.
        inside: Whether its receptor is on the grid.
        peak: Its largest value.
    """

    time: Array
    lat: Array
    lon: Array
    height: Array
    site: Array
    piece: Array
    row: Array
    units: Array
    grid: Array
    digest: Array
    kth: Array
    inside: Array
    peak: Array

    @classmethod
    def saved_in(cls, shard: dict[str, Array]) -> "Table":
        """The one among a shard's arrays."""
        return cls(**{field.name: shard[field.name] for field in fields(cls)})

    @property
    def receptors(self) -> Receptors:
        """The plumes' receptors, without the lengths of their releases."""
        return Receptors(self.time, self.lat, self.lon, self.height, self.site, np.full(self.time.size, np.nan))


@dataclass(frozen=True, eq=False)
class Store:
    """Shards of aligned plumes. `table`, `shard`, `file` and `receptors` have a row for each plume."""

    folder: AnyPath
    digest: str  # This is a hash of the files' contents.
    shards: list[list[FilePart]]
    table: Table
    shard: Array
    file: Array
    histogram: Array  # (2, n): bins and counts of all cell values
    receptors: Receptors

    def read(self, rows: Array) -> Array:
        """(row, 64, 64) plumes; `rows` must ascend."""
        plumes = np.empty((len(rows), SIZE, SIZE), np.float32)
        shard = self.shard
        for number in np.unique(shard[rows]):
            here = shard[rows] == number
            saved = read_arrays(_shard_path(self.folder, number))
            plumes[here] = saved["plumes"][rows[here] - np.searchsorted(shard, number)]
        return plumes

    def usable_rows(self) -> Array:
        """Each receptor once, if it is on its grid."""
        rows = np.sort(distinct(self.receptors, self.table.digest, self.file))
        return rows[self.table.inside[rows]]

    def grids(self) -> Array:
        """(plume,) one label for each distinct grid."""
        return np.unique(self.table.grid, axis=0, return_inverse=True)[1].ravel()


def ingest(files: Sequence[AnyPath], reading: Reading, train: Train, root: AnyPath, executor: Executor) -> Store:
    """Read and align the files into a store below `root`.

    Shards that exist are kept, so an unchanged set is not read again and an interrupted ingest goes on.
    """
    digest = files_digest(files)
    settings = {"reading": reading_in_name(reading), "frame": train.frame.model_dump(), "weak_cells": train.weak_cells}
    folder = root.resolve() / f"v{FORMAT_VERSION}-{fingerprint(digest, settings, version=NAMED_AS_IN)}"
    shards = plan_shards(files)
    paths = [_shard_path(folder, number) for number in range(len(shards))]
    missing = [
        (path, pieces) for path, pieces in zip(paths, shards, strict=True) if not _is_sound(path, pieces, reading)
    ]
    if missing:
        each = executor.map(INGEST, (reading, train), [pieces for _, pieces in missing], "Reading and aligning", "data")
        for (path, _), (blocks, remarks) in zip(missing, each, strict=True):
            _save(path, blocks, remarks)

    tables = {}
    counts: Counter[int] = Counter()
    for number, saved in enumerate(load_shards(paths, without="plumes")):
        if "peak" in saved:
            tables[number] = Table.saved_in(saved)
            counts.update(dict(saved["histogram"].T.tolist()))
    if not tables:
        raise InputError("none of the files could be read")
    table = Table.concat(list(tables.values()))
    shard = np.repeat(list(tables), [len(part.peak) for part in tables.values()])
    names = np.array(
        [str(shards[number][piece].path) for number, piece in zip(shard, table.piece, strict=True)], object
    )
    unlike = table.units != table.units[0]
    if unlike.any():
        raise InputError(f"{names[unlike.argmax()]}: its units cannot be converted to those of {names[0]}")
    return Store(folder, digest[:16], shards, table, shard, names, np.array(sorted(counts.items())).T, table.receptors)


def _shard_path(folder: AnyPath, number: int) -> AnyPath:
    """Where a shard is kept."""
    return folder / f"plumes-{number:05d}.npz"


def _is_sound(path: AnyPath, pieces: list[FilePart], reading: Reading) -> bool:
    """Whether a shard exists and can be kept. One from release 1.0 is checked against its files first."""
    if not path.exists():
        return False
    saved = read_arrays(path, without="plumes")
    if "version" in json.loads(str(saved[REMARKS])):
        return True
    if "peak" not in saved:
        return False
    table = Table.saved_in(saved)
    for number in np.unique(table.piece):
        stored = table[table.piece == number]
        file = pieces[number].path
        try:
            with naming_the_file(file), open_source(file, reading) as source:
                if not was_read_rightly(stored.receptors, source.receptors[stored.row], source.emulated[stored.row]):
                    return False
        except InputError:
            return False
    return True


class _Plumes(NamedTuple):
    """A block on its way into the store.

    Attributes:
        table: Its rows there.
        histogram: That of its cells' values.
        grid: That of its footprints.
        maps: (row, lat, lon) those; or once they are aligned, its plumes (row, 64, 64).
    """

    table: Table
    histogram: dict[int, int]
    grid: Grid
    maps: Array


def _read(shared: tuple[Reading, Train], pieces: list[FilePart]) -> Generator[ReadBlock, None, Remarks]:
    """The footprints of one shard, a block at a time."""
    reading, _ = shared
    remarks = Remarks([], {})
    yield from gathered(read_shard(pieces, reading, remarks), remarks)
    return remarks


def _convert_units(_: object, block: ReadBlock) -> ReadBlock:
    """See `converted`."""
    return converted(block)


def _measure_strength(shared: tuple[Reading, Train], block: ReadBlock) -> _Plumes:
    """Note what decides whether a plume is weak. `split` filters by it, once the whole set's percentile is known."""
    _, train = shared
    grid = block.grid
    receptors = block.receptors
    count = len(receptors)
    outline = [*grid.shape, grid.lat[0], grid.lon[0] % 360, grid.dlat, grid.dlon]
    table = Table(
        **{name: column for name, column in receptors.arrays().items() if name not in ("duration", "depth")},
        piece=np.full(count, block.piece),
        row=block.rows,
        units=np.full(count, block.units.name),
        grid=np.tile(np.round(outline, 3), (count, 1)),
        digest=fingerprints(block.values),
        kth=kth_largest(block.values, train.weak_cells + 1),
        inside=grid.contains(receptors.lat, receptors.lon),
        peak=block.values.max((1, 2)),
    )
    return _Plumes(table, histogram(block.values), grid, block.values)


def _rotate_and_regrid(shared: tuple[Reading, Train], block: _Plumes) -> _Plumes:
    """Put each footprint on the frame."""
    _, train = shared
    frame = Frame(**train.frame.model_dump())
    places = map(block.grid.place, block.table.lat, block.table.lon)
    return block._replace(maps=np.stack([plume for plume, _ in map(frame.align, block.maps, places)]))


INGEST = Pipeline(_read, (_convert_units, _measure_strength, _rotate_and_regrid))


def _save(path: AnyPath, blocks: list[_Plumes], remarks: Remarks) -> None:
    """Write one shard."""
    blocks = [block for block in blocks if block.table.piece[0] not in remarks.skipped]
    counts: Counter[int] = Counter()
    for block in blocks:
        counts.update(block.histogram)
    arrays = {"histogram": np.array(list(counts.items())).T}
    if blocks:
        arrays |= Table.concat([block.table for block in blocks]).arrays()
        arrays["plumes"] = np.concatenate([block.maps for block in blocks])
    save_shard(path, arrays, remarks)

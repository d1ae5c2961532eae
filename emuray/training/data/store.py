"""Training data, read and aligned once into a store that is named by its inputs and settings."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from emuray.config.sections import Reading, Train
from emuray.core.executor import Executor
from emuray.core.fingerprint import fingerprint
from emuray.core.gases import METHANE
from emuray.core.grid import Array
from emuray.core.receptors import Receptors
from emuray.core.records import Record
from emuray.errors import InputError
from emuray.io.footprints.cleaning import distinct, fingerprints
from emuray.io.footprints.loading import note_problems, report_problems
from emuray.io.footprints.readers.registry import open_source
from emuray.io.storage.atomic import atomic_path
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.transfers import read_arrays
from emuray.io.storage.urls import AnyPath
from emuray.methods.latent.frame import SIZE, Frame
from emuray.methods.latent.weak_plumes import histogram, kth_largest
from emuray.training.data.shards import Piece, files_digest, plan_shards, read_piece
from emuray.version import __version__

FORMAT_VERSION = 1
NAMED_AS_IN = "1.0.0"  # the release that made this format: later ones find the same folders


@dataclass(frozen=True, eq=False)
class Table(Record):
    """What is known of each plume without reading it, (plume,) each. The fields are named as in the shards."""

    time: Array
    lat: Array
    lon: Array
    height: Array
    site: Array
    piece: Array  # of its shard
    row: Array  # in its file
    units: Array
    grid: Array  # (plume, 6) the shape, first centre and step
    digest: Array  # of its values
    kth: Array  # the value that decides whether it is weak
    inside: Array  # whether its receptor is on the grid
    peak: Array


@dataclass(frozen=True, eq=False)
class Store:
    """Shards of aligned plumes. `table`, `shard`, `file` and `receptors` have a row for each plume."""

    folder: AnyPath
    digest: str  # of the files' contents
    shards: list[list[Piece]]
    table: Table
    shard: Array
    file: Array
    histogram: Array  # (2, n): bins and counts of all cell values
    receptors: Receptors

    def read(self, rows: Array) -> Array:
        """(row, 64, 64) plumes; `rows` must ascend."""
        plumes, shard = np.empty((len(rows), SIZE, SIZE), np.float32), self.shard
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
    """Shards that exist are kept, so an unchanged set is not read again and an interrupted ingest goes on."""
    digest = files_digest(files)
    # Settings that came later count only where they are set, so that the names of earlier stores still hold.
    later = {"release_hours", "use_emulated", "particles", "guide_particles"}
    read_as = reading.model_dump(exclude=later | {"layers"}) | reading.model_dump(include=later, exclude_defaults=True)
    read_as["species"] = reading.species or METHANE
    settings = {"reading": read_as, "frame": train.frame.model_dump(), "weak_cells": train.weak_cells}
    folder = root.resolve() / f"v{FORMAT_VERSION}-{fingerprint(digest, settings, version=NAMED_AS_IN)}"
    shards = plan_shards([file.resolve() for file in files])
    paths = [_shard_path(folder, number) for number in range(len(shards))]
    missing = [
        (path, pieces) for path, pieces in zip(paths, shards, strict=True) if not _is_sound(path, pieces, reading)
    ]
    if missing:
        list(executor.map(_write_shard, (reading, train), missing, "Reading and aligning", on="data"))

    tables, counts, skipped = {}, Counter[int](), []
    problems: dict[str, Counter[str]] = {}
    for number in range(len(shards)):
        saved = read_arrays(_shard_path(folder, number), without="plumes")
        remarks = json.loads(str(saved["told"]))
        if "peak" in saved:
            tables[number] = Table(**{field.name: saved[field.name] for field in fields(Table)})
            counts.update(dict(saved["histogram"].T.tolist()))
        skipped += remarks["skipped"]
        for name, noted, odd in remarks["problems"]:
            note_problems(problems, name, noted, odd)
    report_problems(problems, list(dict.fromkeys(skipped)))
    if not tables:
        raise InputError("none of the files could be read")
    table = Table.concat(list(tables.values()))
    shard = np.repeat(list(tables), [len(part.peak) for part in tables.values()])
    names = np.array([str(shards[s][piece][0]) for s, piece in zip(shard, table.piece, strict=True)], object)
    if (unlike := table.units != table.units[0]).any():
        raise InputError(f"{names[unlike.argmax()]}: its units cannot be converted to those of {names[0]}")
    receptors = Receptors(table.time, table.lat, table.lon, table.height, table.site, np.full(len(shard), np.nan))
    return Store(folder, digest[:16], shards, table, shard, names, np.array(sorted(counts.items())).T, receptors)


def _shard_path(folder: AnyPath, number: int) -> AnyPath:
    """Where a shard is kept."""
    return folder / f"plumes-{number:05d}.npz"


def _is_sound(path: AnyPath, pieces: list[Piece], reading: Reading) -> bool:
    """Whether a shard exists and can be kept. Release 1.0 misread some receptors, and took emulated rows as known."""
    if not path.exists():
        return False
    saved = read_arrays(path, without="plumes")
    if "version" in json.loads(str(saved["told"])):
        return True
    if "peak" not in saved:
        return False
    table = Table(**{field.name: saved[field.name] for field in fields(Table)})
    for number in np.unique(table.piece):
        mine, file = table[table.piece == number], pieces[number][0]
        try:
            with naming_the_file(file), open_source(file, reading) as source:
                now = source.receptors[mine.row]
                same = (now.time == mine.time) & (now.lat == mine.lat) & (now.lon == mine.lon)
                if not (same & ~source.emulated[mine.row]).all():
                    return False
        except InputError:
            return False
    return True


def _write_shard(shared: tuple[Reading, Train], job: tuple[AnyPath, list[Piece]]) -> None:
    """Read and align the pieces of one shard."""
    (reading, train), (path, pieces) = shared, job
    frame, parts, counts = Frame(**train.frame.model_dump()), [], Counter[int]()
    remarks: dict[str, list[Any]] = {"problems": [], "skipped": [], "version": [__version__]}
    for number, piece in enumerate(pieces):
        mine, my_counts = [], Counter[int]()
        try:
            for source, receptors, units, rows, values in read_piece(piece, reading, remarks["problems"]):
                grid = source.grid
                places = map(grid.place, receptors.lat, receptors.lon)
                plumes = np.stack([plume for plume, _ in map(frame.align, values, places)])
                my_counts.update(histogram(values))
                outline = [*grid.shape, grid.lat[0], grid.lon[0] % 360, grid.dlat, grid.dlon]
                table = Table(
                    **{name: column for name, column in receptors.arrays().items() if name != "duration"},
                    piece=np.full(len(rows), number),
                    row=rows,
                    units=np.full(len(rows), units),
                    grid=np.tile(np.round(outline, 3), (len(rows), 1)),
                    digest=fingerprints(values),
                    kth=kth_largest(values, train.weak_cells + 1),
                    inside=grid.contains(receptors.lat, receptors.lon),
                    peak=values.max((1, 2)),
                )
                mine.append((table, plumes))
        except InputError as error:
            if not reading.skip_bad:
                raise
            remarks["skipped"].append(str(error))
            continue
        parts += mine
        counts.update(my_counts)
    arrays = {"told": np.array(json.dumps(remarks)), "histogram": np.array(list(counts.items())).T}
    if parts:
        tables, aligned = zip(*parts, strict=True)
        arrays |= Table.concat(tables).arrays() | {"plumes": np.concatenate(aligned)}
    with atomic_path(path) as partial, partial.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)

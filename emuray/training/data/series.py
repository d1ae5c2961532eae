"""The networks' training data: whole footprints on disk, in groups that may serve as each other's neighbours."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, BinaryIO

import numpy as np

from emuray.config.sections import Reading, Train
from emuray.core.geometry.grid import Array, Grid
from emuray.core.maps.footprints import Footprints
from emuray.core.maps.quantity import Quantity
from emuray.core.maps.units import Units
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.executor import Executor
from emuray.core.work.rows import read_into
from emuray.errors import InputError
from emuray.io.footprints.cleaning import fingerprints
from emuray.io.storage.atomic import atomic_path
from emuray.io.storage.urls import AnyPath
from emuray.training.data.shards import (
    FilePart,
    ReadBlock,
    Remarks,
    converted,
    load_shards,
    plan_shards,
    read_shard,
    save_shard,
)
from emuray.training.data.split import is_held_out

_RECEPTOR_COLUMNS = ("time", "lat", "lon", "height", "site", "duration")

LEAST_GROUP = 3  # A group needs this many footprints.
Splits = dict[str, list[Footprints]]  # The keys are `train`, `validation` and `held_out`.


@dataclass(frozen=True, eq=False)
class Spooled(Receptors):
    """The receptors of the footprints of a shard, with more on each. Every array is (footprint,).

    Attributes:
        kind: Its grid, units and quantity, as JSON.
        offset: Where its values begin in the shard's flat file, in bytes.
        digest: A hash of those.
        piece: Its file's place in the shard.
        particles: Its run's count, or NaN.
    """

    kind: Array
    offset: Array
    digest: Array
    piece: Array
    particles: Array


@dataclass(frozen=True, eq=False)
class ShardRows:
    """Rows of float32 that lie in several flat files."""

    paths: list[AnyPath]
    shard: Array
    offset: Array
    shape: tuple[int, ...]

    def __getitem__(self, rows: Array) -> Array:
        values = np.empty((len(rows), *self.shape), np.float32)
        for row, out in zip(rows, values, strict=True):
            read_into(self.paths[self.shard[row]], [(int(self.offset[row]), out)])
        return values


@dataclass(frozen=True, eq=False)
class Spool:
    """Footprints on disk. `table`, `shard` and `file` have a row for each."""

    table: Spooled
    paths: list[AnyPath]  # Each shard has one flat file.
    shard: Array
    file: Array

    def __add__(self, other: "Spool") -> "Spool":
        shard = np.append(self.shard, other.shard + len(self.paths))
        table = Spooled.concat([self.table, other.table])
        return Spool(table, self.paths + other.paths, shard, np.append(self.file, other.file))

    def held_out(self, train: Train) -> Array:
        """(footprint,) whether its file matches `train.hold_out`."""
        files, which = np.unique(self.file, return_inverse=True)
        return np.array([is_held_out(file, train) for file in files.tolist()])[which]

    def footprints(self, rows: Array) -> Footprints:
        """Rows that are all of one kind."""
        table = self.table
        lat, lon, units, _ = json.loads(table.kind[rows[0]])
        grid = Grid(np.linspace(*lat), np.linspace(*lon))
        receptors = Receptors(**{name: getattr(table, name)[rows] for name in _RECEPTOR_COLUMNS})
        store = ShardRows(self.paths, self.shard, table.offset, grid.shape)
        return Footprints(grid, receptors, Units(units, 1.0), store, rows, counts=table.particles)

    def runs(self) -> tuple[Array, Array, Array]:
        """The rows of the distinct runs, by receptor; and labels (footprint,) of receptors and of kinds."""
        kind = np.unique(self.table.kind, return_inverse=True)[1]
        keys = np.stack([kind, self.table.series, self.table.time.astype(np.int64)])
        receptor = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
        rows = np.sort(np.unique(np.stack([receptor, self.table.digest]), axis=1, return_index=True)[1])
        return rows[np.argsort(receptor[rows], kind="stable")], receptor, kind


def spool(files: Sequence[AnyPath], reading: Reading, folder: AnyPath, executor: Executor) -> Spool:
    """Read the files into `folder`, which must be named after their contents."""
    shards = plan_shards(files)
    paths = [folder / f"series-{number:05d}.f32" for number in range(len(shards))]
    missing = [
        (path, pieces) for path, pieces in zip(paths, shards, strict=True) if not path.with_suffix(".npz").exists()
    ]
    if missing:
        list(executor.map(_write_shard, reading, missing, "Reading series", on="data"))
    saved = load_shards([path.with_suffix(".npz") for path in paths])
    tables = {number: Spooled(**arrays) for number, arrays in enumerate(saved) if arrays}
    if not tables:
        raise InputError("none of the files has a footprint whose receptor is on its grid")
    table = Spooled.concat(list(tables.values()))
    shard = np.repeat(list(tables), [len(part) for part in tables.values()])
    names = [str(shards[number][piece].path) for number, piece in zip(shard, table.piece, strict=True)]
    return Spool(table, paths, shard, np.array(names))


def blend_splits(spooled: Spool, train: Train) -> Splits:
    """Files that match `train.hold_out` are `held_out`. The latest share of each other group is `validation`."""
    splits: Splits = {"train": [], "validation": [], "held_out": []}
    held = spooled.held_out(train)
    for rows in _groups(spooled, held):
        group = spooled.footprints(rows)
        for split_name, chosen in divide(group.receptors, held[rows[0]], train.blend.validation_share).items():
            if _can_hide(group.receptors[chosen]):
                splits[split_name].append(group.select(chosen))
    if not splits["train"]:
        raise InputError(f"the blend network needs at least {LEAST_GROUP} footprints on one grid that are not held out")
    return {split_name: groups for split_name, groups in splits.items() if groups}


def divide(receptors: Receptors, held_out: bool, validation_share: float) -> dict[str, Array]:
    """The rows of each split, for receptors in order of time. The latest `validation_share` is for validation."""
    late = np.arange(len(receptors)) >= len(receptors) * (1 - validation_share)
    late &= receptors.time > receptors.time[~late].max()
    if held_out:
        return {"held_out": np.arange(len(receptors))}
    return {"train": np.flatnonzero(~late), "validation": np.flatnonzero(late)}


def _can_hide(receptors: Receptors) -> bool:
    """Whether there is a series to thin, or enough scattered receptors."""
    return len(receptors) >= LEAST_GROUP and (receptors.scattered or np.bincount(receptors.series).max() > 2)


def _groups(spooled: Spool, held: Array) -> list[Array]:
    """Rows of one kind and split, in order of time. Independent runs of one receptor go to different groups."""
    rows, receptor, kind = spooled.runs()
    rows = rows[~np.isin(receptor[rows], receptor[held]) | held[rows]]  # No repeat of a held-out run is trained on.
    repeat = np.arange(rows.size) - np.searchsorted(receptor[rows], receptor[rows])
    _, label = np.unique(np.stack([kind[rows], repeat, held[rows]]), axis=1, return_inverse=True)
    groups = [rows[label.ravel() == number] for number in np.unique(label)]
    return [group[np.argsort(spooled.table.time[group], kind="stable")] for group in groups]


def _write_shard(reading: Reading, job: tuple[AnyPath, list[FilePart]]) -> None:
    """Write the footprints of some pieces as a flat file, and then their table, which marks the shard as whole."""
    path, pieces = job
    remarks = Remarks([], {})
    with atomic_path(path) as unfinished, unfinished.open("wb") as file:
        tables = [_append(file, converted(block)) for block in read_shard(pieces, reading, remarks)]
    tables = [table for table in tables if len(table) and table.piece[0] not in remarks.skipped]
    save_shard(path.with_suffix(".npz"), Spooled.concat(tables).arrays() if tables else {}, remarks)


def _append(file: BinaryIO, block: ReadBlock) -> Spooled:
    """Append a block's values to a flat file, and return the table of those whose receptor is on the grid."""
    grid = block.grid
    receptors = block.receptors
    count = len(receptors)
    axes = [[*np.round(axis[[0, -1]], 4).tolist(), axis.size] for axis in (grid.lat, grid.lon)]
    table = Spooled(
        **{name: getattr(receptors, name) for name in _RECEPTOR_COLUMNS},
        kind=np.full(count, json.dumps([*axes, block.units.name, _of_one_kind(block.quantity)])),
        offset=file.tell() + block.values[0].nbytes * np.arange(count),
        digest=fingerprints(block.values),
        piece=np.full(count, block.piece),
        particles=block.particles,
    )
    file.write(block.values.tobytes())
    return table[grid.contains(receptors.lat, receptors.lon)]


def _of_one_kind(quantity: Quantity) -> dict[str, Any]:
    """What footprints must share to be neighbours, as stores of format 1 have it."""
    shared = asdict(replace(quantity, met_model=None))
    del shared["oldest_hours"], shared["settings"]
    return shared

"""The blend network's training data: whole footprints on disk, in groups that may serve as each other's neighbours."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from emuray.config import Reading, Train
from emuray.core.executor import Executor
from emuray.core.footprints import Footprints
from emuray.core.grid import Array, Grid
from emuray.core.receptors import Receptors
from emuray.core.units import Units
from emuray.errors import InputError
from emuray.io.atomic import atomic_path
from emuray.io.cleaning import fingerprints
from emuray.io.loading import note_problems, report_problems
from emuray.training.split import is_held_out
from emuray.training.store import Piece, plan_shards, read_piece

LEAST_GROUP = 3  # footprints
Sides = dict[str, list[Footprints]]


@dataclass(frozen=True, eq=False)
class Spooled(Receptors):
    """The footprints of one shard, (footprint,) each."""

    kind: Array  # JSON of its grid, units and quantity
    offset: Array  # in the shard's file, in bytes
    digest: Array
    piece: Array


@dataclass(frozen=True, eq=False)
class ShardRows:
    """Rows of float32 that lie in several flat files."""

    paths: list[Path]
    shard: Array
    offset: Array
    shape: tuple[int, ...]

    def __getitem__(self, rows: Array) -> Array:
        size = int(np.prod(self.shape))
        values = [np.fromfile(self.paths[self.shard[row]], np.float32, size, offset=self.offset[row]) for row in rows]
        return np.reshape(values, (len(rows), *self.shape))


def spool(files: Sequence[Path], reading: Reading, train: Train, folder: Path, executor: Executor) -> Sides:
    """Read the files into `folder`, which must be named after their contents, and divide them into sides.

    Files that match `train.hold_out` are the side `held_out`. The latest share of each other group is `validation`.
    """
    shards = plan_shards([file.resolve() for file in files])
    paths = [folder / f"series-{number:05d}.f32" for number in range(len(shards))]
    if missing := [job for job in zip(paths, shards, strict=True) if not job[0].with_suffix(".npz").exists()]:
        list(executor.map(_write_shard, reading, missing, "Reading series", on="data"))
    tables, skipped = {}, []
    problems: dict[str, Any] = {}
    for number, path in enumerate(paths):
        with np.load(path.with_suffix(".npz")) as saved:
            arrays = dict(saved)
        remarks = json.loads(str(arrays.pop("remarks")))
        skipped += remarks["skipped"]
        for name, noted, odd in remarks["problems"]:
            note_problems(problems, name, noted, odd)
        if arrays:
            tables[number] = Spooled(**arrays)
    report_problems(problems, list(dict.fromkeys(skipped)))
    if not tables:
        raise InputError("none of the blend network's files has a footprint whose receptor is on its grid")
    table = Spooled.concat(list(tables.values()))
    shard = np.repeat(list(tables), [len(part) for part in tables.values()])
    held = np.array([is_held_out(str(shards[s][piece][0]), train) for s, piece in zip(shard, table.piece, strict=True)])

    sides: Sides = {"train": [], "validation": [], "held_out": []}
    for rows in _groups(table, held):
        lat, lon, units, _ = json.loads(table.kind[rows[0]])
        grid = Grid(np.linspace(*lat), np.linspace(*lon))
        receptors = Receptors(**{name: getattr(table, name)[rows] for name in Receptors.__dataclass_fields__})
        group = Footprints(grid, receptors, Units(units, 1.0), ShardRows(paths, shard, table.offset, grid.shape), rows)
        late = np.arange(len(group)) >= len(group) * (1 - train.blend.validation_share)
        late &= receptors.time > receptors.time[~late].max()
        parts = {"held_out": np.ones(len(group), bool)} if held[rows[0]] else {"train": ~late, "validation": late}
        for side, chosen in parts.items():
            if _can_hide(receptors[chosen]):
                sides[side].append(group.select(np.flatnonzero(chosen)))
    if not sides["train"]:
        raise InputError(f"the blend network needs at least {LEAST_GROUP} footprints on one grid that are not held out")
    return {side: groups for side, groups in sides.items() if groups}


def _can_hide(receptors: Receptors) -> bool:
    """Whether there is a series to thin, or enough scattered receptors."""
    return len(receptors) >= LEAST_GROUP and (receptors.scattered or np.bincount(receptors.series).max() > 2)


def _groups(table: Spooled, held: Array) -> list[Array]:
    """Rows of one kind and side, in order of time. Independent runs of one receptor go to different groups."""
    kind = np.unique(table.kind, return_inverse=True)[1]
    receptor = np.unique(np.stack([kind, table.series, table.time.astype(np.int64)]), axis=1, return_inverse=True)[
        1
    ].ravel()
    rows = np.sort(np.unique(np.stack([receptor, table.digest]), axis=1, return_index=True)[1])
    rows = rows[~np.isin(receptor[rows], receptor[held]) | held[rows]]  # no twin of a held-out run is trained on
    rows = rows[np.argsort(receptor[rows], kind="stable")]
    twin = np.arange(rows.size) - np.searchsorted(receptor[rows], receptor[rows])
    group = np.unique(np.stack([kind[rows], twin, held[rows]]), axis=1, return_inverse=True)[1].ravel()
    return [some[np.argsort(table.time[some], kind="stable")] for some in (rows[group == g] for g in np.unique(group))]


def _write_shard(reading: Reading, job: tuple[Path, list[Piece]]) -> None:
    """The footprints of some pieces as a flat file, and then their table, whose presence marks the shard as whole."""
    (path, pieces), tables = job, []
    remarks: dict[str, list[Any]] = {"problems": [], "skipped": []}
    with atomic_path(path) as partial, partial.open("wb") as file:
        for number, piece in enumerate(pieces):
            mine = []
            try:
                for source, receptors, units, _, values in read_piece(piece, reading, remarks["problems"]):
                    grid, count = source.grid, len(values)
                    axes = ([*np.round(axis[[0, -1]], 4).tolist(), axis.size] for axis in (grid.lat, grid.lon))
                    kind = json.dumps([*axes, units, asdict(replace(source.quantity, met_model=None))])
                    offset = file.tell() + values[0].nbytes * np.arange(count)
                    values.tofile(file)
                    table = Spooled(
                        **receptors.arrays(),
                        kind=np.full(count, kind),
                        offset=offset,
                        digest=fingerprints(values),
                        piece=np.full(count, number),
                    )
                    mine.append(table[grid.contains(receptors.lat, receptors.lon)])
            except InputError as error:
                if not reading.skip_bad:
                    raise
                remarks["skipped"].append(str(error))
                continue
            tables += [table for table in mine if len(table)]
    with atomic_path(path.with_suffix(".npz")) as partial, partial.open("wb") as file:
        np.savez(
            file, allow_pickle=False, remarks=json.dumps(remarks), **(Spooled.concat(tables).arrays() if tables else {})
        )

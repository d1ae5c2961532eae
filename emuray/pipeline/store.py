"""Training data, read and aligned once into a store that is named by its inputs and settings."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from emuray.config import Reading, Train
from emuray.core.executor import Arrays, Executor
from emuray.core.frame import Frame
from emuray.core.grid import Array, Grid
from emuray.core.receptors import Receptors
from emuray.core.units import MOLAR, Units
from emuray.encoders.selection import histogram, kth_largest
from emuray.errors import InputError
from emuray.io.atomic import whole
from emuray.io.cleaning import clean_blocks, fingerprints
from emuray.io.loading import note_problems, report_problems
from emuray.io.registry import blaming, files_of, open_source
from emuray.pipeline.workspace import fingerprint

FORMAT_VERSION = 1
SHARD_BYTES, SHARD_FILES, MAX_PARTS = 2_000_000, 200, 64
Piece = tuple[Path, int, int]  # a file, and part i of n of its footprints


@dataclass(frozen=True, eq=False)
class Store:
    """Shards of aligned plumes. `table` has a row for each plume, in the order of the shards."""

    folder: Path
    digest: str  # of the files' contents
    shards: list[list[Piece]]
    table: Arrays
    histogram: Array  # (2, n): bins and counts of all cell values
    receptors: Receptors

    def read(self, rows: Array) -> Array:
        """(row, 64, 64) plumes; `rows` must ascend."""
        plumes, shard = np.empty((len(rows), 64, 64), np.float32), self.table["shard"]
        for number in np.unique(shard[rows]):
            here = shard[rows] == number
            with np.load(_shard_path(self.folder, number)) as saved:
                plumes[here] = saved["plumes"][rows[here] - np.searchsorted(shard, number)]
        return plumes


def ingest(files: Sequence[Path], reading: Reading, train: Train, root: Path, executor: Executor) -> Store:
    """Shards that exist are kept, so an unchanged set is not read again and an interrupted ingest goes on."""
    digest = hashlib.sha256()
    for file in files:
        with blaming(file):
            for path in files_of(file):
                with path.open("rb") as content:
                    digest.update(path.name.encode() + hashlib.file_digest(content, "sha256").digest())
    settings = {"reading": reading.model_dump(), "frame": train.frame.model_dump(), "weak_cells": train.weak_cells}
    folder = root.resolve() / f"v{FORMAT_VERSION}-{fingerprint(digest.hexdigest(), settings)}"
    shards = _plan([file.resolve() for file in files])
    missing = [
        (_shard_path(folder, i), pieces) for i, pieces in enumerate(shards) if not _shard_path(folder, i).exists()
    ]
    if missing:
        list(executor.map(_write_shard, (reading, train), missing, "Reading and aligning", on="data"))

    tables, counts, skipped = [], Counter[int](), []
    problems: dict[str, Counter[str]] = {}
    for number in range(len(shards)):
        with np.load(_shard_path(folder, number)) as saved:
            told = json.loads(str(saved["told"]))
            if "peak" in saved:
                table = {name: saved[name] for name in saved.files if name not in ("plumes", "histogram", "told")}
                tables.append(table | {"shard": np.full(len(table["peak"]), number)})
                counts.update(dict(saved["histogram"].T.tolist()))
        skipped += told["skipped"]
        for name, remarks, odd in told["problems"]:
            note_problems(problems, name, remarks, odd)
    report_problems(problems, list(dict.fromkeys(skipped)))
    if not tables:
        raise InputError("none of the files could be read")
    table = {name: np.concatenate([part[name] for part in tables]) for name in tables[0]}
    table["file"] = np.array(
        [str(shards[s][piece][0]) for s, piece in zip(table["shard"], table["piece"], strict=True)], object
    )
    if np.unique(table["units"]).size > 1:
        other = table["file"][(table["units"] != table["units"][0]).argmax()]
        raise InputError(f"{other}: its units cannot be converted to those of {table['file'][0]}")
    receptors = Receptors(*(table[name] for name in ("time", "lat", "lon", "height", "site")))
    return Store(folder, digest.hexdigest()[:16], shards, table, np.array(sorted(counts.items())).T, receptors)


def read_piece(
    piece: Piece, reading: Reading, problems: list[Any]
) -> Iterator[tuple[Grid, Receptors, str, Array, Array]]:
    """Blocks of (grid, receptors, units, rows in the file, values), in molar units where they can be had."""
    path, part, parts = piece
    counts: Counter[str] = Counter()
    with blaming(path), open_source(path, reading) as source:
        try:
            factor, units = source.units.factor_to(Units(MOLAR), source.grid), MOLAR
        except InputError:
            factor, units = np.ones(()), source.units.name
        for rows, values in clean_blocks(source, counts, (part, parts)):
            yield source.grid, source.receptors[rows], units, rows, values * factor.astype(np.float32)
        problems.append((str(path), source.problems, counts))


def _shard_path(folder: Path, number: int) -> Path:
    return folder / f"plumes-{number:05d}.npz"


def _plan(files: list[Path]) -> list[list[Piece]]:
    """Large files are split and small ones are grouped, so that any set makes shards of a similar size."""
    shards: list[list[Piece]] = []
    small: list[Piece] = []
    for file in files:
        parts = min(-(-file.stat().st_size // SHARD_BYTES), MAX_PARTS)
        if file.stat().st_size > SHARD_BYTES // 4:
            shards += [[(file, part, parts)] for part in range(parts)]
        else:
            small.append((file, 0, 1))
    return shards + [small[i : i + SHARD_FILES] for i in range(0, len(small), SHARD_FILES)]


def _write_shard(shared: tuple[Reading, Train], job: tuple[Path, list[Piece]]) -> Arrays:
    (reading, train), (path, pieces) = shared, job
    frame, tables, counts = Frame(**train.frame.model_dump()), [], Counter[int]()
    told: dict[str, list[Any]] = {"problems": [], "skipped": []}
    for number, piece in enumerate(pieces):
        mine, my_counts = [], Counter[int]()
        try:
            for grid, receptors, units, rows, values in read_piece(piece, reading, told["problems"]):
                places = map(grid.place, receptors.lat, receptors.lon)
                plumes = np.stack([plume for plume, _ in map(frame.align, values, places)])
                my_counts.update(histogram(values))
                table = {name: getattr(receptors, name) for name in ("time", "lat", "lon", "height", "site")}
                outline = [*grid.shape, grid.lat[0], grid.lon[0] % 360, grid.dlat, grid.dlon]
                table |= {"piece": np.full(len(rows), number), "row": rows, "units": np.full(len(rows), units)}
                table |= {"grid": np.tile(np.round(outline, 3), (len(rows), 1)), "digest": fingerprints(values)}
                table |= {
                    "kth": kth_largest(values, train.weak_cells + 1),
                    "inside": grid.contains(receptors.lat, receptors.lon),
                }
                mine.append(table | {"plumes": plumes, "peak": values.max((1, 2))})
        except InputError as error:
            if not reading.skip_bad:
                raise
            told["skipped"].append(str(error))
            continue
        tables += mine
        counts.update(my_counts)
    arrays = {name: np.concatenate([table[name] for table in tables]) for name in (tables[0] if tables else ())}
    with whole(path) as partial, partial.open("wb") as file:
        np.savez(file, told=json.dumps(told), histogram=np.array(list(counts.items())).T, **arrays)  # type: ignore[arg-type]
    return {}

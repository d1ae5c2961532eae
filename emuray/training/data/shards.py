"""Reading training files in shards that are kept. The encoders' store and the networks' series are both made so.

A job's footprints are read by `io.footprints.loading` instead, which checks them into one set on one grid and
discards them afterwards. Training takes files on any number of grids, and repeated runs of one receptor, and keeps
what it has read: reading 20000 files again takes over a minute (docs/results.md), and a search trains many times.
"""

import hashlib
import json
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from emuray.compat.store_format_1 import NOT_HASHED
from emuray.config.sections import Reading
from emuray.core.geometry.grid import Array, Grid
from emuray.core.maps.quantity import Quantity
from emuray.core.maps.units import MOLAR, Units
from emuray.core.measurements.receptors import Receptors
from emuray.errors import InputError
from emuray.io.footprints.cleaning import clean_blocks
from emuray.io.footprints.loading import note_problems, report_problems
from emuray.io.footprints.readers.finding import files_of
from emuray.io.footprints.readers.registry import open_source
from emuray.io.storage.atomic import atomic_path
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.finding import is_zarr, size_of
from emuray.io.storage.transfers import read_arrays, sizes
from emuray.io.storage.urls import AnyPath
from emuray.version import __version__

# Stores of format 1 depend on these three, since they decide which files each shard holds.
SHARD_BYTES = 2_000_000
SHARD_FILES = 200
MAX_PARTS = 64
GATHERED_CELLS = 1_000_000
REMARKS = "told"  # A shard keeps what was odd about its files under this name, as JSON.


class FilePart(NamedTuple):
    """Part number `part` of the `parts` into which a file's footprints are divided."""

    path: AnyPath
    part: int = 0
    parts: int = 1


class ReadBlock(NamedTuple):
    """Some cleaned footprints of one file, with all that is needed of it once it is closed.

    Attributes:
        piece: The file's place in its shard; or (row,) that of each, once several files' are `gathered`.
        rows: (row,) their rows in it.
        values: (row, lat, lon) in `units`.
        units: The file's, until they are `converted`.
        grid: The file's.
        quantity: The same.
        receptors: Those of the rows.
        particles: (row,) their runs' counts, or NaN.
    """

    piece: Any
    rows: Array
    values: Array
    units: Units
    grid: Grid
    quantity: Quantity
    receptors: Receptors
    particles: Array


class Remarks(NamedTuple):
    """What was odd about a shard's files, and the error of each piece that was skipped, by its place."""

    problems: list[Any]
    skipped: dict[int, str]


def plan_shards(files: Sequence[AnyPath]) -> list[list[FilePart]]:
    """Large files are split and small ones are grouped, so that any set makes shards of a similar size."""
    shards = []
    small = []
    for path in (file.resolve() for file in files):
        size = size_of(path)
        if size > SHARD_BYTES // 4:
            parts = min(math.ceil(size / SHARD_BYTES), MAX_PARTS)
            shards += [[FilePart(path, part, parts)] for part in range(parts)]
        else:
            small.append(FilePart(path))
    return shards + [small[i : i + SHARD_FILES] for i in range(0, len(small), SHARD_FILES)]


def read_shard(pieces: list[FilePart], reading: Reading, remarks: Remarks) -> Iterator[ReadBlock]:
    """The footprints of one shard, whose `remarks` are added to.

    With `reading.skip_bad`, a piece may turn out to be bad after some of its blocks, which must then be dropped.
    """
    for number, piece in enumerate(pieces):
        try:
            yield from _blocks(number, piece, reading, remarks.problems)
        except InputError as error:
            if not reading.skip_bad:
                raise
            remarks.skipped[number] = str(error)


def gathered(blocks: Iterator[ReadBlock], remarks: Remarks) -> Iterator[ReadBlock]:
    """The blocks of `read_shard`, with small ones joined where they are alike. A file may hold a single footprint.

    A block is joined to another file's only once its own file is known to be good.
    """
    held: list[ReadBlock] = []
    for block in blocks:
        if held and held[-1].piece == block.piece:
            yield from _joined(held[:-1], remarks)
            yield held[-1]
            held = []
        is_full = sum(one.values.size for one in (*held, block)) > GATHERED_CELLS
        if held and (is_full or not _are_alike(held[-1], block)):
            yield from _joined(held, remarks)
            held = []
        held.append(block)
    yield from _joined(held, remarks)


def _are_alike(first: ReadBlock, second: ReadBlock) -> bool:
    """Whether they have the very same grid and units."""
    is_same_grid = np.array_equal(first.grid.lat, second.grid.lat) and np.array_equal(first.grid.lon, second.grid.lon)
    return is_same_grid and first.units == second.units


def _joined(blocks: list[ReadBlock], remarks: Remarks) -> Iterator[ReadBlock]:
    """One block for all whose files were not skipped, if there are any."""
    if blocks := [block for block in blocks if block.piece not in remarks.skipped]:
        yield blocks[0]._replace(
            piece=np.concatenate([np.full(block.rows.size, block.piece) for block in blocks]),
            rows=np.concatenate([block.rows for block in blocks]),
            values=np.concatenate([block.values for block in blocks]),
            receptors=Receptors.concat([block.receptors for block in blocks]),
            particles=np.concatenate([block.particles for block in blocks]),
        )


def converted(block: ReadBlock) -> ReadBlock:
    """In (mol/mol)/(mol/m2/s), or as it is if its units cannot be converted."""
    try:
        factor = block.units.factor_to(Units(MOLAR), block.grid)
    except InputError:
        return block
    return block._replace(values=block.values * factor.astype(np.float32), units=Units(MOLAR))


def save_shard(path: AnyPath, arrays: dict[str, Array], remarks: Remarks) -> None:
    """Write an .npz file, whole or not at all."""
    told = {"problems": remarks.problems, "skipped": list(remarks.skipped.values()), "version": [__version__]}
    with atomic_path(path) as partial, partial.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays, **{REMARKS: np.array(json.dumps(told))})


def load_shards(paths: Sequence[AnyPath], without: str = "") -> list[dict[str, Array]]:
    """The arrays of each shard, except the one called `without`. What was odd about their files is warned of."""
    shards = [read_arrays(path, without) for path in paths]
    problems: dict[str, Counter[str]] = {}
    skipped = []
    for arrays in shards:
        remarks = json.loads(str(arrays.pop(REMARKS)))
        skipped += remarks["skipped"]
        for name, noted, counts in remarks["problems"]:
            note_problems(problems, name, noted, counts)
    report_problems(problems, list(dict.fromkeys(skipped)))
    return shards


def files_digest(files: Sequence[AnyPath]) -> str:
    """A hash of the names and the contents of some files."""
    digest = hashlib.sha256()
    for file in files:
        with naming_the_file(file):
            for path in [file / name for name in sizes(file)] if is_zarr(file) else files_of(file):
                if path.name in NOT_HASHED:
                    continue
                with path.open("rb") as content:
                    digest.update(path.name.encode() + hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()


def _blocks(number: int, piece: FilePart, reading: Reading, problems: list[Any]) -> Iterator[ReadBlock]:
    """The footprints of one piece. `problems` gains what was odd about it."""
    counts: Counter[str] = Counter()
    with naming_the_file(piece.path), open_source(piece.path, reading) as source:
        for rows, values in clean_blocks(source, counts, (piece.part, piece.parts), reading.use_emulated):
            of_rows = source.receptors[rows], source.particles[rows]
            yield ReadBlock(number, rows, values, source.units, source.grid, source.quantity, *of_rows)
        problems.append((str(piece.path), source.problems, counts))

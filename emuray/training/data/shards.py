"""x"""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from emuray.config.sections import Reading
from emuray.core.grid import Array
from emuray.core.receptors import Receptors
from emuray.core.units import MOLAR, Units
from emuray.errors import InputError
from emuray.io.footprints.cleaning import clean_blocks
from emuray.io.footprints.readers.finding import files_of
from emuray.io.footprints.readers.registry import open_source
from emuray.io.footprints.readers.source import Source
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.finding import is_zarr, size_of
from emuray.io.storage.transfers import sizes
from emuray.io.storage.urls import AnyPath

SHARD_BYTES, SHARD_FILES, MAX_PARTS = 2_000_000, 200, 64
Piece = tuple[AnyPath, int, int]  # a file, and part i of n of its footprints


def files_digest(files: Sequence[AnyPath]) -> str:
    """Of the names and contents of files."""
    digest = hashlib.sha256()
    for file in files:
        with naming_the_file(file):
            for path in [file / name for name in sizes(file)] if is_zarr(file) else files_of(file):
                with path.open("rb") as content:
                    digest.update(path.name.encode() + hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()


def read_piece(
    piece: Piece, reading: Reading, problems: list[Any]
) -> Iterator[tuple[Source, Receptors, str, Array, Array]]:
    """Blocks of (source, receptors, units, rows in the file, values), in molar units where they can be had."""
    path, part, parts = piece
    counts: Counter[str] = Counter()
    with naming_the_file(path), open_source(path, reading) as source:
        try:
            factor, units = source.units.factor_to(Units(MOLAR), source.grid), MOLAR
        except InputError:
            factor, units = np.ones(()), source.units.name
        for rows, values in clean_blocks(source, counts, (part, parts), reading.use_emulated):
            yield source, source.receptors[rows], units, rows, values * factor.astype(np.float32)
        problems.append((str(path), source.problems, counts))


def plan_shards(files: list[AnyPath]) -> list[list[Piece]]:
    """Large files are split and small ones are grouped, so that any set makes shards of a similar size."""
    shards: list[list[Piece]] = []
    small: list[Piece] = []
    for file in files:
        parts = min(-(-(size := size_of(file)) // SHARD_BYTES), MAX_PARTS)
        if size > SHARD_BYTES // 4:
            shards += [[(file, part, parts)] for part in range(parts)]
        else:
            small.append((file, 0, 1))
    return shards + [small[i : i + SHARD_FILES] for i in range(0, len(small), SHARD_FILES)]

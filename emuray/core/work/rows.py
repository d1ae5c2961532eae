"""Arrays that are read a few rows at a time, so that a process holds only what it asked for."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from emuray.core.geometry.grid import Array

BLOCK_CELLS = 1_000_000
ENTRY = np.dtype([("at", "u4"), ("value", "f4")])


class Rows(Protocol):
    """An array in memory, or anything else that gives rows."""

    def __getitem__(self, rows: Array, /) -> Array: ...


class File(Protocol):
    """A Path, or an object in a store."""

    def open(self, mode: Literal["rb"], /) -> Any:
        """Open it for seeking and reading."""


def read_into(path: File, pieces: Iterable[tuple[int, Array]]) -> None:
    """Fill each array with the bytes at its offset in a flat file."""
    with path.open("rb") as file:
        for offset, out in pieces:
            file.seek(offset)
            if file.readinto(out.reshape(-1).view(np.uint8).data) != out.nbytes:
                raise OSError(f"{path} is shorter than when it was written")


@dataclass(frozen=True)
class DiskRows:
    """Rows of numbers in a flat file. They are read, not mapped, so a process holds only what it asked for."""

    path: File
    shape: tuple[int, ...]
    dtype: str = "f4"

    def __getitem__(self, rows: Array) -> Array:
        values = np.empty((len(rows), math.prod(self.shape)), self.dtype)
        read_into(self.path, ((int(row) * out.nbytes, out) for row, out in zip(rows, values, strict=True)))
        return values.reshape(len(rows), *self.shape)


@dataclass(frozen=True, eq=False)
class SparseRows:
    """Rows that are mostly zeros, as ENTRY records in a flat file. Row i is the records `ends[i]` to `ends[i + 1]`."""

    path: File
    shape: tuple[int, ...]
    ends: Array

    def __getitem__(self, rows: Array) -> Array:
        values = np.zeros((len(rows), math.prod(self.shape)), np.float32)
        for row, out in zip(rows, values, strict=True):
            first, stop = self.ends[row : row + 2].tolist()
            entries = np.empty(stop - first, ENTRY)
            read_into(self.path, [(first * ENTRY.itemsize, entries)])
            out[entries["at"]] = entries["value"]
        return values.reshape(-1, *self.shape)


@dataclass(frozen=True, eq=False)
class StackedRows:
    """Stores end to end: part i begins at row `starts[i]`. The rows of a part that is None are NaN."""

    parts: Sequence[Rows | None]
    starts: Array
    shape: tuple[int, ...]
    dtype: str = "f4"

    def __getitem__(self, rows: Array) -> Array:
        which = np.searchsorted(self.starts, rows, "right") - 1
        numbers = np.unique(which)
        if numbers.size == 1 and (part := self.parts[numbers[0]]) is not None:
            return part[rows - self.starts[numbers[0]]]
        values = np.empty((len(rows), *self.shape), self.dtype)
        for number in numbers:
            part = self.parts[number]
            here = which == number
            values[here] = np.nan if part is None else part[rows[here] - self.starts[number]]
        return values


@dataclass(frozen=True, eq=False)
class JoinedRows:
    """The rows of one store, and then of another; each is taken through its index."""

    stores: tuple[Rows, Rows]
    indexes: tuple[Array, Array]
    shape: tuple[int, ...]

    def __getitem__(self, rows: Array) -> Array:
        first, second = self.indexes
        later = rows >= first.size
        values = np.empty((len(rows), *self.shape), np.float32)
        values[~later] = self.stores[0][first[rows[~later]]]
        values[later] = self.stores[1][second[rows[later] - first.size]]
        return values


def block_size(cells: int, most: int = 64) -> int:
    """How many rows can be held, when each has `cells` values."""
    return int(np.clip(BLOCK_CELLS // cells, 1, most))


def blocks(rows: Array, cells: int, most: int = 64) -> list[Array]:
    """Split `rows` into consecutive blocks that fit in memory.

    Args:
        rows: (row,) indices.
        cells: How many values each row stands for.
        most: The most rows that a block may have.
    """
    size = block_size(cells, most)
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def spread_over(count: int, most: int) -> Array:
    """At most so many of `count` rows, evenly spread."""
    return np.unique(np.linspace(0, count - 1, min(most, count)).round().astype(int))

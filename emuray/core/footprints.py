"""A set of footprints on one grid, in memory or on disk."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol

import numpy as np

from emuray.core.grid import Array, Grid
from emuray.core.prediction import Prediction
from emuray.core.quantity import Quantity
from emuray.core.receptors import Receptors
from emuray.core.units import Units

BLOCK_CELLS = 1_000_000
ENTRY = np.dtype([("at", "u4"), ("value", "f4")])


class Rows(Protocol):
    """An array in memory, or anything else that gives rows."""

    def __getitem__(self, rows: Array, /) -> Array: ...


class File(Protocol):
    """A Path, or an object in a store."""

    def open(self, mode: Literal["rb"], /) -> Any:
        """For seeking and reading."""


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
            read_into(self.path, [(first * ENTRY.itemsize, entries := np.empty(stop - first, ENTRY))])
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
            part, here = self.parts[number], which == number
            values[here] = np.nan if part is None else part[rows[here] - self.starts[number]]
        return values


@dataclass(frozen=True, eq=False)
class Footprints:
    """Finite, non-negative footprints. Receptor `i` is row `index[i]` of `store`, and of each of `results`."""

    grid: Grid
    receptors: Receptors
    units: Units
    store: Rows
    index: Array
    quantity: Quantity = field(default_factory=Quantity)
    # The other variables of `Prediction`, where the input was emuray's own output.
    results: dict[str, StackedRows] = field(default_factory=dict)
    counts: Array | None = None  # of particles, by the rows of `store`; NaN where a file does not say
    layers: "StackedRows | _Joined | None" = None  # (hour, lat, lon) for each row of `store`: see `footprint_by_hour`

    @classmethod
    def of(cls, grid: Grid, receptors: Receptors, units: Units, values: Array, particles: Any = np.nan) -> "Footprints":
        """From `values` (receptor, lat, lon) in memory."""
        expected = (len(receptors), *grid.shape)
        if values.shape != expected:
            raise ValueError(f"expected footprints of shape {expected}, got {values.shape}")
        counts = np.broadcast_to(np.asarray(particles, np.float64), len(receptors))
        return cls(grid, receptors, units, np.asarray(values, np.float32), np.arange(len(receptors)), counts=counts)

    def __len__(self) -> int:
        return len(self.receptors)

    @property
    def particles(self) -> Array:
        """(receptor,) how many each run followed, or NaN."""
        return np.full(len(self), np.nan) if self.counts is None else self.counts[self.index]

    def read(self, rows: Any = slice(None)) -> Array:
        """(row, lat, lon), float32."""
        return self.store[self.index[rows]]

    @property
    def hours_back(self) -> int:
        """How many hourly layers each has."""
        return 0 if self.layers is None else self.layers.shape[0]

    def by_hour(self, rows: Any) -> Array | None:
        """(row, hour, lat, lon), if they have layers."""
        return None if self.layers is None else self.layers[self.index[rows]]

    def stored(self, rows: Array) -> Prediction:
        """These rows with all that came with them. Rows from a file without an sd and flags are exact and known."""
        found = {name: store[self.index[rows]] for name, store in self.results.items()}
        found |= {
            name: np.nan_to_num(found[name])
            for name in ("footprint_sd", "emulated", "extrapolated", "error_share")
            if name in found
        }
        return Prediction(self.read(rows), **found).with_layers(self.by_hour(rows))

    def select(self, rows: Array) -> "Footprints":
        """Some of the footprints, without copying their values."""
        return replace(self, receptors=self.receptors[rows], index=self.index[rows])


@dataclass(frozen=True, eq=False)
class _Joined:
    """The rows of one store, and then of another; each is taken through its index."""

    stores: tuple[Rows, Rows]
    indexes: tuple[Array, Array]
    shape: tuple[int, ...]

    def __getitem__(self, rows: Array) -> Array:
        (first, second), values = self.indexes, np.empty((len(rows), *self.shape), np.float32)
        later = rows >= first.size
        values[~later], values[later] = (
            self.stores[0][first[rows[~later]]],
            self.stores[1][second[rows[later] - first.size]],
        )
        return values


def joined(first: Footprints, second: Footprints) -> Footprints:
    """Two sets on one grid and in one unit, end to end, without copying their values. Layers stay if both have them."""
    receptors, indexes = Receptors.concat([first.receptors, second.receptors]), (first.index, second.index)
    layers = None
    if first.layers and second.layers and first.hours_back == second.hours_back:
        layers = _Joined((first.layers, second.layers), indexes, first.layers.shape)
    return Footprints(
        first.grid,
        receptors,
        first.units,
        _Joined((first.store, second.store), indexes, first.grid.shape),
        np.arange(len(receptors)),
        first.quantity,
        counts=np.append(first.particles, second.particles),
        layers=layers,
    )


def block_size(cells: int, most: int = 64) -> int:
    """How many rows can be held, when each has `cells` values."""
    return int(np.clip(BLOCK_CELLS // cells, 1, most))


def blocks(rows: Array, cells: int, most: int = 64) -> list[Array]:
    """`rows` in runs of `block_size`."""
    size = block_size(cells, most)
    return [rows[start : start + size] for start in range(0, len(rows), size)]

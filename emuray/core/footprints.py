"""A set of footprints on one grid, in memory or on disk."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from emuray.core.grid import Array, Grid
from emuray.core.prediction import Prediction
from emuray.core.quantity import Quantity
from emuray.core.receptors import Receptors
from emuray.core.units import Units

BLOCK_CELLS = 1_000_000


class Rows(Protocol):
    """An array in memory, or anything else that gives rows."""

    def __getitem__(self, rows: Array, /) -> Array: ...


@dataclass(frozen=True)
class DiskRows:
    """Rows of numbers in a flat file. They are read, not mapped, so a process holds only what it asked for."""

    path: Path
    shape: tuple[int, ...]
    dtype: str = "f4"

    def __getitem__(self, rows: Array) -> Array:
        values = np.empty((len(rows), *self.shape), self.dtype)
        with self.path.open("rb", buffering=0) as file:
            for row, out in zip(rows, values.reshape(len(rows), -1) if len(rows) else [], strict=True):
                file.seek(int(row) * out.nbytes)
                if file.readinto(out.data) != out.nbytes:
                    raise OSError(f"{self.path} is shorter than when it was written")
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
    results: dict[str, DiskRows] = field(default_factory=dict)
    counts: Array | None = None  # of particles, by the rows of `store`; NaN where a file does not say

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

    def stored(self, rows: Array) -> Prediction:
        """These rows with all that came with them. Rows from a file without an sd and flags are exact and known."""
        found = {name: store[self.index[rows]] for name, store in self.results.items()}
        found |= {
            name: np.nan_to_num(found[name])
            for name in ("footprint_sd", "emulated", "extrapolated", "error_share")
            if name in found
        }
        return Prediction(self.read(rows), **found)

    def select(self, rows: Array) -> "Footprints":
        """Some of the footprints, without copying their values."""
        return replace(self, receptors=self.receptors[rows], index=self.index[rows])


@dataclass(frozen=True, eq=False)
class _Joined:
    """The rows of one set of footprints, and then of another."""

    first: Footprints
    second: Footprints

    def __getitem__(self, rows: Array) -> Array:
        values, later = np.empty((len(rows), *self.first.grid.shape), np.float32), rows >= len(self.first)
        values[~later], values[later] = self.first.read(rows[~later]), self.second.read(rows[later] - len(self.first))
        return values


def joined(first: Footprints, second: Footprints) -> Footprints:
    """Two sets on one grid and in one unit, end to end, without copying their values."""
    receptors, counts = (
        Receptors.concat([first.receptors, second.receptors]),
        np.append(first.particles, second.particles),
    )
    return Footprints(
        first.grid,
        receptors,
        first.units,
        _Joined(first, second),
        np.arange(len(receptors)),
        first.quantity,
        counts=counts,
    )


def blocks(rows: Array, cells: int, most: int = 64) -> list[Array]:
    """`rows` in runs small enough to hold, when each has `cells` values."""
    size = int(np.clip(BLOCK_CELLS // cells, 1, most))
    return [rows[start : start + size] for start in range(0, len(rows), size)]

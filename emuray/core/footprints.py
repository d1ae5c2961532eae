"""A set of footprints on one grid, in memory or on disk."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from emuray.core.grid import Array, Grid
from emuray.core.prediction import Prediction
from emuray.core.quantity import Quantity
from emuray.core.receptors import Receptors
from emuray.core.rows import JoinedRows, Rows, StackedRows
from emuray.core.units import Units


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
    layers: "StackedRows | JoinedRows | None" = (
        None  # (hour, lat, lon) for each row of `store`: see `footprint_by_hour`
    )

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


def joined(first: Footprints, second: Footprints) -> Footprints:
    """Two sets on one grid and in one unit, end to end, without copying their values. Layers stay if both have them."""
    receptors, indexes = Receptors.concat([first.receptors, second.receptors]), (first.index, second.index)
    layers = None
    if first.layers and second.layers and first.hours_back == second.hours_back:
        layers = JoinedRows((first.layers, second.layers), indexes, first.layers.shape)
    return Footprints(
        first.grid,
        receptors,
        first.units,
        JoinedRows((first.store, second.store), indexes, first.grid.shape),
        np.arange(len(receptors)),
        first.quantity,
        counts=np.append(first.particles, second.particles),
        layers=layers,
    )

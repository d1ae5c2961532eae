"""A set of footprints on one grid, in memory or on disk."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from emuray.core.geometry.grid import Array, Grid
from emuray.core.maps.prediction import Estimate, Prediction
from emuray.core.maps.quantity import Quantity
from emuray.core.maps.units import Units
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.rows import JoinedRows, Rows, StackedRows


@dataclass(frozen=True, eq=False)
class Footprints:
    """Finite, non-negative footprints on one grid.

    Attributes:
        grid: The cells.
        receptors: One for each footprint.
        units: Those of the values.
        store: (row, lat, lon) float32 values. It may have more rows than there are receptors.
        index: (receptor,) the row that each receptor has in `store`, `results`, `counts` and `layers`.
        quantity: The gas, the dispersion model and the kind of receptor.
        results: The other variables of `Prediction` by name, where the input was emuray's own output.
        counts: (row,) the particles of each run, or NaN where its file does not say.
        layers: (row, hour, lat, lon) the part of each footprint that is due to the flux of each earlier hour.
    """

    grid: Grid
    receptors: Receptors
    units: Units
    store: Rows
    index: Array
    quantity: Quantity = field(default_factory=Quantity)
    results: dict[str, StackedRows] = field(default_factory=dict)
    counts: Array | None = None
    layers: StackedRows | JoinedRows | None = None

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
        """The float32 values (row, lat, lon) of these receptors, in `units`."""
        return self.store[self.index[rows]]

    @property
    def hours_back(self) -> int:
        """How many hourly layers each has."""
        return 0 if self.layers is None else self.layers.shape[0]

    def by_hour(self, rows: Any) -> Array | None:
        """The hourly layers (row, hour, lat, lon) of these receptors, or None if there are none."""
        return None if self.layers is None else self.layers[self.index[rows]]

    def stored(self, rows: Array) -> Prediction:
        """These rows with all that came with them. Rows from a file without an sd and flags are exact and known."""
        found = {name: store[self.index[rows]] for name, store in self.results.items()}
        for name in found.keys() & {"footprint_sd", "emulated", "extrapolated", "error_share"}:
            found[name] = np.nan_to_num(found[name])
        return Prediction(self.read(rows), **found).with_layers(self.by_hour(rows))

    def stored_estimate(self, row: int) -> Estimate | None:
        """A row with the spread that its file gave it, or None if it has none.

        Files do not say how their cells' errors are correlated, so the sd of the total is that of the worst case.
        """
        if "footprint_sd" not in self.results:
            return None
        sd = np.nan_to_num(self.results["footprint_sd"][self.index[[row]]][0])
        return Estimate(self.read([row])[0], sd, float(sd.sum(dtype=np.float64))) if sd.any() else None

    def select(self, rows: Array) -> "Footprints":
        """Some of the footprints, without copying their values."""
        return replace(self, receptors=self.receptors[rows], index=self.index[rows])


def joined(first: Footprints, second: Footprints) -> Footprints:
    """Two sets on one grid and in one unit, end to end, without copying their values. Layers stay if both have them."""
    receptors = Receptors.concat([first.receptors, second.receptors])
    indexes = (first.index, second.index)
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

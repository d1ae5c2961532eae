"""Splitting an emulated footprint into hourly layers, by the age that its neighbours' air has in each cell.

The methods decide where the plume lies. How long ago the air passed there changes far more slowly, so it is
interpolated. `linear` thereby gets exactly the linear interpolation of the layers. With meteorology, the ages are those
of the surrogate's own particles.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from emuray.core.geometry.grid import Array, Grid
from emuray.core.maps.footprints import Footprints
from emuray.core.measurements.neighbours import Neighbours, ReceptorIndex
from emuray.core.measurements.receptors import Receptors
from emuray.methods.interpolation.shifting import shifted_to

# A cell's own ages serve for up to this many times the neighbours' footprint there. A plume that has moved to where
# theirs is faint takes the rest of its ages from all that is as far from the receptor.
LOCAL = 2.0
RINGS_PER_DOUBLING = 6


@dataclass(frozen=True, eq=False)
class Ages:
    """The ages that some runs with hourly layers show."""

    runs: Footprints

    @cached_property
    def _index(self) -> ReceptorIndex:
        return ReceptorIndex(self.runs.receptors)

    @property
    def hours(self) -> int:
        """How many layers there are."""
        return self.runs.hours_back

    def by_hour(self, footprint: Array, target: Receptors, near: Neighbours | None = None) -> Array:
        """Split one target's footprint into hourly layers.

        Args:
            footprint: (lat, lon) in the runs' units.
            target: The one receptor.
            near: Its neighbours among the runs, if they are at hand.

        Returns:
            (hour, lat, lon) in the same units. Their sum is at most the footprint.
        """
        layers, linear = self._interpolated(target, near or self._index.neighbours(target))
        return split_like(footprint, layers, linear, self.runs.grid, target)

    def _interpolated(self, target: Receptors, near: Neighbours) -> tuple[Array, Array]:
        """The neighbours' layers (hour, lat, lon) and their footprint (lat, lon), by plain interpolation."""
        runs = self.runs
        total = np.zeros((self.runs.hours_back + 1, *self.runs.grid.shape), np.float32)
        for slot in np.flatnonzero(near.weight[0] > 1e-7):
            row = near.rows[0, slot]
            layers = runs.by_hour(near.rows[0, [slot]])
            assert layers is not None
            for out, values in zip(total, [*layers[0], runs.read([row])[0]], strict=True):
                if not near.own[0, slot]:
                    values = shifted_to(values, runs, row, target.lat[0], target.lon[0])
                out += np.float32(near.weight[0, slot]) * values
        return total[:-1], total[-1]


def split_like(footprint: Array, layers: Array, whole: Array, grid: Grid, target: Receptors) -> Array:
    """Split a footprint into hourly layers, as a similar one is split.

    Args:
        footprint: (lat, lon).
        layers: (hour, lat, lon) those of the similar one, in the same units. They are overwritten.
        whole: (lat, lon) the similar one.
        grid: Their cells.
        target: Their one receptor.

    Returns:
        (hour, lat, lon). Their sum is at most the footprint.
    """
    if not whole.any():
        return layers
    north, east = grid.place(target.lat[0], target.lon[0]).offsets()
    ring = (RINGS_PER_DOUBLING * np.log2(1 + np.hypot(north[:, None], east))).astype(int).ravel()
    shares = _shares_by_ring(layers, whole, ring)

    local = np.minimum(footprint, LOCAL * whole)
    layers *= np.divide(local, whole, out=np.zeros_like(local), where=whole > 0)
    rest = (footprint - local).ravel()
    cells = np.flatnonzero(rest * (shares.sum(0) > 0)[ring])
    layers.reshape(len(layers), -1)[:, cells] += shares[:, ring[cells]] * rest[cells]
    return layers


def _shares_by_ring(layers: Array, footprint: Array, ring: Array) -> Array:
    """(hour, ring) the share of each ring's sum that is in each layer. An empty ring takes the nearest other's.

    Args:
        layers: (hour, lat, lon).
        footprint: (lat, lon) what they are parts of.
        ring: (lat x lon,) the ring about the receptor that each cell is in.
    """
    in_ring = np.bincount(ring, footprint.ravel())
    present = np.flatnonzero(in_ring)
    nearest = present[np.abs(np.arange(in_ring.size)[:, None] - present).argmin(1)]
    entries = sparse.coo_array(layers.reshape(len(layers), -1))
    by_ring = sparse.coo_array((entries.data, (entries.row, ring[entries.col])), (len(layers), in_ring.size))
    return (by_ring.toarray()[:, nearest] / in_ring[nearest]).astype(np.float32)

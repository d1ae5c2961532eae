"""Footprints on rings about the receptor, where a change of wind direction is a shift.

A plume near its receptor is thinner than a cell, so interpolating cell values smears it. `Rings.to_rings` instead
finds the ray-like field whose cell averages are the footprint. That field can be turned, or moved by a
fraction of a cell, and averaged over cells again with little loss.

A ring field has shape (ring, sector) and holds footprint density x radius, which is constant along a steady plume.
"""

from functools import cache, lru_cache

import numpy as np

from emuray.core.geometry.grid import Array, Placement
from emuray.core.work.compiled import compiled

SECTORS = 96
# The edge of ring i is CORE sinh(GROWTH i) cell units from the receptor.
CORE = 2.4
GROWTH = 0.125
NEAR_RINGS = 17  # These are finer than cells, and are tied to cells point by point.
NEAR_RADIUS = 8.5  # Cells inside this radius lie wholly within the near rings.
MIN_RINGS = 32
# The constants below set the deconvolution (Richardson 1972; Lucy 1974). Trained weights depend on them.
FAR_STEPS = 3
NEAR_STEPS = 16
SMOOTHED_STEPS = 13  # The near steps after these do not smooth.
RAY_PULL = 0.6  # In smoothing, each ring moves this far towards the next one out.
RAY_PULL_RINGS = 9  # That pull fades beyond this ring.
SECTOR_SPILL = 0.15  # This share of a sector goes to the one on each side.
BEYOND_EDGE = 0.85  # Where a ray has left the grid, each ring has this share of the one before.


def ring_edges(rings: int) -> Array:
    """(rings + 1,) radii in cell units."""
    return CORE * np.sinh(GROWTH * np.arange(rings + 1))


def ring_radii(rings: int) -> Array:
    """(rings,) the middle of each, in cell units."""
    edges = ring_edges(rings)
    return (edges[1:] + edges[:-1]) / 2


def rings_to_cover(placement: Placement) -> int:
    """How many rings reach the grid's farthest corner from a receptor."""
    north, east = placement.offsets()
    reach = np.hypot(np.abs(north).max(), np.abs(east).max())
    return max(MIN_RINGS, int(np.ceil(np.arcsinh(reach / CORE) / GROWTH)))


@cache
def near_points() -> tuple[Array, Array, Array, Array]:
    """Points that tile the near rings.

    Returns:
        (point,) each: the distance north and east of the receptor and the area, in cell units; and the flat index of
        the point's (ring, sector).
    """
    edges = ring_edges(NEAR_RINGS)
    parts = []
    for ring in range(NEAR_RINGS):
        inner, outer = edges[ring : ring + 2]
        along = 4
        across = int(np.ceil(outer * 2 * np.pi / SECTORS / 0.3))
        radius = (inner + (outer - inner) * (np.arange(along) + 0.5) / along)[:, None]
        step = np.arange(SECTORS * across)
        angle = 2 * np.pi * ((step + 0.5) / across - 0.5) / SECTORS
        area = radius * (outer - inner) / along * 2 * np.pi / step.size
        columns = radius * np.sin(angle), radius * np.cos(angle), area, ring * SECTORS + step // across
        parts.append([column.ravel() for column in np.broadcast_arrays(*columns)])
    north, east, area, bins = (np.concatenate(column) for column in zip(*parts, strict=True))
    return north, east, area, bins


class Rings:
    """The map between one receptor's rings and the grid's cells."""

    def __init__(self, placement: Placement, rings: int) -> None:
        self.shape = placement.shape
        self.rings = rings
        north, east, area, bins = near_points()
        row = np.rint(placement.row + north / placement.dy).astype(np.int64)
        col = np.rint(placement.col + east / placement.dx).astype(np.int64)
        inside = (row >= 0) & (row < self.shape[0]) & (col >= 0) & (col < self.shape[1])
        self._cells, slot = np.unique((row * self.shape[1] + col)[inside], return_inverse=True)
        bins = bins[inside]
        area = area[inside]
        # Multiplies a ring value to give this point's share of its cell's average.
        share = area / np.hypot(north, east)[inside] / np.bincount(slot, area)[slot]
        # Points in one bin and one cell act as one, and unsigned indices spare numba its checks for negative ones.
        pairs, pair = np.unique(slot * (NEAR_RINGS * SECTORS) + bins, return_inverse=True)
        self._share = np.bincount(pair, share)
        self._slot, self._bins = np.array(np.divmod(pairs, NEAR_RINGS * SECTORS), np.uint32)

        y, x = (offset.astype(np.float32) for offset in placement.offsets())
        self._radius = np.hypot(y[:, None], x).ravel()
        self._ring = np.clip(np.arcsinh(self._radius / CORE) / GROWTH - 0.5, 0, rings - 1.001)
        self._sector = (np.arctan2(y[:, None], x).ravel() * (SECTORS / (2 * np.pi))) + SECTORS
        self._weight = np.maximum(_gather(np.ones_like(self._ring), self._ring, self._sector, rings), 1e-30)
        self._near = self._radius[self._cells] < NEAR_RADIUS

    def to_rings(self, footprint: Array) -> tuple[Array, Array]:
        """Deconvolve a footprint (lat, lon) into rays, which continue past the grid's edge.

        Returns:
            The ring field (ring, sector), and a mask of its bins that lie on the grid.
        """
        flat = np.ascontiguousarray(footprint, dtype=np.float32).ravel()
        flat_rays = flat * self._radius
        field = self._gather(flat_rays)
        seen = self._weight > 1e-3
        for _ in range(FAR_STEPS):  # Richardson-Lucy again: gathering and sampling both blur the far field
            ratio = flat_rays / np.maximum(_sample(field.astype(np.float32), self._ring, self._sector), 1e-37)
            field *= self._gather(ratio)
        _sharpen(field, seen, flat[self._cells].astype(np.float64), self._slot, self._bins, self._share)
        return field.astype(np.float32), seen

    def _gather(self, values: Array) -> Array:
        """The weighted mean (ring, sector) of flat cell values in each bin: the normalised transpose of `sample`."""
        return _gather(values, self._ring, self._sector, self.rings) / self._weight

    def to_grid(self, field: Array) -> Array:
        """The cell averages (lat, lon) of a ring field (ring, sector), in the footprint's units."""
        flat = self.sample(field).ravel() / np.maximum(self._radius, 1e-6)
        near = np.bincount(self._slot, self._share * field.ravel()[self._bins], self._cells.size)
        flat[self._cells[self._near]] = near[self._near]
        return flat.reshape(self.shape)

    def sample(self, field: Array) -> Array:
        """Bilinear values of a ring field at the cell centres, (lat, lon)."""
        return _sample(np.ascontiguousarray(field, dtype=np.float32), self._ring, self._sector).reshape(self.shape)


@lru_cache(maxsize=32)
def rings_at(placement: Placement, rings: int) -> Rings:
    """`Rings`, kept for the next footprint of the same site."""
    return Rings(placement, rings)


@compiled()
def _sample(field: Array, ring: Array, sector: Array) -> Array:
    """(cell,) the bilinear values of a `field` (ring, sector) at fractional rings and sectors, (cell,) each."""
    values = np.empty(ring.size, np.float32)
    twice = np.hstack((field, field))
    for cell in range(ring.size):
        i = np.uint32(ring[cell])
        j = np.uint32(sector[cell])
        u = ring[cell] - i
        v = sector[cell] - j
        inner = (1 - v) * twice[i, j] + v * twice[i, j + 1]
        outer = (1 - v) * twice[i + 1, j] + v * twice[i + 1, j + 1]
        values[cell] = (1 - u) * inner + u * outer
    return values


@compiled()
def _gather(values: Array, ring: Array, sector: Array, rings: int) -> Array:
    """The transpose of `_sample`: `values` (cell,) spread into a field (rings, SECTORS)."""
    field = np.zeros((rings, 2 * SECTORS))  # Sectors run past a whole turn, which saves a remainder for each cell.
    for cell in np.flatnonzero(values):
        i = np.uint32(ring[cell])
        j = np.uint32(sector[cell])
        u = ring[cell] - i
        v = sector[cell] - j
        value = values[cell]
        field[i, j] += (1 - u) * (1 - v) * value
        field[i, j + 1] += (1 - u) * v * value
        field[i + 1, j] += u * (1 - v) * value
        field[i + 1, j + 1] += u * v * value
    return field[:, :SECTORS] + field[:, SECTORS:]


@compiled()
def _sharpen(field: Array, seen: Array, values: Array, slot: Array, bins: Array, share: Array) -> None:
    """Fill the near rings in place, by Richardson-Lucy steps against the cells, smoothing along rays between them.

    Args:
        field: (ring, sector), which is changed.
        seen: (ring, sector) whether each bin lies on the grid, which is changed too.
        values: (cell,) the footprint in the cells that the near rings touch.
        slot: (pair,) the cell of each pair of a cell and a bin that overlap.
        bins: (pair,) its flat bin.
        share: (pair,) what the bin's value is multiplied by in the cell's average.
    """
    flat = field.reshape(-1)
    size = NEAR_RINGS * SECTORS
    reach = np.zeros(size)
    for p in range(bins.size):
        reach[bins[p]] += share[p]
    seen.reshape(-1)[:size] = reach > 0
    flat[:size] = 1.0
    floor = 1e-9 * values.max() if values.size else 0.0
    ring = np.empty(SECTORS + 2)
    for step in range(NEAR_STEPS):
        if 0 < step < SMOOTHED_STEPS:
            for i in range(NEAR_RINGS - 2, -1, -1):
                pull = RAY_PULL / (1 + (i / RAY_PULL_RINGS) ** 4)
                for j in range(SECTORS):
                    if seen[i + 1, j]:
                        field[i, j] += pull * (field[i + 1, j] - field[i, j])
            for i in range(NEAR_RINGS):
                ring[1:-1] = field[i]
                ring[0] = field[i, -1]
                ring[-1] = field[i, 0]
                for j in range(SECTORS):
                    beside = ring[j] + ring[j + 2]
                    field[i, j] = (1 - 2 * SECTOR_SPILL) * ring[j + 1] + SECTOR_SPILL * beside + floor
        ratio = np.zeros(values.size)
        update = np.zeros(size)
        for p in range(bins.size):
            ratio[slot[p]] += share[p] * flat[bins[p]]
        ratio = values / np.maximum(ratio, 1e-300)
        for p in range(bins.size):
            update[bins[p]] += share[p] * ratio[slot[p]]
        for b in range(size):
            if reach[b] > 0:
                flat[b] *= update[b] / reach[b]
            else:
                flat[b] = flat[b - SECTORS] if b >= SECTORS else 0.0
    for i in range(1, field.shape[0]):
        for j in range(SECTORS):
            if not seen[i, j]:
                field[i, j] = BEYOND_EDGE * field[i - 1, j]

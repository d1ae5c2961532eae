"""Conservative regridding from cells that do not follow the parallels and meridians.

In longitude and the sine of latitude, areas are true and the target's cells are rectangles. A source's cell is taken
as a quadrilateral there, and its overlap with a rectangle is a line integral round it (Jones 1999).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from emuray.core.geometry.grid import Array, Grid
from emuray.core.geometry.regridding import edges_of

PAIRS_AT_ONCE = 500_000
WIDEST_DEGREES = 90.0  # A cell that spans more longitude lies on a pole or a seam, and is left out.
# These are a cell's corners, in order round it, as slices of an array of all corners.
_CORNERS = (np.s_[:-1, :-1], np.s_[:-1, 1:], np.s_[1:, 1:], np.s_[1:, :-1])


@dataclass(frozen=True, eq=False)
class Quadrilaterals:
    """A `Remapping`. `shares` (target cell, source cell) are of each target's area, with both flattened."""

    rows: Array
    cols: Array
    shares: sparse.csr_array
    shape: tuple[int, int]

    @classmethod
    def between(cls, corner_lat: Array, corner_lon: Array, target: Grid) -> "Quadrilaterals":
        """From a source whose cells have these corners, (row + 1, col + 1) each and in degrees."""
        lat_edges, lon_edges = edges_of(target)
        sine_edges = np.sin(np.radians(lat_edges.clip(-90, 90)))
        lon = np.stack([corner_lon[corner].ravel() for corner in _CORNERS])
        sine = np.sin(np.radians(np.stack([corner_lat[corner].ravel() for corner in _CORNERS])))
        # Each cell is kept in one piece, within half a turn of the target's middle.
        lon = target.wrap(lon[0]) + (lon - lon[0] + 180) % 360 - 180
        cells = np.flatnonzero(np.isfinite(lon + sine).all(0) & (np.ptp(lon, axis=0) < WIDEST_DEGREES))
        first_row, rows = _spanned(sine[:, cells], sine_edges)
        first_col, cols = _spanned(lon[:, cells], lon_edges)

        counts = rows * cols
        entries = []
        for some in np.array_split(np.arange(cells.size), counts.sum() // PAIRS_AT_ONCE + 1):
            own = np.repeat(some, counts[some])
            rank = np.arange(own.size) - np.repeat(counts[some].cumsum() - counts[some], counts[some])
            row = first_row[own] + rank // cols[own]
            col = first_col[own] + rank % cols[own]
            x = (lon[:, cells[own]] - lon_edges[col]) / target.dlon
            y = (sine[:, cells[own]] - sine_edges[row]) / np.diff(sine_edges)[row]
            entries.append((_within_unit_square(x, y), row * target.shape[1] + col, cells[own]))
        shares, targets, sources = map(np.concatenate, zip(*entries, strict=True))

        source_rows, source_cols = np.divmod(sources, corner_lat.shape[1] - 1)
        if not sources.size:
            return cls(source_rows, source_cols, sparse.csr_array((target.size, 0)), target.shape)
        used_rows, used_cols = (np.arange(index.min(), index.max() + 1) for index in (source_rows, source_cols))
        within = (source_rows - used_rows[0]) * used_cols.size + source_cols - used_cols[0]
        matrix = sparse.csr_array((shares, (targets, within)), (target.size, used_rows.size * used_cols.size))
        return cls(used_rows, used_cols, matrix, target.shape)

    @property
    def covered(self) -> Array:
        """See `Remapping.covered`."""
        return self.shares.sum(1).reshape(self.shape)

    def __call__(self, values: Array) -> Array:
        """See `Remapping`."""
        return (self.shares @ values.ravel()).reshape(self.shape)


def _spanned(corners: Array, edges: Array) -> tuple[Array, Array]:
    """(cell,) the first of the intervals between `edges` that each cell's `corners` (4, cell) reach, and how many."""
    first = (np.searchsorted(edges, corners.min(0), "right") - 1).clip(0)
    stop = np.searchsorted(edges, corners.max(0)).clip(max=edges.size - 1)
    return first, (stop - first).clip(0)


def _within_unit_square(x: Array, y: Array) -> Array:
    """(polygon,) the area that each has between 0 and 1 in both axes. Its corners are (corner, polygon), in order."""
    next_x, next_y = np.roll(x, -1, 0), np.roll(y, -1, 0)
    start, end = x.clip(0, 1), next_x.clip(0, 1)
    slope = np.divide(next_y - y, next_x - x, out=np.zeros_like(x), where=start != end)
    return np.abs(((end - start) * _mean_clipped(y + slope * (start - x), y + slope * (end - x))).sum(0))


def _mean_clipped(start: Array, end: Array) -> Array:
    """The mean of a straight line between two values, once it is clipped to 0 and 1."""

    def integral(y: Array) -> Array:
        return y.clip(0, 1) ** 2 / 2 + (y - 1).clip(0)

    rise = end - start
    return np.divide(integral(end) - integral(start), rise, out=start.clip(0, 1), where=np.abs(rise) > 1e-7)

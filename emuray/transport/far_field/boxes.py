"""The boxes in which legs begin: large squares, which are quartered again and again where plumes are dense."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array, Grid
from emuray.transport.loops import inlined
from emuray.transport.vectors import f32, index_within, integer_at, wrapped

# The largest boxes are about this many degrees across, or this many cells of the weather if that is more.
ROOT_DEGREES = 2.0
ROOT_CELLS = 4
FEWEST_ROOTS = 16  # A particle leaves the weather when its leg does, so small weather has so many along each side.
MOST_QUARTERINGS = 6
# A box is quartered if it holds this many pairs of particles that are of one plume. Those would share their legs, and
# the variance that sharing adds is in proportion to their number.
CROWDED_PAIRS = 10.0


class Roots(NamedTuple):
    """The largest boxes, which cover the weather. Angles are in degrees.

    Attributes:
        south: Their southern edge.
        middle: The longitude midway between their western and eastern edges.
        dlat: The height of one.
        dlon: Its width.
        rows: Their number.
        cols: The same.
    """

    south: float
    middle: float
    dlat: float
    dlon: float
    rows: int
    cols: int

    @classmethod
    def over(cls, nodes: Grid) -> "Roots":
        """Those of the weather's outermost nodes."""
        margin = nodes.dlat * nodes.is_periodic  # A globe's last row may serve up to the pole.
        south = max(float(nodes.lat[0]) - margin, -90.0)
        height = min(float(nodes.lat[-1]) + margin, 90.0) - south
        width = 360.0 if nodes.is_periodic else float(np.ptp(nodes.lon))
        rows = max(math.ceil(height / max(ROOT_DEGREES, ROOT_CELLS * nodes.dlat)), FEWEST_ROOTS)
        cols = max(math.ceil(width / max(ROOT_DEGREES, ROOT_CELLS * nodes.dlon)), FEWEST_ROOTS)
        return cls(south, float(nodes.lon[0]) + width / 2, height / rows, width / cols, rows, cols)


@inlined
def place_among(roots: Roots, lat: Any, lon: Any) -> tuple[Any, Any]:
    """The fractional row and column of a point, or of arrays of them. Whole numbers are the edges of roots."""
    row = (lat - f32(roots.south)) * f32(1 / roots.dlat)
    return row, f32(roots.cols / 2) + wrapped(lon - f32(roots.middle)) * f32(1 / roots.dlon)


@inlined
def box_at(roots: Roots, tree: int, lat: Any, lon: Any) -> tuple[Any, Any]:
    """The box that holds a point, or the nearest, and its size in roots. `tree` is the address of `Boxes.tree`."""
    row, col = place_among(roots, lat, lon)
    south = index_within(row, roots.rows - 1)
    west = index_within(col, roots.cols - 1)
    row -= f32(south)
    col -= f32(west)
    entry = integer_at(tree + 4 * (south * roots.cols + west))
    size = f32(1)
    while entry >= 0:
        size *= f32(0.5)
        is_north = row >= f32(0.5)
        is_east = col >= f32(0.5)
        entry = integer_at(tree + 4 * (entry + 2 * is_north + is_east))
        row = f32(2) * row - f32(is_north)
        col = f32(2) * col - f32(is_east)
    return -1 - entry, size


@dataclass(frozen=True, eq=False)
class Boxes:
    """Those of one handover.

    Attributes:
        roots: The largest.
        tree: (entry,) int32, which begins with the roots, row by row. An entry that is quartered gives the first of its
            quarters' entries, which are SW, SE, NW and NE. Any other gives −1 less the number of its box.
        squares: (box, 3) the fractional row and column of each one's south-western corner, and its size in roots.
    """

    roots: Roots
    tree: Array
    squares: Array

    @classmethod
    def fitted(cls, roots: Roots, plumes: Array, weights: Array) -> "Boxes":
        """With small boxes wherever some plumes are dense.

        Args:
            roots: The largest.
            plumes: (plume, particle, 2) latitudes and longitudes, with NaN for particles that do not count.
            weights: (plume,) what a pair of each one's particles counts as.
        """
        plume, particle = np.nonzero(~np.isnan(plumes[..., 0]))
        places = np.column_stack(place_among(roots, *plumes[plume, particle].T))
        corners = places.astype(int).clip(0, [roots.rows - 1, roots.cols - 1])
        square = corners @ [roots.cols, 1]
        within = places - corners
        squares = np.array([(row, col, 1.0) for row, col in np.ndindex(roots.rows, roots.cols)])
        quarters = np.array([(0, 0, -1), (0, 1, -1), (1, 0, -1), (1, 1, -1)]) / 2
        each_size = []
        are_quartered = []
        for quarterings in range(MOST_QUARTERINGS + 1):
            keys, counts = np.unique(square * len(plumes) + plume, return_counts=True)
            pairs = weights[keys % max(len(plumes), 1)] * counts * (counts - 1) / 2
            is_crowded = np.bincount(keys // max(len(plumes), 1), pairs, len(squares)) >= CROWDED_PAIRS
            is_crowded &= quarterings < MOST_QUARTERINGS
            each_size.append(squares)
            are_quartered.append(is_crowded)

            goes_on = is_crowded[square]
            halves = within[goes_on] >= 0.5
            square = 4 * (np.cumsum(is_crowded) - 1)[square[goes_on]] + halves @ [2, 1]
            within = 2 * within[goes_on] - halves
            plume = plume[goes_on]
            squares = (squares[is_crowded, None] + squares[is_crowded, None, 2:] * quarters).reshape(-1, 3)

        is_quartered = np.concatenate(are_quartered)
        first_quarters = roots.rows * roots.cols + 4 * (np.cumsum(is_quartered) - 1)
        tree = np.where(is_quartered, first_quarters, -np.cumsum(~is_quartered, dtype=int)).astype(np.int32)
        return cls(roots, tree, np.concatenate(each_size)[~is_quartered].astype(np.float32))

    def points_within(self, box: Array, shares: Array) -> tuple[Array, Array]:
        """(point,) the latitudes and longitudes that lie some `shares` (2, point) north and east across some boxes."""
        row, col, size = self.squares[box].T
        lat = self.roots.south + self.roots.dlat * (row + size * shares[0])
        return lat, self.roots.middle + self.roots.dlon * (col + size * shares[1] - self.roots.cols / 2)

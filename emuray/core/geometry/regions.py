"""The regions whose fluxes an inversion scales, and how a grid is cut into some."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from emuray.core.geometry.grid import Array
from emuray.errors import InputError

EVEN_SHARE = 0.05  # This share of the weight is spread evenly, so that no region is vast where few footprints reach.


@dataclass(frozen=True, eq=False)
class Regions:
    """Those of one grid.

    Attributes:
        names: (region,) whole numbers or text.
        shares: (region, cell) the share of each cell's flux that is each region's. Cells are counted row by row.
        shape: The grid's (lat, lon) cells.
    """

    names: Array
    shares: sparse.csr_array
    shape: tuple[int, int]

    @classmethod
    def of_map(cls, names: Array, numbers: Array) -> "Regions":
        """From the place among the `names` (region,) of each cell's region, as `numbers` (lat, lon); or -1 for none."""
        cells = np.flatnonzero(numbers >= 0)
        shares = sparse.csr_array((np.ones(cells.size), (numbers.flat[cells], cells)), (names.size, numbers.size))
        return cls(names, shares, (numbers.shape[0], numbers.shape[1]))

    @classmethod
    def whole(cls, shape: tuple[int, int]) -> "Regions":
        """A single one, which is all of a grid."""
        return cls.of_map(np.ones(1, int), np.zeros(shape, int))

    def __len__(self) -> int:
        return self.names.size

    @property
    def numbers(self) -> Array:
        """(lat, lon) the place among the names of the region with most of each cell, or -1 if none has any."""
        largest = np.ravel(self.shares.argmax(0))
        return np.where(self.shares.sum(0) > 0, largest, -1).reshape(self.shape).astype(np.int32)

    @property
    def identity(self) -> list[Array]:
        """What decides its results."""
        return [self.names, self.shares.indptr, self.shares.indices, self.shares.data.round(6)]

    def within(self, share: Array) -> "Regions":
        """With only this `share` (lat, lon) of each cell."""
        return Regions(self.names, sparse.csr_array(self.shares * share.ravel()), self.shape)

    def sums(self, values: Array) -> Array:
        """(..., region) each one's part of the sums of some maps (..., lat, lon)."""
        flat = values.reshape(-1, self.shares.shape[1])
        return (self.shares @ flat.T).T.reshape(*values.shape[:-2], len(self))


class _Box(NamedTuple):
    """A rectangle of one grid's cells. The heaviest sorts first."""

    minus_weight: float
    grid: int
    south: int
    north: int
    west: int
    east: int

    def of(self, maps: Sequence[Array]) -> Array:
        """Its part of its grid's map."""
        return maps[self.grid][self.south : self.north, self.west : self.east]


def cut_by_weight(weights: Sequence[Array], counted: Sequence[Array], count: int) -> list[Regions]:
    """Rectangles of about the same weight, so they are small where that is dense.

    The heaviest is halved by weight across its longer side, until there are enough.

    Args:
        weights: (lat, lon) for each of a job's grids, such as the mean footprint times the flux.
        counted: (lat, lon) for each grid, the share of each cell that no finer grid covers.
        count: How many regions are wanted on all the grids together.

    Returns:
        For each grid, all the regions, numbered from 1.
    """
    cells = sum(np.count_nonzero(share) for share in counted)
    if count > cells:
        raise InputError(f"--regions {count} is more than the {cells:,} cells that there are")
    weights = [weight * share for weight, share in zip(weights, counted, strict=True)]
    even = (EVEN_SHARE * sum(weight.sum() for weight in weights) or 1) / cells
    weights = [weight + even * share for weight, share in zip(weights, counted, strict=True)]
    wholes = (_Box(0, grid, 0, len(weight), 0, weight.shape[1]) for grid, weight in enumerate(weights))
    boxes = sorted(_weighed(box, weights) for box in wholes if box.of(weights).any())
    single_cells: list[_Box] = []
    while len(boxes) + len(single_cells) < count:
        box = heapq.heappop(boxes)
        if np.count_nonzero(box.of(weights)) == 1:
            single_cells.append(box)
            continue
        for half in _halves(box, box.of(weights)):
            heapq.heappush(boxes, _weighed(half, weights))

    numbers = [np.full(weight.shape, -1) for weight in weights]
    for number, box in enumerate(sorted(boxes + single_cells, key=lambda box: (box.grid, box.south, box.west))):
        box.of(numbers)[:] = min(number, count - 1)  # One region may be wanted of two grids.
    return [Regions.of_map(np.arange(1, count + 1), own) for own in numbers]


def _weighed(box: _Box, weights: Sequence[Array]) -> _Box:
    """With its weight."""
    return box._replace(minus_weight=-float(box.of(weights).sum()))


def _halves(box: _Box, weight: Array) -> tuple[_Box, _Box]:
    """The two parts of a box in which at least two cells have a `weight` (row, column). Each has some of it."""
    by_row = weight.sum(1)
    by_col = weight.sum(0)
    if np.count_nonzero(by_row) >= np.count_nonzero(by_col):
        middle = box.south + _median_edge(by_row)
        return box._replace(north=middle), box._replace(south=middle)
    middle = box.west + _median_edge(by_col)
    return box._replace(east=middle), box._replace(west=middle)


def _median_edge(weight: Array) -> int:
    """The index that parts some weights most evenly, and leaves some on either side."""
    edges = np.flatnonzero(weight)[:-1] + 1
    before = weight.cumsum()[edges - 1]
    return int(edges[np.abs(before - weight.sum() / 2).argmin()])

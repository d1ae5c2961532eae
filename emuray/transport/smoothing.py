"""STILT's Gaussian kernel, which widens with the particles' age and spread (Fasoli et al. 2018)."""

from typing import NamedTuple

import numpy as np

from emuray.core.compiled import compiled
from emuray.core.grid import Array, Grid

WIDTH = 0.06  # A day-old swarm whose positions have a variance of 1 degree² has a kernel with this sd at the equator.
REACH = 3.0  # The kernel ends at this many sds.


class Cells(NamedTuple):
    """The latitude of a map's first row, and the size of its cells, in degrees."""

    south: float
    dlat: float
    dlon: float

    @classmethod
    def of(cls, grid: Grid, border: int = 0) -> "Cells":
        """Those of a grid with so many more on every side."""
        return cls(float(grid.lat[0] - border * grid.dlat), float(grid.dlat), float(grid.dlon))


@compiled()
def kernel_sd(variance: float, seconds: float, lat: float) -> float:
    """In degrees, for particles of an age whose longitudes' and latitudes' variances have this sum, in degrees²."""
    return WIDTH * variance**0.25 * np.sqrt(seconds / 86_400) / max(np.cos(np.radians(lat)), 0.01)


@compiled()
def _weights(sd: float) -> Array:
    """Those of a kernel along one axis, with an sd in cells."""
    reach = int(REACH * sd)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / max(sd, 1e-9)) ** 2)
    return (weights / weights.sum()).astype(np.float32)


@compiled()
def pour(source: Array, box: Array, sd: float, cells: Cells, target: Array) -> None:
    """Add a map, smoothed, to another, and leave it empty. What would fall outside is lost.

    Args:
        source: (lat, lon).
        box: (4,) the first row, the row after the last, and likewise the columns, in which it has anything.
        sd: The kernel's, in degrees.
        cells: Those of both maps.
        target: (lat, lon).
    """
    rows, cols = source.shape
    northward = _weights(sd / cells.dlat)
    eastward = _weights(sd / cells.dlon)
    row_reach = northward.size // 2
    col_reach = eastward.size // 2
    line = np.zeros(cols + 2 * col_reach, np.float32)
    for row in range(box[0], box[1]):
        west = cols
        east = 0
        for col in range(box[2], box[3]):
            value = source[row, col]
            if value != 0:
                spread = line[col : col + eastward.size]
                for offset in range(eastward.size):
                    spread[offset] += value * eastward[offset]
                source[row, col] = 0
                west = min(west, col)
                east = col + 1
        if not east:
            continue
        first = max(west - col_reach, 0)
        smoothed = line[first + col_reach : min(east + col_reach, cols) + col_reach]
        for other in range(max(row - row_reach, 0), min(row + row_reach + 1, rows)):
            weight = northward[other - row + row_reach]
            found = target[other, first : first + smoothed.size]
            for offset in range(smoothed.size):
                found[offset] += weight * smoothed[offset]
        line[west : east + 2 * col_reach] = 0

"""STILT's Gaussian kernel, which widens with the particles' age and spread (Fasoli et al. 2018)."""

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.transport.counters.cells import Cells
from emuray.transport.loops import allocating_loop, inlined

WIDTH = 0.06  # A day-old swarm whose positions have a variance of 1 degree² has a kernel with this sd at the equator.
REACH = 3.0  # The kernel ends at this many sds.


@inlined
def kernel_sd(variance: float, seconds: float, lat: float) -> float:
    """In degrees, for particles of an age whose longitudes' and latitudes' variances have this sum, in degrees²."""
    return WIDTH * variance**0.25 * np.sqrt(seconds / 86_400) / max(np.cos(np.radians(lat)), 0.01)


@inlined
def reaches_poles(cells: Cells) -> tuple[bool, bool]:
    """Whether a map surrounds the south pole, and whether it surrounds the north pole."""
    south = cells.south + (cells.border - 0.51) * cells.dlat
    north = cells.south + (cells.rows - cells.border - 0.49) * cells.dlat
    return cells.turn > 0 and south <= -90, cells.turn > 0 and north >= 90


@allocating_loop
def _weights(sd: float) -> Array:
    """Those of a kernel along one axis, with an sd in cells."""
    reach = int(REACH * sd)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / max(sd, 1e-9)) ** 2)
    return (weights / weights.sum()).astype(np.float32)


@allocating_loop
def pour(source: Array, box: Array, sd: float, cells: Cells, target: Array) -> None:
    """Add a map, smoothed, to another, and leave it empty. What would fall outside is lost, but a globe has no outside.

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
    has_south_pole, has_north_pole = reaches_poles(cells)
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
        if cells.turn and (west < col_reach or east + col_reach > cols):
            _wrap(line, col_reach, cells.turn)
            west = 0
            east = cols
        first = max(west - col_reach, 0)
        smoothed = line[first + col_reach : min(east + col_reach, cols) + col_reach]
        for other in range(row - row_reach, row + row_reach + 1):
            if (other < 0 and not has_south_pole) or (other >= rows and not has_north_pole):
                continue
            weight = northward[other - row + row_reach]
            found = target[min(max(other, 0), rows - 1), first : first + smoothed.size]
            for offset in range(smoothed.size):
                found[offset] += weight * smoothed[offset]
        line[west : east + 2 * col_reach] = 0


@inlined
def _wrap(line: Array, margin: int, turn: int) -> None:
    """Add the margins at both ends of a row to the columns that lie a whole `turn` from them."""
    for offset in range(margin):
        for place in (offset, line.size - 1 - offset):
            line[margin + (place - margin) % turn] += line[place]

"""Rotating maps about their receptor, ring by ring, so that their plumes lie on one another.

`ring` is each cell's fractional ring, and negative off the grid. A cell counts in the two rings either side of that.
"""

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.work.compiled import compiled


@compiled()
def moments(maps: Array, ring: Array, east: Array, north: Array, rings: int) -> Array:
    """The sum of each map in each ring, and the direction in which that sum lies.

    Args:
        maps: (batch, slot, lat, lon).
        ring: (batch, lat, lon).
        east: (batch, lat, lon) the eastward part of the unit vector from the receptor to each cell.
        north: (batch, lat, lon) its northward part.
        rings: How many there are.

    Returns:
        (3, batch, slot, ring) the sums of the values, and of the values times `east` and times `north`.
    """
    sums = np.zeros((3, maps.shape[0], maps.shape[1], rings + 1), np.float32)
    for n, slot, row in np.ndindex(maps.shape[0], maps.shape[1], maps.shape[2]):
        for col in range(maps.shape[3]):
            value = maps[n, slot, row, col]
            at = ring[n, row, col]
            if value > 0 and at >= 0:
                inner = int(at)
                for kind, part in enumerate((value, value * east[n, row, col], value * north[n, row, col])):
                    sums[kind, n, slot, inner] += (inner + 1 - at) * part
                    sums[kind, n, slot, inner + 1] += (at - inner) * part
    return sums[..., :rings]


@compiled()
def turned(maps: Array, ring: Array, turn: Array, placement: Array) -> Array:
    """The maps with each ring rotated. Slot 0 stays as it is, and beyond the edge its values go on.

    Args:
        maps: (batch, slot, lat, lon).
        ring: (batch, lat, lon).
        turn: (batch, slot, ring) clockwise, in radians.
        placement: (batch, 4 or more) the receptor's row and column, and the cells' height and width.
    """
    out = maps.copy()
    for n in range(maps.shape[0]):
        row = placement[n, 0]
        col = placement[n, 1]
        aspect = placement[n, 2] / placement[n, 3]
        for slot in range(1, maps.shape[1]):
            _turn(out[n, slot], maps[n, slot], ring[n], turn[n, slot], row, col, aspect)
    return out


@compiled(error_model="numpy")
def _turn(out: Array, run: Array, ring: Array, turn: Array, row0: float, col0: float, aspect: float) -> None:
    """Fill `out` from one map. Single precision and unsigned indices make this several times quicker."""
    cosines = np.cos(turn)
    sines = np.sin(turn)
    last = np.float32(turn.size - 1.001)
    last_row = np.float32(run.shape[0] - 1.001)
    last_col = np.float32(run.shape[1] - 1.001)
    zero = np.float32(0)
    for row in range(run.shape[0]):
        for col in range(run.shape[1]):
            at = min(max(ring[row, col], zero), last)
            inner = np.uint32(at)
            outer = np.uint32(at + 1)
            cos = cosines[inner] + (at - np.float32(inner)) * (cosines[outer] - cosines[inner])
            sin = sines[inner] + (at - np.float32(inner)) * (sines[outer] - sines[inner])
            down = np.float32(row) - row0
            across = np.float32(col) - col0
            y = min(max(row0 + cos * down + sin * across / aspect, zero), last_row)
            x = min(max(col0 + cos * across - sin * down * aspect, zero), last_col)
            i, j = np.uint32(y), np.uint32(x)
            k = np.uint32(i + 1)
            m = np.uint32(j + 1)
            low = run[i, j] + (x - np.float32(j)) * (run[i, m] - run[i, j])
            high = run[k, j] + (x - np.float32(j)) * (run[k, m] - run[k, j])
            out[row, col] = max(low + (y - np.float32(i)) * (high - low), zero)

"""Turning runs about the receptor, ring by ring, so that their plumes lie on the guide's.

`ring` is each cell's fractional ring, and negative off the grid. A cell counts in the two rings either side of that.
"""

import numpy as np

from emuray.core.compiled import compiled
from emuray.core.grid import Array


@compiled()
def moments(maps: Array, ring: Array, east: Array, north: Array, rings: int) -> Array:
    """(3, batch, slot, ring) the sums of maps (batch, slot, lat, lon): plain, and times `east` and `north`."""
    sums = np.zeros((3, maps.shape[0], maps.shape[1], rings + 1), np.float32)
    for n, slot, row in np.ndindex(maps.shape[0], maps.shape[1], maps.shape[2]):
        for col in range(maps.shape[3]):
            value, at = maps[n, slot, row, col], ring[n, row, col]
            if value > 0 and at >= 0:
                inner = int(at)
                for kind, part in enumerate((value, value * east[n, row, col], value * north[n, row, col])):
                    sums[kind, n, slot, inner] += (inner + 1 - at) * part
                    sums[kind, n, slot, inner + 1] += (at - inner) * part
    return sums[..., :rings]


@compiled()
def turned(maps: Array, ring: Array, turn: Array, placement: Array) -> Array:
    """With each ring turned clockwise by `turn` (batch, slot, ring) radians. Beyond the edge, its values go on."""
    out, one = np.zeros_like(maps), np.float32(1)
    out[:, 0] = maps[:, 0]
    last_row, last_col = np.float32(maps.shape[2] - 1.001), np.float32(maps.shape[3] - 1.001)
    for n in range(maps.shape[0]):
        row0, col0, aspect = placement[n, 0], placement[n, 1], placement[n, 2] / placement[n, 3]
        for slot in range(1, maps.shape[1]):
            angles, run = np.append(turn[n, slot], turn[n, slot, -1]), maps[n, slot]
            cosines, sines = np.cos(angles), np.sin(angles)
            for row, col in np.ndindex(run.shape):
                if (at := ring[n, row, col]) < 0:
                    continue
                inner = np.uint32(at)
                outer, part = inner + np.uint32(1), at - np.float32(inner)
                cos = cosines[inner] + part * (cosines[outer] - cosines[inner])
                sin = sines[inner] + part * (sines[outer] - sines[inner])
                down, across = np.float32(row) - row0, np.float32(col) - col0
                y = min(max(row0 + cos * down + sin * across / aspect, np.float32(0)), last_row)
                x = min(max(col0 + cos * across - sin * down * aspect, np.float32(0)), last_col)
                i, j = np.uint32(y), np.uint32(x)
                k, m, u, v = i + np.uint32(1), j + np.uint32(1), y - np.float32(i), x - np.float32(j)
                low, high = (one - v) * run[i, j] + v * run[i, m], (one - v) * run[k, j] + v * run[k, m]
                out[n, slot, row, col] = (one - u) * low + u * high
    return out

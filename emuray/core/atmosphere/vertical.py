"""Interpolation within columns of air."""

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.work.compiled import compiled


def on_heights(values: Array, height: Array, wanted: Array) -> Array:
    """(wanted, lat, lon) a field at the same heights in every column. Beyond a column's ends it is constant.

    Args:
        values: (level, lat, lon).
        height: (level, lat, lon) in m, and never descending.
        wanted: (wanted,) in m, ascending.
    """
    flat = [np.ascontiguousarray(one, np.float32).reshape(len(one), -1) for one in (values, height)]
    return _interpolated(*flat, wanted.astype(np.float32)).reshape(wanted.size, *values.shape[1:])


@compiled(error_model="numpy")
def _interpolated(values: Array, height: Array, wanted: Array) -> Array:
    """The same, with the columns along one axis."""
    levels, columns = values.shape
    found = np.empty((wanted.size, columns), np.float32)
    below = np.zeros(columns, np.int64)
    for number in range(wanted.size):
        for column in range(columns):
            level = below[column]
            while level < levels - 2 and height[level + 1, column] <= wanted[number]:
                level += 1
            below[column] = level
            depth = max(height[level + 1, column] - height[level, column], 1e-3)
            share = min(max((wanted[number] - height[level, column]) / depth, 0.0), 1.0)
            found[number, column] = (1 - share) * values[level, column] + share * values[level + 1, column]
    return found

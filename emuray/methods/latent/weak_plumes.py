"""The filter that keeps weak plumes out of training, in a form that streams."""

import numpy as np

from emuray.core.geometry.grid import Array

# Positive floats sort as their bits do. Dropping 11 bits leaves bins 0.02 % wide, whatever the units.
DROPPED_BITS = 11


def histogram(values: Array) -> dict[int, int]:
    """Counts of non-negative float32 values by bin. Histograms of parts of a set add up."""
    present = values[values > 0]
    bins, counts = np.unique(present.view(np.uint32) >> DROPPED_BITS, return_counts=True)
    found = dict(zip(bins.tolist(), counts.tolist(), strict=True))
    return found | {0: found.get(0, 0) + values.size - present.size}


def percentile(bins: Array, counts: Array, percent: float) -> float:
    """The top of the bin that holds a percentile, from the ascending `bins` of `histogram` and their `counts`."""
    running = counts.cumsum()
    found = int(bins[np.searchsorted(running, percent / 100 * running[-1])])
    return float(np.uint32((found + 1 << DROPPED_BITS) - 1).view(np.float32)) if found else 0.0


def kth_largest(values: Array, k: int) -> Array:
    """(row,) the k-th largest cell of each map (row, lat, lon), or 0.

    In the paper, a plume is weak if its 11th largest cell does not exceed the set's 99.5th percentile.
    """
    flat = values.reshape(len(values), -1)
    return np.array([np.sort(row[row > 0])[-k] if (row > 0).sum() >= k else 0 for row in flat], np.float32)

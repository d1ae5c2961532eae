"""Shifting a known footprint to another place."""

import math

import numpy as np

from emuray.core.footprints import Footprints
from emuray.core.grid import Array


def shifted_to(footprint: Array, known: Footprints, row: int, lat: float, lon: float) -> Array:
    """A map (lat, lon) of a known row, shifted so that its receptor is at (lat, lon)."""
    shift = np.subtract(
        known.grid.index(lat, lon), known.grid.index(known.receptors.lat[row], known.receptors.lon[row])
    )
    return _shifted(_shifted(footprint.T, float(shift[1])).T, float(shift[0]))


def _shifted(values: Array, shift: float) -> Array:
    """Linear interpolation along the first axis, and 0 beyond its ends: `ndimage.shift`, several times quicker."""
    cells, part = int(shift // 1), shift % 1
    first, stop = max(math.ceil(shift), 0), min(len(values) + cells, len(values))
    moved = np.zeros_like(values)
    if first < stop:
        moved[first:stop] = (1 - part) * values[first - cells : stop - cells]
        if part:
            moved[first:stop] += part * values[first - cells - 1 : stop - cells - 1]
    return moved

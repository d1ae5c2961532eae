"""Shifting a known footprint to another place."""

import math

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.maps.footprints import Footprints


def shifted_to(footprint: Array, known: Footprints, row: int, lat: float, lon: float) -> Array:
    """Shift a map so that its receptor lies at another place.

    Args:
        footprint: (lat, lon) a map that belongs to a known footprint.
        known: The known footprints.
        row: Which of them it belongs to.
        lat: The new place in degrees north.
        lon: And in degrees east.

    Returns:
        (lat, lon), interpolated linearly, with 0 where nothing has moved in.
    """
    shift = np.subtract(
        known.grid.index(lat, lon), known.grid.index(known.receptors.lat[row], known.receptors.lon[row])
    )
    return _shifted(_shifted(footprint.T, float(shift[1])).T, float(shift[0]))


def _shifted(values: Array, shift: float) -> Array:
    """Linear interpolation along the first axis, and 0 beyond its ends: `ndimage.shift`, several times quicker."""
    cells = int(shift // 1)
    part = shift % 1
    first = max(math.ceil(shift), 0)
    stop = min(len(values) + cells, len(values))
    moved = np.zeros_like(values)
    if first < stop:
        moved[first:stop] = (1 - part) * values[first - cells : stop - cells]
        if part:
            moved[first:stop] += part * values[first - cells - 1 : stop - cells - 1]
    return moved

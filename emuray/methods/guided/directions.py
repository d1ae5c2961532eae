"""Whether guides' plumes point the way that their full runs' do, and are as wide."""

import numpy as np
from scipy.ndimage import map_coordinates

from emuray.core.geometry.grid import Array, Placement
from emuray.uncertainty.significance import differs_from_zero

NEAREST_CELLS = 3.0  # Nearer to the receptor than this, a cell's bearing is too coarse.
FALSE_ALARMS = 0.002
LEAST_TURN = np.radians(2)  # A smaller turn is left alone.
LEAST_WIDENING = 1.25  # So is a smaller ratio of widths.


def headings(footprint: Array, at: Placement, bands: Array) -> Array:
    """(band,) the mean of the unit vectors from the receptor to the cells, as east + i north, by the footprint.

    Its angle is the plume's direction, and its length falls from 1 as the plume widens. An empty band has 0.

    Args:
        footprint: (lat, lon).
        at: Its receptor.
        bands: (band, lat, lon) each cell's share in each band of distance.
    """
    north, east = at.offsets()
    offsets = east + 1j * north[:, None]
    counted = footprint * (np.abs(offsets) >= NEAREST_CELLS)
    directions = offsets / np.abs(offsets).clip(1e-9)
    return np.tensordot(bands, counted * directions) / np.tensordot(bands, counted).clip(1e-300)


def systematic_turn(guides: Array, full: Array, weights: Array) -> float:
    """The radians anticlockwise from the guides to their full runs, or 0 if that is small or could be chance.

    Args:
        guides: (pair, band) their `headings`.
        full: (pair, band) the same.
        weights: (pair, band) how much of each footprint lies there.
    """
    products = (weights * full * guides.conj()).sum(1)
    turns = np.angle(products[products != 0])
    return float(turns.mean()) if _is_systematic(turns, LEAST_TURN) else 0.0


def systematic_widening(guides: Array, full: Array, weights: Array) -> float:
    """The full runs' width over the guides', or 1 if that is near or could be chance. See `systematic_turn`."""
    weights = weights * (guides != 0) * (full != 0)
    # One less a heading's length is half the variance of the bearings.
    variances = np.array([(weights * (1 - np.abs(one))).sum(1) for one in (full, guides)])
    logs = np.log(np.divide(*variances[:, (variances > 1e-12).all(0)])) / 2
    return float(np.exp(logs.mean())) if _is_systematic(logs, np.log(LEAST_WIDENING)) else 1.0


def _is_systematic(differences: Array, least: float) -> bool:
    """Whether their mean exceeds a size, and passes a t-test."""
    if differences.size < 3 or abs(differences.mean()) < least:
        return False
    return bool(differs_from_zero(differences, FALSE_ALARMS))


def turned(footprint: Array, at: Placement, angle: float) -> Array:
    """A footprint (lat, lon) that is turned anticlockwise about its receptor, by radians, with the same total."""
    north, east = at.offsets()
    origins = (east + 1j * north[:, None]) * np.exp(-1j * angle)
    found = map_coordinates(footprint, [at.row + origins.imag / at.dy, at.col + origins.real / at.dx], order=1)
    return found * np.float32(footprint.sum() / max(found.sum(), 1e-30))

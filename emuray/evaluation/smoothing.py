"""The usual cure for particle noise, as in STILT: Gaussian smoothing that widens with distance."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage

from emuray.core.geometry.grid import Array, Placement
from emuray.core.maps.footprints import Footprints
from emuray.core.work.records import Record

WIDTHS = (0.0, 0.35, 0.6, 1.0, 1.7, 3.0, 5.0)  # Only these sds, in cells, are computed. Any other is a mix of two.
GROWTHS = (0.0, 0.015, 0.03, 0.05, 0.08, 0.12, 0.2)
STARTS = (0.0, 2.0, 5.0)
CHOICES = list(product(GROWTHS, STARTS))


@dataclass(frozen=True, eq=False)
class SmoothingErrors(Record):
    """(CHOICES, 2) the squared errors of cells, and of their roots."""

    errors: Array


def smoothed(footprint: Array, at: Placement, growth: float, start: float) -> Array:
    """Spread each cell of a footprint (lat, lon) by a Gaussian, which keeps the total.

    The sd is `growth` x (distance from the receptor - `start`), all in cell units.
    """
    north, east = at.offsets()
    width = growth * np.maximum(np.hypot(north[:, None], east) - start, 0)
    result = np.zeros_like(footprint)
    for cells, one in zip(WIDTHS, np.eye(len(WIDTHS)), strict=True):
        part = (footprint * np.interp(width, WIDTHS, one)).astype(footprint.dtype)
        if part.any():
            result += ndimage.gaussian_filter(part, (cells / at.dy, cells / at.dx))
    return result


def try_choices(runs: tuple[Footprints, Footprints], row: int) -> SmoothingErrors:
    """One guide under each of CHOICES, against its full run."""
    guide, truth = (one.read([row])[0].astype(np.float64) for one in runs)
    at = runs[0].grid.place(runs[0].receptors.lat[row], runs[0].receptors.lon[row])
    found = (smoothed(guide, at, *choice) for choice in CHOICES)
    return SmoothingErrors(
        np.array([[np.square(x - truth).sum(), np.square(x**0.5 - truth**0.5).sum()] for x in found])
    )


def best(tried: list[SmoothingErrors]) -> tuple[float, float]:
    """The growth and start with the least sum of the two errors, each over that without smoothing."""
    errors = SmoothingErrors.stack(tried).errors.sum(0)
    return CHOICES[int((errors / np.maximum(errors[0], 1e-300)).sum(1).argmin())]

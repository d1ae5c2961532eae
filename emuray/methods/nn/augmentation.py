"""Data augmentation: changes that make training footprints look like other users' files."""

import numpy as np
from scipy import ndimage

from emuray.core.geometry.grid import Array, Grid
from emuray.core.measurements.receptors import Receptors

# These shares of the stretches get cells twice as large, and a small domain.
COARSER = 0.2
SMALL_DOMAIN = 0.12
LEAST_COARSENED = 32  # A grid with fewer cells a side is never coarsened.


def regridded(
    grid: Grid, receptors: Receptors, values: Array, canvas: int, rng: np.random.Generator
) -> tuple[Grid, Array]:
    """Move maps to another grid, which holds the receptors if it can.

    Args:
        grid: The maps' own.
        receptors: Theirs.
        values: (n, lat, lon).
        canvas: The most cells a side that the new grid may have.
        rng: Chooses the changes.

    Returns:
        The new grid, and the maps on it.
    """
    if rng.random() < COARSER and min(grid.shape) >= LEAST_COARSENED:
        grid, values = _coarsened(grid, receptors, values, rng)
    side = int(rng.integers(10, 36)) if rng.random() < SMALL_DOMAIN else canvas
    weight = np.sqrt(values.sum(0)) + 1e-30
    rows, cols = grid.index(receptors.lat, receptors.lon)
    north = _window(rows, weight.sum(1), side, canvas, rng)
    east = _window(cols, weight.sum(0), side, canvas, rng)
    return Grid(grid.lat[north], grid.lon[east]), values[:, north, east]


def _coarsened(grid: Grid, receptors: Receptors, values: Array, rng: np.random.Generator) -> tuple[Grid, Array]:
    """Maps (n, lat, lon) with squares of four cells summed, unless that would leave a receptor off the grid."""
    first_row, first_col = rng.integers(2, size=2)
    rows = slice(first_row, first_row + (grid.lat.size - first_row) // 2 * 2)
    cols = slice(first_col, first_col + (grid.lon.size - first_col) // 2 * 2)
    merged = Grid(grid.lat[rows].reshape(-1, 2).mean(1), grid.lon[cols].reshape(-1, 2).mean(1))
    if not merged.contains(receptors.lat, receptors.lon).all():
        return grid, values
    return merged, values[:, rows, cols].reshape(-1, merged.lat.size, 2, merged.lon.size, 2).sum((2, 4))


def faint_background(shape: tuple[int, ...], hours: Array, rng: np.random.Generator) -> Array:
    """(hour, lat, lon) of mean 1: the pattern of what weeks of further travel leave, smooth and slow to change."""
    first = np.exp(ndimage.gaussian_filter(rng.normal(0, 25, shape), 7))
    last = np.exp(ndimage.gaussian_filter(rng.normal(0, 25, shape), 7))
    later = ((hours - hours.min()) / (np.ptp(hours) + 12))[:, None, None]
    smooth = (1 - later) * first + later * last
    return smooth / smooth.mean()


def _window(receptors: Array, weight: Array, side: int, canvas: int, rng: np.random.Generator) -> slice:
    """About `side` cells of one axis, towards the plumes, that hold the `receptors` at those indices if they can."""
    low = int(receptors.min()) - 1
    high = int(receptors.max()) + 3
    side = min(max(side, high - low), canvas, weight.size)
    start = round(np.average(np.arange(weight.size), weights=weight) + side * (rng.normal(0, 0.12) - 0.5))
    start = int(np.clip(min(max(start, high - side), low), 0, weight.size - side))
    return slice(start, start + side)

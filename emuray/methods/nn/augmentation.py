"""Changes that make training footprints look like other users' files."""

import numpy as np
from scipy import ndimage

from emuray.core.grid import Array, Grid
from emuray.core.receptors import Receptors

COARSER, SMALL_DOMAIN = 0.2, 0.12  # the shares of stretches that get each change
LEAST_COARSENED = 32  # cells a side


def regridded(
    grid: Grid, receptors: Receptors, values: Array, canvas: int, rng: np.random.Generator
) -> tuple[Grid, Array]:
    """Maps (n, lat, lon) on another grid of at most `canvas` cells a side, which holds the receptors if it can."""
    if rng.random() < COARSER and min(grid.shape) >= LEAST_COARSENED:
        coarse = [
            slice(first, first + (size - first) // 2 * 2)
            for size, first in zip(grid.shape, rng.integers(2, size=2), strict=True)
        ]
        lat, lon = grid.lat[coarse[0]].reshape(-1, 2).mean(1), grid.lon[coarse[1]].reshape(-1, 2).mean(1)
        if (merged := Grid(lat, lon)).contains(receptors.lat, receptors.lon).all():
            grid, values = merged, values[:, coarse[0], coarse[1]].reshape(-1, lat.size, 2, lon.size, 2).sum((2, 4))
    side = int(rng.integers(10, 36)) if rng.random() < SMALL_DOMAIN else canvas
    weight = np.sqrt(values.sum(0)) + 1e-30
    north, east = (
        _window(cells, weight.sum(1 - axis), side, canvas, rng)
        for axis, cells in enumerate(grid.index(receptors.lat, receptors.lon))
    )
    return Grid(grid.lat[north], grid.lon[east]), values[:, north, east]


def faint_background(shape: tuple[int, ...], hours: Array, rng: np.random.Generator) -> Array:
    """(hour, lat, lon) of mean 1: the pattern of what weeks of further travel leave, smooth and slow to change."""
    first, last = (np.exp(ndimage.gaussian_filter(rng.normal(0, 25, shape), 7)) for _ in range(2))
    later = ((hours - hours.min()) / (np.ptp(hours) + 12))[:, None, None]
    smooth = (1 - later) * first + later * last
    return smooth / smooth.mean()


def _window(receptors: Array, weight: Array, side: int, canvas: int, rng: np.random.Generator) -> slice:
    """About `side` cells of one axis, towards the plumes, that hold the `receptors` at those indices if they can."""
    low, high = int(receptors.min()) - 1, int(receptors.max()) + 3
    side = min(max(side, high - low), canvas, weight.size)
    start = round(np.average(np.arange(weight.size), weights=weight) + side * (rng.normal(0, 0.12) - 0.5))
    start = int(np.clip(min(max(start, high - side), low), 0, weight.size - side))
    return slice(start, start + side)

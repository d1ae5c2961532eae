"""Ordinary kriging among the few neighbours of each target (Cressie 1993, Statistics for Spatial Data, 3.2)."""

from collections.abc import Callable

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.measurements.neighbours import KM_PER_HOUR, Neighbours

KRIGING_RANGE = 4.0  # The kernel's scale is this many times the target's gap.
KRIGING_NUGGET = 2e-3  # This share of the variance keeps the system well conditioned.


def ordinary_kriging(
    points: Array, used: Array, correlation: Callable[[Array], Array], nugget: float
) -> tuple[Array, Array]:
    """The best linear unbiased weights for a field whose mean is an unknown constant.

    Args:
        points: (target, slot, axis) where each neighbour lies from its target, in units of the kernel's scales.
        used: (target, slot) false for an empty slot, which gets no weight.
        correlation: The kernel, as a function of distance.
        nugget: The variance of independent noise, as a share of the field's.

    Returns:
        The weights (target, slot), and the variance (target,) of the error for a field of variance 1.
    """
    count, slots = used.shape
    # The last row and column are those of the Lagrange multiplier that makes the weights sum to 1.
    system = np.ones((count, slots + 1, slots + 1))
    system[:, :-1, :-1] = correlation(np.linalg.norm(points[:, :, None] - points[:, None], axis=-1))
    system[:, range(slots), range(slots)] += np.where(used, nugget, 1e9)
    system[:, -1, -1] = 0
    wanted = np.column_stack([correlation(np.linalg.norm(points, axis=-1)), np.ones(count)])
    solved = np.linalg.solve(system, wanted[..., None])[..., 0]
    return solved[:, :-1], 1 + nugget - (solved * wanted).sum(1)


def kriging_weights(neighbours: Neighbours) -> Array:
    """(target, slot) the weights under a Matérn 3/2 kernel. Unlike plain weights, these follow curvature."""
    points = np.stack([neighbours.hours, neighbours.north_km / KM_PER_HOUR, neighbours.east_km / KM_PER_HOUR], -1)
    points = points / (KRIGING_RANGE * neighbours.gap[:, None, None])
    weights, _ = ordinary_kriging(points, neighbours.used, _matern, KRIGING_NUGGET)
    return weights


def _matern(distance: Array) -> Array:
    """The Matérn correlation with ν = 3/2."""
    return (1 + distance) * np.exp(-distance)

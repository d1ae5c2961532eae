"""Ordinary kriging among the few neighbours of each target (Cressie 1993, Statistics for Spatial Data, 3.2)."""

import numpy as np

from emuray.core.grid import Array
from emuray.core.neighbours import KM_PER_HOUR, Neighbours

KRIGING_RANGE = 4.0  # in gaps
KRIGING_NUGGET = 2e-3  # of the variance: keeps the system well conditioned


def kriging_weights(neighbours: Neighbours) -> Array:
    """(target, slot) ordinary kriging under a Matérn 3/2 kernel. Unlike plain weights these follow curvature."""
    points = np.stack([neighbours.hours, neighbours.north_km / KM_PER_HOUR, neighbours.east_km / KM_PER_HOUR], -1)
    points = points / (KRIGING_RANGE * neighbours.gap[:, None, None])

    def kernel(distance: Array) -> Array:
        return (1 + distance) * np.exp(-distance)

    count, slots = neighbours.used.shape
    system = np.ones((count, slots + 1, slots + 1))
    system[:, :-1, :-1] = kernel(np.linalg.norm(points[:, :, None] - points[:, None], axis=-1))
    system[:, range(slots), range(slots)] += np.where(neighbours.used, KRIGING_NUGGET, 1e9)  # empty slots get no weight
    system[:, -1, -1] = 0
    wanted = np.concatenate([kernel(np.linalg.norm(points, axis=-1)), np.ones((count, 1))], axis=1)
    return np.linalg.solve(system, wanted[..., None])[:, :-1, 0]

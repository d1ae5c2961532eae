"""Putting back what the frame and the encoder lose: the neighbours' residuals, turned with their plumes."""

import numpy as np
from scipy import ndimage

from emuray.core.geometry.grid import Array, Placement
from emuray.methods.nn import rotation

RINGS_PER_DOUBLING = 3
FIXED_CELLS = 1.0  # This near the receptor, a residual says where the receptor sits in its cell, and is not turned.
AGREEING = 1.2  # Plumes whose bearings differ by many more radians than this are not one plume that has turned.


def turned_residuals(footprints: Array, reconstructions: Array, weight: Array, at: Placement) -> Array:
    """Each neighbour's footprint less its reconstruction, with each ring turned to their mean bearing.

    Args:
        footprints: (neighbour, lat, lon), on the target's receptor already.
        reconstructions: (neighbour, lat, lon) what the decoder makes of those.
        weight: (neighbour,) that of linear interpolation.
        at: The target's receptor.

    Returns:
        (neighbour, lat, lon) in the footprints' units.
    """
    north, east = (x.astype(np.float32) for x in np.meshgrid(*at.offsets(), indexing="ij"))
    radius = np.maximum(np.hypot(north, east), np.float32(1e-3))
    ring = (RINGS_PER_DOUBLING * np.log2(1 + radius))[None]
    count = int(ring.max()) + 2
    sums = rotation.moments(footprints[None], ring, (east / radius)[None], (north / radius)[None], count)[:, 0]
    mass, eastward, northward = ndimage.gaussian_filter1d(sums.astype(np.float64), 0.7, axis=-1, mode="nearest")
    # A bearing's length is 1 for a narrow plume, and 0 for one that lies all round, which has nothing to turn.
    bearing = (eastward + 1j * northward) / np.maximum(mass, 1e-300)
    mean = weight @ bearing
    apart = np.angle(bearing * mean.conj())
    reach = np.clip((2 ** (np.arange(count) / RINGS_PER_DOUBLING) - 1) / FIXED_CELLS - 0.5, 0, 1)
    turn = apart * np.abs(bearing) * np.exp(-((apart / AGREEING) ** 4)) * reach
    # The first slot is never turned.
    maps = np.concatenate([footprints[:1], footprints, reconstructions])[None]
    turns = np.concatenate([turn[:1], turn, turn]).astype(np.float32)[None]
    both = rotation.turned(maps, ring, turns, np.array([[at.row, at.col, at.dy, at.dx]], np.float32))[0, 1:]
    return both[: len(weight)] - both[len(weight) :]

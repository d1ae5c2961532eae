"""Plain interpolation between known footprints, each moved onto the target: `linear`, `nearest` and `kriging`."""

from collections.abc import Collection, Iterator
from functools import lru_cache

import numpy as np
from scipy import ndimage

from emuray.core.geometry.grid import Array
from emuray.core.maps.footprints import Footprints
from emuray.core.maps.prediction import Estimate
from emuray.core.measurements.neighbours import SLOTS, Neighbours
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.rows import block_size
from emuray.methods.interpolation.kriging import kriging_weights
from emuray.methods.interpolation.shifting import shifted_to

BASELINES = ("linear", "nearest", "kriging")
# The round numbers below set the shape of the raw spread of `linear`. Calibration sets its size.
# These shares of the variance among the neighbours count, for a cell and for the total.
DISAGREEMENT_SHARE = 0.4
TOTAL_DISAGREEMENT_SHARE = 0.5
# In a very long gap the sd is at least these shares of the mean, even between neighbours that agree.
UNSEEN_CELL = 0.6
UNSEEN_TOTAL = 0.3
UNSEEN_HOURS = 12.0  # Half of that is reached in a gap of this length.


def baselines(
    names: Collection[str], known: Footprints, targets: Receptors, neighbours: Neighbours
) -> Iterator[dict[str, Estimate]]:
    """For each target, the estimate `linear`, and those of the other baselines that are among `names`."""

    @lru_cache(maxsize=max(2 * SLOTS, block_size(known.grid.size, 512)))
    def read(row: int) -> Array:
        return known.read([row])[0]

    for i in range(len(targets)):
        slots = np.flatnonzero(neighbours.used[i] if "kriging" in names else neighbours.weight[i])
        moved = [
            read(row) if own else shifted_to(read(row), known, row, targets.lat[i], targets.lon[i])
            for row, own in zip(neighbours.rows[i, slots], neighbours.own[i, slots], strict=True)
        ]
        weight = neighbours.weight[i, slots].astype(np.float32)
        linear = interpolated(np.stack(moved)[weight > 0], weight[weight > 0], float(neighbours.gap[i]))
        found = {"linear": linear}
        if "nearest" in names:
            nearest = moved[int(weight.argmax())]
            miss = nearest - linear.mean
            found["nearest"] = Estimate(
                nearest, np.hypot(linear.sd, miss), float(np.hypot(linear.total_sd, miss.sum()))
            )
        if "kriging" in names:
            signed = np.tensordot(kriging_weights(neighbours[i : i + 1])[0, slots].astype(np.float32), moved, 1)
            clipped = np.maximum(signed, 0)
            found["kriging"] = linear._replace(mean=clipped * (max(signed.sum(), 0) / (clipped.sum() or 1)))
        yield found


def interpolated(footprints: Array, weight: Array, gap_hours: float) -> Estimate:
    """The weighted mean of some neighbours.

    Its spread is their disagreement, plus what a gap hides even where they agree.

    Args:
        footprints: (neighbour, lat, lon), each moved onto the target already.
        weight: (neighbour,) with a sum of 1.
        gap_hours: The target's distance from them, as `Neighbours.gap` gives it.
    """
    mean = np.tensordot(weight, footprints, 1)
    peak = np.abs(footprints).max() or np.float32(1)  # Squares of very small units would underflow.
    apart = (footprints - mean) / peak
    variance = DISAGREEMENT_SHARE * np.tensordot(weight, apart**2, 1)
    unseen = gap_hours / (gap_hours + UNSEEN_HOURS)
    variance = variance + ndimage.uniform_filter(variance, 3) + (UNSEEN_CELL * unseen * mean / peak) ** 2
    total_variance = TOTAL_DISAGREEMENT_SHARE * weight @ apart.sum((1, 2)) ** 2
    total_variance += (UNSEEN_TOTAL * unseen * mean.sum() / peak) ** 2
    return Estimate(mean, peak * np.sqrt(np.maximum(variance, 0)), float(peak * np.sqrt(total_variance)))

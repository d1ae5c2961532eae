"""Keeping the guides' mean. They are noisy but unbiased, whereas the network may be a per cent off in a new world.

That is little for one footprint, but it does not average out, so it would be much of the error of a day's sum.
"""

from dataclasses import dataclass

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.maps.footprints import Footprints
from emuray.core.model import Model
from emuray.core.work.executor import Executor
from emuray.core.work.records import Record
from emuray.core.work.rows import spread_over
from emuray.methods.guided.inference import denoised

# The network moves noise between neighbours, so within a stretch of guides most of what it removes cancels.
STRETCH = 12
LEAST_STRETCHES = 3
MOST_STRETCHES = 8
USUAL_BIAS = 0.01  # This is about its RMS over the worlds that were held out.


@dataclass(frozen=True, eq=False)
class Sums(Record):
    """The sum over one stretch of guides and over all their cells, as they came and without their noise."""

    raw: Array
    denoised: Array


def conserving_gain(runs: Footprints, slots: Array, model: Model, executor: Executor) -> float:
    """What the network's footprints are multiplied by. The arguments are those of `denoised`."""
    receptors = runs.receptors[slots[:, 0]]
    order = np.lexsort((receptors.time, receptors.series * (not receptors.scattered)))
    count = order.size // STRETCH
    if count < LEAST_STRETCHES:
        return 1.0
    stretches = order[: count * STRETCH].reshape(count, STRETCH)[spread_over(count, MOST_STRETCHES)]
    parts = [slots[rows] for rows in stretches]
    return shrunk_ratio(Sums.stack(list(executor.map(_sums, (runs, model), parts, "Checking the guides' mean"))))


def shrunk_ratio(sums: Sums) -> float:
    """The ratio of the raw sums (stretch,) to the denoised ones, drawn towards 1 by its standard error."""
    if not (whole := sums.denoised.sum()):
        return 1.0
    count = sums.raw.size
    ratio = sums.raw.sum() / whole
    variance = count / (count - 1) * np.square(sums.raw - ratio * sums.denoised).sum() / whole**2
    return float(1 + (ratio - 1) * USUAL_BIAS**2 / (USUAL_BIAS**2 + variance))


def _sums(shared: tuple[Footprints, Model], slots: Array) -> Sums:
    """One piece of work."""
    runs, model = shared
    totals = [found.estimate.mean.sum(dtype=np.float64) for found in denoised(runs, slots, model)]
    return Sums(np.asarray(runs.read(slots[:, 0]).sum(dtype=np.float64)), np.asarray(sum(totals)))

"""Plain interpolation between known footprints, each moved onto the target: `linear`, `nearest` and `kriging`."""

from collections.abc import Collection, Iterator
from functools import lru_cache

import numpy as np
from scipy import ndimage

from emuray.core.footprints import Footprints
from emuray.core.grid import Array
from emuray.core.neighbours import KM_PER_HOUR, SLOTS, Neighbours
from emuray.core.prediction import Estimate
from emuray.core.receptors import Receptors
from emuray.methods.moving import moved_to
from emuray.methods.problem import Problem

BASELINES = ("linear", "nearest", "kriging")
# The raw spread of `linear`. These are round numbers that set its shape; calibration sets its size.
DISAGREEMENT_SHARE, TOTAL_DISAGREEMENT_SHARE = 0.4, 0.5  # of the neighbours' variance, for a cell and for the total
UNSEEN_CELL, UNSEEN_TOTAL = 0.6, 0.3  # sd over mean in a very long gap, even between neighbours that agree
UNSEEN_HOURS = 12.0  # the gap at which half of that is reached
KRIGING_RANGE = 4.0  # in gaps
KRIGING_NUGGET = 2e-3  # of the variance: keeps the system well conditioned


def baselines(
    names: Collection[str], known: Footprints, targets: Receptors, neighbours: Neighbours
) -> Iterator[dict[str, Estimate]]:
    """For each target, the estimate `linear`, and those of the other baselines that are among `names`."""

    @lru_cache(maxsize=2 * SLOTS)
    def read(row: int) -> Array:
        return known.read([row])[0]

    for i in range(len(targets)):
        slots = np.flatnonzero(neighbours.used[i] if "kriging" in names else neighbours.weight[i])
        moved = [
            read(row) if own else moved_to(read(row), known, row, targets.lat[i], targets.lon[i])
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


def with_inherited_spread(
    estimates: list[Estimate], problem: Problem, targets: Receptors, neighbours: Neighbours
) -> list[Estimate]:
    """With the sd of those neighbours that are estimates too. Adjacent ones err alike, so their sds add linearly."""
    assert problem.doubt is not None
    results = []
    for i, (mean, sd, total_sd) in enumerate(estimates):
        cells, total = np.zeros_like(sd), 0.0
        for slot in np.flatnonzero(neighbours.weight[i]):
            row, weight = int(neighbours.rows[i, slot]), float(neighbours.weight[i, slot])
            if source := problem.doubt(row):
                own = neighbours.own[i, slot]
                cells += weight * (
                    source.sd if own else moved_to(source.sd, problem.known, row, targets.lat[i], targets.lon[i])
                )
                total += weight * source.total_sd
        results.append(Estimate(mean, np.hypot(sd, cells), float(np.hypot(total_sd, total))))
    return results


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


def interpolated(footprints: Array, weight: Array, gap_hours: float) -> Estimate:
    """The weighted mean. Its spread is the neighbours' disagreement, plus what a gap hides even where they agree."""
    mean = np.tensordot(weight, footprints, 1)
    peak = np.abs(footprints).max() or np.float32(1)  # squares of very small units would underflow
    apart = (footprints - mean) / peak
    variance = DISAGREEMENT_SHARE * np.tensordot(weight, apart**2, 1)
    unseen = gap_hours / (gap_hours + UNSEEN_HOURS)
    variance = variance + ndimage.uniform_filter(variance, 3) + (UNSEEN_CELL * unseen * mean / peak) ** 2
    total_variance = TOTAL_DISAGREEMENT_SHARE * weight @ apart.sum((1, 2)) ** 2
    total_variance += (UNSEEN_TOTAL * unseen * mean.sum() / peak) ** 2
    return Estimate(mean, peak * np.sqrt(np.maximum(variance, 0)), float(peak * np.sqrt(total_variance)))

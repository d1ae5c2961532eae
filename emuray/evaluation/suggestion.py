"""The targets most worth a real run: those that remove the most expected squared error, their neighbours' included."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from emuray.core.executor import Executor
from emuray.core.grid import Array
from emuray.core.neighbours import ReceptorIndex, spacetime
from emuray.errors import InputError
from emuray.methods import emulation
from emuray.methods.problem import Emulator, Problem

NEARBY = 32  # candidates that one run may bear on
OTHER_PLACE = 0.5  # of what a run explains at its own place


def suggest(problem: Problem, count: int, executor: Executor) -> tuple[Array, Array]:
    """Rows of the targets, best first, and the share of the expected squared error that each removes."""
    index, targets = ReceptorIndex(problem.known.receptors), problem.targets
    first = np.unique(np.stack([targets.series, targets.time.astype(np.int64)]), axis=1, return_index=True)[1]
    new = np.intersect1d(np.flatnonzero(index.row_of(targets) < 0), first)
    if not 1 <= count <= new.size:
        raise InputError(
            f"-n must be from 1 to {new.size}, the number of targets that are not known already; got {count}"
        )
    problem = replace(problem, targets=targets[new])
    emulator, batches = emulation.fit(problem, "auto", executor), emulation.batches(problem)
    variance = np.zeros(new.size)
    for rows, result in zip(batches, executor.map(_variance, emulator, batches, "Weighing targets"), strict=True):
        variance[rows] = result
    variance = variance / variance.sum() if variance.any() else np.full(new.size, 1 / new.size)

    # Errors in one gap are alike, over about the distance to its ends. Other places share less of them.
    gap, points = index.neighbours(problem.targets).gap, spacetime(problem.targets)
    distance, near = cKDTree(points).query(points, k=range(1, min(NEARBY, new.size) + 1))
    series = problem.targets.series
    explained = np.exp(-np.square(distance) / (gap[:, None] * gap[near])) * np.where(
        series[near] == series[:, None], 1, OTHER_PLACE
    )
    chosen, removed, available = [], [], np.ones(new.size, bool)
    for _ in range(count):
        gains = np.where(available, (explained * variance[near]).sum(1), -1)
        best = int(gains.argmax())
        chosen.append(best)
        removed.append(gains[best])
        variance[near[best]] *= 1 - explained[best]
        available[best] = False
    return new[chosen], np.array(removed)


def _variance(emulator: Emulator, rows: Array) -> Array:
    """(row,) expected squared errors."""
    return np.square(emulator.predict(rows).sd, dtype=np.float64).sum((1, 2))

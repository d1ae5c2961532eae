"""The targets most worth a real run: those that remove the most expected squared error, their neighbours' included."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from emuray.core.geometry.grid import Array
from emuray.core.measurements.neighbours import ReceptorIndex
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.executor import Executor
from emuray.errors import InputError
from emuray.methods import registry
from emuray.methods.output.sizing import batches
from emuray.methods.problem import Emulator, Problem
from emuray.uncertainty.error_model import ErrorModel
from emuray.uncertainty.receptor_correlation import error_correlation

NEARBY = 32  # One run may bear on this many candidates.


def candidates(targets: Receptors, known: Receptors | None, count: int) -> Array:
    """The rows of the distinct targets that are not known, of which there must be at least `count`."""
    new = targets.distinct_rows()
    if known is not None:
        new = new[ReceptorIndex(known).row_of(targets[new]) < 0]
    if not 1 <= count <= new.size:
        raise InputError(
            f"-n must be from 1 to {new.size}, the number of targets that are not known already; got {count}"
        )
    return new


def suggest(problem: Problem, count: int, executor: Executor) -> tuple[Array, Array]:
    """Rows of the targets, best first, and the share of the expected squared error that each removes."""
    index = ReceptorIndex(problem.known.receptors)
    targets = problem.targets
    new = candidates(targets, index.known, count)
    problem = replace(problem, targets=targets[new])
    emulator = registry.fit(problem, "auto", executor)
    parts = batches(problem)
    variance = np.zeros(new.size)
    for rows, result in zip(parts, executor.map(_variance, emulator, parts, "Weighing targets"), strict=True):
        variance[rows] = result
    variance = variance / variance.sum() if variance.any() else np.full(new.size, 1 / new.size)

    # A run removes the square of its error's correlation with each other target's.
    in_series = index.neighbours(problem.targets).in_series
    tied = error_correlation(index.known, problem.targets, in_series, ErrorModel.of(problem.model))
    distance, near = cKDTree(tied.coordinates).query(tied.coordinates, k=range(1, min(NEARBY, new.size) + 1))
    explained = np.where(
        near == np.arange(new.size)[:, None], 1, tied.share[:, None] * tied.share[near] * np.exp(-2 * distance)
    )
    chosen = []
    removed = []
    available = np.ones(new.size, bool)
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

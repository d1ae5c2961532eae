"""How long a job will take, and how many targets are emulated at once."""

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.work.rows import block_size, blocks
from emuray.methods.problem import Problem
from emuray.methods.registry import METHODS
from emuray.uncertainty.calibration import MAX_CASES

MOST_BATCH = 48
# One core takes roughly these seconds for each target, and for each cell of each of its maps.
TARGET_SECONDS = 6e-3
CELL_SECONDS = 2e-7
SURROGATE_SECONDS = 0.03


def core_seconds(problem: Problem, method: str) -> float:
    """Roughly how long a job takes on one core, cross-validation included."""
    count = len(problem.targets) + min(len(problem.known), MAX_CASES)
    each = TARGET_SECONDS + CELL_SECONDS * problem.known.grid.size * problem.maps_per_target
    weathers = 1 + len(problem.transport.members) if problem.transport else 0
    return count * (each * METHODS[method].cost + SURROGATE_SECONDS * weathers)


def batch_size(problem: Problem) -> int:
    """How many targets are emulated at once."""
    return block_size(problem.known.grid.size * problem.maps_per_target // 4, MOST_BATCH)


def batches(problem: Problem) -> list[Array]:
    """Rows of the targets in fixed batches, by time, so that a batch shares its neighbours."""
    return blocks(np.argsort(problem.targets.time, kind="stable"), 1, batch_size(problem))

"""How long a job will take, and how many targets are emulated at once."""

import numpy as np

from emuray.core.grid import Array
from emuray.core.rows import block_size, blocks
from emuray.methods.interpolation.baselines import BASELINES
from emuray.methods.problem import Problem
from emuray.uncertainty.calibration import MAX_CASES

MOST_BATCH = 48
# Rough seconds on one core, for a target and for each cell of one of its maps; and the baselines' share of that.
TARGET_SECONDS, CELL_SECONDS, BASELINE_SHARE = 6e-3, 2e-7, 0.15


def core_seconds(problem: Problem, method: str) -> float:
    """Roughly how long it will take, cross-validation included."""
    each = TARGET_SECONDS + CELL_SECONDS * problem.known.grid.size * problem.maps_per_target
    return (
        (len(problem.targets) + min(len(problem.known), MAX_CASES))
        * each
        * (BASELINE_SHARE if method in BASELINES else 1)
    )


def batch_size(problem: Problem) -> int:
    """How many targets are emulated at once."""
    return block_size(problem.known.grid.size * problem.maps_per_target // 4, MOST_BATCH)


def batches(problem: Problem) -> list[Array]:
    """Rows of the targets in fixed batches, by time, so that a batch shares its neighbours."""
    return blocks(np.argsort(problem.targets.time, kind="stable"), 1, batch_size(problem))

"""When the night's footprint collapses in the user's model, against when the network expects it to.

Models differ in that by hours, and so do the conventions of their time stamps. The known footprints show it.
"""

import math
from dataclasses import dataclass

import numpy as np

from emuray.core.atmosphere.sun import daylight
from emuray.core.geometry.grid import Array
from emuray.core.measurements.neighbours import Neighbours
from emuray.core.work.executor import Executor
from emuray.core.work.records import Record
from emuray.methods.mixture.mixing import candidates
from emuray.methods.problem import Problem
from emuray.uncertainty.calibration import Cases

STEP_HOURS = 1.25  # The shifts that are tried are -1, 0 and 1 times this.
MOST_HOURS = 2.0  # The chosen shift is never larger.
LEAST_CASES = 6
MOST_CASES = 36
BLOCK = 12
MORNING_HOURS = 5.0  # The morning lasts this long after sunrise.
WIDEST_GAP_HOURS = 8.0  # Wider cases say nothing about an hour or two.


@dataclass(frozen=True, eq=False)
class ShiftErrors(Record):
    """(case, shift) the network's squared errors, of cells plus totals."""

    errors: Array


def fit_clock(problem: Problem, parts: list[Cases], executor: Executor) -> float:
    """The hours by which to put the sun forward, from those of the cases that fall in the morning."""
    rows = np.concatenate([part.rows for part in parts])
    neighbours = Neighbours.concat([part.neighbours for part in parts])
    at = problem.known.receptors[rows]
    light_soon = daylight(at.hours + 2, at.lat, at.lon) > 0
    light_earlier = daylight(at.hours - MORNING_HOURS, at.lat, at.lon) > 0
    morning = np.flatnonzero(light_soon & ~light_earlier & (neighbours.gap <= WIDEST_GAP_HOURS))
    if morning.size < LEAST_CASES:
        return 0.0
    morning = np.sort(np.random.default_rng(0).permutation(morning)[:MOST_CASES])
    blocks = [Cases(rows[some], neighbours[some]) for some in np.array_split(morning, math.ceil(morning.size / BLOCK))]
    tried = ShiftErrors.concat(list(executor.map(_try_shifts, problem, blocks, "Timing the mornings")))
    return best_shift(tried.errors)


def best_shift(errors: Array) -> float:
    """The shift in hours at the lowest point of a parabola, drawn towards 0 as far as the cases disagree.

    Args:
        errors: (case, 3) the squared errors with the sun a step earlier, as it is, and a step later.
    """
    # The errors are taken halfway to relative ones, so that one strong night cannot decide alone.
    early, usual, late = (errors / np.sqrt(np.maximum(errors.mean(1, keepdims=True), 1e-300))).T
    slopes = (late - early) / 2
    slope = float(slopes.mean())
    if not slope:
        return 0.0
    bend = float((early + late - 2 * usual).mean())
    trust = max(1 - slopes.var(ddof=1) / slopes.size / slope**2, 0)
    return float(-trust * slope * STEP_HOURS / max(bend, abs(slope) * STEP_HOURS / MOST_HOURS))


def _try_shifts(problem: Problem, cases: Cases) -> ShiftErrors:
    """The network on some cases, with each shift."""
    truth = problem.known.read(cases.rows).astype(np.float64)
    columns = []
    for steps in (-1, 0, 1):
        each = candidates(["blend"], problem, problem.known.receptors[cases.rows], cases.neighbours, steps * STEP_HOURS)
        error = np.stack([found["blend"].mean for found in each]) - truth
        columns.append(np.square(error).sum((1, 2)) + np.square(error.sum((1, 2))))
    return ShiftErrors(np.stack(columns, 1))

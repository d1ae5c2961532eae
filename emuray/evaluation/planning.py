"""Sharing a budget of particles between guides and full runs."""

import math
from typing import NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.measurements.receptors import Receptors
from emuray.errors import InputError

# FLEXPART 10 puts a release of 100 particles or fewer at the middle of its period.
LEAST_PARTICLES = 125
# Full runs beside the guides calibrate their sd and reveal any bias.
FULL_SHARE = 0.25
LEAST_FULL_RUNS = 3
MOST_FULL_RUNS = 24
GOLDEN = (5**0.5 - 1) / 2


class Allocation(NamedTuple):
    """Which rows of the targets get a guide, of how many particles; and which get a full run."""

    guides: Array
    guide_particles: int
    full: Array


def parse_budget(text: str, all_full: int) -> int:
    """Particles, from a count such as `2e6` or a share such as `5%` or `0.05` of `all_full`."""
    try:
        number = float(text.strip().removesuffix("%").replace("_", ""))
    except ValueError:
        number = np.nan
    if not 0 < number < np.inf:
        raise InputError(f"expected --budget to be a count of particles, or a share such as 5%, got {text!r}")
    share = number / 100 if text.strip().endswith("%") else number if number <= 1 else None
    return int(number if share is None else share * all_full + 1e-6)


def allocate(targets: Receptors, particles: int, budget: int) -> Allocation:
    """Guide every target if that can be afforded, and else as many as can.

    Args:
        targets: The releases whose footprints are wanted.
        particles: Those of a full run.
        budget: The particles of all runs together, which are never exceeded.
    """
    count = len(targets)
    none = np.arange(0)
    if budget >= count * particles:
        return Allocation(none, 0, np.arange(count))
    inlets = 1 if targets.scattered else int(targets.series.max()) + 1
    if budget < (needed := min(particles, LEAST_PARTICLES) * min(2 * inlets, count)):
        raise InputError(f"a budget of {budget:,} particles is too small: these targets need at least {needed:,}")
    if particles <= LEAST_PARTICLES:
        return Allocation(none, 0, _evenly(targets, budget // particles))
    spare = min(FULL_SHARE * budget, budget - count * LEAST_PARTICLES)
    full_runs = min(int(spare // particles), MOST_FULL_RUNS)
    # A golden-ratio stride meets all hours of the day, which an even one may not.
    order = np.lexsort((targets.time, targets.series))
    places = (np.arange(0.5, full_runs) * GOLDEN % 1 * count).astype(int)
    full = np.unique(order[places]) if full_runs >= LEAST_FULL_RUNS else none
    left = budget - full.size * particles
    if left >= count * LEAST_PARTICLES:
        return Allocation(np.arange(count), left // count, full)
    return Allocation(_evenly(targets, left // LEAST_PARTICLES), LEAST_PARTICLES, full)


def least_with_full_runs(targets: int, particles: int) -> int:
    """The smallest budget for which `allocate` makes any full run of this many `particles`."""
    full_runs = LEAST_FULL_RUNS * particles
    return min(max(math.ceil(full_runs / FULL_SHARE), full_runs + targets * LEAST_PARTICLES), targets * particles)


def _evenly(targets: Receptors, count: int) -> Array:
    """At most `count` rows: along each series, with both its ends; or for soundings, in order of time and place."""
    series = [np.lexsort((targets.lon, targets.lat, targets.time))] if targets.scattered else targets.series_rows()
    sizes = np.array([rows.size for rows in series])
    ends = np.minimum(sizes, 2)
    # What is left after the ends is shared by the series' lengths. Rounding the running sum loses no run.
    inner = sizes - ends
    shares = ends + np.diff(np.cumsum(np.append(0, inner)) * (count - ends.sum()) // max(inner.sum(), 1))
    chosen = [
        rows[np.linspace(0, rows.size - 1, n).round().astype(int)] for rows, n in zip(series, shares, strict=True)
    ]
    return np.unique(np.concatenate(chosen))

"""Where targets lie among the known footprints. Only a flag is kept of each, and workers do the looking."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.maps.footprints import Footprints
from emuray.core.measurements.neighbours import ALIKE_LEVELS, LEVEL_STEP, index_of, level
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.executor import Executor
from emuray.core.work.records import Record
from emuray.core.work.rows import blocks

# A known footprint is far from a target beyond its series' usual step, which is kept within these hours.
FAR_HOURS = (6.0, 48.0)
FAR_CELLS = 15  # It is also far beyond this many cells.
BLOCK = 8192
Test = Callable[[Footprints, Receptors], Array]


@dataclass(frozen=True, eq=False)
class Flags(Record):
    """(target,) the answers to a test."""

    flags: Array


def flag_targets(test: Test, known: Footprints, targets: Receptors, executor: Executor) -> Array:
    """(target,) the answers to one of the tests below."""
    if len(targets) <= BLOCK:
        return test(known, targets) if len(targets) else np.zeros(0, bool)
    parts = blocks(np.arange(len(targets)), 1, BLOCK)
    return Flags.concat(list(executor.map(_apply, (test, known, targets), parts, "Finding neighbours"))).flags


def _apply(shared: tuple[Test, Footprints, Receptors], rows: Array) -> Flags:
    """The answers for these rows of the targets."""
    test, known, targets = shared
    return Flags(test(known, targets[rows]))


def in_series(known: Footprints, targets: Receptors) -> Array:
    """(target,) whether each is interpolated within a known series."""
    return index_of(known.receptors).neighbours(targets).in_series


def extrapolated(known: Footprints, targets: Receptors) -> Array:
    """(target,) whether each is far from all known footprints, in time, place or height."""
    index = index_of(known.receptors)
    near = index.neighbours(targets)
    series, which = np.unique(index.series_of(targets), return_inverse=True)
    hours = known.receptors.hours
    steps = [np.median(np.diff(hours[index.rows[i]])) if i >= 0 and index.rows[i].size > 1 else 0 for i in series]
    soon = near.distance <= np.clip(steps, *FAR_HOURS)[which, None]
    cell_km = np.array([[known.grid.place(lat, known.grid.lon[0]).unit_km] for lat in targets.lat])
    close = np.hypot(near.north_km, near.east_km) <= FAR_CELLS * cell_km
    levels = np.abs(level(known.receptors.height[near.rows]) - level(targets.height[:, None]))
    alike = ~(levels > ALIKE_LEVELS + LEVEL_STEP)  # An unknown height is like any other.
    return ~(soon & close & alike).any(axis=1)

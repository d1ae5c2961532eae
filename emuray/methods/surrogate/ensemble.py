"""A receptor's footprint from a few swarms with slightly different parameters, whose differences show its doubt."""

from dataclasses import dataclass

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.work.compiled import compiled
from emuray.core.work.records import Record
from emuray.transport.counters.end_points import lost_within
from emuray.transport.counters.exits import Leaving
from emuray.transport.flight import Traced
from emuray.transport.model import Model

CUT_SHORT = 0.02  # A footprint that has `missed` more than this is flagged.


@dataclass(frozen=True, eq=False)
class Ensemble(Record):
    """One receptor's swarms, in (mol/mol)/(mol/m2/s).

    Attributes:
        parts: (part, lat, lon) their mean footprint.
        variance: (lat, lon) that of their footprints, averaged over neighbouring cells.
        total_variance: That of their totals.
        left_weather: See `Lost.share`.
        missed: See `Lost.missed`.
        leaving: Where the particles left the grid, if that was wanted. An ensemble that has it cannot be saved.
    """

    parts: Array
    variance: Array
    total_variance: Array
    left_weather: Array
    missed: Array
    leaving: Leaving | None = None

    @classmethod
    def of(cls, traced: Traced, model: Model) -> "Ensemble":
        """From what a model's particles did."""
        parts, variance, totals = _over_members(np.ascontiguousarray(traced.maps))
        # So few swarms give a rough variance, which the neighbours steady.
        variance = (variance + blurred(variance)) / 2
        share, missed = np.array(lost_within(model.grid, traced.ends, 3600 * model.hours_back))
        leaving = None
        if traced.exits.size:
            leaving = Leaving.of(traced.exits, traced.ends, traced.weights, model.grid, traced.last_seconds)
        return cls(parts, variance, totals.var(ddof=1), share, missed, leaving)

    @property
    def is_cut_short(self) -> bool:
        """Whether the weather's edge cost its footprint enough to be flagged."""
        return bool(self.missed > CUT_SHORT)


@compiled(error_model="numpy")
def _over_members(maps: Array) -> tuple[Array, Array, Array]:
    """The mean (part, lat, lon), the variance (lat, lon) and the totals (member,) of `Traced.maps`, in one pass."""
    parts, members, rows, cols = maps.shape
    mean = np.zeros((parts, rows, cols), np.float32)
    variance = np.zeros((rows, cols), np.float32)
    totals = np.zeros(members)
    whole = np.empty(cols, np.float32)
    sums = np.empty(cols, np.float32)
    for row in range(rows):
        # Welford's way needs each member only once.
        sums[:] = 0
        for member in range(members):
            whole[:] = 0
            for part in range(parts):
                for col in range(cols):
                    whole[col] += maps[part, member, row, col]
                    mean[part, row, col] += maps[part, member, row, col] * np.float32(1 / members)
            per_earlier = np.float32(1 / max(member, 1))
            weight = np.float32(member / (member + 1) / (members - 1))
            total = np.float32(0)
            for col in range(cols):
                deviation = whole[col] - sums[col] * per_earlier
                variance[row, col] += weight * deviation * deviation
                sums[col] += whole[col]
                total += whole[col]
            totals[member] += total
    return mean, variance, totals


def regrouped(parts: Array, edges: Array, fewer: Array) -> Array:
    """Maps (part, lat, lon) that were parted at some `edges`, as they would be if parted at `fewer` of those."""
    return np.add.reduceat(parts, np.append(0, np.searchsorted(edges, fewer) + 1))


def blurred(maps: Array) -> Array:
    """Maps (..., lat, lon) in which each cell has shared half of its value with its neighbours along each axis."""
    each = np.require(maps, requirements=["C", "W"]).reshape(-1, *maps.shape[-2:])
    return _blurred(each).reshape(maps.shape)


@compiled()
def _blurred(maps: Array) -> Array:
    """The same for (map, lat, lon). Beyond an edge, the cell at the edge stands again."""
    count, rows, cols = maps.shape
    found = np.empty_like(maps)
    line = np.empty(cols + 2, maps.dtype)
    for number, row in np.ndindex(count, rows):
        south = maps[number, max(row - 1, 0)]
        own = maps[number, row]
        north = maps[number, min(row + 1, rows - 1)]
        for col in range(cols):
            line[col + 1] = south[col] + own[col] + own[col] + north[col]
        line[0] = line[1]
        line[-1] = line[-2]
        for col in range(cols):
            found[number, row, col] = (line[col] + line[col + 1] + line[col + 1] + line[col + 2]) * np.float32(1 / 16)
    return found

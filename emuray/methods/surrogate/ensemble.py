"""A receptor's footprint from a few swarms with slightly different parameters, whose differences show its doubt."""

from dataclasses import dataclass

import numpy as np

from emuray.core.geometry.grid import Array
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
    def of(cls, traced: Traced, model: Model, step_seconds: float) -> "Ensemble":
        """From what a model's particles did, in steps of some length."""
        wholes = traced.maps.sum(0)
        variance = wholes.var(0, ddof=1)
        # So few swarms give a rough variance, which the neighbours steady.
        variance = (variance + blurred(variance)) / 2
        total_variance = wholes.sum((1, 2), dtype=np.float64).var(ddof=1)
        share, missed = np.array(lost_within(model.grid, traced.ends, 3600 * model.hours_back))
        leaving = None
        if traced.exits.size:
            leaving = Leaving.of(traced.exits, traced.ends, traced.weights, model.grid, step_seconds)
        return cls(traced.maps.mean(1), variance, total_variance, share, missed, leaving)

    @property
    def is_cut_short(self) -> bool:
        """Whether the weather's edge cost its footprint enough to be flagged."""
        return bool(self.missed > CUT_SHORT)


def regrouped(parts: Array, edges: Array, fewer: Array) -> Array:
    """Maps (part, lat, lon) that were parted at some `edges`, as they would be if parted at `fewer` of those."""
    return np.add.reduceat(parts, np.append(0, np.searchsorted(edges, fewer) + 1))


def blurred(maps: Array) -> Array:
    """Maps (..., lat, lon) in which each cell has shared half of its value with its neighbours along each axis."""
    wider = np.pad(maps, [(0, 0)] * (maps.ndim - 2) + [(1, 1), (1, 1)], "edge")
    rows = wider[..., :-2, :] + 2 * wider[..., 1:-1, :] + wider[..., 2:, :]
    return (rows[..., :-2] + 2 * rows[..., 1:-1] + rows[..., 2:]) / 16

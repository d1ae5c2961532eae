"""How errors are correlated between receptors: in time, and between nearby sites and inlets.

Each target gets a share c and coordinates q, and two errors have the correlation sqrt(c c') exp(-|q - q'|). Both
depend on the target and the known receptors alone, never on the other targets.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from emuray.core.grid import Array
from emuray.core.neighbours import cartesian, level
from emuray.core.receptors import Receptors
from emuray.core.records import Record
from emuray.uncertainty.error_model import ErrorModel

AXES = 5  # a clock, three of position, and height
APART = 50.0  # in q, between targets within series and those at new places, whose errors have other causes
LONE_SPACING_KM = 100.0  # stands in where only one place is known


@dataclass(frozen=True, eq=False)
class ErrorCorrelation(Record):
    """What ties each target's error to the others'."""

    share: Array  # (target,)
    coordinates: Array  # (target, AXES)

    def correlation(self) -> Array:
        """(target, target)."""
        apart = np.linalg.norm(self.coordinates[:, None] - self.coordinates, axis=-1)
        matrix = np.sqrt(np.outer(self.share, self.share)) * np.exp(-apart)
        np.fill_diagonal(matrix, 1)
        return matrix


def error_correlation(known: Receptors, targets: Receptors, in_series: Array, errors: ErrorModel) -> ErrorCorrelation:
    """`in_series` (target,) says which targets lie within a known series."""
    clock, gap = _clock(known, targets.hours, errors)
    places = cartesian(known[np.unique(known.place, return_index=True)[1]])
    spacing = float(np.median(cKDTree(places).query(places, 2)[0][:, 1])) if len(places) > 1 else LONE_SPACING_KM
    share = np.where(in_series, errors.most_shared * gap / (gap + errors.half_shared_hours), errors.new_shared)
    time = np.where(in_series, clock, (targets.hours - known.hours.min()) / errors.new_hours)
    km = np.where(in_series, errors.km, errors.new_spacings * spacing)
    height = level(np.nan_to_num(targets.height)) / errors.levels + APART * ~in_series
    return ErrorCorrelation(share, np.column_stack([time, cartesian(targets) / km[:, None], height]))


def _clock(known: Receptors, hours: Array, errors: ErrorModel) -> tuple[Array, Array]:
    """At these hours: a clock that runs slower where known footprints are farther apart, and their gap in hours.

    It is one clock for all series, at their mean rate, so that the correlations between sites stay valid.
    """
    series = [known.hours[rows] for rows in known.series_rows()]
    starts, ends = (np.concatenate([times[part] for times in series]) for part in (slice(-1), slice(1, None)))
    usual = float(np.median(ends - starts)) if starts.size else 1.0
    edges = np.unique(
        np.concatenate(
            [known.hours, [min(hours.min(), known.hours.min()) - 1, max(hours.max(), known.hours.max()) + 1]]
        )
    )

    def spanning(values: Array) -> Array:
        """Between each pair of edges, the sum of the values of the gaps that span it."""
        began, ended = (np.bincount(np.searchsorted(edges, times), values, edges.size) for times in (starts, ends))
        return np.cumsum(began - ended)[:-1]

    count, logs = spanning(np.ones(starts.size)), spanning(np.log(ends - starts))
    gap = np.where(count > 0.5, np.exp(logs / np.maximum(count, 1)), usual)
    ticks = np.append(0, np.cumsum(np.diff(edges) / (errors.hours * gap**errors.hours_power)))
    return np.interp(hours, edges, ticks - ticks[1]), gap[np.searchsorted(edges, hours) - 1]

"""How errors are correlated between receptors: in time, and between nearby sites and inlets.

Each target gets a share c and coordinates q, and two errors have the correlation sqrt(c c') exp(-|q - q'|). Both
depend on the target and the known receptors alone, never on the other targets. Targets with the same q are one
receptor, such as the two flasks of a pair, and have one and the same error.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from emuray.core.geometry.grid import Array
from emuray.core.measurements.neighbours import cartesian, level
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.records import Record
from emuray.uncertainty.error_model import ErrorModel

AXES = 5  # The coordinates are a clock, three of position, and the height.
# Targets within series and those at new places are this far apart in q, since their errors have other causes.
APART = 50.0
LONE_SPACING_KM = 100.0  # This stands in for the spacing of places where only one is known.


@dataclass(frozen=True, eq=False)
class ErrorCorrelation(Record):
    """How each target's error is correlated with the others': its share c and its coordinates q."""

    share: Array  # (target,)
    coordinates: Array  # (target, AXES)

    def correlation(self) -> Array:
        """The correlation matrix (target, target)."""
        apart = np.linalg.norm(self.coordinates[:, None] - self.coordinates, axis=-1)
        matrix = np.sqrt(np.outer(self.share, self.share)) * np.exp(-apart)
        matrix[(apart == 0) & (matrix > 0)] = 1
        np.fill_diagonal(matrix, 1)
        return matrix


def error_correlation(known: Receptors, targets: Receptors, in_series: Array, errors: ErrorModel) -> ErrorCorrelation:
    """The share and the coordinates of each target.

    Args:
        known: The receptors of the known footprints.
        targets: Those that are emulated.
        in_series: (target,) whether each lies within a known series.
        errors: The fitted scales.
    """
    clock, gap = _clock(known, targets.hours, errors)
    share = np.where(in_series, errors.most_shared * gap / (gap + errors.half_shared_hours), errors.new_shared)
    time = np.where(in_series, clock, (targets.hours - known.hours.min()) / errors.new_hours)
    km = np.where(in_series, errors.km, errors.new_spacings * _spacing_km(known))
    height = level(np.nan_to_num(targets.height)) / errors.levels + APART * ~in_series
    return ErrorCorrelation(share, np.column_stack([time, cartesian(targets) / km[:, None], height]))


def _spacing_km(known: Receptors) -> float:
    """The median distance from a known place to the nearest other one."""
    _, firsts = np.unique(known.place, return_index=True)
    if firsts.size < 2:
        return LONE_SPACING_KM
    places = cartesian(known[firsts])
    km, _ = cKDTree(places).query(places, 2)
    return float(np.median(km[:, 1]))


def _clock(known: Receptors, hours: Array, errors: ErrorModel) -> tuple[Array, Array]:
    """A clock that runs slower where known footprints are farther apart.

    It is one clock for all series, at their mean rate, so that the correlations between sites stay valid.

    Returns:
        At each of `hours` (target,): the clock's reading in correlation times, and the known footprints' gap in hours.
    """
    series = [known.hours[rows] for rows in known.series_rows()]
    starts = np.concatenate([times[:-1] for times in series])
    ends = np.concatenate([times[1:] for times in series])
    usual = float(np.median(ends - starts)) if starts.size else 1.0
    earliest = min(hours.min(), known.hours.min()) - 1
    latest = max(hours.max(), known.hours.max()) + 1
    edges = np.unique(np.append(known.hours, [earliest, latest]))

    def spanning(values: Array) -> Array:
        """Between each pair of edges, the sum of the values of the gaps that span it."""
        began = np.bincount(np.searchsorted(edges, starts), values, edges.size)
        ended = np.bincount(np.searchsorted(edges, ends), values, edges.size)
        return np.cumsum(began - ended)[:-1]

    count = spanning(np.ones(starts.size))
    geometric_mean = np.exp(spanning(np.log(ends - starts)) / np.maximum(count, 1))
    gap = np.where(count > 0.5, geometric_mean, usual)
    ticks = np.append(0, np.cumsum(np.diff(edges) / (errors.hours * gap**errors.hours_power)))
    return np.interp(hours, edges, ticks - ticks[1]), gap[np.searchsorted(edges, hours) - 1]

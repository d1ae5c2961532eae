"""Ways to hide footprints, shared by evaluation, calibration and training."""

from dataclasses import dataclass

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.measurements.receptors import Receptors


@dataclass(frozen=True, eq=False)
class Holdout:
    """Disjoint rows: those an emulator may see, and those it is asked for."""

    known: Array
    hidden: Array


def thin(receptors: Receptors, keep_every: int, phase: int | Array = 0) -> Holdout:
    """Keep every n-th footprint of each series, and hide those that lie between two kept ones.

    Args:
        receptors: Those of the footprints.
        keep_every: The step n.
        phase: The rank in time of the first footprint kept: one for all series, or (series,).
    """
    series = receptors.series_rows()
    known = []
    hidden = []
    for rows, start in zip(series, np.broadcast_to(phase, len(series)), strict=True):
        rank = np.arange(rows.size)
        kept = rank[min(start, rows.size - 1) :: keep_every]
        between = (rank > kept[0]) & (rank < kept[-1]) & ((rank - kept[0]) % keep_every > 0)
        known.append(rows[kept])
        hidden.append(rows[between])
    return Holdout(np.sort(np.concatenate(known)), np.sort(np.concatenate(hidden)))


def hide(chosen: Array) -> Holdout:
    """Hide the rows where the mask `chosen` (row,) is true."""
    return Holdout(np.flatnonzero(~chosen), np.flatnonzero(chosen))

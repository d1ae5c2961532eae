"""A receptor's footprint from a few swarms with slightly different parameters, whose differences show its doubt."""

from dataclasses import dataclass

import numpy as np

from emuray.core.grid import Array
from emuray.core.receptors import Receptors
from emuray.core.records import Record
from emuray.transport.release import NONE
from emuray.transport.setup import Setup


@dataclass(frozen=True, eq=False)
class Ensemble(Record):
    """One receptor's swarms, in (mol/mol)/(mol/m2/s).

    Attributes:
        parts: (part, lat, lon) their mean footprint.
        variance: (lat, lon) that of their footprints, averaged over neighbouring cells.
        total_variance: That of their totals.
    """

    parts: Array
    variance: Array
    total_variance: Array


def run_ensemble(setup: Setup, receptors: Receptors, row: int, edges: Array = NONE) -> Ensemble:
    """The swarms of one of the `receptors`, in parts that begin at the `edges` in hours before the release."""
    maps = setup.trace(setup.release(receptors, row), edges=edges).maps
    wholes = maps.sum(0)
    variance = wholes.var(0, ddof=1)
    # So few swarms give a rough variance, which the neighbours steady.
    variance = (variance + blurred(variance)) / 2
    return Ensemble(maps.mean(1), variance, wholes.sum((1, 2), dtype=np.float64).var(ddof=1))


def blurred(maps: Array) -> Array:
    """Maps (..., lat, lon) in which each cell has shared half of its value with its neighbours along each axis."""
    wider = np.pad(maps, [(0, 0)] * (maps.ndim - 2) + [(1, 1), (1, 1)], "edge")
    rows = wider[..., :-2, :] + 2 * wider[..., 1:-1, :] + wider[..., 2:, :]
    return (rows[..., :-2] + 2 * rows[..., 1:-1] + rows[..., 2:]) / 16

"""A receptor's footprint from a few swarms with slightly different parameters, whose differences show its doubt."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from emuray.core.grid import Array
from emuray.core.receptors import Receptors
from emuray.core.records import Record
from emuray.transport.parameters import Parameters
from emuray.transport.setup import Setup

PARTICLES = 500  # Each swarm has this many.
MIXING_FACTORS = (0.95, 0.985, 1.015, 1.05)  # Near a threshold, such as an inlet at the mixing height, these part ways.
AGE_EDGES = np.array([0.02, 0.1, 0.4])  # A footprint's parts begin at these shares of the hours back.


@dataclass(frozen=True, eq=False)
class Ensemble(Record):
    """One receptor's swarms, in (mol/mol)/(mol/m2/s).

    Attributes:
        parts: (age, lat, lon) their mean footprint, by age.
        variance: (lat, lon) that of their footprints, averaged over neighbouring cells.
        total_variance: That of their totals.
    """

    parts: Array
    variance: Array
    total_variance: Array


def run_ensemble(setup: Setup, rules: Parameters, receptors: Receptors, row: int, seed: int) -> Ensemble:
    """The swarms of one of the `receptors`."""
    release = setup.release(receptors, row)
    rng = setup.rng(release, seed + 1)  # The fit's own numbers would flatter the runs that it saw.
    edges = AGE_EDGES * setup.surrogate.hours_back
    varied = (rules._replace(mixing=rules.mixing * factor) for factor in MIXING_FACTORS)
    swarms = np.stack([setup.surrogate.footprint(release, one, PARTICLES, rng, edges) for one in varied])
    wholes = swarms.sum(1)
    variance = wholes.var(0, ddof=1)
    # So few swarms give a rough variance, which the neighbours steady.
    variance = (variance + gaussian_filter(variance, 0.7, truncate=3)) / 2
    return Ensemble(swarms.mean(0), variance, wholes.sum((1, 2), dtype=np.float64).var(ddof=1))

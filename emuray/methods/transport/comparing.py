"""Real runs beside the surrogate's footprints of them, which is what a job is judged by."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emuray.core.fluxes.flux import synthetic_flux
from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import Estimate
from emuray.core.measurements.receptors import Receptors
from emuray.uncertainty.audit import Pairs
from emuray.uncertainty.spatial_correlation import mole_fraction_parts


class Case(NamedTuple):
    """The `row` of one run, its `real` footprint and the `emulated` one (lat, lon)."""

    row: int
    real: Array
    emulated: Array


class Comparison(NamedTuple):
    """The `receptors` of some runs, their `pairs`, and the best, the median and the worst of their maps as `cases`."""

    receptors: Receptors
    pairs: Pairs
    cases: dict[str, Case]

    @classmethod
    def of(
        cls,
        runs: Receptors,
        estimates: Sequence[Estimate],
        truth: Array,
        fluxes: Sequence[Array] | None,
        shares: Sequence[float],
    ) -> "Comparison":
        """From calibrated `estimates`, the `truth` (run, lat, lon), and the effective `fluxes` if the job has any."""
        fluxes = fluxes or [synthetic_flux(truth.shape[1:])] * len(runs)
        rows = [
            ((real * flux).sum(), (one.mean * flux).sum(), np.hypot(*mole_fraction_parts(one, flux, shares)))
            for one, real, flux in zip(estimates, truth, fluxes, strict=True)
        ]
        misplaced = [
            np.abs(one.mean - real).sum() / max(real.sum(), 1e-30) for one, real in zip(estimates, truth, strict=True)
        ]
        order = np.argsort(misplaced).tolist()
        chosen = {"best": order[0], "median": order[len(order) // 2], "worst": order[-1]}
        cases = {name: Case(row, truth[row].copy(), estimates[row].mean) for name, row in chosen.items()}
        return cls(runs, Pairs(*np.array(rows, np.float64).T), cases)

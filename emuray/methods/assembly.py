"""From estimates to the rows of an output."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emuray.core.grid import Array
from emuray.core.prediction import Estimate, Prediction
from emuray.core.receptors import Receptors
from emuray.methods.problem import Problem
from emuray.uncertainty.members import draw_members
from emuray.uncertainty.receptor_correlation import ErrorCorrelation
from emuray.uncertainty.spatial_correlation import mole_fraction_parts


def with_mole_fractions(problem: Problem, target: Receptors, found: Prediction) -> tuple[Prediction, Array | None]:
    """One target's row with its hourly layers and mole fractions, if the problem has them; and the flux it feels.

    A row that has layers keeps them.
    """
    if problem.ages and (
        found.footprint_by_hour is None or len(found.footprint_by_hour) != problem.ages.runs.hours_back
    ):
        found = found.with_layers(problem.ages.by_hour(found.footprint, target))
    if problem.flux is None:
        return found, None
    each = problem.flux.each(target.time[0], found.footprint, found.footprint_by_hour)
    moles = (found.footprint * each).sum((1, 2))
    return replace(
        found, mole_fraction=moles.sum(), mole_fraction_by_source=moles if moles.size > 1 else None
    ), each.sum(0)


def effective_flux(problem: Problem, target: Receptors, footprint: Array, by_hour: Array | None = None) -> Array:
    """The flux (lat, lon) that one footprint feels, for calibration. Without a flux, totals stand in for signals."""
    if problem.flux is None:
        return np.ones(footprint.shape)
    if by_hour is None and problem.ages and problem.flux.timed:
        by_hour = problem.ages.by_hour(footprint, target)
    return problem.flux.effective(target.time[0], footprint, by_hour)


def assemble(
    problem: Problem, rows: Array, estimates: Sequence[Estimate], tied: ErrorCorrelation, shares: Sequence[float]
) -> Prediction:
    """The estimates of these rows of the targets, with their ties, and all else that the problem asks for."""
    each = []
    for row, one in zip(rows, estimates, strict=True):
        found, flux = with_mole_fractions(problem, problem.targets[[row]], Prediction(one.mean, one.sd))
        sd = None if flux is None else np.hypot(*mole_fraction_parts(one, flux, shares))
        each.append(replace(found, mole_fraction_sd=sd))
    result = replace(Prediction.stack(each), error_share=tied.share, error_coordinates=tied.coordinates)
    if problem.members:
        rngs = [problem.rng(row) for row in rows]
        result = replace(
            result, footprint_members=draw_members(estimates, tied, shares, problem.members, problem.seed, rngs)
        )
    return result

"""From estimates to the rows of an output."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import Estimate, Prediction
from emuray.core.measurements.receptors import Receptors
from emuray.methods.problem import Problem
from emuray.uncertainty.members import draw_members
from emuray.uncertainty.receptor_correlation import ErrorCorrelation
from emuray.uncertainty.spatial_correlation import mole_fraction_parts


def with_mole_fractions(problem: Problem, target: Receptors, found: Prediction) -> tuple[Prediction, Array | None]:
    """Add the hourly layers and the mole fractions that the problem asks for to one target's row.

    Args:
        problem: Gives the flux, and the runs from which layers are interpolated.
        target: The one receptor.
        found: Its row, without a leading axis. If it has layers, it keeps them.

    Returns:
        The row, and its effective flux (lat, lon) if there is a flux.
    """
    layers = found.footprint_by_hour
    if problem.ages and (layers is None or len(layers) != problem.ages.hours):
        found = found.with_layers(problem.ages.by_hour(found.footprint, target))
    if problem.flux is None:
        return found, None
    fluxes = problem.flux.effective_by_source(target.time[0], found.footprint, found.footprint_by_hour)
    moles = (found.footprint * fluxes).sum((1, 2))
    found = replace(found, mole_fraction=moles.sum(), mole_fraction_by_source=moles if moles.size > 1 else None)
    return found, fluxes.sum(0)


def effective_flux(problem: Problem, target: Receptors, footprint: Array, by_hour: Array | None = None) -> Array:
    """The effective flux (lat, lon) of one footprint, for calibration.

    Without a flux it is 1 everywhere, so that totals stand in for mole fractions.

    Args:
        problem: Gives the flux.
        target: The one receptor.
        footprint: (lat, lon).
        by_hour: (hour, lat, lon) its layers. By default they are interpolated, where they matter.
    """
    if problem.flux is None:
        return np.ones(footprint.shape)
    if by_hour is None and problem.ages and problem.flux.timed:
        by_hour = problem.ages.by_hour(footprint, target)
    return problem.flux.effective(target.time[0], footprint, by_hour)


def assemble(
    problem: Problem,
    rows: Array,
    estimates: Sequence[Estimate],
    correlation: ErrorCorrelation,
    shares: Sequence[float],
    completed: Callable[[int, Prediction], Prediction] | None = None,
) -> Prediction:
    """Rows of an output, with the layers, mole fractions and members that the problem asks for.

    Args:
        problem: What was asked for.
        rows: (row,) indices of its targets.
        estimates: The calibrated footprint of each.
        correlation: How the errors of these rows are correlated.
        shares: Those of `ErrorModel`.
        completed: Adds what else the method has, such as layers of its own, to the row at a place among these.
    """
    each = []
    for number, (row, estimate) in enumerate(zip(rows, estimates, strict=True)):
        found = Prediction(estimate.mean, estimate.sd)
        found = completed(number, found) if completed else found
        found, flux = with_mole_fractions(problem, problem.targets[[row]], found)
        sd = None if flux is None else np.hypot(*mole_fraction_parts(estimate, flux, shares))
        if problem.is_apportioned:
            found = replace(found, total_sd=np.array(estimate.total_sd), scale_shares=np.array(shares))
        each.append(replace(found, mole_fraction_sd=sd))
    result = replace(Prediction.stack(each), error_share=correlation.share, error_coordinates=correlation.coordinates)
    if not problem.members:
        return result
    rngs = [problem.rng(row) for row in rows]
    members = draw_members(estimates, correlation, shares, problem.members, problem.seed, rngs)
    return replace(result, footprint_members=members)

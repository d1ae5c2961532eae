"""From estimates to the rows of an output."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emuray.core.grid import Array
from emuray.core.prediction import Estimate, Prediction
from emuray.methods.problem import Problem
from emuray.uncertainty.between import Ties
from emuray.uncertainty.correlation import mole_fraction_parts
from emuray.uncertainty.members import draw_members


def published(
    problem: Problem, rows: Array, estimates: Sequence[Estimate], tied: Ties, shares: Sequence[float]
) -> Prediction:
    """The estimates of these rows of the targets, with mole fractions and members if the problem asks for them."""
    result = Prediction(np.stack([one.mean for one in estimates]), np.stack([one.sd for one in estimates]))
    if problem.flux is not None:
        result = replace(
            result,
            mole_fraction=np.array([(one.mean * problem.flux).sum() for one in estimates]),
            mole_fraction_sd=np.array([np.hypot(*mole_fraction_parts(one, problem.flux, shares)) for one in estimates]),
            error_share=tied.share,
            error_coordinates=tied.coordinates,
        )
    if problem.members:
        rngs = [problem.rng(row) for row in rows]
        result = replace(
            result, footprint_members=draw_members(estimates, tied, shares, problem.members, problem.seed, rngs)
        )
    return result

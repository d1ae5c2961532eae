"""From the Gaussian processes' forecast of the features back to a map, by sampling."""

from dataclasses import replace

import numpy as np
import torch

from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import Prediction
from emuray.methods.assembly import with_mole_fractions
from emuray.methods.latent.frame import Frame
from emuray.methods.latent.plumes import Encoder
from emuray.methods.problem import Problem
from emuray.uncertainty.error_model import ErrorModel

SAMPLES = 100  # The paper takes this many.


def drawn_features(mean: Array, sd: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Samples (count, r + 2) of the features, and their angles (count,). `mean` and `sd` are as for `sample`."""
    draws = mean + sd * rng.standard_normal((count, mean.size))
    return draws, np.arctan2(draws[:, -1], draws[:, -2])  # A drawn cosine and sine are not a unit vector.


@torch.no_grad()
def draw(mean: Array, sd: Array, decoder: Encoder, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The decoded plumes (count, 64, 64) of `drawn_features`, and their angles."""
    draws, angles = drawn_features(mean, sd, count, rng)
    return decoder.decode(torch.tensor(draws[:, :-2], dtype=torch.float32)).numpy(), angles


def sample(
    problem: Problem, row: int, mean: Array, sd: Array, unit: float, frame: Frame, decoder: Encoder
) -> Prediction:
    """Draw one target's features and angles, decode them, turn them onto the grid, and take their mean and sd.

    Args:
        problem: Gives the target, the flux and the random numbers.
        row: Which of its targets.
        mean: (r + 2,) the forecast of the features, and then of the cosine and sine of the departure angle.
        sd: (r + 2,) their sd.
        unit: The value of a decoded 1, in the known footprints' units.
        frame: That of the decoder's plumes.
        decoder: The CVAE or the EOFs.

    Returns:
        Its row of the output, without a leading axis.
    """
    at = problem.known.grid.place(problem.targets.lat[row], problem.targets.lon[row])
    # Inlets share the samples behind their moments, so that sampling noise does not show as a difference between them.
    drawn = draw(mean, sd, decoder, problem.samples or SAMPLES, problem.rng(row, inlet=False))
    target = problem.targets[[row]]
    flux = None if problem.flux is None else problem.flux.effective(target.time[0], np.zeros(at.shape))
    footprint, footprint_sd, moles = frame.summarise(*drawn, at, flux)
    result, effective = with_mole_fractions(problem, target, Prediction(unit * footprint, unit * footprint_sd))
    if effective is not None:
        # Its effective flux depends on its layers, which were not known before.
        if result.footprint_by_hour is not None:
            moles = frame.summarise(*drawn, at, effective)[2]
        result = replace(result, mole_fraction_sd=unit * moles.std(ddof=1))
    if problem.is_apportioned:
        totals = unit * frame.summarise(*drawn, at, np.ones(at.shape))[2]
        shares = np.array(ErrorModel.of(problem.model).shares)
        result = replace(result, total_sd=totals.std(ddof=1), scale_shares=shares)
    if problem.members:
        result = replace(
            result,
            footprint_members=unit * frame.place(*draw(mean, sd, decoder, problem.members, problem.rng(row)), at),
        )
    return result

"""A flux for scoring, where the user has given none."""

import numpy as np

from emuray.core.grid import Array


def synthetic_flux(shape: tuple[int, ...]) -> Array:
    """Lognormal and independent from cell to cell, in mol/m2/s."""
    return 1e-9 * np.random.default_rng(0).lognormal(size=shape)

"""Variances for an inversion that takes its observations' errors as independent, when they are not.

Each is the sum of a row of the covariance C. The diagonal matrix of those, less C, is positive semi-definite, so no
combination of the observations is trusted more than it should be. This imports nothing that RHIME lacks.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

BLOCK = 256  # This many rows are summed at a time.
UNCORRELATED = 12.0  # Beyond this distance in `error_coordinates`, the correlation is taken to be 0.


def correlated_sums(sd: NDArray, share: NDArray, coordinates: NDArray) -> NDArray:
    """The product of the errors' correlation matrix and their sd, without holding the matrix.

    Args:
        sd: (row,) in any unit.
        share: (row,) as `uncertainty.receptor_correlation` defines it.
        coordinates: (row, axis) likewise. The first axis is the clock.

    Returns:
        (row,) in the unit of `sd`. Times `sd`, it is the sum of each row of the covariance.
    """
    sums = np.array(sd, np.float64)
    correlated = np.flatnonzero(share * sd > 0)
    correlated = correlated[np.argsort(coordinates[correlated, 0])]
    clock = coordinates[correlated, 0]
    root = np.sqrt(share, dtype=np.float64)
    for first in range(0, correlated.size, BLOCK):
        rows = correlated[first : first + BLOCK]
        reach = [coordinates[rows[0], 0] - UNCORRELATED, coordinates[rows[-1], 0] + UNCORRELATED]
        near = correlated[slice(*np.searchsorted(clock, reach))]
        apart = cdist(coordinates[rows], coordinates[near])
        shared = root[rows] * (np.exp(-apart) @ (root[near] * sd[near]))
        # The rest of a row's error is its own, and that of any other row of the same receptor.
        sums[rows] = shared + (1 - share[rows]) * ((apart == 0) @ sd[near])
    return sums

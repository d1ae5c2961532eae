"""Variances for an inversion that takes its observations' errors as independent, when they are not.

Each is the sum of a row of the covariance C. The diagonal matrix of those, less C, is positive semi-definite, so no
combination of the observations is trusted more than it should be. This imports nothing that RHIME lacks.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

BLOCK, UNCORRELATED = 256, 12.0  # rows at a time; and the distance in `error_coordinates` beyond which nothing counts


def correlated_sums(sd: NDArray, share: NDArray, coordinates: NDArray) -> NDArray:
    """(row,) the correlation matrix of `uncertainty.between` times `sd`, without holding the matrix."""
    sums, tied = np.array(sd, np.float64), np.flatnonzero(share * sd > 0)
    tied = tied[np.argsort(coordinates[tied, 0])]
    clock, root = coordinates[tied, 0], np.sqrt(share, dtype=np.float64)
    for first in range(0, tied.size, BLOCK):
        rows, span = tied[first : first + BLOCK], clock[first : first + BLOCK][[0, -1]]
        near = tied[slice(*np.searchsorted(clock, span + UNCORRELATED * np.array([-1, 1])))]
        shared = np.exp(-cdist(coordinates[rows], coordinates[near])) @ (root[near] * sd[near])
        sums[rows] += root[rows] * shared - share[rows] * sd[rows]
    return sums

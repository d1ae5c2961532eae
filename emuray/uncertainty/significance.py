"""Telling a systematic difference from chance."""

import numpy as np
from scipy.special import stdtrit

from emuray.core.geometry.grid import Array


def differs_from_zero(differences: Array, false_alarms: float) -> Array:
    """(...) whether the mean of `differences` (pair, ...) passes a two-sided t-test at this level of significance."""
    count = len(differences)
    standard_error = differences.std(0, ddof=1) / np.sqrt(count)
    return np.abs(differences.mean(0)) > -stdtrit(count - 1, false_alarms / 2) * standard_error

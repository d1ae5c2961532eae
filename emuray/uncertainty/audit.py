"""The error of a job's mole fractions at all its targets, from real runs at a few of them.

The runs give the ratio of the squared errors to the variances that the emulator stated for them. That ratio, times the
mean stated variance of all the targets, is their mean squared error. If the runs were chosen at random, this holds
whether or not the stated variances are right (Cochran 1977, chapter 6).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, stdtrit

from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import Z90
from emuray.core.work.records import Record
from emuray.results import Check
from emuray.uncertainty.surrogate_errors import FREEDOM_OF_A_RUN


@dataclass(frozen=True, eq=False)
class Pairs(Record):
    """The mole fractions (run,) of some `real` runs, and those `emulated` for them with their stated `sd`."""

    real: Array
    emulated: Array
    sd: Array

    @property
    def errors(self) -> Array:
        """(run,) emulated less real."""
        return self.emulated - self.real


class Targets(NamedTuple):
    """The means over all of a job's targets of their mole fractions' `size`, and of their stated `variance`."""

    size: float
    variance: float


def judged(pairs: Pairs, targets: Targets | None, basis: str, fitted_runs: int) -> Check:
    """See `Check`. Without a flux there are no `targets`, and the runs stand for those."""
    count = pairs.real.size
    variances = np.maximum(pairs.sd**2, 1e-100)
    size, variance = targets or (np.abs(pairs.real).mean(), variances.mean())
    error = np.sqrt(np.square(pairs.errors).sum() / variances.sum() * variance) / (size or np.inf)
    # A few runs with large variances may decide the ratio, and errors have heavy tails in any case.
    freedom = max(min(variances.sum() ** 2 / np.square(variances).sum(), FREEDOM_OF_A_RUN * count), 1)
    low, bound, high = (error * np.sqrt(freedom / chdtri(freedom, [0.05, 0.9, 0.95]))).tolist()
    runs_size = np.abs(pairs.real).mean() or np.inf
    bias = float(pairs.errors.mean() / runs_size)
    reach = float(stdtrit(count - 1, 0.95) * pairs.errors.std(ddof=1) / runs_size / count**0.5) if count > 1 else 1.0
    return Check(
        basis=basis,
        runs=count,
        fitted_runs=fitted_runs,
        error=float(error),
        mean=targets.size if targets else None,
        interval=[low, high],
        bound=bound,
        bias=bias,
        bias_interval=[bias - reach, bias + reach],
        coverage=float(np.mean(np.abs(pairs.errors) <= Z90 * pairs.sd)),
    )


def expected(targets: Targets | None, usual_error: float) -> Check:
    """The same with no run at all, from the stated variances; or without a flux, from the fit's `usual_error`."""
    error = targets.variance**0.5 / (targets.size or np.inf) if targets else usual_error
    return Check(basis="elsewhere", runs=0, fitted_runs=0, error=error, mean=targets.size if targets else None)

"""The size of the surrogate's errors, and their correlation between receptors, from runs that it did not see."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import PLUME, Z90, Estimate
from emuray.core.measurements.neighbours import cartesian, level
from emuray.core.measurements.receptors import Receptors
from emuray.uncertainty.receptor_correlation import APART, ErrorCorrelation
from emuray.uncertainty.spatial_correlation import mole_fraction_parts

TOTAL_FACTORS = np.geomspace(0.1, 30, 61)
# The errors have heavy tails, and runs of one time share theirs, so each says this much of what a normal one would.
FREEDOM_OF_A_RUN = 0.5
USUAL_RUNS = 6  # What was measured on other worlds counts as much as this many runs.
SHARES = np.linspace(0.05, 0.95, 10)
HOURS = 2.0 ** np.arange(0, 5.1, 0.5)
KM_PER_HOUR = 30.0  # Errors that last an hour longer also reach this much farther.
# Few runs are close enough in time to show the correlation, so it has a prior: its mean and sd for the share, and for
# the logarithm of the hours. Where the surrogate imitates well, most of its error is particles' noise, and independent.
USUAL_HOURS = 3.0
LOG_HOURS_SD = 0.7
SHARE_SD = 0.2
SHARED_HOURS = 12.0  # The error of a shared far field lasts about this long.


class Errors(NamedTuple):
    """What the left-out runs showed.

    Attributes:
        cell_factor: What multiplies the raw sd of the cells.
        total_factor: What multiplies that of the total.
        share: The share of the variance that is correlated between receptors.
        hours: The time over which that correlation falls by a factor e.
    """

    cell_factor: float
    total_factor: float
    share: float
    hours: float

    def no_surer_than(self, usual: "Errors", runs: int) -> "Errors":
        """With the total's factor drawn up towards a usual one, since few runs may all be lucky.

        It is never drawn down: another model or coarser weather may be imitated far worse than is usual.
        """
        pooled = np.sqrt((runs * self.total_factor**2 + USUAL_RUNS * usual.total_factor**2) / (runs + USUAL_RUNS))
        return self._replace(total_factor=max(self.total_factor, float(pooled)))

    def correlation(self, receptors: Receptors, first_hours: float) -> ErrorCorrelation:
        """That of some receptors' errors, on a clock that starts at `first_hours` since 1970."""
        clock = (receptors.hours - first_hours) / self.hours
        places = cartesian(receptors) / (KM_PER_HOUR * self.hours)
        coordinates = np.column_stack([clock, places, level(np.nan_to_num(receptors.height))])
        return ErrorCorrelation(np.full(len(receptors), self.share), coordinates)


class SharedErrors(NamedTuple):
    """What a shared far field adds to the errors of its targets.

    Attributes:
        moles: The RMS error of mole fractions, over their mean.
        total: The same for footprints' totals.
        grain: A cell's variance over its value, in (mol/mol)/(mol/m2/s). That is constant for the noise of particles.
    """

    moles: float
    total: float
    grain: float

    def added_to(self, estimate: Estimate, to_units: Array) -> Estimate:
        """With them in its spreads. `to_units` (lat, 1) is the factor from the unit of `grain` to its own."""
        sd = np.sqrt(estimate.sd**2 + np.float32(self.grain) * to_units * estimate.mean)
        return Estimate(estimate.mean, sd, float(np.hypot(estimate.total_sd, self.total * estimate.mean.sum())))

    def correlation(self, own: Errors, own_size: float, receptors: Receptors, first_hours: float) -> ErrorCorrelation:
        """That of some receptors' whole errors, whose `own` part has an RMS size over the mean. See `Errors`.

        The two parts last for different times, and an output has one. It lies between them, and the share is that with
        which sums over days have their true variance.
        """
        hours = max(own.hours, (own.hours * SHARED_HOURS) ** 0.5)
        lasting = own.share * own_size**2 * own.hours + self.moles**2 * SHARED_HOURS
        share = min(lasting / (hours * (own_size**2 + self.moles**2)), float(SHARES[-1]))
        found = own._replace(share=share, hours=hours).correlation(receptors, first_hours)
        found.coordinates[:, -1] += APART  # Their clock cannot be compared with that of rows that shared nothing.
        return found


def calibrate(
    runs: Receptors, estimates: list[Estimate], truth: Array, fluxes: list[Array], shares: Sequence[float], noise: float
) -> Errors:
    """Cover 90 % of the plumes' cells, and fit the size and the correlation of the mole fractions' errors.

    Args:
        runs: The receptors.
        estimates: Their footprints, with raw spreads.
        truth: (run, lat, lon) in the same units.
        fluxes: The effective flux (lat, lon) of each.
        shares: Those of `ErrorModel`.
        noise: The mean square that the surrogate's own particles give the totals' errors, which is independent.
    """
    scores = []
    for estimate, true in zip(estimates, truth, strict=True):
        strong = estimate.mean > PLUME * estimate.mean.max()
        scores.append(np.abs(estimate.mean - true)[strong] / estimate.sd[strong].clip(1e-36))
    cell = max(float(np.quantile(np.concatenate(scores), 0.9)) / Z90, 1e-3)

    errors = np.array([((x.mean - true) * flux).sum() for x, true, flux in zip(estimates, truth, fluxes, strict=True)])

    def standardised(total: float) -> Array:
        spread = (one.spread_times(cell, total) for one in estimates)
        sd = np.array([np.hypot(*mole_fraction_parts(*pair, shares)) for pair in zip(spread, fluxes, strict=True)])
        return np.divide(errors, sd, out=np.zeros(sd.size), where=sd > 0)

    # A spread that was fitted to few cases is too small for new ones, as Student's t says.
    freedom = max(FREEDOM_OF_A_RUN * len(runs), 3)
    wanted = (freedom - 2) / freedom
    enough = bisect_left(TOTAL_FACTORS[:-1], True, key=lambda total: np.square(standardised(total)).mean() <= wanted)
    total = float(TOTAL_FACTORS[enough])

    missed = np.mean([float((one.mean - true).sum()) ** 2 for one, true in zip(estimates, truth, strict=True)])
    # The runs are taken to be as noisy as the surrogate.
    usual_share = float(np.clip(1 - 2 * noise / max(float(missed), 1e-300), SHARES[0], SHARES[-1]))
    return Errors(cell, total, *_likeliest_correlation(runs, standardised(total), usual_share))


def _likeliest_correlation(runs: Receptors, errors: Array, usual_share: float) -> tuple[float, float]:
    """The share and the hours, as their means under the posterior that standardised `errors` (run,) give."""
    choices = np.array(list(product(SHARES, HOURS)))
    deviances = ((choices[:, 0] - usual_share) / SHARE_SD) ** 2 + (
        np.log(choices[:, 1] / USUAL_HOURS) / LOG_HOURS_SD
    ) ** 2
    for number, (share, hours) in enumerate(choices):
        matrix = Errors(1, 1, share, hours).correlation(runs, 0).correlation() + 1e-6 * np.eye(len(runs))
        deviances[number] += len(runs) * np.log(errors @ np.linalg.solve(matrix, errors) + 1e-30)
        deviances[number] += np.linalg.slogdet(matrix)[1]
    posterior = np.exp((deviances.min() - deviances) / 2)
    share = np.average(choices[:, 0], weights=posterior)
    return float(share), float(np.exp(np.average(np.log(choices[:, 1]), weights=posterior)))

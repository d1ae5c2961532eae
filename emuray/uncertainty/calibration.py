"""Scaling raw spreads so that they cover the errors made on known footprints.

Hiding known footprints doubles the gaps. The spreads grow with the gap by themselves, so what is learned at the wider
gap carries over; but less so the wider it is, as it then spans other hours of the day and other weather.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from emuray.core.grid import Array
from emuray.core.holdout import hide, thin
from emuray.core.neighbours import Neighbours, ReceptorIndex
from emuray.core.prediction import PLUME, Z90, Estimate
from emuray.core.receptors import Receptors
from emuray.core.records import Record
from emuray.uncertainty.correlation import mole_fraction_sd

COVERAGE = 0.9
MAX_CASES, BLOCK = 384, 24  # in all, and in one piece of work
PLACE_FOLDS = 8
PRIOR_CASES = 4  # the built-in behaviour counts as this many cases
HALF_TRUSTED_HOURS = 6.0  # cases this far from a known footprint correct the spreads by half of what they suggest
LEAST_TRUST = 0.3
UNSEEN_HOURS_WIDENING = 0.5  # of the total's sd, for a series that shows nothing of the daily cycle
RATIOS = np.geomspace(1e-3, 1e3, 601)  # bins of |error| / sd


class Cases(NamedTuple):
    """Known rows to predict, each from neighbours that exclude it."""

    rows: Array
    neighbours: Neighbours


class Factors(NamedTuple):
    """What multiplies the raw sd of cells, of totals, and then of mole fractions."""

    cell: float = 1.0
    total: float = 1.0
    mole: float = 1.0


@dataclass(frozen=True, eq=False)
class Checked(Record):
    """Errors beside raw spreads, (case,) each. Those of mole fractions are 0 without a flux."""

    ratios: Array  # (case, RATIOS) counts of the plume's cells
    total_error: Array
    total_sd: Array
    mole_error: Array
    mole_local_sd: Array  # the parts of the sd that come from the cells and from the total
    mole_total_sd: Array
    squared_error: Array
    linear_squared_error: Array


def cases(known: Receptors, in_series: bool) -> list[Cases]:
    """Blocks of cases: every second footprint of each series in turn, or else whole places."""
    if in_series:
        holdouts = [thin(known, 2, phase) for phase in (0, 1)]
    else:
        holdouts = [hide(known.place % PLACE_FOLDS == fold) for fold in range(PLACE_FOLDS)]
    holdouts = [holdout for holdout in holdouts if holdout.hidden.size and holdout.known.size]
    if not holdouts:
        return []
    # At random, since an even stride could meet the same hour of every day.
    rng, share = np.random.default_rng(0), min(MAX_CASES / sum(holdout.hidden.size for holdout in holdouts), 1)
    hidden, found = [], []
    for holdout in holdouts:
        hidden.append(np.sort(rng.permutation(holdout.hidden)[: int(np.ceil(share * holdout.hidden.size))]))
        near = ReceptorIndex(known[holdout.known]).neighbours(known[hidden[-1]])
        found.append(replace(near, rows=holdout.known[near.rows]))
    rows, neighbours = np.concatenate(hidden), Neighbours.concat(found)
    return [Cases(rows[i : i + BLOCK], neighbours[i : i + BLOCK]) for i in range(0, len(rows), BLOCK)]


def check(estimate: Estimate, linear: Array, truth: Array, flux: Array | None) -> Checked:
    """One case. The maps are (lat, lon); `linear` is plain interpolation's answer, for comparison."""
    truth = truth.astype(np.float64)
    error, plume = estimate.mean - truth, (estimate.mean > PLUME * estimate.mean.max()) & (estimate.sd > 0)
    ratios = np.bincount(np.searchsorted(RATIOS[:-1], np.abs(error[plume]) / estimate.sd[plume]), minlength=RATIOS.size)
    mole = [0.0] * 3
    if flux is not None:
        # The variance is near enough linear in the squares of the two factors to be split into their parts.
        local = mole_fraction_sd(estimate._replace(total_sd=0.0), flux)
        mole = [(error * flux).sum(), local, estimate.total_sd * (estimate.sd * flux).sum() / (estimate.sd.sum() or 1)]
    numbers = error.sum(), estimate.total_sd, *mole, np.square(error).sum(), np.square(linear - truth).sum()
    return Checked(ratios, *map(np.asarray, numbers))


def factors(checked: Checked, gap_hours: float) -> Factors:
    """Those that give COVERAGE within Z90 sd, drawn towards 1 if the cases are few or their usual gap is wide."""
    counts, count = checked.ratios.sum(0).cumsum(), len(checked.ratios)
    cell = RATIOS[np.searchsorted(counts, COVERAGE * counts[-1])] / Z90 if counts[-1] else 1.0
    total = _covering(checked.total_error, checked.total_sd)
    mole = _covering(checked.mole_error, np.hypot(cell * checked.mole_local_sd, total * checked.mole_total_sd))
    seen = 1 / (1 + (gap_hours / HALF_TRUSTED_HOURS) ** 2)
    cell, total, mole = np.power([cell, total, mole], max(seen, LEAST_TRUST) * count / (count + PRIOR_CASES)).tolist()
    return Factors(cell, total * (1 + UNSEEN_HOURS_WIDENING * (1 - seen) ** 2), mole)


def _covering(error: Array, sd: Array) -> float:
    """The factor on `sd` that gives COVERAGE of these errors."""
    ratios = np.abs(error[sd > 0]) / sd[sd > 0]
    return float(np.clip(np.quantile(ratios, COVERAGE, method="weibull"), *RATIOS[[0, -1]])) / Z90 if ratios.size else 1

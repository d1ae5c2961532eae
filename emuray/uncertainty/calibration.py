"""Scaling raw spreads so that they cover the errors made on known footprints."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from emuray.core.grid import Array
from emuray.core.holdout import hide, thin
from emuray.core.neighbours import Neighbours, ReceptorIndex
from emuray.core.prediction import PLUME, Z90, Estimate
from emuray.core.receptors import Receptors
from emuray.core.records import Record
from emuray.uncertainty.spatial_correlation import mole_fraction_parts

COVERAGE = 0.9
# The cells' sd is widened to cover this much of where the plume really went, but to no more of the emulated plume.
TRUE_COVERAGE, MOST_COVERAGE = 0.83, 0.93
MAX_CASES, BLOCK = 384, 24  # in all, and in one piece of work
PLACE_FOLDS = 8
SAMPLED_CELLS = 384  # of each case
PRIOR_CASES = 12  # the spreads as they are count as this many cases
# Hiding known footprints doubles the gaps, and wide gaps span other hours of the day and other weather than the
# targets do. So cases this far from a known footprint count for half.
HALF_TRUSTED_HOURS = 6.0
# The hidden hours of a regular series are never among the cases, and may favour other weights.
SERIES_TRUST = 0.5
LIMITS = (1e-3, 1e3)  # of a factor
LEAST_TOTAL = 0.4  # of the cells' factor, where the shape alone would cover the mole fractions


class Cases(NamedTuple):
    """Known rows to predict, each from neighbours that exclude it."""

    rows: Array
    neighbours: Neighbours

    @classmethod
    def among(cls, receptors: Receptors, known: Array, hidden: Array) -> "Cases":
        """The `hidden` rows with their neighbours among the `known` ones, all numbered as rows of `receptors`."""
        near = ReceptorIndex(receptors[known]).neighbours(receptors[hidden])
        return cls(hidden, replace(near, rows=known[near.rows]))


class Factors(NamedTuple):
    """What multiplies the raw sd of cells, and of totals."""

    cell: float = 1.0
    total: float = 1.0


@dataclass(frozen=True, eq=False)
class CaseErrors(Record):
    """Errors beside raw spreads. Without a flux, totals stand in for mole fractions."""

    cell_error: Array  # (case, cell) a sample of the cells of either plume, as is the next
    cell_sd: Array
    cell_weight: Array  # how many cells of the emulated plume each stands for, and next of the true one
    true_weight: Array
    mole_error: Array  # (case,), as are the next two
    from_total: Array  # the two parts of its sd
    from_shape: Array


def sampled_cells(mean: Array, truth: Array, seed: int) -> tuple[Array, Array, Array]:
    """Flat indices of SAMPLED_CELLS of either plume, and their two weights in `CaseErrors`."""
    plumes = [values.ravel() > PLUME * values.max() for values in (mean, truth)]
    either = np.flatnonzero(plumes[0] | plumes[1])
    sample = np.resize(np.random.default_rng(seed).permutation(either), SAMPLED_CELLS)
    weight, true_weight = (plume[sample] * either.size / SAMPLED_CELLS for plume in plumes)
    return sample, weight, true_weight


def case_errors(estimate: Estimate, truth: Array, flux: Array, shares: Sequence[float], seed: int) -> CaseErrors:
    """Those of one case, to be stacked."""
    (sample, *weights), error = sampled_cells(estimate.mean, truth, seed), estimate.mean - truth.astype(np.float64)
    moles = map(np.asarray, ((error * flux).sum(), *mole_fraction_parts(estimate, flux, shares)))
    return CaseErrors(error.flat[sample], estimate.sd.flat[sample], *weights, *moles)


def cases(known: Receptors, in_series: bool) -> list[Cases]:
    """Blocks of cases: every second footprint of each series in turn, or else a random eighth of the places."""
    rng = np.random.default_rng(0)
    if in_series:
        holdouts = [thin(known, 2, phase) for phase in (0, 1)]
    else:
        folds = rng.permutation(known.place.max() + 1)[known.place] % PLACE_FOLDS
        holdouts = [hide(folds == fold) for fold in range(PLACE_FOLDS)]
    holdouts = [holdout for holdout in holdouts if holdout.hidden.size and holdout.known.size]
    if not holdouts:
        return []
    # At random, since an even stride could meet the same hour of every day.
    share, hidden, found = min(MAX_CASES / sum(holdout.hidden.size for holdout in holdouts), 1), [], []
    for holdout in holdouts:
        hidden.append(np.sort(rng.permutation(holdout.hidden)[: int(np.ceil(share * holdout.hidden.size))]))
        found.append(Cases.among(known, holdout.known, hidden[-1]).neighbours)
    order = np.argsort(np.concatenate(hidden), kind="stable")  # so that a block shares its neighbours
    rows, neighbours = np.concatenate(hidden)[order], Neighbours.concat(found)[order]
    return [Cases(rows[i : i + BLOCK], neighbours[i : i + BLOCK]) for i in range(0, len(rows), BLOCK)]


def covering(misses: CaseErrors) -> Factors:
    """The factors with which Z90 sd would just cover COVERAGE of the cells, and then of the mole fractions."""

    def needed_for(share: float, weight: Array) -> float:
        if not (counted := (misses.cell_sd > 0) & (weight > 0)).any():
            return 1.0
        ratios = np.abs(misses.cell_error[counted]) / misses.cell_sd[counted] / Z90
        return float(np.clip(np.quantile(ratios, share, weights=weight[counted], method="inverted_cdf"), *LIMITS))

    least, most = (needed_for(share, misses.cell_weight) for share in (COVERAGE, MOST_COVERAGE))
    cell = min(max(needed_for(TRUE_COVERAGE, misses.true_weight), least), most)
    if not (counted := misses.from_total > 0).any():
        return Factors(cell, cell)
    left = np.square(misses.mole_error[counted] / Z90) - np.square(cell * misses.from_shape[counted])
    needed = np.quantile(np.sqrt(np.maximum(left, 0)) / misses.from_total[counted], COVERAGE, method="weibull")
    return Factors(cell, float(np.clip(needed, LEAST_TOTAL * cell, LIMITS[1])))


def calibrated(misses: CaseErrors, gap_hours: float) -> Factors:
    """`covering`, drawn towards 1 if the cases are few or their usual gap is wide."""
    count = len(misses.mole_error)
    trust = count / (count + PRIOR_CASES) / (1 + (gap_hours / HALF_TRUSTED_HOURS) ** 2)
    return Factors(*(factor**trust for factor in covering(misses)))

"""Scaling raw spreads so that they cover the errors made on known footprints.

A *case* is a known footprint that is hidden, and predicted from the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import PLUME, Z90, Estimate
from emuray.core.measurements.holdout import hide, thin
from emuray.core.measurements.neighbours import Neighbours, ReceptorIndex
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.records import Record
from emuray.uncertainty.spatial_correlation import mole_fraction_parts

COVERAGE = 0.9
# The cells' sd is widened to cover this much of where the plume really went, but to no more of the emulated plume.
TRUE_COVERAGE = 0.83
MOST_COVERAGE = 0.93
MAX_CASES = 384
BLOCK = 24  # One piece of work has this many cases.
PLACE_FOLDS = 8
SAMPLED_CELLS = 384  # This many cells of each case are kept.
PRIOR_CASES = 12  # The spreads as they are count as this many cases.
# Hiding known footprints doubles the gaps, and wide gaps span other hours of the day and other weather than the
# targets do. So cases this far from a known footprint count for half.
HALF_TRUSTED_HOURS = 6.0
# The hidden hours of a regular series are never among the cases, and may favour other weights.
SERIES_TRUST = 0.5
LIMITS = (1e-3, 1e3)  # No factor lies outside these.
# The total's factor is at least this share of the cells', even where the shape alone would cover the mole fractions.
LEAST_TOTAL = 0.4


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
    """The errors of some cases, beside their raw spreads. Without a flux, totals stand in for mole fractions.

    Attributes:
        cell_error: (case, cell) in the footprints' units, for a sample of the cells of the emulated or the true plume.
        cell_sd: (case, cell) the raw sd of those cells.
        cell_weight: (case, cell) how many cells of the emulated plume each stands for.
        true_weight: (case, cell) the same for the true plume.
        mole_error: (case,) in mol/mol.
        from_total: (case,) the part of its raw sd that comes from the footprint's total.
        from_shape: (case,) the part that comes from the footprint's shape.
    """

    cell_error: Array
    cell_sd: Array
    cell_weight: Array
    true_weight: Array
    mole_error: Array
    from_total: Array
    from_shape: Array


def sampled_cells(mean: Array, truth: Array, seed: int) -> tuple[Array, Array, Array]:
    """A random sample of the cells that are in the plume of `mean` or of `truth`, which are (lat, lon).

    Returns:
        (SAMPLED_CELLS,) each: their flat indices, and their `cell_weight` and `true_weight` as in `CaseErrors`.
    """
    emulated_plume = mean.ravel() > PLUME * mean.max()
    true_plume = truth.ravel() > PLUME * truth.max()
    either = np.flatnonzero(emulated_plume | true_plume)
    sample = np.resize(np.random.default_rng(seed).permutation(either), SAMPLED_CELLS)
    weight = emulated_plume[sample] * either.size / SAMPLED_CELLS
    true_weight = true_plume[sample] * either.size / SAMPLED_CELLS
    return sample, weight, true_weight


def case_errors(estimate: Estimate, truth: Array, flux: Array, shares: Sequence[float], seed: int) -> CaseErrors:
    """The errors of one case, to be stacked with others.

    Args:
        estimate: The emulated footprint, with its raw spreads.
        truth: (lat, lon) the hidden one.
        flux: (lat, lon) its effective flux.
        shares: Those of `ErrorModel`.
        seed: Chooses the sample of cells.
    """
    sample, weight, true_weight = sampled_cells(estimate.mean, truth, seed)
    error = estimate.mean - truth.astype(np.float64)
    from_total, from_shape = mole_fraction_parts(estimate, flux, shares)
    return CaseErrors(
        cell_error=error.flat[sample],
        cell_sd=estimate.sd.flat[sample],
        cell_weight=weight,
        true_weight=true_weight,
        mole_error=np.asarray((error * flux).sum()),
        from_total=np.asarray(from_total),
        from_shape=np.asarray(from_shape),
    )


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
    share = min(MAX_CASES / sum(holdout.hidden.size for holdout in holdouts), 1)
    found = []
    for holdout in holdouts:
        # They are taken at random, since an even stride could meet the same hour of every day.
        taken = rng.permutation(holdout.hidden)[: int(np.ceil(share * holdout.hidden.size))]
        found.append(Cases.among(known, holdout.known, np.sort(taken)))
    rows = np.concatenate([part.rows for part in found])
    order = np.argsort(rows, kind="stable")  # In this order, the cases of a block share their neighbours.
    rows = rows[order]
    neighbours = Neighbours.concat([part.neighbours for part in found])[order]
    return [Cases(rows[i : i + BLOCK], neighbours[i : i + BLOCK]) for i in range(0, len(rows), BLOCK)]


def covering(errors: CaseErrors) -> Factors:
    """The factors with which Z90 sd would just cover COVERAGE of the cells, and then of the mole fractions."""

    def needed_for(share: float, weight: Array) -> float:
        counted = (errors.cell_sd > 0) & (weight > 0)
        if not counted.any():
            return 1.0
        ratios = np.abs(errors.cell_error[counted]) / errors.cell_sd[counted] / Z90
        return float(np.clip(np.quantile(ratios, share, weights=weight[counted], method="inverted_cdf"), *LIMITS))

    least = needed_for(COVERAGE, errors.cell_weight)
    most = needed_for(MOST_COVERAGE, errors.cell_weight)
    cell = min(max(needed_for(TRUE_COVERAGE, errors.true_weight), least), most)

    counted = errors.from_total > 0
    if not counted.any():
        return Factors(cell, cell)
    # The total must explain whatever variance the calibrated shape leaves.
    left = np.square(errors.mole_error[counted] / Z90) - np.square(cell * errors.from_shape[counted])
    needed = np.quantile(np.sqrt(np.maximum(left, 0)) / errors.from_total[counted], COVERAGE, method="weibull")
    return Factors(cell, float(np.clip(needed, LEAST_TOTAL * cell, LIMITS[1])))


def trust_at(gap_hours: float) -> float:
    """How much cases that are this far from a known footprint say of the targets, from 0 to 1."""
    return 1 / (1 + (gap_hours / HALF_TRUSTED_HOURS) ** 2)


def calibrated(errors: CaseErrors, gap_hours: float) -> Factors:
    """The factors of `covering`, drawn towards 1 if the cases are few or their usual gap is wide."""
    count = len(errors.mole_error)
    trust = count / (count + PRIOR_CASES) * trust_at(gap_hours)
    return Factors(*(factor**trust for factor in covering(errors)))


def mole_factor(errors: CaseErrors, factors: Factors) -> float:
    """What the two fitted factors come to for mole fractions: the RMS of the cases' calibrated sd over their raw sd."""
    raw = np.hypot(errors.from_total, errors.from_shape)
    scaled = np.hypot(factors.total * errors.from_total, factors.cell * errors.from_shape)
    return float(np.linalg.norm(scaled) / np.linalg.norm(raw)) if raw.any() else factors.total

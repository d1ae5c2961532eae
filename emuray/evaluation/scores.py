"""Scores of emulated footprints against true ones: sums for each footprint, then pooled with intervals."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from emuray.core.fluxes.flux import Flux
from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import PLUME, Z90, Prediction
from emuray.core.work.records import Record
from emuray.results import Scores

IOU_QUANTILES = (0.5, 0.9, 0.99)
LOG_FLOOR = 1e-4  # Cells under this share of the true peak count as equal in the correlation of logs.
BOOTSTRAPS = 500


@dataclass(frozen=True, eq=False)
class Compared(Record):
    """Emulated footprints against true ones. Each field is (row,) unless it says otherwise, and NaN if it is undefined.

    Attributes:
        mse: The mean squared error of the cells.
        root_mse: That of their square roots, which gives the far field its say.
        true_square: The truth's own mean square.
        absolute_error: Summed over cells.
        total: The emulated sum over cells.
        true_total: The true one.
        iou: (row, IOU_QUANTILES) the intersection over the union of the cells above each quantile.
        log_correlation: Pearson's, between the logs of the cells.
        plume_cells: How many cells the emulated plume has.
        covered_cells: In how many of those the truth lies within Z90 sd.
        true_cells: How many cells the true plume has.
        true_covered_cells: How many of those are covered.
        crps: Summed over cells.
        mole: The emulated mole fraction, in mol/mol.
        mole_sd: Its sd.
        sensitivity: (row, region) the part of it that comes from each region.
        true_sensitivity: (row, region) the same for the truth.
    """

    mse: Array
    root_mse: Array
    true_square: Array
    absolute_error: Array
    total: Array
    true_total: Array
    iou: Array
    log_correlation: Array
    plume_cells: Array
    covered_cells: Array
    true_cells: Array
    true_covered_cells: Array
    crps: Array
    mole: Array
    mole_sd: Array
    sensitivity: Array
    true_sensitivity: Array

    @property
    def true_mole(self) -> Array:
        """The true mole fractions."""
        return self.true_sensitivity.sum(-1)

    def as_one_region(self) -> "Compared":
        """With the regions summed, since each holdout has regions of its own."""
        return replace(
            self, sensitivity=self.sensitivity.sum(-1, keepdims=True), true_sensitivity=self.true_mole[:, None]
        )


def by_region(one: Prediction, time: np.datetime64, flux: Flux, labels: Array) -> Array:
    """(region,) sums of one footprint times its effective flux, in mol/mol. `labels` are (lat, lon)."""
    return np.bincount(
        labels.ravel(), (one.footprint * flux.effective(time, one.footprint, one.footprint_by_hour)).ravel()
    )


def crps(error: Array, sd: Array) -> Array:
    """The continuous ranked probability score of Gaussian forecasts (Gneiting and Raftery 2007).

    `error` and `sd` have one shape and unit, which the score has too. Where the sd is 0, it is the absolute error.
    """
    z = np.clip(error / np.maximum(sd, 1e-300), -40, 40)
    return error * (2 * ndtr(z) - 1) + sd * (np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) - 1 / np.sqrt(np.pi))


def compare(found: Prediction, true: Prediction, time: np.datetime64, flux: Flux, labels: Array) -> Compared:
    """One emulated footprint, with its mole fraction, against the `true` one. `labels` are the regions of `flux`."""
    mean = np.asarray(found.footprint, np.float64).ravel()
    sd = np.asarray(found.sd, np.float64).ravel()
    truth = np.asarray(true.footprint, np.float64).ravel()
    error = mean - truth
    plume = mean > PLUME * mean.max()
    present = truth[truth > 0]
    covered = np.abs(error) <= Z90 * sd
    true_plume = truth > PLUME * truth.max()
    iou = np.full(len(IOU_QUANTILES), np.nan)
    correlation = np.nan
    if present.size:
        # Thresholds come from the truth's own non-zero values, and so respect its rounding.
        for i, level in enumerate(np.quantile(present, IOU_QUANTILES, method="lower")):
            iou[i] = ((mean >= level) & (truth >= level)).sum() / ((mean >= level) | (truth >= level)).sum()
        floor = max(LOG_FLOOR * present.max(), present.min())
        either = (mean >= floor) | (truth >= floor)
        logs = np.log(np.maximum([mean[either], truth[either]], floor))
        correlation = np.corrcoef(logs)[0, 1] if np.ptp(logs, axis=1).all() else np.nan
    return Compared(
        mse=np.square(error).mean(),
        absolute_error=np.abs(error).sum(),
        total=mean.sum(),
        true_total=truth.sum(),
        iou=iou,
        log_correlation=np.asarray(correlation),
        plume_cells=plume.sum(),
        covered_cells=covered[plume].sum(),
        true_cells=true_plume.sum(),
        true_covered_cells=covered[true_plume].sum(),
        crps=crps(error, sd).sum(),
        root_mse=np.square(np.sqrt(mean) - np.sqrt(truth)).mean(),
        true_square=np.square(truth).mean(),
        mole=np.asarray(found.mole_fraction),
        mole_sd=np.asarray(found.mole_fraction_sd),
        sensitivity=by_region(found, time, flux, labels),
        true_sensitivity=by_region(true, time, flux, labels),
    )


def pool(rows: Compared, linear: Compared, hours: Array, seed: int = 0) -> Scores:
    """Scores over all footprints, with 90 % intervals from a block bootstrap in time under `intervals`.

    Args:
        rows: A method's sums.
        linear: Those of the baseline that the ratios are to.
        hours: (row,) since 1970.
        seed: Fixes the bootstrap.
    """
    length = min(24.0, max(np.ptp(hours) / 8, 1e-6))  # It is a day, or less where that would leave too few blocks.
    block = np.unique((hours - hours.min()) // length, return_inverse=True)[1]
    count = block.max() + 1
    draws = np.random.default_rng(seed).multinomial(count, np.full(count, 1 / count), BOOTSTRAPS)
    weights = np.vstack([np.ones(count), draws])

    def total(values: Array) -> Array:
        return weights @ np.bincount(block, np.nan_to_num(values).astype(np.float64), count)

    def average(values: Array) -> Array:
        return total(values) / total(np.isfinite(values))

    mole_error = rows.mole - rows.true_mole
    true_mole = rows.true_mole
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = {
            "sum_mse": total(rows.mse),
            "mse_ratio": total(rows.mse) / total(linear.mse),
            "root_mse_ratio": total(rows.root_mse) / total(linear.root_mse),
            "nmae": total(rows.absolute_error) / total(rows.true_total),
            "nmae_per_footprint": average(np.where(rows.true_total > 0, rows.absolute_error / rows.true_total, np.nan)),
            **{f"iou_{round(100 * q)}": average(rows.iou[:, i]) for i, q in enumerate(IOU_QUANTILES)},
            "log_correlation": average(rows.log_correlation),
            "total_bias": total(rows.total) / total(rows.true_total) - 1,
            "cell_coverage": total(rows.covered_cells) / total(rows.plume_cells),
            "true_cell_coverage": total(rows.true_covered_cells) / total(rows.true_cells),
            "cell_crps": total(rows.crps) / total(rows.true_total),
            "mole_r2": 1 - average(mole_error**2) / (average(true_mole**2) - average(true_mole) ** 2),
            "mole_rmse": np.sqrt(average(mole_error**2)),
            "mole_relative_rmse": np.sqrt(average(mole_error**2)) / average(np.abs(true_mole)),
            "mole_rmse_ratio": np.sqrt(total(mole_error**2) / total((linear.mole - true_mole) ** 2)),
            "mole_bias": average(mole_error),
            "mole_coverage": average(np.abs(mole_error) <= Z90 * rows.mole_sd),
            "mole_crps": average(crps(mole_error, rows.mole_sd)),
        }
    finite = {name: values[1:][np.isfinite(values[1:])] for name, values in scores.items()}
    intervals = {
        name: np.quantile(values, [0.05, 0.95]).tolist() for name, values in finite.items() if values.size and count > 1
    }
    return {name: float(values[0]) if np.isfinite(values[0]) else None for name, values in scores.items()} | {
        "intervals": intervals
    }

"""Scores of emulated footprints against true ones: sums for each footprint, then pooled with intervals."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from emuray.core.flux import Flux
from emuray.core.grid import Array
from emuray.core.prediction import PLUME, Z90, Prediction
from emuray.core.records import Record
from emuray.results import Scores

IOU_QUANTILES = (0.5, 0.9, 0.99)
LOG_FLOOR = 1e-4  # of the true peak
BOOTSTRAPS = 500


@dataclass(frozen=True, eq=False)
class Compared(Record):
    """Sums over the cells of each footprint, (row,) each. NaN marks a score that an empty footprint lacks."""

    mse: Array
    root_mse: Array  # of square roots, which gives the far field its say
    true_square: Array  # the truth's own mean square
    absolute_error: Array
    total: Array
    true_total: Array
    iou: Array  # (row, IOU_QUANTILES)
    log_correlation: Array
    plume_cells: Array
    covered_cells: Array
    true_cells: Array  # the same two, where the plume really went
    true_covered_cells: Array
    crps: Array
    mole: Array
    mole_sd: Array
    sensitivity: Array  # (row, region) footprint times flux, as is the next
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
    """(region,) sums of one footprint times the flux that it feels. `labels` are (lat, lon)."""
    return np.bincount(
        labels.ravel(), (one.footprint * flux.effective(time, one.footprint, one.footprint_by_hour)).ravel()
    )


def crps(error: Array, sd: Array) -> Array:
    """The continuous ranked probability score of a Gaussian forecast; the absolute error where sd is 0."""
    z = np.clip(error / np.maximum(sd, 1e-300), -40, 40)
    return error * (2 * ndtr(z) - 1) + sd * (np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) - 1 / np.sqrt(np.pi))


def compare(found: Prediction, true: Prediction, time: np.datetime64, flux: Flux, labels: Array) -> Compared:
    """One emulated footprint, with its mole fraction, against the `true` one. `labels` are the regions of `flux`."""
    mean, sd, truth = (np.asarray(x, np.float64).ravel() for x in (found.footprint, found.sd, true.footprint))
    error, plume, present = mean - truth, mean > PLUME * mean.max(), truth[truth > 0]
    covered, true_plume = np.abs(error) <= Z90 * sd, truth > PLUME * truth.max()
    iou, correlation = np.full(len(IOU_QUANTILES), np.nan), np.nan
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
    """Scores over all footprints, with 90 % bootstrap intervals over blocks of time under `intervals`."""
    length = min(24.0, max(np.ptp(hours) / 8, 1e-6))  # a day, or less where that would leave too few blocks
    block = np.unique((hours - hours.min()) // length, return_inverse=True)[1]
    count = block.max() + 1
    draws = np.random.default_rng(seed).multinomial(count, np.full(count, 1 / count), BOOTSTRAPS)
    weights = np.vstack([np.ones(count), draws])

    def total(values: Array) -> Array:
        return weights @ np.bincount(block, np.nan_to_num(values).astype(np.float64), count)

    def average(values: Array) -> Array:
        return total(values) / total(np.isfinite(values))

    mole_error, true_mole = rows.mole - rows.true_mole, rows.true_mole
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

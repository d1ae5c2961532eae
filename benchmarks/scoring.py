"""Scoring `emuray.emulate` as a user could: hide part of a series, ask for it, and compare."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

import emuray
from benchmarks import data
from emuray.core.fluxes.flux import synthetic_flux
from emuray.core.geometry.grid import Array
from emuray.core.maps.footprints import Footprints
from emuray.core.maps.prediction import PLUME, Z90
from emuray.core.measurements.holdout import Holdout, hide, thin
from emuray.evaluation.inversion import NOISE, SPLITS, posterior_error

NEAREST = 8  # At a new place, the baseline rests on this many others.


def score(
    path: Path,
    keep_every: int = 2,
    phase: int = 0,
    hide_site: str | None = None,
    keep_share: float | None = None,
    guide: Path | None = None,
    **options: Any,
) -> dict[str, float]:
    """The scores of one way to hide footprints. With meteorology, they include a test inversion's.

    Args:
        path: A series in the emuray layout.
        keep_every: One run in so many is known; with 0, none is.
        phase: The rank of the first of those.
        hide_site: Instead, all the runs are known but this site's.
        keep_share: Instead, a random share of them is.
        guide: Runs of the same rows with few particles. They are the baseline.
        options: Those of `emuray.emulate`.
    """
    series = xr.load_dataset(path).drop_encoding()
    runs = data.footprints(series)
    rows = np.arange(len(runs))
    if guide or not keep_every:
        holdout = hide(rows % keep_every > 0 if keep_every else rows >= 0)
        baseline = xr.load_dataset(guide).footprint.values[holdout.hidden] if guide else runs.read().mean(0)
    elif hide_site or keep_share:
        chance = np.random.default_rng(0).random(rows.size)
        holdout = hide(chance > keep_share if keep_share else runs.receptors.site == hide_site)
        baseline = np.stack([_from_other_places(runs, holdout, row) for row in holdout.hidden])
    else:
        holdout = thin(runs.receptors, keep_every, phase)
        baseline = np.stack([_between(runs, holdout, row) for row in holdout.hidden])

    flux = synthetic_flux(runs.grid.shape)
    wanted = series.isel(receptor=holdout.hidden)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        table = Path(folder, "errors.csv")
        found = emuray.emulate(
            series.isel(receptor=holdout.known) if holdout.known.size else None,
            wanted.drop_dims(["lat", "lon"]),
            guide=guide,
            flux=xr.DataArray(flux, [series.lat, series.lon], attrs={"units": "mol/m2/s"}),
            errors=table,
            **options,
        )
        inflated_sd = 1e-9 * pd.read_csv(table).inflated_sd.to_numpy()
    scores = {"hidden": holdout.hidden.size} | _errors(found.footprint.values, wanted.footprint.values, baseline, flux)
    scores |= _calibration(found, wanted, flux)
    return scores | (_inversion(runs, holdout, found.footprint.values, inflated_sd, flux) if "met" in options else {})


def _between(runs: Footprints, holdout: Holdout, row: int) -> Array:
    """(lat, lon) linear interpolation in time."""
    receptors = runs.receptors
    own = holdout.known[receptors.series[holdout.known] == receptors.series[row]]
    own = own[np.argsort(receptors.hours[own])]
    after = np.searchsorted(receptors.hours[own], receptors.hours[row])
    pair = own[after - 1 : after + 1]
    share = np.float32(np.interp(receptors.hours[row], receptors.hours[pair], [0, 1]))
    earlier, later = runs.read(pair)
    return (1 - share) * earlier + share * later


def _from_other_places(runs: Footprints, holdout: Holdout, row: int) -> Array:
    """(lat, lon) the nearest runs of the same time, moved onto a receptor and weighted by inverse squared distance."""
    receptors = runs.receptors
    others = holdout.known[receptors.time[holdout.known] == receptors.time[row]]
    degrees = np.column_stack([receptors.lat[row] - receptors.lat[others], receptors.lon[row] - receptors.lon[others]])
    squares = np.square(degrees * [1, np.cos(np.radians(receptors.lat[row]))]).sum(1)
    nearest = np.argsort(squares)[:NEAREST]
    shifts = degrees[nearest] / [runs.grid.dlat, runs.grid.dlon]
    moved = [ndimage.shift(*pair, order=1) for pair in zip(runs.read(others[nearest]), shifts, strict=True)]
    return np.average(moved, 0, 1 / squares[nearest])


def _errors(mean: Array, truth: Array, baseline: Array, flux: Array) -> dict[str, float]:
    """The errors of footprints (target, lat, lon): over the baseline's, and over the truth's own size."""

    def squared(ours: Array | float, theirs: Array) -> float:
        return float(np.square(ours - theirs).sum(dtype=np.float64))

    roots, true_roots, baseline_roots = (np.sqrt(maps.clip(0)) for maps in (mean, truth, baseline))
    moles, true_moles, baseline_moles = (np.tensordot(maps, flux) for maps in (mean, truth, baseline))
    return {
        "mse_ratio": squared(mean, truth) / squared(baseline, truth),
        "root_mse_ratio": squared(roots, true_roots) / squared(baseline_roots, true_roots),
        "mole_rmse_ratio": (squared(moles, true_moles) / squared(baseline_moles, true_moles)) ** 0.5,
        "cell_error": squared(mean, truth) / squared(0, truth),
        "root_error": squared(roots, true_roots) / squared(0, true_roots),
        "mole_error": (squared(moles, true_moles) / true_moles.size) ** 0.5 / float(true_moles.mean()),
        "total_bias": float(mean.sum(dtype=np.float64) / truth.sum(dtype=np.float64) - 1),
    }


def _calibration(found: xr.Dataset, wanted: xr.Dataset, flux: Array) -> dict[str, float]:
    """The coverages, and the daily spread if there are members."""
    mean = found.footprint.values
    truth = wanted.footprint.values
    is_covered = np.abs(mean - truth) <= Z90 * found.footprint_sd.values
    mole_errors = np.tensordot(mean - truth, flux)
    scores = {
        name: float(is_covered[maps > PLUME * maps.max((1, 2), keepdims=True)].mean())
        for name, maps in (("cell_coverage", mean), ("true_cell_coverage", truth))
    }
    scores["mole_coverage"] = float(np.mean(np.abs(mole_errors) <= Z90 * found.mole_fraction_sd.values))
    if "footprint_members" in found:
        columns = np.column_stack([mole_errors, np.tensordot(found.footprint_members.values, flux)])
        daily = pd.DataFrame(columns).groupby([wanted.site.values, wanted.time.dt.floor("D").values]).sum().to_numpy()
        scores["daily_spread"] = float(np.sqrt(np.square(daily[:, 0]).sum() / daily[:, 1:].var(1, ddof=1).sum()))
    return scores


def _inversion(runs: Footprints, holdout: Holdout, mean: Array, sd: Array, flux: Array) -> dict[str, float]:
    """The gain and the honesty of an inversion that uses the emulated footprints `mean`, with an `sd` in mol/mol."""
    truth = runs.read(np.append(holdout.known, holdout.hidden))
    labels = _regions(flux * truth.sum(0))
    true, emulated = (np.array([np.bincount(labels.ravel(), (flux * one).ravel()) for one in x]) for x in (truth, mean))
    known = true[: holdout.known.size]
    noise = NOISE * true.sum(1).mean()
    alone, best = (posterior_error(signals, signals, noise)["error"] for signals in (known, true))
    ours = posterior_error(true, np.vstack([known, emulated]), noise, np.append(np.zeros(len(known)), sd))
    return {
        "inversion_gain": (alone - ours["error"]) / (alone - best),
        "inversion_honesty": ours["error"] / ours["claimed"],
    }


def _regions(sensitivity: Array) -> Array:
    """(lat, lon) labels. Each region is halved by its sensitivity, between rows and between columns by turns."""
    labels = np.zeros(sensitivity.shape, int)
    for cut in range(SPLITS):
        position = np.indices(sensitivity.shape)[cut % 2]
        is_beyond = np.zeros(sensitivity.shape, bool)
        for label in np.unique(labels):
            inside = labels == label
            running = np.bincount(position[inside], sensitivity[inside]).cumsum()
            is_beyond |= inside & (position > np.abs(running - running[-1] / 2).argmin())
        labels = 2 * labels + is_beyond
    return np.unique(labels, return_inverse=True)[1].reshape(labels.shape)

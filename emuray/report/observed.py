"""Modelled against observed mole fractions, from an output that has both."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from emuray.core.geometry.grid import Array, Grid
from emuray.core.maps.prediction import Z90
from emuray.core.measurements.receptors import Receptors
from emuray.report.style import colour_of, literal

SERIES_SHOWN = 6
_UNITS = (
    (1e-4, "ppm", 1e6),
    (1e-8, "ppb", 1e9),
    (0, "ppt", 1e12),
)  # Each unit serves from this typical value in mol/mol upwards.


def comparable(output: xr.Dataset) -> Array:
    """The rows with a mole fraction that was both modelled and observed."""
    if "observed" not in output or "mole_fraction" not in output:
        return np.zeros(0, int)
    kinds = json.loads(output.attrs.get("observed_kinds", "[]"))
    molar = [number for number, kind in enumerate(kinds) if kind["units"] == "mol/mol"]
    return np.flatnonzero(np.isfinite(output["observed"].values) & np.isin(output.get("observed_kind", 0), molar))


def with_background(output: xr.Dataset) -> tuple[Array, float]:
    """(receptor,) what would be observed under the constant background that fits best; and that, both in mol/mol.

    A footprint models only what the region adds. A retrieved column has a part of its prior too, and sees only a share
    of the background. An output with a baseline needs none, and gets none.
    """
    known = output["mole_fraction"].values + np.nan_to_num(output.get("observed_prior_part", 0.0))
    if "baseline" in output:
        return known + output["baseline"].values, 0.0
    seen = np.nan_to_num(output.get("observed_kernel_sum", 1.0), nan=1)
    background = float(np.median((output["observed"].values - known) / seen))
    return known + seen * background, background


def chart(output: xr.Dataset) -> Figure:
    """For each inlet or platform, its series and a scatter plot.

    Soundings get two maps in the series' stead.
    """
    output = output.isel(receptor=comparable(output))
    site = np.broadcast_to(output.get("site", ""), output.time.size)
    height = np.broadcast_to(output.get("release_height", np.nan), output.time.size)
    at = Receptors.of(output.time.values, output.release_lat, output.release_lon, height, site)
    kind = np.broadcast_to(output.get("observed_kind", 0), len(at)).astype(int)
    kinds = json.loads(output.observed_kinds)
    roams = at.moving | at.scattered
    names = [(at.site[row] or "all places") if roams[row] else at.label(row) for row in range(len(at))]
    groups = list(dict.fromkeys(zip(names, kind.tolist(), strict=True)))[:SERIES_SHOWN]
    figure = Figure(figsize=(11, 0.4 + (3.2 if at.scattered else 2.5) * len(groups)), layout="constrained")
    shares = [1.2, 1.2, 1] if at.scattered else [3, 1]
    axes = figure.subplots(len(groups), len(shares), squeeze=False, width_ratios=shares)
    colour = colour_of(output.attrs.get("method", ""))
    for (*left, scatter), (name, number) in zip(axes, groups, strict=True):
        rows = np.flatnonzero((np.array(names) == name) & (kind == number))
        one = output.isel(receptor=rows[np.argsort(at.time[rows], kind="stable")])
        unit, scale = next((unit, scale) for least, unit, scale in _UNITS if np.abs(one.observed).median() >= least)
        observed = scale * one["observed"].values
        observed_sd = scale * one["observed_sd"].values
        sd = scale * np.hypot(one["mole_fraction_sd"].values, np.asarray(one.get("baseline_sd", 0)))
        modelled, background = with_background(one)
        modelled *= scale
        background *= scale
        added = "and the priors' part are added" if "observed_prior_part" in one else "is added"
        what = "the baseline from the boundary" if "baseline" in one else f"a background of {background:.5g} {unit}"
        title = literal(f"{name}: {what} {added}")
        quantity = literal(f"{kinds[number]['species'].upper()} ({unit})")
        bars = Z90 * np.nan_to_num(observed_sd), Z90 * sd
        if at.scattered:
            _maps(left, one, {"observed": observed, "modelled": modelled}, quantity)
            left[0].set_title(f"{title}\nobserved", loc="left", fontsize=10)
            scatter.errorbar(observed, modelled, bars[1], bars[0], fmt="none", color="0.8", lw=0.5, zorder=1)
        else:
            (series,) = left
            series.errorbar(one.time.values, observed, bars[0], fmt="k.", ms=4, lw=0.5, label="observed")
            series.errorbar(one.time.values, modelled, bars[1], fmt=".", color=colour, ms=4, lw=1, label="modelled")
            series.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
            series.set_title(title, loc="left", fontsize=10)
            series.set_ylabel(quantity)
        scatter.plot(observed, modelled, ".", color=colour, ms=4)
        scatter.axline((observed.mean(), observed.mean()), slope=1, color="0.5", lw=0.8)
        scatter.set(xlabel=f"observed ({unit})", ylabel=f"modelled ({unit})")
        scatter.set_title(f"RMS difference {np.sqrt(np.mean((observed - modelled) ** 2)):.3g} {unit}", fontsize=10)
    if at.scattered:
        axes[0, -1].set_title(f"bars span 90 %\n{axes[0, -1].get_title()}", fontsize=10)
        return figure
    axes[-1, 0].set_xlabel("time (UTC)")
    handles = axes[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper right", ncols=2, frameon=False, title="bars span 90 %")
    return figure


def _maps(row: list[Any], output: xr.Dataset, shown: dict[str, Array], quantity: str) -> None:
    """Some values at an output's receptors, with a panel for each and one scale."""
    lat = output["release_lat"].values
    lon = Grid(output["lat"].values, output["lon"].values).wrap(output["release_lon"].values)
    low, high = np.quantile(list(shown.values()), [0.01, 0.99])
    size = np.clip(12_000 / lat.size, 2, 80)
    for panel, (name, values) in zip(row, shown.items(), strict=True):
        dots = panel.scatter(lon, lat, size, values, marker="s", cmap="YlOrRd", vmin=low, vmax=high, linewidths=0)
        panel.set_title(name, loc="left", fontsize=10)
        panel.set(xlabel="longitude (°E)", facecolor="0.92")
        panel.set_aspect(1 / max(np.cos(np.radians(lat.mean())), 0.05), adjustable="datalim")
    row[0].set_ylabel("latitude (°N)")
    row[0].figure.colorbar(dots, ax=row, label=quantity, pad=0.02)

"""Modelled against observed mole fractions, from an output that has both."""

import json

import numpy as np
import xarray as xr
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from emuray.core.grid import Array
from emuray.core.prediction import Z90
from emuray.core.receptors import Receptors
from emuray.report.style import colour_of, literal, panels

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


def chart(output: xr.Dataset) -> Figure:
    """For each inlet or platform, its series and a scatter plot.

    A footprint models only what the region adds, so a constant background is fitted: the median difference.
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
    figure, axes = panels(len(groups), 2, 5.5, 2.5 + 0.4 / len(groups))
    axes[0, 0].get_gridspec().set_width_ratios([3, 1])
    colour = colour_of(output.attrs.get("method", ""))
    for (series, scatter), (name, number) in zip(axes, groups, strict=True):
        rows = np.flatnonzero((np.array(names) == name) & (kind == number))
        one = output.isel(receptor=rows[np.argsort(at.time[rows], kind="stable")])
        unit, scale = next((unit, scale) for least, unit, scale in _UNITS if np.abs(one.observed).median() >= least)
        observed = scale * one["observed"].values
        observed_sd = scale * one["observed_sd"].values
        signal = scale * one["mole_fraction"].values
        sd = scale * one["mole_fraction_sd"].values
        background = np.median(observed - signal)
        modelled = signal + background
        time = one.time.values
        series.errorbar(time, observed, Z90 * np.nan_to_num(observed_sd), fmt="k.", ms=4, lw=0.5, label="observed")
        series.errorbar(time, modelled, Z90 * sd, fmt=".", color=colour, ms=4, lw=1, label="modelled")
        series.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
        series.set_title(literal(f"{name}: a background of {background:.5g} {unit} is added"), loc="left", fontsize=10)
        series.set_ylabel(literal(f"{kinds[number]['species'].upper()} ({unit})"))
        scatter.plot(observed, modelled, ".", color=colour, ms=4)
        scatter.axline((observed.mean(), observed.mean()), slope=1, color="0.5", lw=0.8)
        scatter.set(xlabel=f"observed ({unit})", ylabel=f"modelled ({unit})")
        scatter.set_title(f"RMS difference {np.sqrt(np.mean((observed - modelled) ** 2)):.3g} {unit}", fontsize=10)
    axes[-1, 0].set_xlabel("time (UTC)")
    handles = axes[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper right", ncols=2, frameon=False, title="bars span 90 %")
    return figure

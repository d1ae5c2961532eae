"""Scores and series as charts. `summary` is what `evaluate` returns."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import Z90
from emuray.report.style import COLOURS, colour_of, literal, panels
from emuray.results import Card, Evaluation, ExperimentSummary, Trial, Tuning


class MoleSeries(NamedTuple):
    """Mole fractions at one inlet, (time,) each."""

    time: Array
    mean: Array
    sd: Array
    truth: Array | None = None
    linear: Array | None = None


def _score(experiments: list[ExperimentSummary], method: str, name: str) -> Array:
    """One score of one method, across the experiments."""
    return np.array([found["methods"][method][name] for found in experiments], float)


def _positions(axes: Any, experiments: list[ExperimentSummary]) -> dict[str, Array]:
    """Label the x axis, and return where each method's points (experiment,) go along it.

    The axis runs over the experiments. A single experiment would be one column, so then it runs over the methods.
    """
    methods = list(experiments[0]["methods"])
    if len(experiments) == 1:
        labels = methods
        positions = {method: np.array([number]) for number, method in enumerate(methods)}
        axes.set_xlabel(f"{literal(experiments[0]['name'])}: {experiments[0]['runs_saved']:.0%} of runs saved")
    else:
        labels = [f"{literal(found['name'])}\n{found['runs_saved']:.0%} saved" for found in experiments]
        offsets = 0.09 * (np.arange(len(methods)) - (len(methods) - 1) / 2)
        positions = {method: np.arange(len(labels)) + offset for method, offset in zip(methods, offsets, strict=True)}
    axes.set_xticks(range(len(labels)), labels, fontsize=9)
    axes.set_xlim(-0.6, len(labels) - 0.4)
    axes.grid(axis="y", alpha=0.3)
    return positions


def savings(summary: Evaluation) -> Figure:
    """Each method's error against the share of runs saved, with 90 % intervals."""
    experiments = summary["experiments"]
    figure, ((relative, far, absolute),) = panels(1, 3, 3.9, 3.8)
    for axes, name, label in (
        (relative, "mse_ratio", "squared error / linear's"),
        (far, "root_mse_ratio", "far field: error of square roots / linear's"),
        (absolute, "nmae", "absolute error / true total (NMAE)"),
    ):
        for method, where in _positions(axes, experiments).items():
            axes.plot(where, _score(experiments, method, name), "o", color=colour_of(method), label=method)
            limits = np.array([found["methods"][method]["intervals"].get(name, [np.nan] * 2) for found in experiments])
            axes.vlines(where, *limits.T, color=colour_of(method))
        axes.set(ylabel=label, ylim=(0, None))
    for axes in (relative, far):
        axes.axhline(1, color=COLOURS["linear"], linewidth=1)
        if axes.get_ylim()[1] > 4:  # One poor method would otherwise flatten the others.
            ticks = [0, 0.25, 0.5, 0.75, 1, 2, 5]
            axes.set_yscale("symlog", linthresh=1, linscale=1.5)
            axes.set_yticks(ticks, map(str, ticks))
    figure.legend(*relative.get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)
    return figure


def coverage(summary: Evaluation) -> Figure:
    """How often the truth lies within 1.645 sd, which should be 90 % of the time."""
    experiments = summary["experiments"]
    figure, (row,) = panels(1, 3, 3.9, 3.4, sharey=True)
    titles = {
        "cell_coverage": "cells in the emulated plume",
        "true_cell_coverage": "cells in the true plume",
        "mole_coverage": "mole fractions",
    }
    for axes, (name, title) in zip(row, titles.items(), strict=True):
        axes.axhspan(85, 95, color="0.9")
        axes.axhline(90, color="0.5", linewidth=1)
        for method, where in _positions(axes, experiments).items():
            axes.plot(where, 100 * _score(experiments, method, name), "o", color=colour_of(method), label=method)
        axes.set_title(title)
    row[0].set(ylabel="truths within 1.645 sd (%)", ylim=(min(row[0].get_ylim()[0], 60), 101))
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)
    return figure


def inversion(summary: Evaluation) -> Figure:
    """The error of the posterior fluxes with each set of footprints, and the error that the inversion claims."""
    experiments = [found for found in summary["experiments"] if found["inversion"]]
    cols = min(max(len(experiments), 1), 4)
    figure, axes = panels(-(-max(len(experiments), 1) // cols), cols, 2.4 + 2.2 / cols, 3.6, sharey=True, sharex=True)
    for panel, found in zip(axes.flat, experiments, strict=False):
        names = list(found["inversion"])[::-1]
        error = [100 * found["inversion"][name]["error"] for name in names]
        claimed = [100 * found["inversion"][name]["claimed"] for name in names]
        panel.barh(names, error, color=[COLOURS.get(name.split(",")[0], "0.3") for name in names])
        panel.plot(
            claimed, names, "|", color="black", markersize=14, markeredgewidth=2, label="claimed by the inversion"
        )
        panel.set(title=literal(found["name"]), xlabel="RMS error (% of prior flux)")
    if experiments:
        figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower right", frameon=False)
    return figure


def error_by_gap(gap_hours: Array, errors: dict[str, Array], units: str) -> Figure:
    """The RMS error of cells against the time to the nearest known footprint.

    Args:
        gap_hours: (target,).
        errors: Each method's mean squared error (target,).
        units: Those of the footprints.
    """
    figure, ((axes,),) = panels(1, 1, 7, 3.6)
    edges = np.unique(np.quantile(gap_hours, np.linspace(0, 1, 25), method="higher"))
    group = np.unique(np.searchsorted(edges, gap_hours), return_inverse=True)[1]
    counts = np.bincount(group)
    for method, mse in errors.items():
        axes.plot(
            np.bincount(group, gap_hours) / counts,
            np.sqrt(np.bincount(group, mse) / counts),
            "o-",
            color=colour_of(method),
            label=method,
        )
    axes.set(
        xlabel="time to the nearest known footprint (h; 60 km counts as 1 h)",
        ylabel=f"RMS error of cells\n{units}",
        ylim=(0, None),
    )
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def mole_fractions(series: dict[str, MoleSeries], method: str, units: str) -> Figure:
    """A panel for each series, with its 90 % band."""
    figure, axes = panels(len(series), 1, 11, 1.9 + 0.5 / len(series))
    colour = colour_of(method)
    for (panel,), (name, found) in zip(axes, series.items(), strict=True):
        time = found.time
        mean = found.mean
        sd = found.sd
        panel.fill_between(
            time, mean - Z90 * sd, mean + Z90 * sd, color=colour, alpha=0.25, linewidth=0, label="90 % band"
        )
        panel.plot(time, mean, color=colour, label=method)
        if found.linear is not None:
            panel.plot(time, found.linear, color=COLOURS["linear"], linewidth=0.8, label="linear")
        if found.truth is not None:
            panel.plot(time, found.truth, "k.", markersize=4, label="truth")
        panel.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
        panel.set_ylabel(f"mole fraction\n({units})")
        panel.set_title(literal(name), loc="left", fontsize=10)
    axes[-1, 0].set_xlabel("time (UTC)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=4, frameon=False)
    return figure


def curves(card: Card) -> Figure:
    """Errors by epoch: each CVAE restart beside the EOFs, and the blend network."""
    blend = card["curves"].get("blend")
    figure, (row,) = panels(1, 3 if blend else 2, 3.9, 3.3)
    chosen = card["restarts"][card["chosen"]]
    for axes, side in zip(row, ("train", "validation"), strict=False):
        for name in card["restarts"]:
            values = [epoch[f"{side}_mse"] for epoch in card["curves"][name]]
            best = name == card["chosen"]
            style = (
                {"color": COLOURS["cvae"], "label": "CVAE, chosen restart", "zorder": 3}
                if best
                else {"color": "0.7", "linewidth": 0.8}
            )
            axes.plot(range(1, len(values) + 1), values, marker="." * (len(values) < 3), **style)
        axes.axhline(chosen[f"{side}_mse"] / (chosen[f"{side}_ratio_to_eof"] or 1), color=COLOURS["eof"], label="EOFs")
        axes.set(xlabel="epoch", ylabel="MSE (typical peak squared)", title=f"{side} plumes", yscale="log")
    row[0].legend(frameon=False)
    for axes in row:
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    if blend:
        for side, line in (("train", ".-"), ("validation", ".--"), ("held_out", ".:")):
            name = f"{side}_mse_ratio"
            if name in blend[0]:
                values = [epoch[name] for epoch in blend]
                row[2].plot(
                    range(1, len(blend) + 1), values, line, color=COLOURS["blend"], label=side.replace("_", " ")
                )
        row[2].set(xlabel="epoch", ylabel="squared error / linear's", title="blend network")
        row[2].legend(frameon=False)
    return figure


def search(found: Tuning) -> Figure:
    """The objective against each setting that was searched. Trials that were stopped early have their last one."""
    trials = [trial for trial in found["trials"] if trial["objective"] is not None]
    names = list(found["best"]["values"])
    figure, (row,) = panels(1, len(names), 3.9, 3.3, sharey=True)
    finished = [trial for trial in trials if trial["rung"] == found["best"]["rung"]]
    groups: list[tuple[list[Trial], dict[str, Any]]] = [
        (
            [trial for trial in trials if trial not in finished],
            {"label": "stopped early", "color": "0.6", "marker": "x"},
        ),
        (finished, {"label": "finished", "color": COLOURS["cvae"]}),
        ([found["best"]], {"label": "best", "edgecolor": "black", "facecolor": "none", "s": 160}),
    ]
    for axes, name in zip(row, names, strict=True):
        values = [trial["values"][name] for trial in trials]
        are_numbers = all(type(value) in (int, float) for value in values)
        for some, style in (group for group in groups if group[0]):
            places = [trial["values"][name] if are_numbers else literal(str(trial["values"][name])) for trial in some]
            axes.scatter(places, [trial["objective"] or 0 for trial in some], **style)
        if are_numbers and 0 < 100 * min(values) <= max(values):
            axes.set_xscale("log")
        axes.set_xlabel(name)
        axes.margins(0.1)
    row[0].set_ylabel("validation MSE" if found["objective"] == "validation_mse" else "squared error / linear's")
    figure.legend(*row[0].get_legend_handles_labels(), frameon=False, loc="outside upper center", ncols=3)
    return figure

"""`python -m benchmarks.figures` draws the manual's figures from the scores that the benchmarks have kept."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.sources import SCORES
from emuray.report.style import COLOURS, panels, png

PICTURES = SCORES.with_name("pictures")
NAMES = {"flexpart_uk": "UK", "flexpart_volga": "Volga", "name_weybourne": "Weybourne (NAME)"}
NAMES |= {"name_tacolneston": "Tacolneston (NAME)", "stilt_wisconsin": "Wisconsin (STILT)"}
MARKERS = "osD^vP*X"


def error_against_cost() -> Figure:
    """That of emuray in several jobs, and of FLEXPART with several counts of particles."""
    found = pd.read_csv(SCORES / "long_runs.csv")
    ours = found[found.model == "emuray"]
    theirs = found[found.model == "FLEXPART"]
    fewer = theirs.dropna(subset="mole_error")
    figure, ((axes,),) = panels(1, 1, 6.4, 3.6)
    axes.plot(ours.ms_a_footprint, 100 * ours.mole_error, "o", color=COLOURS["auto"], label="emuray")
    axes.plot(fewer.ms_a_footprint, 100 * fewer.mole_error, "o-", color=COLOURS["cvae"], label="FLEXPART")
    for row in pd.concat([ours, fewer]).itertuples():
        words = row.job if row.model == "emuray" else f"{row.particles:.0f} particles"
        offset = (4, 5) if row.job == "fitted" else (6, -4)  # That job lies close to the default.
        axes.annotate(str(words), (row.ms_a_footprint, 100 * row.mole_error), offset, textcoords="offset points")
    axes.axvline(theirs.ms_a_footprint.max(), color="grey", linestyle=":", label="FLEXPART's 10,000 particles")
    axes.set(xscale="log", xlabel="processor time for a footprint (ms)", ylabel="RMS error of mole fractions (%)")
    axes.set(ylim=(0, 7), title="Twenty towers, ten days back")
    axes.legend(loc="lower left")
    return figure


def audits() -> Figure:
    """Each campaign's last one, beside the true error of all its targets."""
    found = pd.read_csv(SCORES / "campaigns.csv").sort_values("bound")
    numbers = np.arange(1, len(found) + 1)
    figure, ((axes,),) = panels(1, 1, 6.4, 3.2)
    axes.plot(numbers, 100 * found.bound, "_", color=COLOURS["auto"], markersize=10, label="the audit's 90 % bound")
    axes.plot(numbers, 100 * found.audited_error, "o", color=COLOURS["auto"], fillstyle="none", label="its estimate")
    axes.plot(numbers, 100 * found.true_error, "kx", label="the true error")
    axes.set(xlabel="campaign, in order of its bound", ylabel="RMS error of mole fractions (%)", ylim=(0, None))
    axes.legend(loc="lower center", ncols=3)
    return figure


def gaps() -> Figure:
    """The scores of `auto` without meteorology, against the share of runs that is kept."""
    found = pd.read_csv(SCORES / "scores.csv").dropna(subset="keep_every")
    titles = {"mse_ratio": "Squared error of maps ÷ linear's", "mole_rmse_ratio": "Error of mole fractions ÷ linear's"}
    titles |= {"true_cell_coverage": "Coverage of the true plume", "mole_coverage": "Coverage of mole fractions"}
    figure, grid = panels(2, 2, 4, 3, sharex=True)
    for axes, (score, title) in zip(grid.flat, titles.items(), strict=True):
        for marker, (series, rows) in zip(MARKERS, found.groupby("series", sort=False), strict=True):
            label = NAMES.get(str(series), str(series).title())
            axes.plot(rows.groupby("keep_every")[score].mean(), marker=marker, linewidth=1, label=label)
        axes.axhline(0.9 if "coverage" in score else 1, color="grey", linestyle=":")
        axes.set(title=title, xticks=[2, 4, 6, 12])
    figure.supxlabel("one run is kept in so many", fontsize="medium")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


if __name__ == "__main__":
    for draw in (error_against_cost, audits, gaps):
        (PICTURES / f"{draw.__name__}.png").write_bytes(png(draw()))

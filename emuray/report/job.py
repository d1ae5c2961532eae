"""The tables and the figures of a job from meteorology."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from emuray.core.atmosphere.sun import daylight
from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import Z90
from emuray.methods.transport.comparing import Comparison
from emuray.report import maps, verdict
from emuray.report.evidence import Judged
from emuray.report.style import COLOURS, literal, panels, png, title_of
from emuray.report.units import MoleUnit, mole_unit

MOST_SITES = 20  # Of more than this, those with the most runs are listed.
NIGHT_COLOUR = COLOURS["auto"]
DAY_COLOUR = COLOURS["eof"]


class Section(NamedTuple):
    """What the page shows of a job.

    Attributes:
        job: The job.
        groups: The errors' rows under HEADINGS.
        scatter: A PNG of real against emulated mole fractions, if there were runs.
        cases: The same of the best, the median and the worst map.
    """

    job: Judged
    groups: list[list[str]]
    scatter: bytes | None
    cases: dict[str, bytes]


HEADINGS = ("", "Runs", "RMS error", "Bias", "In their 90 % interval")


def section_of(job: Judged) -> Section:
    """With its figures drawn."""
    compared = job.evidence.compared
    if compared is None:
        return Section(job, [], None, {})
    at = compared.receptors
    is_day = daylight(at.hours + np.nan_to_num(at.duration) / 7200, at.lat, at.lon) > 0
    mean = job.check["mean"]
    unit = mole_unit(mean) if mean else MoleUnit("share of the mean", 1 / (np.abs(compared.pairs.real).mean() or 1))
    cases = {name: png(_maps(job, compared, name)) for name in compared.cases}
    return Section(job, _groups(compared, is_day), png(_scatter(compared, is_day, unit)), cases)


def _groups(compared: Comparison, is_day: Array) -> list[list[str]]:
    """All the runs, those by day and by night, and those of each site. Errors are shares of each group's own mean."""
    at = compared.receptors
    groups = {"All": np.ones(len(at), bool), "By day": is_day, "By night": ~is_day}
    if not at.scattered or (at.site != "").all():
        largest = sorted(at.series_rows(), key=len, reverse=True)[:MOST_SITES]
        for rows in sorted(largest, key=lambda rows: at.label(rows[0])):
            groups[at.label(rows[0])] = at.series == at.series[rows[0]]
    table = []
    for name, rows in groups.items():
        if rows.any():
            pairs = compared.pairs[rows]
            errors = pairs.errors / (np.abs(pairs.real).mean() or np.inf)
            held = int((np.abs(pairs.errors) <= Z90 * pairs.sd).sum())
            rms = float(np.sqrt(np.square(errors).mean()))
            table.append(
                [name, str(errors.size), verdict.per_cent(rms), verdict.per_cent(errors.mean(), "+"), str(held)]
            )
    return table


def _scatter(compared: Comparison, is_day: Array, unit: MoleUnit) -> Figure:
    """With each one's 90 % interval."""
    figure, ((axes,),) = panels(1, 1, 4.4, 4.2)
    for name, rows, colour, mark in (("by day", is_day, DAY_COLOUR, "o"), ("by night", ~is_day, NIGHT_COLOUR, "s")):
        real, emulated, sd = (unit.scale * values for values in compared.pairs[rows].arrays().values())
        if rows.any():
            axes.errorbar(real, emulated, Z90 * sd, fmt=mark, color=colour, ms=4, lw=1, label=name)
    axes.axline((0, 0), slope=1, color="0.5", lw=0.8)
    axes.set(xlabel=f"real run ({unit.name})", ylabel=f"emulated ({unit.name})")
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend(title="bars span 90 %", frameon=False)
    return figure


def _maps(job: Judged, compared: Comparison, name: str) -> Figure:
    """One case's real footprint above the emulated one, so that three fit side by side."""
    row, real, emulated = compared.cases[name]
    grid = job.evidence.grid
    place = compared.receptors.lat[row], compared.receptors.lon[row]
    view = maps.extent(grid, [real, emulated], *place)
    norm = maps.log_scale(max(real.max(), emulated.max()))
    figure, each = panels(2, 1, 4.2, 3.6, sharex=True)
    column = each[:, 0]
    for axes, title, values in zip(column, ("real run", "emulated"), (real, emulated), strict=True):
        image = maps.draw(axes, grid, values, *place, norm, view)
        axes.set_title(title, fontsize=10)
    figure.colorbar(image, ax=column, location="bottom", label=job.evidence.units, shrink=0.8, pad=0.02)
    figure.suptitle(literal(f"{name.capitalize()}: {title_of(compared.receptors, row)}"), fontsize=10)
    return figure

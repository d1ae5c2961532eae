"""The report: one HTML page that needs nothing else."""

import base64
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr

from emuray.core.grid import Grid
from emuray.evaluation.costs import Example
from emuray.evaluation.experiment import Phase
from emuray.report import charts, costs, maps, observed, tables
from emuray.report.findings import opening
from emuray.report.reconstructions import Training
from emuray.report.style import png
from emuray.report.units import MoleUnit, mole_unit
from emuray.results import Costs, Emulation, Evaluation
from emuray.version import __version__

SERIES_SHOWN = 4
POINTS_SHOWN = 120


@dataclass(frozen=True)
class Subject:
    """What was evaluated. `molar` is false if the units give no mole fractions."""

    files: list[str]
    grid: Grid
    units: str
    molar: bool
    command: str
    caveat: str
    as_published: bool = False


@dataclass(frozen=True)
class Figures:
    """The PNG images of an evaluation."""

    cases: dict[str, bytes]  # These are the typical, the best and the worst.
    slides: list[tuple[str, bytes]]  # Each image comes after its title.
    series: bytes
    savings: bytes
    coverage: bytes
    gap: bytes | None  # There is none if all the gaps are alike.
    unit: MoleUnit  # The series are drawn in this unit.
    inversion: bytes
    guided: dict[str, bytes]  # It has `costs` if there were guides or meteorology, and `maps` if guides.


def evaluation_figures(
    summary: Evaluation, results: list[Phase], subject: Subject, example: Example | None = None
) -> Figures:
    """Maps and series are of the first of these phases."""
    first = results[0]
    drawn = results[0].drawn
    assert drawn is not None
    targets = first.targets
    leader = next(iter(first.rows))
    grid = subject.grid

    def title(row: int) -> str:
        return f"{targets.label(row)}, {str(targets.time[row]).replace('T', ' ')[:16]} UTC"

    def place(row: int) -> tuple[float, float]:
        return targets.lat[row], targets.lon[row]

    truths = [drawn.maps[row]["truth"][0] for row in drawn.slides]
    view = maps.extent(grid, truths, *place(drawn.slides[0]))
    peak = max(truth.max() for truth in truths)
    slides = []
    figure = None
    for row in drawn.slides:  # They are all of one series, and so at one place.
        shown = {name: drawn.maps[row][name][0] for name in ("truth", leader, "linear")}
        if figure is None:
            figure = maps.side_by_side(grid, shown, *place(row), subject.units, title(row), peak, view)
        else:
            maps.replace_maps(figure, shown, title(row))
        slides.append((title(row), png(figure)))

    series = {}
    unit = MoleUnit("arbitrary units", 1.0)
    if subject.molar:
        unit = mole_unit(float(np.abs(first.rows["linear"].true_mole).mean()))
    gap_hours = np.concatenate([result.gap_hours for result in results])
    gaps_differ = gap_hours.max() > 1.2 * gap_hours.min()
    rows = first.rows[leader]
    columns = rows.mole, rows.mole_sd, rows.true_mole, first.rows["linear"].mole
    for some in targets.series_rows()[:SERIES_SHOWN]:
        some = some[:POINTS_SHOWN]
        series[targets.label(some[0])] = charts.MoleSeries(targets.time[some], *(unit.scale * x[some] for x in columns))
    errors = {method: np.concatenate([result.rows[method].mse for result in results]) for method in first.rows}
    return Figures(
        cases={
            case: png(
                maps.comparison(
                    grid, drawn.maps[row], *place(row), subject.units, f"{case.capitalize()} case: {title(row)}"
                )
            )
            for case, row in drawn.cases.items()
        },
        slides=slides,
        series=png(charts.mole_fractions(series, leader, unit.name)),
        unit=unit,
        savings=png(charts.savings(summary)),
        coverage=png(charts.coverage(summary)),
        gap=png(charts.error_by_gap(gap_hours, errors, subject.units)) if gaps_differ else None,
        inversion=png(charts.inversion(summary)),
        guided=_guided_figures(summary["costs"], example, subject) if "costs" in summary else {},
    )


def _guided_figures(spent: Costs, example: Example | None, subject: Subject) -> dict[str, bytes]:
    """Error against cost, and one guided receptor's maps."""
    if example is None:
        return {"costs": png(costs.chart(spent))}
    at, shown = example
    grid = subject.grid
    title = f"A typical case: {at.label(0)}, {str(at.time[0]).replace('T', ' ')[:16]} UTC"
    view = maps.extent(grid, [shown["full run"]], at.lat[0], at.lon[0])
    drawn = maps.side_by_side(grid, shown, at.lat[0], at.lon[0], subject.units, title, shown["full run"].max(), view)
    return {"costs": png(costs.chart(spent)), "maps": png(drawn)}


def observed_figure(found: xr.Dataset) -> bytes | None:
    """Modelled against observed, if an output in the emuray layout has both."""
    return png(observed.chart(found)) if observed.comparable(found).size else None


def render(
    summary: Evaluation | None = None,
    subject: Subject | None = None,
    figures: Figures | None = None,
    training: Training | None = None,
    emulated: Emulation | None = None,
    measured: bytes | None = None,
) -> str:
    """The page, with whichever of an evaluation, a training and an emulation there was; and `observed_figure`."""
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=jinja2.StrictUndefined
    )
    pages.filters["embedded"] = lambda image: "data:image/png;base64," + base64.b64encode(image).decode()
    details = {"summary": summary, "subject": subject, "figures": figures, "training": training, "emulated": emulated}
    findings = opening(summary, figures.unit if summary["flux"] == "given" else None) if summary and figures else []
    searched = png(charts.search(training.search)) if training and training.search else None
    return pages.get_template("page.html").render(
        **details,
        searched=searched,
        processes=_processes(summary, emulated),
        findings=findings,
        measured=measured,
        tables=tables,
        costs=costs,
        version=__version__,
    )


def _processes(summary: Evaluation | None, emulated: Emulation | None) -> tuple[str, dict[str, Any]] | None:
    """Whose Gaussian processes the page shows, if any were fitted; and each feature's."""
    if emulated and "gp" in emulated:
        return "the emulated footprints", emulated["gp"]
    for experiment in summary["experiments"][:1] if summary else []:
        for method, fit in experiment["fits"].items():
            if "gp" in fit:
                return f"{method} in “{experiment['name']}”, at its first phase", fit["gp"]
    return None

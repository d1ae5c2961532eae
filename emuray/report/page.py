"""The report: one HTML page that needs nothing else."""

import base64
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from emuray import __version__
from emuray.core.grid import Grid
from emuray.evaluation.experiment import Experiment
from emuray.report import charts, maps, tables
from emuray.report.style import png

SERIES_SHOWN, POINTS_SHOWN = 4, 120


@dataclass(frozen=True)
class Subject:
    """What was evaluated. `molar` is false if the units give no mole fractions."""

    files: list[str]
    grid: Grid
    units: str
    molar: bool
    command: str
    caveat: str


def evaluation_figures(results: list[Experiment], subject: Subject) -> dict[str, Any]:
    """PNG images by name. Maps and series are of the first experiment."""
    first, summary = results[0], {"experiments": [result.summary() for result in results]}
    targets, leader, grid = first.targets, next(iter(first.rows)), subject.grid

    def title(row: int) -> str:
        return f"{targets.label(row)}, {str(targets.time[row]).replace('T', ' ')[:16]} UTC"

    def place(row: int) -> tuple[float, float]:
        return targets.lat[row], targets.lon[row]

    truths = [first.maps[row]["truth"][0] for row in first.slides]
    view, peak = maps.extent(grid, truths, *place(first.slides[0])), max(truth.max() for truth in truths)
    slides = []
    for row in first.slides:
        shown = {name: first.maps[row][name][0] for name in ("truth", leader, "linear")}
        slides.append(
            (title(row), png(maps.side_by_side(grid, shown, *place(row), subject.units, title(row), peak, view)))
        )

    series, scale, rows = {}, 1e9 if subject.molar else 1.0, first.rows[leader]
    columns = {
        "mean": rows["mole"],
        "sd": rows["mole_sd"],
        "truth": rows["true_mole"],
        "linear": first.rows["linear"]["mole"],
    }
    for some in targets.series_rows()[:SERIES_SHOWN]:
        some = some[:POINTS_SHOWN]
        series[targets.label(some[0])] = {"time": targets.time[some]} | {
            name: scale * values[some] for name, values in columns.items()
        }
    errors = {method: np.concatenate([result.rows[method]["mse"] for result in results]) for method in first.rows}
    return {
        "cases": {
            case: png(
                maps.comparison(
                    grid, first.maps[row], *place(row), subject.units, f"{case.capitalize()} case: {title(row)}"
                )
            )
            for case, row in first.cases.items()
        },
        "slides": slides,
        "series": png(charts.mole_fractions(series, leader, "ppb" if subject.molar else "arbitrary units")),
        "savings": png(charts.savings(summary)),
        "coverage": png(charts.coverage(summary)),
        "gap": png(
            charts.error_by_gap(np.concatenate([result.gap_hours for result in results]), errors, subject.units)
        ),
        "inversion": png(charts.inversion(summary)),
    }


def render(
    summary: dict[str, Any] | None,
    subject: Subject | None,
    figures: dict[str, Any],
    trained: dict[str, Any] | None = None,
    emulated: dict[str, Any] | None = None,
) -> str:
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=jinja2.StrictUndefined
    )
    pages.filters["embedded"] = lambda image: "data:image/png;base64," + base64.b64encode(image).decode()
    told = {"summary": summary, "subject": subject, "figures": figures, "trained": trained, "emulated": emulated}
    return pages.get_template("page.html").render(**told, tables=tables, version=__version__)

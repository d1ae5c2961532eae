"""The report: one HTML page that needs nothing else."""

import base64
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from emuray.core.geometry.grid import Array, Grid
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.executor import Executor
from emuray.evaluation.costs import Example
from emuray.evaluation.experiment import Phase
from emuray.report import charts, costs, maps, observed, tables, verdict
from emuray.report.evidence import Judged
from emuray.report.findings import opening
from emuray.report.job import HEADINGS, section_of
from emuray.report.reconstructions import Training
from emuray.report.style import png, title_of
from emuray.report.units import MoleUnit, mole_unit
from emuray.results import Emulation, Evaluation
from emuray.version import __version__

SERIES_SHOWN = 4
POINTS_SHOWN = 120
Drawing = Callable[[], list[bytes]]  # It makes some PNG images, and can be sent to a worker.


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
    summary: Evaluation, results: list[Phase], subject: Subject, executor: Executor, example: Example | None = None
) -> Figures:
    """Maps and series are of the first of these phases. The `executor` spreads the drawing."""
    first = results[0]
    drawn = first.drawn
    assert drawn is not None
    targets = first.targets
    leader = next(iter(first.rows))
    unit = MoleUnit("arbitrary units", 1.0)
    if subject.molar:
        unit = mole_unit(float(np.abs(first.rows["linear"].true_mole).mean()))

    slides = [{name: drawn.maps[row][name][0] for name in ("truth", leader, "linear")} for row in drawn.slides]
    drawings: dict[str, Drawing] = {"slides": partial(_slides, slides, targets[np.array(drawn.slides)], subject)}
    for case, row in drawn.cases.items():
        title = f"{case.capitalize()} case: {title_of(targets, row)}"
        place = targets.lat[row], targets.lon[row]
        drawings[case] = partial(_one, maps.comparison, subject.grid, drawn.maps[row], *place, subject.units, title)
    drawings["series"] = partial(_one, charts.mole_fractions, _mole_series(first, leader, unit), leader, unit.name)
    drawings["savings"] = partial(_one, charts.savings, summary)
    drawings["coverage"] = partial(_one, charts.coverage, summary)
    drawings["inversion"] = partial(_one, charts.inversion, summary)
    gap_hours = np.concatenate([result.gap_hours for result in results])
    if gap_hours.max() > 1.2 * gap_hours.min():
        errors = {method: np.concatenate([result.rows[method].mse for result in results]) for method in first.rows}
        drawings["gap"] = partial(_one, charts.error_by_gap, gap_hours, errors, subject.units)
    if "costs" in summary:
        drawings["costs"] = partial(_one, costs.chart, summary["costs"])
    if "costs" in summary and example:
        drawings["maps"] = partial(_one, _guided_maps, example, subject)

    made = dict(zip(drawings, executor.map(_draw, None, list(drawings.values()), "Drawing figures"), strict=True))
    image = {name: images[0] for name, images in made.items()}
    return Figures(
        cases={case: image[case] for case in drawn.cases},
        slides=[(title_of(targets, row), slide) for row, slide in zip(drawn.slides, made["slides"], strict=True)],
        series=image["series"],
        unit=unit,
        savings=image["savings"],
        coverage=image["coverage"],
        gap=image.get("gap"),
        inversion=image["inversion"],
        guided={name: image[name] for name in ("costs", "maps") if name in image},
    )


def _draw(_: None, drawing: Drawing) -> list[bytes]:
    """A worker's part."""
    return drawing()


def _one(make: Callable[..., Figure], *arguments: Any) -> list[bytes]:
    """The image of the figure that is made of these arguments."""
    return [png(make(*arguments))]


def _slides(slides: list[dict[str, Array]], at: Receptors, subject: Subject) -> list[bytes]:
    """An image of each set of named maps, on one scale. Their receptors are of one series, and so at one place."""
    truths = [shown["truth"] for shown in slides]
    place = at.lat[0], at.lon[0]
    view = maps.extent(subject.grid, truths, *place)
    peak = max(truth.max() for truth in truths)
    figure = maps.side_by_side(subject.grid, slides[0], *place, subject.units, title_of(at, 0), peak, view)
    images = [png(figure)]
    for row, shown in enumerate(slides[1:], 1):
        maps.replace_maps(figure, shown, title_of(at, row))
        images.append(png(figure))
    return images


def _mole_series(phase: Phase, method: str, unit: MoleUnit) -> dict[str, charts.MoleSeries]:
    """The start of the first few series, by their names."""
    targets = phase.targets
    rows = phase.rows[method]
    columns = rows.mole, rows.mole_sd, rows.true_mole, phase.rows["linear"].mole
    starts = [series[:POINTS_SHOWN] for series in targets.series_rows()[:SERIES_SHOWN]]
    return {
        targets.label(some[0]): charts.MoleSeries(targets.time[some], *(unit.scale * x[some] for x in columns))
        for some in starts
    }


def _guided_maps(example: Example, subject: Subject) -> Figure:
    """One guided receptor's maps."""
    at, shown = example
    place = at.lat[0], at.lon[0]
    view = maps.extent(subject.grid, [shown["full run"]], *place)
    title = f"A typical case: {title_of(at, 0)}"
    return maps.side_by_side(subject.grid, shown, *place, subject.units, title, shown["full run"].max(), view)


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
    job: Judged | None = None,
) -> str:
    """The page, with whichever of an evaluation, a training and an emulation there was; and `observed_figure`.

    A `job` from meteorology comes first.
    """
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=jinja2.StrictUndefined
    )
    pages.filters["embedded"] = lambda image: "data:image/png;base64," + base64.b64encode(image).decode()
    details = {"summary": summary, "subject": subject, "figures": figures, "training": training, "emulated": emulated}
    findings = []
    if summary and figures:
        # A job's own advice is the one that counts.
        findings = opening(summary, figures.unit if summary["flux"] == "given" else None, with_advice=not job)
    searched = png(charts.search(training.search)) if training and training.search else None
    return pages.get_template("page.html").render(
        **details,
        job=job and section_of(job),
        job_headings=HEADINGS,
        verdict=verdict,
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

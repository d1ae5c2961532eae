"""Results as tables on stdout."""

import sys
from collections.abc import Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from emuray.results import Card, Evaluation, Inspection, MetSummary, Planned, Tuning

SERIES_SHOWN = FILES_SHOWN = 20
SHOWN_SCORES = (
    "sum_mse",
    "mse_ratio",
    "worst_mse_ratio",
    "root_mse_ratio",
    "nmae",
    "mole_relative_rmse",
    "mole_rmse_ratio",
    "total_bias",
    "cell_coverage",
    "true_cell_coverage",
    "mole_coverage",
)


def print_table(title: str, headings: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """The first column is text and the others are numbers. Nothing in them is read as markup."""
    table = Table(
        title=Text(title),
        title_justify="left",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        show_edge=False,
        collapse_padding=True,
    )
    for number, heading in enumerate(headings):
        table.add_column(Text(heading), justify="right" if number else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 160).print(table, "")


def print_inspection(found: Inspection) -> None:
    """The files, and then the series across them."""
    if "meteorology" in found:
        _print_meteorology(found["meteorology"], found["problems"])
        return
    for file in found["files"][:FILES_SHOWN]:
        grid = file["grid"]
        print("{file}\n  {format}: {footprints} footprints in {units}, {} to {}".format(*file["times"], **file))
        print(
            "  {} x {} cells of {:.4g}° x {:.4g}°, lat {:.6g} to {:.6g}, lon {:.6g} to {:.6g}".format(
                *grid["shape"], *grid["step"], *grid["lat"], *grid["lon"]
            )
        )
        about = {
            "model {}": file["model"],
            "species {}": file["species"],
            "lifetime {:g} h": file["lifetime_hours"],
            "{} receptors": file["kind"],
            "releases of {:.3g} h": file["release_hours"],
            "{} emulated": file["emulated"],
        }
        if stated := [form.format(value) for form, value in about.items() if value]:
            print(f"  {', '.join(stated)}")
        print(
            f"  sum {file['sum']:.7g}, peak {file['peak']:.4g}",
            *(f"  problem: {problem}" for problem in file["problems"]),
            sep="\n",
        )
    rows = [
        [
            one["site"] or "-",
            *("-" if x is None else f"{x:.6g}" for x in (one["lat"], one["lon"], one["height"])),
            one["footprints"],
            *(time[:16] for time in one["times"]),
            f"{one['step_hours']:g}" if one["step_hours"] else "-",
            len(one["gaps"]),
        ]
        for one in found["series"][:SERIES_SHOWN]
    ]
    title = f"\n{found['footprints']} footprints in {len(found['series'])} series"
    print_table(title, ["site", "lat", "lon", "m", "count", "first", "last", "step (h)", "gaps"], rows)
    if len(found["files"]) > FILES_SHOWN or len(found["series"]) > SERIES_SHOWN:
        print(f"Only the first {FILES_SHOWN} files and series are shown: --json has them all.")
    for kind, lines in (("problem", found["problems"]), ("skipped", found["skipped"])):
        for line in lines:
            print(f"{kind}: {line}")


def _print_meteorology(sources: list[MetSummary], problems: list[str]) -> None:
    """The parent, and then each nest."""
    for number, one in enumerate(sources):
        more = f" and {one['files'] - 1:,} more" if one["files"] > 1 else ""
        step = f", every {one['step_hours']:g} h" if one["step_hours"] else ""
        print(f"{one['first_file']}{more}\n  {one['format']} meteorology{', as a nest' if number else ''}")
        print(f"  area: {one['grid']}\n  levels: {one['levels']}")
        print(f"  times: {one['count']:,} from {one['times'][0]} to {one['times'][1]}{step}")
        for before, after in one["gaps"][:FILES_SHOWN]:
            print(f"  gap: between {before} and {after}")
        for field, how in one["understood"].items():
            print(f"  found: {field}, as {how}")
        for need, how in one["derived"].items():
            print(f"  derived: {need}, from {how}")
    for problem in problems:
        print(f"problem: {problem}")


def print_training(card: Card) -> None:
    """How well the chosen restart and the EOFs reconstruct each side of the split."""
    chosen = card["restarts"][card["chosen"]]
    rows = [
        [
            side.replace("_", " "),
            card["data"][side],
            *(_short(chosen[f"{side}_{name}"]) for name in ("eof_sum_mse", "sum_mse", "ratio_to_eof")),
        ]
        for side in ("train", "validation", "held_out")
        if side in card["data"]
    ]
    print_table(
        f"Reconstruction with {card['latent_dim']} features",
        ["plumes", "count", "EOF sumMSE", "CVAE sumMSE", "CVAE ÷ EOF"],
        rows,
    )


def print_scores(summary: Evaluation) -> None:
    """A table for each experiment, and a sentence on each; and the same for guides."""
    from emuray.report import (
        costs,  # It draws too, and matplotlib is slow to import.
        tables,  # It imports matplotlib, which is slow.
    )

    for found in summary["experiments"]:
        rows = [
            [method, *(tables.cell(scores, name) for name in SHOWN_SCORES)]
            for method, scores in found["methods"].items()
        ]
        print_table(
            f"{found['name']}: {found['hidden']} hidden",
            ["method", *(tables.COLUMNS[name].heading for name in SHOWN_SCORES)],
            rows,
        )
    print(*map(tables.verdict, summary["experiments"]), sep="\n")
    if spent := summary.get("costs"):
        print_table(
            f"\nEvery footprint for less: {spent['receptors']} receptors", costs.headings(spent), costs.rows(spent)
        )
        print(costs.verdict(spent))


def print_plan(planned: Planned) -> None:
    """What is to be run, in a sentence."""
    print(
        "{guides:,} guides of {guide_particles:,} particles and {full_runs:,} full runs, for {targets:,} targets: "
        "{particles:,} particles, which is {share:.1%} of a full run of each".format(**planned)
    )


def _short(value: Any) -> str:
    """A value as a cell of a table."""
    return f"{value:.3g}" if isinstance(value, float) else "diverged" if value is None else str(value)


def print_trials(found: Tuning) -> None:
    """A row for each trial of a search."""
    rows = [
        [
            f"{trial['trial']}{' (best)' * (trial is found['best'])}",
            *map(_short, trial["values"].values()),
            trial["epoch"],
            _short(trial["objective"]),
        ]
        for trial in found["trials"]
    ]
    print_table("Trials", ["trial", *found["best"]["values"], "epochs", found["objective"]], rows)

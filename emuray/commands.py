"""What each command does with its arguments."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from emuray import terminal
from emuray.config import PACKAGED, SAMPLE_CAVEAT, Config, parse_assignments, qualify
from emuray.errors import InputError
from emuray.io.atomic import check_output
from emuray.io.config_file import load_config
from emuray.pipeline.session import Session, session
from emuray.pipeline.tracking import RUNS
from emuray.report import tables

SHOWN_SCORES = (
    "sum_mse",
    "mse_ratio",
    "nmae",
    "mole_r2",
    "mole_rmse_ratio",
    "total_bias",
    "cell_coverage",
    "mole_coverage",
)
FILES_LISTED = 12


def _configure(
    section: str,
    config: Path | None = None,
    assignments: list[str] | None = None,
    no_track: bool = False,
    **options: Any,
) -> Config:
    """Flags that were given override the file, and --set overrides both."""
    given = {name: value for name, value in options.items() if value is not False} | (
        {"track": False} if no_track else {}
    )
    return load_config(config, qualify(section, given) | parse_assignments(assignments or []))


@contextmanager
def _session(name: str, config: Config, runs: Path = Path(RUNS)) -> Iterator[Session]:
    with session(config, name, shlex.join(["emuray", *sys.argv[1:]]), terminal.console, runs) as opened:
        yield opened
    for what, path in opened.written[:FILES_LISTED]:
        terminal.say(f"wrote {what}: {path}")
    if len(opened.written) > FILES_LISTED:
        terminal.say(f"and {len(opened.written) - FILES_LISTED} more files")
    if opened.tracked_as:
        terminal.say(
            f"MLflow run {opened.tracked_as}: see it with `emuray ui{'' if runs == Path(RUNS) else f' {runs}'}`"
        )


def demo(output: Path, **options: Any) -> None:
    _whole_run(_configure("", PACKAGED / "demo.yaml", output=output, **options), output / RUNS, "demo")
    terminal.say(SAMPLE_CAVEAT)


def run(**options: Any) -> None:
    _whole_run(_configure("", **options), Path(RUNS), "run")


def _whole_run(config: Config, runs: Path, name: str) -> None:
    from emuray.pipeline import whole_run

    with _session(name, config, runs) as opened:
        results = whole_run.run(opened)
        opened.finish()
        if "train" in results:
            _print_training(results["train"])
        if "evaluate" in results:
            _print_scores(results["evaluate"])


def inspect(files: list[str], json: bool, **options: Any) -> None:
    from emuray.io.inspection import describe
    from emuray.io.registry import expand

    config = _configure("reading", **options)
    with _session("inspect", config) as opened:
        found = describe(opened.each(expand(files, config.reading.nest), "Reading"), config.reading)
    (terminal.print_json if json else terminal.print_inspection)(found)


def convert(files: list[str], output: Path, **options: Any) -> None:
    from emuray.pipeline import emulation

    with _session("convert", _configure("emulate", **options)) as opened:
        emulation.convert(opened, files, output)


def emulate(files: list[str], output: Path, **options: Any) -> None:
    from emuray.pipeline import emulation

    config = _configure("emulate", **options)
    with _session("emulate", config) as opened:
        notes = emulation.emulate(opened, files, output, config.emulate.at, config.emulate.flux)
        opened.finish()
        emulated, known = notes["emulated"], notes["known"]
        print(f"{emulated} footprints emulated by {config.emulate.method}, and {known} known ones passed through")


def evaluate(files: list[str], output: Path, json: bool, **options: Any) -> None:
    from emuray.pipeline import evaluating

    config = _configure("evaluate", **options)
    with _session("evaluate", config) as opened:
        summary = evaluating.evaluate(opened, files, output, config.evaluate.flux)
        opened.finish()
        (terminal.print_json if json else _print_scores)(summary)


def suggest(files: list[str], count: int, **options: Any) -> None:
    from emuray.io.targets import targets_csv
    from emuray.pipeline import emulation

    config = _configure("emulate", **options)
    with _session("suggest", config) as opened:
        chosen = emulation.suggest(opened, files, config.emulate.at, count)
        opened.finish()
        print(targets_csv(chosen), end="")


def train(output: Path, **options: Any) -> None:
    from emuray.pipeline import training

    check_output(output, [options["config"]])
    with _session("train", _with_files(_configure("train", **options))) as opened:
        card = training.train(opened, output)
        opened.finish()
        _print_training(card)


def tune(files: list[str] | None, output: Path, json: bool, **options: Any) -> None:
    from emuray.pipeline import tuning

    check_output(output, [options["config"]])
    options["train.files"] = files
    with _session("tune", _with_files(_configure("tune", **options))) as opened:
        found = tuning.tune(opened, output)
        opened.finish()
        if json:
            terminal.print_json(found)
            return
        rows = [
            [
                f"{trial['trial']}{' (best)' * (trial is found['best'])}",
                *map(_short, trial["values"].values()),
                trial["epoch"],
                _short(trial["objective"]),
            ]
            for trial in found["trials"]
        ]
        terminal.print_table("Trials", ["trial", *found["best"]["values"], "epochs", found["objective"]], rows)


def ui(folder: Path | None, port: int, verbose: bool) -> None:
    from emuray.pipeline.ui import serve

    serve(folder, port, verbose, terminal.say)


def _with_files(config: Config) -> Config:
    if not config.train.files:
        raise InputError("give FILES, or a --config with train.files")
    return config


def _short(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else "diverged" if value is None else str(value)


def _print_training(card: dict[str, Any]) -> None:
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
    terminal.print_table(
        f"Reconstruction with {card['latent_dim']} features",
        ["plumes", "count", "EOF sumMSE", "CVAE sumMSE", "CVAE ÷ EOF"],
        rows,
    )


def _print_scores(summary: dict[str, Any]) -> None:
    for found in summary["experiments"]:
        rows = [
            [method, *(tables.cell(scores, name) for name in SHOWN_SCORES)]
            for method, scores in found["methods"].items()
        ]
        terminal.print_table(
            f"{found['name']}: {found['hidden']} hidden",
            ["method", *(tables.COLUMNS[name][0] for name in SHOWN_SCORES)],
            rows,
        )
    print(*map(tables.verdict, summary["experiments"]), sep="\n")

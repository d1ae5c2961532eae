"""`emuray run` and `demo`: every stage that a configuration names, into one folder."""

import json
from pathlib import Path
from typing import Any

from emuray.config import amend
from emuray.errors import InputError
from emuray.io.atomic import check_output, write_text
from emuray.io.registry import expand
from emuray.pipeline import emulation, evaluating
from emuray.pipeline.session import Session
from emuray.report.page import render
from emuray.report.tables import scores_csv


def run(session: Session) -> dict[str, Any]:
    """A model trained here is used by the later stages, unless they name another."""
    config, results, trained = session.config, {}, None
    folder = Path(config.output)
    stages = [files for files in (config.train.files, config.emulate.files, config.evaluate.files) if files]
    if not stages:
        raise InputError("the configuration has nothing to do: give train.files, emulate.files or evaluate.files")
    if config.emulate.files and (config.emulate.at is None) == (config.emulate.every is None):
        raise InputError("the configuration needs either emulate.at or emulate.every")
    check_output(folder, [], folder=True)
    for files in stages:  # a wrong path should not wait for hours of training to show
        expand(files, config.reading.nest)
    for path in (config.emulate.at, config.emulate.flux, config.evaluate.flux):
        if path and not Path(path).is_file():
            raise InputError(f"{path}: no such file")

    if config.train.files:
        from emuray.pipeline import training  # imports torch

        model = folder / "model.safetensors"
        trained = training.train(session, model)
        results["train"] = {key: value for key, value in trained.items() if key != "figures"}
        unset = [part for part in ("emulate", "evaluate") if getattr(config, part).model is None]
        session.config = config = amend(config, {f"{part}.model": model for part in unset})
    if config.emulate.files:
        output = folder / ("paris" if config.emulate.format == "paris" else "emulated.nc")
        results["emulate"] = emulation.emulate(
            session, config.emulate.files, output, config.emulate.at, config.emulate.flux
        )
    if config.evaluate.files:
        report, figure = folder / "report.html", folder / "footprints.png"
        results["evaluate"] = evaluating.evaluate(
            session, config.evaluate.files, report, config.evaluate.flux, trained, figure
        )
        for name, text in (
            ("scores.json", json.dumps(results["evaluate"], indent=1)),
            ("scores.csv", scores_csv(results["evaluate"])),
        ):
            write_text(folder / name, text)
            session.wrote("scores", folder / name)
    else:
        write_text(folder / "report.html", render(None, None, {}, trained, results.get("emulate")))
        session.wrote("report", folder / "report.html")
    return results

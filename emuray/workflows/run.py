"""`emuray run` and `demo`: every stage that a configuration names, into one folder."""

import json

import xarray as xr

from emuray.config.building import amend
from emuray.errors import InputError
from emuray.io.footprints.readers.finding import expand
from emuray.io.netcdf.opening import open_netcdf
from emuray.io.storage.atomic import check_output, write_text
from emuray.io.storage.finding import listed
from emuray.io.storage.urls import as_path
from emuray.report.page import observed_figure, render
from emuray.report.tables import scores_csv
from emuray.results import Stages
from emuray.runtime.session import Session
from emuray.workflows.emulate import check_request, emulate
from emuray.workflows.evaluate import evaluate
from emuray.workflows.plan import plan
from emuray.workflows.train import train

OUTPUTS = {"emuray": "emulated.nc", "zarr": "emulated.zarr", "paris": "paris"}


def run(session: Session) -> Stages:
    """A model trained here is used by the later stages, unless they name another."""
    config = session.config
    results = Stages()
    trained = None
    measured = None
    folder = as_path(config.output)
    emulates = bool(config.emulate.files or config.emulate.guide)
    stages = [
        files for part in (config.train, config.emulate, config.evaluate) for files in (part.files, part.guide) if files
    ]
    if not (stages or config.plan.at):
        raise InputError(
            "the configuration has nothing to do: give train.files, emulate.files, evaluate.files or plan.at"
        )
    if emulates:
        if not config.emulate.guide and (config.emulate.at is None) == (config.emulate.every is None):
            raise InputError("the configuration needs either emulate.at or emulate.every")
        check_request(config, config.emulate.at is not None, bool(config.emulate.guide))
    check_output(folder, [], folder=True)
    for files in stages:  # a wrong path should not wait for hours of training to show
        expand(files, config.reading.nest)
    for paths in (config.emulate.at, config.emulate.flux, config.evaluate.flux):
        listed(paths or [])

    if config.plan.at:
        results["plan"] = plan(session, config.plan.at, folder / "plan")[1]
    if config.train.files:
        model = folder / "model.safetensors"
        trained = train(session, model)
        results["train"] = trained.card
        unset = [part for part in ("emulate", "evaluate") if getattr(config, part).model is None]
        session.config = config = amend(config, {f"{part}.model": str(model) for part in unset})
    if emulates:
        output = folder / OUTPUTS[config.emulate.format]
        results["emulate"] = emulate(
            session, config.emulate.files, output, config.emulate.at, config.emulate.flux, config.emulate.guide
        )
        if config.emulate.format != "paris" and config.emulate.at and config.emulate.flux:
            with open_netcdf(output) as found:
                measured = observed_figure(xr.decode_cf(found, decode_timedelta=False))
    if config.evaluate.files:
        report = folder / "report.html"
        figure = folder / "footprints.png"
        results["evaluate"] = evaluate(
            session,
            config.evaluate.files,
            report,
            config.evaluate.flux,
            config.evaluate.guide,
            trained,
            figure,
            measured,
        )
        for name, text in (
            ("scores.json", json.dumps(results["evaluate"], indent=1)),
            ("scores.csv", scores_csv(results["evaluate"])),
        ):
            write_text(folder / name, text)
            session.wrote("scores", folder / name)
    elif stages:
        write_text(folder / "report.html", render(training=trained, emulated=results.get("emulate"), measured=measured))
        session.wrote("report", folder / "report.html")
    return results

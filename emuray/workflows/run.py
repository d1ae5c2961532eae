"""`emuray run` and `demo`: every stage that a configuration names, into one folder."""

import json

import xarray as xr

from emuray.config.building import amend
from emuray.config.commands import JOB_SECTIONS
from emuray.config.sections import Config
from emuray.errors import InputError
from emuray.io.footprints.readers.finding import expand
from emuray.io.met.era5_requests import OWN_FILES
from emuray.io.netcdf.opening import open_netcdf
from emuray.io.storage.atomic import write_text
from emuray.io.storage.finding import listed
from emuray.io.storage.outputs import check_distinct, check_output
from emuray.io.storage.urls import AnyPath, as_path
from emuray.report.evidence import Judged
from emuray.report.page import observed_figure, render
from emuray.report.reconstructions import Training
from emuray.report.tables import scores_csv
from emuray.results import Evaluation, Stages
from emuray.runtime.session import Session
from emuray.training.space import check_search
from emuray.workflows.campaign import campaign, check_campaign
from emuray.workflows.emulate import check_request, emulate
from emuray.workflows.evaluate import evaluate
from emuray.workflows.plan import PLAN_FILES, plan
from emuray.workflows.steps.inverting import check_inversion_settings
from emuray.workflows.steps.safeguard import Safeguard
from emuray.workflows.steps.supplying import is_supplied, supply, wanting_series
from emuray.workflows.train import train
from emuray.workflows.tune import tune

OUTPUTS = {"emuray": "emulated.nc", "zarr": "emulated.zarr", "paris": "paris"}
BEST = "best.yaml"
MODEL = "model.safetensors"
REPORT = "report.html"
FIGURE = "footprints.png"
SCORES_JSON = "scores.json"
SCORES_CSV = "scores.csv"


def run(session: Session, job: Judged | None = None) -> Stages:
    """A model trained here is used by the later stages, unless they name another. The report opens with any `job`."""
    folder = as_path(session.config.output)
    if "campaign" in session.config.model_fields_set:
        return _campaign(session, folder)
    _check_stages(session.config)
    _check_outputs(session, folder)
    supply(session, wanting_series(session.config))
    config = session.config
    results = Stages()
    trained = None
    measured = None
    if config.plan.at:
        _, planned = plan(session, config.plan.at, folder / "plan")
        results |= Stages(plan=planned) if planned else Stages()
    if config.train.files:
        if config.tune.in_run:
            results["tune"] = tune(session, folder / BEST)
            winning = {f"train.{key}": value for key, value in results["tune"]["best"]["values"].items()}
            session.config = amend(config, winning)
            session.run.params(winning)
        trained = train(session, folder / MODEL)._replace(search=results.get("tune"))
        results["train"] = trained.card
        unset = [part for part in ("emulate", "evaluate") if getattr(config, part).model is None]
        session.config = amend(session.config, {f"{part}.model": str(folder / MODEL) for part in unset})
    if _emulates(config):
        settings = config.emulate
        output = folder / OUTPUTS[settings.format]
        results["emulate"] = emulate(session, settings.files, output, settings.at, settings.flux, settings.guide).notes
        if settings.format != "paris" and settings.at and settings.flux:
            with open_netcdf(output) as found:
                measured = observed_figure(xr.decode_cf(found, decode_timedelta=False))
    if config.evaluate.files:
        results["evaluate"] = _evaluate(session, folder, trained, measured, job)
    elif _footprint_inputs(config) or _emulates(config):
        write_text(
            folder / REPORT, render(training=trained, emulated=results.get("emulate"), measured=measured, job=job)
        )
        session.wrote("report", folder / REPORT)
    return results


def _campaign(session: Session, folder: AnyPath) -> Stages:
    """A configuration with a campaign has no other stage."""
    config = session.config
    if config.plan.at or _trains(config) or config.evaluate.files:
        raise InputError("a campaign is a configuration of its own: leave out plan, train and evaluate")
    check_campaign(config)
    if config.emulate.met:
        check_request(config, has_at=True, has_guide=False, has_files=True)
        check_inversion_settings(config, has_flux=True)
    output = folder / OUTPUTS[config.emulate.format]
    check_output(folder, [], folder=True)
    safeguard = Safeguard(session, *JOB_SECTIONS)
    outputs = {output.name: output, REPORT: folder / REPORT} | safeguard.flagged_outputs("emulate")
    safeguard.check(outputs, folders=[OUTPUTS["paris"]], stores=[OUTPUTS["zarr"]])
    done, job = campaign(session, folder, output, folder / REPORT)
    return Stages(campaign=done, emulate=job.notes)


def _trains(config: Config) -> bool:
    """Whether it has the stage `train`."""
    return bool(config.train.files) or is_supplied(config)


def _emulates(config: Config) -> bool:
    """Whether it has the stage `emulate`."""
    settings = config.emulate
    return bool(settings.files or settings.guide or settings.like) or "emulate.files" in wanting_series(config)


def _evaluates(config: Config) -> bool:
    """Whether it has the stage `evaluate`."""
    return bool(config.evaluate.files) or "evaluate.files" in wanting_series(config)


def _footprint_inputs(config: Config) -> list[list[str]]:
    """Each list of footprints that it names."""
    jobs = config.train, config.emulate, config.evaluate
    return list(filter(None, [config.footprints, *(files for job in jobs for files in (job.files, job.guide))]))


def _check_stages(config: Config) -> None:
    """A mistake in a later stage should not wait for hours of training to show."""
    if not (_footprint_inputs(config) or _trains(config) or _emulates(config) or config.plan.at):
        raise InputError(
            "the configuration has nothing to do: give train.files, emulate.files, evaluate.files or plan.at"
        )
    if _emulates(config):
        if not config.emulate.guide and (config.emulate.at is None) == (config.emulate.every is None):
            raise InputError("the configuration needs either emulate.at or emulate.every")
        has_files = bool(config.emulate.files) or "emulate.files" in wanting_series(config)
        check_request(config, config.emulate.at is not None, bool(config.emulate.guide), has_files)
    if config.tune.in_run:
        if not _trains(config):
            raise InputError("tune.in_run needs footprints to train on: give --footprints or train.files")
        check_search(config)
    for files in _footprint_inputs(config):
        expand(files, config.reading.nest)
    for paths in (config.emulate.at, config.emulate.flux, config.evaluate.flux):
        listed(paths or [])


def _check_outputs(session: Session, folder: AnyPath) -> None:
    """No stage may write over what another reads or writes."""
    config = session.config
    check_output(folder, [], folder=True)
    names = [REPORT]
    names += [f"plan/{name}" for name in PLAN_FILES] if config.plan.at else []
    names += [BEST] if config.tune.in_run else []
    names += [MODEL] if _trains(config) else []
    names += [OUTPUTS[config.emulate.format]] if _emulates(config) else []
    names += [FIGURE, SCORES_JSON, SCORES_CSV] if _evaluates(config) else []
    safeguard = Safeguard(session, *JOB_SECTIONS)
    outputs = {name: folder / name for name in names} | safeguard.flagged_outputs("emulate")
    outputs |= {name: as_path(config.plan.era5) / name for name in OWN_FILES} if config.plan.era5 else {}
    check_distinct(outputs, [OUTPUTS["paris"]])
    for name, path in outputs.items():
        # A later stage may name the model that an earlier one trains.
        own = safeguard.leaving_out("model") if name == MODEL else safeguard
        own.check({name: path}, folders=[OUTPUTS["paris"]], stores=[OUTPUTS["zarr"]])


def _evaluate(
    session: Session, folder: AnyPath, trained: Training | None, measured: bytes | None, job: Judged | None
) -> Evaluation:
    """The stage `evaluate`, with its report and its scores as files."""
    settings = session.config.evaluate
    summary = evaluate(
        session,
        settings.files,
        folder / REPORT,
        settings.flux,
        settings.guide,
        trained,
        folder / FIGURE,
        measured,
        settings.at,
        job,
    )
    for name, text in {SCORES_JSON: json.dumps(summary, indent=1), SCORES_CSV: scores_csv(summary)}.items():
        write_text(folder / name, text)
        session.wrote("scores", folder / name)
    return summary

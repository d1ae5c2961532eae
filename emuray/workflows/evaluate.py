"""`emuray evaluate`: the experiments, their scores and the report."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from emuray.compat.model_format_1 import was_trained_on
from emuray.config.sections import Emulate, Emulating
from emuray.core.fluxes.flux import TIMED_HOURS, Flux, synthetic_flux
from emuray.core.maps.units import MOLAR, Units
from emuray.core.measurements.receptors import Receptors
from emuray.core.model import SEEN, Model
from emuray.core.work.executor import Executor
from emuray.errors import InputError, warn
from emuray.evaluation import costs, experiment
from emuray.fits.like import read_like
from emuray.io.footprints.loading import Loaded, plan_reading
from emuray.io.footprints.readers.finding import Files
from emuray.io.footprints.spooling import LayerPolicy
from emuray.io.storage.atomic import atomic_path, write_text
from emuray.io.storage.finding import Input, label
from emuray.io.storage.urls import AnyPath
from emuray.methods.problem import Problem
from emuray.methods.surrogate.products import Products
from emuray.report.caveats import caveat_of
from emuray.report.evidence import Judged
from emuray.report.page import Subject, evaluation_figures, render
from emuray.report.reconstructions import Training
from emuray.results import Costs, Evaluation
from emuray.runtime.session import Session
from emuray.training.data.shards import files_digest
from emuray.workflows.emulate import emulate
from emuray.workflows.steps.carrying import fit_to_carry, hours_back_of
from emuray.workflows.steps.judging import with_observed
from emuray.workflows.steps.loss import lifetimes_of
from emuray.workflows.steps.meteorology import Decided, check_met_settings, met_job, tell_of_surrogate
from emuray.workflows.steps.problems import make_problem, open_flux, with_flux
from emuray.workflows.steps.reading import gather, is_given, read_guides, read_known
from emuray.workflows.steps.recording import record_evaluation, record_inputs
from emuray.workflows.steps.resuming import resuming
from emuray.workflows.steps.safeguard import Safeguard
from emuray.workflows.steps.weather import open_weather, weather_files


def evaluate(
    session: Session,
    files: Files,
    report: AnyPath | None,
    flux: Any,
    guide: Files | None = None,
    training: Training | None = None,
    figure: AnyPath | None = None,
    measured: bytes | None = None,
    at: Any = None,
    job: Judged | None = None,
) -> Evaluation:
    """Write the report, and perhaps its typical case as a `figure`.

    The page opens with any `job`, or with that of the targets `at`. `training` and `measured` are more for it.
    """
    settings = session.config.evaluate
    check_met_settings(settings, settings.methods)
    if "guided" in settings.methods:
        raise InputError("`guided` is not among --methods: --guide scores it, beside its alternatives")
    if not is_given(files):
        raise InputError("no input files were given")
    if at is not None and not settings.met:
        raise InputError("--at judges a job from meteorology: give the weather with --met")
    inputs, guide_inputs = gather(session, files, guide)
    weather = weather_files(session, settings.met)
    if report:
        Safeguard(session, "evaluate", files=files, guide=guide, flux=flux, at=at).check({"the report": report})
    planned = None if at is None else _planned(session, files, at, flux)
    methods = ["auto"] if (guide_inputs or weather) and "methods" not in settings.model_fields_set else settings.methods
    fluxes = open_flux(session, settings, flux)
    layers: LayerPolicy = (
        "none" if not fluxes or fluxes.hours > TIMED_HOURS else "any" if fluxes.varies_within_a_day else "meant"
    )
    with session.workspace(report) as space:
        loaded = read_known(session, plan_reading(inputs), space, layers=layers)
        known = loaded.footprints
        guides = (
            read_guides(session, plan_reading(guide_inputs), space, loaded, layers=layers) if guide_inputs else None
        )
        holdouts = experiment.holdouts(
            known.receptors, settings.keep_every, settings.hide_site, settings.keep_share, session.config.seed
        )
        for row in (row for phases in holdouts.values() for holdout in phases for row in holdout.hidden):
            if not known.grid.contains(known.receptors.lat[row], known.receptors.lon[row]):
                raise InputError(
                    f"the receptor {known.receptors.label(row)} is outside the grid, so it cannot be emulated"
                )
        transport = None
        if opened := open_weather(session, weather, space):
            like = fit_to_carry(read_like(settings.like) if settings.like else None, known)
            hours_back = hours_back_of(settings, known, like, opened.met, known.receptors.time.min)
            lifetimes = lifetimes_of(session, settings, known.quantity, has_runs=True, gas=None)
            if lifetimes.of_targets != lifetimes.of_runs:
                raise InputError("the footprints that are scored are of a gas that is not lost: leave out --lifetime")
            decided = Decided(opened, hours_back, like, Products(known.hours_back), lifetimes)
            transport = met_job(session, settings, decided, known, known.receptors)
        problem = make_problem(session, settings, known, known.receptors, transport=transport)
        molar = bool(fluxes)
        if fluxes:
            both = replace(problem, guides=guides.footprints) if guides else problem
            problem = replace(problem, flux=with_flux(both, fluxes, space).flux)
        else:
            synthetic = synthetic_flux(known.grid.shape)
            with suppress(InputError):  # Units that cannot be converted still give meaningful ratios.
                synthetic = synthetic * known.units.factor_to(Units(MOLAR), known.grid)
                molar = True
            problem = replace(problem, flux=Flux.of(synthetic))
        executor = resuming(
            session, "evaluate", space, [one for one in (loaded, guides) if one], problem, methods, bool(report)
        )
        record_inputs(session.run, "evaluate", loaded, guides)
        session.run.params({"evaluate.model_hash": problem.model.hash})
        if trained_on := _trained_on(problem.model, known.receptors, inputs):
            warn(f"the model was trained on {trained_on:,} of these footprints, so the scores flatter it")
        spent, example = _costs(problem, guides, executor)
        results: dict[str, list[experiment.Phase]] = {}
        for name, phases in holdouts.items():
            maps = bool(report) and not results
            results[name] = [
                experiment.run(name, problem, holdout, methods, executor, maps and not number)
                for number, holdout in enumerate(phases)
            ]
        summary: Evaluation = {
            "footprints": len(known),
            "units": known.units.name,
            "flux": "given" if fluxes else "synthetic",
            "model_hash": problem.model.hash,
            "seed": problem.seed,
            "trained_on": trained_on,
            "experiments": [experiment.summarise(name, phases, problem.seed) for name, phases in results.items()],
        }
        fits = summary["experiments"][0]["fits"].values()
        if surrogate := next((fit["transport"] for fit in fits if "transport" in fit), None):
            tell_of_surrogate(session, surrogate)
        if spent:
            summary["costs"] = spent
        if planned:
            summary["check"] = planned.check
    if report:
        paths = [Path(label(item)) for item in inputs]
        caveat = caveat_of(paths)
        subject = Subject(
            [path.name for path in paths],
            known.grid,
            known.units.name,
            molar,
            session.command,
            caveat,
            settings.as_published,
        )
        every_phase = [phase for phases in results.values() for phase in phases]
        figures = evaluation_figures(summary, every_phase, subject, session, example)
        with session.progress.stage("Writing the report", 1):
            write_text(report, render(summary, subject, figures, training, measured=measured, job=job or planned))
        session.wrote("report", report)
        if figure:
            with atomic_path(figure) as partial:
                partial.write_bytes(figures.cases["typical"])
            session.wrote("figure", figure)
    record_evaluation(session.run, summary)
    return summary


def _planned(session: Session, files: Files, at: Any, flux: Any) -> Judged | None:
    """The job of some targets with all the runs. Only its mole fractions are made, and they are not kept."""
    shared = session.config.evaluate.model_dump(include=set(Emulating.model_fields) - {"guide"}, exclude_unset=True)
    settings = Emulate(**shared, method="transport", maps=not is_given(flux))
    written = list(session.written)
    with (
        session.nested("targets", session.config.model_copy(update={"emulate": settings})),
        session.temporary() as folder,
    ):
        job = emulate(session, files, folder / "targets.nc", at, flux, None, needs_fit=True).judged
        job = job and with_observed(job, folder / "targets.nc")
    session.written = written
    return job


def _costs(problem: Problem, guides: Loaded | None, executor: Executor) -> tuple[Costs | None, costs.Example | None]:
    """Error against cost, if there are guides or meteorology. Errors name the guides' file."""
    if guides is None:
        return costs.compare_with_met(problem, executor) if problem.transport else None, None
    try:
        pairs = costs.paired(problem.known, guides.footprints)
    except InputError as error:
        raise InputError(f"{guides.origins[0]}: {error}") from None
    return costs.compare(replace(problem, guides=guides.footprints), *pairs, executor)


def _trained_on(model: Model, receptors: Receptors, inputs: list[Input]) -> int:
    """How many of the receptors the model has seen."""
    if SEEN in model.weights:
        return int(model.has_seen(receptors).sum())
    files = [item for item in inputs if isinstance(item, AnyPath)]
    return len(receptors) if was_trained_on(model, files_digest(files)) else 0

"""`emuray train`: ingest, EOFs, CVAE restarts and the blend and guided networks, into one model."""

import json
from typing import Any

from emuray.config.commands import deciding_results
from emuray.core.fingerprint import fingerprint
from emuray.core.grid import Array
from emuray.core.model import Model
from emuray.errors import InputError, warn
from emuray.io.footprints.readers.finding import files_of
from emuray.io.storage.atomic import check_output
from emuray.io.storage.model_file import save_model
from emuray.io.storage.resuming import Resuming
from emuray.io.storage.urls import AnyPath
from emuray.methods.latent.encoders import frame_of
from emuray.report.reconstructions import Training, illustrate
from emuray.results import Card
from emuray.runtime.scheduling import check_workers, train_all
from emuray.runtime.session import Session
from emuray.runtime.tracking.logged_models import log_model
from emuray.runtime.tracking.runs import Run
from emuray.training import recipes
from emuray.training.data.repeated_runs import RepeatedRunSplits, repeated_run_splits
from emuray.training.data.series import Splits, blend_splits, spool
from emuray.training.data.shards import files_digest
from emuray.training.data.split import Split, split
from emuray.training.data.store import ingest
from emuray.training.error_fit import fit_errors, fit_guided_errors
from emuray.training.jobs import Job
from emuray.training.recipes import Bases
from emuray.uncertainty.error_model import GUIDED_START, ErrorModel
from emuray.version import __version__
from emuray.workflows.steps.training_files import check_hold_out, training_files


def train(session: Session, output: AnyPath) -> Training:
    """Write the model, and return its card and the figures of its training.

    A part with no restarts, no epochs or no guides is taken from `blend.start_from`, or else from the shipped model.
    """
    config, settings = session.config, session.config.train
    if not (settings.cvae.restarts or settings.blend.epochs or settings.guide):
        raise InputError(
            "there is nothing to train: train.cvae.restarts and train.blend.epochs are both 0, and there is no --guide"
        )
    files = training_files(settings.files, config)
    blend_files = training_files(settings.blend.files, config) if settings.blend.files else files
    guides = training_files(settings.guide, config) if settings.guide else []
    everything = [*files, *blend_files, *guides]
    check_output(output, [settings.blend.start_from, *(path for file in set(everything) for path in files_of(file))])
    check_hold_out(everything, config)
    earlier = session.model(settings.blend.start_from)
    start = earlier if settings.blend.start_from else None
    check_workers(session)
    data = (
        split(ingest(files, config.reading, settings, session.stores, session), settings, config.seed)
        if settings.cvae.restarts
        else None
    )
    hashes = {"data_hash": data.store.digest} if data else {}
    hashes["blend_data_hash"] = data.store.digest if data and blend_files == files else files_digest(blend_files)[:16]
    hashes |= {"guide_hash": files_digest(guides)[:16]} if guides else {}
    session.run.params(hashes)
    if data:
        session.run.dataset(files, hashes["data_hash"], "training", data.facts["footprints"])
    if settings.blend.epochs or guides:
        session.run.dataset(blend_files, hashes["blend_data_hash"], "training series")
    if guides:
        session.run.dataset(guides, hashes["guide_hash"], "training guides")

    with session.workspace(output) as space:
        recipe = settings.model_dump(exclude={"files": True, "guide": True, "blend": {"files", "start_from"}})
        folder = space.saved(fingerprint(deciding_results(config, "train"), hashes, start and start.hash))
        blend, guided, restarts, seen = [], [], [], []
        if data:
            session.run.table([data.facts], "plumes")
            (bases,) = Resuming(session, folder).map(recipes.fit_bases, settings, [data], "Fitting EOFs")
            names = [f"restart-{i + 1:02d}" for i in range(settings.cvae.restarts)]
            restarts = [
                recipes.cvae_job(name, data, settings, bases, config.seed + i, folder) for i, name in enumerate(names)
            ]
            seen += [data.store.receptors[data.rows[split_name]] for split_name in ("train", "validation")]
        if settings.blend.epochs or guides:
            spooled = spool(blend_files, config.reading, folder / "series", session)
        if settings.blend.epochs:
            splits = blend_splits(spooled, settings)
            blend = [recipes.blend_job(config, splits, start, folder)]
            seen += [group.receptors for group in splits["train"]]
        if guides:
            as_guides = config.reading.model_copy(update={"particles": config.reading.guide_particles})
            repeats = repeated_run_splits(spooled + spool(guides, as_guides, folder / "guides", session), settings)
            guided = [recipes.guided_job(config, repeats, start, folder)]
            seen += [runs[0].receptors for runs in repeats["train"]]
        runs = train_all([*blend, *guided, *restarts], session)

        model, examples = _best_restart(session, data, bases, _sound(restarts, runs), runs) if data else (earlier, None)
        if blend:
            model = _with_trained_blend(session, model, blend[0], splits, start)
        else:
            model = _with_borrowed(model, earlier, "blend", "errors")
        if guided:
            model = _with_trained_guided(session, model, guided[0], repeats, start)
        else:
            model = _with_borrowed(model, earlier, "guided", "guided_errors")
        record = Card(version=__version__, seed=config.seed, settings=recipe, data=model.card["data"])
        if data or blend:
            record["data"] = record["data"] | {"files": len(files), "blend_hash": hashes["blend_data_hash"]}
        if guided:
            record["data"] = record["data"] | {"guide_hash": hashes["guide_hash"]}
        if not data:
            record["settings"] = earlier.card["settings"] | {job.name: recipe[job.name] for job in blend + guided}
        fresh = data and blend and (guided or "guided" not in earlier.card)
        model = recipes.with_seen(Model(model.weights, model.card | record), seen, start if fresh else earlier)
        save_model(model, output)
        trained = illustrate(model.card | {"hash": model.hash}, frame_of(model), examples)
        session.run.text(json.dumps(model.card, indent=1), "model_card.json")
        for name, image in trained.figures.items():
            (path := folder / f"{name}.png").write_bytes(image)
            session.run.file(path)
        log_model(session.run, model)
    session.written.append(("model", output))
    return trained


def _best_restart(
    session: Session, data: Split, bases: Bases, sound: list[Job], runs: dict[str, Run]
) -> tuple[Model, Array]:
    """The encoders with the restart that wins, and examples of their reconstructions."""
    settings = session.config.train
    judged = dict(
        zip(sound, session.map(recipes.judge, (data, settings, bases), sound, "Comparing restarts"), strict=True)
    )
    for job, judgement in judged.items():
        runs[job.name].metrics({"ratio_to_eof": judgement.scores["validation_ratio_to_eof"]})
        runs[job.name].end()
    best = min(sound, key=lambda job: judged[job].scores[settings.cvae.select])
    session.run.metrics({"ratio_to_eof": judged[best].scores["validation_ratio_to_eof"]})
    session.run.table([{"restart": job.name, "chosen": job is best} | judged[job].scores for job in sound], "restarts")
    record = Card(
        data={"hash": data.store.digest, **data.facts},
        restarts={job.name: judgement.scores for job, judgement in judged.items()},
        chosen=best.name,
        curves={job.name: job.history() for job in sound},
    )
    return recipes.encoders(settings, bases.eof, best.weights(), record), judged[best].examples


def _with_trained_blend(session: Session, model: Model, job: Job, splits: Splits, start: Model | None) -> Model:
    """With the job's network, and an error model fitted to what it gets wrong on the footprints that it did not see."""
    first = ErrorModel.of(start) if start else ErrorModel()
    model = _with_job(model, job, Card(blend=recipes.blend_shape(session.config.train, start), errors=first.stored()))
    errors = fit_errors(model, splits.get("held_out", []) + splits.get("validation", []), session)
    return Model(model.weights, model.card | Card(errors=errors.stored()))


def _with_trained_guided(
    session: Session, model: Model, job: Job, splits: RepeatedRunSplits, start: Model | None
) -> Model:
    """The same for the guided network."""
    first = ErrorModel.of(start, "guided_errors") if start and "guided" in start.card else GUIDED_START
    shape = recipes.guided_shape(session.config.train, start)
    model = _with_job(model, job, Card(guided=shape, guided_errors=first.stored()))
    errors = fit_guided_errors(model, splits.get("held_out", []) + splits.get("validation", []), session)
    return Model(model.weights, model.card | Card(guided_errors=errors.stored()))


def _with_job(model: Model, job: Job, record: Card) -> Model:
    """With a finished job's network as the part of its name, and with its curves."""
    if job.failure.exists():
        raise InputError(f"the {job.name} network diverged: lower train.{job.name}.learning_rate")
    curves = Card(curves=model.card["curves"] | {job.name: job.history()})
    return recipes.with_part(model, job.name, job.weights(), record | curves)


def _with_borrowed(model: Model, earlier: Model, part: str, errors: str) -> Model:
    """With an earlier model's network and its error model, as far as it has them."""
    record: Any = {key: value for key, value in earlier.card.items() if key in (part, errors)}
    return recipes.with_part(model, part, recipes.part_weights(earlier, part), record)


def _sound(restarts: list[Job], runs: dict[str, Run]) -> list[Job]:
    """The restarts that did not diverge, of which there must be one."""
    for job in restarts:
        runs[job.name].params({"seed": job.seed})
        if job.failure.exists():
            warn(f"{job.name} diverged and is left out: {job.failure.read_bytes().decode()}")
            runs[job.name].end("FAILED")
    if not (sound := [job for job in restarts if not job.failure.exists()]):
        raise InputError("every restart diverged: lower train.cvae.learning_rate")
    return sound

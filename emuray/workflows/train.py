"""`emuray train`: ingest, EOFs, CVAE restarts and the blend network, into one model."""

import json
from dataclasses import asdict
from pathlib import Path

from emuray.core.fingerprint import fingerprint
from emuray.core.grid import Array
from emuray.core.model import Model
from emuray.errors import InputError, warn
from emuray.io.atomic import check_output
from emuray.io.model_file import save_model
from emuray.io.readers.registry import files_of
from emuray.io.resuming import Resuming
from emuray.methods.latent.encoders import frame_of
from emuray.report.reconstructions import Training, illustrate
from emuray.results import Card
from emuray.runtime.logged_models import log_model
from emuray.runtime.scheduling import check_workers, train_all
from emuray.runtime.session import Session
from emuray.runtime.tracking import Run
from emuray.training import recipes
from emuray.training.error_fit import fit_errors
from emuray.training.jobs import Job
from emuray.training.recipes import Bases
from emuray.training.series import Sides, spool
from emuray.training.split import Split, split
from emuray.training.store import files_digest, ingest
from emuray.uncertainty.error_model import ErrorModel
from emuray.version import __version__
from emuray.workflows.inputs import check_hold_out, training_files


def train(session: Session, output: Path) -> Training:
    """Write the model, and return its card and the figures of its training.

    A part with no restarts or no epochs is taken from `blend.start_from`, or else from the shipped model.
    """
    config, settings = session.config, session.config.train
    if not (settings.cvae.restarts or settings.blend.epochs):
        raise InputError("there is nothing to train: train.cvae.restarts and train.blend.epochs are both 0")
    files = training_files(settings.files, config)
    blend_files = training_files(settings.blend.files, config) if settings.blend.files else files
    check_output(
        output, [settings.blend.start_from, *(path for file in {*files, *blend_files} for path in files_of(file))]
    )
    check_hold_out([*files, *blend_files], config)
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
    session.run.params(hashes)

    with session.workspace(output) as space:
        recipe = settings.model_dump(exclude={"files": True, "blend": {"files", "start_from"}})
        folder = space.saved(
            fingerprint(hashes, config.reading.model_dump(), recipe, config.seed, start and start.hash)
        )
        blend, restarts, seen = [], [], []
        if data:
            session.run.metrics({"plumes": data.facts})
            (bases,) = Resuming(session, folder).map(recipes.fit_bases, settings, [data], "Fitting EOFs")
            names = [f"restart-{i + 1:02d}" for i in range(settings.cvae.restarts)]
            restarts = [
                recipes.cvae_job(name, data, settings, bases, config.seed + i, folder) for i, name in enumerate(names)
            ]
            seen += [data.store.receptors[data.rows[side]] for side in ("train", "validation")]
        if settings.blend.epochs:
            sides = spool(blend_files, config.reading, settings, folder / "series", session)
            blend = [recipes.blend_job(config, sides, start, folder)]
            seen += [group.receptors for group in sides["train"]]
        runs = train_all([*blend, *restarts], session)

        model, examples = _best_restart(session, data, bases, _sound(restarts, runs), runs) if data else (earlier, None)
        record = Card(version=__version__, seed=config.seed, settings=recipe)
        record["data"] = model.card["data"] | {"files": len(files), "blend_hash": hashes["blend_data_hash"]}
        if not data:
            record["settings"] = earlier.card["settings"] | {"blend": recipe["blend"]}
        if blend:
            model = _with_trained_blend(session, model, blend[0], sides, start)
        else:
            model = recipes.with_blend(model, recipes.blend_weights(earlier), Card(blend=earlier.card["blend"]))
            record |= Card(errors=earlier.card["errors"]) if "errors" in earlier.card else {}
        model = recipes.with_seen(Model(model.weights, model.card | record), seen, start if data and blend else earlier)
        save_model(model, output)
        trained = illustrate(model.card | {"hash": model.hash}, frame_of(model), examples)
        session.run.text(json.dumps(model.card, indent=1), "model_card.json")
        for name, image in trained.figures.items():
            (path := folder / f"{name}.png").write_bytes(image)
            session.run.file(path)
        log_model(session.run, output)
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
        runs[job.name].metrics({"final": judgement.scores})
        runs[job.name].end()
    best = min(sound, key=lambda job: judged[job].scores[settings.cvae.select])
    session.run.metrics({"reconstruction": judged[best].scores})
    record = Card(
        data={"hash": data.store.digest, **data.facts},
        restarts={job.name: judgement.scores for job, judgement in judged.items()},
        chosen=best.name,
        curves={job.name: job.history() for job in sound},
    )
    return recipes.encoders(settings, bases.eof, best.weights(), record), judged[best].examples


def _with_trained_blend(session: Session, model: Model, job: Job, sides: Sides, start: Model | None) -> Model:
    """With the job's network, and an error model fitted to what it gets wrong on the footprints that it did not see."""
    if job.failure.exists():
        raise InputError("the blend network diverged: lower train.blend.learning_rate")
    record = Card(
        blend=recipes.blend_shape(session.config.train, start),
        errors=asdict(ErrorModel.of(start) if start else ErrorModel()),
    )
    record["curves"] = model.card["curves"] | {job.name: job.history()}
    model = recipes.with_blend(model, job.weights(), record)
    errors = fit_errors(model, sides.get("held_out", []) + sides.get("validation", []), session)
    return Model(model.weights, model.card | Card(errors=json.loads(json.dumps(asdict(errors)))))


def _sound(restarts: list[Job], runs: dict[str, Run]) -> list[Job]:
    """The restarts that did not diverge, of which there must be one."""
    for job in restarts:
        runs[job.name].params({"seed": job.seed})
        if job.failure.exists():
            warn(f"{job.name} diverged and is left out: {job.failure.read_text()}")
            runs[job.name].end("FAILED")
    if not (sound := [job for job in restarts if not job.failure.exists()]):
        raise InputError("every restart diverged: lower train.cvae.learning_rate")
    return sound

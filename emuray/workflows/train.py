"""`emuray train`: ingest, EOFs, CVAE restarts and the blend network, into one model."""

import json
from pathlib import Path

from emuray.core.fingerprint import fingerprint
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
from emuray.training.jobs import Job
from emuray.training.split import split
from emuray.training.store import ingest
from emuray.version import __version__
from emuray.workflows.inputs import training_files


def train(session: Session, output: Path) -> Training:
    """Write the model, and return its card and the figures of its training."""
    config, settings = session.config, session.config.train
    files = training_files(settings.files, config)
    blend_files = training_files(settings.blend.files, config) if settings.blend.files else files
    check_output(
        output, [settings.blend.start_from, *(path for file in {*files, *blend_files} for path in files_of(file))]
    )
    earlier = (
        session.model(settings.blend.start_from) if settings.blend.start_from or not settings.blend.epochs else None
    )
    check_workers(session)
    store = blend_store = ingest(files, config.reading, settings, session.stores, session)
    data = split(store, settings, config.seed)
    if blend_files != files:
        blend_store = ingest(blend_files, config.reading, settings, session.stores, session)
    session.run.params({"data_hash": store.digest, "blend_data_hash": blend_store.digest})
    session.run.metrics({"plumes": data.facts})

    with session.workspace(output) as space:
        recipe = settings.model_dump(exclude={"files": True, "blend": {"files", "start_from"}})
        folder = space.saved(
            fingerprint(store.folder.name, blend_store.folder.name, recipe, config.seed, earlier and earlier.hash)
        )
        (bases,) = Resuming(session, folder).map(recipes.fit_bases, settings, [data], "Fitting EOFs")
        restarts = [
            recipes.cvae_job(f"restart-{i + 1:02d}", data, settings, bases, config.seed + i, folder)
            for i in range(settings.cvae.restarts)
        ]
        blend = [recipes.blend_job(config, blend_store, earlier, session, folder)] if settings.blend.epochs else []
        runs = train_all([*blend, *restarts], session)
        sound = _sound(restarts, runs)
        if any(job.failure.exists() for job in blend):
            raise InputError("the blend network diverged: lower train.blend.learning_rate")

        judged = dict(
            zip(sound, session.map(recipes.judge, (data, settings, bases), sound, "Comparing restarts"), strict=True)
        )
        for job, judgement in judged.items():
            runs[job.name].metrics({"final": judgement.scores})
            runs[job.name].end()
        best = min(sound, key=lambda job: judged[job].scores[settings.cvae.select])
        record = Card(
            version=__version__,
            seed=config.seed,
            settings=recipe,
            data={"hash": store.digest, "files": len(files), "blend_hash": blend_store.digest, **data.facts},
            restarts={job.name: judgement.scores for job, judgement in judged.items()},
            chosen=best.name,
            curves={job.name: job.history() for job in [*sound, *blend]},
        )
        network = recipes.blend_weights(earlier) if earlier and not blend else blend[0].weights()
        model = recipes.assemble(
            settings, bases.eof, best.weights(), network, recipes.blend_shape(settings, earlier), record
        )
        save_model(model, output)
        trained = illustrate(model.card | {"hash": model.hash}, frame_of(model), judged[best].examples)
        session.run.metrics({"reconstruction": judged[best].scores})
        session.run.text(json.dumps(model.card, indent=1), "model_card.json")
        for name, image in trained.figures.items():
            (path := folder / f"{name}.png").write_bytes(image)
            session.run.file(path)
        log_model(session.run, output)
    session.written.append(("model", output))
    return trained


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

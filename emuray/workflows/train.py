"""`emuray train`: ingest, EOFs, CVAE restarts and the blend and guided networks, into one model."""

import json
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from emuray.config.commands import deciding_results
from emuray.core.geometry.grid import Array
from emuray.core.measurements.receptors import Receptors
from emuray.core.model import Model
from emuray.core.work.fingerprint import fingerprint
from emuray.errors import InputError, warn
from emuray.io.storage.model_file import save_model
from emuray.io.storage.resuming import Resuming
from emuray.io.storage.urls import AnyPath
from emuray.methods.latent.encoders import frame_of
from emuray.report.findings import training_in_words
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
from emuray.workflows.steps.recording import in_short
from emuray.workflows.steps.safeguard import Safeguard
from emuray.workflows.steps.supplying import supply
from emuray.workflows.steps.training_files import check_hold_out, training_files


class _Files(NamedTuple):
    """What each part learns from. The guided network learns from both `series` and `guides`."""

    encoders: list[AnyPath]
    series: list[AnyPath]
    guides: list[AnyPath]


@dataclass
class _Work:
    """The jobs of the parts that are to be trained, with their data, and the receptors that they will have `seen`."""

    bases: Bases | None = None
    restarts: list[Job] = field(default_factory=list)
    blend: Job | None = None
    series: Splits = field(default_factory=dict)
    guided: Job | None = None
    repeats: RepeatedRunSplits = field(default_factory=dict)
    seen: list[Receptors] = field(default_factory=list)

    @property
    def networks(self) -> list[Job]:
        """The jobs of the blend network and of the guided one, as far as there are any."""
        return [job for job in (self.blend, self.guided) if job]


def train(session: Session, output: AnyPath) -> Training:
    """Write the model, and return its card and the figures of its training.

    A part with no restarts, no epochs or no guides is taken from `blend.start_from`, or else from the shipped model.
    """
    supply(session, [])
    config = session.config
    settings = config.train
    files = _checked_files(session, output)
    earlier = session.model(settings.blend.start_from)
    start = earlier if settings.blend.start_from else None
    check_workers(session)
    plumes = None
    if settings.cvae.restarts:
        plumes = split(ingest(files.encoders, config.reading, settings, session.stores, session), settings, config.seed)
    hashes = _record_data(session, files, plumes)

    with session.workspace(output) as space:
        folder = space.saved(fingerprint(deciding_results(config, "train"), hashes, start and start.hash))
        work = _plan_work(session, files, plumes, start, folder)
        runs = train_all([*work.networks, *work.restarts], session)
        model = earlier
        examples = None
        if plumes and work.bases:
            model, examples = _best_restart(session, plumes, work.bases, _sound(work.restarts, runs), runs)
        if work.blend:
            model = _with_trained_blend(session, model, work.blend, work.series, start)
        else:
            model = _with_borrowed(model, earlier, "blend", "errors")
        if work.guided:
            model = _with_trained_guided(session, model, work.guided, work.repeats, start)
        else:
            model = _with_borrowed(model, earlier, "guided", "guided_errors")

        model = Model(model.weights, model.card | _record(session, model, earlier, work, files, hashes))
        borrows_nothing = plumes and work.blend and (work.guided or "guided" not in earlier.card)
        model = recipes.with_seen(model, work.seen, start if borrows_nothing else earlier)
        save_model(model, output)
        trained = illustrate(model.card | {"hash": model.hash}, frame_of(model), examples)
        session.run.describe(
            "train", training_in_words(model.card, bool(work.restarts), [job.name for job in work.networks])
        )
        session.run.text(json.dumps(model.card, indent=1), "model_card.json")
        for name, image in trained.figures.items():
            path = folder / f"{name}.png"
            path.write_bytes(image)
            session.run.file(path)
        log_model(session.run, model)
    session.written.append(("model", output))
    return trained


def _checked_files(session: Session, output: AnyPath) -> _Files:
    """The training files, once it is known that there is something to train and that the output can be written."""
    config = session.config
    settings = config.train
    if not (settings.cvae.restarts or settings.blend.epochs or settings.guide):
        raise InputError(
            "there is nothing to train: train.cvae.restarts and train.blend.epochs are both 0, and there is no --guide"
        )
    encoders = training_files(settings.files, config)
    series = training_files(settings.blend.files, config) if settings.blend.files else encoders
    guides = training_files(settings.guide, config) if settings.guide else []
    everything = {*encoders, *series, *guides}
    Safeguard(session, "train").check({"the model": output})
    check_hold_out(everything, config)
    return _Files(encoders, series, guides)


def _record_data(session: Session, files: _Files, plumes: Split | None) -> dict[str, str]:
    """Log the data in MLflow, and return the hashes of their contents."""
    session.run.about(in_short(files.encoders))
    hashes = {}
    if plumes:
        hashes["data_hash"] = plumes.store.digest
        session.run.dataset(files.encoders, plumes.store.digest, "training", plumes.facts["footprints"])
    same = plumes and files.series == files.encoders
    hashes["blend_data_hash"] = hashes["data_hash"] if same else files_digest(files.series)[:16]
    if session.config.train.blend.epochs or files.guides:
        session.run.dataset(files.series, hashes["blend_data_hash"], "training series")
    if files.guides:
        hashes["guide_hash"] = files_digest(files.guides)[:16]
        session.run.dataset(files.guides, hashes["guide_hash"], "training guides")
    session.run.params(hashes)
    return hashes


def _plan_work(session: Session, files: _Files, plumes: Split | None, start: Model | None, folder: AnyPath) -> _Work:
    """Fit the EOFs, read the series, and make the jobs, which keep their checkpoints in `folder`."""
    config = session.config
    settings = config.train
    work = _Work()
    if plumes:
        session.run.table([plumes.facts], "plumes")
        (bases,) = Resuming(session, folder).map(recipes.fit_bases, settings, [plumes], "Fitting EOFs")
        work.bases = bases
        for number in range(settings.cvae.restarts):
            name = f"restart-{number + 1:02d}"
            work.restarts.append(recipes.cvae_job(name, plumes, settings, bases, config.seed + number, folder))
        work.seen += [plumes.store.receptors[plumes.rows[name]] for name in ("train", "validation")]
    if not (settings.blend.epochs or files.guides):
        return work
    spooled = spool(files.series, config.reading, folder / "series", session)
    if settings.blend.epochs:
        work.series = blend_splits(spooled, settings)
        work.blend = recipes.blend_job(config, work.series, start, folder)
        work.seen += [group.receptors for group in work.series["train"]]
    if files.guides:
        as_guides = config.reading.model_copy(update={"particles": config.reading.guide_particles})
        work.repeats = repeated_run_splits(
            spooled + spool(files.guides, as_guides, folder / "guides", session), settings
        )
        work.guided = recipes.guided_job(config, work.repeats, start, folder)
        work.seen += [runs[0].receptors for runs in work.repeats["train"]]
    return work


def _record(session: Session, model: Model, earlier: Model, work: _Work, files: _Files, hashes: dict[str, str]) -> Card:
    """What the card says of this training. Borrowed encoders keep the settings that they were trained with."""
    recipe = session.config.train.model_dump(exclude={"files": True, "guide": True, "blend": {"files", "start_from"}})
    if not work.restarts:
        recipe = earlier.card["settings"] | {job.name: recipe[job.name] for job in work.networks}
    data = dict(model.card["data"])
    if work.restarts or work.blend:
        data |= {"files": len(files.encoders), "blend_hash": hashes["blend_data_hash"]}
    if work.guided:
        data["guide_hash"] = hashes["guide_hash"]
    return Card(version=__version__, seed=session.config.seed, settings=recipe, data=data)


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
    runs[best.name].about("chosen")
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
    sound = [job for job in restarts if not job.failure.exists()]
    if not sound:
        raise InputError("every restart diverged: lower train.cvae.learning_rate")
    return sound

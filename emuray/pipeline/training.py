"""`emuray train`: ingest, EOFs, CVAE restarts and the blend network, into one model."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from emuray import __version__
from emuray.config import Config, Train
from emuray.core.executor import Arrays, Executor
from emuray.encoders.cvae import ARCHITECTURES
from emuray.encoders.eof import EOFs
from emuray.encoders.plumes import sum_mse
from emuray.encoders.training import shape_basis
from emuray.errors import InputError, warn
from emuray.fitting import Schedule, without_denormals
from emuray.io.atomic import check_output
from emuray.io.model_file import save_model
from emuray.io.registry import expand, files_of
from emuray.model import Model
from emuray.pipeline import training_data
from emuray.pipeline.session import Session
from emuray.pipeline.store import ingest
from emuray.pipeline.trainers import Job, check_workers, train_all
from emuray.pipeline.training_data import Split
from emuray.pipeline.workspace import Resuming, fingerprint
from emuray.report.training import training_figures

EXAMPLES = 4
Weights = dict[str, torch.Tensor]


def paths(files: list[str], config: Config) -> list[Path]:
    return [item for item in expand(files, config.reading.nest) if isinstance(item, Path)]


def stores(session: Session) -> Path:
    return Path(session.config.compute.storage or session.runs).resolve() / "stores"


def train(session: Session, output: Path) -> dict[str, Any]:
    """Write the model, and return its card with the figures of its training under `figures`."""
    config, settings = session.config, session.config.train
    files = paths(settings.files, config)
    blend_files = paths(settings.blend.files, config) if settings.blend.files else files
    check_output(
        output, [settings.blend.start_from, *(path for file in {*files, *blend_files} for path in files_of(file))]
    )
    earlier = (
        session.model(settings.blend.start_from) if settings.blend.start_from or not settings.blend.epochs else None
    )
    check_workers(session)
    store = ingest(files, config.reading, settings, stores(session), session)
    data = training_data.split(store, settings, config.seed)
    blend_store = (
        store if blend_files == files else ingest(blend_files, config.reading, settings, stores(session), session)
    )
    session.run.params({"data_hash": store.digest, "blend_data_hash": blend_store.digest})
    session.run.metrics({"plumes": data.facts})

    with session.workspace(output) as space:
        recipe = settings.model_dump(exclude={"files": True, "blend": {"files", "start_from"}})
        folder = space.saved(
            fingerprint(store.folder.name, blend_store.folder.name, recipe, config.seed, earlier and earlier.hash)
        )
        (fitted,) = Resuming(session, folder).map(fit_eofs, settings, [data], "Fitting EOFs")
        restarts = [
            cvae_job(f"restart-{i + 1:02d}", data, settings, fitted, config.seed + i, folder)
            for i in range(settings.cvae.restarts)
        ]
        blend = blend_job(config, blend_store, earlier, session, folder) if settings.blend.epochs else None
        runs = train_all([*([blend] if blend else []), *restarts], session)

        for job in restarts:
            runs[job.name].params({"seed": job.seed})
            if job.failure.exists():
                warn(f"{job.name} diverged and is left out: {job.failure.read_text()}")
                runs[job.name].end("FAILED")
        sound = [job for job in restarts if not job.failure.exists()]
        if not sound or (blend and blend.failure.exists()):
            key = "blend" if sound else "cvae"
            raise InputError(
                f"{'the blend network' if sound else 'every restart'} diverged: lower train.{key}.learning_rate"
            )
        judged = dict(
            zip(sound, session.map(_judge, (data, settings, fitted), sound, "Comparing restarts"), strict=True)
        )
        scores = {
            job.name: {name: float(v) for name, v in found.items() if not v.ndim} for job, found in judged.items()
        }
        for name, score in scores.items():
            runs[name].metrics({"final": score})
            runs[name].end()
        best = min(sound, key=lambda job: scores[job.name][settings.cvae.select])

        card = {
            "version": __version__,
            "seed": config.seed,
            "settings": recipe,
            "data": {"hash": store.digest, "files": len(files), "blend_hash": blend_store.digest, **data.facts},
            "restarts": scores,
            "chosen": best.name,
            "curves": {job.name: job.history() for job in [*sound, *([blend] if blend else [])]},
        }
        blend_weights = _weights(blend) if blend else {k: torch.tensor(v) for k, v in earlier.part("blend").items()}  # type: ignore[union-attr]
        model = assemble(settings, fitted, _weights(best), blend_weights, blend_shape(settings, earlier), card)
        save_model(model, output)
        figures = training_figures(model.card, model.frame, judged[best]["examples"])
        session.run.metrics({"reconstruction": scores[best.name]})
        session.run.text(json.dumps(model.card, indent=1), "model_card.json")
        for name, image in figures.items():
            (path := folder / f"{name}.png").write_bytes(image)
            session.run.file(path)
        session.run.model(output)
    session.written.append(("model", output))
    return model.card | {"hash": model.hash, "figures": figures}


def fit_eofs(settings: Train, data: Split) -> Arrays:
    """The EOFs, and the fixed basis of a compact CVAE, both from the training side."""
    plumes = data.plumes("train")
    fitted = {f"eof.{name}": value for name, value in EOFs.fit(plumes, settings.latent_dim).state_dict().items()}
    basis = shape_basis(plumes) if settings.cvae.architecture == "compact" else {}
    return {name: value.numpy() for name, value in (fitted | basis).items()}


def cvae_job(name: str, data: Split, settings: Train, fitted: Arrays, seed: int, folder: Path) -> Job:
    cvae, basis = settings.cvae, {key: value for key, value in fitted.items() if not key.startswith("eof.")}
    schedule = Schedule(cvae.epochs, cvae.learning_rate, cvae.anneal, weight_decay=0.01 * cvae.anneal)
    return Job(name, partial(training_data.cvae_task, data, settings, basis), schedule, seed, folder)


def blend_job(config: Config, store: Any, earlier: Model | None, executor: Executor, folder: Path) -> Job:
    blend, shape = config.train.blend, blend_shape(config.train, earlier)
    task = partial(training_data.blend_task, training_data.blend_data(store, config.reading, executor), blend, shape)
    start = {name: torch.tensor(value) for name, value in earlier.part("blend").items()} if earlier else None
    return Job(
        "blend",
        task,
        Schedule(blend.epochs, blend.learning_rate, weight_decay=0.08, muon=True),
        config.seed,
        folder,
        start,
    )


def blend_shape(settings: Train, earlier: Model | None) -> dict[str, int]:
    return earlier.card["blend"] if earlier else settings.blend.model_dump(include={"width", "depth", "channels"})


def assemble(
    settings: Train, fitted: Arrays, cvae: Weights, blend: Weights, shape: dict[str, int], card: dict[str, Any]
) -> Model:
    weights = {name: value for name, value in fitted.items() if name.startswith("eof.")}
    weights |= {f"cvae.{name}": _stored(value).numpy() for name, value in cvae.items()}
    weights |= {f"blend.{name}": value.numpy() for name, value in blend.items()}
    shapes = {
        "frame": settings.frame.model_dump(),
        "latent_dim": settings.latent_dim,
        "architecture": settings.cvae.architecture,
    }
    return Model(weights, shapes | {"blend": shape} | card)


def _stored(weight: torch.Tensor) -> torch.Tensor:
    """Half precision for the large matrices, which halves the file."""
    return weight.half() if weight.numel() > 10_000 and weight.abs().max() < 6e4 else weight


def _weights(job: Job) -> Weights:
    progress = job.progress()
    assert progress is not None
    return progress.weights


@torch.no_grad()
@without_denormals()
def _judge(shared: tuple[Split, Train, Arrays], job: Job) -> Arrays:
    """Reconstruction errors on every side of the split, with the weights as they will be stored, and a few examples."""
    data, settings, fitted = shared
    cvae, eofs = ARCHITECTURES[settings.cvae.architecture](settings.latent_dim), EOFs(settings.latent_dim)
    cvae.load_state_dict({name: _stored(value) for name, value in _weights(job).items()})
    eofs.load_state_dict({name: torch.tensor(fitted[f"eof.{name}"]) for name in eofs.state_dict()})
    found: dict[str, Any] = {}
    for side in data.rows:
        plumes = data.plumes(side)
        ours, theirs = sum_mse(cvae, plumes), sum_mse(eofs, plumes)
        found |= {f"{side}_mse": ours / len(plumes), f"{side}_ratio_to_eof": ours / theirs if theirs else 1.0}
        found |= {f"{side}_sum_mse": ours * data.scale**2, f"{side}_eof_sum_mse": theirs * data.scale**2}
        if side == "validation":
            some = plumes[:: -(-len(plumes) // EXAMPLES)]
            found["examples"] = torch.stack(
                [some, *(coder.decode(coder.encode(some)) for coder in (eofs, cvae))], 1
            ).numpy()
    return {name: np.asarray(value) for name, value in found.items()}

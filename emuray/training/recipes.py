"""How each part of a model is trained and judged, and how the parts become one model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from emuray.compat.model_format_1 import as_first_stage
from emuray.config.sections import Config, Train
from emuray.core.geometry.grid import Array
from emuray.core.measurements.receptors import Receptors
from emuray.core.model import SEEN, Model, receptor_keys
from emuray.core.work.records import Record
from emuray.io.storage.urls import AnyPath
from emuray.methods.blend.loss import BlendTask
from emuray.methods.blend.network import BlendNetwork
from emuray.methods.guided.loss import GuidedTask
from emuray.methods.latent.cvae import ARCHITECTURES
from emuray.methods.latent.eof import EOFs
from emuray.methods.latent.loss import CVAETask, shape_basis
from emuray.methods.latent.plumes import sum_mse
from emuray.results import Card
from emuray.training.data.repeated_runs import RepeatedRunSplits
from emuray.training.data.series import Splits
from emuray.training.data.split import Split
from emuray.training.jobs import Job
from emuray.training.loop import Schedule

EXAMPLES = 4  # The report draws this many plumes.
CVAE_WEIGHT_DECAY = 0.01
BLEND_WEIGHT_DECAY = 0.04
GUIDED_WEIGHT_DECAY = 0.02
HALF_PRECISION_SIZE = 10_000  # Larger matrices of the CVAE are stored in half precision, which halves the file.
Weights = dict[str, torch.Tensor]


@dataclass(frozen=True, eq=False)
class Bases(Record):
    """What is fitted before any network: the EOFs, and for a compact CVAE the fixed basis of its shapes."""

    eof_mean: Array
    eof_patterns: Array
    shape_mean: Array | None = None
    shape_patterns: Array | None = None
    shape_spread: Array | None = None

    @property
    def eof(self) -> Weights:
        """The state of `EOFs`."""
        return {"mean": torch.tensor(self.eof_mean), "patterns": torch.tensor(self.eof_patterns)}

    @property
    def cvae(self) -> Weights:
        """The fixed entries of the CVAE's state."""
        named = {"shapes.mean": self.shape_mean, "shapes.patterns": self.shape_patterns, "spread": self.shape_spread}
        return {name: torch.tensor(value) for name, value in named.items() if value is not None}


class RestartScores(NamedTuple):
    """A restart's errors on each split, and `examples` (plume, 3, 64, 64): plumes with both reconstructions."""

    scores: dict[str, float]
    examples: Array


def fit_bases(settings: Train, data: Split) -> Bases:
    """Fit the EOFs and the CVAE's basis to the training plumes."""
    plumes = data.plumes("train")
    eofs = EOFs.fit(plumes, settings.latent_dim)
    shapes = shape_basis(plumes).values() if settings.cvae.architecture == "compact" else ()
    return Bases(*(tensor.numpy() for tensor in (eofs.mean, eofs.patterns, *shapes)))


def cvae_job(name: str, data: Split, settings: Train, bases: Bases, seed: int, folder: AnyPath) -> Job:
    """One restart of the CVAE."""
    cvae = settings.cvae
    schedule = Schedule(cvae.epochs, cvae.learning_rate, cvae.anneal, weight_decay=CVAE_WEIGHT_DECAY * cvae.anneal)
    return Job(name, partial(_cvae_task, data, settings, bases), schedule, seed, folder)


def _cvae_task(data: Split, train: Train, bases: Bases) -> CVAETask:
    """Called in the worker, which reads the plumes itself."""

    return CVAETask(data.plumes("train"), data.plumes("validation"), bases.cvae, train.latent_dim, train.cvae)


def blend_job(config: Config, splits: Splits, earlier: Model | None, folder: AnyPath) -> Job:
    """The blend network, from nothing or from that of an `earlier` model."""
    blend = config.train.blend
    shape = blend_shape(config.train, earlier)
    schedule = Schedule(blend.epochs, blend.learning_rate, weight_decay=BLEND_WEIGHT_DECAY, muon=True)
    start = part_weights(earlier, "blend") if earlier else None
    if earlier and start and earlier.format == 1:  # Its network is the first stage of today's.
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(config.seed)
            start = BlendNetwork(**shape).state_dict() | as_first_stage(start)
    return Job("blend", partial(BlendTask, splits, shape, blend.steps), schedule, config.seed, folder, start)


def blend_shape(settings: Train, earlier: Model | None) -> dict[str, int]:
    """The arguments of the blend network that is to be trained."""
    shape = settings.blend.model_dump(include={"width", "depth", "channels", "grid_width"})
    return shape | (earlier.card["blend"] if earlier else {})


def guided_job(config: Config, splits: RepeatedRunSplits, earlier: Model | None, folder: AnyPath) -> Job:
    """The guided network, from nothing or from that of an `earlier` model."""
    guided = config.train.guided
    shape = guided_shape(config.train, earlier)
    schedule = Schedule(guided.epochs, guided.learning_rate, weight_decay=GUIDED_WEIGHT_DECAY, muon=True)
    start = part_weights(earlier, "guided") if earlier else None
    return Job("guided", partial(GuidedTask, splits, shape, guided.steps), schedule, config.seed, folder, start or None)


def guided_shape(settings: Train, earlier: Model | None) -> dict[str, int]:
    """The arguments of the guided network that is to be trained."""
    shape = settings.guided.model_dump(include={"width", "depth", "grid_width"})
    return shape | (earlier.card.get("guided", {}) if earlier else {})


def part_weights(model: Model, part: str) -> Weights:
    """The state of one of a model's networks."""
    return {name: torch.tensor(value) for name, value in model.part(part).items()}


def encoders(settings: Train, eof: Weights, cvae: Weights, record: Card) -> Model:
    """A model without other networks, from the state of each encoder and the `record` of their training."""
    parts = {"eof": eof, "cvae": _as_stored(cvae)}
    weights = {f"{part}.{name}": value.numpy() for part, state in parts.items() for name, value in state.items()}
    shapes = Card(
        frame=settings.frame.model_dump(),
        latent_dim=settings.latent_dim,
        architecture=settings.cvae.architecture,
        blend={},
    )
    return Model(weights, shapes | record)


def with_part(model: Model, part: str, state: Weights, record: Card) -> Model:
    """With another network as this part. `record` has its shape, and whatever else in the card belongs to it."""
    weights = {name: value for name, value in model.weights.items() if not name.startswith(f"{part}.")}
    return Model(weights | {f"{part}.{name}": value.numpy() for name, value in state.items()}, model.card | record)


def with_seen(model: Model, receptors: Sequence[Receptors], earlier: Model | None) -> Model:
    """With a record of the receptors that it was trained on, those of an `earlier` model that it builds on included."""
    before = [earlier.weights[SEEN]] if earlier and SEEN in earlier.weights else []
    return Model(
        model.weights | {SEEN: np.unique(np.concatenate([*map(receptor_keys, receptors), *before]))}, model.card
    )


@torch.no_grad()
def judge(shared: tuple[Split, Train, Bases], job: Job) -> RestartScores:
    """A finished restart beside the EOFs, with its weights as they will be stored."""
    data, settings, bases = shared
    cvae = ARCHITECTURES[settings.cvae.architecture](settings.latent_dim)
    eofs = EOFs(settings.latent_dim)
    cvae.load_state_dict(_as_stored(job.weights()))
    eofs.load_state_dict(bases.eof)
    scores: dict[str, float] = {}
    for split_name in data.rows:
        plumes = data.plumes(split_name)
        ours = sum_mse(cvae, plumes)
        theirs = sum_mse(eofs, plumes)
        scores |= {
            f"{split_name}_mse": ours / len(plumes),
            f"{split_name}_ratio_to_eof": ours / theirs if theirs else 1.0,
        }
        scores |= {f"{split_name}_sum_mse": ours * data.scale**2, f"{split_name}_eof_sum_mse": theirs * data.scale**2}
        if split_name == "validation":
            some = plumes[:: -(-len(plumes) // EXAMPLES)]
            examples = torch.stack([some, *(coder.decode(coder.encode(some)) for coder in (eofs, cvae))], 1)
    return RestartScores(scores, examples.numpy())


def _as_stored(state: Weights) -> Weights:
    """With the large matrices in half precision, where they fit in it."""
    limit = torch.finfo(torch.float16).max
    return {k: v.half() if v.numel() > HALF_PRECISION_SIZE and v.abs().max() < limit else v for k, v in state.items()}

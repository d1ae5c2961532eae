"""One training loop for every network. An epoch depends only on the seed and its number, so runs resume exactly."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor, nn

from emuray.core.work.executor import perform
from emuray.training.muon import Muon

History = list[dict[str, float]]
MAX_GRADIENT_NORM = 1.0
WARM_UP = 0.03  # The learning rate rises over this share of the steps.
DECAY_SLOPE = 1.3  # It falls to zero over the last 1 / DECAY_SLOPE of them.
MUON_LEAST_SIDE = 16  # Narrower matrices are inputs and outputs, which stay with Adam.


class Diverged(ArithmeticError):
    """The loss stopped being finite."""


class Task(Protocol):
    """What to train. Every worker draws the same batches and takes its own `share` of each."""

    steps: int

    def build(self) -> nn.Module:
        """The untrained network."""

    def batches(self, rng: np.random.Generator) -> Iterator[Any]:
        """One epoch's `steps` batches."""

    def loss(self, module: nn.Module, batch: Any, share: slice) -> Tensor:
        """The summed loss of the share, divided by the size of the whole batch."""

    def measure(self, module: nn.Module) -> dict[str, float]:
        """The errors to record after an epoch."""


@dataclass(frozen=True)
class Schedule:
    """How long and how fast to train. `anneal` adds warm-up, decay and clipping."""

    epochs: int
    learning_rate: float
    anneal: bool = True
    weight_decay: float = 0.0
    muon: bool = False  # With Muon, the hidden matrices learn in fewer steps than with Adam.


@dataclass
class Progress:
    """Everything needed to go on after an epoch."""

    weights: dict[str, Tensor]
    optimizer: dict[str, Tensor] = field(default_factory=dict)
    history: History = field(default_factory=list)


def epochs(
    task: Task, schedule: Schedule, seed: int, start: Progress | None = None, device: str | torch.device = "cpu"
) -> Iterator[Progress]:
    """Train a network, yielding after each epoch. In a torch.distributed group, the workers' gradients are summed.

    Args:
        task: The network, its batches and its loss.
        schedule: How long and how fast to train.
        seed: Fixes the first weights and the batches.
        start: Where to go on from.
        device: Where to train.
    """
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        module = task.build().to(device)
    parameters = [parameter for parameter in module.parameters() if parameter.requires_grad]
    optimizers = _optimizers(parameters, schedule)
    history = list(start.history) if start else []
    if start:
        module.load_state_dict(start.weights)
        _restore(optimizers, start.optimizer)
    grouped = torch.distributed.is_initialized()
    share = slice(torch.distributed.get_rank(), None, torch.distributed.get_world_size()) if grouped else slice(None)
    rate = _rate(schedule, task.steps)

    def train_epoch(module: nn.Module, epoch: int) -> dict[str, float]:
        total = 0.0
        for step, batch in enumerate(task.batches(np.random.default_rng([seed, epoch]))):
            module.zero_grad()
            loss = task.loss(module, batch, share)
            loss.backward()
            loss = _sum_over_workers(parameters, loss.detach()) if grouped else loss.detach()
            if not torch.isfinite(loss):
                raise Diverged(f"the loss became {float(loss)} in epoch {epoch + 1}")
            if schedule.anneal:
                nn.utils.clip_grad_norm_(parameters, MAX_GRADIENT_NORM)
            for optimizer in optimizers:
                optimizer.param_groups[0]["lr"] = rate(epoch * task.steps + step)
                optimizer.step()
            total += float(loss)
        with torch.no_grad():
            record = {"loss": total / task.steps, **task.measure(module)}
        if not all(map(math.isfinite, record.values())):
            raise Diverged(f"the errors were not finite after epoch {epoch + 1}")
        return record

    for epoch in range(len(history), schedule.epochs):
        history.append(perform(train_epoch, module, epoch))
        weights = {name: value.detach().cpu().clone() for name, value in module.state_dict().items()}
        yield Progress(weights, _flattened(optimizers), list(history))


def _optimizers(parameters: list[nn.Parameter], schedule: Schedule) -> list[torch.optim.Optimizer]:
    """AdamW; and Muon for the hidden matrices, if the schedule asks for it."""
    matrices = [p for p in parameters if schedule.muon and p.ndim == 2 and min(p.shape) >= MUON_LEAST_SIDE]
    others = [p for p in parameters if not any(p is matrix for matrix in matrices)]
    adam = torch.optim.AdamW(others, weight_decay=schedule.weight_decay, fused=True)
    return [adam, Muon(matrices, schedule.weight_decay)] if matrices else [adam]


def _flattened(optimizers: list[torch.optim.Optimizer]) -> dict[str, Tensor]:
    """A copy of the optimizers' states, under the names `<optimizer>.<parameter>.<entry>`."""
    return {
        f"{number}.{index}.{name}": value.cpu().clone()
        for number, optimizer in enumerate(optimizers)
        for index, entry in optimizer.state_dict()["state"].items()
        for name, value in entry.items()
    }


def _rate(schedule: Schedule, steps: int) -> Callable[[int], float]:
    """Constant, or a short warm-up and a linear fall to zero."""
    total = schedule.epochs * steps
    if not schedule.anneal:
        return lambda step: schedule.learning_rate
    return lambda step: (
        schedule.learning_rate * min((step + 1) / (WARM_UP * total + 1), 1.0, DECAY_SLOPE * (1 - step / total))
    )


def _restore(optimizers: list[torch.optim.Optimizer], flat: dict[str, Tensor]) -> None:
    """Load the optimizers' states, as `_flattened` gives them."""
    saved = [optimizer.state_dict() for optimizer in optimizers]
    for key, value in flat.items():
        number, index, name = key.split(".")
        saved[int(number)]["state"].setdefault(int(index), {})[name] = value.clone()
    for optimizer, state in zip(optimizers, saved, strict=True):
        optimizer.load_state_dict(state)


def _sum_over_workers(parameters: list[nn.Parameter], loss: Tensor) -> Tensor:
    """One all-reduce for the gradients and the loss, so that all workers step, or stop, together."""
    gradients = [p.grad for p in parameters if p.grad is not None]
    flat = torch.cat([gradient.flatten() for gradient in gradients] + [loss.view(1)])
    torch.distributed.all_reduce(flat)
    for gradient, summed in zip(gradients, flat[:-1].split([g.numel() for g in gradients]), strict=True):
        gradient.copy_(summed.view_as(gradient))
    return flat[-1]

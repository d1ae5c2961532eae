"""One training loop for every network. An epoch depends only on the seed and its number, so runs resume exactly."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor, nn

History = list[dict[str, float]]


class Diverged(ArithmeticError):
    """The loss stopped being finite."""


class Task(Protocol):
    """What to train. Every worker draws the same batches and takes its own `share` of each."""

    steps: int

    def build(self) -> nn.Module: ...

    def batches(self, rng: np.random.Generator) -> Iterator[Any]: ...

    def loss(self, module: nn.Module, batch: Any, share: slice) -> Tensor:
        """The summed loss of the share, divided by the size of the whole batch."""

    def measure(self, module: nn.Module) -> dict[str, float]: ...


@dataclass(frozen=True)
class Schedule:
    epochs: int
    learning_rate: float
    anneal: bool = True
    weight_decay: float = 0.0
    muon: bool = False  # for the hidden matrices, which then learn in fewer steps than with Adam


@dataclass
class Progress:
    """Everything needed to go on after an epoch."""

    weights: dict[str, Tensor]
    optimizer: dict[str, Tensor] = field(default_factory=dict)
    history: History = field(default_factory=list)


def epochs(
    task: Task, schedule: Schedule, seed: int, start: Progress | None = None, device: str | torch.device = "cpu"
) -> Iterator[Progress]:
    """Train, yielding after each epoch. Inside a torch.distributed group, gradients are summed over its workers."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        module = task.build().to(device)
    parameters = [p for p in module.parameters() if p.requires_grad]
    matrices = [p for p in parameters if schedule.muon and p.ndim == 2 and min(p.shape) >= 16]
    others = [p for p in parameters if not any(p is matrix for matrix in matrices)]
    optimizers: list[torch.optim.Optimizer] = [
        torch.optim.AdamW(others, weight_decay=schedule.weight_decay, fused=True)
    ]
    if matrices:
        optimizers.append(
            torch.optim.Muon(matrices, weight_decay=schedule.weight_decay, adjust_lr_fn="match_rms_adamw")
        )
    history = list(start.history) if start else []
    if start:
        module.load_state_dict(start.weights)
        _restore(optimizers, start.optimizer)
    grouped = torch.distributed.is_initialized()
    share = slice(torch.distributed.get_rank(), None, torch.distributed.get_world_size()) if grouped else slice(None)
    rate = _rate(schedule, task.steps)
    for epoch in range(len(history), schedule.epochs):
        total = 0.0
        for step, batch in enumerate(task.batches(np.random.default_rng([seed, epoch]))):
            module.zero_grad()
            loss = task.loss(module, batch, share)
            loss.backward()
            loss = _sum_over_workers(parameters, loss.detach()) if grouped else loss.detach()
            if not torch.isfinite(loss):
                raise Diverged(f"the loss became {float(loss)} in epoch {epoch + 1}")
            if schedule.anneal:
                nn.utils.clip_grad_norm_(parameters, 1.0)
            for optimizer in optimizers:
                optimizer.param_groups[0]["lr"] = rate(epoch * task.steps + step)
                optimizer.step()
            total += float(loss)
        with torch.no_grad():
            history.append({"loss": total / task.steps, **task.measure(module)})
        if not all(map(math.isfinite, history[-1].values())):
            raise Diverged(f"the errors were not finite after epoch {epoch + 1}")
        state = {
            f"{n}.{i}": entry for n, one in enumerate(optimizers) for i, entry in one.state_dict()["state"].items()
        }
        yield Progress(
            {name: value.detach().cpu().clone() for name, value in module.state_dict().items()},
            {f"{i}.{name}": value.cpu().clone() for i, entry in state.items() for name, value in entry.items()},
            list(history),
        )


def _rate(schedule: Schedule, steps: int) -> Callable[[int], float]:
    """Constant, or a short warm-up and a linear fall to zero."""
    total = schedule.epochs * steps
    if not schedule.anneal:
        return lambda step: schedule.learning_rate
    return lambda step: schedule.learning_rate * min((step + 1) / (0.03 * total + 1), 1.0, 1.3 * (1 - step / total))


def _restore(optimizers: list[torch.optim.Optimizer], flat: dict[str, Tensor]) -> None:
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


@contextmanager
def without_denormals() -> Iterator[None]:
    """The faint tails of plumes and of kernels would otherwise slow some processors many times."""
    already = not torch.tensor(1e-30) * 1e-10
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(already)


def half_precision_is_fast(device: torch.device) -> bool:
    """Emulated bfloat16 is many times slower than float32, so it is used only where the hardware has it."""
    return torch.cuda.is_bf16_supported() if device.type == "cuda" else torch.cpu._is_avx512_bf16_supported()

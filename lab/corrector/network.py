"""The corrector, which weighs moved and smoothed copies of the surrogate's footprint, and its training."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from emuray.methods.nn.blocks import zero_initialised
from emuray.methods.nn.images import blur

BLURS = (0.6, 1.2, 2.5)  # These are the sds of the smoothed copies, in cells.
MOVES = ((0, 1), (0, -1), (1, 0), (-1, 0))
CHOICES = 1 + len(BLURS) + len(MOVES)
FEATURES = 14
WIDTH = 24
DILATIONS = (1, 2, 4, 1)
BATCH = 16
SPREAD_WEIGHT = 0.1


class Cases(NamedTuple):
    """Some cases, in units of their own footprints' root sums of squares.

    Attributes:
        maps: (case, channel, lat, lon) as `cases` makes them.
        error: (case,) that of their fit.
        weight: (case,) with which the surrogate's squared errors have a mean of 1 in each file.
    """

    maps: Tensor
    error: Tensor
    weight: Tensor

    @classmethod
    def read(cls, path: Path) -> "Cases":
        """Those of one file."""
        with np.load(path) as file:
            maps = torch.from_numpy(file["maps"])
            error = float(file["error"])
        sizes = maps[:, 1:5].sum(1).square().sum((1, 2)).sqrt()
        sizes = sizes + 0.02 * sizes.mean()
        missed = (maps[:, 1:5].sum(1) - maps[:, 0]).square().sum((1, 2)).mean()
        maps[:, :6] /= sizes[:, None, None, None]
        return cls(maps, torch.full_like(sizes, error), sizes.square() / missed)


class Corrector(nn.Module):
    """Its output is never negative, and it starts as the surrogate's own."""

    def __init__(self) -> None:
        super().__init__()
        self.enter = nn.Conv2d(FEATURES, WIDTH, 3, padding=1)
        self.blocks = nn.ModuleList(nn.Conv2d(WIDTH, WIDTH, 3, padding=step, dilation=step) for step in DILATIONS)
        self.leave = zero_initialised(nn.Conv2d(WIDTH, CHOICES + 2, 1))

    def forward(self, maps: Tensor, error: Tensor) -> tuple[Tensor, Tensor]:
        """The footprints (case, lat, lon) and their sds, from the `maps` of `Cases` without the truth."""
        parts, sd, along = maps.split([4, 1, 2], 1)
        own = parts.sum(1, keepdim=True)
        blurs = [blur(own, cells) for cells in BLURS]
        choices = torch.cat([own, *blurs, *(own.roll(move, (2, 3)) for move in MOVES)], 1)
        offsets = torch.arange(maps.shape[-1]) - maps.shape[-1] // 2
        nearness = 2 / (1 + torch.hypot(offsets[:, None].float(), offsets.float()))
        levels = torch.log1p(300 * torch.cat([own, *blurs, sd], 1)) / 2
        shared = [nearness, error.log()[:, None, None, None] / 2 + 1.5, 3 * own]
        features = [levels, parts / (own + 1e-6), along, *(values.expand_as(own) for values in shared)]
        hidden = self.enter(torch.cat(features, 1).contiguous(memory_format=torch.channels_last))
        for block in self.blocks:
            hidden = hidden + block(nn.functional.silu(hidden))
        preferences, gain, spread = self.leave(hidden).split([CHOICES, 1, 1], 1)
        shares = torch.softmax(preferences + 5 * torch.eye(CHOICES)[0, :, None, None], 1)
        mean = (shares * choices).sum(1) * torch.exp(0.5 * torch.tanh(gain[:, 0]))
        return mean, (sd[:, 0] + 1e-4) * torch.exp(spread[:, 0].clamp(-3, 3))


class CorrectorTask:
    """The training on some files of cases, with `steps` batches an epoch."""

    def __init__(self, training: list[Path], steps: int) -> None:
        self.cases = Cases(*map(torch.cat, zip(*map(Cases.read, training), strict=True)))
        self.steps = steps

    def build(self) -> nn.Module:
        """See `Task.build`."""
        return Corrector()

    def batches(self, rng: np.random.Generator) -> Iterator[Cases]:
        """See `Task.batches`. Each is turned about its diagonal, and mirrored about its receptor, at random."""
        for _ in range(self.steps):
            rows = torch.from_numpy(rng.integers(len(self.cases.maps), size=BATCH))
            maps = self.cases.maps[rows]
            for axis in (axis for axis in (2, 3) if rng.random() < 0.5):
                maps = maps.flip(axis).roll(1, axis)
            yield Cases(maps.mT if rng.random() < 0.5 else maps, self.cases.error[rows], self.cases.weight[rows])

    def loss(self, module: nn.Module, batch: Cases, share: slice) -> Tensor:
        """See `Task.loss`: the cells' squared error over the surrogate's, and a proper score of the sd."""
        maps, error, weight = (values[share] for values in batch)
        mean, sd = module(maps[:, 1:], error)
        squares = (mean - maps[:, 0]).square()
        spread = (squares.detach() / sd + sd).sum((1, 2)) / (maps[:, 5] + 1e-4).sum((1, 2))
        return (20 * torch.log1p(weight * squares.sum((1, 2)) / 20) + SPREAD_WEIGHT * spread).sum() / BATCH

    def measure(self, module: nn.Module) -> dict[str, float]:
        """See `Task.measure`."""
        return {"train_ratio": error_ratio(module, Cases(*(values[::10] for values in self.cases)))}


@torch.no_grad()
def error_ratio(module: nn.Module, cases: Cases) -> float:
    """The corrector's squared error of cells over the surrogate's."""
    mean, _ = module(cases.maps[:, 1:], cases.error)
    ours, theirs = ((one - cases.maps[:, 0]).square().sum((1, 2)) for one in (mean, cases.maps[:, 1:5].sum(1)))
    return float(ours @ cases.weight / (theirs @ cases.weight))

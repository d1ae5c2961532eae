"""The blend network's batches and loss."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from emuray.core.maps.footprints import Footprints
from emuray.errors import InputError
from emuray.methods.blend import context as ctx
from emuray.methods.blend.carrying import Carried
from emuray.methods.blend.examples import Examples, draw
from emuray.methods.blend.network import BlendNetwork, Inputs
from emuray.methods.nn.images import blur
from emuray.methods.nn.restoring import half_precision_is_fast

BATCH = 24
SHUFFLED = 32  # This many batches are drawn together, so that each mixes many stretches.
CHECKED = 24  # An epoch is measured on this many batches of each split.
MEASURES = ("mse_ratio", "root_mse_ratio", "mole_mse_ratio")
ERROR_WEIGHTS = (1.0, 1.5, 1.0)  # The three MEASURES have these weights in the loss.
SPREAD_WEIGHT = 0.15  # The scores of the sd have this weight, and never pull on the mean directly.
UNSEEN = 0.4  # This relative error is expected in a long gap, even between equal neighbours.
UNSEEN_HOURS = 6.0  # Half of it is expected in a gap of this length.
SOFT_LIMIT = 40.0  # An example's loss grows only as its log beyond this, so that a hopeless one cannot wreck a step.
# A flux varies by about this share of its mean square from cell to cell, and between regions of REGION cells a side.
CELL_CONTRAST = 1.0
REGION_CONTRAST = 1.0
REGION = 8


class Batch(NamedTuple):
    """Examples for one step.

    Attributes:
        inputs: The network's.
        truth: (n, lat, lon) the hidden footprints.
        baseline: (n, 3) the `errors` of plain interpolation, as means over the stretch that each example came from.
        expected: (n, 3) a guess at those from the neighbours alone. Weights that saw the truth would bias the mean.
    """

    inputs: Inputs
    truth: Tensor
    baseline: Tensor
    expected: Tensor


class BlendTask:
    """The training of the blend network.

    Args:
        splits: Groups of footprints, each on one grid: under `train`, and under any other names to measure on.
        shape: The arguments of `BlendNetwork`.
        steps: The batches in an epoch.
    """

    def __init__(self, splits: dict[str, list[Footprints]], shape: dict[str, int], steps: int) -> None:
        self.splits = splits
        self.shape = shape
        self.steps = steps

    def build(self) -> nn.Module:
        """See `Task.build`."""
        return BlendNetwork(**self.shape)

    def batches(self, rng: np.random.Generator) -> Iterator[Batch]:
        """See `Task.batches`."""
        for first in range(0, self.steps, SHUFFLED):
            yield from _batches(self.splits["train"], min(SHUFFLED, self.steps - first), rng)

    def loss(self, module: nn.Module, batch: Batch, share: slice) -> Tensor:
        """See `Task.loss`. Errors count as ratios to those expected, so that every kind of data has its say."""
        device = next(module.parameters()).device
        inputs = Inputs(*(x[share].to(device) for x in batch.inputs))
        truth = batch.truth[share].to(device)
        expected = batch.expected[share].to(device)
        found = module(inputs, half_precision_is_fast(device))
        ratios = errors(found.mean, truth) / expected @ expected.new_tensor(ERROR_WEIGHTS)
        total = ratios + SPREAD_WEIGHT * _spread_scores(found, truth, expected)
        return (SOFT_LIMIT * torch.log1p(total / SOFT_LIMIT)).sum() / BATCH

    def measure(self, module: nn.Module) -> dict[str, float]:
        """On fixed examples of each side: MEASURES against plain interpolation, and the bias of the totals."""
        device = next(module.parameters()).device
        found: dict[str, float] = {}
        for split_name, batches in self._checks.items():
            means = [module(Inputs(*(x.to(device) for x in batch.inputs))).mean.cpu() for batch in batches]
            ours = torch.cat(means)
            truth = torch.cat([batch.truth for batch in batches])
            baseline = torch.cat([batch.baseline for batch in batches])
            ratios = (errors(ours, truth) / baseline).mean(0).tolist()
            found |= {f"{split_name}_{name}": ratio for name, ratio in zip(MEASURES, ratios, strict=True)}
            found[f"{split_name}_total_bias"] = float(ours.sum() / truth.sum().clamp_min(1e-30) - 1)
        return found

    @cached_property
    def _checks(self) -> dict[str, list[Batch]]:
        """The same examples for every epoch."""
        count = min(self.steps, CHECKED)
        return {
            split_name: list(_batches(groups, count, np.random.default_rng(0)))
            for split_name, groups in self.splits.items()
        }


def errors(mean: Tensor, truth: Tensor) -> Tensor:
    """The squared errors of maps (n, lat, lon).

    Returns:
        (n, 3) that of the cells; that of their square roots, which gives the far field its say; and `mole_error`.
    """
    error = mean - truth
    cells = error.square().sum((1, 2))
    floor = 1e-7 * truth.amax((1, 2), keepdim=True) + 1e-20  # Keeps the root's slope finite.
    # Roots favour too faint a footprint, so they may shape it but get no say in its total.
    total = mean.sum((1, 2), keepdim=True) + floor
    roots = ((mean * (total.detach() / total) + floor).sqrt() - (truth + floor).sqrt()).square().sum((1, 2))
    return torch.stack([cells, roots, mole_error(error)], 1)


def mole_error(error: Tensor) -> Tensor:
    """(n,) the squared error of a mole fraction, from that of maps (n, lat, lon).

    It is the expectation over fluxes of mean 1 that vary independently by cell and by region.
    """
    regions = (REGION**2 * functional.avg_pool2d(error, REGION)).square().sum((1, 2))
    return error.sum((1, 2)).square() + CELL_CONTRAST * error.square().sum((1, 2)) + REGION_CONTRAST * regions


def _spread_scores(found: Carried, truth: Tensor, expected: Tensor) -> Tensor:
    """(n,) the score e² / sd + sd of the errors e, over all cells and for the total.

    It is a proper score: it is least when sd² is the mean of e². `truth` and `expected` are as in `Batch`.
    """
    error = (found.mean - truth).detach()
    # The weights do not depend on the truth, so the score stays proper. They let faint cells count.
    level = blur(found.mean.detach(), 2.0)
    peak = level.amax((1, 2), keepdim=True) + 1e-20
    weight = (level + 0.01 * peak).rsqrt()
    sd = found.sd + 1e-4 * peak
    cells = (weight * (error.square() / sd + sd)).sum((1, 2)) / ((weight * level).sum((1, 2)) + 1e-10)
    size = expected[:, 2].sqrt()
    total_sd = found.total_sd / size + 1e-2
    return 3 * cells + (error.sum((1, 2)) / size).square() / total_sd + total_sd


def _batches(groups: list[Footprints], count: int, rng: np.random.Generator) -> Iterator[Batch]:
    """This many batches of examples from random stretches of the groups, shuffled."""
    sizes = np.array([len(group) for group in groups])
    parts = []
    drawn = 0
    for attempt in range(100 * count * BATCH):
        if drawn >= count * BATCH:
            break
        if examples := draw(groups[rng.choice(len(groups), p=sizes / sizes.sum())], rng):
            parts.append((*examples.inputs, examples.truth, *_reference_errors(examples)))
            drawn += len(examples.truth)
        elif attempt > 200 and not parts:
            raise InputError(
                "the blend network found no footprint to hide: it needs series, or receptors near each other"
            )
    *inputs, truth, baseline, expected = (torch.cat(column) for column in zip(*parts, strict=True))
    for rows in torch.from_numpy(rng.permutation(drawn)[: count * BATCH]).view(count, BATCH):
        yield Batch(Inputs(*(column[rows] for column in inputs)), truth[rows], baseline[rows], expected[rows])


def _reference_errors(examples: Examples) -> tuple[Tensor, Tensor]:
    """The `baseline` and `expected` errors of `Batch`, for the examples of one stretch."""
    inputs, truth = examples
    count = len(truth)
    rows, cols = inputs.placement[0, 4:].long()
    maps = inputs.maps.clone()
    maps[:, :, rows:] = 0
    maps[..., cols:] = 0
    weight = inputs.context[..., ctx.WEIGHT]
    plain = torch.einsum("bk,bkhw->bhw", weight, maps)

    target, slot = torch.nonzero(weight, as_tuple=True)
    disagreement = weight[target, slot] @ errors(plain[target], maps[target, slot]) / count
    gap = torch.exp(2 * inputs.extra[:, 0, ctx.GAP])
    unseen = (UNSEEN * gap / (gap + UNSEEN_HOURS)).square() @ errors(0 * plain, plain) / count + 1e-12
    baseline = errors(plain, truth).mean(0) + 0.01 * unseen
    return baseline.expand(count, -1), (disagreement + unseen).expand(count, -1)

"""The guided network's batches and loss."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from emuray.methods.blend.loss import mole_error
from emuray.methods.guided.examples import RepeatedRuns, draw
from emuray.methods.guided.inputs import Inputs
from emuray.methods.guided.network import Denoised, GuidedNetwork
from emuray.methods.nn.images import blur, typical_cell

BATCH = 16
# Batches have these cells a side in turns. The small one is quick, and holds the cells that weigh most.
CANVASES = (64, 32)
SHUFFLED = 64  # This many batches are drawn together, so that each mixes many stretches.
CHECKED = 16  # An epoch is measured on this many batches of each split.
MEASURES = ("mse_ratio", "poisson_ratio", "mole_mse_ratio")
ERROR_WEIGHTS = (1.0, 3.0, 0.7)  # The three MEASURES have these weights in the loss.
SPREAD_WEIGHT = 0.1  # The scores of the sd have this weight, and never pull on the mean directly.
FLOOR = 0.03  # Cells fainter than this share of a typical one count as equal.
SOFT_LIMIT = 60.0  # An example's loss grows only as its log beyond this, so that a hopeless one cannot wreck a step.


class Batch(NamedTuple):
    """Examples for one step. The first three fields are those of `Examples`.

    Attributes:
        guide: (n, lat, lon) the raw guides, padded with zeros.
        expected: (n, 3) the raw `errors` of the rest of the stretch. Weights that saw this truth would bias the mean.
    """

    inputs: Inputs
    truth: Tensor
    truth_noise: Tensor
    guide: Tensor
    expected: Tensor


class GuidedTask:
    """The training of the guided network.

    Args:
        splits: Sets of repeated runs: under `train`, and under any other names to measure on.
        shape: The arguments of `GuidedNetwork`.
        steps: The batches in an epoch.
    """

    def __init__(self, splits: dict[str, list[RepeatedRuns]], shape: dict[str, int], steps: int) -> None:
        self.splits = splits
        self.shape = shape
        self.steps = steps

    def build(self) -> nn.Module:
        """See `Task.build`."""
        return GuidedNetwork(**self.shape)

    def batches(self, rng: np.random.Generator) -> Iterator[Batch]:
        """See `Task.batches`."""
        for first in range(0, self.steps, SHUFFLED):
            sizes = np.resize(CANVASES, min(SHUFFLED, self.steps - first)).tolist()
            each = {size: _batches(self.splits["train"], sizes.count(size), size, rng, True) for size in CANVASES}
            yield from (next(each[size]) for size in sizes)

    def loss(self, module: nn.Module, batch: Batch, share: slice) -> Tensor:
        """See `Task.loss`. Errors count as ratios to the raw guides', so that every kind of data has its say."""
        device = next(module.parameters()).device
        batch = Batch(Inputs(*(x[share].to(device) for x in batch.inputs)), *(x[share].to(device) for x in batch[1:]))
        found = module(batch.inputs)
        ratios = errors(found.mean, batch.truth, batch.guide) / batch.expected @ found.mean.new_tensor(ERROR_WEIGHTS)
        total = ratios + SPREAD_WEIGHT * _spread_scores(found, batch)
        return (SOFT_LIMIT * torch.log1p(total / SOFT_LIMIT)).sum() / BATCH

    def measure(self, module: nn.Module) -> dict[str, float]:
        """On fixed examples of each side: MEASURES against the raw guide, and the bias of the totals.

        The truth's own noise is taken out of the squared errors, but cannot be of the Poisson one.
        """
        device = next(module.parameters()).device
        found: dict[str, float] = {}
        for split_name, batches in self._checks.items():
            ours = torch.cat([module(Inputs(*(x.to(device) for x in batch.inputs))).mean.cpu() for batch in batches])
            truth, noise, guide, expected = (torch.cat(column) for column in list(zip(*batches, strict=True))[1:])
            raw = errors(guide, truth, guide) / expected
            floor = raw * (noise / (1 + noise))[:, None] * torch.tensor([1, 0, 1])
            ratios = (errors(ours, truth, guide) / expected - floor).sum(0) / (raw - floor).sum(0).clamp_min(1e-30)
            found |= {f"{split_name}_{name}": ratio for name, ratio in zip(MEASURES, ratios.tolist(), strict=True)}
            found[f"{split_name}_total_bias"] = float(ours.sum() / truth.sum().clamp_min(1e-30) - 1)
        return found

    @cached_property
    def _checks(self) -> dict[str, list[Batch]]:
        """The same examples for every epoch."""
        count = min(self.steps, CHECKED)
        return {
            split_name: list(_batches(sets, count, CANVASES[0], np.random.default_rng(0), False))
            for split_name, sets in self.splits.items()
        }


def errors(mean: Tensor, truth: Tensor, guide: Tensor) -> Tensor:
    """The errors of `mean` against `truth`. All three arguments are (n, lat, lon), and `guide` sets the scale.

    Each error is least at the truth's expectation, however noisy the truth is. An error of square roots would not be.

    Returns:
        (n, 3) the squared error of cells; the Poisson deviance, which gives the far field its say; and `mole_error`.
    """
    floor = FLOOR * typical_cell(guide) + 1e-12
    deviance = (truth + floor) * torch.log((truth + floor) / (mean + floor)) + mean - truth
    return torch.stack([(mean - truth).square().sum((1, 2)), deviance.sum((1, 2)), mole_error(mean - truth)], 1)


def _spread_scores(found: Denoised, batch: Batch) -> Tensor:
    """(n,) e² / sd + sd, which is least when sd² is the mean of e²: for the result and for the raw guide."""
    level = blur(found.mean.detach(), 1.5)
    more = batch.truth_noise[:, None, None]
    peak = level.amax((1, 2), keepdim=True) + 1e-12
    size = batch.expected[:, 2].sqrt()
    # The weights do not depend on the truth, so the score stays proper. They let faint cells count.
    weight = (level + 0.003 * peak) ** -0.25
    weight = weight / ((weight * found.noise.detach()).sum((1, 2), keepdim=True) * (1 + more).sqrt() + 1e-10)
    total = torch.zeros_like(size)
    for mean, sd, total_sd in (
        (found.mean.detach(), found.sd, found.total_sd),
        (batch.guide, found.noise, found.total_noise),
    ):
        error = mean - batch.truth
        cells = (sd.square() + more * found.noise.detach().square() + (1e-4 * peak).square()).sqrt()
        whole = ((total_sd.square() + batch.truth_noise * found.total_noise.detach().square()) / size**2 + 1e-3).sqrt()
        total = total + 2 * (weight * (error.square() / cells + cells)).sum((1, 2))
        total = total + (error.sum((1, 2)) / size).square() / whole + whole
    return total


def _batches(
    sets: list[RepeatedRuns], count: int, canvas: int, rng: np.random.Generator, varied: bool
) -> Iterator[Batch]:
    """This many batches of examples from random stretches of the sets, shuffled. See `draw` for the rest."""
    sizes = np.sqrt([len(repeats[0]) for repeats in sets])
    parts = []
    drawn = 0
    while drawn < count * BATCH:
        inputs, truth, noise = draw(sets[rng.choice(len(sets), p=sizes / sizes.sum())], canvas, rng, varied)
        rows, cols = inputs.placement[0, 4:].long()
        guide = inputs.maps[:, 0].clone()
        guide[:, rows:] = 0
        guide[..., cols:] = 0
        raw = errors(guide, truth, guide)
        of_the_others = (raw.sum(0) - raw) / max(len(raw) - 1, 1)
        least = errors(1.01 * guide, guide, guide)
        parts.append((*inputs, truth, noise, guide, of_the_others + least + 1e-9))
        drawn += len(truth)
    *given, truth, noise, guide, expected = (torch.cat(column) for column in zip(*parts, strict=True))
    for some in torch.from_numpy(rng.permutation(drawn)[: count * BATCH]).view(count, BATCH):
        yield Batch(Inputs(*(column[some] for column in given)), truth[some], noise[some], guide[some], expected[some])

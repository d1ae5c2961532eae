"""The blend network's batches and loss."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from emuray.core.grid import Array
from emuray.core.receptors import Receptors
from emuray.errors import InputError
from emuray.methods.blend import context as ctx
from emuray.methods.blend.augmentation import mirrored, roughen
from emuray.methods.blend.examples import Lifted, draw
from emuray.methods.blend.network import SCALE_RINGS, BlendNetwork
from emuray.methods.blend.rings import MIN_RINGS, NEAR_RADIUS, SECTORS, ring_edges, ring_radii
from emuray.methods.networks import half_precision_is_fast

BATCH = 32
PER_HOLDOUT = 48
SCATTERED_SHARE = 0.16  # of the examples from series
# Weights in the loss, beside 1 for the cells' squared error. They were chosen by trial on the training series.
TOTAL_WEIGHT, RING_WEIGHT, SPREAD_WEIGHT = 0.08, 0.15, 0.05
SOFT_LIMIT = 8.0  # an example's loss grows only as its log beyond this
T4_OVER_GAUSSIAN = 1.296  # the ratio of their 95th percentiles


class Terms(NamedTuple):
    """The parts of the loss, (example,) each. `plain` is `cells` for plain interpolation, when measuring."""

    cells: Tensor
    sums: Tensor
    spread: Tensor
    plain: Tensor


class Examples(NamedTuple):
    """One batch, and the seed of its augmentation."""

    target: Array  # (n,) rows of the lifted set
    neighbours: Array  # (n, slot)
    context: Array  # (n, slot, WIDTH)
    seed: int


class BlendTask:
    """`groups` are the rows that may serve as each other's neighbours: one grid, at one resolution, each."""

    def __init__(
        self, lifted: Lifted, receptors: Receptors, groups: list[Array], shape: dict[str, int], steps: int
    ) -> None:
        self.lifted, self.receptors, self.shape, self.steps = lifted, receptors, shape, steps
        self.groups = [(rows, receptors[rows]) for rows in groups if rows.size > 2]
        if not self.groups:
            raise InputError("the blend network needs at least 3 footprints on one grid")
        dense = np.array([group.series.max() + 1 <= rows.size / 3 for rows, group in self.groups])
        # Fine grids are the real ones, and get more examples than their coarser views.
        sizes = np.array([rows.size / np.mean(lifted.geometry[rows, 4]) ** 2 for rows, _ in self.groups], float)
        share = np.where(dense, 1 / (sizes[dense].sum() or 1), SCATTERED_SHARE / (sizes[~dense].sum() or 1))
        self.chance = sizes * share / (sizes * share).sum()
        self.level = float(np.mean(lifted.field[:, :SCALE_RINGS], dtype=np.float64)) or 1.0
        self.widths = torch.tensor(np.diff(ring_edges(MIN_RINGS)), dtype=torch.float32)[:, None] * 2 * math.pi / SECTORS
        self.radii = torch.tensor(ring_radii(MIN_RINGS), dtype=torch.float32)[:, None]
        self.check = list(self._batches(np.random.default_rng(0), min(steps, 16)))

    def build(self) -> nn.Module:
        """See `Task.build`."""
        return BlendNetwork(**self.shape)

    def batches(self, rng: np.random.Generator) -> Iterator[Examples]:
        """See `Task.batches`."""
        return self._batches(rng, self.steps)

    def _batches(self, rng: np.random.Generator, steps: int) -> Iterator[Examples]:
        """Examples from many random holdouts, shuffled."""
        parts: list[tuple[Array, Array, Array]] = []
        while sum(len(part[0]) for part in parts) < steps * BATCH:
            rows, receptors = self.groups[rng.choice(len(self.groups), p=self.chance)]
            target, neighbours, context = draw(receptors, self.lifted.geometry[rows, 4], min(PER_HOLDOUT, steps), rng)
            parts.append((rows[target], rows[neighbours], context))
        target, neighbours, context = (np.concatenate(column) for column in zip(*parts, strict=True))
        for batch in rng.permutation(len(target))[: steps * BATCH].reshape(steps, BATCH):
            yield Examples(target[batch], neighbours[batch], context[batch], int(rng.integers(2**31)))

    def loss(self, module: nn.Module, batch: Examples, share: slice) -> Tensor:
        """See `Task.loss`."""
        terms = self._terms(module, batch, share, augment=True)
        # Nearly linear for ordinary examples; the rare hopeless one cannot wreck a step.
        return (SOFT_LIMIT * torch.log1p((terms.cells + terms.sums) / SOFT_LIMIT) + terms.spread).sum() / BATCH

    def measure(self, module: nn.Module) -> dict[str, float]:
        """The squared error over plain interpolation's, on fixed examples."""
        terms = [self._terms(module, batch, slice(None), augment=False) for batch in self.check]
        cells, plain = sum(float(term.cells.sum()) for term in terms), sum(float(term.plain.sum()) for term in terms)
        return {"train_mse_ratio": cells / plain if plain else 1.0}

    def _terms(self, module: Any, batch: Examples, share: slice, augment: bool) -> Terms:
        """Run the network on a share of a batch, and compare it with the truth."""
        device = next(module.parameters()).device
        fields, context = torch.from_numpy(self.lifted.field[batch.neighbours]), torch.tensor(batch.context)
        generator = torch.Generator().manual_seed(batch.seed)
        if augment:
            fields = roughen(fields, context, generator)
        fields, context, truth = fields[share] / self.level, context[share], self.lifted[batch.target[share]]
        geometry, half = torch.from_numpy(truth.geometry[:, :4]), augment and half_precision_is_fast(device)
        network = partial(mirrored, module) if augment and batch.seed % 2 else module
        out = network(fields.to(device), context.to(device), geometry.to(device), half)
        field, sd, total_sd, near, near_sd = (x.cpu() for x in out)

        weight = context[..., ctx.WEIGHT, None, None]
        plain = (weight * fields).sum(1)
        true_near, true_field = torch.from_numpy(truth.near) / self.level, torch.from_numpy(truth.field) / self.level
        inside, seen = true_near.isfinite(), torch.from_numpy(truth.seen)
        far_area = seen * self.widths * self.radii * (self.radii > NEAR_RADIUS)

        # Near cells and far bins as one list of densities, each with the number of cells it stands for.
        def join(cells: Tensor, rings: Tensor) -> Tensor:
            return torch.cat([cells, (rings / self.radii).flatten(1)], 1)

        area = torch.cat([inside, far_area.flatten(1)], 1)
        wanted, mean = join(true_near.nan_to_num(), true_field), join(near, field)
        error = mean - wanted

        # Examples are weighted by how much their neighbours disagree, which the truth plays no part in.
        disagreement = (weight * (fields - plain[:, None]).square()).sum(1) + 0.02 * plain.square()
        disagreement = (disagreement * self.widths / self.radii.clamp_min(1) / (1 + 3 / self.radii)).sum((1, 2))
        importance = 0.05 / (disagreement + 1.0).sqrt()
        total_error = (area * error).sum(1)
        by_ring = ((field - true_field) * seen * self.widths).sum(-1)
        sums = TOTAL_WEIGHT * total_error.square() + RING_WEIGHT * by_ring.square().sum(1)

        # Spreads are fitted with heavy tails, so that outliers do not dominate, in the cells that matter.
        mean, error = mean.detach(), error.detach().abs()
        floor = 0.005 * mean.amax(1, keepdim=True) + 1e-6
        matters = area * torch.maximum(mean, wanted).div(floor).clamp_max(2).square()
        spread = _student(error, join(near_sd, sd) + 0.05 * floor)
        spread = (matters * spread).sum(1) / (matters.sum(1) + 1e-6)
        spread = spread + _student(total_error.detach().abs(), total_sd + 1e-3)
        cells, plain_cells = importance * (area * (join(near, field) - wanted).square()).sum(1), torch.zeros(())
        if not augment:
            near_plain = module.near_field.lower(plain[:, None].to(device), geometry.to(device)).flatten(1).cpu()
            plain_cells = importance * (area * (join(near_plain, plain) - wanted).square()).sum(1)
        return Terms(cells, importance * sums, SPREAD_WEIGHT * spread, plain_cells)


def _student(error: Tensor, sd: Tensor) -> Tensor:
    """Negative log-likelihood with 4 degrees of freedom, scaled so that 1.645 sd holds 90 %, as for a Gaussian."""
    return 2.5 * torch.log1p((T4_OVER_GAUSSIAN * error / sd).square() / 4) + sd.log()

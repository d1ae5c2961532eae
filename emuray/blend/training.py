"""The blend network's loss and augmentation."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from emuray.blend import context as ctx
from emuray.blend.examples import Lifted, draw
from emuray.blend.near_field import WINDOW
from emuray.blend.network import Blended, BlendNetwork
from emuray.blend.rings import MIN_RINGS, NEAR_RADIUS, SECTORS, ring_edges, ring_radii
from emuray.core.grid import Array
from emuray.core.receptors import Receptors
from emuray.errors import InputError
from emuray.fitting import half_precision_is_fast

BATCH = 32
PER_HOLDOUT = 48
SCATTERED_SHARE = 0.16


class Examples(NamedTuple):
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
        self.level = float(np.mean(lifted.field[:, :20], dtype=np.float64)) or 1.0
        self.widths = torch.tensor(np.diff(ring_edges(MIN_RINGS)), dtype=torch.float32)[:, None] * 2 * math.pi / SECTORS
        self.radii = torch.tensor(ring_radii(MIN_RINGS), dtype=torch.float32)[:, None]
        self.check = list(self._batches(np.random.default_rng(0), min(steps, 16)))

    def build(self) -> nn.Module:
        return BlendNetwork(**self.shape)

    def batches(self, rng: np.random.Generator) -> Iterator[Examples]:
        return self._batches(rng, self.steps)

    def _batches(self, rng: np.random.Generator, steps: int) -> Iterator[Examples]:
        parts: list[tuple[Array, Array, Array]] = []
        while sum(len(part[0]) for part in parts) < steps * BATCH:
            rows, receptors = self.groups[rng.choice(len(self.groups), p=self.chance)]
            target, neighbours, context = draw(receptors, self.lifted.geometry[rows, 4], min(PER_HOLDOUT, steps), rng)
            parts.append((rows[target], rows[neighbours], context))
        target, neighbours, context = (np.concatenate(column) for column in zip(*parts, strict=True))
        for batch in rng.permutation(len(target))[: steps * BATCH].reshape(steps, BATCH):
            yield Examples(target[batch], neighbours[batch], context[batch], int(rng.integers(2**31)))

    def loss(self, module: nn.Module, batch: Examples, share: slice) -> Tensor:
        terms = self._terms(module, batch, share, augment=True)
        # Nearly linear for ordinary examples; the rare hopeless one cannot wreck a step.
        return (8 * torch.log1p((terms["cells"] + terms["sums"]) / 8) + terms["spread"]).sum() / BATCH

    def measure(self, module: nn.Module) -> dict[str, float]:
        terms = [self._terms(module, batch, slice(None), augment=False) for batch in self.check]
        cells, plain = (sum(float(term[name].sum()) for term in terms) for name in ("cells", "plain"))
        return {"train_mse_ratio": cells / plain if plain else 1.0}

    def _terms(self, module: Any, batch: Examples, share: slice, augment: bool) -> dict[str, Tensor]:
        device = next(module.parameters()).device
        fields, context = torch.from_numpy(self.lifted.field[batch.neighbours]), torch.tensor(batch.context)
        generator = torch.Generator().manual_seed(batch.seed)
        if augment:
            fields = _roughen(fields, context, generator)
        fields, context, truth = fields[share] / self.level, context[share], self.lifted[batch.target[share]]
        geometry, half = torch.from_numpy(truth.geometry[:, :4]), augment and half_precision_is_fast(device)
        network = partial(_mirrored, module) if augment and batch.seed % 2 else module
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
        sums = 0.08 * total_error.square() + 0.15 * by_ring.square().sum(1)

        # Spreads are fitted with heavy tails, so that outliers do not dominate, in the cells that matter.
        mean, error = mean.detach(), error.detach().abs()
        floor = 0.005 * mean.amax(1, keepdim=True) + 1e-6
        matters = area * torch.maximum(mean, wanted).div(floor).clamp_max(2).square()
        spread = _student(error, join(near_sd, sd) + 0.05 * floor)
        spread = (matters * spread).sum(1) / (matters.sum(1) + 1e-6)
        spread = spread + _student(total_error.detach().abs(), total_sd + 1e-3)
        terms = {
            "cells": importance * (area * (join(near, field) - wanted).square()).sum(1),
            "sums": importance * sums,
            "spread": 0.05 * spread,
        }
        if not augment:
            near_plain = module.near_field.lower(plain[:, None].to(device), geometry.to(device)).flatten(1).cpu()
            terms["plain"] = importance * (area * (join(near_plain, plain) - wanted).square()).sum(1)
        return terms


def _mirrored(network: nn.Module, fields: Tensor, context: Tensor, geometry: Tensor, half: bool) -> Blended:
    """The network's answer by way of a north-south mirror: the physics is the same in both hemispheres."""

    def mirror(field: Tensor) -> Tensor:
        return field.flip(-1).roll(1, -1)

    context, geometry = context.clone(), geometry.clone()
    context[..., ctx.NORTH] *= -1
    geometry[:, 0] = WINDOW - 1 - geometry[:, 0]
    out = network(mirror(fields), context, geometry, half)
    near, near_sd = (x.unflatten(1, (WINDOW, WINDOW)).flip(1).flatten(1) for x in (out.near, out.near_sd))
    return Blended(mirror(out.field), mirror(out.sd), out.total_sd, near, near_sd)


def _student(error: Tensor, sd: Tensor) -> Tensor:
    """Negative log-likelihood with 4 degrees of freedom, scaled so that 1.645 sd holds 90 %, as for a Gaussian."""
    return 2.5 * torch.log1p((1.296 * error / sd).square() / 4) + sd.log()


def _roughen(fields: Tensor, context: Tensor, generator: torch.Generator) -> Tensor:
    """Imitate gustier weather than the training winds have, and say so in `context`. Some examples lose the sun."""
    batch, slots, rings, _ = fields.shape
    rough = torch.rand(batch, generator=generator).sub(0.55).clamp_min(0) / 0.45
    context[..., ctx.ROUGH] = rough[:, None]
    sunless = torch.rand(batch, generator=generator) < 0.25 + 0.3 * rough
    context[sunless, :, ctx.SUN :] = 0
    # Without the sun, time may as well run backwards; that keeps the network from inferring the hour.
    context[sunless & (torch.rand(batch, generator=generator) < 0.5), :, ctx.TIME] *= -1
    noise = torch.randn(batch, 2 * slots, 7, generator=generator)
    noise = nn.functional.interpolate(noise, rings, mode="linear", align_corners=True) * rough[:, None, None]
    fade = torch.linspace(1, 0.15, rings)
    shift = (1.5 * fade * noise[:, :slots]).round().long()
    turned = fields.gather(-1, (torch.arange(SECTORS) + shift[..., None]) % SECTORS)
    size = 0.25 * fade
    return turned * torch.exp(size * noise[:, slots:] - (size * rough[:, None, None]) ** 2 / 3)[..., None]

"""The guided network: `Pooling`, and then a choice, cell by cell, among its pools and their smoothed copies.

It only weighs what it is given, so its output is never negative and scales with its input.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from emuray.methods.guided.inputs import USUAL_PARTICLES, Inputs
from emuray.methods.guided.pooling import POOLS, Geometry, Pooled, Pooling, prior_weights
from emuray.methods.nn.blocks import Block, Convolution, zero_initialised
from emuray.methods.nn.images import blur_within, compress, pool, typical_cell

BLURS = (0.9, 2.0, 5.0)  # These are the sds, in cells, of the smoothed choices.
LINES = ((0, 1), (1, 1), (1, 0), (1, -1))  # Kernels along the plume lie in these directions, in cells north and east.
# Before any training, these are the logs of the weights of the guide, the pools, the lines and the blurs.
FIRST_PREFERENCES = (1.0, 1.0, *[-1.0] * POOLS, *[-1.5] * len(LINES), -1.0, -2.5, -5.0)
CHOICES = len(FIRST_PREFERENCES)
OUTPUTS = CHOICES + 4  # The four are a gain, the share of the raw guide that is kept, and two spreads.
FEATURES = 10
NEAR_FEATURES = 20
WINDOW = 11  # This many cells a side about the receptor get a network of their own.
NEAR_CHANNELS = 40
HALF_KEPT_PARTICLES = 4000  # At this count half of the guide is kept as it is, so corrections fade as 1 / count.
# The other numbers below only bring features and outputs to about unit size. Trained weights depend on all of them.


class Denoised(NamedTuple):
    """A footprint and its spreads, in the units of the input.

    Attributes:
        mean: (batch, lat, lon).
        sd: (batch, lat, lon) of its error against a run with endless particles.
        noise: (batch, lat, lon) the sd of the guide as it was.
        total_sd: (batch,) the same as `sd`, for the sum over cells.
        total_noise: (batch,) the same as `noise`, for that sum.
    """

    mean: Tensor
    sd: Tensor
    noise: Tensor
    total_sd: Tensor
    total_noise: Tensor


class GuidedNetwork(nn.Module):
    """Maps must have sides that are multiples of 8."""

    def __init__(self, width: int, depth: int, grid_width: int) -> None:
        super().__init__()
        middle = 3 * grid_width // 2
        coarse = 2 * grid_width
        self.pooling = Pooling(width, depth)
        self.handover = nn.Linear(width, grid_width)
        self.near_handover = nn.Linear(width, NEAR_CHANNELS)
        self.enter = Convolution(4 * FEATURES, grid_width, 1)
        self.down = nn.ModuleList([Convolution(grid_width, middle, 2, 2), Convolution(middle, coarse, 2, 2)])
        self.up = nn.ModuleList([Convolution(coarse, 4 * middle, 1), Convolution(middle, 4 * grid_width, 1)])
        self.blocks = nn.ModuleList(Block(size) for size in (middle, coarse, middle))
        self.first = Convolution(grid_width, grid_width)
        self.last = Convolution(grid_width, grid_width)
        self.leave = zero_initialised(nn.Conv2d(grid_width, 4 * OUTPUTS, 1))
        self.near_enter = Convolution(NEAR_FEATURES, NEAR_CHANNELS)
        self.near_blocks = nn.ModuleList(Block(NEAR_CHANNELS) for _ in range(2))
        self.near_leave = zero_initialised(nn.Conv2d(NEAR_CHANNELS, OUTPUTS, 1))
        self.totals = nn.Sequential(nn.Linear(width + 2, 32), nn.SiLU(), zero_initialised(nn.Linear(32, 2)))

    def forward(self, inputs: Inputs) -> Denoised:
        """The guides' footprints without their noise, on their windows."""
        at = Geometry.of(inputs.placement, inputs.maps.shape[2:])
        unit = typical_cell(pool(prior_weights(inputs.traits), inputs.maps) * at.on_grid)
        maps = inputs.maps / unit[:, None]
        pooled = self.pooling(maps, inputs.traits, at)
        choices = _choices(pooled.maps, at.on_grid)
        out = self._decide(maps, choices, pooled, at)
        preferences, gain, keep, spreads = out.split([CHOICES, 1, 1, 2], 1)
        shares = torch.softmax(preferences + out.new_tensor(FIRST_PREFERENCES)[:, None, None], 1)
        mixed = (shares * choices).sum(1) * torch.exp(torch.tanh(gain[:, 0]))
        particles = inputs.particles[:, None, None]
        kept = particles / (particles + HALF_KEPT_PARTICLES)
        # Where the night holds every particle near the ground, the guide is already better than any mix.
        mean = torch.lerp(maps[:, 0], mixed, (1 - kept) * torch.sigmoid(2.5 - 3 * keep[:, 0])) * at.on_grid

        level = mean.detach() + 0.05 * choices[:, -2].detach()
        of_noise, of_rest = spreads.clamp(-4, 4).unbind(1)
        by_count = (USUAL_PARTICLES / particles).sqrt()
        noise = by_count * (level * (1 + level).sqrt() + 1e-12).sqrt() * torch.exp(of_noise - 0.5) * at.on_grid
        sd = noise.detach() * torch.lerp(torch.exp(of_rest - 0.7), torch.ones_like(kept), kept)
        total_noise, total_sd = self._total_spreads(
            pooled, noise.detach(), sd.detach(), by_count[:, 0, 0], kept[:, 0, 0]
        )
        return Denoised(unit * mean, unit * sd, unit * noise, unit[:, 0, 0] * total_sd, unit[:, 0, 0] * total_noise)

    def _total_spreads(
        self, pooled: Pooled, noise: Tensor, sd: Tensor, by_count: Tensor, kept: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The noise and the sd of the total, (batch,) each.

        One particle touches many cells, so these are more than independent cells would give.

        Args:
            pooled: The first stage's answer.
            noise: (batch, lat, lon) as in `Denoised`, as is `sd`.
            by_count: (batch,) the noise that the count of particles implies, over that of USUAL_PARTICLES.
            kept: (batch,) the share of the guide that is kept as it is.
        """
        apart = noise.square().sum((1, 2)).sqrt() + 1e-09
        left = sd.square().sum((1, 2)).sqrt() + 1e-09
        total = pooled.mass.sum(1) + 1
        summary = (pooled.mass[..., None] * pooled.summary).sum(1) / total[:, None]
        sizes = torch.stack([torch.log(apart / by_count / total + 1e-4) + 3, 2 * torch.log(left / apart)], 1)
        of_noise, of_rest = self.totals(torch.cat([summary, sizes], 1)).clamp(-3, 3).unbind(1)
        total_noise = apart * torch.exp(of_noise + 0.5)
        return total_noise, total_noise.detach() * torch.lerp(torch.exp(of_rest - 0.3), torch.ones_like(kept), kept)

    def _decide(self, maps: Tensor, choices: Tensor, pooled: Pooled, at: Geometry) -> Tensor:
        """The outputs (batch, OUTPUTS, lat, lon) of a U-Net on squares of four cells, and of a finer network by the
        receptor.

        Args:
            maps: (batch, slot, lat, lon) the runs, in typical cells.
            choices: (batch, CHOICES, lat, lon) the maps that are to be mixed.
            pooled: The first stage's answer.
            at: Where the cells lie.
        """
        with torch.no_grad():
            seen = compress(torch.cat([choices[:, : POOLS + 2], choices[:, -len(BLURS) : -1]], 1))
            place = [at.east / (at.radius + 1), at.north / (at.radius + 1), torch.tanh(4 * seen[:, 1])]
            features = torch.cat(
                [seen[:, 1:2] / 2, 4 * (seen[:, [0, *range(2, 7)]] - seen[:, 1:2]), torch.stack(place, 1)], 1
            )
            # Squares of four become channels, which come last in memory.
            squares = (features.clamp(-6, 6) * at.on_grid[:, None]).unflatten(3, (-1, 2)).unflatten(2, (-1, 2))
            features = squares.permute(0, 2, 4, 1, 3, 5).flatten(3).permute(0, 3, 1, 2)
        masks = [at.on_grid[:, None, ::cells, ::cells] for cells in (2, 4, 8)]
        summary = (at.halved @ self.handover(pooled.summary)).unflatten(1, features.shape[2:])
        top = (self.enter(features) + summary.permute(0, 3, 1, 2)) * masks[0]
        top = (top + self.first(functional.silu(top))) * masks[0]
        middle = self.blocks[0](self.down[0](top), masks[1])
        coarse = self.blocks[1](self.down[1](middle), masks[2])
        middle = self.blocks[2](middle + functional.pixel_shuffle(self.up[0](coarse), 2), masks[1])
        top = (top + functional.pixel_shuffle(self.up[1](middle), 2)) * masks[0]
        top = top + functional.silu(self.last(functional.silu(top)))
        squares = self.leave(0.5 * top.clamp(-12, 12)).unflatten(1, (2, 2, -1))
        far = squares.permute(0, 3, 4, 1, 5, 2).reshape(len(maps), OUTPUTS, *maps.shape[2:])
        cells, near = self._decide_near(maps, choices, pooled, at)
        return far.flatten(2).scatter_add(2, cells.expand_as(near), near).view_as(far)

    def _decide_near(self, maps: Tensor, choices: Tensor, pooled: Pooled, at: Geometry) -> tuple[Tensor, Tensor]:
        """The window's cells as flat indices (batch, 1, WINDOW²), and what is added to the U-Net's output there."""
        steps = torch.arange(WINDOW, device=maps.device) - WINDOW // 2
        rows = at.placement[:, 0, None].round().long() + steps
        cols = at.placement[:, 1, None].round().long() + steps
        down = rows.clamp(0, maps.shape[2] - 1)
        across = cols.clamp(0, maps.shape[3] - 1)
        cells = (down[:, :, None] * maps.shape[3] + across[:, None]).flatten(1)[:, None]

        def window(values: Tensor) -> Tensor:
            return values.flatten(2).gather(2, cells.expand(-1, values.shape[1], -1)).unflatten(2, (WINDOW, WINDOW))

        with torch.no_grad():
            east, north, radius, mask = window(torch.stack([at.east, at.north, at.radius, at.on_grid], 1)).split(1, 1)
            mask = mask * ((rows == down)[:, :, None] & (cols == across)[:, None])[:, None]
            views = torch.cat([window(choices[:, : POOLS + 2]), window(maps[:, :3])], 1)
            relative = views / (views[:, :2].amax((1, 2, 3), keepdim=True) + 1e-6)
            own = relative[:, :1]
            logs = torch.log(relative + 0.02)
            place = [torch.exp(-east.abs()), torch.exp(-north.abs()), east / (radius + 1), north / (radius + 1)]
            sizes = [2 * own.sqrt(), logs[:, :2] / 2 + 1, compress(views[:, :1]) / 2 - 1, 2 / (1 + radius)]
            along_ray = 2 * (own * (radius + 0.5)).sqrt()
            apart = torch.asinh(6 * (logs[:, 1:] - logs[:, :1]))
            features = (
                torch.cat([*place, *sizes, along_ray, apart, mask, 2 * relative[:, 1:2].sqrt(), 2 * own], 1) * mask
            )
        summary = (window(at.rings).flatten(2).mT @ self.near_handover(pooled.summary)).unflatten(1, (WINDOW, WINDOW))
        hidden = self.near_enter(features.contiguous(memory_format=torch.channels_last)) + summary.permute(0, 3, 1, 2)
        for block in self.near_blocks:
            hidden = block(hidden, mask)
        return cells, (0.5 * self.near_leave(hidden.clamp(-12, 12)) * mask).flatten(2)


def _choices(pools: Tensor, on_grid: Tensor) -> Tensor:
    """(batch, CHOICES, lat, lon) the `pools` of `Pooled.maps`, and a mix of two of them smoothed along lines and all
    round.
    """
    first = (pools[:, 0] + 2 * pools[:, 1]) / 3
    rows, cols = pools.shape[2:]
    padded = functional.pad(first, (1, 1, 1, 1))

    def beside(north: int, east: int) -> Tensor:
        return padded[:, 1 + north : 1 + north + rows, 1 + east : 1 + east + cols]

    lines = [(beside(north, east) + beside(-north, -east)) / 2 for north, east in LINES]
    blurs = [blur_within(first, on_grid, cells) for cells in BLURS]
    return torch.cat([pools, torch.stack([*lines, *blurs], 1)], 1)

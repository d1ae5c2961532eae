"""The network's second stage, on the grid: carry the neighbours along a flow, and weigh every estimate cell by cell.

It too only moves and weighs what it is given. Maps are (batch, lat, lon), with sides that are multiples of STRIDE.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from emuray.methods.blend import context as ctx
from emuray.methods.blend.registration import blur, enlarge, register, shrink, warp
from emuray.methods.blend.turning import silent

STRIDE = 16  # cells in one of the coarsest level's
BLURS = (0.8, 2.0, 5.0)  # in cells
FEATURES = 16
# What is decided for each pair of cells: the flow, the neighbours' weights, the estimates', gains, and the sd's parts.
OUTPUTS = (4, 4, 3 + len(BLURS), 2, 6, 2)


class Carried(NamedTuple):
    """A footprint and its spreads, in the units of the input."""

    mean: Tensor
    sd: Tensor
    total_sd: Tensor  # (batch,) of the sum over cells


class Given(NamedTuple):
    """What the stage works from."""

    neighbours: Tensor  # (batch, slot, lat, lon), each moved so that its receptor is on the target's
    context: Tensor  # (batch, slot, WIDTH)
    turned: Tensor  # the first stage's mean and, next, its sd
    turned_sd: Tensor
    on_grid: Tensor  # 1 on the grid, 0 in the padding
    offsets: Tensor  # (batch, 2, lat, lon) east and north of the receptor, in cell units
    radius: Tensor  # and the distance from it
    summary: Tensor  # (batch, channel, lat / 4, lon / 4) from the first stage, at each cell's distance


class Carrying(nn.Module):
    """A U-Net on cells four, eight and sixteen times coarser than the grid's."""

    def __init__(self, width: int) -> None:
        super().__init__()
        middle, coarse = 3 * width // 2, 2 * width
        self.enter = _Convolution(4 * FEATURES, width)
        self.down = nn.ModuleList([_Convolution(width, middle, 2, 2), _Convolution(middle, coarse, 2, 2)])
        self.up = nn.ModuleList([_Convolution(coarse, 4 * middle, 1), _Convolution(middle, 4 * width, 1)])
        self.blocks = nn.ModuleList(_Block(size) for size in (width, middle, coarse, middle, width))
        self.leave = silent(nn.Conv2d(width, 4 * sum(OUTPUTS), 1))

    def forward(self, given: Given, half: bool = False) -> Carried:
        """With `half`, the U-Net runs in bfloat16."""
        weight, kriging, time = (given.context[..., column] for column in (ctx.WEIGHT, ctx.KRIGING, ctx.TIME))
        on_grid = given.on_grid
        # The unit is the value of a typical cell of the far field, so that nothing depends on the grid's extent.
        level = _pool(weight + 0.02 * given.context[..., ctx.USED], given.neighbours)
        level = (level + 1e-3 * given.turned.detach()) * on_grid  # moved neighbours may have left the grid
        peak = level.amax((1, 2), keepdim=True).clamp_min(1e-30)
        level = level / peak
        unit = peak * (
            level.sum((1, 2), keepdim=True) / level.sqrt().sum((1, 2), keepdim=True).clamp_min(1e-9)
        ).square().clamp_min(1e-6)
        neighbours, turned = given.neighbours / unit[:, None], given.turned / unit
        plain = _pool(weight, neighbours)
        features, flow, misfit = _describe(neighbours, turned.detach(), plain, given)
        with torch.autocast(plain.device.type, torch.bfloat16, enabled=half):
            out = self._decide(features, given.summary, on_grid)
        moves, leanings, preferences, gains, spreads, totals = (0.5 * functional.pixel_shuffle(out.float(), 2)).split(
            OUTPUTS, 1
        )

        # Registration's flow, scaled; plus the bend that the outer neighbours show, and a shift outwards and across.
        outward = shrink(given.offsets / (given.radius[:, None] + 1))
        bend = ((weight - kriging)[..., None, None, None] * flow).sum(1)
        shift = (0.5 + moves[:, 1:2]) * bend + 0.3 * (
            moves[:, 2:3] * outward + moves[:, 3:4] * torch.stack([-outward[:, 1], outward[:, 0]], 1)
        )
        carried = warp(neighbours, enlarge(2 * (1 + torch.tanh(moves[:, :1, None])) * flow + 2 * shift[:, None]))
        traits = torch.stack([3 * time, 2.0 * (weight == 0), 2 * given.context[..., ctx.OWN]], -1)
        prior = torch.log(weight + 0.04) - 1e4 * (1 - given.context[..., ctx.USED])
        logits = (
            prior[..., None, None]
            + torch.einsum("bkt,bthw->bkhw", traits, leanings[:, :3])
            + 2 * leanings[:, 3:] * misfit
        )
        carried = _weighted(torch.softmax(logits, 1), carried.unbind(1))

        smooth = [blur(carried * on_grid, cells) / _blurred_box(on_grid, cells) for cells in BLURS]
        shares = torch.softmax(
            preferences + preferences.new_tensor([0.0, 0.5, -1.0, 0.0, -2.0, -5.0])[:, None, None], 1
        )
        mixed = _weighted(shares * torch.exp(1.5 * torch.tanh(gains[:, :1])), [turned, carried, plain, *smooth])
        # Where particles are few, a faint cell is more often empty than its mean suggests.
        faint = enlarge(torch.exp(3 * gains[:, 1].clamp(-2, 1.5) - 6))
        mixed = mixed * (mixed + 1e-6) / (mixed + faint + 1e-6)
        # By the receptor the first stage's cells stand, as these weights are too coarse there.
        near = torch.sigmoid(5 - given.radius)
        mean = torch.lerp(mixed, turned, near) * on_grid

        with torch.no_grad():
            spread = (blur(_pool(weight, (neighbours - plain[:, None]).square()) * on_grid, BLURS[0]) + 1e-12).sqrt()
            around = blur(mean, BLURS[2])
            parts = [mean, spread, blur(mean, BLURS[1]), around, (blur(around, 2 * BLURS[2]) + 1e-12).sqrt()]
        sizes = torch.exp(
            2 * spreads.clamp(-4, 2.5) + spreads.new_tensor([-2.0, -1.5, -2.5, -3, -4, -1])[:, None, None]
        )
        first_sd = given.turned_sd / unit
        sd = _weighted(sizes, [*parts, first_sd])
        sd = torch.lerp(sd, first_sd * (2 * enlarge(sizes[:, -1]) + 0.2), near) * on_grid
        coherent = torch.exp(2 * totals.clamp(-4, 2) - 3) * torch.stack([shrink(mean), shrink(sd)], 1).detach()
        return Carried(unit * mean, unit * sd, 4 * unit[:, 0, 0] * coherent.sum((1, 2, 3)))

    def _decide(self, features: Tensor, summary: Tensor, on_grid: Tensor) -> Tensor:
        """The U-Net. Padding is kept at zero, so that it acts as the edge of the image does."""
        masks = [on_grid[:, None, ::cells, ::cells] for cells in (4, 8, 16)]
        # Squares of four become channels, which come last in memory.
        entered = self.enter(
            features.unflatten(3, (-1, 2))
            .unflatten(2, (-1, 2))
            .permute(0, 2, 4, 1, 3, 5)
            .flatten(3)
            .permute(0, 3, 1, 2)
        )
        masks = [mask.to(entered.dtype) for mask in masks]
        levels = [self.blocks[0](entered + summary.to(entered.dtype), masks[0])]
        for number, down in enumerate(self.down, 1):
            levels.append(self.blocks[number](down(levels[-1]), masks[number]))
        hidden = levels.pop()
        for number, up in enumerate(self.up):
            hidden = self.blocks[3 + number](levels.pop() + functional.pixel_shuffle(up(hidden), 2), masks[1 - number])
        return self.leave(hidden.clamp(-12, 12))


@torch.no_grad()
def _describe(neighbours: Tensor, turned: Tensor, plain: Tensor, given: Given) -> tuple[Tensor, Tensor, Tensor]:
    """On pairs of cells: FEATURES images, the flow of `register`, and how far each neighbour lies from their mean."""
    weight, used, time = (given.context[..., column] for column in (ctx.WEIGHT, ctx.USED, ctx.TIME))
    grain = (plain.sqrt() - blur(plain, BLURS[0]).sqrt()).abs()  # particle noise, and sharp edges
    turned, plain, grain, on_grid, radius = map(shrink, (turned, plain, grain, given.on_grid, given.radius))
    images = _compress(shrink(neighbours))
    flow = register(images, weight)
    moved = warp(images, flow)
    mean = _pool(weight, moved)
    misfit = (moved - mean[:, None]).abs()
    outer, lean = functional.normalize(used * (weight == 0), 1, 1), weight * time
    features = [
        mean / 2,
        torch.tanh(3 * mean),
        2 * (_compress(turned) - mean),
        3 * (_compress(plain) - mean),
        6 * _pool(lean - weight * lean.sum(1, keepdim=True), moved),
        2 * (_pool(outer, moved) - outer.sum(1)[:, None, None] * mean),
        8 * (_pool(given.context[..., ctx.KRIGING], moved) - mean),
        4 * _pool(weight, misfit),
        2 * _pool(outer, misfit),
        3 * _pool(weight, (images - _pool(weight, images)[:, None]).abs()),
        2 * (_pool(used * given.context[..., ctx.OWN] * outer, moved - mean[:, None])),
        torch.asinh(8 * grain),
        _pool(weight, torch.hypot(*flow.unbind(2))),
        torch.log(radius + 2) - 3,
        8 / (radius + 4),
        torch.ones_like(on_grid),
    ]
    return torch.stack(features, 1).clamp(-6, 6) * on_grid[:, None], flow, misfit


def _weighted(weights: Tensor, maps: Sequence[Tensor]) -> Tensor:
    """The sum of maps under weights (batch, map, lat / 2, lon / 2). One at a time, they stay in the cache."""
    total = enlarge(weights[:, 0]) * maps[0]
    for weight, values in zip(weights.unbind(1)[1:], maps[1:], strict=True):
        total = torch.addcmul(total, enlarge(weight), values)
    return total


def _blurred_box(on_grid: Tensor, cells: float) -> Tensor:
    """`blur` of the grid's mask, which is the product of its first column and first row."""
    return (blur(on_grid[:, :, :1], cells) * blur(on_grid[:, :1], cells)).clamp_min(1e-3)


def _compress(values: Tensor) -> Tensor:
    """A square root for faint cells and a logarithm for strong ones."""
    return torch.log1p(3 * values.clamp_min(0).sqrt())


def _pool(weight: Tensor, maps: Tensor) -> Tensor:
    """(batch, h, w) the sum of maps (batch, slot, h, w) under weights (batch, slot)."""
    return (weight[:, None] @ maps.flatten(2)).view(len(maps), *maps.shape[2:])


class _Convolution(nn.Linear):
    """A convolution whose weights are one matrix, so that the optimizer treats them as it does the other layers'."""

    def __init__(self, before: int, after: int, size: int = 3, stride: int = 1) -> None:
        super().__init__(before * size * size, after)
        self.size, self.stride = size, stride

    def forward(self, image: Tensor) -> Tensor:
        """(n, before, h, w) to (n, after, h / stride, w / stride)."""
        weight = self.weight.view(self.out_features, self.size, self.size, -1).permute(0, 3, 1, 2)
        return functional.conv2d(image, weight, self.bias, self.stride, (self.size - 1) // 2)


class _Block(nn.Module):
    """Two convolutions, added to their input."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = _Convolution(width, width), _Convolution(width, width)

    def forward(self, hidden: Tensor, mask: Tensor) -> Tensor:
        """`mask` is 0 in the padding."""
        hidden = hidden * mask
        return (hidden + self.second(functional.silu(self.first(hidden)) * mask)) * mask

"""The network's second stage, on the grid: carry the neighbours along a flow, and weigh every estimate cell by cell.

It too only moves and weighs what it is given. Maps are (batch, lat, lon), with sides that are multiples of STRIDE.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from emuray.methods.blend import context as ctx
from emuray.methods.blend.registration import register
from emuray.methods.nn.blocks import Block, Convolution, zero_initialised
from emuray.methods.nn.images import blur, blur_within, compress, enlarge, pool, shrink, typical_cell, warp

STRIDE = 16  # cells in one of the coarsest level's
BLURS = (0.8, 2.0, 5.0)  # in cells
FEATURES = 16
OUTPUTS = (4, 4, 3 + len(BLURS), 2, 6, 2)  # the channels of each field of `GridOutputs`
NEAR_CELLS = 5.0  # within about these the first stage's cells stand, as weights for pairs of cells are too coarse
# Logs of the weights before any training: of the turned, carried, plain and blurred estimates; and of the sd's parts.
FIRST_PREFERENCES, FIRST_SPREADS = (0.0, 0.5, -1.0, 0.0, -2.0, -5.0), (-2.0, -1.5, -2.5, -3.0, -4.0, -1.0)
# The other numbers below only bring features and outputs to about unit size. Trained weights depend on all of them.


class Carried(NamedTuple):
    """A footprint and its spreads, in the units of the input."""

    mean: Tensor
    sd: Tensor
    total_sd: Tensor  # (batch,) of the sum over cells


class GridInputs(NamedTuple):
    """What the stage works from."""

    neighbours: Tensor  # (batch, slot, lat, lon), each moved so that its receptor is on the target's
    context: Tensor  # (batch, slot, WIDTH)
    turned: Tensor  # the first stage's mean and, next, its sd
    turned_sd: Tensor
    on_grid: Tensor  # 1 on the grid, 0 in the padding
    offsets: Tensor  # (batch, 2, lat, lon) east and north of the receptor, in cell units
    radius: Tensor  # and the distance from it
    summary: Tensor  # (batch, channel, lat / 4, lon / 4) from the first stage, at each cell's distance


class GridOutputs(NamedTuple):
    """What the U-Net gives for each pair of cells, (batch, channel, lat / 2, lon / 2) each."""

    moves: Tensor  # corrections to the flow
    leanings: Tensor  # towards neighbours that are later, outer, of the target's own series, or out of line
    preferences: Tensor  # among the estimates
    gains: Tensor
    spreads: Tensor  # the sizes of the sd's parts
    totals: Tensor  # the shares of the mean and sd that go into the total's sd


class Carrying(nn.Module):
    """A U-Net on cells four, eight and sixteen times coarser than the grid's."""

    def __init__(self, width: int) -> None:
        super().__init__()
        middle, coarse = 3 * width // 2, 2 * width
        self.enter = Convolution(4 * FEATURES, width)
        self.down = nn.ModuleList([Convolution(width, middle, 2, 2), Convolution(middle, coarse, 2, 2)])
        self.up = nn.ModuleList([Convolution(coarse, 4 * middle, 1), Convolution(middle, 4 * width, 1)])
        self.blocks = nn.ModuleList(Block(size) for size in (width, middle, coarse, middle, width))
        self.leave = zero_initialised(nn.Conv2d(width, 4 * sum(OUTPUTS), 1))

    def forward(self, given: GridInputs, half: bool = False) -> Carried:
        """With `half`, the U-Net runs in bfloat16."""
        unit = _unit(given)
        given = given._replace(
            neighbours=given.neighbours / unit[:, None], turned=given.turned / unit, turned_sd=given.turned_sd / unit
        )
        plain = pool(given.context[..., ctx.WEIGHT], given.neighbours)
        features, flow, misfit = _describe(given, plain)
        with torch.autocast(plain.device.type, torch.bfloat16, enabled=half):
            out = self._decide(features, given.summary, given.on_grid)
        decided = GridOutputs(*(0.5 * functional.pixel_shuffle(out.float(), 2)).split(OUTPUTS, 1))
        near = torch.sigmoid(NEAR_CELLS - given.radius)
        mixed = _mix(given, decided, _carry(given, decided, flow, misfit), plain)
        mean = torch.lerp(mixed, given.turned, near) * given.on_grid
        sd = _spread(given, decided, mean, plain, near)
        coherent = torch.exp(2 * decided.totals.clamp(-4, 2) - 3) * torch.stack([shrink(mean), shrink(sd)], 1).detach()
        return Carried(unit * mean, unit * sd, 4 * unit[:, 0, 0] * coherent.sum((1, 2, 3)))

    def _decide(self, features: Tensor, summary: Tensor, on_grid: Tensor) -> Tensor:
        """The U-Net. Padding is kept at zero, so that it acts as the edge of the image does."""
        masks = [on_grid[:, None, ::cells, ::cells] for cells in (4, 8, 16)]
        # Squares of four become channels, which come last in memory.
        squares = features.unflatten(3, (-1, 2)).unflatten(2, (-1, 2)).permute(0, 2, 4, 1, 3, 5).flatten(3)
        entered = self.enter(squares.permute(0, 3, 1, 2))
        masks = [mask.to(entered.dtype) for mask in masks]
        levels = [self.blocks[0](entered + summary.to(entered.dtype), masks[0])]
        for number, down in enumerate(self.down, 1):
            levels.append(self.blocks[number](down(levels[-1]), masks[number]))
        hidden = levels.pop()
        for number, up in enumerate(self.up):
            hidden = self.blocks[3 + number](levels.pop() + functional.pixel_shuffle(up(hidden), 2), masks[1 - number])
        return self.leave(hidden.clamp(-12, 12))


def _unit(given: GridInputs) -> Tensor:
    """(batch, 1, 1) the unit in which the stage works."""
    level = pool(given.context[..., ctx.WEIGHT] + 0.02 * given.context[..., ctx.USED], given.neighbours)
    return typical_cell((level + 1e-3 * given.turned.detach()) * given.on_grid)  # moved ones may have left the grid


def _carry(given: GridInputs, decided: GridOutputs, flow: Tensor, misfit: Tensor) -> Tensor:
    """The weighted mean of the neighbours, each moved along its corrected flow."""
    weight, kriging, time, used, own = (
        given.context[..., x] for x in (ctx.WEIGHT, ctx.KRIGING, ctx.TIME, ctx.USED, ctx.OWN)
    )
    scaled, bent, out, across = decided.moves.split(1, 1)
    # Registration's flow, scaled; plus the bend that the outer neighbours show, and a shift outwards and across.
    outward = shrink(given.offsets / (given.radius[:, None] + 1))
    sideways = torch.stack([-outward[:, 1], outward[:, 0]], 1)
    bend = ((weight - kriging)[..., None, None, None] * flow).sum(1)
    shift = (0.5 + bent) * bend + 0.3 * (out * outward + across * sideways)
    moved = warp(given.neighbours, enlarge(2 * (1 + torch.tanh(scaled[:, None])) * flow + 2 * shift[:, None]))
    traits = torch.stack([3 * time, 2.0 * (weight == 0), 2 * own], -1)
    prior = torch.log(weight + 0.04) - 1e4 * (1 - used)
    leaning = torch.einsum("bkt,bthw->bkhw", traits, decided.leanings[:, :3]) + 2 * decided.leanings[:, 3:] * misfit
    return _weighted(torch.softmax(prior[..., None, None] + leaning, 1), moved.unbind(1))


def _mix(given: GridInputs, decided: GridOutputs, carried: Tensor, plain: Tensor) -> Tensor:
    """The estimates, weighed and scaled cell by cell."""
    smooth = [blur_within(carried * given.on_grid, given.on_grid, cells) for cells in BLURS]
    shares = torch.softmax(decided.preferences + plain.new_tensor(FIRST_PREFERENCES)[:, None, None], 1)
    gain = torch.exp(1.5 * torch.tanh(decided.gains[:, :1]))
    mixed = _weighted(shares * gain, [given.turned, carried, plain, *smooth])
    # Where particles are few, a faint cell is more often empty than its mean suggests.
    faint = enlarge(torch.exp(3 * decided.gains[:, 1].clamp(-2, 1.5) - 6))
    return mixed * (mixed + 1e-6) / (mixed + faint + 1e-6)


def _spread(given: GridInputs, decided: GridOutputs, mean: Tensor, plain: Tensor, near: Tensor) -> Tensor:
    """The sd: parts of the mean, of the neighbours' disagreement, of the mean's surroundings, and of the first sd."""
    with torch.no_grad():
        variance = pool(given.context[..., ctx.WEIGHT], (given.neighbours - plain[:, None]).square())
        apart, around = (blur(variance * given.on_grid, BLURS[0]) + 1e-12).sqrt(), blur(mean, BLURS[2])
        parts = [mean.detach(), apart, blur(mean, BLURS[1]), around, (blur(around, 2 * BLURS[2]) + 1e-12).sqrt()]
    sizes = torch.exp(2 * decided.spreads.clamp(-4, 2.5) + plain.new_tensor(FIRST_SPREADS)[:, None, None])
    far = _weighted(sizes, [*parts, given.turned_sd])
    return torch.lerp(far, given.turned_sd * (2 * enlarge(sizes[:, -1]) + 0.2), near) * given.on_grid


@torch.no_grad()
def _describe(given: GridInputs, plain: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """On pairs of cells: FEATURES images, the flow of `register`, and how far each neighbour lies from their mean."""
    weight, used, time = (given.context[..., column] for column in (ctx.WEIGHT, ctx.USED, ctx.TIME))
    grain = (plain.sqrt() - blur(plain, BLURS[0]).sqrt()).abs()  # particle noise, and sharp edges
    turned, plain, grain, on_grid, radius = map(shrink, (given.turned, plain, grain, given.on_grid, given.radius))
    images = compress(shrink(given.neighbours))
    flow = register(images, weight)
    moved = warp(images, flow)
    mean = pool(weight, moved)
    misfit = (moved - mean[:, None]).abs()
    outer, lean = functional.normalize(used * (weight == 0), 1, 1), weight * time
    features = [
        mean / 2,
        torch.tanh(3 * mean),
        2 * (compress(turned) - mean),
        3 * (compress(plain) - mean),
        6 * pool(lean - weight * lean.sum(1, keepdim=True), moved),
        2 * (pool(outer, moved) - outer.sum(1)[:, None, None] * mean),
        8 * (pool(given.context[..., ctx.KRIGING], moved) - mean),
        4 * pool(weight, misfit),
        2 * pool(outer, misfit),
        3 * pool(weight, (images - pool(weight, images)[:, None]).abs()),
        2 * (pool(used * given.context[..., ctx.OWN] * outer, moved - mean[:, None])),
        torch.asinh(8 * grain),
        pool(weight, torch.hypot(*flow.unbind(2))),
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

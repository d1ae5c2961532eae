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

STRIDE = 16  # A cell of the U-Net's coarsest level spans this many of the grid's.
BLURS = (0.8, 2.0, 5.0)  # These are the sds, in cells, of the smoothed estimates.
FEATURES = 16
OUTPUTS = (4, 4, 3 + len(BLURS), 2, 6, 2)  # Each field of `GridOutputs` has this many channels.
# Within about this distance the first stage's cells stand, since weights for pairs of cells are too coarse there.
NEAR_CELLS = 5.0
# Before any training, these are the logs of the weights of the turned, carried, plain and blurred estimates.
FIRST_PREFERENCES = (0.0, 0.5, -1.0, 0.0, -2.0, -5.0)
FIRST_SPREADS = (-2.0, -1.5, -2.5, -3.0, -4.0, -1.0)  # These are the same for the parts of the sd.
# The other numbers below only bring features and outputs to about unit size. Trained weights depend on all of them.


class Carried(NamedTuple):
    """A footprint and its spreads, in the units of the input."""

    mean: Tensor  # (batch, lat, lon)
    sd: Tensor  # (batch, lat, lon)
    total_sd: Tensor  # (batch,) the sd of the sum over cells


class GridInputs(NamedTuple):
    """What the stage works from.

    Attributes:
        neighbours: (batch, slot, lat, lon), each moved so that its receptor is on the target's.
        context: (batch, slot, WIDTH) what the network is told of each.
        turned: (batch, lat, lon) the first stage's mean.
        turned_sd: (batch, lat, lon) its sd.
        on_grid: (batch, lat, lon) 1 on the grid, and 0 in the padding.
        offsets: (batch, 2, lat, lon) east and north of the receptor, in cell units.
        radius: (batch, lat, lon) the distance from the receptor, in cell units.
        summary: (batch, channel, lat / 4, lon / 4) the first stage's hidden state at each cell's distance.
    """

    neighbours: Tensor
    context: Tensor
    turned: Tensor
    turned_sd: Tensor
    on_grid: Tensor
    offsets: Tensor
    radius: Tensor
    summary: Tensor


class GridOutputs(NamedTuple):
    """What the U-Net gives for each square of four cells. Every field is (batch, channel, lat / 2, lon / 2).

    Attributes:
        moves: Corrections to the optical flow.
        leanings: Logits that favour neighbours that are later, farther, of the target's own series, or out of line.
        preferences: Logits of the estimates that are mixed.
        gains: Logs of a factor on the mix, and of the level below which cells are emptied.
        spreads: Logs of the sizes of the sd's parts.
        totals: Logs of the shares of the mean and of the sd that go into the total's sd.
    """

    moves: Tensor
    leanings: Tensor
    preferences: Tensor
    gains: Tensor
    spreads: Tensor
    totals: Tensor


class Carrying(nn.Module):
    """A U-Net (Ronneberger et al. 2015) on cells four, eight and sixteen times coarser than the grid's."""

    def __init__(self, width: int) -> None:
        super().__init__()
        middle = 3 * width // 2
        coarse = 2 * width
        self.enter = Convolution(4 * FEATURES, width)
        self.down = nn.ModuleList([Convolution(width, middle, 2, 2), Convolution(middle, coarse, 2, 2)])
        self.up = nn.ModuleList([Convolution(coarse, 4 * middle, 1), Convolution(middle, 4 * width, 1)])
        self.blocks = nn.ModuleList(Block(size) for size in (width, middle, coarse, middle, width))
        self.leave = zero_initialised(nn.Conv2d(width, 4 * sum(OUTPUTS), 1))

    def forward(self, given: GridInputs, half: bool = False) -> Carried:
        """The targets' footprints on the grid. With `half`, the U-Net runs in bfloat16."""
        unit = _unit(given)
        given = given._replace(
            neighbours=given.neighbours / unit[:, None], turned=given.turned / unit, turned_sd=given.turned_sd / unit
        )
        plain = pool(given.context[..., ctx.WEIGHT], given.neighbours)
        features, flow, misfit = _describe(given, plain)
        with torch.autocast(plain.device.type, torch.bfloat16, enabled=half):
            out = self._decide(features, given.summary, given.on_grid)
        decided = GridOutputs(*out.float().split(OUTPUTS, 1))
        near = torch.sigmoid(NEAR_CELLS - given.radius)
        mixed = _mix(given, decided, _carry(given, decided, flow, misfit), plain)
        mean = torch.lerp(mixed, given.turned, near) * given.on_grid
        sd = _spread(given, decided, mean, plain, near)
        coherent = torch.exp(2 * decided.totals.clamp(-4, 2) - 3) * torch.stack([shrink(mean), shrink(sd)], 1).detach()
        return Carried(unit * mean, unit * sd, 4 * unit[:, 0, 0] * coherent.sum((1, 2, 3)))

    def _decide(self, features: Tensor, summary: Tensor, on_grid: Tensor) -> Tensor:
        """Run the U-Net. Padding is kept at zero, so that it acts as the edge of the image does.

        Args:
            features: (batch, FEATURES, lat / 2, lon / 2).
            summary: As in `GridInputs`, as is `on_grid`.

        Returns:
            (batch, sum(OUTPUTS), lat / 2, lon / 2).
        """
        masks = [on_grid[:, None, ::cells, ::cells] for cells in (4, 8, 16)]
        entered = self.enter.on_squares(features)
        masks = [mask.to(entered.dtype) for mask in masks]
        levels = [self.blocks[0](entered + summary.to(entered.dtype), masks[0])]
        for number, down in enumerate(self.down, 1):
            levels.append(self.blocks[number](down(levels[-1]), masks[number]))
        hidden = levels.pop()
        for number, up in enumerate(self.up):
            hidden = self.blocks[3 + number](levels.pop() + functional.pixel_shuffle(up(hidden), 2), masks[1 - number])
        return self._leaving(hidden.clamp(-12, 12))

    def _leaving(self, hidden: Tensor) -> Tensor:
        """Half of the last layer, whose channels hold the four squares of each position, with those laid out."""
        weight, bias = (0.5 * parameter for parameter in self.leave.parameters())
        products = torch.baddbmm(bias[:, None], weight.flatten(1).expand(len(hidden), -1, -1), hidden.flatten(2))
        return functional.pixel_shuffle(products.unflatten(2, hidden.shape[2:]), 2)


def _unit(given: GridInputs) -> Tensor:
    """(batch, 1, 1) the unit in which the stage works."""
    level = pool(given.context[..., ctx.WEIGHT] + 0.02 * given.context[..., ctx.USED], given.neighbours)
    return typical_cell((level + 1e-3 * given.turned.detach()) * given.on_grid)  # Moved ones may have left the grid.


def _carry(given: GridInputs, decided: GridOutputs, flow: Tensor, misfit: Tensor) -> Tensor:
    """(batch, lat, lon) the weighted mean of the neighbours, each moved along its corrected flow.

    `flow` and `misfit` are as `_describe` gives them.
    """
    weight = given.context[..., ctx.WEIGHT]
    kriging = given.context[..., ctx.KRIGING]
    scaled, bent, out, across = decided.moves.split(1, 1)
    # The flow is the registration's, scaled; plus the bend that the outer neighbours show, and a shift out and across.
    outward = shrink(given.offsets / (given.radius[:, None] + 1))
    sideways = torch.stack([-outward[:, 1], outward[:, 0]], 1)
    bend = ((weight - kriging)[..., None, None, None] * flow).sum(1)
    shift = (0.5 + bent) * bend + 0.3 * (out * outward + across * sideways)
    moved = warp(given.neighbours, enlarge(2 * (1 + torch.tanh(scaled[:, None])) * flow + 2 * shift[:, None]))

    traits = torch.stack([3 * given.context[..., ctx.TIME], 2.0 * (weight == 0), 2 * given.context[..., ctx.OWN]], -1)
    prior = torch.log(weight + 0.04) - 1e4 * (1 - given.context[..., ctx.USED])
    leaning = torch.einsum("bkt,bthw->bkhw", traits, decided.leanings[:, :3]) + 2 * decided.leanings[:, 3:] * misfit
    return _weighted(torch.softmax(prior[..., None, None] + leaning, 1), moved.unbind(1))


def _mix(given: GridInputs, decided: GridOutputs, carried: Tensor, plain: Tensor) -> Tensor:
    """The turned, `carried`, `plain` and blurred estimates, weighed and scaled cell by cell.

    All are (batch, lat, lon).
    """
    smooth = [blur_within(carried * given.on_grid, given.on_grid, cells) for cells in BLURS]
    shares = torch.softmax(decided.preferences + plain.new_tensor(FIRST_PREFERENCES)[:, None, None], 1)
    gain = torch.exp(1.5 * torch.tanh(decided.gains[:, :1]))
    mixed = _weighted(shares * gain, [given.turned, carried, plain, *smooth])
    # Where particles are few, a faint cell is more often empty than its mean suggests.
    faint = enlarge(torch.exp(3 * decided.gains[:, 1].clamp(-2, 1.5) - 6))
    return mixed * (mixed + 1e-6) / (mixed + faint + 1e-6)


def _spread(given: GridInputs, decided: GridOutputs, mean: Tensor, plain: Tensor, near: Tensor) -> Tensor:
    """The sd (batch, lat, lon).

    It is a sum of parts: of the mean, of the neighbours' disagreement about their `plain` interpolation, of the mean's
    surroundings, and of the first stage's sd, which takes over where `near` is 1.
    """
    with torch.no_grad():
        variance = pool(given.context[..., ctx.WEIGHT], (given.neighbours - plain[:, None]).square())
        apart = (blur(variance * given.on_grid, BLURS[0]) + 1e-12).sqrt()
        around = blur(mean, BLURS[2])
        parts = [mean.detach(), apart, blur(mean, BLURS[1]), around, (blur(around, 2 * BLURS[2]) + 1e-12).sqrt()]
    sizes = torch.exp(2 * decided.spreads.clamp(-4, 2.5) + plain.new_tensor(FIRST_SPREADS)[:, None, None])
    far = _weighted(sizes, [*parts, given.turned_sd])
    return torch.lerp(far, given.turned_sd * (2 * enlarge(sizes[:, -1]) + 0.2), near) * given.on_grid


@torch.no_grad()
def _describe(given: GridInputs, plain: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """What the U-Net sees, on squares of four cells. `plain` (batch, lat, lon) is the plain interpolation.

    Returns:
        The features (batch, FEATURES, h, w); the flow of `register` (batch, slot, 2, h, w); and how far each moved
        neighbour lies from their mean (batch, slot, h, w).
    """
    weight = given.context[..., ctx.WEIGHT]
    used = given.context[..., ctx.USED]
    time = given.context[..., ctx.TIME]
    grain = (plain.sqrt() - blur(plain, BLURS[0]).sqrt()).abs()  # This shows particle noise, and sharp edges.
    turned, plain, grain, on_grid, radius = map(shrink, (given.turned, plain, grain, given.on_grid, given.radius))
    images = compress(shrink(given.neighbours))
    flow = register(images, weight)
    moved = warp(images, flow)
    mean = pool(weight, moved)
    misfit = (moved - mean[:, None]).abs()
    outer = functional.normalize(used * (weight == 0), 1, 1)
    lean = weight * time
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

"""The blend network: `Turning` on rings by the receptor, then `Carrying` on the whole grid."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from emuray.methods.blend import context as ctx
from emuray.methods.blend.carrying import Carried, Carrying, GridInputs
from emuray.methods.blend.near_field import WINDOW
from emuray.methods.blend.rings import CORE, GROWTH, NEAR_RADIUS
from emuray.methods.blend.turning import Turned, Turning
from emuray.methods.nn.blocks import zero_initialised
from emuray.methods.nn.images import shrink


class Inputs(NamedTuple):
    """A batch of targets. Maps are padded at their ends to multiples of `carrying.STRIDE`."""

    rings: Tensor  # (batch, slot, ring, sector) the neighbours about their own receptors
    maps: Tensor  # (batch, slot, lat, lon) the same on the grid, each moved onto the target
    context: Tensor  # (batch, slot, WIDTH)
    extra: Tensor  # (batch, slot, EXTRA_WIDTH)
    placement: Tensor  # (batch, 6) the receptor's row and column, the cells' height and width, and the grid's shape


class BlendNetwork(nn.Module):
    """Its output is never negative, and scales with its input."""

    def __init__(self, width: int, depth: int, channels: int, grid_width: int) -> None:
        super().__init__()
        self.turning = Turning(width, depth, channels)
        self.extra = nn.Sequential(
            nn.Linear(ctx.EXTRA_WIDTH + ctx.WIDTH - ctx.SUN, width),
            nn.SiLU(),
            zero_initialised(nn.Linear(width, width)),
        )
        self.handover = nn.Linear(width, grid_width)
        self.carrying = Carrying(grid_width)

    def forward(self, inputs: Inputs, half: bool = False) -> Carried:
        """The targets' footprints on their windows. With `half`, the large matrices work in bfloat16."""
        row, col, dy, dx, rows, cols = inputs.placement.T[..., None, None]
        across = torch.arange(inputs.maps.shape[3], device=row.device)
        down = torch.arange(inputs.maps.shape[2], device=row.device)[:, None]
        offsets = torch.stack(torch.broadcast_tensors((across - col) * dx, (down - row) * dy), 1)
        centre = inputs.placement[:, :2].round()
        geometry = torch.cat([inputs.placement[:, :2] - centre + WINDOW // 2, inputs.placement[:, 2:4]], 1)
        extra = self.extra(torch.cat([inputs.extra, inputs.context[..., ctx.SUN :]], -1))
        turned = self.turning(inputs.rings, inputs.context, geometry, half, extra)

        radius = torch.hypot(*offsets.unbind(1))
        ring = (torch.asinh(radius / CORE) / GROWTH - 0.5).clamp(0, inputs.rings.shape[2] - 1)
        mean, sd = _on_grid(turned, offsets, radius, ring, centre).unbind(1)
        nearest = shrink(ring, 4).round().long()
        summary = self.handover(turned.summary)[torch.arange(len(ring))[:, None, None], nearest].permute(0, 3, 1, 2)
        on_grid = ((down < rows) & (across < cols)).float()
        found = self.carrying(
            GridInputs(inputs.maps, inputs.context, mean, sd, on_grid, offsets, radius, summary), half
        )
        return found._replace(total_sd=(found.total_sd + turned.total_sd) / 2)


def _on_grid(turned: Turned, offsets: Tensor, radius: Tensor, ring: Tensor, centre: Tensor) -> Tensor:
    """The first stage's mean and sd (batch, 2, lat, lon): its rings sampled at the cells, and its own cells nearby.

    Args:
        turned: What that stage gave.
        offsets: (batch, 2, lat, lon) east and north of the receptor, in cell units.
        radius: (batch, lat, lon) the distance from it.
        ring: (batch, lat, lon) the fractional ring at that distance.
        centre: (batch, 2) the row and column of the receptor's cell.
    """
    fields = torch.stack([turned.field, turned.sd], 1)
    sector = torch.remainder(torch.atan2(offsets[:, 1], offsets[:, 0]), 2 * math.pi) / math.pi - 1
    where = torch.stack([sector, ring * (2 / (fields.shape[2] - 1)) - 1], -1)
    closed = torch.cat([fields, fields[..., :1]], -1)
    far = (
        functional.grid_sample(closed, where, padding_mode="border", align_corners=True) / radius.clamp_min(1)[:, None]
    )
    rows, cols = (
        torch.arange(size, device=ring.device) - centre[:, axis, None].long() + WINDOW // 2
        for axis, size in enumerate(radius.shape[1:])
    )
    within = ((rows > 0) & (rows < WINDOW - 1))[:, :, None] & ((cols > 0) & (cols < WINDOW - 1))[:, None]
    batch, row, col = torch.nonzero(within & (radius < NEAR_RADIUS), as_tuple=True)
    near = torch.stack([turned.near, turned.near_sd], -1)[batch, rows[batch, row] * WINDOW + cols[batch, col]]
    return far.movedim(1, -1).index_put((batch, row, col), near).movedim(-1, 1)

"""The network's first stage, on rings: turn each neighbour towards the target, then mix them bin by bin.

It only moves and weights what it is given, so its output is never negative and scales with its input.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from emuray.methods.blend import context as ctx
from emuray.methods.blend.near_field import NearField
from emuray.methods.blend.rings import SECTORS, ring_edges, ring_radii
from emuray.methods.nn.blocks import RingBlock, zero_initialised

HEADS = 3
BLURS = (1.5, 4.0, 12.0)  # These are the sds, in sectors, of the smoothed candidates.
CANDIDATES = HEADS + len(BLURS) + 2
RING_FEATURES = 18 + ctx.WIDTH
SCALE_RINGS = 20  # The mass within these sets the unit in which the network works.
MAX_SQUEEZE = 0.7  # This limits how far a neighbour is narrowed or widened.
MAX_LOG_GAIN = 2.5  # This limits how far it is scaled.
# The other numbers below only bring features and outputs to about unit size. Trained weights depend on all of them.


class Turned(NamedTuple):
    """The stage's answer, in the units of its input.

    Attributes:
        field: (batch, ring, sector) the footprint.
        sd: (batch, ring, sector) the sd of the cells under each bin, in the field's units.
        total_sd: (batch,) the sd of the footprint's sum over cells.
        near: (batch, WINDOW²) cell values that replace the field's about the receptor.
        near_sd: (batch, WINDOW²) their sd.
        summary: (batch, ring, width) the hidden state at each distance, pooled over the neighbours.
    """

    field: Tensor
    sd: Tensor
    total_sd: Tensor
    near: Tensor
    near_sd: Tensor
    summary: Tensor


class Turning(nn.Module):
    """A set network along the rings, which sees any number of neighbours, and a small convolutional one across them."""

    angles: Tensor
    blurs: Tensor

    def __init__(self, width: int, depth: int, channels: int) -> None:
        super().__init__()
        self.embed = nn.Linear(RING_FEATURES, width)
        self.blocks = nn.ModuleList(RingBlock(width, 2 ** (i % 4)) for i in range(depth))
        self.moves = zero_initialised(nn.Linear(width, 6 + 2 * HEADS))
        self.summary = nn.Linear(width, channels)
        self.total = nn.Sequential(nn.Linear(width, 32), nn.SiLU(), zero_initialised(nn.Linear(32, 1)))
        self.enter = nn.Conv2d(2 * (HEADS + 4), channels, 1)
        self.layers = nn.ModuleList(nn.Conv2d(channels, channels, 3, padding=(1, 0), dilation=(1, d)) for d in (1, 2))
        self.leave = zero_initialised(nn.Conv2d(channels, CANDIDATES + 4, 1))
        self.near_field = NearField(width)
        angles = 2 * math.pi * torch.arange(SECTORS) / SECTORS
        apart = _wrap(angles[:, None] - angles) * SECTORS / (2 * math.pi)
        self.register_buffer("angles", angles, persistent=False)
        blurs = torch.stack([torch.softmax(-0.5 * (apart / sigma) ** 2, 0) for sigma in BLURS])
        self.register_buffer("blurs", blurs, persistent=False)

    def forward(
        self, fields: Tensor, context: Tensor, geometry: Tensor, half: bool = False, extra: Tensor | None = None
    ) -> Turned:
        """Turn the neighbours towards the target, and mix them.

        Args:
            fields: (batch, slot, ring, sector) the neighbours, about their own receptors.
            context: (batch, slot, WIDTH) what the network is told of each.
            geometry: (batch, 4) as `near_field.geometry` gives it.
            half: Whether the large matrices work in bfloat16.
            extra: (batch, slot, width) is added to the first hidden state of each neighbour.
        """
        weight = context[..., ctx.WEIGHT, None]
        used = context[..., ctx.USED, None]
        mass = fields.mean(-1)
        scale = (weight * mass[..., :SCALE_RINGS]).sum(1).mean(-1) + 0.1 * (used * mass).mean((1, 2))
        divisor = scale.clamp_min(1e-30)[:, None, None]
        fields = fields / divisor[..., None]
        mass = mass / divisor

        # The neighbours exchange what they know, ring by ring.
        features, bearing, offset = self._describe(fields, mass, context)
        pools = torch.stack([weight, context[..., ctx.KRIGING, None], used * context[..., ctx.TIME, None]], 1)[..., 0]
        with torch.autocast(fields.device.type, torch.bfloat16, enabled=half):
            hidden = self.embed(features) if extra is None else self.embed(features) + extra[:, :, None]
            for block in self.blocks:
                hidden = block(hidden, pools)
        hidden = functional.layer_norm(hidden.float(), hidden.shape[-1:])
        moves = 0.25 * self.moves(hidden)

        # The target's bearing is a weighted mean of the neighbours', corrected; each neighbour turns most of the way.
        pull = weight + used * moves[..., 0]
        aim = (pull * offset + 0.2 * weight * moves[..., 1]).sum(1, keepdim=True)
        turn = (aim - offset) * torch.sigmoid(2 + 2 * moves[..., 2]) + 0.1 * moves[..., 3]
        turned = self._warp(fields, turn, bearing + offset, MAX_SQUEEZE * torch.tanh(moves[..., 4]), moves[..., 5])

        # Each head is a weighted sum of the turned neighbours. The first leans to the earlier ones, and the last to the
        # later.
        lean = torch.linspace(-3, 3, HEADS, device=fields.device) * context[..., ctx.TIME, None, None]
        prior = torch.log(weight + 0.03)[..., None] - 1e4 * (1 - used[..., None]) + lean
        level = ((weight * mass).sum(1, keepdim=True) + 0.01) / (mass + 0.01)
        learned_gain = MAX_LOG_GAIN * torch.tanh(moves[..., 6 + HEADS :] / MAX_LOG_GAIN)
        gain = torch.exp(learned_gain + 0.3 * level.log().clamp(-3, 3)[..., None])
        share = torch.softmax(prior + 2 * moves[..., 6 : 6 + HEADS], 1) * gain
        heads = torch.einsum("bkrh,bkra->bhra", share, turned)
        plain = (weight[..., None] * fields).sum(1)
        pooled = (weight[..., None] * hidden).sum(1)
        field, sd = self._mix(heads, plain, pooled, bearing + aim, half)

        widths = torch.as_tensor(ring_edges(mass.shape[-1]), dtype=torch.float32, device=fields.device).diff()
        ring_total = 2 * math.pi * field.detach().mean(-1) * widths
        total_sd = (ring_total * torch.exp(self.total(pooled.detach())[..., 0].clamp(-5, 4) - 2)).sum(-1)

        # The near field also sees the neighbours unturned: their plain, earlier, later and kriged means.
        sides = torch.softmax(prior[:, :, 0, [0, -1]] + 3 * lean[:, :, 0, [0, -1]], 1).transpose(1, 2)
        given = (torch.cat([pools[:, :1], sides, pools[:, 1:2]], 1) @ fields.flatten(2)).unflatten(2, fields.shape[2:])
        near, near_sd = self.near_field(torch.stack([field, sd], 1), given, pooled[:, :12].mean(1), geometry)
        in_input_units = [x * scale.view(-1, *[1] * (x.ndim - 1)) for x in (field, sd, total_sd, near, near_sd)]
        return Turned._make([*in_input_units, pooled])

    def _describe(self, fields: Tensor, mass: Tensor, context: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Features of the neighbours that do not depend on which way is north.

        Args:
            fields: (batch, slot, ring, sector) in the network's unit.
            mass: (batch, slot, ring) their means over sectors.
            context: (batch, slot, WIDTH).

        Returns:
            The features (batch, slot, ring, RING_FEATURES); the mean bearing (batch, 1, ring); and each neighbour's
            bearing from that (batch, slot, ring). Bearings are in radians anticlockwise from east.
        """
        weight = context[..., ctx.WEIGHT, None]
        radius = torch.as_tensor(ring_radii(fields.shape[2]), dtype=torch.float32, device=fields.device)
        compass = torch.stack([self.angles.cos(), self.angles.sin()], 1)
        power = fields.square().mean(-1)
        vector = torch.view_as_complex(fields.square() @ compass / SECTORS) / (power + 1e-4)
        # A ring that the plume never reaches takes its bearing from those inside it.
        vector = vector + 0.02 * vector.cumsum(-1) / torch.arange(1, radius.numel() + 1, device=fields.device)
        mean = (weight * vector).sum(1, keepdim=True)
        bearing = mean.angle()
        own = vector.angle()
        offset = _wrap(own - bearing)
        centroid = torch.view_as_complex(fields @ compass / SECTORS) / (mass + 1e-3) * torch.exp(-1j * bearing)
        apart = torch.complex(context[..., ctx.EAST, None], context[..., ctx.NORTH, None]) * torch.exp(-1j * bearing)
        log_mass = torch.log(mass + 0.01)
        log_peak = torch.log(power / (mass + 1e-3) + 0.03)
        columns = [
            offset / 2,
            torch.tanh(4 * offset),
            vector.abs(),
            mean.abs(),
            centroid.real,
            2 * centroid.imag,
            torch.tanh(5 * _wrap(own.diff(dim=-1, prepend=own[..., :1]))),
            torch.tanh(_wrap(own - own[..., 6:7])),
            log_mass / 2,
            mass.sqrt(),
            2 * torch.tanh(log_mass - (weight * log_mass).sum(1, keepdim=True)),
            log_peak - log_mass - 2,
            2 * torch.tanh(log_peak - (weight * log_peak).sum(1, keepdim=True)),
            torch.tanh(apart.real / 8),
            torch.tanh(apart.imag / 8),
            torch.tanh(apart.imag / (radius + 2)),
            radius.clamp_max(60).log() / 2,
            torch.exp(-radius),
        ]
        details = context.clone()
        details[..., [ctx.NORTH, ctx.EAST]] = 0
        described = torch.stack(torch.broadcast_tensors(*columns), -1)
        return torch.cat([described, details[:, :, None].expand(-1, -1, radius.numel(), -1)], -1), bearing, offset

    def _warp(self, fields: Tensor, turn: Tensor, axis: Tensor, squeeze: Tensor, outward: Tensor) -> Tensor:
        """Deform ring fields (batch, slot, ring, sector). The other arguments are (batch, slot, ring).

        Args:
            fields: The neighbours.
            turn: Each ring's rotation, in radians.
            axis: The plume's bearing, about which it is narrowed or widened.
            squeeze: The share by which it is narrowed.
            outward: How many rings it slides outwards.
        """
        batch, slots, rings, _ = fields.shape
        source = self.angles - turn[..., None]
        source = source + squeeze[..., None] * torch.sin(source - axis[..., None])
        x = torch.remainder(source, 2 * math.pi) / math.pi - 1
        y = (torch.arange(rings, device=fields.device) - outward) * (2 / (rings - 1)) - 1
        where = torch.stack([x, y[..., None].expand_as(x)], -1).flatten(0, 1)
        closed = torch.cat([fields, fields[..., :1]], -1).flatten(0, 1)[:, None]
        turned = functional.grid_sample(closed, where, padding_mode="border", align_corners=True)
        return turned.view(batch, slots, rings, SECTORS) * (1 + squeeze[..., None])

    def _mix(self, heads: Tensor, plain: Tensor, pooled: Tensor, aim: Tensor, half: bool) -> tuple[Tensor, Tensor]:
        """Weigh the turned, blurred and plain candidates bin by bin.

        Args:
            heads: (batch, HEADS, ring, sector) mixes of the turned neighbours.
            plain: (batch, ring, sector) their plain interpolation.
            pooled: (batch, ring, width) the hidden state.
            aim: (batch, 1, ring) the target's bearing in radians.
            half: Whether the convolutions work in bfloat16.

        Returns:
            The field and its sd, (batch, ring, sector) each.
        """
        mean = heads.mean(1)
        blurred = mean[:, None] @ self.blurs
        candidates = torch.cat([heads, blurred, plain[:, None], (plain @ self.blurs[1])[:, None]], 1)
        seen = torch.cat([heads, plain[:, None], blurred[:, 1:2]], 1).detach()
        seen = (seen / (mean.detach().amax(-1, keepdim=True)[:, None] + 0.05)).clamp_max(4).sqrt()
        across = self.angles - aim.detach()[..., None]
        seen = torch.cat([seen, across.cos(), torch.tanh(3 * across.sin())], 1)
        # Pairs of sectors become channels: the weights are smooth, and this halves the work.
        seen = seen.unflatten(-1, (-1, 2)).permute(0, 2, 3, 1, 4).flatten(3).permute(0, 3, 1, 2)
        with torch.autocast(plain.device.type, torch.bfloat16, enabled=half):
            hidden = self.enter(seen) + self.summary(pooled).transpose(1, 2)[..., None]
            for layer in self.layers:
                active = functional.silu(hidden)
                pad = layer.dilation[1]  # type: ignore[index]
                hidden = hidden + layer(torch.cat([active[..., -pad:], active, active[..., :pad]], -1))
            out = self.leave(functional.silu(functional.hardtanh(hidden, -8, 8)))
        out = 0.5 * out.float().contiguous()
        out = torch.cat([torch.softmax(out[:, :CANDIDATES] + self._preference(out), 1), out[:, CANDIDATES:]], 1)
        gain = torch.exp(torch.tanh(out[:, CANDIDATES]))
        weights = _widen(out[:, :CANDIDATES] * gain[:, None])
        field = (weights * candidates).sum(1)
        fixed = field.detach()
        parts = torch.stack([fixed, fixed @ self.blurs[1], fixed.mean(-1, keepdim=True).expand_as(fixed)], 1)
        return field, (parts * _widen(torch.exp(out[:, CANDIDATES + 1 :].clamp(-6, 4) - 2))).sum(1)

    @staticmethod
    def _preference(like: Tensor) -> Tensor:
        """Untrained, the mix is mostly the turned neighbours."""
        return like.new_tensor([0.0] * HEADS + [-1.0, -2.0, -4.0, -0.5, -3.0])[:, None, None]


def _widen(values: Tensor) -> Tensor:
    """Linear interpolation from pairs of sectors back to sectors."""
    return torch.stack([torch.lerp(values, values.roll(side, -1), 0.25) for side in (1, -1)], -1).flatten(-2)


def _wrap(angle: Tensor) -> Tensor:
    """Angles in radians, moved by whole turns to lie between -π and π."""
    return torch.remainder(angle + math.pi, 2 * math.pi) - math.pi

"""The network's first stage: turn the neighbours onto the guide, and pool them ring by ring about the receptor.

A guide knows where its plume went far better than how strong it is at each distance. Its neighbours know the strength.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from emuray.core.geometry.grid import Array
from emuray.methods.guided.inputs import PRIOR, TIME, TRAITS, USED
from emuray.methods.nn import rotation
from emuray.methods.nn.blocks import RingBlock, zero_initialised
from emuray.methods.nn.images import blur, shrink

# Ring i is about CORE sinh(GROWTH i) cell units from the receptor.
RINGS = 15
CORE = 2.4
GROWTH = 0.3
POOLS = 3  # A pool is a weighted mean of the turned runs. One more is made of the runs as they lie.
FEATURES = 15
# The other numbers below only bring features and outputs to about unit size. Trained weights depend on all of them.


class Geometry(NamedTuple):
    """The cells as seen from the receptor.

    Attributes:
        placement: As in `Inputs`.
        east: (batch, lat, lon) in cell units.
        north: (batch, lat, lon) in cell units.
        radius: (batch, lat, lon) the distance, in cell units.
        on_grid: (batch, lat, lon) 1 on the grid, and 0 in the padding.
        ring: (batch, lat, lon) the fractional ring, which is negative in the padding.
        rings: (batch, ring, lat, lon) each cell's share in each ring.
        halved: (batch, lat / 2 x lon / 2, ring) the same for squares of four cells.
    """

    placement: Tensor
    east: Tensor
    north: Tensor
    radius: Tensor
    on_grid: Tensor
    ring: Tensor
    rings: Tensor
    halved: Tensor

    @classmethod
    def of(cls, placement: Tensor, shape: torch.Size) -> "Geometry":
        """The geometry of maps of this (lat, lon) shape, from the `placement` of `Inputs`."""
        row, col, dy, dx, rows, cols = placement.T[..., None, None]
        down, across, numbers = (torch.arange(size, device=row.device) for size in (*shape, RINGS))
        east, north = torch.broadcast_tensors((across - col) * dx, (down[:, None] - row) * dy)
        radius = torch.hypot(east, north)
        on_grid = ((down[:, None] < rows) & (across < cols)).float()
        ring = torch.where(on_grid > 0, (torch.asinh(radius / CORE) / GROWTH).clamp_max(RINGS - 1), -2)
        rings = (ring[:, None] - numbers[:, None, None]).abs_().neg_().add_(1).clamp_min_(0)
        return cls(placement, east, north, radius, on_grid, ring, rings, shrink(rings).flatten(2).mT)


class Pooled(NamedTuple):
    """The stage's answer, in the units of its input."""

    maps: Tensor  # (batch, POOLS + 2, lat, lon) the guide with each ring's strength corrected, and then the pools
    summary: Tensor  # (batch, ring, width) what it made of the runs at each distance
    mass: Tensor  # (batch, ring)


def prior_weights(traits: Tensor) -> Tensor:
    """(batch, slot) by nearness and particles, before anything is learned."""
    return torch.softmax(traits[..., PRIOR] - 1e4 * (1 - traits[..., USED]), 1)


class Pooling(nn.Module):
    """A set network along the rings, which sees any number of runs."""

    def __init__(self, width: int, depth: int) -> None:
        super().__init__()
        self.embed = nn.Linear(FEATURES, width)
        self.embed_traits = nn.Linear(TRAITS, width)
        self.blocks = nn.ModuleList(RingBlock(width, 2 ** (i % 3)) for i in range(depth))
        self.leave = zero_initialised(nn.Linear(width, POOLS + 4))

    def forward(self, maps: Tensor, traits: Tensor, at: Geometry) -> Pooled:
        """Pool the runs `maps` (batch, slot, lat, lon), in typical cells, given their `traits` of `Inputs`."""
        weight = prior_weights(traits)
        time = traits[..., TIME]
        turned, mass, features = _describe(maps, weight, at)
        hidden = self.embed(features) + self.embed_traits(traits)[:, :, None]
        itself = torch.zeros_like(weight).index_fill_(1, weight.new_zeros(1, dtype=torch.long), 1)
        for block in self.blocks:
            hidden = block(hidden, torch.stack([weight, itself, 4 * weight * time], 1))
        hidden = functional.layer_norm(hidden, hidden.shape[-1:])
        out = 0.5 * self.leave(hidden).movedim(-1, 1)

        # Untrained, the strength is mostly the guide's, and two pools lean to the runs before and after it.
        leanings = torch.stack([2 * itself, 0 * time, 3 * time - 3 * itself, -3 * time - 3 * itself, -3 * itself], 1)
        prior = (traits[..., PRIOR] - 1e4 * (1 - traits[..., USED]))[:, None] + leanings
        shares = torch.softmax(prior[..., None] + out[:, : POOLS + 2], 2)
        strength = (shares[:, 0] * mass).sum(1) * torch.exp(0.5 * torch.tanh(out[:, -1, 0]))
        lacking = torch.log((strength[:, None] + 1) / (mass + 1)).clamp(-2, 2)
        weights = shares[:, 1:] * torch.exp(lacking * torch.sigmoid(1 + 2 * out[:, -2]))[:, None]
        rings = at.rings.flatten(2)
        pools = [torch.exp(lacking[:, :1]).bmm(rings)[:, 0] * maps[:, 0].flatten(1)]
        for one, runs in zip(weights.unbind(1), [turned] * POOLS + [maps], strict=True):
            pools.append((one.bmm(rings) * runs.flatten(2)).sum(1))
        return Pooled(torch.stack(pools, 1).unflatten(2, maps.shape[2:]), hidden[:, 0], strength.detach())


@torch.no_grad()
def _describe(maps: Tensor, weight: Tensor, at: Geometry) -> tuple[Tensor, Tensor, Tensor]:
    """Turn the runs onto the guide, and describe them ring by ring.

    Args:
        maps: (batch, slot, lat, lon) in typical cells.
        weight: (batch, slot) from `prior_weights`.
        at: Where the cells lie.

    Returns:
        The turned runs, shaped as `maps`; their sums (batch, slot, ring); and features (batch, slot, ring, FEATURES).
    """
    rings = at.rings.flatten(2).mT
    halved = at.halved
    bearings = (x / (at.radius + 0.3) for x in (at.east, at.north))
    mass, east, north = _on_host(rotation.moments, maps, at.ring, *bearings, RINGS)
    heading = torch.complex(east, north) / (mass + 1)
    between = _along(heading * heading[:, :1].conj())
    turn = torch.atan2(between.imag, between.real + 0.03).clamp(-1.5, 1.5)
    turned = _on_host(rotation.turned, maps, at.ring, turn, at.placement)

    level = (weight[..., None] * mass).sum(1, keepdim=True)
    width = (1 / (at.radius + 0.5)).flatten(1)[:, None] @ rings
    along_ray = torch.log((mass + 1) / (width + 0.3))
    relative = torch.log((mass + 1) / (level + 1))
    straight = (4 * shrink(maps)).sqrt()
    bent = (4 * shrink(turned)).sqrt()
    own = maps[:, :1]
    grain = (own.sqrt() - blur(own, 0.7).sqrt()).square().flatten(2) @ rings
    crowding = own.square().flatten(2) @ rings
    number = torch.arange(RINGS, device=maps.device)
    features = [
        torch.asinh(6 * relative),
        torch.asinh(6 * (relative - relative[:, :1])),
        torch.asinh(6 * (along_ray - _along(along_ray))),
        along_ray / 2 - 1,
        torch.asinh(5 * turn.abs()),
        2 * heading.abs() - 1,
        torch.asinh(8 * (heading.abs() - heading[:, :1].abs())),
        *(3 * ((x - x[:, :1]).square().flatten(2) @ halved / (level + 1)).sqrt() for x in (straight, bent)),
        3 * (grain / (level + 1)).sqrt(),
        torch.log((crowding + 1) / (mass[:, :1] + 1)) / 2,
        torch.log1p(level) / 2 - 2,
        torch.log(width + 0.3),
        number / 5 - 1.5,
        3 / (1 + number),
    ]
    return turned, mass, torch.stack(torch.broadcast_tensors(*features), -1).clamp(-6, 6)


def _along(values: Tensor) -> Tensor:
    """Values (..., ring) smoothed with the weights 1/4, 1/2, 1/4."""
    padded = torch.cat([values[..., :1], values, values[..., -1:]], -1)
    return (padded[..., :-2] + 2 * values + padded[..., 2:]) / 4


def _on_host(loop: Callable[..., Array], *arguments: Any) -> Tensor:
    """A compiled loop's result, on the device of its first argument."""
    arrays = (x.contiguous().cpu().numpy() if isinstance(x, Tensor) else x for x in arguments)
    return torch.from_numpy(loop(*arrays)).to(arguments[0].device)

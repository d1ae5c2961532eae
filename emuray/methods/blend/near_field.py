"""The last step, on the grid's own cells: near the receptor, where a plume meets the cell edges matters most."""

import numpy as np
import torch
from torch import Tensor, nn

from emuray.core.geometry.grid import Array, Placement
from emuray.methods.blend.rings import NEAR_RADIUS, near_points

WINDOW = 21  # The window has this many cells a side, and is centred on the receptor's.
VIEWS = 6
CHANNELS = 16


def geometry(at: Placement) -> Array:
    """(4,) the receptor's row and column in its window, and the cells' height and width in cell units."""
    return np.array(
        [at.row - round(at.row) + WINDOW // 2, at.col - round(at.col) + WINDOW // 2, at.dy, at.dx], np.float32
    )


def window_cells(at: Placement) -> tuple[Array, Array]:
    """The cells that the near field decides, as flat indices into the window and into the grid."""
    steps = np.arange(WINDOW) - WINDOW // 2
    rows = round(at.row) + steps[:, None]
    cols = round(at.col) + steps
    near = np.hypot((rows - at.row) * at.dy, (cols - at.col) * at.dx) < NEAR_RADIUS
    near &= (rows >= 0) & (rows < at.shape[0]) & (cols >= 0) & (cols < at.shape[1])
    near[[0, -1]] = near[:, [0, -1]] = False  # The rim also collects whatever falls outside the window.
    return np.flatnonzero(near), (rows * at.shape[1] + cols)[near]


class NearField(nn.Module):
    """A small convolutional network that weighs views of the window, cell by cell."""

    points: Tensor
    bins: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        north, east, area, bins = near_points()
        points = np.stack([north, east, area, area / np.hypot(north, east)])
        self.register_buffer("points", torch.tensor(points, dtype=torch.float32), persistent=False)
        self.register_buffer("bins", torch.tensor(bins), persistent=False)
        self.summary = nn.Linear(width, CHANNELS)
        self.enter = nn.Conv2d(2 * VIEWS + 3, CHANNELS, 3, padding=1)
        self.middle = nn.Conv2d(CHANNELS, CHANNELS, 3, padding=1)
        self.leave = nn.Conv2d(CHANNELS, VIEWS + 2, 1)
        for parameter in self.leave.parameters():
            nn.init.zeros_(parameter)

    def to_grid(self, fields: Tensor, geometry: Tensor) -> Tensor:
        """Average ring fields over the window's cells, as `Rings.to_grid` does, but differentiably.

        Args:
            fields: (batch, n, ring, sector).
            geometry: (batch, 4) as the function of that name gives it.

        Returns:
            (batch, n, WINDOW, WINDOW).
        """
        north, east, area, share = self.points
        row, col, dy, dx = geometry.T[..., None]
        rows = (row + north / dy).round().clamp(0, WINDOW - 1)
        cols = (col + east / dx).round().clamp(0, WINDOW - 1)
        cell = (rows * WINDOW + cols).long()
        covered = fields.new_zeros(len(cell), WINDOW**2).scatter_add_(1, cell, area.expand_as(cell))
        values = fields.flatten(2).gather(2, self.bins.expand(*fields.shape[:2], -1)) * share
        sums = fields.new_zeros(*fields.shape[:2], WINDOW**2).scatter_add(2, cell[:, None].expand_as(values), values)
        return (sums / covered.clamp_min(1e-9)[:, None]).unflatten(2, (WINDOW, WINDOW))

    def forward(self, found: Tensor, given: Tensor, summary: Tensor, geometry: Tensor) -> tuple[Tensor, Tensor]:
        """The window's cells, as a mix of several views of them.

        Args:
            found: (batch, 2, ring, sector) the mean and the sd so far.
            given: (batch, 4, ring, sector) the plain, earlier, later and kriged means of the neighbours.
            summary: (batch, width) the ring network's hidden state near the receptor.
            geometry: (batch, 4) as the function of that name gives it.

        Returns:
            The mean and the sd, (batch, WINDOW²) each, in the units of the fields.
        """
        mean, sd = self.to_grid(found, geometry).unbind(1)
        unturned = self.to_grid(given, geometry).clamp_min(0)
        views = torch.cat([mean[:, None], unturned, (unturned[:, 1:2] * unturned[:, 2:3]).sqrt()], 1)
        relative = views.detach() / (views[:, :2].detach().amax((1, 2, 3), keepdim=True) + 1e-6)
        row, col, dy, dx = geometry.T[..., None, None]
        steps = torch.arange(WINDOW, device=geometry.device)
        north, east = torch.broadcast_tensors((steps[:, None] - row) * dy, (steps - col) * dx)
        place = torch.stack([torch.exp(-north.abs()), torch.exp(-east.abs()), 2 / (1 + north.hypot(east))], 1)
        seen = torch.cat([2 * relative.clamp_max(4).sqrt(), torch.log(relative + 0.003) / 3 + 1, place], 1)
        hidden = self.enter(seen.contiguous(memory_format=torch.channels_last)) + self.summary(summary)[..., None, None]
        hidden = hidden + self.middle(nn.functional.silu(hidden))
        out = 0.5 * self.leave(nn.functional.silu(hidden.clamp(-8, 8))).contiguous()
        weights = torch.softmax(out[:, :VIEWS] + out.new_tensor([2.0, 0, -2, -2, -1, -1])[:, None, None], 1)
        mixed = (weights * views).sum(1) * torch.exp(torch.tanh(out[:, VIEWS]))
        return mixed.flatten(1), (sd * torch.exp(2 * torch.tanh(out[:, VIEWS + 1]))).flatten(1)

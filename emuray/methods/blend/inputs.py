"""From footprints and their neighbours to the network's inputs, for training and for emulating alike."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch

from emuray.core.footprints import Footprints
from emuray.core.grid import Array
from emuray.core.neighbours import Neighbours
from emuray.core.receptors import Receptors
from emuray.methods.blend import context as ctx
from emuray.methods.blend.carrying import STRIDE
from emuray.methods.blend.network import Inputs
from emuray.methods.blend.rings import rings_at

SIZE_STEP = 2 * STRIDE  # windows come in few sizes, so that targets can share a batch
MARGIN_CELLS, MARGIN_SHARE = 6, 0.1  # about the neighbours' plumes: a fixed part, and one of their extent


class Window(NamedTuple):
    """The part of the grid on which a target is worked out. It may reach past the grid's end."""

    first: tuple[int, ...]  # row and column
    size: tuple[int, ...]

    def placed(self, maps: Array, shape: tuple[int, int]) -> Array:
        """Maps (n, *size) of the window on the whole grid, with zeros about them."""
        (row, col), whole = self.first, np.zeros((len(maps), *shape), np.float32)
        whole[:, row : row + self.size[0], col : col + self.size[1]] = maps[:, : shape[0] - row, : shape[1] - col]
        return whole


class InputBuilder:
    """Makes inputs from one set of known footprints, and keeps those that it has lately lifted onto rings."""

    def __init__(self, known: Footprints) -> None:
        self.known = known
        self.read = lru_cache(maxsize=64)(lambda row: known.read([row])[0])
        self.on_rings, self._reach = lru_cache(maxsize=256)(self._to_rings), lru_cache(maxsize=256)(self._find_reach)

    def window(self, lat: float, lon: float, rows: Array) -> Window:
        """One that holds the plumes of these known rows once they are moved to (lat, lon). The rest would be empty."""
        reaches, sides = np.array([self._reach(row) for row in rows]), []
        for axis, (centre, cells) in enumerate(
            zip(self.known.grid.index(lat, lon), self.known.grid.shape, strict=True)
        ):
            low, high = reaches[:, axis, 0].min(), reaches[:, axis, 1].max()
            margin = MARGIN_CELLS + MARGIN_SHARE * (high - low)
            low, high = max(int(centre + low - margin), 0), min(int(centre + high + margin) + 1, cells)
            size = min(SIZE_STEP * math.ceil((high - low) / SIZE_STEP), STRIDE * math.ceil(cells / STRIDE))
            sides.append((max(min((low + high - size) // 2, cells - size), 0), size))
        return Window(*zip(*sides, strict=True))

    def _find_reach(self, row: int) -> Array:
        """(axis, 2) the first and last cell of a known row's plume, counted from its receptor and including it."""
        present, receptors = self.read(row) > 0, self.known.receptors
        centres = self.known.grid.index(receptors.lat[row], receptors.lon[row])
        cells = (np.append(np.flatnonzero(present.any(1 - axis)) - centre, 0) for axis, centre in enumerate(centres))
        return np.array([(offsets.min(), offsets.max()) for offsets in cells])

    def _to_rings(self, row: int, rings: int) -> Array:
        """A known footprint on rings about its own receptor."""
        at = self.known.grid.place(self.known.receptors.lat[row], self.known.receptors.lon[row])
        return rings_at(at, rings).to_rings(self.read(row))[0]

    def inputs(self, targets: Receptors, neighbours: Neighbours, rings: int, windows: Sequence[Window]) -> Inputs:
        """For these targets, with this many rings, each on its window. Those must be of one size."""
        known, neighbours = self.known, strongest(neighbours)
        places = [known.grid.place(lat, lon) for lat, lon in zip(targets.lat, targets.lon, strict=True)]
        unit_km, lit = np.array([at.unit_km for at in places]), ctx.centred(targets)
        maps = np.empty((*neighbours.rows.shape, *windows[0].size), np.float32)
        for (target, slot), row in np.ndenumerate(neighbours.rows):
            source = known.grid.index(known.receptors.lat[row], known.receptors.lon[row])
            shift = np.subtract((places[target].row, places[target].col), source) * ~neighbours.own[target, slot]
            maps[target, slot] = moved(self.read(row), shift - windows[target].first, windows[0].size)
        first = np.array([window.first for window in windows])
        centres, cells = np.array([[at.row, at.col] for at in places]) - first, [[at.dy, at.dx] for at in places]
        arrays = (
            np.array([[self.on_rings(row, rings) for row in rows] for rows in neighbours.rows]),
            maps,
            ctx.context(lit, neighbours, unit_km),
            ctx.extra_context(lit, neighbours, known.receptors.height[neighbours.rows], unit_km),
            np.hstack([centres, cells, known.grid.shape - first]).astype(np.float32),
        )
        return Inputs(*map(torch.from_numpy, arrays))


def strongest(neighbours: Neighbours) -> Neighbours:
    """The network's share of the neighbours: those of plain interpolation first, with weights that still sum to 1."""
    order = np.argsort(neighbours.weight == 0, axis=1, kind="stable")[:, : ctx.SLOTS]
    some = neighbours[np.arange(len(order))[:, None], order]
    some.weight[:] /= some.weight.sum(1, keepdims=True)
    return some


def moved(footprint: Array, shift: Sequence[float] | Array, canvas: tuple[int, ...]) -> Array:
    """Shifted by fractions of a cell north and east, and padded to `canvas`. Beyond the grid, its edge goes on."""
    for axis, (cells, size) in enumerate(zip(shift, canvas, strict=True)):
        first, part = np.arange(size) - math.ceil(cells), np.float32(math.ceil(cells) - cells)
        if part:
            footprint = (1 - part) * footprint.take(first, axis, mode="clip") + part * footprint.take(
                first + 1, axis, mode="clip"
            )
        elif cells or size != footprint.shape[axis]:
            footprint = footprint.take(first, axis, mode="clip")
    return footprint

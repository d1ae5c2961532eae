"""From footprints and their neighbours to the network's inputs, for training and for emulating alike."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch

from emuray.core.geometry.grid import Array
from emuray.core.maps.footprints import Footprints
from emuray.core.measurements.neighbours import Neighbours
from emuray.core.measurements.receptors import Receptors
from emuray.methods.blend import context as ctx
from emuray.methods.blend.carrying import STRIDE
from emuray.methods.blend.network import Inputs
from emuray.methods.blend.rings import rings_at

SIZE_STEP = 2 * STRIDE  # Windows come in few sizes, so that targets can share a batch.
# A window has a margin about the neighbours' plumes of this many cells, plus this share of their extent.
MARGIN_CELLS = 6
MARGIN_SHARE = 0.1


class Window(NamedTuple):
    """The part of the grid on which a target is worked out. It may reach past the grid's end."""

    first: tuple[int, ...]  # It is a row and a column.
    size: tuple[int, ...]

    def placed(self, maps: Array, shape: tuple[int, int]) -> Array:
        """Maps (n, *size) of the window on the whole grid, with zeros about them."""
        row, col = self.first
        whole = np.zeros((len(maps), *shape), np.float32)
        whole[:, row : row + self.size[0], col : col + self.size[1]] = maps[:, : shape[0] - row, : shape[1] - col]
        return whole


class InputBuilder:
    """Makes inputs from one set of known footprints, and keeps those that it has lately put on rings."""

    def __init__(self, known: Footprints) -> None:
        self.known = known
        self.read = lru_cache(maxsize=64)(lambda row: known.read([row])[0])
        self.on_rings = lru_cache(maxsize=256)(self._to_rings)
        self._reach = lru_cache(maxsize=256)(self._find_reach)

    def window(self, lat: float, lon: float, rows: Array) -> Window:
        """A window that holds the plumes of these known `rows` once they are moved to (lat, lon), in degrees."""
        grid = self.known.grid
        reaches = np.array([self._reach(row) for row in rows])
        firsts = []
        sizes = []
        for axis, (centre, cells) in enumerate(zip(grid.index(lat, lon), grid.shape, strict=True)):
            behind = reaches[:, axis, 0].min()
            ahead = reaches[:, axis, 1].max()
            margin = MARGIN_CELLS + MARGIN_SHARE * (ahead - behind)
            low = max(int(centre + behind - margin), 0)
            high = min(int(centre + ahead + margin) + 1, cells)
            size = min(SIZE_STEP * math.ceil((high - low) / SIZE_STEP), STRIDE * math.ceil(cells / STRIDE))
            firsts.append(max(min((low + high - size) // 2, cells - size), 0))
            sizes.append(size)
        return Window(tuple(firsts), tuple(sizes))

    def _find_reach(self, row: int) -> Array:
        """(axis, 2) the first and last cell of a known row's plume, counted from its receptor and including it."""
        present = self.read(row) > 0
        receptors = self.known.receptors
        centres = self.known.grid.index(receptors.lat[row], receptors.lon[row])
        cells = (np.append(np.flatnonzero(present.any(1 - axis)) - centre, 0) for axis, centre in enumerate(centres))
        return np.array([(offsets.min(), offsets.max()) for offsets in cells])

    def _to_rings(self, row: int, rings: int) -> Array:
        """A known footprint as a field (ring, sector) about its own receptor."""
        at = self.known.grid.place(self.known.receptors.lat[row], self.known.receptors.lon[row])
        return rings_at(at, rings).to_rings(self.read(row))[0]

    def inputs(self, targets: Receptors, neighbours: Neighbours, rings: int, windows: Sequence[Window]) -> Inputs:
        """The network's inputs for some targets, with this many rings, and each on its window.

        Those must be of one size.
        """
        known = self.known
        neighbours = strongest(neighbours)
        places = [known.grid.place(lat, lon) for lat, lon in zip(targets.lat, targets.lon, strict=True)]
        maps = np.empty((*neighbours.rows.shape, *windows[0].size), np.float32)
        for (target, slot), row in np.ndenumerate(neighbours.rows):
            source = known.grid.index(known.receptors.lat[row], known.receptors.lon[row])
            shift = np.subtract((places[target].row, places[target].col), source) * ~neighbours.own[target, slot]
            maps[target, slot] = moved(self.read(row), shift - windows[target].first, windows[0].size)

        first = np.array([window.first for window in windows])
        centres = np.array([[at.row, at.col] for at in places]) - first
        placement = np.hstack([centres, [[at.dy, at.dx] for at in places], known.grid.shape - first])
        unit_km = np.array([at.unit_km for at in places])
        centred = ctx.centred(targets)
        return Inputs(
            rings=torch.from_numpy(np.array([[self.on_rings(row, rings) for row in rows] for rows in neighbours.rows])),
            maps=torch.from_numpy(maps),
            context=torch.from_numpy(ctx.context(centred, neighbours, unit_km)),
            extra=torch.from_numpy(
                ctx.extra_context(centred, neighbours, known.receptors.height[neighbours.rows], unit_km)
            ),
            placement=torch.from_numpy(placement.astype(np.float32)),
        )


def strongest(neighbours: Neighbours) -> Neighbours:
    """The network's share of the neighbours: those of plain interpolation first, with weights that still sum to 1."""
    order = np.argsort(neighbours.weight == 0, axis=1, kind="stable")[:, : ctx.SLOTS]
    some = neighbours[np.arange(len(order))[:, None], order]
    some.weight[:] /= some.weight.sum(1, keepdims=True)
    return some


def moved(footprint: Array, shift: Sequence[float] | Array, canvas: tuple[int, ...]) -> Array:
    """A map (lat, lon) shifted by linear interpolation. Beyond the grid, its edge goes on.

    Args:
        footprint: The map.
        shift: Cells north and east, which may be fractions.
        canvas: The shape of the result.
    """
    for axis, (cells, size) in enumerate(zip(shift, canvas, strict=True)):
        sources = np.arange(size) - math.ceil(cells)
        part = np.float32(math.ceil(cells) - cells)
        if part:
            before = footprint.take(sources, axis, mode="clip")
            after = footprint.take(sources + 1, axis, mode="clip")
            footprint = (1 - part) * before + part * after
        elif cells or size != footprint.shape[axis]:
            footprint = footprint.take(sources, axis, mode="clip")
    return footprint

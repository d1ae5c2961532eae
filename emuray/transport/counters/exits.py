"""Where particles first leave the footprints' grid, which gives an inversion its baseline."""

import numpy as np

from emuray.core.grid import Array, Grid
from emuray.transport.counters.cells import Cells, place_on
from emuray.transport.counters.end_points import record
from emuray.transport.loops import particle_loop
from emuray.transport.step import Step
from emuray.transport.swarm import Swarm
from emuray.transport.vectors import f32

SIDES = "nesw"
ROUNDING = 1e-3  # A particle is outside only by more than this share of a cell, so that none leaves at a pole.


@particle_loop
def record_exits(exits: Array, cells: Cells, swarm: Swarm, step: Step) -> None:
    """Keep those of the particles that are outside the cells for the first time, as POINTs (particle,)."""
    half_height = f32(cells.rows / 2 - cells.border + ROUNDING)
    half_width = f32(cells.cols / 2 - cells.border + ROUNDING + cells.turn)
    leaving = f32(0)
    for i in range(step.first, step.stop):
        row, col = place_on(cells, swarm, step, i)
        is_outside = abs(row - f32((cells.rows - 1) / 2)) > half_height
        is_outside |= abs(col - f32((cells.cols - 1) / 2)) > half_width
        swarm.amount[i] = f32(is_outside) * swarm.is_alive[i] * (f32(1) - swarm.has_left[i])
        leaving += swarm.amount[i]
    if not leaving:
        return
    for i in range(step.first, step.stop):
        if swarm.amount[i]:
            record(exits, swarm, step, i)
            swarm.has_left[i] = 1


def on_sides(grid: Grid, exits: Array, levels: Array, members: int) -> Array:
    """(side, level, cell) the share of a release that first left a grid at each place of its boundary.

    Args:
        grid: The footprints'.
        exits: (particle,) those of the release.
        levels: (level,) the middles of the boundary's levels, in m above the ground.
        members: How many the release had.

    Returns:
        The sides are in the order of SIDES. The shorter ones end in zeros.
    """
    rows, cols = grid.shape
    left = exits[exits["time"] != 0]
    row, col = grid.index(left["lat"], left["lon"])
    side = np.argmax([row - (rows - 1), col - (cols - 1), -row, -col], axis=0)
    along = np.where(side % 2, row.round().clip(0, rows - 1), col.round().clip(0, cols - 1)).astype(int)
    level = np.searchsorted((levels[1:] + levels[:-1]) / 2, left["height"], "right")
    shares = np.zeros((len(SIDES), levels.size, max(rows, cols)))
    np.add.at(shares, (side, level, along), left["weight"] / members)
    return shares.astype(np.float32)

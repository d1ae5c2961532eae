"""From particles in contact with the surface to a footprint's cells."""

from typing import NamedTuple

import numpy as np

from emuray.core.grid import Array, Grid
from emuray.transport.smoothing import Cells
from emuray.transport.swarm import Swarm, particle_loop
from emuray.transport.vectors import f32

BORDER = 1  # Maps are made with this many spare cells on every side, so that no particle's square is cut.
SIDES = "nesw"


class Mapping(NamedTuple):
    """The fractional column of a bordered map is `x_offset` + `x_scale` × the weather's, and likewise the row."""

    x_offset: float
    x_scale: float
    y_offset: float
    y_scale: float

    @classmethod
    def between(cls, weather: Grid, footprints: Grid) -> "Mapping":
        """From the nodes of the weather to the centres of the footprints' cells."""
        turns = 360 * round((footprints.lon.mean() - weather.lon.mean()) / 360)
        return cls(
            float((weather.lon[0] + turns - footprints.lon[0]) / footprints.dlon + BORDER),
            float(weather.dlon / footprints.dlon),
            float((weather.lat[0] - footprints.lat[0]) / footprints.dlat + BORDER),
            float(weather.dlat / footprints.dlat),
        )


@particle_loop
def deposit(swarm: Swarm, first: int, stop: int, mapping: Mapping, is_sharp: bool, factor: float, maps: Array) -> None:
    """Add some particles' weight × contact × specific volume × `factor` to bordered `maps` (member, lat, lon).

    A particle that `is_sharp` counts in its own cell, and any other as a square of a cell's size about it.
    """
    _, rows, cols = maps.shape
    for i in range(np.uint64(first), np.uint64(stop)):
        x = f32(mapping.x_offset) + f32(mapping.x_scale) * swarm.x[i]
        y = f32(mapping.y_offset) + f32(mapping.y_scale) * swarm.y[i]
        is_inside = (x >= f32(0)) & (x < f32(cols - 1)) & (y >= f32(0)) & (y < f32(rows - 1))
        x = (np.rint(x) if is_sharp else x) if is_inside else f32(0)
        y = (np.rint(y) if is_sharp else y) if is_inside else f32(0)
        # A sharp particle may have been rounded into the last row or column, which is a spare one.
        is_inside &= (x < f32(cols - 1)) & (y < f32(rows - 1))
        swarm.amount[i] = f32(is_inside) * swarm.contact[i] * swarm.weight[i] * swarm.volume[i] * f32(factor)
        swarm.cell[i] = (np.int32(swarm.member[i]) * np.int32(rows) + np.int32(y)) * np.int32(cols) + np.int32(x)
        swarm.across_x[i] = x - np.floor(x)
        swarm.across_y[i] = y - np.floor(y)

    # Listing those that count first avoids a branch that the processor could not predict.
    count = np.uint64(0)
    for i in range(np.uint64(first), np.uint64(stop)):
        swarm.chosen[count] = i
        count += np.uint64(swarm.amount[i] > 0)

    cells = maps.reshape(maps.size)
    one = np.uint64(1)
    for number in range(count):
        particle = np.uint32(swarm.chosen[number])
        south_west = np.uint64(swarm.cell[particle])
        north_west = south_west + np.uint64(cols)
        east = swarm.across_x[particle]
        north = swarm.amount[particle] * swarm.across_y[particle]
        south = swarm.amount[particle] - north
        cells[south_west] += south - south * east
        cells[south_west + one] += south * east
        cells[north_west] += north - north * east
        cells[north_west + one] += north * east


@particle_loop
def record_exits(
    swarm: Swarm, first: int, stop: int, mapping: Mapping, shape: tuple[int, int], tops: Array, exits: Array
) -> None:
    """Count those of some particles that are outside the footprints' grid for the first time.

    Args:
        swarm: The particles.
        first: The first that is looked at.
        stop: The one after the last.
        mapping: From the weather's grid to that one.
        shape: Its rows and columns.
        tops: (level − 1,) the heights in m that part the levels of the boundary.
        exits: (side, level, cell) gets their weights. The sides are in the order of SIDES.
    """
    rows, cols = shape
    for i in range(first, stop):
        # These are in cells from the grid's south-western corner.
        x = mapping.x_offset + mapping.x_scale * swarm.x[i] - BORDER + 0.5
        y = mapping.y_offset + mapping.y_scale * swarm.y[i] - BORDER + 0.5
        beyond = (y - rows, x - cols, -y, -x)
        if swarm.has_left[i] or max(beyond) <= 0:
            continue
        swarm.has_left[i] = 1
        side = 0
        while beyond[side] < max(beyond):
            side += 1
        level = 0
        while level < tops.size and swarm.z[i] >= tops[level]:
            level += 1
        along = min(max(y, 0), rows - 1) if side % 2 else min(max(x, 0), cols - 1)
        exits[side, level, int(along)] += swarm.weight[i]


@particle_loop
def survey(swarm: Swarm, first: int, stop: int, mapping: Mapping, cells: Cells, box: Array) -> tuple[float, float]:
    """The sum of the variances of some particles' longitudes and latitudes, in degrees², and their mean latitude.

    The `box` (4,) of `smoothing.pour` is widened to hold the cells that they may count in, even beyond the map.
    """
    count = f32(0)
    sum_x = sum_y = squares_x = squares_y = f32(0)
    west = east = swarm.x[first]
    south = north = swarm.y[first]
    for i in range(np.uint64(first), np.uint64(stop)):
        # Positions from the first particle's keep the squares small.
        is_alive = f32(swarm.weight[i] != 0)
        x = is_alive * (swarm.x[i] - swarm.x[first])
        y = is_alive * (swarm.y[i] - swarm.y[first])
        count += is_alive
        sum_x += x
        sum_y += y
        squares_x += x * x
        squares_y += y * y
        west, east = min(west, swarm.x[i]), max(east, swarm.x[i])
        south, north = min(south, swarm.y[i]), max(north, swarm.y[i])
    box[0] = min(box[0], int(mapping.y_offset + mapping.y_scale * south) - 1)
    box[1] = max(box[1], int(mapping.y_offset + mapping.y_scale * north) + 3)
    box[2] = min(box[2], int(mapping.x_offset + mapping.x_scale * west) - 1)
    box[3] = max(box[3], int(mapping.x_offset + mapping.x_scale * east) + 3)
    count = max(count, f32(1))
    variance = (squares_x / count - (sum_x / count) ** 2) * (mapping.x_scale * cells.dlon) ** 2
    variance += (squares_y / count - (sum_y / count) ** 2) * (mapping.y_scale * cells.dlat) ** 2
    row = mapping.y_offset + mapping.y_scale * (swarm.y[first] + sum_y / count)
    return max(float(variance), 0.0), cells.south + cells.dlat * row

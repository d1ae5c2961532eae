"""From particles in contact with the surface to a footprint's cells, in parts by age."""

from typing import NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.measurements.gases import AIR
from emuray.transport.counters.cells import Cells, place_on
from emuray.transport.counters.counting import Counting
from emuray.transport.counters.smoothing import REACH, kernel_sd, pour, reaches_poles
from emuray.transport.loops import allocating_loop, particle_loop
from emuray.transport.physics.dilution import plume_growth
from emuray.transport.step import Step
from emuray.transport.swarm import Swarm
from emuray.transport.vectors import exp, f32, index_within

BORDER = 1  # Maps are made with this many spare cells on every side, so that no particle's square is cut.
KERNEL_GROWTH = 1.3  # Steps share one kernel until theirs is this many times as wide as the first's.
# Steps that are smoothed together have a `box`, as `pour` takes it. Their kernels' sds in degrees begin with the
# `first`, and have a sum of `squares`.
BATCH = np.dtype([("box", np.int64, 4), ("steps", np.int64), ("first", np.float64), ("squares", np.float64)])


class Maps(NamedTuple):
    """A swarm's footprint as it is being counted.

    Attributes:
        counting: How.
        cells: Where, with a BORDER.
        values: (part, member, lat, lon) in (mol/mol)/(mol/m2/s).
        part: (step,) the part that each step adds to.
        gain: (step,) what multiplies that which it adds.
        lifetime: The steps that a particle takes.
        rough: (member, lat, lon) holds what is yet to be smoothed. It is empty if nothing is to be.
        batch: (1,) the BATCH of steps that this holds.
    """

    counting: Counting
    cells: Cells
    values: Array
    part: Array
    gain: Array
    lifetime: int
    rough: Array
    batch: Array


def without_border(values: Array, cells: Cells) -> Array:
    """Finished maps (..., lat, lon). On the whole globe, what fell on the border belongs to the cells beyond it."""
    if not cells.turn:
        return values[..., BORDER:-BORDER, BORDER:-BORDER]
    values[..., 1] += values[..., -1]
    values[..., -2] += values[..., 0]
    values = values[..., BORDER:-BORDER]
    for reaches, spare, last in zip(reaches_poles(cells), (0, -1), (1, -2), strict=True):
        if reaches:
            values[..., last, :] += np.roll(values[..., spare, :], cells.turn // 2, -1)
    return values[..., BORDER:-BORDER, :]


@allocating_loop
def add_to_maps(maps: Maps, swarm: Swarm, step: Step) -> None:
    """Count the particles at the end of a step."""
    if maps.counting.dilution:
        _dilute(swarm, step)
    values = maps.values[maps.part[step.number]]
    count = _weigh(maps, swarm, step)
    if not maps.rough.size:
        _deposit(swarm, count, values)
        return

    batch = maps.batch[0]
    is_last = step.number + 1 == maps.part.size or maps.part[step.number + 1] != maps.part[step.number]
    sd = 0.0
    if step.stop > step.first:
        _deposit(swarm, count, maps.rough)
        sd = maps.counting.smoothing * _kernel_sd(swarm, step)
        _add_to_batch(maps, swarm, count, sd)
    # Kernels that lie within one cell are all alike.
    has_grown = sd > max(KERNEL_GROWTH * batch.first, min(maps.cells.dlat, maps.cells.dlon) / REACH)
    if batch.steps and (is_last or has_grown):
        for member in range(len(values)):
            pour(maps.rough[member], batch.box, np.sqrt(batch.squares / batch.steps), maps.cells, values[member])
        batch.steps = 0


@particle_loop
def _dilute(swarm: Swarm, step: Step) -> None:
    """Make the particles' `layer` the depth of the plume about them, while that is less."""
    minutes = step.seconds / f32(60)
    for i in range(step.first, step.stop):
        age = (f32(step.number) - swarm.born[i]) * step.seconds
        seconds = max(swarm.vertical_seconds[i], f32(1e-3))
        growth = plume_growth(swarm.vertical_sd[i], seconds, age, exp(-age / seconds))
        swarm.plume[i] += minutes * swarm.contact[i] * growth if age else f32(0)
        swarm.layer[i] = min(max(swarm.plume[i], f32(1)), swarm.layer[i])


@particle_loop
def _weigh(maps: Maps, swarm: Swarm, step: Step) -> int:
    """Give each particle its `amount` and its `cell`, list those that count as `chosen`, and return how many they are.

    The footprint is the time in the surface layer, over the moles of its air in a m² (Seibert and Frank 2004).
    """
    cells = maps.cells
    factor = f32(maps.gain[step.number] * step.seconds * 1e-3 * AIR)
    first_contact = f32(maps.counting.first_contact)
    sharp_steps = f32(3600 * maps.counting.sharp_hours / step.seconds)
    last_row = f32(cells.rows - 1)
    last_col = f32(cells.cols - 1)
    # A particle at the north pole itself must not be rounded into the spare row.
    highest_row = last_row - f32(0.51) if reaches_poles(cells)[1] else last_row
    for i in range(step.first, step.stop):
        age = f32(step.number) - swarm.born[i]
        share = first_contact if age == f32(0) else f32(1) - first_contact if age == f32(maps.lifetime) else f32(1)
        row, col = place_on(cells, swarm, step, i)
        row = min(row, highest_row)
        row = np.rint(row) if age < sharp_steps else row
        col = np.rint(col) if age < sharp_steps else col
        # A sharp particle in the last row or column is in a spare one, except on the whole globe.
        col = f32(1) if (cells.turn > 0) & (col >= last_col) else col
        is_inside = (row >= f32(0)) & (row < last_row) & (col >= f32(0)) & (col < last_col)
        row = row if is_inside else f32(0)
        col = col if is_inside else f32(0)
        touch = swarm.contact[i] * swarm.volume[i] / swarm.layer[i]
        swarm.touch[i] += touch
        swarm.amount[i] = share * factor * touch * swarm.weight[i] if is_inside else f32(0)
        row_of_member = np.int32(swarm.member[i]) * np.int32(cells.rows) + index_within(row, cells.rows - 2)
        swarm.cell[i] = np.int32(row_of_member) * np.int32(cells.cols) + index_within(col, cells.cols - 2)
        swarm.across_x[i] = col - np.floor(col)
        swarm.across_y[i] = row - np.floor(row)

    # Listing those that count avoids a branch that the processor could not predict.
    count = 0
    for i in range(step.first, step.stop):
        swarm.chosen[np.uint64(count)] = i
        count += swarm.amount[i] > 0
    return count


@particle_loop
def _deposit(swarm: Swarm, count: int, values: Array) -> None:
    """Add so many `chosen` particles to maps (member, lat, lon), each as a square of a cell's size."""
    cols = np.uint64(values.shape[2])
    cells = values.reshape(values.size)
    one = np.uint64(1)
    for number in range(np.uint64(count)):
        particle = np.uint32(swarm.chosen[number])
        south_west = np.uint64(swarm.cell[particle])
        north_west = south_west + cols
        east = swarm.across_x[particle]
        north = swarm.amount[particle] * swarm.across_y[particle]
        south = swarm.amount[particle] - north
        cells[south_west] += south - south * east
        cells[south_west + one] += south * east
        cells[north_west] += north - north * east
        cells[north_west + one] += north * east


@particle_loop
def _kernel_sd(swarm: Swarm, step: Step) -> float:
    """That of STILT's kernel in degrees, for the particles' age and spread."""
    count = f32(0)
    sum_x = sum_y = squares = f32(0)
    for i in range(step.first, step.stop):
        # Positions from the first particle's keep the squares small.
        x = swarm.is_alive[i] * (swarm.x[i] - swarm.x[step.first])
        y = swarm.is_alive[i] * (swarm.y[i] - swarm.y[step.first])
        count += swarm.is_alive[i]
        sum_x += x
        sum_y += y
        squares += x * x + y * y
    count = max(count, f32(1))
    variance = max(float(squares / count - (sum_x / count) ** 2 - (sum_y / count) ** 2), 0.0)
    age = step.number - (swarm.born[step.first] + swarm.born[step.stop - np.uint64(1)]) / 2
    return kernel_sd(variance, age * step.seconds, step.lat + swarm.y[step.first] + sum_y / count)


@particle_loop
def _add_to_batch(maps: Maps, swarm: Swarm, count: int, sd: float) -> None:
    """Note a step whose kernel has this `sd`, and widen the box to hold the rows of so many `chosen` particles."""
    batch = maps.batch[0]
    rows = maps.cells.rows
    cols = maps.cells.cols
    if not batch.steps:
        batch.first = sd
        batch.squares = 0
        batch.box[0], batch.box[1], batch.box[2], batch.box[3] = rows, 0, cols, 0
    batch.steps += 1
    batch.squares += sd * sd
    south, north, west, east = batch.box[0], batch.box[1], batch.box[2], batch.box[3]
    for number in range(np.uint64(count)):
        particle = np.uint32(swarm.chosen[number])
        row, col = divmod(np.uint32(swarm.cell[particle] - int(swarm.member[particle]) * rows * cols), np.uint32(cols))
        south = min(south, row)
        north = max(north, row + 2)
        west = min(west, col)
        east = max(east, col + 2)
    batch.box[0], batch.box[1], batch.box[2], batch.box[3] = south, north, west, east

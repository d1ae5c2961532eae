"""The weather at each particle, and the correction that makes a step with the resolved wind second order."""

from typing import Any, NamedTuple

import numpy as np

from emuray.core.grid import Array
from emuray.core.met import METRES_PER_DEGREE
from emuray.transport import weather as w
from emuray.transport.parameters import Parameters
from emuray.transport.surface_layer import ANEMOMETER_M
from emuray.transport.swarm import Swarm, particle_loop
from emuray.transport.vectors import f32, inlined, value_at, variance_over_cell, within_cell

LEVEL_TABLE_M = 2.0  # The table that finds a height's level has an entry for each this many metres.

# A member's vertical wind is off by this many times its doubt, as a share of that wind's sd over the surrounding nodes.
# Where the wind's sign decides whether an inlet sees the ground, the members then part ways.
LIFT = 3.0


class Fields(NamedTuple):
    """`Weather` as compiled code takes it.

    Attributes:
        places: (time,) where in memory the values of each time begin, in floats. Each time is a file of its own.
        rows: The number along latitude.
        cols: That along longitude.
        levels: That along height.
        level_of: The fractional level at each LEVEL_TABLE_M of height.
        y_per_metre: The rows in a metre.
    """

    places: Array
    rows: int
    cols: int
    levels: int
    level_of: Array
    y_per_metre: float


def fields_of(weather: w.Weather) -> Fields:
    """With no times yet."""
    heights = weather.heights
    level_of = np.interp(np.arange(LEVEL_TABLE_M / 2, heights[-1], LEVEL_TABLE_M), heights, np.arange(heights.size))
    level_of = level_of.clip(max=heights.size - 1.001).astype(np.float32)
    y_per_metre = 1 / (METRES_PER_DEGREE * weather.grid.dlat)
    return Fields(np.zeros(0, np.int64), *weather.grid.shape, heights.size, level_of, y_per_metre)


def with_times(fields: Fields, window: list[Array]) -> Fields:
    """With a `Weather.window`, which the caller must keep for as long as it uses them."""
    return fields._replace(places=np.array([values.__array_interface__["data"][0] // 4 for values in window]))


@inlined
def _level(fields: Fields, z: Any) -> Any:
    """The fractional level of a height in m. Unsigned indices spare the compiler the check for negative ones."""
    return fields.level_of[min(np.uint32(z * f32(1 / LEVEL_TABLE_M)), np.uint32(fields.level_of.size - 1))]


@inlined
def _strides(fields: Fields, per_node: int, earlier: int) -> tuple[int, int, int]:
    """How far on the next column, row and time are, with so many values at each node."""
    return per_node, per_node * fields.cols, fields.places[earlier + 1] - fields.places[earlier]


@inlined
def earlier_time(time: float) -> int:
    """The first of the two times about a fractional index. At a time itself, the next step lies before it."""
    return max(int(np.ceil(time)) - 1, 0)


@particle_loop
def sense(
    swarm: Swarm, first: int, stop: int, fields: Fields, time: float, rules: Parameters, half_step: float
) -> None:
    """Give some particles the weather where they are. Those that have left it lose their weight.

    A particle that has moved did so with the wind at its start. It is put where the mean of that wind and this one
    would have taken it (Petterssen 1940), so one look at the weather serves for two steps.

    Args:
        swarm: The particles.
        first: The first that is looked at.
        stop: The one after the last.
        fields: The weather.
        time: As a fractional index of its times.
        rules: The surrogate's parameters.
        half_step: Half the seconds for which they have just moved.
    """
    _locate(swarm, first, stop, fields)
    _interpolate(swarm, first, stop, fields, time, rules.well_mixed or rules.layered)
    if rules.layered:
        _fade_to_ground(swarm, first, stop)
    seconds = f32(half_step)
    y_per_metre = f32(fields.y_per_metre)
    mixing = f32(rules.mixing)
    least = f32(rules.least_mixing_m)
    most = f32(rules.most_mixing_m)
    for i in range(np.uint64(first), np.uint64(stop)):
        doubt = swarm.doubt[i]
        swarm.top[i] = min(max(mixing * (f32(1) + doubt) * swarm.top[i], least), most)
        up = swarm.new_z[i] + f32(LIFT) * doubt * swarm.spread_z[i]
        swarm.x[i] -= seconds * (swarm.new_x[i] - swarm.wind_x[i]) * swarm.x_per_metre[i]
        swarm.y[i] -= seconds * (swarm.new_y[i] - swarm.wind_y[i]) * y_per_metre
        swarm.z[i] = abs(swarm.z[i] - seconds * (up - swarm.wind_z[i]))
        swarm.wind_x[i] = swarm.new_x[i]
        swarm.wind_y[i] = swarm.new_y[i]
        swarm.wind_z[i] = up


@particle_loop
def _fade_to_ground(swarm: Swarm, first: int, stop: int) -> None:
    """Below its lowest level, HYSPLIT's wind falls evenly to nothing at the ground."""
    for i in range(np.uint64(first), np.uint64(stop)):
        share = min(swarm.z[i] * f32(1 / ANEMOMETER_M), f32(1))
        swarm.new_x[i] *= share
        swarm.new_y[i] *= share
        swarm.new_z[i] *= share


@particle_loop
def _locate(swarm: Swarm, first: int, stop: int, fields: Fields) -> None:
    """Find each particle's cell of the weather. One outside it gets the first, so that loops need no branch."""
    last_x = f32(fields.cols - 1)
    last_y = f32(fields.rows - 1)
    cols = np.int32(fields.cols)
    for i in range(np.uint64(first), np.uint64(stop)):
        x = swarm.x[i]
        y = swarm.y[i]
        is_inside = (x >= f32(0)) & (x < last_x) & (y >= f32(0)) & (y < last_y)
        swarm.weight[i] *= f32(is_inside)
        x = x if is_inside else f32(0)
        y = y if is_inside else f32(0)
        swarm.node[i] = np.int32(y) * cols + np.int32(x)
        swarm.across_x[i] = x - np.floor(x)
        swarm.across_y[i] = y - np.floor(y)


@particle_loop
def _interpolate(swarm: Swarm, first: int, stop: int, fields: Fields, time: float, is_smooth: bool) -> None:
    """Read the weather in those cells. The mixing height `is_smooth`, or else the highest of a cell's corners."""
    column = fields.levels * w.AIR_CHANNELS
    earlier = earlier_time(time)
    air_strides = _strides(fields, column, earlier)
    surface_strides = _strides(fields, w.SURFACE_CHANNELS, earlier)
    air_place = fields.places[earlier]
    surface_place = air_place + column * fields.rows * fields.cols
    later_share = f32(time - earlier)
    for i in range(np.uint64(first), np.uint64(stop)):
        shares = (swarm.across_x[i], swarm.across_y[i], later_share)
        level = _level(fields, swarm.z[i])
        below = np.floor(level)

        # Each corner's eight values are the channels of the level below, and then those of the level above.
        air = within_cell(air_place + swarm.node[i] * column + int(below) * w.AIR_CHANNELS, air_strides, shares)
        upper_share = level - below
        swarm.new_x[i] = air[w.EAST] + upper_share * (air[w.AIR_CHANNELS + w.EAST] - air[w.EAST])
        swarm.new_y[i] = air[w.NORTH] + upper_share * (air[w.AIR_CHANNELS + w.NORTH] - air[w.NORTH])
        swarm.new_z[i] = air[w.UP] + upper_share * (air[w.AIR_CHANNELS + w.UP] - air[w.UP])
        swarm.volume[i] = air[w.VOLUME] + upper_share * (air[w.AIR_CHANNELS + w.VOLUME] - air[w.VOLUME])

    for i in range(np.uint64(first), np.uint64(stop)):
        at = surface_place + swarm.node[i] * w.SURFACE_CHANNELS
        ground = within_cell(at, surface_strides, (swarm.across_x[i], swarm.across_y[i], later_share))
        earlier_top = value_at(at + w.HIGHEST_MIXING)
        later_top = value_at(at + w.HIGHEST_MIXING + surface_strides[2])
        swarm.weight[i] *= f32(ground[w.INSIDE] > f32(0))
        swarm.top[i] = ground[w.MIXING_HEIGHT] if is_smooth else max(earlier_top, later_top)
        swarm.friction[i] = ground[w.FRICTION]
        swarm.convective[i] = ground[w.CONVECTIVE]
        swarm.inverse_obukhov[i] = ground[w.INVERSE_OBUKHOV]
        swarm.x_per_metre[i] = ground[w.COLUMNS_PER_METRE]


@particle_loop
def sense_spread(swarm: Swarm, first: int, stop: int, fields: Fields, time: float) -> None:
    """Give particles that have just been through `sense` the winds' sd over their cell, which sets their meander.

    In the boundary layer that is the sd within each of the two levels. Above it, their difference counts too.
    """
    column = fields.levels * w.AIR_CHANNELS
    strides = _strides(fields, column, earlier_time(time))
    place = fields.places[earlier_time(time)]
    middle = (f32(0.5), f32(0.5), f32(0.5))
    for i in range(np.uint64(first), np.uint64(stop)):
        at = place + swarm.node[i] * column + int(_level(fields, swarm.z[i])) * w.AIR_CHANNELS
        variances = variance_over_cell(at, strides)
        means = within_cell(at, strides, middle)
        is_above = swarm.z[i] > swarm.top[i]
        swarm.spread_x[i] = _variance(variances, means, w.EAST, is_above)
        swarm.spread_y[i] = _variance(variances, means, w.NORTH, is_above)
        swarm.spread_z[i] = _variance(variances, means, w.UP, is_above)
    # That loop left variances, whose roots are quicker to take together.
    for i in range(np.uint64(first), np.uint64(stop)):
        swarm.spread_x[i] = np.sqrt(max(swarm.spread_x[i], f32(0)))
        swarm.spread_y[i] = np.sqrt(max(swarm.spread_y[i], f32(0)))
        swarm.spread_z[i] = np.sqrt(max(swarm.spread_z[i], f32(0)))


@inlined
def _variance(variances: Any, means: Any, channel: int, across_levels: bool) -> Any:
    """The sample variance of one channel, from its variances and means over eight corners on each of two levels."""
    within = f32(0.5) * (variances[channel] + variances[w.AIR_CHANNELS + channel])
    between = f32(0.5) * (means[channel] - means[w.AIR_CHANNELS + channel])
    return f32(16 / 15) * (within + between * between) if across_levels else f32(8 / 7) * within

"""The weather at each particle, and the correction that makes a step with the resolved wind second order."""

from typing import NamedTuple

import numpy as np

from emuray.core.compiled import compiled
from emuray.core.grid import Array
from emuray.transport import swarm as s
from emuray.transport import weather as w
from emuray.transport.parameters import Parameters
from emuray.transport.vectors import LANES, about_a_cell, f32

LEVEL_TABLE_M = 2.0  # The table that finds a height's level has an entry for each this many metres.


class Fields(NamedTuple):
    """`Weather` as compiled code takes it.

    Attributes:
        air: Flat.
        surface: Flat.
        rows: The number along latitude.
        cols: That along longitude.
        levels: That along height.
        level_of: The fractional level at each LEVEL_TABLE_M of height.
        y_per_metre: The rows in a metre.
    """

    air: Array
    surface: Array
    rows: int
    cols: int
    levels: int
    level_of: Array
    y_per_metre: float


def fields_of(weather: w.Weather) -> Fields:
    """Without copying its arrays."""
    heights = weather.heights
    level_of = np.interp(np.arange(LEVEL_TABLE_M / 2, heights[-1], LEVEL_TABLE_M), heights, np.arange(heights.size))
    level_of = level_of.clip(max=heights.size - 1.001).astype(np.float32)
    y_per_metre = 1 / (w.METRES_PER_DEGREE * weather.grid.dlat)
    return Fields(
        weather.air.ravel(), weather.surface.ravel(), *weather.grid.shape, heights.size, level_of, y_per_metre
    )


@compiled(error_model="numpy")
def sense(
    swarm: Array, first: int, stop: int, fields: Fields, time: float, rules: Parameters, has_moved: bool, volume: Array
) -> None:
    """Give some particles the weather where they are. Those that have left it lose their weight.

    A particle that has moved did so with the wind at its start. It is put where the mean of that wind and this one
    would have taken it (Petterssen 1940), so one look at the weather serves for two steps.

    Args:
        swarm: (quantity, particle).
        first: The first particle.
        stop: The one after the last.
        fields: The weather.
        time: As a fractional index of its times.
        rules: The surrogate's parameters.
        has_moved: False for particles that have just been released.
        volume: (particle,) gets the air's specific volume in m³/kg.
    """
    air = fields.air
    surface = fields.surface
    level_of = fields.level_of
    nodes = fields.rows * fields.cols
    column = fields.levels * w.AIR_CHANNELS
    air_strides = (column, column * fields.cols, column * nodes)
    surface_strides = (w.SURFACE_CHANNELS, w.SURFACE_CHANNELS * fields.cols, w.SURFACE_CHANNELS * nodes)
    earlier = max(int(np.ceil(time)) - 1, 0)  # At a time of the weather, the next step lies in the interval before it.
    later_share = f32(time - earlier)
    half_step = f32(rules.step_seconds / 2 if has_moved else 0)
    y_per_metre = f32(fields.y_per_metre)
    last_x = f32(fields.cols - 1)
    last_y = f32(fields.rows - 1)
    last_entry = f32(level_of.size - 1)
    mixing = f32(rules.mixing)
    least = f32(rules.least_mixing_m)

    # Unsigned indices spare the compiler the check for negative ones.
    for i in range(np.uint64(first), np.uint64(stop)):
        x = swarm[s.X, i]
        y = swarm[s.Y, i]
        z = swarm[s.Z, i]
        if not (0 <= x < last_x and 0 <= y < last_y):
            swarm[s.WEIGHT, i] = 0
            continue
        col = int(x)
        row = int(y)
        level = level_of[np.uint64(min(z * f32(1 / LEVEL_TABLE_M), last_entry))]
        below = int(level)
        node = earlier * nodes + row * fields.cols + col
        shares = (x - f32(col), y - f32(row), later_share)

        # Each corner's eight values are the channels of the level below, and then those of the level above.
        found = about_a_cell(air, node * column + below * w.AIR_CHANNELS, air_strides, shares)
        upper_share = level - f32(below)
        east = found[w.EAST] + upper_share * (found[w.AIR_CHANNELS + w.EAST] - found[w.EAST])
        north = found[w.NORTH] + upper_share * (found[w.AIR_CHANNELS + w.NORTH] - found[w.NORTH])
        up = found[w.UP] + upper_share * (found[w.AIR_CHANNELS + w.UP] - found[w.UP])
        volume[i] = found[w.VOLUME]
        swarm[s.SPREAD_X, i] = found[LANES + w.EAST] + found[LANES + w.AIR_CHANNELS + w.EAST]
        swarm[s.SPREAD_Y, i] = found[LANES + w.NORTH] + found[LANES + w.AIR_CHANNELS + w.NORTH]
        swarm[s.SPREAD_Z, i] = found[LANES + w.UP] + found[LANES + w.AIR_CHANNELS + w.UP]

        at = node * w.SURFACE_CHANNELS
        ground = about_a_cell(surface, at, surface_strides, shares)
        highest = np.uint64(at + w.HIGHEST_MIXING)
        top = max(surface[highest], surface[highest + np.uint64(surface_strides[2])])
        swarm[s.TOP, i] = max(mixing * (ground[w.MIXING_HEIGHT] if rules.well_mixed else top), least)
        swarm[s.FRICTION_VELOCITY, i] = ground[w.FRICTION]
        swarm[s.CONVECTIVE_VELOCITY, i] = ground[w.CONVECTIVE]
        swarm[s.STABILITY, i] = ground[w.INVERSE_OBUKHOV]
        swarm[s.X_PER_METRE, i] = ground[w.COLUMNS_PER_METRE]

        swarm[s.X, i] = x - half_step * (east - swarm[s.WIND_X, i]) * ground[w.COLUMNS_PER_METRE]
        swarm[s.Y, i] = y - half_step * (north - swarm[s.WIND_Y, i]) * y_per_metre
        swarm[s.Z, i] = abs(z - half_step * (up - swarm[s.WIND_Z, i]))
        swarm[s.WIND_X, i] = east
        swarm[s.WIND_Y, i] = north
        swarm[s.WIND_Z, i] = up

    # The loop left the sum of two levels' variances, whose roots are quicker to take together.
    for axis in range(3):
        spread = swarm[s.SPREAD_X + axis, first:stop]
        weight = swarm[s.WEIGHT, first:stop]
        for j in range(spread.size):
            spread[j] = np.sqrt(max(f32(0.5) * spread[j], f32(0))) if weight[j] > 0 else f32(0)

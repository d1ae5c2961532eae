"""Locating particles in a stack of domains, and reading the weather there. No other module addresses its memory."""

from typing import Any, NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.geometry.projected import DEGREE
from emuray.transport.loops import inlined, particle_loop
from emuray.transport.step import Step
from emuray.transport.swarm import Swarm
from emuray.transport.vectors import f32, value_at, variance_over_cell, within_cell, wrapped
from emuray.transport.weather import view
from emuray.transport.weather.areas import ROUNDING

LEVEL_TABLE_M = 2.0  # The table that finds a height's level has an entry for each this many metres.
AIR_WIDTH = len(view.AIR)

# This is one domain. A place in memory is an address over the four bytes of a float.
DOMAIN = np.dtype(
    [
        # These are the counts of its stored nodes, and in degrees its first row, its middle column and their spacing.
        *((name, np.int64) for name in ("rows", "cols")),
        *((name, np.float64) for name in ("south", "middle", "dlat", "dlon")),
        ("beyond", np.float64, 2),  # Its first and last rows serve for so many rows further on.
        # Its times are these entries of the stack's. Its maps and profiles begin so far into one time's values, and its
        # cells so far into the stack's `covered`, unless that is -1.
        *((name, np.int64) for name in ("first", "stop", "maps_at", "profiles_at", "covered_at")),
        # `locate` sets these: the place of the earlier time's values, how far on the later's are, their share, and the
        # seconds between the two.
        *((name, np.int64) for name in ("place", "to_later")),
        *((name, np.float32) for name in ("later_share", "seconds")),
        ("coefficients", np.float32, (2, DEGREE + 1, DEGREE + 1)),  # See `ProjectedNodes`.
        ("is_projected", np.bool_),
        ("is_nest", np.bool_),
    ],
    align=True,
)


class Stack(NamedTuple):
    """Some times of a `Weather`, as compiled code takes them.

    Attributes:
        domains: (domain,) each DOMAIN, the finest first.
        seconds: (time,) the times of one domain after another, since 1970.
        places: (time,) where in memory the values of each begin.
        is_joined: (time,) see `Domain.is_joined`.
        covered: The `Domain.covered` of those domains that have any, by node.
        level_of: The fractional level at each LEVEL_TABLE_M of height.
        heights: (level,) in m above the ground.
        levels: Their number.
        map_width: The number of values that the maps take at a node.
        profile_width: The same for the profiles on a level.
        interval: That of the outermost domain.
    """

    domains: Array
    seconds: Array
    places: Array
    is_joined: Array
    covered: Array
    level_of: Array
    heights: Array
    levels: int
    map_width: int
    profile_width: int
    interval: float


class Column(NamedTuple):
    """One node's weather: the places of its `maps` and `profiles` at the earlier time, and the rest as in DOMAIN."""

    maps: Any
    profiles: Any
    profile_width: Any
    to_later: Any
    later_share: Any
    seconds: Any


@inlined
def locate(swarm: Swarm, step: Step, stack: Stack, time: float) -> None:
    """Find each particle's `domain` and `node` at a time, and how far across the cell it is.

    One that no domain holds gets the nearest cell of the outermost, so that loops need no branch.
    """
    outermost = stack.domains.size - 1
    for number in range(outermost, -1, -1):
        domain = stack.domains[number]
        if not _turn_to(domain, stack, time) and domain.is_nest:
            continue
        # The three are compiled apart, so that the usual first is vectorised.
        if domain.covered_at >= 0 or domain.is_projected:
            _locate_in(swarm, step, stack, number, number == outermost, True)
        elif number == outermost:
            _locate_in(swarm, step, stack, number, True, False)
        else:
            _locate_in(swarm, step, stack, number, False, False)


@inlined
def _turn_to(domain: Any, stack: Stack, time: float) -> bool:
    """Point a domain at its two times about one, or at the nearest two, and say whether it has weather then."""
    earlier = domain.first
    later = domain.stop - 1
    while later - earlier > 1:  # At a time itself, the next step lies before it.
        middle = (earlier + later) // 2
        if stack.seconds[middle] < time:
            earlier = middle
        else:
            later = middle
    seconds = stack.seconds[later] - stack.seconds[earlier]
    share = (time - stack.seconds[earlier]) / seconds
    domain.seconds = seconds
    domain.place = stack.places[earlier]
    domain.to_later = stack.places[later] - stack.places[earlier]
    domain.later_share = min(max(share, 0.0), 1.0)
    return stack.is_joined[earlier] and 0 <= share <= 1


@inlined
def _locate_in(swarm: Swarm, step: Step, stack: Stack, number: int, takes_all: bool, is_uneven: bool) -> None:
    """Put the particles that one domain holds into it; and if it `takes_all`, the others too.

    One that `is_uneven` has gaps, or is on a projection.
    """
    domain = stack.domains[number]
    cols = np.int32(domain.cols)
    last_row = f32(domain.rows - 1)
    last_col = f32(domain.cols - 1)
    lowest = f32(-domain.beyond[0])
    highest = last_row + f32(domain.beyond[1])
    north = f32(step.lat - domain.south)
    east = f32(step.lon - domain.middle)
    per_lat = f32(1 / domain.dlat)
    per_lon = f32(1 / domain.dlon)
    covered_at = domain.covered_at
    for i in range(step.first, step.stop):
        row = (swarm.y[i] + north) * per_lat
        col = f32(0.5) * last_col + wrapped(swarm.x[i] + east) * per_lon
        is_inside = (row >= lowest) & (row <= highest) & (col >= f32(-ROUNDING)) & (col <= last_col + f32(ROUNDING))
        if is_uneven and domain.is_projected:
            northward = min(max(f32(2) * row / last_row - f32(1), f32(-1)), f32(1))
            eastward = min(max(f32(2) * col / last_col - f32(1), f32(-1)), f32(1))
            row = _polynomial(domain, 0, northward, eastward)
            col = _polynomial(domain, 1, northward, eastward)
            is_inside &= (row >= lowest) & (row <= highest) & (col >= lowest) & (col <= last_col + f32(ROUNDING))
        # The integers are bounded too, so that not even a NaN could lead outside the domain's memory.
        south = min(max(np.int32(row), np.int32(0)), np.int32(last_row - f32(1)))
        west = min(max(np.int32(col), np.int32(0)), np.int32(last_col - f32(1)))
        node = np.int32(south * cols + west)
        if is_uneven and covered_at >= 0:
            is_inside &= stack.covered[np.uint64(covered_at + node)]
        if takes_all:
            swarm.has_weather[i] = f32(is_inside)
        elif is_inside:
            swarm.has_weather[i] = f32(1)
        if takes_all | is_inside:
            swarm.domain[i] = number
            swarm.node[i] = node
            swarm.across_x[i] = min(max(col - f32(west), f32(0)), f32(1))
            swarm.across_y[i] = min(max(row - f32(south), f32(0)), f32(1))


@inlined
def _polynomial(domain: Any, axis: int, northward: Any, eastward: Any) -> Any:
    """A projected domain's fractional row (`axis` 0) or column, by Horner's rule."""
    found = f32(0)
    for north_power in range(DEGREE, -1, -1):
        inner = f32(0)
        for east_power in range(DEGREE, -1, -1):
            inner = inner * eastward + domain.coefficients[axis, north_power, east_power]
        found = found * northward + inner
    return found


@inlined
def level_at(stack: Stack, z: Any) -> Any:
    """The fractional level of a height in m. Unsigned indices spare the compiler the check for negative ones."""
    return stack.level_of[min(np.uint32(z * f32(1 / LEVEL_TABLE_M)), np.uint32(stack.level_of.size - 1))]


@inlined
def _air_at(swarm: Swarm, stack: Stack, i: Any, below: int) -> tuple[Any, Any]:
    """The place of a level at the first corner of a particle's cell, and how far on the next column, row and time are.

    The eight values there are the channels of that level, and then those of the level above.
    """
    domain = stack.domains[np.uint32(swarm.domain[i])]
    width = stack.levels * AIR_WIDTH
    return domain.place + swarm.node[i] * width + below * AIR_WIDTH, (width, width * domain.cols, domain.to_later)


@particle_loop
def sample(swarm: Swarm, step: Step, stack: Stack) -> None:
    """Locate the particles at the end of a step, and interpolate the air and the boundary layer to them."""
    locate(swarm, step, stack, step.time)
    for i in range(step.first, step.stop):
        level = level_at(stack, swarm.z[i])
        below = np.floor(level)
        place, strides = _air_at(swarm, stack, i, int(below))
        shares = swarm.across_x[i], swarm.across_y[i], stack.domains[np.uint32(swarm.domain[i])].later_share
        air = within_cell(place, strides, shares)
        upper_share = level - below
        swarm.new_x[i] = air[view.EAST] + upper_share * (air[AIR_WIDTH + view.EAST] - air[view.EAST])
        swarm.new_y[i] = air[view.NORTH] + upper_share * (air[AIR_WIDTH + view.NORTH] - air[view.NORTH])
        swarm.new_z[i] = air[view.UP] + upper_share * (air[AIR_WIDTH + view.UP] - air[view.UP])
        swarm.volume[i] = air[view.VOLUME] + upper_share * (air[AIR_WIDTH + view.VOLUME] - air[view.VOLUME])

    width = stack.map_width
    for i in range(step.first, step.stop):
        domain = stack.domains[np.uint32(swarm.domain[i])]
        place = domain.place + domain.maps_at + swarm.node[i] * width
        shares = swarm.across_x[i], swarm.across_y[i], domain.later_share
        ground = within_cell(place, (width, width * domain.cols, domain.to_later), shares)
        swarm.friction[i] = ground[view.FRICTION]
        swarm.convective[i] = ground[view.CONVECTIVE]
        swarm.inverse_obukhov[i] = ground[view.INVERSE_OBUKHOV]
        swarm.top[i] = ground[view.MIXING_HEIGHT]
        swarm.squeeze[i] = ground[view.SQUEEZE]


@particle_loop
def sample_spread(swarm: Swarm, step: Step, stack: Stack) -> None:
    """Give particles that have just been sampled the winds' sd over their cell, which sets their meander.

    In the boundary layer that is the sd within each of the two levels. Above it, their difference counts too.
    """
    middle = (f32(0.5), f32(0.5), f32(0.5))
    for i in range(step.first, step.stop):
        place, strides = _air_at(swarm, stack, i, int(level_at(stack, swarm.z[i])))
        variances = variance_over_cell(place, strides)
        means = within_cell(place, strides, middle)
        is_above = swarm.z[i] > swarm.top[i]
        swarm.spread_x[i] = _variance(variances, means, view.EAST, is_above)
        swarm.spread_y[i] = _variance(variances, means, view.NORTH, is_above)
        swarm.spread_z[i] = _variance(variances, means, view.UP, is_above)
    # That loop left variances, whose roots are quicker to take together.
    for i in range(step.first, step.stop):
        swarm.spread_x[i] = np.sqrt(max(swarm.spread_x[i], f32(0)))
        swarm.spread_y[i] = np.sqrt(max(swarm.spread_y[i], f32(0)))
        swarm.spread_z[i] = np.sqrt(max(swarm.spread_z[i], f32(0)))


@inlined
def _variance(variances: Any, means: Any, channel: int, across_levels: bool) -> Any:
    """The sample variance of one channel, from its variances and means over eight corners on each of two levels."""
    within = f32(0.5) * (variances[channel] + variances[AIR_WIDTH + channel])
    between = f32(0.5) * (means[channel] - means[AIR_WIDTH + channel])
    return f32(16 / 15) * (within + between * between) if across_levels else f32(8 / 7) * within


@inlined
def highest_in_time(swarm: Swarm, stack: Stack, i: Any, channel: int) -> Any:
    """The greater of a map's values at the two times, at the south-western corner of a located particle's cell."""
    domain = stack.domains[np.uint32(swarm.domain[i])]
    place = domain.place + domain.maps_at + swarm.node[i] * stack.map_width + channel
    return max(value_at(place), value_at(place + domain.to_later))


@inlined
def nearest_column(swarm: Swarm, stack: Stack, i: Any) -> Column:
    """That of the node which is nearest to a located particle."""
    domain = stack.domains[np.uint32(swarm.domain[i])]
    node = swarm.node[i] + (swarm.across_x[i] >= f32(0.5)) + domain.cols * (swarm.across_y[i] >= f32(0.5))
    maps = domain.place + domain.maps_at + node * stack.map_width
    profiles = domain.place + domain.profiles_at + node * stack.levels * stack.profile_width
    return Column(maps, profiles, stack.profile_width, domain.to_later, domain.later_share, domain.seconds)


@inlined
def _in_time(column: Column, place: Any) -> Any:
    """A value of a column, between its two times."""
    earlier = value_at(place)
    return earlier + column.later_share * (value_at(place + column.to_later) - earlier)


@inlined
def map_at(column: Column, channel: int) -> Any:
    """One of a column's maps, by `View.map_number`."""
    return _in_time(column, column.maps + channel)


@inlined
def profile_at(column: Column, level: Any, channel: int) -> Any:
    """One of a column's profiles, by `View.profile_number`. Nothing checks that it has the level."""
    return _in_time(column, column.profiles + level * column.profile_width + channel)


@inlined
def profile_rate(column: Column, level: Any, channel: int) -> Any:
    """How much the same grows in a second."""
    place = column.profiles + level * column.profile_width + channel
    return (value_at(place + column.to_later) - value_at(place)) / column.seconds

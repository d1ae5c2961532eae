"""Locating particles in a stack of domains, and reading the weather there. No other module addresses its memory."""

from typing import Any, NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.geometry.projected import DEGREE
from emuray.transport.loops import inlined, particle_loop
from emuray.transport.step import Step
from emuray.transport.swarm import Swarm
from emuray.transport.vectors import (
    f32,
    fraction,
    half_at,
    halves_within_cell,
    index_within,
    single_at,
    singles_within_cell,
    variance_over_cell,
    wrapped,
)
from emuray.transport.weather import view
from emuray.transport.weather.areas import ROUNDING
from emuray.transport.weather.view import HALF, SINGLE

LEVEL_TABLE_M = 2.0  # The table that finds a height's level has an entry for each this many metres.
AIR_WIDTH = len(view.AIR)
AIR_BYTES = HALF * AIR_WIDTH

# This is one domain. Places in memory, and distances there, are in bytes.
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
        per_metre: (level − 1,) one over the m from each to the next.
        levels: Their number.
        map_bytes: Those that the maps take at a node.
        profile_bytes: The same for the profiles on a level.
        interval: That of the outermost domain.
    """

    domains: Array
    seconds: Array
    places: Array
    is_joined: Array
    covered: Array
    level_of: Array
    heights: Array
    per_metre: Array
    levels: int
    map_bytes: int
    profile_bytes: int
    interval: float


class Column(NamedTuple):
    """One node's weather: the places of its `maps` and `profiles` at the earlier time, and the rest as in DOMAIN."""

    maps: Any
    profiles: Any
    profile_bytes: Any
    to_later: Any
    later_share: Any
    seconds: Any


@inlined
def locate(swarm: Swarm, step: Step, stack: Stack, time: float) -> None:
    """Find each particle's cell at a time, and how far across that it is.

    One that no domain holds gets the nearest cell of the outermost, so that loops need no branch.
    """
    outermost = stack.domains.size - 1
    for number in range(outermost, -1, -1):
        domain = stack.domains[number]
        if not _turn_to(domain, stack, time) and domain.is_nest:
            continue
        _place_on_nodes(swarm, step, domain)
        if domain.is_projected:
            _project(swarm, step, domain)
        if domain.covered_at >= 0:
            _leave_out_gaps(swarm, step, stack, domain)
        _enter(swarm, step, stack, domain, number == outermost)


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
def _place_on_nodes(swarm: Swarm, step: Step, domain: Any) -> None:
    """Give the particles their fractional `row` and `col` among a domain's nodes, and say whether each `is_within`."""
    last_row = f32(domain.rows - 1)
    last_col = f32(domain.cols - 1)
    lowest = f32(-domain.beyond[0])
    highest = last_row + f32(domain.beyond[1])
    north = f32(step.lat - domain.south)
    east = f32(step.lon - domain.middle)
    per_lat = f32(1 / domain.dlat)
    per_lon = f32(1 / domain.dlon)
    for i in range(step.first, step.stop):
        row = (swarm.y[i] + north) * per_lat
        col = f32(0.5) * last_col + wrapped(swarm.x[i] + east) * per_lon
        is_within = (row >= lowest) & (row <= highest) & (col >= f32(-ROUNDING)) & (col <= last_col + f32(ROUNDING))
        swarm.row[i] = row
        swarm.col[i] = col
        swarm.is_within[i] = f32(is_within)


@inlined
def _project(swarm: Swarm, step: Step, domain: Any) -> None:
    """Turn those into the rows and the columns of a domain on a projection."""
    last_row = f32(domain.rows - 1)
    last_col = f32(domain.cols - 1)
    for i in range(step.first, step.stop):
        northward = min(max(f32(2) * swarm.row[i] / last_row - f32(1), f32(-1)), f32(1))
        eastward = min(max(f32(2) * swarm.col[i] / last_col - f32(1), f32(-1)), f32(1))
        row = _polynomial(domain, 0, northward, eastward)
        col = _polynomial(domain, 1, northward, eastward)
        swarm.is_within[i] *= f32(
            (min(row, col) >= f32(-ROUNDING)) & (max(row - last_row, col - last_col) <= f32(ROUNDING))
        )
        swarm.row[i] = row
        swarm.col[i] = col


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
def _leave_out_gaps(swarm: Swarm, step: Step, stack: Stack, domain: Any) -> None:
    """A particle is not within a domain if its cell there has no weather."""
    for i in range(step.first, step.stop):
        node = index_within(swarm.row[i], domain.rows - 2) * domain.cols + index_within(swarm.col[i], domain.cols - 2)
        swarm.is_within[i] *= f32(stack.covered[np.uint64(domain.covered_at + node)])


@inlined
def _enter(swarm: Swarm, step: Step, stack: Stack, domain: Any, takes_all: bool) -> None:
    """Put the particles that are within a domain into it; and if it `takes_all`, the others too.

    Their places in memory are worked out here, many at once, which leaves little to the loops that read them.
    """
    rows = np.int32(domain.rows)
    cols = np.int32(domain.cols)
    air = domain.place
    maps = air + domain.maps_at
    profiles = air + domain.profiles_at
    to_later = domain.to_later
    later_share = domain.later_share
    interval = domain.seconds
    for i in range(step.first, step.stop):
        if takes_all | (swarm.is_within[i] > f32(0)):
            south = index_within(swarm.row[i], rows - 2)
            west = index_within(swarm.col[i], cols - 2)
            across_x = min(max(swarm.col[i] - f32(west), f32(0)), f32(1))
            across_y = min(max(swarm.row[i] - f32(south), f32(0)), f32(1))
            corner = south * cols + west
            nearest = corner + (across_x >= f32(0.5)) + cols * (across_y >= f32(0.5))
            swarm.has_weather[i] = swarm.is_within[i]
            swarm.across_x[i] = across_x
            swarm.across_y[i] = across_y
            swarm.later_share[i] = later_share
            swarm.interval[i] = interval
            swarm.row_nodes[i] = cols
            swarm.corner_air[i] = air + corner * stack.levels * AIR_BYTES
            swarm.corner_maps[i] = maps + corner * stack.map_bytes
            swarm.nearest_maps[i] = maps + nearest * stack.map_bytes
            swarm.nearest_profiles[i] = profiles + nearest * stack.levels * stack.profile_bytes
            swarm.to_later[i] = to_later


@inlined
def level_at(stack: Stack, z: Any) -> Any:
    """The fractional level of a height in m. Unsigned indices spare the compiler the check for negative ones."""
    return stack.level_of[min(np.uint32(z * f32(1 / LEVEL_TABLE_M)), np.uint32(stack.level_of.size - 1))]


@inlined
def _air_strides(swarm: Swarm, stack: Stack, i: Any) -> tuple[Any, Any, Any]:
    """How much further on than a corner's air the next column, row and time are."""
    width = stack.levels * AIR_BYTES
    return width, width * swarm.row_nodes[i], swarm.to_later[i]


@particle_loop
def sample(swarm: Swarm, step: Step, stack: Stack) -> None:
    """Locate the particles at the end of a step, and interpolate the air and the boundary layer to them.

    This leaves `corner_air` at the level below each. The eight values there are its channels, and those of the next.
    """
    locate(swarm, step, stack, step.time)
    for i in range(step.first, step.stop):
        swarm.level[i] = level_at(stack, swarm.z[i])
    for i in range(step.first, step.stop):
        swarm.corner_air[i] += np.int32(swarm.level[i]) * AIR_BYTES
        swarm.level[i] = fraction(swarm.level[i])
    for i in range(step.first, step.stop):
        shares = swarm.across_x[i], swarm.across_y[i], swarm.later_share[i]
        air = halves_within_cell(swarm.corner_air[i], _air_strides(swarm, stack, i), shares)
        upper_share = swarm.level[i]
        swarm.new_x[i] = air[view.EAST] + upper_share * (air[AIR_WIDTH + view.EAST] - air[view.EAST])
        swarm.new_y[i] = air[view.NORTH] + upper_share * (air[AIR_WIDTH + view.NORTH] - air[view.NORTH])
        swarm.new_z[i] = air[view.UP] + upper_share * (air[AIR_WIDTH + view.UP] - air[view.UP])
        swarm.volume[i] = air[view.VOLUME] + upper_share * (air[AIR_WIDTH + view.VOLUME] - air[view.VOLUME])

    width = stack.map_bytes
    for i in range(step.first, step.stop):
        shares = swarm.across_x[i], swarm.across_y[i], swarm.later_share[i]
        ground = singles_within_cell(
            swarm.corner_maps[i], (width, width * swarm.row_nodes[i], swarm.to_later[i]), shares
        )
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
        place = swarm.corner_air[i]
        strides = _air_strides(swarm, stack, i)
        variances = variance_over_cell(place, strides)
        means = halves_within_cell(place, strides, middle)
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
def highest_in_time(swarm: Swarm, i: Any, channel: int) -> Any:
    """The greater of a map's values at the two times, at the south-western corner of a located particle's cell."""
    place = swarm.corner_maps[i] + channel * SINGLE
    return max(single_at(place), single_at(place + swarm.to_later[i]))


@inlined
def nearest_column(swarm: Swarm, stack: Stack, i: Any) -> Column:
    """That of the node which is nearest to a located particle."""
    places = swarm.nearest_maps[i], swarm.nearest_profiles[i]
    return Column(*places, stack.profile_bytes, swarm.to_later[i], swarm.later_share[i], swarm.interval[i])


@inlined
def map_at(column: Column, channel: int) -> Any:
    """One of a column's maps between its two times, by `View.map_number`."""
    place = column.maps + channel * SINGLE
    earlier = single_at(place)
    return earlier + column.later_share * (single_at(place + column.to_later) - earlier)


@inlined
def profile_at(column: Column, level: Any, channel: int) -> Any:
    """The same for one of its profiles, by `View.profile_number`. Nothing checks that it has the level."""
    place = column.profiles + level * column.profile_bytes + channel * HALF
    earlier = half_at(place)
    return earlier + column.later_share * (half_at(place + column.to_later) - earlier)


@inlined
def profile_rate(column: Column, level: Any, channel: int) -> Any:
    """How much the same grows in a second."""
    place = column.profiles + level * column.profile_bytes + channel * HALF
    return (half_at(place + column.to_later) - half_at(place)) / column.seconds

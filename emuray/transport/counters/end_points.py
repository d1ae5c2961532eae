"""Where each particle ends: at its greatest age, or earlier where it leaves the weather."""

from typing import Any, NamedTuple

import numpy as np

from emuray.core.atmosphere.met import METRES_PER_DEGREE
from emuray.core.geometry.grid import Array, Grid
from emuray.transport.loops import inlined, particle_loop
from emuray.transport.step import Step
from emuray.transport.swarm import Swarm
from emuray.transport.vectors import f32

# This is a particle at one moment. `time` is in seconds since 1970, and is 0 if the moment never came. `age` is in s,
# `height` in m above the ground, and the winds in m/s. It `stands_for` so many released particles.
POINT = np.dtype(
    [(name, np.float64) for name in ("time", "lat", "lon")]
    + [(name, np.float32) for name in ("age", "height", "stands_for", "east_wind", "north_wind")]
    + [("has_weather", np.bool_)],
    align=True,
)


class Lost(NamedTuple):
    """What the weather's edge cost a footprint.

    Attributes:
        share: That of the particles which left the weather while they were inside the footprints' grid.
        missed: The time that they would still have spent in the grid, had they kept their last wind, over the time for
            which all the particles were followed.
    """

    share: float
    missed: float


@inlined
def record(points: Array, swarm: Swarm, step: Step, i: Any) -> None:
    """Keep one particle as it is now, in its own row of some POINTs."""
    point = points[int(swarm.number[i])]
    point.time = step.time
    point.lat = step.lat + swarm.y[i]
    point.lon = step.lon + swarm.x[i]
    point.age = (step.number - swarm.born[i]) * step.seconds
    point.height = swarm.z[i] * swarm.squeeze[i]
    point.stands_for = swarm.stands_for[i]
    point.east_wind = swarm.wind_x[i]
    point.north_wind = swarm.wind_y[i]
    point.has_weather = swarm.has_weather[i] > 0


@particle_loop
def drop_lost(ends: Array, swarm: Swarm, step: Step) -> None:
    """End the particles that have just left the weather."""
    lost = f32(0)
    for i in range(step.first, step.stop):
        lost += f32(swarm.is_alive[i] > swarm.has_weather[i])
    if not lost:
        return
    for i in range(step.first, step.stop):
        if swarm.is_alive[i] > swarm.has_weather[i]:
            record(ends, swarm, step, i)
            swarm.is_alive[i] = 0
            swarm.weight[i] = 0


@particle_loop
def retire(ends: Array, swarm: Swarm, step: Step, lifetime: float) -> Any:
    """End the particles that have taken so many steps, which are the first ones, and return the first of the others."""
    i = np.int64(step.first)
    while i < step.stop and step.number - swarm.born[i] >= lifetime:
        if swarm.is_alive[i]:
            record(ends, swarm, step, i)
        i += 1
    return i


def lost_within(grid: Grid, ends: Array, seconds_back: float) -> Lost:
    """From the `ends` (particle,) of one release, whose particles were to go so far back."""
    stands_for = ends["stands_for"].astype(np.float64)  # It is 0 for those that were thinned out.
    lost = ends[~ends["has_weather"] & (stands_for > 0)]
    lost = lost[grid.contains(lost["lat"], lost["lon"])]
    if not lost.size:
        return Lost(0.0, 0.0)
    remaining = np.minimum(seconds_to_sides(grid, lost).min(0), seconds_back - lost["age"]).clip(0)
    followed = max(ends["age"] @ stands_for, 1e-3 * ends.size * seconds_back)
    return Lost(float(lost["stands_for"].sum() / stands_for.sum()), float(remaining @ lost["stands_for"] / followed))


def degrees_per_second(points: Array) -> tuple[Array, Array]:
    """(particle,) the northward and the eastward wind at some POINTs."""
    across = METRES_PER_DEGREE * np.cos(np.radians(points["lat"])).clip(1e-6)
    return points["north_wind"] / METRES_PER_DEGREE, points["east_wind"] / across


def cells_to_sides(grid: Grid, points: Array) -> Array:
    """(side, particle) how many cells some POINTs are inside each of a grid's SIDES. A ring has only two."""
    rows, cols = grid.shape
    row, col = grid.index(points["lat"], points["lon"])
    cells = np.array([rows - 0.5 - row, cols - 0.5 - col, row + 0.5, col + 0.5])
    cells[1::2] += np.inf if grid.is_periodic else 0
    return cells


def outward_speeds(grid: Grid, points: Array) -> Array:
    """(side, particle) the cells a second at which the same go towards each, back in time against their wind."""
    northward, eastward = degrees_per_second(points)
    return np.array([-northward / grid.dlat, -eastward / grid.dlon, northward / grid.dlat, eastward / grid.dlon])


def seconds_to_sides(grid: Grid, points: Array) -> Array:
    """(side, particle) those in which the same would reach each. In a calm, the nearest side comes first."""
    return cells_to_sides(grid, points).clip(1e-6) / outward_speeds(grid, points).clip(1e-18)

"""Where each particle ends: at its greatest age, or earlier where it leaves the weather."""

from typing import Any, NamedTuple

import numpy as np

from emuray.core.grid import Array, Grid
from emuray.core.met import METRES_PER_DEGREE
from emuray.transport.loops import inlined, particle_loop
from emuray.transport.step import Step
from emuray.transport.swarm import Swarm
from emuray.transport.vectors import f32

# This is a particle at one moment. `time` is in seconds since 1970, and is 0 if the moment never came. `age` is in s,
# `height` in m above the ground, and the winds in m/s. `weight` is its share of its member's release, less any loss.
POINT = np.dtype(
    [(name, np.float64) for name in ("time", "lat", "lon")]
    + [(name, np.float32) for name in ("age", "height", "weight", "east_wind", "north_wind")]
    + [("member", np.int16), ("has_weather", np.bool_)],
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
    point.weight = swarm.weight[i]
    point.east_wind = swarm.wind_x[i]
    point.north_wind = swarm.wind_y[i]
    point.member = swarm.member[i]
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
def retire(ends: Array, swarm: Swarm, step: Step, lifetime: int) -> Any:
    """End the particles that have taken so many steps, which are the first ones, and return the first of the others."""
    i = np.int64(step.first)
    while i < step.stop and step.number - swarm.born[i] >= lifetime:
        if swarm.is_alive[i]:
            record(ends, swarm, step, i)
        i += 1
    return i


def lost_within(grid: Grid, ends: Array, seconds_back: float) -> Lost:
    """From the `ends` (particle,) of one release, whose particles were to go so far back."""
    lost = ends[~ends["has_weather"]]
    lost = lost[grid.contains(lost["lat"], lost["lon"])]
    if not lost.size:
        return Lost(0.0, 0.0)
    row, col = grid.index(lost["lat"], lost["lon"])
    width = METRES_PER_DEGREE * grid.dlon * np.cos(np.radians(lost["lat"]))
    remaining = _seconds_to_edge(row, grid.shape[0], lost["north_wind"] / (METRES_PER_DEGREE * grid.dlat))
    if not grid.is_periodic:
        remaining = np.minimum(remaining, _seconds_to_edge(col, grid.shape[1], lost["east_wind"] / width))
    remaining = np.minimum(remaining, seconds_back - lost["age"]).clip(0)
    followed = max(float(ends["age"].sum(dtype=np.float64)), 1e-3 * ends.size * seconds_back)
    return Lost(lost.size / ends.size, float(remaining.sum()) / followed)


def _seconds_to_edge(index: Array, count: int, wind: Array) -> Array:
    """Those in which particles go back to the end of an axis of so many cells, against a wind in cells a second."""
    cells = np.where(wind > 0, index + 0.5, count - 0.5 - index)
    return cells / np.abs(wind).clip(1e-12)

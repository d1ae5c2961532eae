"""Moving particles over the globe with the resolved wind, to second order, and across the poles."""

import numpy as np

from emuray.core.atmosphere.met import METRES_PER_DEGREE
from emuray.core.geometry.grid import Array
from emuray.transport.loops import particle_loop
from emuray.transport.step import Step
from emuray.transport.swarm import Swarm
from emuray.transport.vectors import cosine, f32, wrapped

POLAR_DEGREES = 80.0  # Nearer to a pole than this latitude, the meridians turn too much within a step.
# A member's vertical wind is off by this many times its doubt, as a share of that wind's sd over the surrounding nodes.
# Where the wind's sign decides whether an inlet sees the ground, the members then part ways.
LIFT = 3.0


@particle_loop
def advect(swarm: Swarm, step: Step, table: Array, vectors: Array) -> None:
    """Move the particles one step back, with the wind at their start and the velocity that their scheme gave them.

    `table` and `vectors` are those of `Particles`.
    """
    for i in range(step.first, step.stop):
        swarm.shift_x[i] = step.seconds * (swarm.own_x[i] - swarm.wind_x[i])
        swarm.shift_y[i] = step.seconds * (swarm.own_y[i] - swarm.wind_y[i])
        swarm.z[i] = abs(swarm.z[i] + step.seconds * (swarm.own_z[i] - swarm.wind_z[i]))
    _shift(swarm, step, table, vectors)


@particle_loop
def correct(swarm: Swarm, step: Step, half_step: float, table: Array, vectors: Array) -> None:
    """Put the particles where the mean of the old wind and the new would have taken them, and keep the new.

    So one look at the weather serves for two steps (Petterssen 1940). `half_step` is half the seconds for which they
    have just moved. A particle that has left the weather stays as it is.
    """
    seconds = f32(half_step)
    for i in range(step.first, step.stop):
        up = swarm.new_z[i] + f32(LIFT) * swarm.doubt[i] * swarm.spread_z[i]
        change_x = swarm.has_weather[i] * (swarm.new_x[i] - swarm.wind_x[i])
        change_y = swarm.has_weather[i] * (swarm.new_y[i] - swarm.wind_y[i])
        change_z = swarm.has_weather[i] * (up - swarm.wind_z[i])
        swarm.shift_x[i] = -seconds * change_x
        swarm.shift_y[i] = -seconds * change_y
        swarm.z[i] = abs(swarm.z[i] - seconds * change_z)
        swarm.wind_x[i] += change_x
        swarm.wind_y[i] += change_y
        swarm.wind_z[i] += change_z
    _shift(swarm, step, table, vectors)


@particle_loop
def _shift(swarm: Swarm, step: Step, table: Array, vectors: Array) -> None:
    """Move the particles by their `shift_x` and `shift_y`."""
    origin = f32(step.lat)
    polar = f32(0)
    for i in range(step.first, step.stop):
        polar += f32(abs(origin + swarm.y[i]) > f32(POLAR_DEGREES))
    if polar:
        _shift_near_poles(swarm, step, table, vectors)
    for i in range(step.first, step.stop):
        north = swarm.shift_y[i] * f32(1 / METRES_PER_DEGREE)
        width = max(cosine(origin + swarm.y[i] + f32(0.5) * north), f32(0.01))
        swarm.x[i] += swarm.shift_x[i] * f32(1 / METRES_PER_DEGREE) / width
        swarm.y[i] += north


@particle_loop
def _shift_near_poles(swarm: Swarm, step: Step, table: Array, vectors: Array) -> None:
    """Move those that are near a pole on a plane about it, and use up their shift."""
    for i in range(step.first, step.stop):
        lat = step.lat + swarm.y[i]
        if abs(lat) <= POLAR_DEGREES:
            continue
        hemisphere = np.sign(lat)
        from_pole = np.radians(max(90 - abs(lat), 1e-9))
        # On that plane distances from the pole are true, and circles about it are a little too long.
        sideways = np.radians(swarm.shift_x[i] / METRES_PER_DEGREE) * from_pole / np.sin(from_pole)
        outward = from_pole - hemisphere * np.radians(swarm.shift_y[i] / METRES_PER_DEGREE)
        turn = np.arctan2(sideways, outward)
        swarm.x[i] = wrapped(f32(swarm.x[i] + np.degrees(turn)))
        swarm.y[i] = hemisphere * (90 - np.degrees(np.hypot(sideways, outward))) - step.lat
        swarm.shift_x[i] = 0
        swarm.shift_y[i] = 0

        # The particle's velocities keep their direction on the plane, while east and north turn beneath them.
        kept = np.cos(turn)
        crossed = hemisphere * np.sin(turn)
        for row in vectors:
            east = table[row, i]
            north = table[row + 1, i]
            table[row, i] = kept * east + crossed * north
            table[row + 1, i] = kept * north - crossed * east

"""Old particles that take no steps of their own. Each moves as a leg from its neighbourhood does, hour by hour."""

from typing import NamedTuple

import numpy as np

from emuray.core.atmosphere.met import METRES_PER_DEGREE
from emuray.core.geometry.grid import Array
from emuray.transport.counters.counters import Counters, count
from emuray.transport.counters.end_points import retire
from emuray.transport.far_field import legs
from emuray.transport.far_field.boxes import Roots, box_at
from emuray.transport.far_field.legs import HOUR_BYTES, HOURS, LAYERS, LEG_BYTES, FarField, layer_at
from emuray.transport.loops import allocating_loop, particle_loop
from emuray.transport.randomness import stream, stream_start
from emuray.transport.step import Step
from emuray.transport.stepping import OLDEST, STOP, Launched, Schedule, step_of
from emuray.transport.swarm import Particles, Swarm, keep
from emuray.transport.vectors import cosine, f32, half_at, index_within
from emuray.transport.weather.view import HALF

STEP_SECONDS = 3600.0
# A particle chooses its leg within a range of so many layers, and so many of its own box across, or one root. A wider
# choice is less noisy, but blurs the air more.
CHOICE_LAYERS = 3.0
CHOICE_BOXES = 2.0
NORTHWARD = stream("boarding north")
EASTWARD = stream("boarding east")
UPWARD = stream("boarding up")


class Route(NamedTuple):
    """The legs that one release rides on, as compiled code takes them.

    Attributes:
        roots: The largest of their boxes.
        trees: (handover,) the address in memory of each one's `Boxes.tree`.
        legs: (handover,) the same for its legs.
        hours_back: The age at which particles are dropped.
    """

    roots: Roots
    trees: Array
    legs: Array
    hours_back: float

    @classmethod
    def of(cls, far_field: FarField, handovers: range, hours_back: float) -> "Route":
        """It holds only until the far field is next asked for any legs."""
        trees = np.array([one.__array_interface__["data"][0] for one in far_field.hold(handovers)])
        return cls(far_field.roots, trees, trees + [far_field.sizes[one][0] for one in handovers], hours_back)


def step_times(handovers: range, earliest: float) -> Array:
    """(step,) the middle of each hour from the first of some handovers back to a time, in seconds since 1970."""
    return np.arange(legs.SECONDS * handovers[0] - STEP_SECONDS / 2, earliest - 1, -STEP_SECONDS)


def handed_over(launched: Launched, time: Array, part: Array, gain: Array) -> Launched:
    """A swarm that has taken its own steps, made ready to `ride`. The arguments are (step,), as `Maps` has them."""
    particles, counters, schedule, progress, rng = launched
    born = particles.swarm["born"][progress[OLDEST] : progress[STOP]]
    born[:] = (time[0] - schedule.time[born.astype(int)]) / STEP_SECONDS
    # A leg's touch has the air's density and the layer's depth in it already.
    particles.swarm["volume"] = 1
    particles.swarm["layer"] = 1
    counting = counters.maps.counting._replace(dilution=False)
    # The last hour's share is given by `_follow_legs`, so the maps must know of no last step.
    maps = counters.maps._replace(counting=counting, part=part, gain=gain, lifetime=-1)
    # Sorting riders by height to thin them would take longer than their ride.
    schedule = schedule._replace(time=time, seconds=STEP_SECONDS, is_steady=True)
    return Launched(particles, counters._replace(maps=maps), schedule, progress, rng)


@allocating_loop
def ride(
    particles: Particles, counters: Counters, schedule: Schedule, route: Route, steps: tuple[int, int], progress: Array
) -> None:
    """Take some of the steps of a swarm that was `handed_over`. The arguments are as in `stepping.follow`.

    Particles are counted in the middle of each hour, so they end up to an hour before their greatest age.
    """
    swarm = particles.swarm
    for number in range(steps[0], steps[1]):
        handover, hour = divmod(number, HOURS)
        if not hour:
            oldest, stop = progress[OLDEST], progress[STOP]
            progress[STOP] = keep(swarm, particles.table, particles.carried, oldest, stop, swarm.is_alive)
            progress[OLDEST] = 0
        step = step_of(schedule, counters, number, progress[OLDEST], progress[STOP])
        if not hour:
            _board(swarm, step, route.roots, route.trees[handover])
        _follow_legs(swarm, step, route.legs[handover] + hour * HOUR_BYTES, f32(route.hours_back))
        count(counters, swarm, step)
        progress[OLDEST] = retire(counters.ends, swarm, step, route.hours_back - 1)
        _move_by_half(swarm, step)


@particle_loop
def _board(swarm: Swarm, step: Step, roots: Roots, tree: int) -> None:
    """Give each particle the `box` and the layer of its `leg`, at random from those about it.

    Those that shared their last leg are at one height and close together. If they always took the leg of their own
    place, they would never part again, and a plume would be as noisy as a few hundred particles are.
    """
    north = step.uniform[stream_start(step, NORTHWARD) :]
    east = step.uniform[stream_start(step, EASTWARD) :]
    up = step.uniform[stream_start(step, UPWARD) :]
    for i in range(step.first, step.stop):
        swarm.leg[i] = index_within(abs(layer_at(swarm.z[i]) + f32(CHOICE_LAYERS) * (up[i] - f32(0.5))), LAYERS - 1)
    for i in range(step.first, step.stop):
        lat = f32(step.lat) + swarm.y[i]
        lon = f32(step.lon) + swarm.x[i]
        width = min(f32(CHOICE_BOXES) * box_at(roots, tree, lat, lon)[1], f32(1))
        lat += width * f32(roots.dlat) * (north[i] - f32(0.5))
        lon += width * f32(roots.dlon) * (east[i] - f32(0.5))
        swarm.box[i] = box_at(roots, tree, lat, lon)[0]


@particle_loop
def _follow_legs(swarm: Swarm, step: Step, place: int, hours_back: float) -> None:
    """Take the particles to the middle of the hour whose values for the first leg are at a `place` in memory.

    A particle keeps its distance from its leg, so the boxes blur a plume only by the differences of the wind in them.
    """
    for i in range(step.first, step.stop):
        leg = np.int64(swarm.box[i]) * LAYERS + np.int64(swarm.leg[i])
        own = place + leg * LEG_BYTES
        swarm.shift_x[i] = half_at(own + HALF * legs.EAST)
        swarm.shift_y[i] = half_at(own + HALF * legs.NORTH)
        swarm.level[i] = half_at(own + HALF * legs.HEIGHT)
        swarm.contact[i] = half_at(own + HALF * legs.TOUCH)
    metres_a_second = f32(METRES_PER_DEGREE / STEP_SECONDS)
    for i in range(step.first, step.stop):
        has_weather = swarm.level[i] >= f32(0)
        swarm.has_weather[i] = f32(has_weather)
        swarm.z[i] = swarm.level[i] if has_weather else swarm.z[i]
        swarm.wind_x[i] = -metres_a_second * swarm.shift_x[i] * cosine(f32(step.lat) + swarm.y[i])
        swarm.wind_y[i] = -metres_a_second * swarm.shift_y[i]
        # A leg leaves the weather at some time in the hour, and is surely outside only at its end.
        swarm.shift_x[i] *= f32(0.5) if has_weather else f32(1)
        swarm.shift_y[i] *= f32(0.5) if has_weather else f32(1)
        hours_left = hours_back - (f32(step.number) - swarm.born[i])
        swarm.contact[i] *= f32(1) if hours_left > f32(1) else hours_left + f32(0.5)
    _move_by_half(swarm, step)


@particle_loop
def _move_by_half(swarm: Swarm, step: Step) -> None:
    """Move the particles by their `shift_x` and `shift_y`, which here are the degrees of half an hour."""
    for i in range(step.first, step.stop):
        swarm.x[i] += swarm.shift_x[i]
        swarm.y[i] = min(max(swarm.y[i] + swarm.shift_y[i], f32(-90 - step.lat)), f32(90 - step.lat))

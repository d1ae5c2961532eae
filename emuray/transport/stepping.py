"""The outer loop: at each synchronisation interval particles move, are let go, are counted and are dropped."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import literal_unroll

from emuray.core.geometry.grid import Array
from emuray.core.work.compiled import compiled
from emuray.transport.advection import advect, correct
from emuray.transport.counters.counters import Counters, count, count_release
from emuray.transport.counters.end_points import retire
from emuray.transport.loops import SOURCES, allocating_loop, inlined, method
from emuray.transport.randomness import Sampling, deal_by_height, deal_in_order, normal_tables
from emuray.transport.step import Step
from emuray.transport.swarm import Particles, Swarm, keep
from emuray.transport.thinning import thin
from emuray.transport.vectors import f32
from emuray.transport.weather.sampling import Stack, sample, sample_spread

TIDYING_STEPS = 16  # Particles that have left the weather are dropped once in this many steps.
SPREAD_SECONDS = 3600.0  # The winds' sd changes slowly, so it is looked up only this often.
# These are the entries of a swarm's progress. The particles from OLDEST up to STOP are moving, WAITING are yet to be
# let go, and all have TAKEN so many steps.
OLDEST, STOP, WAITING, TAKEN = range(4)

# See `schemes.scheme.Motion`, and `processes.loss.Loss` for a process.
_start = method("start")
_move = method("move")
_sense = method("sense")
_act = method("act")


class Schedule(NamedTuple):
    """What a swarm is to do.

    Attributes:
        time: (step,) see `Step`.
        released: (step,) how many particles are let go.
        seconds: The length of each step.
        lifetime: The steps that a particle takes.
        lat: See `Step`.
        lon: See `Step`.
        key: See `Step`.
        noise: The first of the `normal_tables`.
        even: The second.
        uniform: The third.
        members: See `Sampling`.
        is_steady: See `Sampling.steady`.
    """

    time: Array
    released: Array
    seconds: float
    lifetime: int
    lat: float
    lon: float
    key: np.uint64
    noise: Array
    even: Array
    uniform: Array
    members: int
    is_steady: bool


class Launched(NamedTuple):
    """As many particles as one record holds, with their other arguments of `follow`, and the `rng` that thins them."""

    particles: Particles
    counters: Counters
    schedule: Schedule
    progress: Array
    rng: np.random.Generator

    @classmethod
    def of(
        cls,
        particles: Particles,
        counters: Counters,
        time: Array,
        released: Array,
        seconds: float,
        lifetime: int,
        place: tuple[float, float],
        sampling: Sampling,
        rng: np.random.Generator,
    ) -> "Launched":
        """Before their first step. `place` has the latitude and the longitude, and the rest is as in `Schedule`."""
        key = rng.integers(2**64, dtype=np.uint64)
        tables = normal_tables(sampling.independent)
        schedule = Schedule(time, released, seconds, lifetime, *place, key, *tables, sampling.members, sampling.steady)
        progress = np.zeros(4, np.int64)
        progress[WAITING] = released.sum()
        return cls(particles, counters, schedule, progress, *rng.spawn(1))

    def thin(self, share: float) -> None:
        """Leave this share of its release."""
        common, _, table, carried, _ = self.particles
        oldest, stop = self.progress[[OLDEST, STOP]].tolist()
        thin(common, slice(oldest, stop), share, not self.schedule.is_steady, self.rng)
        self.progress[[OLDEST, STOP]] = 0, keep(common, table, carried, oldest, stop, common["stands_for"])


@cache
def loop_for(scheme: str) -> Any:
    """`follow`, compiled for the scheme of this name."""
    return compiled(SOURCES, scheme, error_model="numpy")(follow)


def follow(
    particles: Particles,
    motion: Any,
    processes: tuple[Any, ...],
    counters: Counters,
    stack: Stack,
    schedule: Schedule,
    steps: tuple[int, int],
    progress: Array,
) -> None:
    """Take some of a swarm's steps.

    Args:
        particles: Those that are waiting are at their starts, in order of release.
        motion: The scheme's parameters.
        processes: Each acts after the scheme has moved the particles.
        counters: They are added to.
        stack: The weather during these steps.
        schedule: All the steps.
        steps: The first of those to take, and the one after the last.
        progress: (4,) how far the swarm has come. It is brought up to date.
    """
    swarm = particles.swarm
    spread_steps = max(round(SPREAD_SECONDS / schedule.seconds), 1)
    for number in range(steps[0], steps[1]):
        step = step_of(schedule, counters, number, progress[OLDEST], progress[STOP])
        if schedule.is_steady:
            deal_in_order(swarm, step)
        else:
            deal_by_height(swarm, step, schedule.even, schedule.members)
        _move(motion, particles.own, step, stack)
        _act_in_turn(processes, swarm, step, stack)
        advect(swarm, step, particles.table, particles.vectors)
        _meet_weather(particles, motion, step, stack, schedule.seconds / 2, number % spread_steps == 0)
        progress[TAKEN] += progress[STOP] - progress[OLDEST]

        released = schedule.released[number]
        if released:
            new = step_of(schedule, counters, number, progress[STOP], progress[STOP] + released)
            swarm.born[new.first : new.stop] = number
            _meet_weather(particles, motion, new, stack, 0.0, True)
            _start(motion, particles.own, new, stack)
            count_release(swarm, new)
            progress[STOP] += released
            progress[WAITING] -= released

        step = step_of(schedule, counters, number, progress[OLDEST], progress[STOP])
        count(counters, swarm, step)
        progress[OLDEST] = retire(counters.ends, swarm, step, schedule.lifetime)
        if number % TIDYING_STEPS == 0 and not (progress[WAITING] or schedule.is_steady):
            oldest, stop = progress[OLDEST], progress[STOP]
            progress[STOP] = keep(swarm, particles.table, particles.carried, oldest, stop, swarm.is_alive)
            progress[OLDEST] = 0


@inlined
def step_of(schedule: Schedule, counters: Counters, number: int, first: int, stop: int) -> Step:
    """One of the schedule's, for some particles."""
    counting = counters.maps.counting
    return Step(
        number,
        np.uint64(first),
        np.uint64(stop),
        f32(schedule.seconds),
        schedule.time[number],
        schedule.lat,
        schedule.lon,
        f32(counting.layer_m),
        f32(counting.layer_share),
        schedule.key,
        schedule.noise,
        schedule.uniform,
    )


@allocating_loop
def _act_in_turn(processes: tuple[Any, ...], swarm: Swarm, step: Step, stack: Stack) -> None:
    """Let each process act."""
    for process in literal_unroll(processes):
        _act(process, swarm, step, stack)


@inlined
def _meet_weather(
    particles: Particles, motion: Any, step: Step, stack: Stack, half_step: float, with_spread: bool
) -> None:
    """Give the particles the weather where they are. They have just moved for twice the seconds of `half_step`."""
    sample(particles.swarm, step, stack)
    _sense(motion, particles.own, step, stack)
    correct(particles.swarm, step, half_step, particles.table, particles.vectors)
    if with_spread:
        sample_spread(particles.swarm, step, stack)

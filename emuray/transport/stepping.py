"""The loop over time steps, which lets particles go, moves them and counts them."""

from typing import NamedTuple

import numpy as np

from emuray.core.compiled import compiled
from emuray.core.grid import Array
from emuray.transport.advection import Fields, sense, sense_spread
from emuray.transport.gridding import BORDER, Mapping, deposit, record_exits
from emuray.transport.parameters import Parameters
from emuray.transport.sampling import deal_by_height
from emuray.transport.swarm import Swarm, keep_weighted
from emuray.transport.turbulence import advance, mix_vertically, start_meander

STREAMS = 6  # A step takes this many streams of random numbers, besides those of its strata.
TIDYING_STEPS = 16  # Particles that have left the weather are dropped once in this many steps.


class Schedule(NamedTuple):
    """What happens at each step, counted back from the end of a release.

    Attributes:
        time: (step,) as a fractional index of the weather's times.
        released: (step,) how many particles are let go.
        part: (step,) the map that the step adds to.
        gain: (step,) what multiplies that which it adds.
        starts: (step, stream) where its random numbers begin in their tables.
        lifetime: The steps for which a particle is followed.
        sharp_steps: Those for which it counts in its own cell alone.
        spread_steps: Those after which the winds' sd is looked up again.
        memory: The correlation of the meander from one step to the next.
        is_steady: See `Sampling.steady`.
    """

    time: Array
    released: Array
    part: Array
    gain: Array
    starts: Array
    lifetime: int
    sharp_steps: int
    spread_steps: int
    memory: float
    is_steady: bool


class Counts(NamedTuple):
    """What the particles add to.

    Attributes:
        mapping: From the weather's grid to the maps'.
        maps: (part, member, lat, lon) with a border: sums of weight × contact × specific volume.
        tops: See `record_exits`.
        exits: See `record_exits`. It is empty if they are not wanted.
    """

    mapping: Mapping
    maps: Array
    tops: Array
    exits: Array


@compiled(error_model="numpy")
def follow(
    swarm: Swarm,
    carried: Array,
    schedule: Schedule,
    fields: Fields,
    rules: Parameters,
    tables: tuple[Array, Array],
    counts: Counts,
) -> int:
    """Take every step, and return how many the particles took in all.

    Args:
        swarm: Its particles are at their starts, in order of release.
        carried: The same, as `empty_swarm` gives it.
        schedule: The steps.
        fields: The weather.
        rules: The surrogate's parameters.
        tables: The `normal_tables`.
        counts: They are added to.
    """
    shuffled, even = tables
    mapping = counts.mapping
    shape = (counts.maps.shape[2] - 2 * BORDER, counts.maps.shape[3] - 2 * BORDER)
    waiting = schedule.released.sum()
    taken = 0
    # The particles from `oldest` up to `stop` are moving, and those from `sharp` on are young.
    oldest = 0
    sharp = 0
    stop = 0
    for step in range(schedule.time.size):
        time = schedule.time[step]
        starts = schedule.starts[step]
        maps = counts.maps[schedule.part[step]]
        gain = schedule.gain[step]
        while oldest < stop and step - swarm.born[oldest] >= schedule.lifetime:
            oldest += 1
        while sharp < stop and (sharp < oldest or step - swarm.born[sharp] >= schedule.sharp_steps):
            sharp += 1

        if schedule.is_steady:
            draws = shuffled[starts[STREAMS - 1] :]
            for i in range(np.uint64(oldest), np.uint64(stop)):
                swarm.draw[i] = draws[i]
        else:
            deal_by_height(swarm, oldest, stop, even, starts[STREAMS:])
        mix_vertically(swarm, oldest, stop, rules)
        advance(swarm, oldest, stop, shuffled, starts, rules, schedule.memory, fields.y_per_metre)
        if counts.exits.size:
            record_exits(swarm, oldest, stop, mapping, shape, counts.tops, counts.exits)
        sense(swarm, oldest, stop, fields, time, rules, rules.step_seconds / 2)
        if step % schedule.spread_steps == 0:
            sense_spread(swarm, oldest, stop, fields, time)
        deposit(swarm, oldest, sharp, mapping, False, gain, maps)
        deposit(swarm, sharp, stop, mapping, True, gain, maps)
        taken += stop - oldest

        if schedule.released[step]:
            first = stop
            stop += schedule.released[step]
            waiting -= schedule.released[step]
            sense(swarm, first, stop, fields, time, rules, 0.0)
            sense_spread(swarm, first, stop, fields, time)
            start_meander(swarm, first, stop, shuffled, starts, rules)
            for i in range(first, stop):
                swarm.born[i] = step
                swarm.contact[i] = swarm.z[i] < rules.layer_m
            deposit(swarm, first, stop, mapping, schedule.sharp_steps > 0, gain * rules.first_contact, maps)

        if step % TIDYING_STEPS == 0 and not (waiting or schedule.is_steady):
            stop = keep_weighted(swarm, carried, oldest, stop)
            oldest = 0
            sharp = 0
    return taken

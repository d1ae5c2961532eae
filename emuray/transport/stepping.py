"""The loop over time steps, which lets particles go, moves them and counts them."""

from typing import NamedTuple

import numpy as np

from emuray.core.compiled import compiled
from emuray.core.grid import Array
from emuray.transport.advection import Fields, sense, sense_spread
from emuray.transport.gridding import BORDER, Mapping, deposit, record_exits, survey
from emuray.transport.layered_mixing import advance_in_layers, dilute, mix_in_layers
from emuray.transport.parameters import Parameters
from emuray.transport.sampling import deal_by_height
from emuray.transport.smoothing import REACH, Cells, kernel_sd, pour
from emuray.transport.swarm import Swarm, keep_weighted
from emuray.transport.turbulence import advance, mix_vertically, start_meander

STREAMS = 6  # A step takes this many streams of random numbers, besides those of its strata.
TIDYING_STEPS = 16  # Particles that have left the weather are dropped once in this many steps.
KERNEL_GROWTH = 1.3  # Steps share one kernel until theirs is this many times as wide as the first's.


# Steps that are smoothed together have one box, as `pour` takes it, and each has its kernel's sd in degrees.
Batch = tuple[Array, list[float]]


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
        cells: Those of the maps.
        rough: (member, lat, lon) holds what is yet to be smoothed. It is empty if nothing is to be.
    """

    mapping: Mapping
    maps: Array
    tops: Array
    exits: Array
    cells: Cells
    rough: Array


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
    batch = _empty_batch()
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
        if rules.layered:
            middle = (time + schedule.time[max(step - 1, 0)]) / 2
            mix_in_layers(swarm, oldest, stop, fields, middle, rules, shuffled, starts[2])
            dilute(swarm, oldest, stop, step, rules)
            advance_in_layers(swarm, oldest, stop, shuffled, starts, rules, fields.y_per_metre)
        else:
            mix_vertically(swarm, oldest, stop, rules)
            advance(swarm, oldest, stop, shuffled, starts, rules, schedule.memory, fields.y_per_metre)
        if counts.exits.size:
            record_exits(swarm, oldest, stop, mapping, shape, counts.tops, counts.exits)
        sense(swarm, oldest, stop, fields, time, rules, rules.step_seconds / 2)
        if step % schedule.spread_steps == 0:
            sense_spread(swarm, oldest, stop, fields, time)
        is_smoothed = counts.rough.size > 0 and stop > oldest
        if is_smoothed:
            seconds = (step - (swarm.born[oldest] + swarm.born[stop - 1]) / 2) * rules.step_seconds
            variance, lat = survey(swarm, oldest, stop, mapping, counts.cells, batch[0])
            batch[1].append(rules.smoothing * kernel_sd(variance, seconds, lat))
        deposit(swarm, oldest, sharp, mapping, False, gain, counts.rough if is_smoothed else maps)
        deposit(swarm, sharp, stop, mapping, True, gain, counts.rough if is_smoothed else maps)
        is_last = step + 1 == schedule.time.size or schedule.part[step + 1] != schedule.part[step]
        if batch[1] and (is_last or _has_grown(batch[1], counts.cells)):
            _smooth(counts, batch, maps)
            batch = _empty_batch()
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
                swarm.plume[i] = swarm.z[i]
            deposit(swarm, first, stop, mapping, schedule.sharp_steps > 0, gain * rules.first_contact, maps)

        if step % TIDYING_STEPS == 0 and not (waiting or schedule.is_steady):
            stop = keep_weighted(swarm, carried, oldest, stop)
            oldest = 0
            sharp = 0
    return taken


@compiled()
def _empty_batch() -> Batch:
    """With no step yet."""
    return np.array([1 << 30, -(1 << 30), 1 << 30, -(1 << 30)]), [0.0][:0]


@compiled()
def _has_grown(sds: list[float], cells: Cells) -> bool:
    """Whether the kernel has outgrown that of a batch's first step. Those within one cell are all alike."""
    return sds[-1] > max(KERNEL_GROWTH * sds[0], min(cells.dlat, cells.dlon) / REACH)


@compiled()
def _smooth(counts: Counts, batch: Batch, maps: Array) -> None:
    """Empty the rough maps into `maps` (member, lat, lon), with the mean variance of a batch's kernels."""
    box, sds = batch
    _, rows, cols = maps.shape
    within = np.minimum(np.maximum(box, 0), np.array([rows, rows, cols, cols]))
    sd = np.sqrt(np.mean(np.array(sds) ** 2))
    for member in range(len(maps)):
        pour(counts.rough[member], within, sd, counts.cells, maps[member])

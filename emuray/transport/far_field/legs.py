"""Legs: the paths of particles from one handover to the one before, out of every box and every layer of the air."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.errors import InputError
from emuray.transport.counters.counters import Counters
from emuray.transport.far_field.boxes import Boxes, Roots
from emuray.transport.loops import inlined
from emuray.transport.processes.loss import Loss
from emuray.transport.randomness import Sampling
from emuray.transport.release import Release
from emuray.transport.rules import Rules
from emuray.transport.stepping import STOP, Launched, loop_for
from emuray.transport.swarm import MOST_PARTICLES, empty_particles
from emuray.transport.vectors import f32, log
from emuray.transport.weather.stack import Weather

HOURS = 12  # Handovers are this far apart, and are numbered from the start of 1970.
SECONDS = 3600 * HOURS
# The layers are evenly spaced in ln(1 + z / NEAR_GROUND_M) up to TOP_M, which makes the lowest about 10 m thick.
# Each has one leg in each box.
LAYERS = 128
NEAR_GROUND_M = 300.0
TOP_M = 16_000.0
LAYERS_PER_LOG = LAYERS / np.log1p(TOP_M / NEAR_GROUND_M)
# Each hour of a leg has these as float16: the degrees that it moves east and north; its `z` at the end, or LOST once it
# has left the weather; and the mean over its steps of `touch`.
EAST, NORTH, HEIGHT, TOUCH = range(4)
HOUR_BYTES = 8
LEG_BYTES = HOURS * HOUR_BYTES
LOST = -1.0
OLD_STEPS = 1e6  # Legs begin so many steps old, so that no scheme takes them for young particles.


class Store(Protocol):
    """Where the legs of each handover are kept, for all workers."""

    def save(self, handover: int, content: Array) -> None:
        """Keep some bytes."""

    def load(self, handover: int) -> Array:
        """The same again."""

    def has(self, handover: int) -> bool:
        """Whether it has kept them."""

    def has_room(self, size: float) -> bool:
        """Whether it can keep so many more bytes."""


@dataclass(frozen=True, eq=False)
class FarField:
    """The legs of one job. It holds none of them until they are asked for, so it is small enough to send to workers.

    Attributes:
        rules: Those that they were flown by.
        roots: The largest of their boxes.
        least_hours: A release's particles take their own steps up to the first handover so long before its start.
        sizes: For each handover that it has, the bytes of its boxes' tree, and those of its legs.
        store: Has those one after the other.
    """

    rules: Rules
    roots: Roots
    least_hours: float
    sizes: dict[int, tuple[int, int]]
    store: Store

    def __getstate__(self) -> dict[str, Any]:
        """Workers load the legs themselves."""
        return {name: value for name, value in vars(self).items() if name != "_held"}

    @cached_property
    def _held(self) -> dict[int, Array]:
        """The contents by handover, with those that were wanted last at the end."""
        return {}

    def hold(self, handovers: range) -> list[Array]:
        """The contents of some. All but a few others are let go."""
        found = {one: self._held.pop(one) if one in self._held else self._loaded(one) for one in handovers}
        for other in list(self._held)[:-2]:
            del self._held[other]
        self._held.update(found)
        return list(found.values())

    def _loaded(self, handover: int) -> Array:
        """Compiled code checks no bounds, so the size is checked here."""
        content = self.store.load(handover)
        if content.size != sum(self.sizes[handover]):
            raise InputError(f"{self.store}: its legs have been cut: remove that folder, and give the command again")
        return content


def first_handover(release: Release, least_hours: float) -> int:
    """The latest that is at least so long before a release's start."""
    return int((release.start_seconds - 3600 * least_hours) // SECONDS)


def handovers_of(release: Release, least_hours: float, hours_back: float) -> range:
    """Those that a release rides from, the latest first.

    There are none unless all its particles would have two hours left at the first.
    """
    start = release.start_seconds
    first = first_handover(release, least_hours)
    if first * SECONDS - (start + release.seconds - 3600 * hours_back) < 2 * 3600:
        return range(0)
    return range(first, int((start - 3600 * hours_back) // SECONDS), -1)


@inlined
def layer_at(z: Any) -> Any:
    """The fractional one of a height in m. Whole numbers are their edges."""
    return log(f32(1) + z * f32(1 / NEAR_GROUND_M)) * f32(LAYERS_PER_LOG)


def count_of(boxes: Boxes) -> int:
    """How many legs some boxes have."""
    return len(boxes.squares) * LAYERS


def flown(weather: Weather, rules: Rules, boxes: Boxes, handover: int, seed: int) -> Array:
    """(box × layer, hour, 4) float16, the legs from one handover."""
    hour_ends = np.round(np.arange(HOURS + 1) * 3600 / rules.step_seconds).astype(int)
    time = SECONDS * handover - rules.step_seconds * np.arange(hour_ends[-1] + 1)
    held = weather.hold(time[-1], time[0])
    if "first_meander" in rules.values:  # That of a release has long faded.
        rules = rules.changed(first_meander=rules.values["meander"])
    motion = rules.scheme.prepared(rules.motion, rules.step_seconds)
    processes = (*rules.processes, Loss())
    follow = loop_for(rules.name)

    legs = np.empty((count_of(boxes), HOURS, 4), np.float16)
    for some, launched in _launches(rules, boxes, time, np.random.default_rng([seed, handover % 2**63])):
        particles, counters, schedule, progress, _ = launched
        follow(particles, motion, processes, counters, held.stack, schedule, (0, 1), progress)
        x, y, z, touch, is_alive = (
            particles.swarm[name][: progress[STOP]] for name in ("x", "y", "z", "touch", "is_alive")
        )
        particles.swarm["born"] = -OLD_STEPS
        hours = np.empty((HOURS, 4, x.size), np.float32)
        for hour, (first, stop) in zip(hours, pairwise(hour_ends + 1), strict=True):
            hour[EAST] = x
            hour[NORTH] = y
            touch[:] = 0
            follow(particles, motion, processes, counters, held.stack, schedule, (first, stop), progress)
            hour[EAST] = x - hour[EAST]
            hour[NORTH] = y - hour[NORTH]
            hour[HEIGHT] = np.where(is_alive, z.clip(max=np.finfo(np.float16).max), LOST)
            hour[TOUCH] = touch / (stop - first)
        legs[some] = hours.transpose(2, 0, 1)
    return legs


def _launches(rules: Rules, boxes: Boxes, time: Array, rng: np.random.Generator) -> Iterator[tuple[slice, Launched]]:
    """Each swarm of legs at its start, with its place among all the legs. `time` (step,) is as in `Schedule`."""
    total = count_of(boxes)
    # Steady particles keep their order, and their places in the swarm.
    steady = Sampling(MOST_PARTICLES, steady=True)
    for first in range(0, total, MOST_PARTICLES):
        count = min(MOST_PARTICLES, total - first)
        box, layer = np.divmod(first + np.arange(count), LAYERS)
        lat, lon = boxes.points_within(box, rng.random((2, count)))
        bottom, top = NEAR_GROUND_M * np.expm1(np.array([layer, layer + 1]) / LAYERS_PER_LOG)
        particles = empty_particles(rules.scheme.variables)
        steady.deal(particles.swarm, np.zeros(count))
        particles.swarm["x"][:count] = lon - boxes.roots.middle
        particles.swarm["y"][:count] = lat
        particles.swarm["z"][:count] = bottom + (top - bottom) * rng.random(count)
        released = np.zeros(time.size, np.int64)
        released[0] = count
        counters = Counters.of_nothing(rules.counting, count, time.size)
        place = 0.0, boxes.roots.middle
        never = int(2 * OLD_STEPS)
        launched = Launched.of(particles, counters, time, released, rules.step_seconds, never, place, steady, rng)
        yield slice(first, first + count), launched

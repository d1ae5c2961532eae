"""One release's particles on their way back in time, which may be followed a part of the way at once."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from emuray.core.atmosphere.met import METRES_PER_DEGREE
from emuray.core.geometry.grid import Array, Grid
from emuray.transport.columns import column_weights
from emuray.transport.counters.cells import Cells
from emuray.transport.counters.counters import Counters
from emuray.transport.counters.end_points import POINT
from emuray.transport.counters.maps import BATCH, BORDER, Maps, without_border
from emuray.transport.far_field import legs, riding
from emuray.transport.processes.loss import Loss
from emuray.transport.randomness import GOLDEN, Sampling
from emuray.transport.release import Release
from emuray.transport.rules import Rules
from emuray.transport.stepping import TAKEN, Launched, loop_for
from emuray.transport.swarm import MOST_PARTICLES, empty_particles
from emuray.transport.thinning import FEWEST
from emuray.transport.weather.stack import Held, Weather

NONE = np.zeros(0)
AGE_EDGES = np.array([0.02, 0.1, 0.4])  # The classes of age that have gains begin at these shares of the hours back.


class Wanted(NamedTuple):
    """What is counted besides the whole footprint and the particles' ends.

    Attributes:
        edges: (part − 1,) the ascending hours before the release's start at which each further part of it begins.
        exits: Whether it is where the particles first leave the grid.
        paths: Whether it is their trajectories.
    """

    edges: Array = NONE
    exits: bool = False
    paths: bool = False


class Order(NamedTuple):
    """A release that is to be followed.

    Attributes:
        release: Where and when.
        rules: How its particles move and are counted.
        sampling: How many they are, and how they are dealt.
        seed: With the release's time and place, it fixes the random numbers, whichever worker or batch this comes in.
        gains: (age,) what multiplies each class of age.
        wanted: What is counted.
        far_field: The legs that its old particles may ride on.
    """

    release: Release
    rules: Rules
    sampling: Sampling
    seed: int = 0
    gains: Array | None = None
    wanted: Wanted = Wanted()
    far_field: legs.FarField | None = None


class Traced(NamedTuple):
    """What a release's particles did.

    Attributes:
        maps: (part, member, lat, lon) each member's footprint in (mol/mol)/(mol/m2/s).
        ends: (particle,) see `Counters`.
        exits: The same, or empty.
        paths: The same, or empty. It is NaN where a particle has left the weather.
        steps: How many steps they took in all.
        weights: (particle,) each one's share of its member's release, before any loss.
        last_seconds: The length of their last steps.
    """

    maps: Array
    ends: Array
    exits: Array
    paths: Array
    steps: int
    weights: Array
    last_seconds: float


class Flight:
    """Particles are let go at each step within the release, and half as many at its two ends.

    Its `time` (step,) is that of their own steps, which end at the first handover if they are to ride from there.
    """

    def __init__(self, order: Order, grid: Grid, hours_back: float, loss: Loss) -> None:
        self.order = order
        self.hours_back = hours_back
        self.loss = loss
        self.motion = order.rules.scheme.prepared(order.rules.motion, order.rules.step_seconds)
        self.cells = Cells.of(grid, BORDER)
        seconds = order.rules.step_seconds
        self.within = round(order.release.seconds / seconds)
        self.lifetime = max(round(3600 * hours_back / seconds), 1)
        self.time = order.release.start_seconds - seconds * (np.arange(self.within + self.lifetime + 1) - self.within)
        self.handovers = self._handovers()
        if self.handovers:
            self.time = self.time[self.time > legs.SECONDS * self.handovers[0] - seconds / 2]
        self.part, self.gain = self._parts_and_gains(self.time)
        self.taken = 0  # So many of the steps are done.
        self.swarms: list[Launched] = []

        members = order.sampling.members
        self.count = members * -(-order.sampling.particles // members)
        self.thinning = [(hours, max(share, FEWEST / self.count)) for hours, share in order.sampling.thinning]
        self.maps = np.zeros((order.wanted.edges.size + 1, members, self.cells.rows, self.cells.cols), np.float32)
        self.weights = np.zeros(self.count)
        self.ends = np.zeros(self.count, POINT)
        self.exits = np.zeros(self.count * order.wanted.exits, POINT)
        self.paths = np.full((self.count * order.wanted.paths, self.lifetime + 1, 3), np.nan, np.float32)

    def _handovers(self) -> range:
        """Those that its particles ride from. There are none unless the far field has them all, by the same rules."""
        far_field = self.order.far_field
        if not far_field or far_field.rules != self.order.rules:
            return range(0)
        handovers = legs.handovers_of(self.order.release, far_field.least_hours, self.hours_back)
        return handovers if far_field.sizes.keys() >= set(handovers) else range(0)

    def _parts_and_gains(self, time: Array) -> tuple[Array, Array]:
        """(step,) those of `Maps`, for steps at some times."""
        hours = (self.order.release.start_seconds - time) / 3600
        ages = np.searchsorted(AGE_EDGES * self.hours_back, hours)
        gain = np.ones(ages.size) if self.order.gains is None else self.order.gains[ages].astype(np.float64)
        return np.searchsorted(self.order.wanted.edges, hours), gain

    @property
    def nbytes(self) -> int:
        """About the memory that it takes."""
        return self.maps.nbytes + self.paths.nbytes + 350 * max(self.count, MOST_PARTICLES)

    def fly(self, weather: Weather, held: Held, until: float) -> None:
        """Take the steps that end no earlier than a time in seconds since 1970, in weather that is `held` for them."""
        stop = int(np.count_nonzero(self.time >= until))
        if stop == self.taken:
            return
        self.swarms = self.swarms or self._launched(weather)
        follow = loop_for(self.order.rules.name)
        processes = (*self.order.rules.processes, self.loss)
        for (particles, counters, schedule, progress, _), steps in self._stretches(self.taken, stop, self._thinnings):
            follow(particles, self.motion, processes, counters, held.stack, schedule, steps, progress)
        self.taken = stop

    @cached_property
    def _thinnings(self) -> dict[int, float]:
        """The steps before which the particles are thinned, each with the share of the release that is left."""
        per_hour = 3600 / self.order.rules.step_seconds
        shares = {self.within + round(hours * per_hour) + 1: share for hours, share in self.thinning}
        return {step: share for step, share in shares.items() if step < self.lifetime and share < 1}

    def _stretches(self, first: int, stop: int, shares: dict[int, float]) -> Iterator[tuple[Launched, tuple[int, int]]]:
        """Each swarm with each run of some steps, once it has been thinned to any of the `shares` that is due there."""
        for steps in pairwise([first, *(step for step in shares if first < step < stop), stop]):
            for swarm in self.swarms:
                if steps[0] in shares:
                    swarm.thin(shares[steps[0]])
                yield swarm, steps

    def traced(self) -> Traced:
        """What was counted, once its own steps are done. Any ride is taken first."""
        last_seconds = self.order.rules.step_seconds
        if self.handovers and self.order.far_field:
            self._ride(riding.Route.of(self.order.far_field, self.handovers, self.hours_back))
            last_seconds = riding.STEP_SECONDS
        steps = sum(int(swarm.progress[TAKEN]) for swarm in self.swarms)
        maps = without_border(self.maps, self.cells)
        return Traced(maps, self.ends, self.exits, self.paths, steps, self.weights, last_seconds)

    def _ride(self, route: riding.Route) -> None:
        """Take the particles from the first handover to their end."""
        start = self.order.release.start_seconds
        time = riding.step_times(self.handovers, start - 3600 * self.hours_back)
        part, gain = self._parts_and_gains(time)
        gain *= np.exp(-self.loss.rate * (self.time[-1] - time))
        # The last of their own steps was counted for some time beyond it, and need not have ended at the handover.
        counted_to = self.time[-1] - self.order.rules.counting.first_contact * self.order.rules.step_seconds
        gain[0] *= max((counted_to - time[0]) / riding.STEP_SECONDS + 0.5, 0)
        self.swarms = [riding.handed_over(swarm, time, part, gain) for swarm in self.swarms]
        first_age = (start - time[0]) / 3600
        shares = {round(hours - first_age): share for hours, share in self.thinning if share < 1}
        for (particles, counters, schedule, progress, _), steps in self._stretches(0, time.size, shares):
            riding.ride(particles, counters, schedule, route, steps, progress)

    def _launched(self, weather: Weather) -> list[Launched]:
        """The particles at their starts. No random number depends on the rules, so that trials share their noise."""
        release, rules, sampling, seed, *_ = self.order
        rounded = (round(1e3 * x) for x in (release.lat + 90, release.lon % 360, abs(release.top)))
        rng = np.random.default_rng([seed, sampling.steady, release.start_seconds % 2**63, *rounded])
        count = -(-self.count // (MOST_PARTICLES - MOST_PARTICLES % sampling.members))
        edges = sampling.members * np.linspace(0, self.count // sampling.members, count + 1).round().astype(int)
        shares = (
            ((np.arange(self.time.size) + 0.5) / self.within).clip(0, 1) if self.within else np.ones(self.time.size)
        )
        place = float(release.lat), float(release.lon)
        swarms = []
        for first, stop in pairwise(edges.tolist()):
            particles = empty_particles(rules.scheme.variables)
            self._place(particles.swarm, stop - first, weather, rng)
            self.weights[first:stop] = particles.swarm["weight"][: stop - first]
            counters = self._counters(slice(first, stop))
            released = np.diff(np.round((stop - first) * shares).astype(np.int64), prepend=0)
            timing = self.time, released, rules.step_seconds, self.lifetime
            swarms.append(Launched.of(particles, counters, *timing, place, sampling, rng))
        return swarms

    def _counters(self, some: slice) -> Counters:
        """Those of the swarm that has `some` of the particles."""
        counting = self.order.rules.counting
        rough = np.zeros((self.maps.shape[1] if counting.smoothing else 0, *self.maps.shape[2:]), np.float32)
        maps = Maps(counting, self.cells, self.maps, self.part, self.gain, self.lifetime, rough, np.zeros(1, BATCH))
        return Counters(maps, self.ends[some], self.exits[some], self.paths[some])

    def _place(self, swarm: np.void, count: int, weather: Weather, rng: np.random.Generator) -> None:
        """Put so many particles at their starts. They are dealt to the members in turn."""
        release = self.order.release
        members = self.order.sampling.members
        number = np.arange(count)
        member = number % members
        column = weather.nearest(release.start, release.lat, release.lon)
        bottom, top = np.divide([release.bottom, release.top], column["squeeze"])
        heights = bottom + (top - bottom) * ((rng.random(members)[member] + GOLDEN * (number // members)) % 1)
        swarm["z"][:count] = heights
        degrees = heights * column["squeeze"] / METRES_PER_DEGREE
        swarm["x"][:count] = release.slant[0] * degrees / max(np.cos(np.radians(release.lat)), 0.01)
        swarm["y"][:count] = release.slant[1] * degrees
        self.order.sampling.deal(swarm, member)
        swarm["weight"][:count] = members / self.count
        if release.weighting and top > bottom:
            profile = weather.pressure_profile(column)
            swarm["weight"][:count] *= column_weights(release.weighting, heights, bottom, top, *profile)

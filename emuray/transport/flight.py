"""One release's particles on their way back in time, which may be followed a part of the way at once."""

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
from emuray.transport.processes.loss import Loss
from emuray.transport.randomness import GOLDEN, Sampling, normal_tables
from emuray.transport.release import Release
from emuray.transport.rules import Rules
from emuray.transport.stepping import OLDEST, STOP, TAKEN, WAITING, Schedule, loop_for
from emuray.transport.swarm import MOST_PARTICLES, Particles, empty_particles, keep
from emuray.transport.thinning import FEWEST, thin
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
    """

    release: Release
    rules: Rules
    sampling: Sampling
    seed: int = 0
    gains: Array | None = None
    wanted: Wanted = Wanted()


class Traced(NamedTuple):
    """What a release's particles did.

    Attributes:
        maps: (part, member, lat, lon) each member's footprint in (mol/mol)/(mol/m2/s).
        ends: (particle,) see `Counters`.
        exits: The same, or empty.
        paths: The same, or empty. It is NaN where a particle has left the weather.
        steps: How many steps they took in all.
        weights: (particle,) each one's share of its member's release, before any loss.
    """

    maps: Array
    ends: Array
    exits: Array
    paths: Array
    steps: int
    weights: Array


class _Swarm(NamedTuple):
    """As many of a flight's particles as one record holds, with their arguments of `stepping.follow` and `thin`."""

    particles: Particles
    counters: Counters
    schedule: Schedule
    progress: Array
    rng: np.random.Generator


class Flight:
    """Particles are let go at each step within the release, and half as many at its two ends."""

    def __init__(self, order: Order, grid: Grid, hours_back: float, loss: Loss) -> None:
        self.order = order
        self.motion = order.rules.scheme.prepared(order.rules.motion, order.rules.step_seconds)
        self.processes = (*order.rules.processes, loss)
        self.cells = Cells.of(grid, BORDER)
        seconds = order.rules.step_seconds
        self.within = round(order.release.seconds / seconds)
        self.lifetime = max(round(3600 * hours_back / seconds), 1)
        before_start = seconds * (np.arange(self.within + self.lifetime + 1) - self.within)
        self.time = order.release.start_seconds - before_start
        self.part = np.searchsorted(order.wanted.edges, before_start / 3600)
        ages = np.searchsorted(AGE_EDGES * hours_back, before_start / 3600)
        self.gain = np.ones(ages.size) if order.gains is None else order.gains[ages].astype(np.float64)
        self.taken = 0  # So many of the steps are done.
        self.swarms: list[_Swarm] = []

        members = order.sampling.members
        self.count = members * -(-order.sampling.particles // members)
        self.maps = np.zeros((order.wanted.edges.size + 1, members, self.cells.rows, self.cells.cols), np.float32)
        self.weights = np.zeros(self.count)
        self.ends = np.zeros(self.count, POINT)
        self.exits = np.zeros(self.count * order.wanted.exits, POINT)
        self.paths = np.full((self.count * order.wanted.paths, self.lifetime + 1, 3), np.nan, np.float32)

    @property
    def nbytes(self) -> int:
        """About the memory that it takes."""
        return self.maps.nbytes + self.paths.nbytes + 300 * max(self.count, MOST_PARTICLES)

    def fly(self, weather: Weather, held: Held, until: float) -> None:
        """Take the steps that end no earlier than a time in seconds since 1970, in weather that is `held` for them."""
        stop = int(np.count_nonzero(self.time >= until))
        if stop == self.taken:
            return
        self.swarms = self.swarms or self._launched(weather)
        follow = loop_for(self.order.rules.name)
        shares = self._thinnings()
        for steps in pairwise([self.taken, *(step for step in shares if self.taken < step < stop), stop]):
            for swarm in self.swarms:
                if steps[0] in shares:
                    self._thin(swarm, shares[steps[0]])
                particles, counters, schedule, progress, _ = swarm
                follow(particles, self.motion, self.processes, counters, held.stack, schedule, steps, progress)
        self.taken = stop

    def _thinnings(self) -> dict[int, float]:
        """The steps before which the particles are thinned, each with the share of the release that is left."""
        thinning = self.order.sampling.thinning
        least = FEWEST / self.count
        per_hour = 3600 / self.order.rules.step_seconds
        shares = {self.within + round(hours * per_hour) + 1: max(share, least) for hours, share in thinning}
        return {step: share for step, share in shares.items() if step < self.lifetime and share < 1}

    def _thin(self, swarm: _Swarm, share: float) -> None:
        """Leave this share of a swarm's release."""
        common, _, table, carried, _ = swarm.particles
        oldest, stop = swarm.progress[[OLDEST, STOP]].tolist()
        thin(common, slice(oldest, stop), share, not self.order.sampling.steady, swarm.rng)
        swarm.progress[[OLDEST, STOP]] = 0, keep(common, table, carried, oldest, stop, common["stands_for"])

    def traced(self) -> Traced:
        """What was counted, once every step is done."""
        steps = sum(int(swarm.progress[TAKEN]) for swarm in self.swarms)
        return Traced(without_border(self.maps, self.cells), self.ends, self.exits, self.paths, steps, self.weights)

    def _launched(self, weather: Weather) -> list[_Swarm]:
        """The particles at their starts. No random number depends on the rules, so that trials share their noise."""
        release, rules, sampling, seed, *_ = self.order
        place = (round(1e3 * x) for x in (release.lat + 90, release.lon % 360, abs(release.top)))
        rng = np.random.default_rng([seed, sampling.steady, release.start_seconds % 2**63, *place])
        count = -(-self.count // (MOST_PARTICLES - MOST_PARTICLES % sampling.members))
        edges = sampling.members * np.linspace(0, self.count // sampling.members, count + 1).round().astype(int)
        shares = (
            ((np.arange(self.time.size) + 0.5) / self.within).clip(0, 1) if self.within else np.ones(self.time.size)
        )
        swarms = []
        for first, stop in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
            particles = empty_particles(rules.scheme.variables)
            self._place(particles.swarm, stop - first, weather, rng)
            self.weights[first:stop] = particles.swarm["weight"][: stop - first]
            schedule = Schedule(
                self.time,
                np.diff(np.round((stop - first) * shares).astype(np.int64), prepend=0),
                rules.step_seconds,
                self.lifetime,
                float(release.lat),
                float(release.lon),
                rng.integers(2**64, dtype=np.uint64),
                *normal_tables(sampling.independent),
                sampling.members,
                sampling.steady,
            )
            progress = np.zeros(4, np.int64)
            progress[WAITING] = stop - first
            swarms.append(_Swarm(particles, self._counters(slice(first, stop)), schedule, progress, *rng.spawn(1)))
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
        swarm["number"][:count] = number
        swarm["member"][:count] = member
        swarm["doubt"][:count] = self.order.sampling.doubt * (2 * member + 1 - members) / max(members - 1, 1)
        swarm["is_alive"][:count] = 1
        swarm["stands_for"][:count] = 1
        swarm["weight"][:count] = members / self.count
        if release.weighting and top > bottom:
            profile = weather.pressure_profile(column)
            swarm["weight"][:count] *= column_weights(release.weighting, heights, bottom, top, *profile)

"""One release's footprint, and where its particles leave the grid."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from emuray.core.gases import AIR
from emuray.core.grid import Array, Grid
from emuray.core.met import usual_step_hours
from emuray.transport.advection import Fields, fields_of, with_times
from emuray.transport.columns import Weighting, column_weights
from emuray.transport.gridding import BORDER, SIDES, Mapping
from emuray.transport.parameters import Parameters
from emuray.transport.sampling import GOLDEN, NOISE, STRATA, Sampling, normal_tables
from emuray.transport.smoothing import Cells
from emuray.transport.stepping import STREAMS, Counts, Schedule, follow
from emuray.transport.swarm import MOST_PARTICLES, empty_swarm
from emuray.transport.weather import Weather

NONE = np.zeros(0)
AGE_EDGES = np.array([0.02, 0.1, 0.4])  # The classes of age that have gains begin at these shares of the hours back.
SPREAD_SECONDS = 3600.0  # The winds' sd changes slowly, so it is looked up only this often.


class Release(NamedTuple):
    """Particles that are let go evenly over a period, from a point or from a column.

    Attributes:
        start: In UTC.
        seconds: Its length.
        lat: In degrees north.
        lon: In degrees east.
        bottom: In m above the ground.
        top: The same, and higher for a column.
        weighting: How much each part of a column counts. None is evenly in height.
    """

    start: np.datetime64
    seconds: float
    lat: float
    lon: float
    bottom: float
    top: float
    weighting: Weighting | None = None


class Traced(NamedTuple):
    """What a release's particles did.

    Attributes:
        maps: (part, member, lat, lon) each member's footprint in (mol/mol)/(mol/m2/s).
        exits: For each of n, e, s and w, (level, cell) the share of the release that first left the grid there.
        steps: How many steps they took in all.
    """

    maps: Array
    exits: dict[str, Array]
    steps: int


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The particle model on some weather.

    Attributes:
        weather: It must cover every release, and the hours before it.
        grid: That of the footprints.
        hours_back: The age at which particles are dropped.
    """

    weather: Weather
    grid: Grid
    hours_back: float

    @cached_property
    def _fields(self) -> Fields:
        """Made once in each process."""
        return fields_of(self.weather)

    @cached_property
    def _met_seconds(self) -> float:
        """The usual interval of the weather."""
        return 3600 * usual_step_hours(self.weather.times)

    @property
    def age_edges(self) -> Array:
        """(age − 1,) the hours before a release's start at which each further class of age begins."""
        return AGE_EDGES * self.hours_back

    def trace(
        self,
        release: Release,
        rules: Parameters,
        sampling: Sampling,
        rng: np.random.Generator,
        edges: Array = NONE,
        gains: Array | None = None,
        levels: Array | None = None,
    ) -> Traced:
        """Follow a release's particles back in time.

        Args:
            release: Where and when.
            rules: The parameters.
            sampling: How many particles, and how they are dealt.
            rng: Its draws do not depend on the parameters, except on the step, so that trials share their noise.
            edges: (part − 1,) the ascending hours before the release's start at which each further part begins.
            gains: (age,) what multiplies each class of age.
            levels: (level,) the middles in m of the boundary's levels, if exits are wanted.
        """
        rows, cols = self.grid.shape
        bordered = (rows + 2 * BORDER, cols + 2 * BORDER)
        counts = Counts(
            Mapping.between(self.weather.grid, self.grid),
            np.zeros((edges.size + 1, sampling.members, *bordered), np.float32),
            NONE if levels is None else (levels[1:] + levels[:-1]).astype(np.float64) / 2,
            np.zeros((len(SIDES), 0 if levels is None else levels.size, max(rows, cols))),
            Cells.of(self.grid, BORDER),
            np.zeros((sampling.members if rules.smoothing else 0, *bordered), np.float32),
        )
        swarms = -(-sampling.particles // MOST_PARTICLES)
        sampling = sampling._replace(particles=sampling.particles // swarms)
        steps = 0
        for _ in range(swarms):
            swarm, carried = empty_swarm()
            self._place(swarm, release, sampling, rng)
            swarm["weight"] /= swarms
            schedule = self._schedule(release, rules, sampling, rng, edges, gains)
            last = max(int(np.ceil(schedule.time.max())), 1)
            first = min(int(schedule.time.min()), last - 1)
            window = self.weather.window(first, last)
            schedule = schedule._replace(time=schedule.time - first)
            tables = normal_tables(sampling.independent)
            steps += follow(swarm, carried, schedule, with_times(self._fields, window), rules, tables, counts)
        exits = {
            side: counts.exits[number, :, : rows if side in "ew" else cols] / sampling.members
            for number, side in enumerate(SIDES)
        }
        return Traced(counts.maps[..., BORDER:-BORDER, BORDER:-BORDER], exits, steps)

    def _place(self, swarm: np.void, release: Release, sampling: Sampling, rng: np.random.Generator) -> None:
        """Put the particles at their starts. They are dealt to the members in turn."""
        some = slice(sampling.particles)
        number = np.arange(sampling.particles)
        member = number % sampling.members
        depth = release.top - release.bottom
        heights = release.bottom + depth * (
            (rng.random(sampling.members)[member] + GOLDEN * (number // sampling.members)) % 1
        )
        swarm["y"][some], swarm["x"][some] = self.weather.grid.index(release.lat, release.lon)
        heights /= (squeeze := self.weather.squeeze(release.start, release.lat, release.lon))
        swarm["z"][some] = heights
        swarm["member"][some] = member
        swarm["doubt"][some] = sampling.doubt * (2 * member + 1 - sampling.members) / max(sampling.members - 1, 1)
        swarm["weight"][some] = sampling.members / sampling.particles
        if release.weighting and depth:
            profile = self.weather.pressure_profile(release.start, release.lat, release.lon)
            ends = release.bottom / squeeze, release.top / squeeze
            swarm["weight"][some] *= column_weights(release.weighting, heights, *ends, *profile)

    def _schedule(
        self,
        release: Release,
        rules: Parameters,
        sampling: Sampling,
        rng: np.random.Generator,
        edges: Array,
        gains: Array | None,
    ) -> Schedule:
        """Particles are let go at each step within the release, and half as many at its two ends."""
        within = round(release.seconds / rules.step_seconds)
        lifetime = max(round(3600 * self.hours_back / rules.step_seconds), 1)
        lifetime += rules.layered  # STILT counts a particle at the end of each step, and not at its release.
        steps = np.arange(within + lifetime)
        hours = (steps - within) * rules.step_seconds / 3600  # These are before the release's start.
        released = ((steps + 0.5) / within).clip(0, 1) if within else np.ones(steps.size)
        met_hours = (self.weather.times - release.start) / np.timedelta64(1, "h")
        # Time in the surface layer over its air's moles in a m² is the footprint (Seibert and Frank 2004).
        gain = np.full(steps.size, rules.step_seconds * 1e-3 * AIR / rules.layer_m)
        if gains is not None:
            gain *= gains[np.searchsorted(self.age_edges, hours)]
        return Schedule(
            time=np.interp(-hours, met_hours, np.arange(met_hours.size)),
            released=np.diff(np.round(sampling.particles * released).astype(np.int64), prepend=0),
            part=np.searchsorted(edges, hours),
            gain=gain,
            starts=rng.integers(NOISE, size=(steps.size, STREAMS + sampling.members * (STRATA + 1)), dtype=np.uint32),
            lifetime=lifetime,
            sharp_steps=int(np.ceil(3600 * rules.sharp_hours / rules.step_seconds)),
            spread_steps=max(round(SPREAD_SECONDS / rules.step_seconds), 1),
            memory=float(np.exp(-2 * rules.step_seconds / self._met_seconds)),
            is_steady=sampling.steady,
        )

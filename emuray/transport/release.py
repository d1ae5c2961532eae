"""Following the particles of one release back in time."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from emuray.core.compiled import compiled
from emuray.core.gases import AIR
from emuray.core.grid import Array, Grid
from emuray.transport import swarm as s
from emuray.transport.advection import Fields, fields_of, sense
from emuray.transport.gridding import BORDER, Mapping, deposit
from emuray.transport.parameters import Parameters
from emuray.transport.turbulence import disperse
from emuray.transport.weather import Weather

NOISE = 1 << 15  # So many normal numbers fit a processor's cache, and each step reads them from places of its own.
GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly over an interval, however many are taken.


class Release(NamedTuple):
    """Particles that are let go evenly over a period, from a point or from a column.

    Attributes:
        start: In UTC.
        seconds: Its length.
        lat: In degrees north.
        lon: In degrees east.
        bottom: In m above the ground.
        top: The same, and higher for a column.
    """

    start: np.datetime64
    seconds: float
    lat: float
    lon: float
    bottom: float
    top: float


class Schedule(NamedTuple):
    """What happens at each step, counted back from the end of a release. Every array is (step,).

    Particles are in order of release. A step moves those from `oldest` up to the last step's `released`.

    Attributes:
        time: As a fractional index of the weather's times.
        released: How many particles have been let go, this step's included.
        oldest: The first particle that is still followed.
        sharp: The first that is young enough to count in its own cell alone.
        layer: The map that the step adds to.
        starts: (step, 6) where its streams of random numbers begin.
    """

    time: Array
    released: Array
    oldest: Array
    sharp: Array
    layer: Array
    starts: Array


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

    def __getstate__(self) -> dict[str, object]:
        """Without the arrays of the weather."""
        return {name: value for name, value in vars(self).items() if name != "_fields"}

    def footprint(
        self, release: Release, rules: Parameters, particles: int, rng: np.random.Generator, edges: Array
    ) -> Array:
        """One release's footprint, in parts by how long before its start the surface was felt.

        Args:
            release: Where and when.
            rules: The parameters.
            particles: How many to follow.
            rng: Its draws do not depend on the parameters, except on the step, so that trials share their noise.
            edges: (part − 1,) the ascending hours before the release's start at which each further part begins.

        Returns:
            (part, lat, lon) in (mol/mol)/(mol/m2/s).
        """
        schedule = self._schedule(release, rules, particles, rng, edges)
        swarm = np.zeros((s.QUANTITIES, particles), np.float32)
        swarm[s.Y], swarm[s.X] = self.weather.grid.index(release.lat, release.lon)
        swarm[s.Z] = release.bottom + (release.top - release.bottom) * (
            (rng.random() + GOLDEN * np.arange(particles)) % 1
        )
        swarm[s.WEIGHT] = 1 / particles

        met_seconds = float(np.median(np.diff(self.weather.times)) / np.timedelta64(1, "s"))
        memory = np.exp(-2 * rules.step_seconds / met_seconds)
        maps = np.zeros((edges.size + 1, *(size + 2 * BORDER for size in self.grid.shape)), np.float32)
        mapping = Mapping.between(self.weather.grid, self.grid)
        _follow(swarm, schedule, self._fields, mapping, rules, memory, _noise(particles), maps)
        # Time in the surface layer over its air's moles in a m² is the footprint (Seibert and Frank 2004).
        return maps[:, BORDER:-BORDER, BORDER:-BORDER] * np.float32(rules.step_seconds * 1e-3 * AIR / rules.layer_m)

    def _schedule(
        self, release: Release, rules: Parameters, particles: int, rng: np.random.Generator, edges: Array
    ) -> Schedule:
        """Particles are let go at each step within the release, and half as many at its two ends."""
        within = round(release.seconds / rules.step_seconds)
        lifetime = max(round(3600 * self.hours_back / rules.step_seconds), 1)
        steps = np.arange(within + lifetime)
        before_start = (steps - within) * rules.step_seconds

        def released(step: Array) -> Array:
            share = ((step + 0.5) / within).clip(0, 1) if within else step >= 0
            return np.round(particles * share).astype(np.int64)

        seconds = (self.weather.times - release.start) / np.timedelta64(1, "s")
        time = np.interp(-before_start, seconds, np.arange(seconds.size))
        return Schedule(
            time=time,
            released=released(steps),
            oldest=released(steps - lifetime),
            sharp=released(steps - np.ceil(3600 * rules.sharp_hours / rules.step_seconds)),
            layer=np.searchsorted(edges, before_start / 3600),
            starts=rng.integers(NOISE, size=(steps.size, 6)),
        )


@lru_cache(maxsize=4)
def _noise(particles: int) -> Array:
    """Standard normal numbers, of which any few dozen in a row are spread evenly over the distribution."""
    strata = 32
    rng = np.random.default_rng(0)
    order = rng.permuted(np.tile(np.arange(strata), (-(-(NOISE + particles) // strata), 1)), axis=1)
    return ndtri((order + rng.random(order.shape)) / strata).astype(np.float32).ravel()


@compiled(error_model="numpy")
def _follow(
    swarm: Array,
    schedule: Schedule,
    fields: Fields,
    mapping: Mapping,
    rules: Parameters,
    memory: float,
    noise: Array,
    maps: Array,
) -> None:
    """Take every step, and add the particles' weight × contact × specific volume to `maps` (part, lat, lon)."""
    volume = np.zeros(swarm.shape[1], np.float32)
    moving = 0
    for step in range(schedule.time.size):
        oldest = schedule.oldest[step]
        released = schedule.released[step]
        cells = maps[schedule.layer[step]]
        disperse(swarm, oldest, moving, noise, schedule.starts[step], rules, memory, fields.y_per_metre)
        sense(swarm, oldest, moving, fields, schedule.time[step], rules, True, volume)
        sharp = min(max(schedule.sharp[step], oldest), moving)
        deposit(swarm, oldest, sharp, volume, mapping, False, 1.0, cells)
        deposit(swarm, sharp, moving, volume, mapping, True, 1.0, cells)

        if released > moving:
            sense(swarm, moving, released, fields, schedule.time[step], rules, False, volume)
            for i in range(moving, released):
                swarm[s.CONTACT, i] = swarm[s.Z, i] < rules.layer_m
            deposit(swarm, moving, released, volume, mapping, rules.sharp_hours > 0, rules.first_contact, cells)
            moving = released

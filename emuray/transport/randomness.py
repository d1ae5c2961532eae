"""Getting the most from few particles, with random numbers that are more even than chance would make them."""

import zlib
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from emuray.core.geometry.grid import Array
from emuray.transport.loops import inlined, particle_loop
from emuray.transport.step import Step
from emuray.transport.swarm import MOST_PARTICLES, Swarm
from emuray.transport.thinning import Thinning
from emuray.transport.vectors import f32, index_within

NOISE = 1 << 14  # So many normal numbers fit a processor's cache, and each stream reads them from a place of its own.
GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly over an interval, however many are taken.
STRATA = 8  # The boundary layer is cut into this many slices, and the air above it is one more.


class Sampling(NamedTuple):
    """How a release is sampled.

    Attributes:
        particles: How many are let go. It is rounded up, so that all members have as many.
        members: Into how many independent swarms they are dealt.
        doubt: The members' mixing heights differ from the fitted one by up to this share.
        steady: Whether a particle's random numbers are to be the same whatever the parameters, as a fit needs. If not,
            they are dealt by height, which is less noisy.
        independent: Whether steady numbers are to be independent too, which gives a full model's noise.
        thinning: That of old particles. By default there is none.
    """

    particles: int
    members: int = 1
    doubt: float = 0.0
    steady: bool = False
    independent: bool = False
    thinning: Thinning = ()

    def deal(self, swarm: Swarm, member: Array) -> None:
        """Bring the first of a swarm's particles to life, each as one of some `member` (particle,)."""
        some = slice(member.size)
        swarm["number"][some] = np.arange(member.size)
        swarm["member"][some] = member
        swarm["doubt"][some] = self.doubt * (2 * member + 1 - self.members) / max(self.members - 1, 1)
        swarm["is_alive"][some] = 1
        swarm["stands_for"][some] = 1


@cache
def normal_tables(independent: bool = False) -> tuple[Array, Array, Array]:
    """Two tables of standard normal numbers, in which any few dozen in a row are spread evenly over the distribution.

    The first is shuffled, so that streams from different places in it are independent. The second is more even. If
    the numbers are to be `independent`, the first is left to chance. A third has the chances of lower numbers than
    the first's, which are uniform.
    """
    run = 32
    rng = np.random.default_rng(0)
    count = NOISE + MOST_PARTICLES
    order = rng.permuted(np.tile(np.arange(run), (count // run, 1)), axis=1)
    shuffled = rng.standard_normal(count) if independent else ndtri((order + rng.random(order.shape)) / run).ravel()
    even = ndtri((0.5 + GOLDEN * np.arange(count)) % 1)
    return shuffled.astype(np.float32), even.astype(np.float32), ndtr(shuffled).astype(np.float32)


def stream(name: str) -> np.uint64:
    """That of one purpose. Its numbers follow from its name, so a new stream changes no other."""
    return np.uint64(zlib.crc32(name.encode()) << 32)


VERTICAL = stream("vertical")


@inlined
def stream_start(step: Step, name: Any, turn: Any = 0) -> Any:
    """Where in a table a `stream` begins in this step, after which it has a number for each particle.

    A stream that is used several times in a step counts its turns.
    """
    return _bits(step, name, turn) % np.uint64(NOISE)


@inlined
def stream_shift(step: Step, name: Any) -> Any:
    """A uniform number that a stream has for the whole of a step.

    A table holds too few small numbers to give a rare event its true chance. Shifted by this modulo 1, it does.
    """
    return f32(_bits(step, name, 0) >> np.uint64(40)) * f32(2.0**-24)


@inlined
def _bits(step: Step, name: Any, turn: Any) -> Any:
    """64 random ones, which are mixed as in SplitMix64 (Steele, Lea and Flood 2014)."""
    bits = step.key + np.uint64(0x9E3779B97F4A7C15) * (name + np.uint64(step.number) * np.uint64(256) + np.uint64(turn))
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@particle_loop
def deal_in_order(swarm: Swarm, step: Step) -> None:
    """Give the particles a `draw` that depends on nothing but their place in the swarm."""
    draws = step.noise[stream_start(step, VERTICAL) :]
    for i in range(step.first, step.stop):
        swarm.draw[i] = draws[i]


@particle_loop
def deal_by_height(swarm: Swarm, step: Step, even: Array, members: int) -> None:
    """Give the particles their `draw`, so that those of one member at like heights get an even spread.

    Each particle's draw is still standard normal and independent of its earlier ones, but the swarm's profile is far
    less noisy (L'Ecuyer, Lécot and Tuffin 2008). `even` is the second of the `normal_tables`.
    """
    for stratum in range(members * (STRATA + 1)):
        swarm.cursor[stratum] = stream_start(step, VERTICAL, stratum)
    for i in range(step.first, step.stop):
        slice_of_layer = min(f32(STRATA) * swarm.z[i] / swarm.top[i], f32(STRATA))
        swarm.stratum[i] = index_within(slice_of_layer, STRATA) + np.int32(f32(STRATA + 1) * swarm.member[i])
    for i in range(step.first, step.stop):
        own = np.uint32(swarm.stratum[i])
        swarm.draw[i] = even[np.uint32(swarm.cursor[own])]
        swarm.cursor[own] += 1

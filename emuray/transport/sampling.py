"""Getting the most from few particles, with random numbers that are more even than chance would make them."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from emuray.core.grid import Array
from emuray.transport.swarm import MOST_PARTICLES, Swarm, particle_loop
from emuray.transport.vectors import f32

NOISE = 1 << 14  # So many normal numbers fit a processor's cache, and each step reads them from places of its own.
GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly over an interval, however many are taken.
STRATA = 8  # The boundary layer is cut into this many slices, and the air above it is one more.


class Sampling(NamedTuple):
    """How a release is sampled.

    Attributes:
        particles: How many are let go.
        members: Into how many independent swarms they are dealt.
        doubt: The members' mixing heights differ from the fitted one by up to this share.
        steady: Whether a particle's random numbers are to be the same whatever the parameters, as a fit needs. If not,
            they are dealt by height, which is less noisy.
        independent: Whether steady numbers are to be independent too, which gives a full model's noise.
    """

    particles: int
    members: int = 1
    doubt: float = 0.0
    steady: bool = False
    independent: bool = False


@cache
def normal_tables(independent: bool = False) -> tuple[Array, Array]:
    """Two tables of standard normal numbers, in which any few dozen in a row are spread evenly over the distribution.

    The first is shuffled, so that streams from different places in it are independent. The second is more even. If
    the numbers are to be `independent`, the first is left to chance.
    """
    run = 32
    rng = np.random.default_rng(0)
    count = NOISE + MOST_PARTICLES
    order = rng.permuted(np.tile(np.arange(run), (count // run, 1)), axis=1)
    shuffled = rng.standard_normal(count) if independent else ndtri((order + rng.random(order.shape)) / run).ravel()
    even = ndtri((0.5 + GOLDEN * np.arange(count)) % 1)
    return shuffled.astype(np.float32), even.astype(np.float32)


@particle_loop
def deal_by_height(swarm: Swarm, first: int, stop: int, even: Array, cursors: Array) -> None:
    """Give some particles their vertical draws, so that those of one member at like heights get an even spread.

    Each particle's draw is still standard normal and independent of its earlier ones, but the swarm's profile is far
    less noisy (L'Ecuyer, Lécot and Tuffin 2008).

    Args:
        swarm: It gets `draw`.
        first: The first particle.
        stop: The one after the last.
        even: The second of the `normal_tables`.
        cursors: (member × (STRATA + 1),) a random place in that for each stratum. They are used up.
    """
    for i in range(np.uint64(first), np.uint64(stop)):
        slice_of_layer = min(f32(STRATA) * swarm.z[i] / swarm.top[i], f32(STRATA))
        swarm.stratum[i] = np.int32(slice_of_layer + f32(STRATA + 1) * swarm.member[i])
    for i in range(np.uint64(first), np.uint64(stop)):
        stratum = np.uint32(swarm.stratum[i])
        swarm.draw[i] = even[cursors[stratum]]
        cursors[stratum] += 1

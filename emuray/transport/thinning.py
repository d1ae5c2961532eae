"""Russian roulette on old particles: some are dropped and the others stand for them, so that no mean changes.

Old particles add a smooth part of a footprint, and yet they take nearly all the steps of a long run.
"""

import numpy as np

from emuray.transport.swarm import Swarm

# Each pair is an age in hours, and the share of the release that is followed from then on.
Thinning = tuple[tuple[float, float], ...]
EARLY: Thinning = ((24, 0.7), (48, 0.5), (96, 0.3), (192, 0.125), (384, 0.05))
# This suits releases that have few particles to spare, or whose signal is mostly old.
LATE: Thinning = ((96, 0.5), (192, 0.25), (384, 0.1))
FEWEST = 64  # A release is not thinned to fewer particles than this.


def thin(swarm: Swarm, some: slice, share: float, by_height: bool, rng: np.random.Generator) -> None:
    """Make `stands_for` 0 for all but a `share` of a release, among `some` of a swarm's particles.

    The survivors are taken at even spaces in order of height, which keeps each member's profile. If not `by_height`,
    that is the order of release, so that the same ones survive under any rules.
    """
    stands_for = swarm["stands_for"][some]
    order = np.lexsort((swarm["z"][some], swarm["member"][some])) if by_height else np.arange(stands_for.size)
    chances = np.minimum(share * stands_for[order].astype(np.float64), 1)
    survivors = np.floor(rng.random() + np.cumsum(chances))
    factor = np.zeros(stands_for.size)
    factor[order] = np.diff(survivors, prepend=0) / chances
    swarm["stands_for"][some] *= factor
    swarm["weight"][some] *= factor

"""Where the surrogate's particles leave the grid, which gives an inversion its baseline."""

from dataclasses import dataclass

import numpy as np

from emuray.core.grid import Array
from emuray.core.receptors import Receptors
from emuray.core.rows import spread_over
from emuray.transport.sampling import Sampling
from emuray.transport.setup import Setup

EXIT_PARTICLES = 1024
SAMPLED_TARGETS = 12  # So many show how many particles leave.


@dataclass(frozen=True, eq=False)
class Boundary:
    """Where the fitted surrogate's particles first leave the grid. `levels` are middles, in m above the ground."""

    setup: Setup
    levels: Array

    def locations(self, targets: Receptors, found: dict[str, Array]) -> dict[str, Array]:
        """OpenGHG's four `particle_locations` (target, level, cell), which sum to 1, or are NaN if no particle left.

        Args:
            targets: The receptors.
            found: Their other variables. A known run keeps any locations that it has there.
        """
        sides, left = self._exits(targets)
        scale = np.divide(1, left, out=np.full(left.size, np.nan), where=left > 0)[:, None, None]
        locations = {f"particle_locations_{side}": (scale * exits).astype(np.float32) for side, exits in sides.items()}
        for name in locations.keys() & found.keys():
            is_own = (found["emulated"] == 0) & np.isfinite(found[name]).all((1, 2))
            locations[name][is_own] = found[name][is_own]
        return locations

    def share_leaving(self, targets: Receptors) -> float:
        """The share of the particles that leave within the hours back, as a few of the targets show it."""
        _, left = self._exits(targets[spread_over(len(targets), SAMPLED_TARGETS)])
        return float(left.mean())

    def _exits(self, targets: Receptors) -> tuple[dict[str, Array], Array]:
        """For each side, (target, level, cell) the shares of the release that leave there; and (target,) their sum."""
        releases = (self.setup.release(targets, row) for row in range(len(targets)))
        each = [self.setup.trace(release, Sampling(EXIT_PARTICLES), levels=self.levels).exits for release in releases]
        sides = {side: np.stack([exits[side] for exits in each]) for side in each[0]}
        return sides, np.sum([values.sum((1, 2)) for values in sides.values()], axis=0)

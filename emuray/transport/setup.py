"""The surrogate for one job, which turns receptors into releases."""

from dataclasses import dataclass

import numpy as np

from emuray.core.receptors import Receptors
from emuray.transport.release import Release, Surrogate


@dataclass(frozen=True, eq=False)
class Setup:
    """The particle model, and what the receptors do not say of their releases.

    Attributes:
        surrogate: On the job's weather and grid.
        column: The bottom and the top in m above the ground, if the receptors are columns.
    """

    surrogate: Surrogate
    column: tuple[float, float] | None = None

    def release(self, receptors: Receptors, row: int) -> Release:
        """That of one receptor."""
        bottom, top = self.column or (float(receptors.height[row]),) * 2
        start = receptors.time[row].astype("M8[s]")
        return Release(start, float(receptors.duration[row]), receptors.lat[row], receptors.lon[row], bottom, top)

    def rng(self, release: Release, seed: int) -> np.random.Generator:
        """Random numbers that belong to a release, whichever worker, order or batch it comes in."""
        place = (release.lat + 90, release.lon % 360, abs(release.top))
        return np.random.default_rng(
            [seed, int(release.start.astype(np.int64)) % 2**63, *(round(1e3 * x) for x in place)]
        )

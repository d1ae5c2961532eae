"""The surrogate for one job, which turns receptors into releases."""

from dataclasses import dataclass, field, replace

import numpy as np

from emuray.core.grid import Array
from emuray.core.receptors import Receptors
from emuray.transport.columns import Kernels, Weighting
from emuray.transport.parameters import Parameters
from emuray.transport.release import NONE, Release, Surrogate, Traced
from emuray.transport.sampling import Sampling

ColumnWeights = Weighting | Kernels | None  # None is evenly in height.

# Near a threshold, such as an inlet at the mixing height, members that differ by the doubt part ways.
AT_POINT = Sampling(768, members=4, doubt=0.04)
SMOOTHED_AT_POINT = AT_POINT._replace(particles=640)  # STILT's kernel takes out much of their noise.
IN_COLUMN = AT_POINT._replace(particles=3072)  # Most of these never touch the ground.


@dataclass(frozen=True, eq=False)
class Setup:
    """The particle model, and what the receptors do not say of their releases.

    Attributes:
        surrogate: On the job's weather and grid.
        column: The bottom and the top in m above the ground, of receptors that do not give their own.
        weights: Those of the targets' columns.
        run_weights: Those of the known runs' columns.
        layer_hours: How many hourly layers the surrogate is to give the targets.
        rules: Its parameters.
        gains: (age,) what multiplies each class of age.
        seed: Fixes its random numbers.
        layered: The surrogate on the weather as STILT sees it, if `surrogate` is not, and the runs may be STILT's.
    """

    surrogate: Surrogate
    column: tuple[float, float] | None = None
    weights: ColumnWeights = None
    run_weights: ColumnWeights = None
    layer_hours: int = 0
    rules: Parameters = field(default_factory=Parameters)
    gains: Array | None = None
    seed: int = 0
    layered: Surrogate | None = None

    @property
    def surrogates(self) -> list[Surrogate]:
        """One or both."""
        return [self.surrogate, self.layered] if self.layered else [self.surrogate]

    @property
    def is_reweighted(self) -> bool:
        """Whether the targets' columns are weighted otherwise than the known runs', so that none of those is one."""
        return self.weights is not self.run_weights

    def for_runs(self) -> "Setup":
        """The same, for the receptors of the known runs."""
        return replace(self, weights=self.run_weights)

    def release(self, receptors: Receptors, row: int) -> Release:
        """That of one receptor."""
        receptor = receptors[[row]]
        height = float(receptor.height[0])
        depth = float(receptor.depths[0])
        bottom, top = (height - depth / 2, height + depth / 2) if depth >= 0 else self.column or (height, height)
        weighting = self.weights.nearest(receptor) if isinstance(self.weights, Kernels) else self.weights
        start = receptor.time[0].astype("M8[s]")
        seconds = float(np.nan_to_num(receptor.duration[0]))  # STILT's files give its instants no length.
        return Release(start, seconds, receptor.lat[0], receptor.lon[0], bottom, top, weighting)

    def trace(
        self, release: Release, sampling: Sampling | None = None, edges: Array = NONE, levels: Array | None = None
    ) -> Traced:
        """`Surrogate.trace`, with random numbers that belong to the release, whichever worker or batch it comes in.

        By default, the `sampling` is that of an emulated footprint.
        """
        at_point = SMOOTHED_AT_POINT if self.rules.smoothing else AT_POINT
        sampling = sampling or (IN_COLUMN if release.top > release.bottom else at_point)
        place = (round(1e3 * x) for x in (release.lat + 90, release.lon % 360, abs(release.top)))
        rng = np.random.default_rng([self.seed, sampling.steady, int(release.start.astype(np.int64)) % 2**63, *place])
        surrogate = self.layered if self.layered and self.rules.layered else self.surrogate
        return surrogate.trace(release, self.rules, sampling, rng, edges, self.gains, levels)

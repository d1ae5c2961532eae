"""The particle model with one set of rules, which turns receptors into ensembles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.measurements.receptors import Receptors
from emuray.methods.surrogate.ensemble import Ensemble
from emuray.transport.far_field.legs import FarField
from emuray.transport.flight import NONE, Order, Wanted
from emuray.transport.model import Model
from emuray.transport.randomness import Sampling
from emuray.transport.release import Release, Releasing
from emuray.transport.rules import Rules
from emuray.transport.thinning import EARLY, LATE

# Near a threshold, such as an inlet at the mixing height, members that differ by the doubt part ways.
AT_POINT = Sampling(768, members=4, doubt=0.04, thinning=LATE)
SMOOTHED_AT_POINT = AT_POINT._replace(particles=640)  # STILT's kernel takes out much of their noise.
# Without meander, with jumps or in deeper layers, particles are noisier, so any of FLEXPART's switches has this.
SWITCHED_AT_POINT = AT_POINT._replace(particles=3072, thinning=EARLY)
IN_COLUMN = AT_POINT._replace(particles=3072)  # Most of these never touch the ground.


@dataclass(frozen=True, eq=False)
class Surrogate:
    """It is small enough to send to workers.

    Attributes:
        model: On the job's weather and grid.
        releasing: What the receptors do not say of their releases.
        rules: How the particles move and are counted.
        gains: (age,) what multiplies each class of age.
        seed: Fixes the random numbers.
        particles: How many each receptor has. None leaves that to the kind of receptor.
        far_field: The legs that old particles ride on, if they do. They are of its model's weather.
    """

    model: Model
    releasing: Releasing
    rules: Rules
    gains: Array | None = None
    seed: int = 0
    particles: int | None = None
    far_field: FarField | None = None

    @cached_property
    def coarsened(self) -> Array:
        """(lat, lon) whether the weather over each cell has fewer nodes than its files."""
        return self.model.weather_for(self.rules).coarsened_cells(self.model.grid)

    def sampling(self, release: Release) -> Sampling:
        """That of an emulated footprint."""
        return self._usual_sampling(release.top > release.bottom)

    def _usual_sampling(self, is_column: bool) -> Sampling:
        """That of a point, or of a column."""
        at_point = SMOOTHED_AT_POINT if self.rules.counting.smoothing else AT_POINT
        at_point = SWITCHED_AT_POINT if self.rules.has_switches else at_point
        usual = IN_COLUMN if is_column else at_point
        count = self.particles or usual.particles
        return usual._replace(particles=count, thinning=LATE if count < usual.particles else usual.thinning)

    def most_particles(self, receptors: Receptors | None) -> int:
        """The greatest count that any of some receptors has. None stands for any receptors, under any rules."""
        has_columns = receptors is None or self.releasing.column or (receptors.depths > 0).any()
        sampling = self._usual_sampling(bool(has_columns))
        return sampling.members * -(-sampling.particles // sampling.members)

    def ensembles(
        self, receptors: Receptors, edges: Array = NONE, with_exits: bool = False, gains: Array | None = None
    ) -> list[Ensemble]:
        """Those of some receptors.

        Args:
            receptors: They may be in any order.
            edges: The hours before a release at which each further part of its footprint begins.
            with_exits: Whether it is wanted where the particles leave the grid.
            gains: (receptor, age) they take the place of its own.
        """
        # One after another in time, they pass through much the same weather.
        rows = np.argsort(receptors.time, kind="stable")
        wanted = Wanted(edges, exits=with_exits)
        orders = []
        for row in rows:
            release = self.releasing.of(receptors, row)
            own = self.gains if gains is None else gains[row]
            orders.append(Order(release, self.rules, self.sampling(release), self.seed, own, wanted, self.far_field))
        found = [Ensemble.of(traced, self.model) for traced in self.model.trace(orders)]
        return [found[place] for place in np.argsort(rows)]

"""What the surrogate gives beside a footprint, from the same pass."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from emuray.core.fluxes.boundary import Boundary
from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import Prediction
from emuray.core.measurements.receptors import Receptors
from emuray.methods.interpolation.ages import split_like
from emuray.methods.surrogate.baseline import baseline_of, end_points_of
from emuray.methods.surrogate.ensemble import Ensemble
from emuray.methods.surrogate.local_weather import weather_at
from emuray.methods.surrogate.surrogate import Surrogate


class Products(NamedTuple):
    """Those that a job wants.

    Attributes:
        layer_hours: How many hourly layers.
        levels: The middles in m of the boundary's levels, if it wants to know where particles leave the grid.
        boundary: The mole fractions there, if it wants the baseline.
        end_points: How many particles' ends each row is to have room for.
        with_weather: Whether it wants that at the receptors.
    """

    layer_hours: int = 0
    levels: Array | None = None
    boundary: Boundary | None = None
    end_points: int = 0
    with_weather: bool = False

    @property
    def edges(self) -> Array:
        """The hours before a release at which its footprint is to be parted."""
        return np.arange(float(self.layer_hours))

    @property
    def needs_exits(self) -> bool:
        """Whether any of them rests on where the particles leave the grid."""
        return self.levels is not None or self.boundary is not None or self.end_points > 0

    @property
    def identity(self) -> list[Any]:
        """What decides its results."""
        return [self.layer_hours, self.levels, self.boundary and self.boundary.digest, self.end_points]

    def ensembles(self, surrogate: Surrogate, targets: Receptors, gains: Array | None = None) -> list[Ensemble]:
        """Those of some targets, with all that it needs. See `Surrogate.ensembles`."""
        return surrogate.ensembles(targets, self.edges, self.needs_exits, gains)

    def added(
        self, found: Prediction, ensemble: Ensemble | None, surrogate: Surrogate, target: Receptors
    ) -> Prediction:
        """One row of an output, with what its `ensemble` gives. The row keeps any hourly layers that it has.

        Its footprint need not be the ensemble's own: it is split into hours as that is. The weather needs no ensemble.
        """
        grid = surrogate.model.grid
        own = found.footprint_by_hour
        if ensemble and self.layer_hours and (own is None or len(own) != self.layer_hours):
            whole = ensemble.parts.sum(0)
            scale = np.float32(found.footprint.sum() / max(whole.sum(), 1e-30))
            layers = split_like(found.footprint, scale * ensemble.parts[:-1], scale * whole, grid, target)
            found = found.with_layers(layers)
        release = surrogate.releasing.of(target, 0)
        more = weather_at(surrogate.model.weather_for(surrogate.rules), release) if self.with_weather else {}
        if ensemble and (leaving := ensemble.leaving):
            more["left_grid"] = leaving.shares[leaving.has_left].sum(dtype=np.float32)
            if self.levels is not None:
                more["exits"], more["exit_hours"] = leaving.on_sides(grid, self.levels)
            if self.boundary:
                more |= baseline_of(self.boundary, surrogate, release, leaving)
            if self.end_points:
                more |= end_points_of(surrogate, release, leaving, self.end_points)
        return replace(found, **more)

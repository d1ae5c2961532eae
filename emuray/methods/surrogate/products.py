"""What the surrogate's particles give beside a footprint, from the same pass."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from emuray.core.grid import Array, Grid
from emuray.core.prediction import Prediction
from emuray.core.receptors import Receptors
from emuray.methods.interpolation.ages import split_like
from emuray.methods.surrogate.ensemble import Ensemble


class Products(NamedTuple):
    """Those that a job wants.

    Attributes:
        layer_hours: How many hourly layers.
        levels: The middles in m of the boundary's levels, if it wants to know where particles leave the grid.
    """

    layer_hours: int = 0
    levels: Array | None = None

    @property
    def edges(self) -> Array:
        """The hours before a release at which its footprint is to be parted."""
        return np.arange(float(self.layer_hours))

    def added(self, found: Prediction, ensemble: Ensemble, grid: Grid, target: Receptors) -> Prediction:
        """One row of an output, with what its `ensemble` gives. The row keeps any hourly layers that it has.

        Its footprint need not be the ensemble's own: it is split into hours as that is.
        """
        own = found.footprint_by_hour
        if self.layer_hours and (own is None or len(own) != self.layer_hours):
            whole = ensemble.parts.sum(0)
            scale = np.float32(found.footprint.sum() / max(whole.sum(), 1e-30))
            layers = split_like(found.footprint, scale * ensemble.parts[:-1], scale * whole, grid, target)
            found = found.with_layers(layers)
        return replace(found, exits=ensemble.exits)

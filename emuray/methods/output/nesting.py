"""One mole fraction and one Jacobian from a fine grid within a coarse one."""

from dataclasses import dataclass, replace

import numpy as np

from emuray.core.geometry.grid import Array, Grid
from emuray.core.geometry.regridding import Regridding, edges_of
from emuray.core.maps.prediction import Output, Prediction
from emuray.methods.output.averaging import FLAGS

# The errors of the two grids come from the same particles and the same fit, so their sds are added too.
ADDED = ("mole_fraction", "mole_fraction_sd", "mole_fraction_by_source", "jacobian", "jacobian_sd")
ADDED_BY_MEMBER = ("mole_fraction_by_member", "jacobian_by_member", "halves")


def covered_by(inner: Grid, outer: Grid) -> Array:
    """(lat, lon) the share of each of the outer grid's cells that the inner one covers."""
    bounds = (np.column_stack([edges[:-1], edges[1:]]) for edges in edges_of(inner))
    # Grids that are stored in single precision miss each other's edges by a little.
    return Regridding.between(next(bounds), next(bounds), outer).covered.round(4)


@dataclass(frozen=True, eq=False)
class Nested:
    """An `Output` that adds the `inner` grid's mole fractions to the `outer` one's, which leave its area out.

    The `factor` (nest_lat, 1) takes the inner maps to the output's units.
    """

    outer: Output
    inner: Output
    factor: Array

    @property
    def batch(self) -> int:
        """See `Output.batch`."""
        return min(self.outer.batch, self.inner.batch)

    def predict(self, rows: Array) -> Prediction:
        """See `Output.predict`."""
        found = self.outer.predict(rows)
        outer = found.arrays()
        inner = self.inner.predict(rows).arrays()
        changed = {name: outer[name] + inner[name] for name in (*ADDED, *ADDED_BY_MEMBER) if name in outer}
        changed |= {name: outer[name] | inner[name] for name in FLAGS}
        changed |= {f"nest_{name}": inner[name] * self.factor for name in ("footprint", "footprint_sd")}
        if "error_share" in outer:
            is_exact = outer["mole_fraction_sd"] == 0
            changed["error_share"] = np.where(is_exact, inner["error_share"], outer["error_share"])
            places = inner["error_coordinates"], outer["error_coordinates"]
            changed["error_coordinates"] = np.where(is_exact[:, None], *places)
        return replace(found, **changed)

"""Where and when particles are let go."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emuray.core.measurements.receptors import Receptors
from emuray.transport.columns import Kernels, Weighting

ColumnWeights = Weighting | Kernels | None  # None is evenly in height.


class Release(NamedTuple):
    """Particles that are let go evenly over a period, from a point or from a column.

    Attributes:
        start: In UTC.
        seconds: Its length.
        lat: In degrees north.
        lon: In degrees east.
        bottom: In m above the ground.
        top: The same, and higher for a column.
        weighting: How much each part of a column counts. None is evenly in height.
        slant: The m eastward and the m northward by which a column leans in each m above the ground.
    """

    start: np.datetime64
    seconds: float
    lat: float
    lon: float
    bottom: float
    top: float
    weighting: Weighting | None = None
    slant: tuple[float, float] = (0.0, 0.0)

    @property
    def start_seconds(self) -> int:
        """Its start, in seconds since 1970."""
        return int(self.start.astype("M8[s]").astype(np.int64))


@dataclass(frozen=True, eq=False)
class Releasing:
    """What receptors do not say of their releases.

    Attributes:
        column: The bottom and the top in m above the ground, of receptors that do not give their own.
        weights: Those of columns.
    """

    column: tuple[float, float] | None = None
    weights: ColumnWeights = None

    def of(self, receptors: Receptors, row: int) -> Release:
        """The release of one receptor."""
        receptor = receptors[[row]]
        height = float(receptor.height[0])
        depth = float(receptor.depths[0])
        bottom, top = (height - depth / 2, height + depth / 2) if depth >= 0 else self.column or (height, height)
        weighting = self.weights.nearest(receptor) if isinstance(self.weights, Kernels) else self.weights
        start = receptor.time[0].astype("M8[s]")
        seconds = float(np.nan_to_num(receptor.duration[0]))  # STILT's files give its instants no length.
        place = float(receptor.lat[0]), float(receptor.lon[0])
        return Release(start, seconds, *place, bottom, top, weighting, _slant(receptor) if top > bottom else (0.0, 0.0))


def _slant(receptor: Receptors) -> tuple[float, float]:
    """See `Release.slant`."""
    zenith, azimuth = np.radians(np.nan_to_num([angle[0] for angle in receptor.angles.values()] or [0, 0]))
    return float(np.tan(zenith) * np.sin(azimuth)), float(np.tan(zenith) * np.cos(azimuth))

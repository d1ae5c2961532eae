"""The nodes of meteorology that is on a projection, such as HRRR's or WRF's.

Dispersion models interpolate between these very nodes, and take some fields from the nearest. In mountains, putting the
weather on other nodes first changes a night's footprints by tens of per cent.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from emuray.core.geometry.grid import KM_PER_DEGREE, Array, Grid

# Compiled code cannot call a projection, so a polynomial of this degree in both latitude and longitude stands for it.
DEGREE = 4
MOST_MISPLACED = 0.02  # It must be right to within this share of a cell.
SAMPLES = 17  # It is fitted to so many points along each axis.


@dataclass(frozen=True, eq=False)
class ProjectedNodes(Grid):
    """Some rows and columns of a projection. Its `lat` and `lon` are even axes over the box that encloses them.

    Attributes:
        node_lat: (row, column) in degrees north.
        node_lon: (row, column) in degrees east, without a jump.
        coefficients: (2, DEGREE + 1, DEGREE + 1) those of the row and of the column, as polynomials in a point's
            latitude and longitude. Both of those run from −1 to 1 across the box.
    """

    node_lat: Array
    node_lon: Array
    coefficients: Array

    @classmethod
    def of(cls, lat: Array, lon: Array, index: Callable[[Array, Array], Array]) -> "ProjectedNodes | None":
        """Those at some positions (row, column); or None if no polynomial will do, as is so about a pole.

        `index` gives the true fractional rows and columns (2, ...) of any latitudes and longitudes.
        """
        lon = lon[0, 0] + (lon - lon[0, 0] + 180) % 360 - 180
        northward, eastward = np.reshape(np.meshgrid(*[np.linspace(-1, 1, SAMPLES)] * 2), (2, -1))
        true = index(lat.min() + np.ptp(lat) * (northward + 1) / 2, lon.min() + np.ptp(lon) * (eastward + 1) / 2).T
        powers = polynomial.polyvander2d(northward, eastward, [DEGREE, DEGREE])
        fitted = np.linalg.lstsq(powers, true, rcond=None)[0]
        if not np.abs(powers @ fitted - true).max() <= MOST_MISPLACED:
            return None
        rows, cols = lat.shape
        axes = np.linspace(lat.min(), lat.max(), rows), np.linspace(lon.min(), lon.max(), cols)
        return cls(*axes, lat, lon, fitted.T.reshape(2, DEGREE + 1, DEGREE + 1))

    def points(self) -> tuple[Array, Array]:
        """See `Grid`."""
        return self.node_lat, self.node_lon

    def index(self, lat: Any, lon: Any) -> tuple[Any, Any]:
        """See `Grid`. A point that is more than a cell beyond the box counts as just so far beyond it."""
        rows, cols = self.shape
        row, col = np.broadcast_arrays(*super().index(lat, lon))
        northward = 2 * np.clip(row, -1, rows) / (rows - 1) - 1
        eastward = 2 * np.clip(col, -1, cols) / (cols - 1) - 1
        row, col = (polynomial.polyval2d(northward, eastward, own) for own in self.coefficients)
        return row, col

    def gradient(self, values: Array) -> tuple[Array, Array]:
        """How much a field (..., row, column) rises in a metre eastward, and in one northward."""
        by_row, by_col = np.gradient(values, axis=(-2, -1))
        eastward, northward = (rows * by_row + cols * by_col for rows, cols in self._cells_per_metre)
        return eastward, northward

    @cached_property
    def _cells_per_metre(self) -> Array:
        """(2, 2, row, column) the rows and the columns in a metre eastward, and those in one northward."""
        east = np.cos(np.radians(self.node_lat)) * np.gradient(self.node_lon)
        north = np.gradient(self.node_lat)
        metres = 1e3 * KM_PER_DEGREE * np.array([east, north]).transpose(2, 3, 0, 1)
        return np.linalg.inv(metres).transpose(3, 2, 0, 1).astype(np.float32)

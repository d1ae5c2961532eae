"""Regular latitude-longitude grids."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emuray.errors import InputError

Array = NDArray[Any]

EARTH_RADIUS_KM = 6371.0
KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180
MAX_CELLS = 25_000_000
# Coordinates agree within this share of a cell. It is far above float32 rounding, and far below half a cell.
TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class Grid:
    """Evenly spaced, ascending cell centres in degrees. Longitudes may run past 180."""

    lat: Array
    lon: Array

    def __post_init__(self) -> None:
        for name in ("lat", "lon"):
            axis = np.asarray(getattr(self, name), dtype=np.float64)
            object.__setattr__(self, name, axis)
            if axis.ndim != 1 or axis.size < 2 or not np.isfinite(axis).all():
                raise InputError(f"expected at least 2 finite {name} values in one dimension, got shape {axis.shape}")
            even = np.linspace(axis[0], axis[-1], axis.size)
            step = even[1] - even[0]
            if step <= 0 or np.abs(axis - even).max() > TOLERANCE * step:
                steps = np.diff(axis)
                raise InputError(f"expected evenly spaced {name}, got steps from {steps.min():g} to {steps.max():g}")
        if np.abs(self.lat).max() > 90.001:
            raise InputError(f"expected latitudes within ±90°, got {self.lat[0]:g} to {self.lat[-1]:g}")
        check_cells(*self.shape)

    @property
    def shape(self) -> tuple[int, int]:
        """(lat, lon) cells."""
        return self.lat.size, self.lon.size

    @property
    def size(self) -> int:
        """The number of cells."""
        return self.lat.size * self.lon.size

    @cached_property
    def dlat(self) -> float:
        """A cell's height in degrees."""
        return float(self.lat[-1] - self.lat[0]) / (self.lat.size - 1)

    @cached_property
    def dlon(self) -> float:
        """A cell's width in degrees."""
        return float(self.lon[-1] - self.lon[0]) / (self.lon.size - 1)

    @property
    def is_periodic(self) -> bool:
        """Whether its columns go round the globe exactly once, so that the last is next to the first."""
        return abs(self.lon.size * self.dlon - 360) < TOLERANCE * self.dlon

    def points(self) -> tuple[Array, Array]:
        """(lat, lon) the latitude and the longitude of every centre."""
        lat, lon = np.meshgrid(self.lat, self.lon, indexing="ij")
        return lat, lon

    def wrap(self, lon: Any) -> Any:
        """Longitudes in degrees east, moved by whole turns to lie nearest the grid."""
        middle = (self.lon[0] + self.lon[-1]) / 2
        return lon - 360 * np.round((lon - middle) / 360)

    def index(self, lat: Any, lon: Any) -> tuple[Any, Any]:
        """The fractional (row, column) of points in degrees, of any shape. Whole numbers are cell centres."""
        return (lat - self.lat[0]) / self.dlat, (self.wrap(lon) - self.lon[0]) / self.dlon

    def contains(self, lat: Any, lon: Any) -> Any:
        """Whether points in degrees, of any shape, lie within the outer edges."""
        row, col = self.index(lat, lon)
        rows, cols = self.shape
        return (row >= -0.5) & (row <= rows - 0.5) & (col >= -0.5) & (col <= cols - 0.5)

    def cell_areas(self) -> Array:
        """(lat, 1) the cells' areas on the sphere in m²: R² Δλ (sin φ_north - sin φ_south)."""
        north = np.radians(np.clip(self.lat + self.dlat / 2, -90, 90))
        south = np.radians(np.clip(self.lat - self.dlat / 2, -90, 90))
        return ((1e3 * EARTH_RADIUS_KM) ** 2 * np.radians(self.dlon) * (np.sin(north) - np.sin(south)))[:, None]

    def thinned(self, most: int) -> "Grid":
        """One with the same corners, and at most so many cells along each axis."""
        return Grid(*(np.linspace(axis[0], axis[-1], min(axis.size, most)) for axis in (self.lat, self.lon)))

    def place(self, lat: float, lon: float) -> "Placement":
        """The grid as seen from a receptor."""
        row, col = self.index(lat, lon)
        height = self.dlat
        width = self.dlon * max(np.cos(np.radians(lat)), 0.05)
        side = np.sqrt(height * width)
        return Placement(
            self.shape, float(row), float(col), float(height / side), float(width / side), float(side * KM_PER_DEGREE)
        )

    def matches(self, other: "Grid") -> bool:
        """Whether the two differ only by rounding, or by whole turns of longitude."""
        return (
            self.shape == other.shape
            and bool(np.abs(self.lat - other.lat).max() <= TOLERANCE * self.dlat)
            and bool(np.abs((self.lon - other.lon + 180) % 360 - 180).max() <= TOLERANCE * self.dlon)
        )

    def __str__(self) -> str:
        return (
            f"{self.lat.size} x {self.lon.size} cells of {self.dlat:.4g}° x {self.dlon:.4g}°, "
            f"lat {self.lat[0]:.6g} to {self.lat[-1]:.6g}, lon {self.lon[0]:.6g} to {self.lon[-1]:.6g}"
        )


@dataclass(frozen=True)
class Placement:
    """A receptor on a grid, with a local flat geometry.

    Lengths are in *cell units*: the side of a square with the area of the receptor's cell. Everything that is built on
    this therefore scales with the resolution.

    Attributes:
        shape: The grid's (lat, lon) cells.
        row: The receptor's fractional row.
        col: Its fractional column.
        dy: A cell's height in cell units.
        dx: A cell's width in cell units.
        unit_km: One cell unit in km.
    """

    shape: tuple[int, int]
    row: float
    col: float
    dy: float
    dx: float
    unit_km: float

    def offsets(self) -> tuple[Array, Array]:
        """Northward (lat,) and eastward (lon,) distances from the receptor to the cell centres, in cell units."""
        return (np.arange(self.shape[0]) - self.row) * self.dy, (np.arange(self.shape[1]) - self.col) * self.dx

    def within(self, reach: float) -> tuple[tuple[slice, slice], "Placement"]:
        """The rows and columns within so many cell units of the receptor, and the placement on those alone."""
        rows, cols = (np.flatnonzero(np.abs(x) <= np.abs(x).min() + reach) for x in self.offsets())
        cropped = replace(self, shape=(rows.size, cols.size), row=self.row - rows[0], col=self.col - cols[0])
        return (slice(rows[0], rows[-1] + 1), slice(cols[0], cols[-1] + 1)), cropped


def check_cells(rows: int, cols: int) -> None:
    """Refuse a grid too large to hold, before anything is allocated for it."""
    if rows < 1 or cols < 1 or rows * cols > MAX_CELLS:
        raise InputError(f"a grid of {rows} x {cols} cells is outside the limit of {MAX_CELLS:,} cells")


def orient(lat: Array, lon: Array) -> tuple[Grid, Array, Array]:
    """The grid behind coordinates that may be in any order.

    Args:
        lat: (lat,) cell centres in degrees north.
        lon: (lon,) cell centres in degrees east.

    Returns:
        The grid, and the orders of the rows and of the columns that bring data onto it.
    """
    lat = np.asarray(lat, np.float64)
    lon = np.asarray(lon, np.float64)
    rows, cols = np.argsort(lat), np.argsort(lon)
    lon = lon[cols]
    steps = np.diff(lon)
    if steps.size > 1 and steps.max() > 1.5 * steps.min() and lon[-1] - lon[0] + 1.5 * steps.min() > 360:
        # The grid straddles the seam of its own longitude convention.
        seam = int(steps.argmax()) + 1
        cols = np.roll(cols, -seam)
        lon = np.concatenate([lon[seam:], lon[:seam] + 360])
        if lon[-1] > 360:
            lon = lon - 360
    return Grid(lat[rows], lon), rows, cols


def displacement_km(lat: Any, lon: Any, to_lat: Any, to_lon: Any) -> tuple[Any, Any]:
    """Northward and eastward km between points in degrees, on a plane that touches the Earth at the first."""
    east = (to_lon - lon + 180) % 360 - 180
    return KM_PER_DEGREE * (to_lat - lat), KM_PER_DEGREE * east * np.cos(np.radians(lat))

"""The horizontal grids of meteorology, and their values at other nodes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from emuray.core.geometry.grid import TOLERANCE, Array, Grid, check_cells
from emuray.core.geometry.projected import ProjectedNodes
from emuray.errors import InputError
from emuray.io.extras import extra

ON_NODE = 2e-3  # A point within this share of a cell is on a node: files round their coordinates.


@lru_cache(maxsize=8)
def transformer(crs: str) -> Any:
    """From longitude and latitude to a projection's x and y."""
    return extra("pyproj", "a projected grid").Transformer.from_crs("EPSG:4326", crs, always_xy=True)


@dataclass(frozen=True, eq=False)
class Mesh:
    """The nodes of a field, in the order that its file has them.

    Attributes:
        y: (row,) ascending or descending.
        x: (column,) the same. Longitudes do not jump.
        crs: Their projection, as pyproj takes it. Without one they are latitudes and longitudes.
        x_in_degrees: Whether x is a longitude, as it also is about a rotated pole.
    """

    y: Array
    x: Array
    crs: str = ""
    x_in_degrees: bool = True

    def __post_init__(self) -> None:
        check_cells(self.y.size, self.x.size)
        for axis in (self.y, self.x):
            steps = np.diff(axis)
            if axis.size < 2 or not np.isfinite(axis).all() or not ((steps > 0).all() or (steps < 0).all()):
                raise InputError("its grid needs at least two rows and two columns, in order")

    @property
    def shape(self) -> tuple[int, int]:
        """Its rows and columns."""
        return self.y.size, self.x.size

    @cached_property
    def turn(self) -> int:
        """The columns in a turn of the globe, if it goes all the way round; and else 0."""
        columns = round(360 / abs(self.x[-1] - self.x[0]) * (self.x.size - 1))
        return columns if self.x_in_degrees and columns <= self.x.size else 0

    @property
    def whole(self) -> "Window":
        """All of it."""
        return Window(slice(0, self.y.size), (slice(0, self.x.size),))

    def index(self, lat: Array, lon: Array) -> tuple[Array, Array]:
        """The fractional rows and columns of some points."""
        x, y = transformer(self.crs).transform(lon, lat) if self.crs else (lon, lat)
        if self.x_in_degrees:
            x = x - 360 * np.round((x - (self.x[0] + self.x[-1]) / 2) / 360)
        return _position(np.asarray(y), self.y), _position(np.asarray(x), self.x)

    def lat_lon(self, y: Array, x: Array) -> tuple[Array, Array]:
        """Those of points in its own coordinates."""
        return transformer(self.crs).transform(x, y, direction="INVERSE")[::-1] if self.crs else (y, x)

    def cells_inside(self, lat: Array, lon: Array) -> Array:
        """See `MetSource.cells_inside`."""
        row, col = self.index(lat, lon)
        to_ends = [row, self.y.size - 1 - row]
        if self.turn and not self.crs:  # A globe has no edge at a pole.
            step = abs(self.y[1] - self.y[0])
            to_ends = [
                end + self.y.size * (abs(y) + step > 90.001) for end, y in zip(to_ends, self.y[[0, -1]], strict=True)
            ]
        inside = np.minimum(*to_ends)
        return inside if self.turn else np.minimum(inside, np.minimum(col, self.x.size - 1 - col))

    def north(self, lat: Array, lon: Array) -> Array:
        """The angle in radians by which its y axis is turned clockwise from north, at some points."""
        lat = lat.clip(-89.9, 89.9)
        x, y = transformer(self.crs).transform(lon, lat)
        to_lat, to_lon = self.lat_lon(y + 0.01 * abs(self.y[1] - self.y[0]), x)
        return np.arctan2(((to_lon - lon + 180) % 360 - 180) * np.cos(np.radians(lat)), to_lat - lat)

    @cached_property
    def grid(self) -> Grid:
        """Its own nodes if they are even in latitude and longitude; and else a grid as fine that encloses them."""
        if not self.crs:
            west = (self.x.min() + 180) % 360 - 180
            lat = np.linspace(self.y.min(), self.y.max(), self.y.size)
            return Grid(lat, np.linspace(west, west + np.ptp(self.x), self.x.size))
        row, col = self.y.size // 2, self.x.size // 2
        lats, lons = self.lat_lon(self.y[[row, row - 1]], self.x[[col, col]])
        cosine = max(np.cos(np.radians(lats[0])), 0.2)
        step = np.hypot(lats[1] - lats[0], ((lons[1] - lons[0] + 180) % 360 - 180) * cosine)
        lat, lon = self.lat_lon(*np.meshgrid(_thinned(self.y), _thinned(self.x), indexing="ij"))
        lon = (lon - lons[0] + 180) % 360 - 180 + lons[0]
        if not (np.isfinite(lat + lon).all() and step > 1e-5):
            raise InputError("its grid is not on the globe, so it may be damaged")
        lat = np.append(lat, [pole for pole in (-90, 90) if self.cells_inside(np.array(pole), np.array(0.0)) > 0])
        counts = [int(np.ptp(axis) / spacing) + 2 for axis, spacing in ((lat, step), (lon, step / cosine))]
        check_cells(*counts)
        return Grid(np.linspace(lat.min(), lat.max(), counts[0]), np.linspace(lon.min(), lon.max(), counts[1]))

    def projected_nodes(self, within: Grid) -> ProjectedNodes | None:
        """See `MetSource`."""
        if not self.crs or self.turn or within.is_periodic:
            return None
        rows, cols = map(_covering, self.index(*within.thinned(100).points()), self.shape)
        lat, lon = self.lat_lon(*np.meshgrid(self.y[rows], self.x[cols], indexing="ij"))

        def index(lat: Array, lon: Array) -> Array:
            row, col = self.index(lat, lon)
            return np.array([row - rows.start, col - cols.start])

        return ProjectedNodes.of(lat, lon, index)

    def matches(self, other: "Mesh") -> bool:
        """Whether the two have the same nodes, in any order."""
        return self is other or (self.crs == other.crs and self.shape == other.shape and self._has_corners_of(other))

    def _has_corners_of(self, other: "Mesh") -> bool:
        """To within rounding."""
        if not self.crs:
            return self.grid.matches(other.grid)
        pairs = ((self.y, other.y), (self.x, other.x))
        return all(np.abs(np.sort(a) - np.sort(b)).max() <= TOLERANCE * abs(a[1] - a[0]) for a, b in pairs)

    def __str__(self) -> str:
        if not self.crs:
            return str(self.grid)
        grid = self.grid
        return (
            f"{self.y.size} x {self.x.size} projected cells of about {grid.dlat:.2g}°, within lat {grid.lat[0]:.4g} to "
            f"{grid.lat[-1]:.4g}, lon {grid.lon[0]:.4g} to {grid.lon[-1]:.4g}"
        )


def _covering(positions: Array, count: int) -> slice:
    """The two or more of an axis's nodes that cover some fractional indices, as far as it reaches."""
    first = int(np.clip(np.floor(positions.min()), 0, count - 2))
    return slice(first, int(np.clip(np.ceil(positions.max()), first + 1, count - 1)) + 1)


def _thinned(axis: Array) -> Array:
    """At most a hundred values, with both ends."""
    return np.linspace(axis[0], axis[-1], min(axis.size, 100))


def _position(values: Array, axis: Array) -> Array:
    """The fractional indices of some values along an axis, which goes on evenly beyond its ends."""
    sign = np.sign(axis[1] - axis[0])
    axis = sign * axis
    values = np.nan_to_num(sign * values, nan=1e9).clip(-1e9, 1e9)
    before = np.minimum(values - axis[0], 0) / (axis[1] - axis[0])
    after = np.maximum(values - axis[-1], 0) / (axis[-1] - axis[-2])
    position = np.interp(values, axis, np.arange(axis.size)) + before + after
    return np.where(np.abs(position - position.round()) < ON_NODE, position.round(), position)


class Window(NamedTuple):
    """A part of a mesh. It has two runs of columns where it crosses the seam of a global one."""

    rows: slice
    cols: tuple[slice, ...]

    def gather(self, read: Callable[[slice], Array]) -> Array:
        """Join what `read` gives (..., row, column) for each run of columns."""
        return np.concatenate([read(cols) for cols in self.cols], -1) if self.cols[1:] else read(self.cols[0])

    def rolled(self, first: int, count: int) -> "Window":
        """The same in a file of `count` columns, of which the mesh begins with number `first`."""
        cols = []
        for run in self.cols:
            start, stop = run.start + first, run.stop + first
            cols += [slice(start, min(stop, count)), slice(max(start - count, 0), stop - count)]
        return Window(self.rows, tuple(run for run in cols if run.stop > run.start))

    def across(self, rows: Array) -> Array:
        """Its columns of some whole rows."""
        return self.gather(lambda cols: rows[..., cols])


class Sampler:
    """Bilinear interpolation from the `window` of a mesh to some nodes, or else the `nearest` value."""

    def __init__(self, mesh: Mesh, nodes: Grid, nearest: bool = False) -> None:
        self.mesh = mesh
        self.lat, self.lon = nodes.points()
        row, col = mesh.index(self.lat, self.lon)
        if nearest:
            row, col = row.round(), col.round()
        row = row.clip(0, mesh.y.size - 1)
        if mesh.turn:
            # Counting on from the middle node's column keeps the columns in one run, across the seam.
            middle = col[col.shape[0] // 2, col.shape[1] // 2]
            col = middle + (col - middle + mesh.turn / 2) % mesh.turn - mesh.turn / 2
        else:
            col = col.clip(0, mesh.x.size - 1)
        rows = slice(int(row.min()), int(np.ceil(row.max())) + 1)
        wanted = np.arange(int(np.floor(col.min())), int(np.ceil(col.max())) + 1)
        own = wanted % (mesh.turn or mesh.x.size)
        runs = np.split(own, np.flatnonzero(np.diff(own) < 0) + 1)
        self.window = Window(rows, tuple(slice(int(run[0]), int(run[-1]) + 1) for run in runs))

        row = row - rows.start
        col = col - wanted[0]
        self._corners = []
        for near_row, row_share in ((np.floor(row), 1 - row % 1), (np.ceil(row), row % 1)):
            for near_col, col_share in ((np.floor(col), 1 - col % 1), (np.ceil(col), col % 1)):
                if (weight := (row_share * col_share).astype(np.float32)).any():
                    self._corners.append(((near_row * wanted.size + near_col).astype(np.intp), weight))

    def __call__(self, values: Array) -> Array:
        """From (..., row, column) in the window to (..., lat, lon)."""
        flat = values.astype(np.float32, copy=False).reshape(*values.shape[:-2], -1)
        if len(self._corners) == 1:
            return flat.take(self._corners[0][0], -1)
        return np.sum([weight * flat.take(index, -1) for index, weight in self._corners], axis=0)

    @cached_property
    def _north(self) -> Array:
        """(lat, lon) see `Mesh.north`."""
        return np.nan_to_num(self.mesh.north(self.lat, self.lon)).astype(np.float32)

    def east_and_north(self, u: Array, v: Array) -> tuple[Array, Array]:
        """A wind (..., lat, lon) along the mesh's x and y, turned."""
        if not self.mesh.crs:
            return u, v
        cosine = np.cos(self._north)
        sine = np.sin(self._north)
        return cosine * u + sine * v, cosine * v - sine * u

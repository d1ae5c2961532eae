"""Conservative regridding on the sphere, from any grid whose cells follow the parallels and meridians."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from emuray.core.geometry.grid import TOLERANCE, Array, Grid
from emuray.errors import InputError


def cell_bounds(centres: Array, name: str) -> Array:
    """The edges halfway between cell centres. A longitude that repeats another a turn away gets no width.

    Args:
        centres: (cell,) in degrees. They may be uneven, and in any order.
        name: `lat` or `lon`.

    Returns:
        (cell, 2) the lower and upper edges in degrees.
    """
    if centres.size < 2 or not np.isfinite(centres).all() or np.unique(centres).size < centres.size:
        raise InputError(f"expected at least 2 distinct, finite {name} values")
    cells, edges = _latitude_edges(centres) if name == "lat" else _longitude_edges(centres)
    bounds = np.zeros((centres.size, 2))
    bounds[cells] = np.column_stack([edges[:-1], edges[1:]])
    return bounds


def _latitude_edges(centres: Array) -> tuple[Array, Array]:
    """The cells' indices from south to north, and the edges about them."""
    if np.abs(centres).max() > 90.001:
        raise InputError(f"expected latitudes within ±90°, got {centres.min():g} to {centres.max():g}")
    along, cells = np.unique(centres, return_index=True)
    edges = halfway(along)
    if along.size > 3:
        # Some global grids have a half cell at each pole, which is labelled by its own centre.
        for end, inward in ((0, 1), (-1, -1)):
            step = along[end + 2 * inward] - along[end + inward]
            if np.isclose(along[end] - step / 4, -90 * inward, rtol=0, atol=0.01 * abs(step)):
                edges[end] = -90 * inward
                edges[end + inward] = along[end + inward] - step / 2
    return cells, edges


def _longitude_edges(centres: Array) -> tuple[Array, Array]:
    """The distinct cells' indices from west to east, beginning after the widest gap, and the edges about them."""
    along, cells = np.unique(np.round(centres % 360, 6) % 360, return_index=True)
    gaps = np.diff(along, append=along[0] + 360)
    shift = -1 - gaps.argmax()
    gaps = np.roll(gaps, shift)
    along = np.roll(along, shift)
    along = along[0] + (along - along[0]) % 360
    edges = halfway(along)
    goes_round = gaps[-1] < 1.5 * max(gaps[0], gaps[-2])
    if goes_round:
        edges[-1] = along[-1] + gaps[-1] / 2
        edges[0] = edges[-1] - 360
    return np.roll(cells, shift), edges


def halfway(along: Array) -> Array:
    """(cell + 1, ...) the edges between centres (cell, ...) in order. The outer cells are symmetric about theirs."""
    middles = (along[1:] + along[:-1]) / 2
    return np.concatenate([2 * along[:1] - middles[:1], middles, 2 * along[-1:] - middles[-1:]])


class Remapping(Protocol):
    """From the cells of a source to a grid, keeping the total. Only the source's `rows` and `cols` bear on it."""

    @property
    def rows(self) -> Array:
        """Ascending indices."""

    @property
    def cols(self) -> Array:
        """Ascending indices."""

    @property
    def covered(self) -> Array:
        """(lat, lon) the share of each target cell that the source covers."""

    def __call__(self, values: Array) -> Array:
        """From (row, col) on those to a flux density (lat, lon)."""


def edges_of(grid: Grid) -> tuple[Array, Array]:
    """The latitudes (lat + 1,) and the longitudes (lon + 1,) between and about its cells."""
    lat_edges = grid.lat[0] + grid.dlat * (np.arange(grid.lat.size + 1) - 0.5)
    return lat_edges, grid.lon[0] + grid.dlon * (np.arange(grid.lon.size + 1) - 0.5)


@dataclass(frozen=True, eq=False)
class Regridding:
    """Area-weighted means over each target cell, with zero where the source has no cell.

    This is first-order conservative remapping (Jones 1999), whose weights separate on such grids.

    Attributes:
        rows: The source's rows that overlap the target.
        cols: Its columns that do.
        north: (target lat, row) the share of each target row's area that each of `rows` covers.
        east: (target lon, col) the same for columns.
    """

    rows: Array
    cols: Array
    north: sparse.csr_array
    east: sparse.csr_array

    @classmethod
    def between(cls, lat_bounds: Array, lon_bounds: Array, target: Grid) -> "Regridding":
        """From a source whose cells have these bounds, (cell, 2) each and in degrees, to a target grid."""
        lat_edges, lon_edges = edges_of(target)
        lon_bounds = lon_bounds + 360 * np.round((lon_edges.mean() - lon_bounds.mean(1, keepdims=True)) / 360)
        lat_bounds = _snapped(lat_bounds, lat_edges)
        lon_bounds = _snapped(lon_bounds, lon_edges)
        north = _shares(*(np.sin(np.radians(np.clip(x, -90, 90))) for x in (lat_bounds, lat_edges)))
        east = np.sum([_shares(lon_bounds + turn, lon_edges) for turn in (-360, 0, 360)], axis=0)
        rows = np.flatnonzero(north.any(0))
        cols = np.flatnonzero(east.any(0))
        return cls(rows, cols, sparse.csr_array(north[:, rows]), sparse.csr_array(east[:, cols]))

    @property
    def covered(self) -> Array:
        """(lat, lon) the share of each target cell that the source covers."""
        return np.outer(self.north.sum(1), self.east.sum(1))

    def __call__(self, values: Array) -> Array:
        """A flux density (row, col) on the source's `rows` and `cols`, as one (lat, lon) in the same unit."""
        return (self.east @ (self.north @ values).T).T


def _snapped(bounds: Array, edges: Array) -> Array:
    """Cells that are the target's own but for rounding become exactly those."""
    step = edges[1] - edges[0]
    at = (bounds - edges[0]) / step
    whole = np.round(at)
    same = (np.abs(at - whole) <= TOLERANCE).all() and (np.diff(whole) <= 1).all() and np.diff(whole).mean() > 0.5
    return edges[0] + step * whole if same else bounds


def _shares(bounds: Array, edges: Array) -> Array:
    """(target, source) the share of each target cell's length that each source cell covers."""
    overlap = np.minimum(edges[1:, None], bounds[:, 1]) - np.maximum(edges[:-1, None], bounds[:, 0])
    shares = overlap / np.diff(edges)[:, None]
    return np.where(shares > 1e-9, shares, 0)

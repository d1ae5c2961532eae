"""Conservative regridding on the sphere, from any grid whose cells follow the parallels and meridians."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from emuray.core.grid import TOLERANCE, Array, Grid
from emuray.errors import InputError


def cell_bounds(centres: Array, name: str) -> Array:
    """(cell, 2) edges halfway between `lat` or `lon` centres, which may be uneven and in any order.

    A longitude that repeats another a turn away gets no width.
    """
    if centres.size < 2 or not np.isfinite(centres).all() or np.unique(centres).size < centres.size:
        raise InputError(f"expected at least 2 distinct, finite {name} values")
    if name == "lat" and np.abs(centres).max() > 90.001:
        raise InputError(f"expected latitudes within ±90°, got {centres.min():g} to {centres.max():g}")
    along, first = np.unique(centres if name == "lat" else np.round(centres % 360, 6) % 360, return_index=True)
    gaps = np.diff(along, append=along[0] + 360)
    if name == "lon":  # begin after the widest gap
        along, first, gaps = (np.roll(x, -1 - gaps.argmax()) for x in (along, first, gaps))
        along = along[0] + (along - along[0]) % 360
    middles = (along[1:] + along[:-1]) / 2
    edges = np.concatenate([2 * along[:1] - middles[:1], middles, 2 * along[-1:] - middles[-1:]])
    if name == "lon" and gaps[-1] < 1.5 * max(gaps[0], gaps[-2]):  # it goes round the Earth
        edges[-1] = along[-1] + gaps[-1] / 2
        edges[0] = edges[-1] - 360
    if name == "lat" and along.size > 3:
        for end, inward in ((0, 1), (-1, -1)):  # a half cell at a pole, labelled by its own centre
            step = along[end + 2 * inward] - along[end + inward]
            if np.isclose(along[end] - step / 4, -90 * inward, rtol=0, atol=0.01 * abs(step)):
                edges[end], edges[end + inward] = -90 * inward, along[end + inward] - step / 2
    bounds = np.zeros((centres.size, 2))
    bounds[first] = np.column_stack([edges[:-1], edges[1:]])
    return bounds


@dataclass(frozen=True, eq=False)
class Regridding:
    """Area-weighted means over each target cell, with zero where the source has no cell.

    Only the source's `rows` and `cols` bear on them.
    """

    rows: Array
    cols: Array
    north: sparse.csr_array  # (target lat, row), and next (target lon, col)
    east: sparse.csr_array

    @classmethod
    def between(cls, lat_bounds: Array, lon_bounds: Array, target: Grid) -> "Regridding":
        """The bounds are (cell, 2), in degrees."""
        lat_edges, lon_edges = (
            centres[0] + step * (np.arange(centres.size + 1) - 0.5)
            for centres, step in ((target.lat, target.dlat), (target.lon, target.dlon))
        )
        lon_bounds = lon_bounds + 360 * np.round((lon_edges.mean() - lon_bounds.mean(1, keepdims=True)) / 360)
        lat_bounds, lon_bounds = _snapped(lat_bounds, lat_edges), _snapped(lon_bounds, lon_edges)
        north = _shares(*(np.sin(np.radians(np.clip(x, -90, 90))) for x in (lat_bounds, lat_edges)))
        east = np.sum([_shares(lon_bounds + turn, lon_edges) for turn in (-360, 0, 360)], axis=0)
        rows, cols = np.flatnonzero(north.any(0)), np.flatnonzero(east.any(0))
        return cls(rows, cols, sparse.csr_array(north[:, rows]), sparse.csr_array(east[:, cols]))

    @property
    def covered(self) -> Array:
        """(lat, lon) the share of each target cell that the source covers."""
        return np.outer(self.north.sum(1), self.east.sum(1))

    def __call__(self, values: Array) -> Array:
        """From (row, col) to (lat, lon)."""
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

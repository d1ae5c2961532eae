"""Parts of the globe, and the nodes of some meteorology that cover them."""

from typing import NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array, Grid

ROUNDING = 0.01  # A node counts as on an edge within this share of a cell.


class Area(NamedTuple):
    """Between two latitudes, and eastward from one longitude to another, in degrees."""

    south: float
    north: float
    west: float
    east: float

    @classmethod
    def of(cls, grid: Grid) -> "Area":
        """That between a grid's first and last centres."""
        return cls(grid.lat[0], grid.lat[-1], grid.lon[0], grid.lon[-1])

    @classmethod
    def around(cls, lat: Array, lon: Array) -> "Area":
        """The smallest that holds some points. It leaves out the widest gap between their longitudes."""
        ordered = np.unique(lon % 360)
        gaps = np.diff(ordered, append=ordered[0] + 360)
        west = ordered[(gaps.argmax() + 1) % ordered.size]
        return cls(lat.min(), lat.max(), west, west + 360 - gaps.max())

    def widened(self, by_lat: float, by_lon: float) -> "Area":
        """By so many degrees on each side."""
        return Area(self.south - by_lat, self.north + by_lat, self.west - by_lon, self.east + by_lon)

    @property
    def holds_pole(self) -> bool:
        """Whether it reaches either."""
        return self.south <= -90 or self.north >= 90

    def all_round(self) -> "Area":
        """With every longitude."""
        return self._replace(east=self.west + 360)


def ring(grid: Grid) -> Grid:
    """A periodic grid as fine as one that goes all the way round, perhaps with its first column again at its end."""
    count = round(360 / grid.dlon)
    return Grid(grid.lat, grid.lon[0] + 360 / count * np.arange(count))


def nodes_over(nodes: Grid, area: Area) -> Grid | None:
    """Those of some nodes that cover an area, or None if they are all outside it."""
    rows = _span(nodes.lat, nodes.dlat, area.south, area.north)
    if rows is None:
        return None
    lat = nodes.lat[rows[0] : rows[1] + 1]
    if nodes.is_periodic:
        first = np.floor((area.west - nodes.lon[0]) / nodes.dlon + ROUNDING)
        last = max(np.ceil((area.east - nodes.lon[0]) / nodes.dlon - ROUNDING), first + 1)
        is_whole = last - first + 1 >= nodes.lon.size
        return Grid(lat, nodes.lon if is_whole else nodes.lon[0] + nodes.dlon * np.arange(first, last + 1))
    # The area may meet the nodes at both of their ends, a turn apart.
    nearest = 360 * round((nodes.lon.mean() - (area.west + area.east) / 2) / 360)
    shifts = nearest + np.array([-360, 0, 360])
    spans = list(filter(None, (_span(nodes.lon, nodes.dlon, area.west + by, area.east + by) for by in shifts)))
    return Grid(lat, nodes.lon[np.min(spans) : np.max(spans) + 1]) if spans else None


def _span(axis: Array, step: float, low: float, high: float) -> tuple[int, int] | None:
    """The first and the last of the two or more nodes of an axis that cover an interval, as far as it reaches."""
    if high < axis[0] - step or low > axis[-1] + step:
        return None
    first = int(np.clip(np.floor((low - axis[0]) / step + ROUNDING), 0, axis.size - 2))
    return first, int(np.clip(np.ceil((high - axis[0]) / step - ROUNDING), first + 1, axis.size - 1))


def respaced(nodes: Grid, factor: float) -> Grid:
    """Nodes over just the same area, which are apart by at most this factor times as much."""

    def cells(count: int) -> int:
        return max(int(np.ceil(count / factor - ROUNDING)), 1)

    lat = np.linspace(nodes.lat[0], nodes.lat[-1], cells(nodes.lat.size - 1) + 1)
    if nodes.is_periodic:
        return Grid(lat, nodes.lon[0] + np.linspace(0, 360, max(cells(nodes.lon.size), 2), endpoint=False))
    return Grid(lat, np.linspace(nodes.lon[0], nodes.lon[-1], cells(nodes.lon.size - 1) + 1))

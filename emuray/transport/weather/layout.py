"""Which nodes and times of some meteorology and its nests a job takes as its domains."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emuray.core.atmosphere.met import Met, usual_step_hours
from emuray.core.geometry.grid import Array, Grid
from emuray.core.geometry.projected import ProjectedNodes
from emuray.transport.weather.areas import ROUNDING, Area, nodes_over, respaced, ring
from emuray.transport.weather.domain import SPARE_TIMES, Domain, Loader
from emuray.transport.weather.stack import Weather
from emuray.transport.weather.view import View

# Particles that leave the footprints' grid may come back, so the area is wider by this share of it. It is wider by at
# least these degrees, unless that is more than these nodes.
MARGIN = 0.25
LEAST_MARGIN_DEGREES = 4.0
LEAST_MARGIN_NODES = 40
MOST_REFINEMENT = 8
MOST_REFINED_NODES = 20_000
# Within this many nodes of any receptor the weather is never coarsened. Beyond them, a plume is several nodes wide.
YOUNG_NODES = 32
COARSENING = 2  # One node in this many is then kept along each axis.
WORTH_COARSENING = 0.8  # That is done only if it leaves less than this share of the nodes.


@dataclass(frozen=True, eq=False)
class Cut:
    """The part of one source that becomes one domain.

    Attributes:
        met: The source, without any nests.
        nodes: Where its values are wanted.
        indices: The ascending ones of its times that are wanted.
        is_nest: See `Domain`.
        is_coarsened: See `Domain`.
    """

    met: Met
    nodes: Grid
    indices: Array
    is_nest: bool = False
    is_coarsened: bool = False

    @cached_property
    def times(self) -> Array:
        """(time,) ascending datetime64[s]."""
        return self.met.times[self.indices]

    def domain(self, load: Loader, size: int, spare_times: int) -> Domain:
        """The one that it becomes. The arguments are those of `Domain`."""
        is_joined = (np.diff(self.indices, append=-1) == 1) & ~np.isin(self.indices, self.met.gaps)
        interval = 3600 * usual_step_hours(self.met.times)
        kind = self.is_nest, self.is_coarsened
        return Domain(self.nodes, self.times, is_joined, interval, self._covered(), *kind, load, size, spare_times)

    def _covered(self) -> Array | None:
        """See `Domain`. A projected source fills only a part of any nodes that are not its own.

        A nest must hold the whole of a cell, and others any corner.
        """
        if isinstance(self.nodes, ProjectedNodes):
            return None
        inside = self.met.source.cells_inside(*self.nodes.points()) > -ROUNDING
        if inside.all():
            return None
        inside = np.pad(inside, ((0, 1), (0, 0)), "edge")
        inside = np.pad(inside, ((0, 0), (0, 1)), "wrap" if self.nodes.is_periodic else "edge")
        corners = inside[:-1, :-1], inside[1:, :-1], inside[:-1, 1:], inside[1:, 1:]
        return np.all(corners, 0) if self.is_nest else np.any(corners, 0)


@dataclass(frozen=True, eq=False)
class Layout:
    """The domains of one view of some meteorology.

    Attributes:
        view: What they hold.
        cuts: The finest first.
        heights: (level,) in m above the ground, which all share.
    """

    view: View
    cuts: list[Cut]
    heights: Array

    @classmethod
    def of(cls, met: Met, view: View, grid: Grid, indices: Array) -> "Layout":
        """As fine as the meteorology is, about the footprints' `grid`, at some `indices` of the outermost's times."""
        met = met.meeting(view.needs)
        cuts = []
        for nest in reversed(met.nests):
            nodes = _nodes_about(nest, grid)
            during = _indices_during(nest, met.times, indices)
            if nodes and during.size > 1:
                cuts.append(Cut(nest, nodes, during, is_nest=True))
        cuts.append(Cut(replace(met, nests=()), _nodes_about(met, grid) or _lattice(met), indices))
        own = max((cut.met.source.heights for cut in cuts), key=len)
        return cls(view, cuts, view.heights(own))

    def bytes_per_time(self, cut: Cut) -> int:
        """The size of the values of one of its cuts."""
        return self.view.bytes_per_time(cut.nodes, self.heights.size)

    def bytes_for(self, hours: float) -> float:
        """The size of all that particles may pass through in so many hours."""
        return sum((hours / usual_step_hours(cut.met.times) + 2) * self.bytes_per_time(cut) for cut in self.cuts)

    def lightened(self, most_bytes: float, hours_back: float, receptors: Area) -> "Layout":
        """With fewer nodes far from some receptors, if their particles would pass through more than so many bytes."""
        if self.bytes_for(hours_back) <= most_bytes:
            return self
        return replace(self, cuts=[part for cut in self.cuts for part in _near_and_far(cut, receptors)])

    def has_nodes_of(self, weather: Weather) -> bool:
        """Whether some weather's domains are on the same nodes as its cuts."""
        pairs = zip(self.cuts, weather.domains, strict=False)
        return len(self.cuts) == len(weather.domains) and all(cut.nodes.matches(domain.nodes) for cut, domain in pairs)

    def values(self, cut: Cut, which: Array) -> Iterator[Array]:
        """Decode and pack `which` ascending indices of a cut's times."""
        for channels in self.view.derive(cut.met, cut.times[which], cut.nodes, self.heights):
            yield self.view.pack(channels, cut.nodes)

    def weather(
        self, loaders: Sequence[Loader], most_bytes: float, digest: str = "", spare_times: int = SPARE_TIMES
    ) -> Weather:
        """With a loader for each cut. The other arguments are those of `Weather` and of `Domain`."""
        pairs = zip(self.cuts, loaders, strict=True)
        domains = [cut.domain(load, self.bytes_per_time(cut), spare_times) for cut, load in pairs]
        return Weather(self.view, self.heights, domains, most_bytes, digest)


def finest(met: Met, grid: Grid) -> Met:
    """Of some meteorology and those of its nests that reach into a grid."""
    return next((nest for nest in reversed(met.nests) if nodes_over(_lattice(nest), Area.of(grid))), met)


def _lattice(met: Met) -> Grid:
    """All of its nodes, each once."""
    return ring(met.grid) if met.is_global else met.grid


def area_about(grid: Grid, dlat: float, dlon: float) -> Area:
    """A grid and its margin, in weather whose nodes are so many degrees apart."""
    area = Area.of(grid)
    least_lat = min(LEAST_MARGIN_DEGREES, LEAST_MARGIN_NODES * dlat)
    least_lon = min(LEAST_MARGIN_DEGREES, LEAST_MARGIN_NODES * dlon)
    wide = area.widened(max(MARGIN * np.ptp(grid.lat), least_lat), max(MARGIN * np.ptp(grid.lon), least_lon))
    # Beside a pole, every longitude is near.
    return wide.all_round() if area.widened(least_lat, 0).holds_pole else wide


def _nodes_about(met: Met, grid: Grid) -> Grid | None:
    """Those of one source over a grid and its margin, or None if it has none there."""
    nodes = nodes_over(_lattice(met), area_about(grid, met.grid.dlat, met.grid.dlon))
    if nodes is None or not met.is_projected:
        return nodes
    if own := met.source.projected_nodes(nodes):
        return own
    # A projected grid's nodes then fall between ours, so with as few of ours the weather would be interpolated twice.
    parts = int(np.clip(min(np.sqrt(MOST_REFINED_NODES / nodes.size), nodes.dlat / grid.dlat), 1, MOST_REFINEMENT))
    return respaced(nodes, 1 / parts)


def _indices_during(nest: Met, times: Array, indices: Array) -> Array:
    """Those of a nest's times that span the periods between consecutive `indices` of the outermost's `times`."""
    starts = indices[:-1][np.diff(indices) == 1]
    firsts = (nest.times.searchsorted(times[starts], "right") - 1).clip(0)
    stops = nest.times.searchsorted(times[starts + 1]) + 1
    is_wanted = np.zeros(nest.times.size, bool)
    for first, stop in zip(firsts, stops, strict=True):
        is_wanted[first:stop] = True
    return np.flatnonzero(is_wanted)


def _near_and_far(cut: Cut, receptors: Area) -> list[Cut]:
    """The one or two that take a cut's place. See `Layout.lightened`."""
    own = cut.met.grid
    is_projected = isinstance(cut.nodes, ProjectedNodes)
    if cut.nodes.dlat < 0.75 * own.dlat and not is_projected:  # It was refined, so it is small.
        return [cut]
    by_lat = YOUNG_NODES * own.dlat
    poleward = min(max(abs(receptors.south), abs(receptors.north)), 89.0)
    young = receptors.widened(by_lat, max(YOUNG_NODES * own.dlon, by_lat / np.cos(np.radians(poleward))))
    near = nodes_over(cut.nodes, young.all_round() if young.holds_pole else young)
    if near and is_projected:
        near = cut.met.source.projected_nodes(near) or near
    far = respaced(cut.nodes, COARSENING)
    if far.size + (near.size if near else 0) > WORTH_COARSENING * cut.nodes.size:
        return [cut]
    coarse = replace(cut, nodes=far, is_coarsened=True)
    return [replace(cut, nodes=near), coarse] if near else [coarse]

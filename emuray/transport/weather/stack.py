"""The weather of a job: a stack of domains, of which a particle meets the finest that holds it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emuray.core.atmosphere.met import GRAVITY
from emuray.core.geometry.grid import Array, Grid
from emuray.core.geometry.projected import ProjectedNodes
from emuray.transport.weather.areas import ROUNDING
from emuray.transport.weather.domain import Domain
from emuray.transport.weather.sampling import DOMAIN, LEVEL_TABLE_M, Stack
from emuray.transport.weather.view import HALF, SINGLE, Channels, View

# Where a release passes through more weather than may be held, at most these bytes are. More would gain nothing, since
# it must all be let go before the next release.
WINDOW_BYTES = 5e8


class Held(NamedTuple):
    """A `stack` for compiled code, and the `values` that it points to, which must be kept for as long as it is used."""

    stack: Stack
    values: list[Array]


@dataclass(frozen=True, eq=False)
class Weather:
    """One view of the part of some meteorology that a job needs.

    Attributes:
        view: What its domains hold.
        heights: (level,) in m above the ground, which all share.
        domains: The finest first.
        most_bytes: What a process may hold of it at once. It holds two times of each domain in any case.
        digest: Changes when the values do.
    """

    view: View
    heights: Array
    domains: list[Domain]
    most_bytes: float
    digest: str

    def __getstate__(self) -> dict[str, Any]:
        """Without `_timeless`. Ray would make its arrays read-only, for which every loop would be compiled again."""
        return {name: value for name, value in vars(self).items() if name != "_timeless"}

    @cached_property
    def _bytes(self) -> tuple[float, float]:
        """The size of the least that is held, and what each further second adds to that."""
        return sum(2 * one.size for one in self.domains), sum(one.size / one.interval for one in self.domains)

    def can_hold(self, seconds: float) -> bool:
        """Whether a process may hold so long a period at once."""
        least, per_second = self._bytes
        return least + per_second * seconds <= self.most_bytes

    @cached_property
    def window_seconds(self) -> float:
        """How long a period is held at once, where a release's whole one cannot be."""
        least, per_second = self._bytes
        return max((min(self.most_bytes, WINDOW_BYTES) - least) / per_second, self.domains[-1].interval)

    def hold(self, earliest: float, latest: float, with_spares: bool = True) -> Held:
        """The weather of a period in seconds since 1970. Other times are let go, except `with_spares` for a few."""
        spans = [domain.spanning(earliest, latest) for domain in self.domains]
        values = []
        seconds = []
        is_joined = []
        for domain, span in zip(self.domains, spans, strict=True):
            values += domain.hold(span, domain.spare_times * with_spares)
            seconds.append(domain.seconds[span.start : span.stop])
            is_joined.append(domain.is_joined[span.start : span.stop])
        domains = self._timeless.domains.copy()
        domains["stop"] = np.cumsum(list(map(len, spans)))
        domains["first"][1:] = domains["stop"][:-1]
        stack = self._timeless._replace(
            domains=domains,
            seconds=np.concatenate(seconds),
            places=np.array([one.__array_interface__["data"][0] for one in values]),
            is_joined=np.concatenate(is_joined),
        )
        return Held(stack, values)

    @cached_property
    def _timeless(self) -> Stack:
        """With no times yet. It is made once in each process."""
        view = self.view
        heights = self.heights
        domains = np.zeros(len(self.domains), DOMAIN)
        covered = [np.zeros(0, bool)]
        for domain, own in zip(domains, self.domains, strict=True):
            nodes = own.nodes
            rows, cols = nodes.lat.size, nodes.lon.size + nodes.is_periodic
            domain["rows"] = rows
            domain["cols"] = cols
            domain["south"] = nodes.lat[0]
            domain["middle"] = nodes.lon[0] + nodes.dlon * (cols - 1) / 2
            domain["dlat"] = nodes.dlat
            domain["dlon"] = nodes.dlon
            # A globe's last row serves up to the pole, if that is less than a cell away.
            to_poles = np.array([nodes.lat[0] + 90, 90 - nodes.lat[-1]]) / nodes.dlat
            domain["beyond"] = np.where(nodes.is_periodic & (to_poles < 1), 2, ROUNDING)
            domain["is_nest"] = own.is_nest
            if isinstance(nodes, ProjectedNodes):
                domain["is_projected"] = True
                domain["coefficients"] = nodes.coefficients
            domain["maps_at"], domain["profiles_at"], _ = np.cumsum(view.block_sizes(nodes, heights.size))
            domain["covered_at"] = -1 if own.covered is None else sum(map(len, covered))
            if own.covered is not None:
                covered.append(np.pad(own.covered, ((0, 0), (0, cols - nodes.lon.size))).ravel())
        middles = np.arange(LEVEL_TABLE_M / 2, heights[-1], LEVEL_TABLE_M)
        level_of = np.interp(middles, heights, np.arange(heights.size)).clip(max=heights.size - 1.001)
        return Stack(
            domains=domains,
            seconds=np.zeros(0),
            places=np.zeros(0, np.int64),
            is_joined=np.zeros(0, bool),
            covered=np.concatenate(covered),
            level_of=level_of.astype(np.float32),
            heights=heights.astype(np.float32),
            per_metre=(1 / np.diff(heights)).astype(np.float32),
            levels=heights.size,
            map_bytes=SINGLE * view.map_width,
            profile_bytes=HALF * len(view.profiles),
            interval=self.domains[-1].interval,
        )

    def channels(self, index: int) -> Channels:
        """Those of the outermost domain at an index of its times."""
        domain = self.domains[-1]
        return self.view.unpack(domain.values(index), domain.nodes, self.heights.size)

    def nearest(self, time: np.datetime64, lat: float, lon: float) -> Channels:
        """Each channel at the nearest time and node of the finest domain there: (level,), or a number."""
        domain = self._finest(time, lat, lon)
        row, col = domain.nearest_node(lat, lon)
        values = domain.values(int(np.abs(domain.times - time).argmin()))
        return self.view.column([values], domain.nodes, self.heights.size, ([row], [col]), np.ones(1))

    def interpolated(self, time: np.datetime64, lat: float, lon: float) -> Channels:
        """The same, but linear between the two times and the four nodes about a point."""
        domain = self._finest(time, lat, lon)
        seconds = float(time.astype("M8[s]").astype(np.int64))
        span = domain.spanning(seconds, seconds)
        later = np.interp(seconds, domain.seconds[span], [0, 1])
        rows, cols, weights = domain.nodes_about(lat, lon)
        values = domain.hold(span, domain.spare_times)
        return self.view.column(
            values, domain.nodes, self.heights.size, (rows, cols), np.outer([1 - later, later], weights)
        )

    def _finest(self, time: np.datetime64, lat: float, lon: float) -> Domain:
        """That of the domains which has weather at a time and place."""
        return next((one for one in self.domains[:-1] if one.holds(time, lat, lon)), self.domains[-1])

    def coarsened_cells(self, grid: Grid) -> Array:
        """(lat, lon) whether the finest domain at each cell of a grid is a coarsened one."""
        found = np.zeros(grid.shape, bool)
        for domain in reversed(self.domains):
            found[domain.nodes.contains(grid.lat[:, None], grid.lon)] = domain.is_coarsened
        return found

    def pressure_profile(self, column: Channels) -> tuple[Array, Array]:
        """The heights (level,) in m of a column from `nearest`, and the pressures there over that at the ground.

        They are hydrostatic. A last level lies far above the others, so that no column ends beyond them.
        """
        levels = self.heights
        density = 1 / column["volume"].astype(np.float64)
        ground = float(column["pressure"])
        below = np.append(0, np.cumsum(np.diff(levels) * (density[1:] + density[:-1]) / 2))
        pressure = ground - GRAVITY * below
        pressure = np.maximum(pressure, 1e-3 * ground)
        scale_height = pressure[-1] / (GRAVITY * density[-1])
        heights = np.append(levels, levels[-1] + 10 * scale_height)
        return heights, np.append(pressure, pressure[-1] * np.exp(-10)) / ground

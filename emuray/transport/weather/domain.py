"""One grid of weather, of which a process holds only the times that particles are passing through."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emuray.core.geometry.grid import Array, Grid
from emuray.errors import InputError

SPARE_TIMES = 8  # By default, so many are held beside those that were last wanted, for the next release.

Loader = Callable[[Array], list[Array]]  # It gives the packed values at some ascending indices of a domain's times.


@dataclass(frozen=True, eq=False)
class Domain:
    """Values as `View.pack` lays them out. It knows nothing of their files, so it is small enough to send to workers.

    Attributes:
        nodes: Its grid, which may be periodic.
        times: (time,) ascending datetime64[s].
        is_joined: (time,) whether it has all that lies between each time and the next.
        interval: The usual seconds between them.
        covered: (lat, lon) whether it has weather in the cell to the north-east of each node; or None if in all.
        is_nest: Whether it lies within other meteorology, which serves wherever and whenever this has nothing.
        is_coarsened: Whether the nodes are farther apart than the meteorology's own.
        load: Gives the values.
        size: Their bytes at each time.
        spare_times: So many are held beside those that were last wanted.
    """

    nodes: Grid
    times: Array
    is_joined: Array
    interval: float
    covered: Array | None
    is_nest: bool
    is_coarsened: bool
    load: Loader
    size: int
    spare_times: int = SPARE_TIMES

    @cached_property
    def seconds(self) -> Array:
        """(time,) its times, in seconds since 1970."""
        return self.times.astype("M8[s]").astype(np.int64).astype(np.float64)

    def nearest_node(self, lat: float, lon: float) -> tuple[int, int]:
        """Its row and column."""
        row, col = np.clip(np.round(self.nodes.index(lat, lon)), 0, np.subtract(self.nodes.shape, 1))
        return int(row), int(col)

    def nodes_about(self, lat: float, lon: float) -> tuple[Array, Array, Array]:
        """(4,) the rows, the columns and the bilinear weights of those about a point."""
        rows, cols = self.nodes.shape
        row, col = self.nodes.index(lat, lon)
        south, north_share = divmod(float(np.clip(row, 0, rows - 1)), 1)
        west, east_share = divmod(float(col if self.nodes.is_periodic else np.clip(col, 0, cols - 1)), 1)
        weights = np.outer([1 - north_share, north_share], [1 - east_share, east_share]).ravel()
        return (int(south) + np.array([0, 0, 1, 1])) % rows, (int(west) + np.array([0, 1, 0, 1])) % cols, weights

    def holds(self, time: np.datetime64, lat: float, lon: float) -> bool:
        """Whether it has weather at a time and place, to within half a cell."""
        earlier = int(self.times.searchsorted(time, "right")) - 1
        is_during = not self.is_nest or (earlier >= 0 and (self.is_joined[earlier] or self.times[earlier] == time))
        is_covered = self.covered is None or self.covered[self.nearest_node(lat, lon)]
        return bool(is_during and is_covered and self.nodes.contains(lat, lon))

    @cached_property
    def held(self) -> dict[int, Array]:
        """The values by index of time, with those that were wanted last at the end."""
        return {}

    def spanning(self, earliest: float, latest: float) -> range:
        """The indices of the two or more times that span a period in seconds since 1970, or that are nearest to it."""
        first = int(np.clip(self.seconds.searchsorted(earliest, "right") - 1, 0, self.seconds.size - 2))
        last = int(np.clip(self.seconds.searchsorted(latest), first + 1, self.seconds.size - 1))
        return range(first, last + 1)

    def hold(self, wanted: range, spare: int) -> list[Array]:
        """The values at some indices of time. All but the `spare` others that were wanted last are let go."""
        found = {index: self.held.pop(index) for index in wanted if index in self.held}
        for index in list(self.held)[: max(len(self.held) - spare, 0)]:
            del self.held[index]
        if missing := [index for index in wanted if index not in found]:
            found |= dict(zip(missing, self._loaded(missing), strict=True))
        self.held.update(found)
        return [found[index] for index in wanted]

    def values(self, index: int) -> Array:
        """Those of one time, which are held only if they were."""
        return self.held[index] if index in self.held else self._loaded([index])[0]

    def _loaded(self, indices: list[int]) -> list[Array]:
        """Compiled code checks no bounds, so the size is checked here."""
        found = self.load(np.array(indices))
        for index, values in zip(indices, found, strict=True):
            if values.size != self.size:
                raise InputError(f"the cached meteorology for {self.times[index]} has been cut: give the command again")
        return found

    def __getstate__(self) -> dict[str, object]:
        """Workers load the values themselves."""
        return {name: value for name, value in vars(self).items() if name != "held"}

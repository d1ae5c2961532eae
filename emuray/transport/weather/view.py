"""The weather as one scheme sees it: its named channels, and how they lie in memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emuray.core.atmosphere.met import Met, Needs
from emuray.core.geometry.grid import Array, Grid

# Every view has these on each level: the three winds in m/s, and the specific volume in m³/kg.
AIR = ("east", "north", "up", "volume")
EAST, NORTH, UP, VOLUME = range(len(AIR))
# It has these maps too: u* and w* in m/s, 1/L in 1/m, h in m, the pressure at the ground in Pa, and the true m in one m
# of the view's heights.
GROUND = ("friction", "convective", "inverse_obukhov", "mixing_height", "pressure", "squeeze")
FRICTION, CONVECTIVE, INVERSE_OBUKHOV, MIXING_HEIGHT, PRESSURE, SQUEEZE = range(len(GROUND))
SINGLE = 4  # These are the bytes of a float32, and of a float16.
HALF = 2
LANES = 8  # A node's maps fill at least a vector register, since they are read as one.

Channels = dict[str, Array]  # They are (level, lat, lon) or (lat, lon), by name.


@dataclass(frozen=True)
class View:
    """One time's values are three blocks of bytes, in each of which a node's channels lie together.

    They are the air (lat, lon, level, AIR), the maps (lat, lon, map), and the profiles (lat, lon, level, profile).
    The maps are float32. The others are float16, which halves their size and rounds them by 0.05 % at most.
    On the whole globe the first column stands again after the last, so that every cell's corners lie side by side.

    Attributes:
        name: Views of one name have the same values, and share their cache.
        heights: Gives its levels in m above the ground, from those (level,) of the meteorology.
        derive: Gives the channels at each of some times of some meteorology, on some nodes and those levels.
        maps: Its own channels at the ground, besides GROUND.
        profiles: Its own channels on levels, besides AIR.
        needs: What must be read for them.
    """

    name: str
    heights: Callable[[Array], Array]
    derive: Callable[[Met, Array, Grid, Array], Iterator[Channels]]
    maps: tuple[str, ...] = ()
    profiles: tuple[str, ...] = ()
    needs: Needs = field(default_factory=Needs)

    def serves(self, other: "View") -> bool:
        """Whether it has all the channels of another, in the same places and on the same kind of levels."""
        has_maps = self.maps[: len(other.maps)] == other.maps
        return self.heights is other.heights and has_maps and self.profiles[: len(other.profiles)] == other.profiles

    def map_number(self, name: str) -> int:
        """The place of a channel among a node's maps."""
        return (*GROUND, *self.maps).index(name)

    def profile_number(self, name: str) -> int:
        """The place of a channel among a level's profiles."""
        return self.profiles.index(name)

    @property
    def map_width(self) -> int:
        """How many values the maps take at a node."""
        return max(len(GROUND) + len(self.maps), LANES)

    def block_sizes(self, nodes: Grid, levels: int) -> list[int]:
        """How many bytes each of the three blocks has."""
        count = nodes.lat.size * (nodes.lon.size + nodes.is_periodic)
        return [
            HALF * count * levels * len(AIR),
            SINGLE * count * self.map_width,
            HALF * count * levels * len(self.profiles),
        ]

    def bytes_per_time(self, nodes: Grid, levels: int) -> int:
        """The size of one time's values."""
        return sum(self.block_sizes(nodes, levels))

    def pack(self, channels: Channels, nodes: Grid) -> Array:
        """One time's values."""
        levels = len(channels["east"])
        values = np.zeros(self.bytes_per_time(nodes, levels), np.uint8)
        for name, stored in self._stored(values, nodes, levels).items():
            most = np.finfo(stored.dtype).max
            stored[..., : nodes.lon.size] = np.clip(channels[name], -most, most)
            stored[..., nodes.lon.size :] = stored[..., :1]
        return values

    def unpack(self, values: Array, nodes: Grid, levels: int) -> Channels:
        """The channels of one time's values, in the same memory."""
        return {name: stored[..., : nodes.lon.size] for name, stored in self._stored(values, nodes, levels).items()}

    def column(self, values: list[Array], nodes: Grid, levels: int, at: tuple[Any, Any], weights: Array) -> Channels:
        """The channels (level,) of some times' values, summed `at` rows and columns with `weights` (time, node)."""
        blocks = zip(*(self._blocks(one, nodes, levels) for one in values), strict=True)
        air, maps, profiles = (np.concatenate([one[at] for one in times]).T @ weights.ravel() for times in blocks)
        return self._named(air, maps, profiles)

    def _stored(self, values: Array, nodes: Grid, levels: int) -> Channels:
        """The same as `unpack`, with any column that stands twice."""
        air, maps, profiles = self._blocks(values, nodes, levels)
        return self._named(air.transpose(3, 2, 0, 1), maps.transpose(2, 0, 1), profiles.transpose(3, 2, 0, 1))

    def _blocks(self, values: Array, nodes: Grid, levels: int) -> tuple[Array, Array, Array]:
        """The three of one time's values, in the same memory."""
        shape = nodes.lat.size, nodes.lon.size + nodes.is_periodic
        air_bytes, map_bytes, _ = self.block_sizes(nodes, levels)
        air = values[:air_bytes].view(np.float16).reshape(*shape, levels, len(AIR))
        maps = values[air_bytes : air_bytes + map_bytes].view(np.float32).reshape(*shape, self.map_width)
        return air, maps, values[air_bytes + map_bytes :].view(np.float16).reshape(*shape, levels, len(self.profiles))

    def _named(self, air: Array, maps: Array, profiles: Array) -> Channels:
        """The channels of three blocks, which have those along their first axis."""
        channels = dict(zip(AIR, air, strict=True)) | dict(zip(self.profiles, profiles, strict=True))
        return channels | dict(zip((*GROUND, *self.maps), maps, strict=False))

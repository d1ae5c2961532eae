"""Which known footprints bear on a target: its own series, and its neighbours in space and time."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from emuray.core.grid import EARTH_RADIUS_KM, Array, displacement_km
from emuray.core.receptors import Receptors
from emuray.core.records import Record
from emuray.errors import InputError

# Makes distance and time comparable: roughly the speed at which weather moves.
KM_PER_HOUR = 60.0
# A target this near a known position is at it. CSVs round coordinates; a shared name excuses more.
AT_SITE_KM, AT_NAMED_SITE_KM = 0.1, 2.0
SAME_INLET_M = 0.5
SLOTS = 8  # neighbours of a target


@dataclass(frozen=True, eq=False)
class Neighbours(Record):
    """Known footprints near each target. Arrays are (target, slot); empty slots repeat slot 0 with `used` false."""

    rows: Array
    used: Array
    own: Array  # from the target's own series
    weight: Array  # of plain interpolation: linear in time within a series, else inverse squared distance
    hours: Array  # neighbour minus target, as are the next two
    north_km: Array
    east_km: Array

    @property
    def distance(self) -> Array:
        """Separation in space and time, in hours."""
        return np.sqrt(self.hours**2 + (self.north_km**2 + self.east_km**2) / KM_PER_HOUR**2)

    @property
    def gap(self) -> Array:
        """(target,) weighted mean distance in hours: half the gap midway, and next to 0 at a known footprint."""
        return np.maximum((self.weight * self.distance).sum(axis=1), 1e-4)

    @property
    def in_series(self) -> Array:
        """(target,) whether plain interpolation stays within the target's own series."""
        return np.count_nonzero(self.own * self.weight, axis=1) > 0


class ReceptorIndex:
    """An index of known receptors. Inlets at one place are never mixed."""

    def __init__(self, known: Receptors) -> None:
        self.known = known
        self.rows = known.series_rows()
        self.inlets = known[np.array([rows[0] for rows in self.rows])]
        self._place = known.place[[rows[0] for rows in self.rows]]
        self._shared_place = np.bincount(self._place)[self._place] > 1
        self._inlet_tree = cKDTree(_cartesian(self.inlets))
        self._indexes: dict[bytes, tuple[Array, cKDTree]] = {}

    def series_of(self, targets: Receptors) -> Array:
        """The known series that each target continues, or -1 for a new place."""
        found = np.full(len(targets), -1)
        for rows in targets.series_rows():
            found[rows] = self._match(targets[rows[:1]])
        return found

    def _match(self, target: Receptors) -> int:
        """The known series that one target continues, or -1."""
        point = _cartesian(target)[0]
        near = np.array(self._inlet_tree.query_ball_point(point, AT_NAMED_SITE_KM), dtype=int)
        distance = np.linalg.norm(self._inlet_tree.data[near] - point, axis=1)
        named = (self.inlets.site[near] == target.site[0]) & (target.site[0] != "")
        here = named if named.any() else distance <= AT_SITE_KM
        near, distance = near[here], distance[here]
        if not near.size:
            return -1
        heights = self.inlets.height[near]
        level = np.abs(heights - target.height[0]) <= SAME_INLET_M
        if not level.any():
            level = np.isnan(heights) | np.isnan(target.height[0])
        if not level.any() or np.ptp(np.nan_to_num(heights[level])) > SAME_INLET_M:
            listed = ", ".join(f"{height:g}" for height in np.unique(heights))
            raise InputError(
                f"the target at {target.label(0)} needs a height that is known there ({listed} m): "
                "inlets are separate series and are never mixed"
            )
        return int(near[level][distance[level].argmin()])

    def row_of(self, targets: Receptors) -> Array:
        """The known row that each target is, or -1."""
        found = np.full(len(targets), -1)
        series = self.series_of(targets)
        for i in np.flatnonzero(series >= 0):
            rows = self.rows[series[i]]
            row = rows[min(np.searchsorted(self.known.time[rows], targets.time[i]), rows.size - 1)]
            if self.known.time[row] == targets.time[i]:
                found[i] = row
        return found

    def layers(self, targets: Receptors) -> list[tuple[Array, Array]]:
        """(targets, known rows they may draw on): at each place, the one inlet nearest in height."""
        series = self.series_of(targets)
        groups: dict[bytes, tuple[list[Array], Array]] = {}
        for rows in targets.series_rows():
            own = series[rows[0]]
            keep = ~self._shared_place
            height = targets.height[rows[0]] if own < 0 else self.inlets.height[own]
            for place in np.unique(self._place[self._shared_place]):
                inlets = np.flatnonzero(self._place == place)
                apart = np.nan_to_num(np.abs(self.inlets.height[inlets] - np.nan_to_num(height)), nan=1e9)
                keep[own if own in inlets else inlets[apart.argmin()]] = True
            key = keep[self._shared_place].tobytes()
            groups.setdefault(key, ([], keep))[0].append(rows)
        return [
            (np.sort(np.concatenate(rows)), np.flatnonzero(keep[self.known.series])) for rows, keep in groups.values()
        ]

    def neighbours(self, targets: Receptors, slots: int = SLOTS) -> Neighbours:
        """Up to two footprints a side from the target's own series, then the nearest from elsewhere."""
        known, series = self.known, self.series_of(targets)
        rows = np.full((len(targets), slots), -1)
        for members, layer in self.layers(targets):
            layer, tree = self._index(layer)
            nearest = tree.query(spacetime(targets[members]), k=range(1, min(4 * slots, layer.size) + 1))[1]
            hours = known.hours[layer]
            for i, near in zip(members, layer[nearest], strict=True):
                now = targets.hours[i]
                if series[i] >= 0:
                    own = self.rows[series[i]]
                    after = np.searchsorted(known.hours[own], now)
                    first, near = own[max(after - 2, 0) : after + 2], near[known.series[near] != series[i]]
                else:
                    first = layer[np.searchsorted(hours, now) : np.searchsorted(hours, now, "right")]
                    apart = displacement_km(targets.lat[i], targets.lon[i], known.lat[first], known.lon[first])
                    first, near = first[np.argsort(np.hypot(*apart), kind="stable")], near[known.hours[near] != now]
                chosen = np.concatenate([first, near])[:slots]
                rows[i, : chosen.size] = chosen
        used = rows >= 0
        rows = np.where(used, rows, rows[:, :1])
        own = used & (known.series[rows] == series[:, None])
        hours = known.hours[rows] - targets.hours[:, None]
        north, east = displacement_km(targets.lat[:, None], targets.lon[:, None], known.lat[rows], known.lon[rows])
        found = Neighbours(rows, used, own, np.zeros(rows.shape), hours, north * ~own, east * ~own)
        found.weight[:] = _plain_weights(found)
        return found

    def _index(self, layer: Array) -> tuple[Array, cKDTree]:
        """Some known rows in order of time, and a tree of them in space and time."""
        key = layer.tobytes()
        if key not in self._indexes:
            layer = layer[np.argsort(self.known.time[layer], kind="stable")]
            self._indexes[key] = layer, cKDTree(spacetime(self.known[layer]))
        return self._indexes[key]


def _plain_weights(found: Neighbours) -> Array:
    """(target, slot) linear in time between a series' own footprints, or else by inverse squared distance."""
    distance = np.where(found.used, np.maximum(found.distance, 1e-9), np.inf)
    before, after = (np.where(found.own & side, distance, np.inf) for side in (found.hours < 0, found.hours >= 0))
    bracket = sum((side == side.min(axis=1, keepdims=True)) / side for side in (before, after))
    nearest_own = np.minimum(before, after).min(axis=1)
    bracketed = np.isfinite(before.min(axis=1)) & np.isfinite(after.min(axis=1))
    # Past the end of its series a target holds the last footprint, until other sites are much nearer.
    stays = bracketed | (nearest_own <= 2 * distance.min(axis=1))
    concurrent = found.used & (found.hours == 0)
    peers = np.where(concurrent.any(axis=1, keepdims=True), concurrent, found.used & ~found.own) / distance**2
    weight = np.where(stays[:, None], bracket, peers)
    return weight / weight.sum(axis=1, keepdims=True)


def _cartesian(receptors: Receptors) -> Array:
    """(receptor, 3) in km from the centre of the Earth."""
    lat, lon = np.radians(receptors.lat), np.radians(receptors.lon)
    return EARTH_RADIUS_KM * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)


def spacetime(receptors: Receptors) -> Array:
    """(receptor, 4) coordinates whose distances are in hours."""
    return np.column_stack([_cartesian(receptors) / KM_PER_HOUR, receptors.hours])

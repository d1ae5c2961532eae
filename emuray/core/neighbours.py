"""Which known footprints bear on a target: its own series, and its neighbours in space and time."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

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
AT_PASSING_KM = 0.02  # the same for a place that was visited once, or by a platform that moves
# Footprints change with log(height + MIXED_M): little within the mixed layer, and much above it. Heights are alike
# within ALIKE_LEVELS of that, and targets' heights are grouped in steps of LEVEL_STEP.
MIXED_M, ALIKE_LEVELS, LEVEL_STEP = 300.0, 0.45, 0.1
CONCURRENT_HOURS = 0.1  # soundings of one overpass count as simultaneous
MOST_CONCURRENT = 64  # with more at one instant, those that matter are among the nearest anyway
# A satellite may return to a place days later. Its series there counts for nothing if the gap is at least these hours,
# and another receptor is so many times nearer.
REVISIT_HOURS, REVISIT_RATIO = 6.0, 8.0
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
        firsts = np.array([rows[0] for rows in self.rows])
        self.inlets, self._place, self._fixed = known[firsts], known.place[firsts], ~known.moving[firsts]
        self._shared_place = np.bincount(self._place)[self._place] > 1
        self._shared_places = np.unique(self._place[self._shared_place])
        self._fixed_names = np.unique(self.inlets.names[self._fixed & (self.inlets.site != "")])
        self._reach = np.where(self._fixed & (np.bincount(known.series) > 1), AT_SITE_KM, AT_PASSING_KM)
        self._inlet_tree = cKDTree(cartesian(self.inlets))
        # Kept, so that a batch costs the same however many footprints are known.
        self._donors_for: dict[tuple[int, str], _Donors] = {}
        self._layers: dict[bytes, _Donors] = {}

    def series_of(self, targets: Receptors) -> Array:
        """The known series that each target continues, or -1 for a new place."""
        if not len(targets):
            return np.full(0, -1)
        order = np.lexsort((targets.time, targets.series))
        firsts = targets[order[np.diff(targets.series[order], prepend=-1) > 0]]
        # Soundings are a series each, so the plain cases are settled together: no inlet near, or just one.
        km, near = self._inlet_tree.query(cartesian(firsts), 2)
        nearest, named = near[:, 0], np.isin(firsts.names, self._fixed_names) & (km[:, 0] <= AT_NAMED_SITE_KM)
        at_one = (km[:, 0] <= self._reach[nearest]) & (km[:, 1] > AT_SITE_KM)
        at_one &= ~(np.abs(self.inlets.height[nearest] - firsts.height) > SAME_INLET_M)
        found = np.where(at_one, nearest, -1)
        for i in np.flatnonzero(named | ((km[:, 0] <= AT_SITE_KM) & ~at_one)):
            found[i] = self._match(firsts[i : i + 1])
        return found[targets.series]

    def _match(self, target: Receptors) -> int:
        """The known series that one target continues, or -1."""
        point = cartesian(target)[0]
        near = np.array(self._inlet_tree.query_ball_point(point, AT_NAMED_SITE_KM), dtype=int)
        distance = np.linalg.norm(self._inlet_tree.data[near] - point, axis=1)
        named = (self.inlets.names[near] == target.names[0]) & (target.site[0] != "") & self._fixed[near]
        here = named if named.any() else distance <= self._reach[near]
        near, distance = near[here], distance[here]
        if not near.size:
            return -1
        heights = self.inlets.height[near]
        same = np.abs(heights - target.height[0]) <= SAME_INLET_M
        if not same.any():
            same = np.isnan(heights) | np.isnan(target.height[0])
        if not same.any() and not self._fixed[near].any():
            return -1
        if not same.any() or np.ptp(np.nan_to_num(heights[same])) > SAME_INLET_M:
            listed = ", ".join(f"{height:g}" for height in np.unique(heights))
            raise InputError(
                f"the target at {target.label(0)} needs a height that is known there ({listed} m): "
                "inlets are separate series and are never mixed"
            )
        return int(near[same][distance[same].argmin()])

    def row_of(self, targets: Receptors) -> Array:
        """The known row that each target is, or -1."""
        times, known, rows = self._keys
        rank = np.minimum(np.searchsorted(times, targets.time), times.size - 1)
        wanted = np.where(times[rank] == targets.time, self.series_of(targets) * times.size + rank, -1)
        at = np.minimum(np.searchsorted(known, wanted), known.size - 1)
        return np.where(known[at] == wanted, rows[at], -1)

    @cached_property
    def _keys(self) -> tuple[Array, Array, Array]:
        """The distinct times; an ascending number for each known series and time; and its row."""
        times, rank = np.unique(self.known.time, return_inverse=True)
        return times, *np.unique(self.known.series * times.size + rank, return_index=True)

    def release_seconds(self, targets: Receptors, series: Array) -> Array:
        """How long each target's release is: as those of its `series`, or else as its nearest neighbour's."""
        lengths = self.inlets.duration
        if np.ptp(lengths) == 0 or np.isnan(lengths).all() or (series >= 0).all():
            return lengths[np.maximum(series, 0)]
        new, found = series < 0, lengths[series]
        found[new] = self.known.duration[self.neighbours(targets[new]).rows[:, 0]]
        return found

    def layers(self, targets: Receptors) -> list[tuple[Array, Array]]:
        """(targets, known rows they may draw on): at each place, the one inlet nearest in height.

        A target at a new place draws only on heights like its own, or on the nearest there are.
        """
        return [(members, layer.rows) for layer, members in self._by_donors(targets, self.series_of(targets)).items()]

    def _by_donors(self, targets: Receptors, series: Array) -> dict["_Donors", Array]:
        """The rows of the targets that draw on each. `series` is their `series_of`."""
        groups: dict[_Donors, list[Array]] = {}
        for rows in targets.series_rows():
            own = int(series[rows[0]])
            height = targets.height[rows[0]] if own < 0 else self.inlets.height[own]
            if own < 0 and not self._shared_places.size:  # so that an aircraft's targets share a few layers
                height = np.exp(np.round(level(height) / LEVEL_STEP) * LEVEL_STEP) - MIXED_M
            key = (own if own < 0 or self._shared_place[own] else len(self.rows), str(height))
            if key not in self._donors_for:
                keep = self._serving(own, height)
                layer = _Donors(self.known, np.flatnonzero(keep[self.known.series]))
                self._donors_for[key] = self._layers.setdefault(np.packbits(keep).tobytes(), layer)
            groups.setdefault(self._donors_for[key], []).append(rows)
        return {layer: np.sort(np.concatenate(rows)) for layer, rows in groups.items()}

    def _serving(self, own: int, height: float) -> Array:
        """(series,) which may serve a target at this height, which continues the series `own` unless that is -1."""
        keep = ~self._shared_place
        for place in self._shared_places:
            inlets = np.flatnonzero(self._place == place)
            apart = np.nan_to_num(np.abs(self.inlets.height[inlets] - np.nan_to_num(height)), nan=1e9)
            keep[own if own in inlets else inlets[apart.argmin()]] = True
        if own < 0:
            apart = np.nan_to_num(np.abs(level(self.inlets.height) - level(height)))
            keep &= apart <= max(ALIKE_LEVELS, apart[keep].min() + LEVEL_STEP)
        return keep

    def neighbours(self, targets: Receptors, slots: int = SLOTS) -> Neighbours:
        """Up to two footprints a side from the target's own series, then the nearest from elsewhere."""
        known, series = self.known, self.series_of(targets)
        rows = np.full((len(targets), slots), -1)
        for each, members in self._by_donors(targets, series).items():
            layer, hours, tree = each.index
            distances, nearest = tree.query(spacetime(targets[members]), k=range(1, min(4 * slots, layer.size) + 1))
            for i, near, distance in zip(members, layer[nearest], distances[:, 0], strict=True):
                now = targets.hours[i]
                if series[i] >= 0:
                    own = self.rows[series[i]]
                    after = bisect_left(own, now, key=known.hours.__getitem__)
                    first = own[max(after - 2, 0) : after + 2]
                    if np.abs(known.hours[first] - now).min() >= max(REVISIT_HOURS, REVISIT_RATIO * distance):
                        series[i] = -1
                if series[i] >= 0:
                    near = near[known.series[near] != series[i]]
                else:
                    instant = layer[np.searchsorted(hours, now) : np.searchsorted(hours, now, "right")]
                    concurrent = np.abs(known.hours[near] - now) <= CONCURRENT_HOURS
                    first = np.union1d(near[concurrent], instant if instant.size <= MOST_CONCURRENT else instant[:0])
                    apart = displacement_km(targets.lat[i], targets.lon[i], known.lat[first], known.lon[first])
                    first, near = first[np.argsort(np.hypot(*apart), kind="stable")], near[~concurrent]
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


@dataclass(frozen=True, eq=False)
class _Donors:
    """The known rows that some targets may draw on."""

    known: Receptors
    rows: Array

    @cached_property
    def index(self) -> tuple[Array, Array, cKDTree]:
        """The rows in order of time, their hours, and a tree of them in space and time."""
        rows = self.rows[np.argsort(self.known.time[self.rows], kind="stable")]
        return rows, self.known.hours[rows], cKDTree(spacetime(self.known[rows]))


@lru_cache(maxsize=3)
def index_of(known: Receptors) -> ReceptorIndex:
    """A worker asks the same index for batch after batch."""
    return ReceptorIndex(known)


def level(height: Any) -> Any:
    """Height on the scale on which footprints change evenly."""
    return np.log(np.maximum(height, 0) + MIXED_M)


def _plain_weights(found: Neighbours) -> Array:
    """(target, slot) linear in time between a series' own footprints, or else by inverse squared distance."""
    distance = np.where(found.used, np.maximum(found.distance, 1e-9), np.inf)
    before, after = (np.where(found.own & side, distance, np.inf) for side in (found.hours < 0, found.hours >= 0))
    bracket = sum((side == side.min(axis=1, keepdims=True)) / side for side in (before, after))
    nearest_own = np.minimum(before, after).min(axis=1)
    bracketed = np.isfinite(before.min(axis=1)) & np.isfinite(after.min(axis=1))
    # Past the end of its series a target holds the last footprint, until other sites are much nearer.
    stays = bracketed | (nearest_own <= 2 * distance.min(axis=1))
    concurrent = found.used & (np.abs(found.hours) <= CONCURRENT_HOURS)
    peers = np.where(concurrent.any(axis=1, keepdims=True), concurrent, found.used & ~found.own) / distance**2
    weight = np.where(stays[:, None], bracket, peers)
    return weight / weight.sum(axis=1, keepdims=True)


def cartesian(receptors: Receptors) -> Array:
    """(receptor, 3) in km from the centre of the Earth."""
    lat, lon = np.radians(receptors.lat), np.radians(receptors.lon)
    return EARTH_RADIUS_KM * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)


def spacetime(receptors: Receptors) -> Array:
    """(receptor, 4) coordinates whose distances are in hours."""
    return np.column_stack([cartesian(receptors) / KM_PER_HOUR, receptors.hours])

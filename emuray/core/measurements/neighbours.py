"""Which known footprints bear on a target: its own series, and its neighbours in space and time."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from emuray.core.geometry.grid import EARTH_RADIUS_KM, Array, displacement_km
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.records import Record
from emuray.errors import InputError

# Weather moves at roughly this speed, which makes distance and time comparable.
KM_PER_HOUR = 60.0
# A target this near a known position is at it. CSVs round coordinates; a shared name excuses more.
AT_SITE_KM = 0.1
AT_NAMED_SITE_KM = 2.0
SAME_INLET_M = 0.5
SAME_TIME = np.timedelta64(1, "s")  # FLEXPART gives the time of a release back up to this much off.
AT_PASSING_KM = 0.02  # A target must be this near a place that was visited once, or by a platform that moves.
# Footprints change evenly with a receptor's level, log(height + MIXED_M): little within the mixed layer, and much
# above it.
MIXED_M = 300.0
ALIKE_LEVELS = 0.45  # Heights whose levels differ by less than this are alike.
LEVEL_STEP = 0.1  # Targets are grouped by level in steps of this.
CONCURRENT_HOURS = 0.1  # Soundings of one overpass count as simultaneous.
MOST_CONCURRENT = 64  # With more at one instant, those that matter are among the nearest anyway.
# A satellite may return to a place days later. Its series there counts for nothing if the gap is at least these hours,
# and another receptor is so many times nearer.
REVISIT_HOURS = 6.0
REVISIT_RATIO = 8.0
SLOTS = 8  # A target has this many neighbours at the most.

OTHER_INLET = -2  # This stands for the series of a target at a known site, but at a new height.


@dataclass(frozen=True, eq=False)
class Neighbours(Record):
    """The known footprints near each target. Every array is (target, slot).

    Attributes:
        rows: The neighbours' rows among the known footprints. An empty slot repeats slot 0.
        used: False for an empty slot.
        own: Whether the neighbour is from the target's own series.
        weight: Its weight in plain interpolation: linear in time within a series, or else by inverse squared distance.
        hours: Its time less the target's.
        north_km: How far north of the target it lies.
        east_km: How far east.
    """

    rows: Array
    used: Array
    own: Array
    weight: Array
    hours: Array
    north_km: Array
    east_km: Array

    @property
    def distance(self) -> Array:
        """(target, slot) the separation in space and time, in hours."""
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
        # These have an entry for each series.
        self.inlets = known[firsts]
        self._place = known.place[firsts]
        self._fixed = ~known.moving[firsts]
        self._shared_place = np.bincount(self._place)[self._place] > 1
        self._reach = np.where(self._fixed & (np.bincount(known.series) > 1), AT_SITE_KM, AT_PASSING_KM)

        self._shared_places = np.unique(self._place[self._shared_place])
        self._fixed_names = np.unique(self.inlets.names[self._fixed & (self.inlets.site != "")])
        self._inlet_tree = cKDTree(cartesian(self.inlets))
        # Donors are kept, so that a batch costs the same however many footprints are known.
        self._donors_for: dict[tuple[int, str], _Donors] = {}
        self._distinct_donors: dict[bytes, _Donors] = {}

    def series_of(self, targets: Receptors) -> Array:
        """(target,) the known series that each target continues, or -1 for a new place or a new height."""
        return np.maximum(self._matches(targets), -1)

    def at_other_inlet(self, targets: Receptors) -> Array:
        """(target,) whether each is at a known site, but at none of its inlets."""
        return self._matches(targets) == OTHER_INLET

    def check_inlets(self, targets: Receptors) -> None:
        """Refuse a target that is `at_other_inlet`, which interpolation cannot serve."""
        for row in np.flatnonzero(self.at_other_inlet(targets))[:1]:
            here = self._inlet_tree.query_ball_point(cartesian(targets[[row]])[0], AT_NAMED_SITE_KM)
            raise _unknown_inlet(targets.label(row), self.inlets.height[here])

    def _matches(self, targets: Receptors) -> Array:
        """(target,) as `series_of`, but with OTHER_INLET for a new height."""
        if not len(targets):
            return np.full(0, -1)
        order = np.lexsort((targets.time, targets.series))
        firsts = targets[order[np.diff(targets.series[order], prepend=-1) > 0]]
        # Soundings are a series each, so the plain cases are settled together: no inlet near, or just one.
        km, near = self._inlet_tree.query(cartesian(firsts), 2)
        nearest = near[:, 0]
        named = np.isin(firsts.names, self._fixed_names) & (km[:, 0] <= AT_NAMED_SITE_KM)
        at_one = (km[:, 0] <= self._reach[nearest]) & (km[:, 1] > AT_SITE_KM)
        at_one &= ~(np.abs(self.inlets.height[nearest] - firsts.height) > SAME_INLET_M)
        found = np.where(at_one, nearest, -1)
        for i in np.flatnonzero(named | ((km[:, 0] <= AT_SITE_KM) & ~at_one)):
            found[i] = self._match(firsts[i : i + 1])
        return found[targets.series]

    def _match(self, target: Receptors) -> int:
        """The known series that one target continues, or -1, or OTHER_INLET."""
        point = cartesian(target)[0]
        near = np.array(self._inlet_tree.query_ball_point(point, AT_NAMED_SITE_KM), dtype=int)
        distance = np.linalg.norm(self._inlet_tree.data[near] - point, axis=1)
        named = (self.inlets.names[near] == target.names[0]) & (target.site[0] != "") & self._fixed[near]
        here = named if named.any() else distance <= self._reach[near]
        near = near[here]
        distance = distance[here]
        if not near.size:
            return -1
        heights = self.inlets.height[near]
        same = np.abs(heights - target.height[0]) <= SAME_INLET_M
        if not same.any():
            same = np.isnan(heights) | np.isnan(target.height[0])
        if not same.any():
            return OTHER_INLET if self._fixed[near].any() else -1
        if np.ptp(np.nan_to_num(heights[same])) > SAME_INLET_M:
            raise _unknown_inlet(target.label(0), heights)
        return int(near[same][distance[same].argmin()])

    def row_of(self, targets: Receptors) -> Array:
        """(target,) the known row that has each target's series and time, or -1. Times may differ by SAME_TIME."""
        times, keys, rows = self._keys
        # The keys ascend by series and then by time, so a target's place among them lies between its nearest two rows.
        series = self.series_of(targets)
        after = np.searchsorted(keys, series * times.size + np.searchsorted(times, targets.time))
        around = rows[np.clip([after - 1, after], 0, keys.size - 1)]
        apart = np.abs(self.known.time[around] - targets.time) / SAME_TIME
        apart = np.where(self.known.series[around] == series, apart, np.inf)
        nearest = np.where(apart[0] < apart[1], around[0], around[1])
        return np.where(apart.min(0) <= 1, nearest, -1)

    @cached_property
    def _keys(self) -> tuple[Array, Array, Array]:
        """The distinct times; an ascending number for each known series and time; and its row."""
        times, rank = np.unique(self.known.time, return_inverse=True)
        return times, *np.unique(self.known.series * times.size + rank, return_index=True)

    def release_seconds(self, targets: Receptors, series: Array) -> Array:
        """(target,) the length of each release: that of its series, or else its nearest neighbour's.

        Args:
            targets: The receptors.
            series: (target,) as `series_of` gives them.
        """
        lengths = self.inlets.duration
        if np.ptp(lengths) == 0 or np.isnan(lengths).all() or (series >= 0).all():
            return lengths[np.maximum(series, 0)]
        new = series < 0
        found = lengths[series]
        found[new] = self.known.duration[self.neighbours(targets[new]).rows[:, 0]]
        return found

    def donor_groups(self, targets: Receptors) -> list[tuple[Array, Array]]:
        """The targets in groups, each with its donors: the known rows that it may draw on.

        At each place, only the inlet that is nearest in height is a donor. A target at a new place draws only on
        heights like its own, or on the nearest that there are.

        Returns:
            For each group, its rows among the targets and its donors' rows among the known footprints.
        """
        groups = self._by_donors(targets, self.series_of(targets))
        return [(members, donors.rows) for donors, members in groups.items()]

    def _by_donors(self, targets: Receptors, series: Array) -> dict["_Donors", Array]:
        """The rows of the targets that draw on each set of donors. `series` is their `series_of`."""
        groups: dict[_Donors, list[Array]] = {}
        for rows in targets.series_rows():
            own = int(series[rows[0]])
            height = targets.height[rows[0]] if own < 0 else self.inlets.height[own]
            if own < 0 and not self._shared_places.size:  # An aircraft's targets then share a few sets of donors.
                height = np.exp(np.round(level(height) / LEVEL_STEP) * LEVEL_STEP) - MIXED_M
            key = (own if own < 0 or self._shared_place[own] else len(self.rows), str(height))
            if key not in self._donors_for:
                keep = self._serving(own, height)
                donors = _Donors(self.known, np.flatnonzero(keep[self.known.series]))
                self._donors_for[key] = self._distinct_donors.setdefault(np.packbits(keep).tobytes(), donors)
            groups.setdefault(self._donors_for[key], []).append(rows)
        return {donors: np.sort(np.concatenate(rows)) for donors, rows in groups.items()}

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
        """For each target, up to two footprints a side from its own series, and then the nearest from elsewhere."""
        known = self.known
        series = self.series_of(targets)
        rows = np.full((len(targets), slots), -1)
        for donors, members in self._by_donors(targets, series).items():
            distances, nearest = donors.nearest(targets[members], 4 * slots)
            for i, near, distance in zip(members, nearest, distances[:, 0], strict=True):
                first = self._around_in_series(series[i], targets.hours[i], distance) if series[i] >= 0 else None
                if first is None:
                    series[i] = -1
                    first, rest = donors.concurrent_first(near, targets.hours[i], targets.lat[i], targets.lon[i])
                else:
                    rest = near[known.series[near] != series[i]]
                chosen = np.concatenate([first, rest])[:slots]
                rows[i, : chosen.size] = chosen
        used = rows >= 0
        rows = np.where(used, rows, rows[:, :1])
        own = used & (known.series[rows] == series[:, None])
        hours = known.hours[rows] - targets.hours[:, None]
        north, east = displacement_km(targets.lat[:, None], targets.lon[:, None], known.lat[rows], known.lon[rows])
        found = Neighbours(rows, used, own, np.zeros(rows.shape), hours, north * ~own, east * ~own)
        found.weight[:] = _plain_weights(found)
        return found

    def _around_in_series(self, series: int, now: float, nearest_hours: float) -> Array | None:
        """Up to two rows of a series on each side of a time; or None if other receptors are much nearer than those."""
        hours = self.known.hours
        own = self.rows[series]
        after = bisect_left(own, now, key=hours.__getitem__)
        around = own[max(after - 2, 0) : after + 2]
        if np.abs(hours[around] - now).min() >= max(REVISIT_HOURS, REVISIT_RATIO * nearest_hours):
            return None
        return around


@dataclass(frozen=True, eq=False)
class _Donors:
    """The known rows that some targets may draw on."""

    known: Receptors
    rows: Array

    @cached_property
    def _by_time(self) -> Array:
        """The rows in order of time."""
        return self.rows[np.argsort(self.known.time[self.rows], kind="stable")]

    @cached_property
    def _hours(self) -> Array:
        """Their ascending hours since 1970."""
        return self.known.hours[self._by_time]

    @cached_property
    def _tree(self) -> cKDTree:
        """An index of them in space and time."""
        return cKDTree(spacetime(self.known[self._by_time]))

    def nearest(self, targets: Receptors, count: int) -> tuple[Array, Array]:
        """The distances in hours and the rows of up to `count` donors for each target, (target, rank) each."""
        distances, found = self._tree.query(spacetime(targets), k=range(1, min(count, self.rows.size) + 1))
        return distances, self._by_time[found]

    def concurrent_first(self, near: Array, now: float, lat: float, lon: float) -> tuple[Array, Array]:
        """The rows of the donors at a target's own time, nearest first; and the rest of its `near` rows."""
        known = self.known
        instant = self._by_time[np.searchsorted(self._hours, now) : np.searchsorted(self._hours, now, "right")]
        concurrent = np.abs(known.hours[near] - now) <= CONCURRENT_HOURS
        rows = np.union1d(near[concurrent], instant if instant.size <= MOST_CONCURRENT else instant[:0])
        km = np.hypot(*displacement_km(lat, lon, known.lat[rows], known.lon[rows]))
        return rows[np.argsort(km, kind="stable")], near[~concurrent]


@lru_cache(maxsize=3)
def index_of(known: Receptors) -> ReceptorIndex:
    """A worker asks the same index for batch after batch."""
    return ReceptorIndex(known)


def level(height: Any) -> Any:
    """Heights above the ground in m, on the scale on which footprints change evenly."""
    return np.log(np.maximum(height, 0) + MIXED_M)


def _plain_weights(found: Neighbours) -> Array:
    """(target, slot) linear in time between a series' own footprints, or else by inverse squared distance."""
    distance = np.where(found.used, np.maximum(found.distance, 1e-9), np.inf)
    before = np.where(found.own & (found.hours < 0), distance, np.inf)
    after = np.where(found.own & (found.hours >= 0), distance, np.inf)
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
    """(receptor, 3) positions in km from the centre of the Earth."""
    lat = np.radians(receptors.lat)
    lon = np.radians(receptors.lon)
    return EARTH_RADIUS_KM * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)


def spacetime(receptors: Receptors) -> Array:
    """(receptor, 4) coordinates whose distances are in hours."""
    return np.column_stack([cartesian(receptors) / KM_PER_HOUR, receptors.hours])


def _unknown_inlet(label: str, heights: Array) -> InputError:
    """The error of a target that is at none of its site's inlets, whose `heights` are in m."""
    listed = ", ".join(f"{height:g}" for height in np.unique(heights))
    return InputError(
        f"the target at {label} needs a height that is known there ({listed} m): "
        "inlets are separate series and are never mixed"
    )

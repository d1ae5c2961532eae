"""The measurements of a file that the known footprints can model, and a count of the others by their reason."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from emuray.core.atmosphere.met import InMet, Terrain
from emuray.core.geometry.grid import Array, Grid
from emuray.core.maps.footprints import Footprints
from emuray.core.measurements.neighbours import AT_NAMED_SITE_KM, OTHER_INLET, SAME_INLET_M, ReceptorIndex, cartesian
from emuray.core.measurements.receptors import SHORT_RELEASE_SECONDS, Receptors
from emuray.core.measurements.samples import INSTANT_STEP, Measured, Samples
from emuray.errors import InputError
from emuray.io.observations.observed import Observed, mole_scale

NEAR_INLET_M = 10.0  # OpenGHG matches inlets to footprints within this.
COVERED_HOURS = 48.0  # A time farther than this from every run lies in a hole in the record.
OVERPASS_HOURS = 1.0  # A new place may be this much earlier or later than all the runs.
LONGEST_SECONDS = 400 * 86400


class Selection:
    """Rows are dropped step by step. `left_out` counts them, and `remarks` gains what was assumed.

    With the meteorology's `terrain`, altitudes above the sea give heights above the ground.
    """

    def __init__(self, observed: Observed, terrain: Terrain | None = None) -> None:
        self.observed = observed
        self.terrain = terrain
        self.rows = np.arange(observed.time.size)
        self.left_out = Counter[str]()
        self.remarks = list(observed.remarks)
        self._drop(observed.flagged, "flagged")
        if observed.value is not None:
            self._drop(np.isnan(observed.value[self.rows]), "without a value")
        if ((observed.seconds[self.rows] < 0) | (observed.seconds[self.rows] > LONGEST_SECONDS)).any():
            raise InputError("some of its samples have a length that is negative, or over a year")

    def receptors(self, inlets: Receptors | None = None) -> Receptors:
        """Those that are left, with the times as stamped. A row without a position takes its site's among `inlets`."""
        found = self.observed
        lat = found.lat.copy()
        lon = found.lon.copy()
        site = np.broadcast_to(np.asarray(found.site, str), found.time.shape)
        for name in np.unique(site[np.isnan(lat + lon)]) if inlets else ():
            assert inlets is not None
            for at in np.flatnonzero((inlets.names == name.lower()) & ~inlets.moving & bool(name))[:1]:
                rows = np.isnan(lat + lon) & (site == name)
                lat[rows] = inlets.lat[at]
                lon[rows] = inlets.lon[at]
        self._drop(
            ~((np.abs(lat) <= 90) & (np.abs(lon) <= 360))[self.rows], "with no position, and not at a known site"
        )
        columns = found.utc, lat, lon, found.height, site, found.seconds
        receptors = Receptors.of(*(column[self.rows] for column in columns))
        return receptors if found.angles is None else receptors.slanted(*found.angles[:, self.rows])

    def covered_by(self, known: Footprints, in_met: InMet | None = None) -> Samples | None:
        """What the runs can model, if anything. With meteorology, that is any height and time that is `in_met`."""
        if known.quantity.kind and (known.quantity.kind == "column") != self.observed.column:
            kinds = ("points", "columns") if known.quantity.kind == "column" else ("columns", "points")
            raise InputError("it measures {}, but the footprints are of {}".format(*kinds))
        index = ReceptorIndex(known.receptors)
        at = self.receptors(index.inlets)
        at = at[self._drop(~known.grid.contains(at.lat, at.lon), "outside the grid")]
        # Most rows are years away: they go before the costlier steps.
        reach = np.nan_to_num(at.duration) / 3600 + COVERED_HOURS
        hours = known.receptors.hours
        beyond = "outside the meteorology" if in_met else "outside the footprints' times"
        if not in_met:
            at = at[self._drop((at.hours < hours.min() - reach) | (at.hours > hours.max() + reach), beyond)]
        at, series = self._on_inlets(at, index)
        if in_met:
            series[(series == OTHER_INLET) & (at.height >= 0)] = -1
        unplaced = self._only_above_the_sea(series)
        at, placed = self._above_the_ground(at, unplaced)
        series = np.where(unplaced, -1, series)[placed]
        if self.observed.kernel and not in_met:
            self.remarks.append(
                "without --met its averaging kernels are not used: the footprints' own weighting stands"
            )
        kept = self._drop(series == OTHER_INLET, "at inlets that have no footprints")
        if not kept.size:
            return None
        at = at[kept]
        series = series[kept]
        length = index.release_seconds(at, series)

        def is_covered(samples: Samples) -> Array:
            return in_met(samples.releases) if in_met else _covered(samples.releases, series[samples.sample], index)

        return self._as_samples(at, length, is_covered, beyond)

    def without_runs(self, grid: Grid, release_seconds: float, in_met: InMet) -> Samples | None:
        """The same where nothing has been run, with releases of this length."""
        at = self.receptors()
        at = at[self._drop(~grid.contains(at.lat, at.lon), "outside the grid")]
        if not self.observed.column:
            at = self.with_heights(at)
            at = at[self._drop(~(at.height >= 0), "with no height above the ground")]
        if not len(at):
            return None
        length = np.full(len(at), release_seconds)
        return self._as_samples(at, length, lambda samples: in_met(samples.releases), "outside the meteorology")

    def with_heights(self, at: Receptors) -> Receptors:
        """Those of the present rows `at` that stay, once any that have only an altitude have been given a height."""
        return self._above_the_ground(at, self._only_above_the_sea(np.full(len(at), -1)))[0]

    def _above_the_ground(self, at: Receptors, unplaced: Array) -> tuple[Receptors, Array]:
        """The same for the rows that are `unplaced`; and the places among the present rows of those that stay."""
        height = np.where(unplaced, np.nan, at.height)
        if self.terrain and unplaced.any():
            assert self.observed.altitude is not None
            ground = self.terrain(at.lat[unplaced], at.lon[unplaced])
            height[unplaced] = self.observed.altitude[self.rows][unplaced] - ground
            if count := int((height[unplaced] >= 0).sum()):
                self.remarks.append(f"{count:,} altitudes above the sea became heights above the meteorology's terrain")
        lacking = "no terrain in the meteorology there" if self.terrain else "no height above the ground"
        placed = self._drop(unplaced & np.isnan(height), f"with an altitude above the sea, but {lacking}")
        placed = placed[self._drop((unplaced & (height < 0))[placed], "below the meteorology's terrain")]
        return replace(at, height=height)[placed], placed

    def _as_samples(
        self, at: Receptors, length: Array, is_covered: Callable[[Samples], Array], beyond: str
    ) -> Samples | None:
        """The present rows `at`, in releases of this `length`. One with a release that is not covered is `beyond`."""
        lead = self.observed.into * np.nan_to_num(np.where(np.isnan(at.duration), length, at.duration))
        at = replace(at, time=at.time - lead.round().astype("m8[s]"))
        samples = Samples.of(at, length)
        kept = self._drop(np.bincount(samples.sample, ~is_covered(samples)) > 0, beyond)
        if (np.isnan(length) & (at.duration > 1.1 * INSTANT_STEP))[kept].any():
            self.remarks.append(
                "its long samples are means of hourly releases: --release-hours gives their true length"
            )
        return Samples.of(at[kept], length[kept], self._measured()) if kept.size else None

    def summary(self) -> str:
        """What was left out, and why; or nothing."""
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.left_out.items() if count)
        return reasons and f"{self.left_out.total():,} of its {self.observed.time.size:,} rows are left out: {reasons}"

    def _drop(self, unwanted: Array, reason: str) -> Array:
        """Leave out some of the present rows. Returns the places among them of those that stay."""
        self.left_out[reason] += int(unwanted.sum())
        self.rows = self.rows[~unwanted]
        return np.flatnonzero(~unwanted)

    def _on_inlets(self, at: Receptors, index: ReceptorIndex) -> tuple[Receptors, Array]:
        """With the name and height of any known series; and that series, -1 for a new place, or OTHER_INLET."""
        series = np.full(len(at), OTHER_INLET)
        height = at.height.copy()
        inlets = index.inlets
        for rows in at.series_rows():
            with suppress(InputError):
                index.check_inlets(at[rows[:1]])
                series[rows] = index.series_of(at[rows[:1]])
        matched = set(series.tolist())
        for rows in (rows for rows in at.series_rows() if series[rows[0]] == OTHER_INLET):
            here = np.linalg.norm(cartesian(inlets) - cartesian(at[rows[:1]]), axis=1) <= AT_NAMED_SITE_KM
            apart = np.where(here, np.nan_to_num(np.abs(inlets.height - height[rows[0]]), nan=np.inf), np.inf)
            if SAME_INLET_M < apart[nearest := int(apart.argmin())] <= NEAR_INLET_M and nearest not in matched:
                self.remarks.append(f"its inlet {at.label(rows[0])} is taken to be {inlets.label(nearest)}")
                series[rows] = nearest
                height[rows] = inlets.height[nearest]
        for row in np.flatnonzero(
            (series == -1) & np.isin(at.names, inlets.names[~inlets.moving & (inlets.site != "")])
        )[:1]:
            self.remarks.append(f"its {at.site[row]} is too far from the known one to be that site, and is a new place")
        known = inlets[np.maximum(series, 0)]
        on = series >= 0
        site = np.where(on & ((at.site == "") | (at.names == known.names)), known.site, at.site)
        return replace(at, site=site, height=np.where(on & np.isnan(height), known.height, height)), series

    def _only_above_the_sea(self, series: Array) -> Array:
        """Which of the present rows have an altitude but no height, unless they are plainly a known fixed inlet's.

        They are if all the file's rows at that inlet have one altitude, and it does not say that it is an aircraft's.
        """
        found = self.observed
        if found.altitude is None:
            return np.zeros(series.size, bool)
        altitude = found.altitude[self.rows]
        unplaced = np.isnan(found.height[self.rows]) & np.isfinite(altitude)
        for number in np.unique(series[unplaced & (series >= 0)]):
            rows = unplaced & (series == number)
            if np.ptp(altitude[rows]) <= NEAR_INLET_M and not found.airborne:
                unplaced[rows] = False
        return unplaced

    def _measured(self) -> Measured:
        """Those of the rows that are left."""
        found = self.observed
        count = self.rows.size
        if found.value is None:
            return Measured.nothing(count)
        species, units, scale = (
            np.full(count, x) for x in (found.species.lower(), found.units, mole_scale(found.units))
        )
        prior_part = kernel_sum = np.full(count, np.nan)
        if found.kernel:
            prior_part = found.kernel.prior_part[self.rows]
            kernel_sum = found.kernel.weight[self.rows].sum(1)
        return Measured(found.value[self.rows], found.sd[self.rows], species, units, scale, prior_part, kernel_sum)


def _covered(releases: Receptors, series: Array, index: ReceptorIndex) -> Array:
    """Whether each lies within the record of its own series; or, at a new place or among soundings, of any."""
    covered = np.zeros(len(releases), bool)
    own = np.array([rows.size > 1 for rows in index.rows] + [False])
    series = np.where(own[series] & (not index.known.scattered), series, -1)
    for number in np.unique(series):
        rows = series == number
        hours = np.sort(index.known.hours[index.rows[number] if number >= 0 else slice(None)])
        now = releases.hours[rows]
        early = OVERPASS_HOURS if number < 0 else SHORT_RELEASE_SECONDS / 3600
        late = np.fmax(releases.duration[rows] / 3600, early)
        after = np.searchsorted(hours, now).clip(max=hours.size - 1)
        nearest = np.minimum(np.abs(hours[after] - now), np.abs(hours[np.maximum(after - 1, 0)] - now))
        covered[rows] = (now > hours[0] - early) & (now < hours[-1] + late - 1e-6) & (nearest <= COVERED_HOURS)
    return covered

"""Places, heights and times of measurements."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.work.records import Record
from emuray.errors import InputError

# Positions this close (about 20 m) are one place: float32 coordinates differ by more than nothing.
SAME_PLACE_DEGREES = 2e-4
SHORT_RELEASE_SECONDS = 300  # A difference in the length of releases that is under this never matters.
FEW_VISITS = 8
OPTIONAL = ("depth", "zenith", "azimuth")  # These fields are None where no receptor has them.
JITTER_MICROSECONDS = 50_000  # Times that are stored as fractions of a day are off by less than this.


@dataclass(frozen=True, eq=False)
class Receptors(Record):
    """Where and when gases are measured. Every array is (receptor,).

    Attributes:
        time: The start of the release in UTC, as datetime64.
        lat: Degrees north.
        lon: Degrees east.
        height: Metres above the ground, or NaN if that is unknown.
        site: A name, or "".
        duration: The length of the release in seconds, or NaN.
        depth: That of a column in m, about its `height`, or NaN.
        zenith: The degrees by which a column leans from the vertical, or NaN. It leaves the ground at `lat` and `lon`.
        azimuth: The direction in which it leans, in degrees clockwise from north, or NaN.
    """

    time: Array
    lat: Array
    lon: Array
    height: Array
    site: Array
    duration: Array
    depth: Array | None = field(default=None, kw_only=True)
    zenith: Array | None = field(default=None, kw_only=True)
    azimuth: Array | None = field(default=None, kw_only=True)

    @classmethod
    def of(
        cls, time: Any, lat: Any, lon: Any, height: Any = np.nan, site: Any = "", duration: Any = np.nan
    ) -> "Receptors":
        """From times and anything that broadcasts against them. Jitter about whole seconds is rounded away."""
        time = np.atleast_1d(np.asarray(time, dtype="datetime64[us]"))
        if np.isnat(time).any():
            raise InputError(f"receptor {int(np.isnat(time).argmax()) + 1} has no time")
        rounded = whole_seconds(time)
        if (np.abs(time - rounded).astype(np.int64) < JITTER_MICROSECONDS).all():
            time = rounded
        lat = np.broadcast_to(np.asarray(lat, np.float64), time.shape).copy()
        lon = np.broadcast_to(np.asarray(lon, np.float64), time.shape).copy()
        height = np.broadcast_to(np.asarray(height, np.float64), time.shape).copy()
        duration = np.broadcast_to(np.asarray(duration, np.float64), time.shape).copy()
        bad = ~(np.isfinite(lon) & (np.abs(lat) <= 90) & (np.abs(lon) <= 720))
        if bad.any():
            row = int(bad.argmax())
            raise InputError(f"receptor {row + 1} has no valid position: lat {lat[row]:g}, lon {lon[row]:g}")
        return cls(time, lat, lon, height, np.broadcast_to(np.asarray(site, dtype=str), time.shape).copy(), duration)

    @classmethod
    def concat(cls, parts: Sequence[Self]) -> Self:
        """Several sets, end to end, of which only some may have the OPTIONAL fields."""
        for name in OPTIONAL:
            if any(getattr(part, name) is not None for part in parts):
                parts = [replace(part, **{name: part.arrays().get(name, np.full(len(part), np.nan))}) for part in parts]
        return super().concat(parts)

    def as_columns(self, bottom: Any, top: Any) -> Self:
        """With each that has a `bottom` and a `top`, in m above the ground, as the column between them."""
        bottom = np.broadcast_to(np.asarray(bottom, np.float64), len(self))
        top = np.broadcast_to(np.asarray(top, np.float64), len(self))
        given = ~(np.isnan(bottom) & np.isnan(top))
        for row in np.flatnonzero(given & ~((bottom >= 0) & (bottom <= top) & np.isfinite(top)))[:1]:
            raise InputError(
                f"expected a bottom and a top no lower, in m above the ground, got {bottom[row]:g} and {top[row]:g}"
            )
        if not given.any():
            return self
        height = np.where(given, (bottom + top) / 2, self.height)
        return replace(self, height=height, depth=np.where(given, top - bottom, self.depths))

    def slanted(self, zenith: Any, azimuth: Any) -> Self:
        """With each that has these two angles, in degrees, along that line of sight."""
        zenith = np.broadcast_to(np.asarray(zenith, np.float64), len(self))
        azimuth = np.broadcast_to(np.asarray(azimuth, np.float64), len(self))
        given = ~(np.isnan(zenith) & np.isnan(azimuth))
        for row in np.flatnonzero(given & ~((zenith >= 0) & (zenith < 90) & (np.abs(azimuth) <= 360)))[:1]:
            raise InputError(
                f"expected a zenith angle from 0 to under 90° with an azimuth, got {zenith[row]:g} and {azimuth[row]:g}"
            )
        return replace(self, zenith=zenith.copy(), azimuth=azimuth.copy()) if given.any() else self

    @property
    def angles(self) -> dict[str, Array]:
        """`zenith` and `azimuth` by name, if it has them."""
        return {name: values for name, values in self.arrays().items() if name in ("zenith", "azimuth")}

    @property
    def depths(self) -> Array:
        """(receptor,) `depth`, with NaN if that is None."""
        return np.full(len(self), np.nan) if self.depth is None else self.depth

    def ends(self, usual_depth: float) -> tuple[Array, Array]:
        """(receptor,) the bottom and the top of each release in m. One with no depth of its own has the usual one."""
        half = np.nan_to_num(self.depths, nan=usual_depth) / 2
        return self.height - half, self.height + half

    def __len__(self) -> int:
        return self.time.size

    @cached_property
    def hours(self) -> Array:
        """(receptor,) hours since 1970."""
        return (self.time - np.datetime64(0, "s")) / np.timedelta64(1, "h")

    @cached_property
    def names(self) -> Array:
        """The sites in lower case, which is how they are compared."""
        return np.char.lower(self.site)

    @cached_property
    def moving(self) -> Array:
        """(receptor,) whether each bears the name of a platform that is at more than one place."""
        _, name = np.unique(self.names, return_inverse=True)
        _, first_visits = np.unique(_labels(name, self.place), return_index=True)
        places = np.bincount(name[first_visits])
        return (places[name] > 1) & (self.site != "")

    @cached_property
    def place(self) -> Array:
        """(receptor,) one label from 0 for each distinct position."""
        return _labels(_cluster(self.lat), _cluster((self.lon + 180) % 360))

    @cached_property
    def series(self) -> Array:
        """(receptor,) one label from 0 for each inlet: a position and a height, or a name where the height is unknown.

        Names count for no more than that, since FLEXPART users often give every release its own.
        """
        height = np.nan_to_num(np.round(self.height, 1), nan=-1e9)
        _, name = np.unique(np.where(np.isnan(self.height), self.names, ""), return_inverse=True)
        return _labels(self.place, height, name)

    @property
    def scattered(self) -> bool:
        """Whether they are soundings or the like: more places than any one of them has visits, and few of those."""
        sizes = np.bincount(self.series)
        return bool(np.median(sizes[self.series]) < min(sizes.size, FEW_VISITS))

    def series_rows(self) -> list[Array]:
        """The rows of each series, in order of time."""
        order = np.lexsort((self.time, self.series))
        edges = np.flatnonzero(np.diff(self.series[order], prepend=-1, append=-1))
        return [order[first:stop] for first, stop in pairwise(edges.tolist())]

    def distinct_rows(self) -> Array:
        """The ascending rows at which each series and time first comes."""
        _, first = np.unique(np.stack([self.series, self.time.astype(np.int64)]), axis=1, return_index=True)
        return np.sort(first)

    def label(self, row: int) -> str:
        """The series of a row, for people."""
        name = self.site[row] or f"{self.lat[row]:.3f}N {self.lon[row]:.3f}E"
        return str(name) if np.isnan(self.height[row]) else f"{name} {self.height[row]:g} m"


def same_length(first: Any, second: Any) -> Any:
    """Whether releases of these durations in seconds measure the same thing, as far as is known."""
    return ~(np.abs(first - second) > np.maximum(0.1 * np.maximum(first, second), SHORT_RELEASE_SECONDS))


def whole_seconds(time: Array) -> Array:
    """Times rounded to the second."""
    return (time + np.timedelta64(500, "ms")).astype("datetime64[s]")


def _cluster(values: Array) -> Array:
    """Labels that join values closer than SAME_PLACE_DEGREES. Rounding would split those astride a boundary."""
    unique, inverse = np.unique(values, return_inverse=True)
    labels = np.zeros(unique.size, np.int64)
    first = 0
    start = -np.inf
    for i, value in enumerate(unique.tolist()):
        if value - start > SAME_PLACE_DEGREES:
            first = i
            start = value
        labels[i] = first
    return labels[inverse]


def _labels(*columns: Array) -> Array:
    """One label from 0 for each distinct row of these columns."""
    order = np.lexsort(columns[::-1])  # This is many times quicker than `np.unique` along an axis.
    labels = np.zeros(order.size, np.int64)
    labels[order[1:]] = np.any([np.diff(column[order]) != 0 for column in columns], axis=0).cumsum()
    return labels

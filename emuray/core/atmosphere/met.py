"""Gridded meteorology, as every reader gives it: on heights above the ground, one time after another."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

import numpy as np
from scipy.ndimage import median_filter

from emuray.core.geometry.grid import KM_PER_DEGREE, TOLERANCE, Array, Grid
from emuray.core.geometry.projected import ProjectedNodes
from emuray.core.measurements.receptors import Receptors
from emuray.errors import InputError

GRAVITY = 9.81  # m/s²
DRY_AIR = 287.05  # The gas constant of dry air is in J/kg/K.
HEAT_CAPACITY = 1004.6  # That of air at constant pressure is in J/kg/K.
METRES_PER_DEGREE = 1e3 * KM_PER_DEGREE
# A step is a gap if it is this many times as long as those about it, or else longer than these seconds.
GAP_STEPS = 1.5
LONGEST_STEP = 12 * 3600

InMet = Callable[[Receptors], Array]  # It says for each receptor whether the meteorology covers it.
Terrain = Callable[[Array, Array], Array]  # It gives the ground's m above the sea at latitudes and longitudes, or NaN.


class Needs(NamedTuple):
    """What is to be read of some meteorology, besides all that a `MetState` always has.

    Attributes:
        fields: Those of its optional ones that are wanted.
        top_pressure: Levels with a lower pressure in Pa are not read. Little air above the default has lately touched
            the ground.
        as_flexpart: Whether NCEP's pressure levels are to be taken as FLEXPART takes them: the lowest that is above the
            ground stands for the ground.
    """

    fields: tuple[Literal["humidity", "orography", "orography_sd"], ...] = ()
    top_pressure: float = 2e4
    as_flexpart: bool = False


@dataclass(frozen=True, eq=False)
class MetState:
    """The atmosphere at one time. Level 0 is the ground, where the wind is that at 10 m and the air that at 2 m.

    Attributes:
        height: (level, lat, lon) in m above the ground, ascending.
        east_wind: (level, lat, lon) in m/s.
        north_wind: (level, lat, lon) in m/s.
        up_wind: (level, lat, lon) the rate at which air gains height above the ground, in m/s. None is unknown.
        pressure: (level, lat, lon) in Pa.
        virtual_temperature: (level, lat, lon) in K.
        heat_flux: (lat, lon) of sensible heat from the ground into the air, in W/m².
        stress: (lat, lon) the size of the wind's stress on the ground, in N/m².
        mixing_height: (lat, lon) the weather model's own, in m above the ground. None is unknown.
        is_nceps: Whether that is from NCEP's GRIB, as GFS's is.
        has_temperature: Whether the temperature aloft is known. If not, it is a standard atmosphere's.
        has_ground_wind: Whether the wind at 10 m is known. If not, it follows from the lowest level's.
        rising: (level, lat, lon) the files' own vertical wind in m/s, part of which follows the ground's slope. None is
            unknown.
        hysplit_stress: (lat, lon) the stress as HYSPLIT reads it from the files, where that is not `stress`.
        humidity: (level, lat, lon) the specific one in kg/kg, which is 0 if the files have none. This and the next two
            are None unless the `Needs` ask for them.
        orography: (lat, lon) the ground's m above the sea. If the files lack it, it follows from the pressure there.
        orography_sd: (lat, lon) the sd of that within a cell. It is also None if the files lack it.
    """

    height: Array
    east_wind: Array
    north_wind: Array
    up_wind: Array | None
    pressure: Array
    virtual_temperature: Array
    heat_flux: Array
    stress: Array
    mixing_height: Array | None = None
    has_temperature: bool = True
    has_ground_wind: bool = True
    rising: Array | None = None
    hysplit_stress: Array | None = None
    humidity: Array | None = None
    orography: Array | None = None
    orography_sd: Array | None = None
    is_nceps: bool = False

    @property
    def density(self) -> Array:
        """(level, lat, lon) in kg/m³."""
        return self.pressure / (DRY_AIR * self.virtual_temperature)

    @property
    def potential_temperature(self) -> Array:
        """(level, lat, lon) the virtual one, in K."""
        return self.virtual_temperature * (1e5 / self.pressure) ** (DRY_AIR / HEAT_CAPACITY)


class MetSource(Protocol):
    """Where the states of some meteorology come from."""

    @property
    def heights(self) -> Array:
        """(level,) about those of its states' levels, in m above the ground, from 0."""

    def meeting(self, needs: Needs) -> "MetSource":
        """The same source, whose states have what is needed."""

    def states(self, times: Array, nodes: Grid, nearest: bool = False) -> Iterator[MetState]:
        """The state at each of some of its times, on any nodes. Those beyond its edge get the edge's values.

        It is interpolated, or else each node gets the column of the `nearest` of its own.
        """

    def cells_inside(self, lat: Array, lon: Array) -> Array:
        """How many of its own cells some points are from its edge, which is negative outside it."""

    def projected_nodes(self, within: Grid) -> ProjectedNodes | None:
        """Its own that cover the span of a grid, if they are on a projection and can serve as they are."""

    def origins(self, time: np.datetime64) -> dict[str, str]:
        """The files that a state is read from, the wind's first, each with a text that changes when the file does."""


@dataclass(frozen=True, eq=False)
class Met:
    """A series of states, of which none is read until it is asked for.

    Attributes:
        name: What messages call it.
        grid: Its nodes; or, if those are on a projection, a grid as fine that encloses them.
        times: (time,) ascending datetime64[s] in UTC.
        source: Gives the states.
        nests: Finer meteorology that replaces it where and when that has any, from the coarsest to the finest.
        is_projected: Whether its nodes are on a projection.
        is_in_memory: Whether any of it or of its nests is a Dataset, which workers cannot open for themselves.
    """

    name: str
    grid: Grid
    times: Array
    source: MetSource
    nests: tuple["Met", ...] = ()
    is_projected: bool = False
    is_in_memory: bool = False

    def meeting(self, needs: Needs) -> "Met":
        """The same, with states that have what is needed."""
        return replace(self, source=self.source.meeting(needs), nests=tuple(nest.meeting(needs) for nest in self.nests))

    @cached_property
    def gaps(self) -> Array:
        """The indices of the times that a gap follows."""
        steps = np.diff(self.times).astype(np.int64)
        if not steps.size:
            return steps
        # An archive's step may change for good, so each is compared with those about it.
        usual = median_filter(steps, 5, mode="mirror") if steps.size >= 5 else steps.min()
        return np.flatnonzero(steps > np.minimum(GAP_STEPS * usual, LONGEST_STEP))

    @property
    def is_global(self) -> bool:
        """Whether its last column is next to its first."""
        return self.grid.shape[1] * self.grid.dlon > 360 - self.grid.dlon / 2

    def covers(self, receptors: Receptors, hours_back: float) -> Array:
        """(receptor,) whether each is in its area, and it has every time that the particles pass."""
        first, last = self._spans(receptors, hours_back)
        return self._contains(receptors) & (first >= 0) & (last < self.times.size) & (self._gap_within(first, last) < 0)

    def needed_times(self, receptors: Receptors, hours_back: float) -> Array:
        """The indices of the times that particles from some receptors pass. A receptor that it misses is refused."""
        first, last = self._spans(receptors, hours_back)
        for row in np.flatnonzero(~self.covers(receptors, hours_back))[:1]:
            label = receptors.label(row)
            if not self._contains(receptors)[row]:
                raise InputError(f"{self.name}: {label} is outside its area ({self.grid})")
            earliest, latest = (times[row] for times in _periods(receptors, hours_back))
            if first[row] < 0 or last[row] == self.times.size:
                raise InputError(
                    f"{self.name}: it runs from {self.times[0]} to {self.times[-1]}, but {label} "
                    f"needs it from {earliest} to {latest}"
                )
            gap = self._gap_within(first, last)[row]
            before, after = (f"{time} ({next(iter(self.source.origins(time)))})" for time in self.times[gap : gap + 2])
            raise InputError(
                f"{self.name}: it has nothing between {before} and {after}, which "
                f"{label} at {receptors.time[row].astype('M8[s]')} needs"
            )
        spans = np.bincount(first, minlength=self.times.size + 1) - np.bincount(last + 1, minlength=self.times.size + 1)
        return np.flatnonzero(spans.cumsum())

    def _contains(self, receptors: Receptors) -> Array:
        """(receptor,) whether each is in its area."""
        return self.source.cells_inside(receptors.lat, receptors.lon) > 0

    def _spans(self, receptors: Receptors, hours_back: float) -> tuple[Array, Array]:
        """(receptor,) the indices of the first and last times that each needs. They may be one beyond either end."""
        earliest, latest = _periods(receptors, hours_back)
        return np.searchsorted(self.times, earliest, "right") - 1, np.searchsorted(self.times, latest)

    def _gap_within(self, first: Array, last: Array) -> Array:
        """For each span of indices, that of the first time in it that a gap follows, or -1."""
        gaps = np.append(self.gaps, self.times.size)
        following = gaps[np.searchsorted(gaps, first)]
        return np.where(following < last, following, -1)


def _periods(receptors: Receptors, hours_back: float) -> tuple[Array, Array]:
    """(receptor,) the earliest and the latest time at which each has particles."""
    start = receptors.time.astype("M8[s]")
    return start - round(3600 * hours_back), start + np.nan_to_num(receptors.duration).round().astype("m8[s]")


def usual_step_hours(times: Array) -> float:
    """The median interval of two or more ascending times."""
    return float(np.median(np.diff(times) / np.timedelta64(1, "h")))


def gradient(values: Array, nodes: Grid) -> tuple[Array, Array]:
    """How much a field (..., lat, lon) on some nodes rises in a metre eastward, and in one northward."""
    if isinstance(nodes, ProjectedNodes):
        return nodes.gradient(values)
    if nodes.is_periodic:
        differences = (np.roll(values, -1, -1) - np.roll(values, 1, -1)) / 2
    else:
        differences = np.gradient(values, axis=-1)
    eastward = differences / (METRES_PER_DEGREE * nodes.dlon * cosine_of_latitude(nodes))
    for pole, beside in pole_rows(nodes):
        eastward[..., pole, :] = eastward[..., beside, :]
    return eastward, np.gradient(values, axis=-2) / (METRES_PER_DEGREE * nodes.dlat)


def cosine_of_latitude(nodes: Grid) -> Array:
    """(lat, lon), kept above 0, since at a pole a column has no width."""
    return np.cos(np.radians(nodes.points()[0])).clip(1e-6).astype(np.float32)


def pole_rows(nodes: Grid) -> list[tuple[int, int]]:
    """Each row of some nodes that lies on a pole, with the row beside it."""
    return [(row, beside) for row, beside in ((0, 1), (-1, -2)) if abs(nodes.lat[row]) > 90 - TOLERANCE * nodes.dlat]

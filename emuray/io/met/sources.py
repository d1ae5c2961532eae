"""The files of one weather model on one grid: which has each field at each time, and the states that they give."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates

from emuray.core.grid import Array, Grid
from emuray.core.met import MetState, Needs
from emuray.core.projected import ProjectedNodes
from emuray.core.sun import daylight
from emuray.errors import InputError
from emuray.io.met.assembly import Assembly, from_the_ground_up
from emuray.io.met.fields import CHOICES, CONSTANT, DERIVED_FROM, TWO_LEVELS, VECTORS, Field, check_heat_flux
from emuray.io.met.in_memory import InMemory
from emuray.io.met.levels import Levels
from emuray.io.met.meshes import Mesh, Sampler, Window
from emuray.io.met.parts import Holding, Part, Request
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.finding import version_of

LONGEST_READ = np.timedelta64(24, "h")  # Times that are further apart are not read in one request.


class _Place(NamedTuple):
    """A part, and an index of its times."""

    part: Part
    number: int


class _Timeline:
    """The parts that have one field, in order of time."""

    def __init__(self, field: Field, parts: list[Part]) -> None:
        self.field = field
        self.first = parts[0]
        self.parts = sorted((part for part in parts if part.times.size), key=lambda part: part.times[0])
        self.starts = np.array([part.times[0] for part in self.parts], "M8[s]")
        self.ends = np.array([part.times[-1] for part in self.parts], "M8[s]")
        self.reached = np.maximum.accumulate(self.ends)
        self.longest_mean = max(part.holdings[field].mean_seconds for part in parts)

    def times(self) -> Array:
        """All of them, ascending. One that comes twice is refused."""
        if not self.parts:
            raise InputError(f"{self.first.path}: its {self.field.words} has no time")
        times = np.sort(np.concatenate([part.times for part in self.parts]))
        for time in times[1:][np.diff(times) == np.timedelta64(0)][:1]:
            names = " and ".join(dict.fromkeys(str(part.path) for part in self.parts if time in part.times))
            raise InputError(f"{names}: the {self.field.words} for {time} comes twice: give each time once")
        return times

    def at(self, time: np.datetime64) -> list[_Place]:
        """The values whose mean is the field at a time: its own, or those of the periods that touch it."""
        found = []
        earliest = self.reached.searchsorted(time)
        for part in self.parts[earliest : self.starts.searchsorted(time + self.longest_mean, "right")]:
            latest = time + part.holdings[self.field].mean_seconds
            indices = range(part.times.searchsorted(time), part.times.searchsorted(latest, "right"))
            found += [_Place(part, index) for index in indices]
        if self.field in CONSTANT:
            return found[:1] or [_Place(self.first, 0)]
        return found


@dataclass(frozen=True, eq=False)
class Source:
    """A `MetSource`. At least one of its `parts` has the wind."""

    parts: list[Part]
    needs: Needs = Needs()  # noqa: RUF009

    def meeting(self, needs: Needs) -> "Source":
        """See `MetSource`."""
        return self if needs == self.needs else replace(self, needs=needs)

    @cached_property
    def _all(self) -> dict[Field, _Timeline]:
        """That of each field that it has."""
        having = defaultdict(list)
        for part in self.parts:
            for field in part.holdings:
                having[field].append(part)
        return {field: _Timeline(field, parts) for field, parts in having.items()}

    @property
    def first(self) -> Part:
        """The first that has the wind."""
        return self._all[Field.U].first

    @property
    def mesh(self) -> Mesh:
        """That of the wind."""
        return self.first.holdings[Field.U].mesh

    @property
    def levels(self) -> Levels:
        """Those of the wind that are read."""
        levels = self.first.holdings[Field.U].levels
        assert levels is not None
        return levels.below(self.needs.top_pressure)

    @property
    def heights(self) -> Array:
        """See `MetSource`."""
        return self.levels.heights(self.needs.top_pressure)

    @cached_property
    def _taken(self) -> dict[str, tuple[Field, ...]]:
        """The choice that it has for each need, or nothing."""
        return {need: next((x for x in CHOICES[need] if set(x) <= self._all.keys()), ()) for need in CHOICES}

    @cached_property
    def fields(self) -> list[Field]:
        """Those that are read."""
        fields = [field for choice in self._taken.values() for field in choice]
        lacks_pressure = Field.SURFACE_PRESSURE not in fields
        helping = [Field.OROGRAPHY] * (
            lacks_pressure or self.levels.kind == "height" or "orography" in self.needs.fields
        )
        helping += [Field.OROGRAPHY_SD] * ("orography_sd" in self.needs.fields)
        helping += [Field.ALTITUDE] * (lacks_pressure and not self.levels.follow_terrain)
        helping += [field for field in TWO_LEVELS if self._has_two_levels and field not in fields]
        return fields + [field for field in helping if field in self._all]

    @property
    def _has_two_levels(self) -> bool:
        """Whether it lacks both fluxes, and has the TWO_LEVELS that give them."""
        has_flux = self._taken["heat flux"] or self._taken["friction velocity"]
        return not has_flux and set(TWO_LEVELS) <= self._all.keys()

    @property
    def derived(self) -> dict[str, str]:
        """What it lacks, and what each of those is derived from."""
        derived = {need: how for need, how in DERIVED_FROM.items() if not self._taken[need]}
        if "heat flux" in derived and {"temperature", "2 m temperature"} & derived.keys():
            derived["heat flux"] = "the sun"
        if self._has_two_levels:
            derived |= dict.fromkeys(("heat flux", "friction velocity"), "the profile up to the lowest σ level")
        return derived

    def times(self) -> Array:
        """Those of the wind."""
        return self._all[Field.U].times()

    def check(self) -> None:
        """Refuse files that cannot make a state together."""
        name = self.first.path
        if Field.V not in self.fields:
            raise InputError(f"{name}: it has the u wind, but no file has the v wind")
        if not {Field.SURFACE_PRESSURE, Field.OROGRAPHY} & {*self.fields}:
            raise InputError(f"{name}: no file has the ground: give one with the surface pressure or the orography too")
        if self.levels.kind == "numbered" and Field.PRESSURE not in self.fields:
            raise InputError(f"{name}: its levels have neither heights nor pressures, and no file has air_pressure")
        for field in self.fields:
            timeline = self._all[field]
            for part in timeline.parts or [timeline.first]:
                levels = part.holdings[field].levels
                if levels and levels.below(self.needs.top_pressure).a.size < 2:
                    raise InputError(f"{part.path}: its {field.words} is on fewer than two levels below 200 hPa")
                if levels and (levels.kind, levels.follow_terrain) != (self.levels.kind, self.levels.follow_terrain):
                    raise InputError(f"{part.path}: its {field.words} is on {levels}, but the wind is on {self.levels}")
            if field not in CONSTANT:
                timeline.times()

    @cached_property
    def _meshes(self) -> list[Mesh]:
        """Those of the fields that are read, each once."""
        meshes: list[Mesh] = []
        for field in self.fields:
            mesh = self._all[field].first.holdings[field].mesh
            meshes += [mesh] * (not any(mesh.matches(other) for other in meshes))
        return meshes

    def cells_inside(self, lat: Array, lon: Array) -> Array:
        """See `MetSource`. Other fields than the wind may end half a cell short, as they do on a staggered grid."""
        return np.min([mesh.cells_inside(lat, lon) + 0.5 * bool(n) for n, mesh in enumerate(self._meshes)], axis=0)

    def projected_nodes(self, within: Grid) -> ProjectedNodes | None:
        """See `MetSource`. On a staggered grid they are those of the scalars, between which the winds lie."""
        scalars = (field for field in self.fields if field not in (Field.U, Field.V))
        field = next(scalars)
        return self._all[field].first.holdings[field].mesh.projected_nodes(within)

    def terrain(self, lat: Array, lon: Array) -> Array:
        """(point,) its orography in m; NaN outside it, or if it has none."""
        if Field.OROGRAPHY not in self._all:
            return np.full(lat.shape, np.nan)
        part = self._all[Field.OROGRAPHY].first
        holding = part.holdings[Field.OROGRAPHY]
        rows, cols = holding.mesh.shape
        request = Request(Field.OROGRAPHY, np.zeros(1, int), Window(slice(0, rows), (slice(0, cols),)))
        with naming_the_file(part.path):
            (stored,) = part.reader(part, [request])
            metres = holding.scale * stored[0, 0].astype(np.float64) + holding.offset
            Field.OROGRAPHY.check(metres, may_have_gaps=False)
        if turn := holding.mesh.turn:
            metres = metres[:, np.arange(turn + 1) % turn]
        row, col = holding.mesh.index(lat, lon)
        found = map_coordinates(metres, [row, col % turn if turn else col], order=1, mode="nearest")
        return np.where(holding.mesh.cells_inside(lat, lon) >= 0, found, np.nan)

    def _places(self, time: np.datetime64) -> dict[Field, list[_Place]]:
        """Where each field is at a time."""
        places = {field: self._all[field].at(time) for field in self.fields}
        for field in (field for field in self.fields if not places[field]):
            timeline = self._all[field]
            nearest = timeline.parts[np.minimum(abs(timeline.starts - time), abs(timeline.ends - time)).argmin()]
            raise InputError(
                f"{places[Field.U][0].part.path} has the wind for {time}, but no file has the {field.words} then, as "
                f"{nearest.path} has for other times"
            )
        return places

    @cached_property
    def _versions(self) -> dict[str, str]:
        """Those of the files that have been asked about."""
        return {}

    def origins(self, time: np.datetime64) -> dict[str, str]:
        """See `MetSource`."""
        paths = dict.fromkeys(place.part.path for places in self._places(time).values() for place in places)
        for path in paths:
            if str(path) not in self._versions:
                with naming_the_file(path):
                    self._versions[str(path)] = path.version if isinstance(path, InMemory) else version_of(path)
        return {str(path): self._versions[str(path)] for path in paths}

    def states(self, times: Array, nodes: Grid, nearest: bool = False) -> Iterator[MetState]:
        """See `MetSource`. All the times are read before the first state is given."""
        samplers = _Samplers(nodes, nearest)
        for run in np.split(times, np.flatnonzero(np.diff(times) > LONGEST_READ) + 1):
            places = [self._places(time) for time in run]
            values = _read(places, samplers, self.needs.top_pressure)
            for time, found in zip(run, places, strict=True):
                assembly = _assembly(time, found, values, samplers, self.needs)
                for place in found.get(Field.HEAT_FLUX, [])[:1]:
                    with naming_the_file(place.part.path):
                        check_heat_flux(assembly.fields[Field.HEAT_FLUX], assembly.sun)
                with naming_the_file(found[Field.U][0].part.path):
                    state = assembly.state()
                yield state


class _Samplers(dict[Mesh, Sampler]):
    """One for each mesh, to the same `nodes`."""

    def __init__(self, nodes: Grid, nearest: bool) -> None:
        self.nodes = nodes
        self.nearest = nearest

    def __missing__(self, mesh: Mesh) -> Sampler:
        self[mesh] = Sampler(mesh, self.nodes, self.nearest)
        return self[mesh]


def _read(
    places: list[dict[Field, list[_Place]]], samplers: _Samplers, top_pressure: float
) -> dict[tuple[Field, _Place], Array]:
    """The values (level, lat, lon) at all of some places, in their fields' units. Each file is opened once."""
    wanted: dict[Part, dict[Field, set[int]]] = defaultdict(lambda: defaultdict(set))
    for field, found in (pair for at_time in places for pair in at_time.items()):
        for part, index in found:
            wanted[part][field].add(index)
    values: dict[tuple[Field, _Place], Array] = {}
    for part, fields in wanted.items():
        requests = []
        for field, numbers in fields.items():
            mesh, levels, *_ = part.holdings[field]
            below = levels and levels.below(top_pressure)
            requests.append(Request(field, np.array(sorted(numbers)), samplers[mesh].window, below))
        with naming_the_file(part.path), np.errstate(over="ignore", invalid="ignore"):
            for (field, indices, *_), stored in zip(requests, part.reader(part, requests), strict=True):
                converted = _converted(field, part.holdings[field], stored, samplers)
                values |= {(field, _Place(part, index)): one for index, one in zip(indices, converted, strict=True)}
    return values


def _converted(field: Field, holding: Holding, stored: Array, samplers: _Samplers) -> Array:
    """(time, level, lat, lon) what a reader gave, on the nodes and in the field's unit, and checked."""
    values = samplers[holding.mesh](stored)
    if (holding.scale, holding.offset) != (1, 0):
        values = np.float32(holding.scale) * values + np.float32(holding.offset)
    field.check(values, may_have_gaps=holding.levels is not None and not holding.levels.follow_terrain)
    return values


def _assembly(
    time: np.datetime64,
    places: dict[Field, list[_Place]],
    values: dict[tuple[Field, _Place], Array],
    samplers: _Samplers,
    needs: Needs,
) -> Assembly:
    """The fields at one time, on the wind's levels, and with the winds turned to east and north."""
    holdings = {field: found[0].part.holdings[field] for field, found in places.items()}
    levels = holdings[Field.U].levels
    assert levels is not None
    levels = levels.below(needs.top_pressure)
    fields = {}
    for field, found in places.items():
        each = [values[field, place] for place in found]
        mean = np.mean(each, axis=0) if each[1:] else each[0]
        own = holdings[field].levels
        fields[field] = own.below(needs.top_pressure).moved_to(levels, mean) if own else mean[0]
    summed_wind = np.abs(fields[Field.U]) + np.abs(fields[Field.V]) if Field.EXCHANGE in fields else None
    for u, v in VECTORS:
        if u in fields and holdings[u].is_along_mesh:
            fields[u], fields[v] = samplers[holdings[u].mesh].east_and_north(fields[u], fields[v])
    nodes = samplers.nodes
    sun = daylight(np.array(time.astype(np.int64) / 3600), *nodes.points())
    fields = from_the_ground_up(fields, needs.top_pressure) if levels.kind == "numbered" else fields
    return Assembly(fields, levels, nodes, sun, needs, summed_wind)

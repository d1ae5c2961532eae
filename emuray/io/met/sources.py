"""The files of one weather model on one grid: which fields are read from them, and the states that they give."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import map_coordinates

from emuray.core.atmosphere.met import MetState, Needs
from emuray.core.geometry.grid import Array, Grid
from emuray.core.geometry.projected import ProjectedNodes
from emuray.errors import InputError, warn
from emuray.io.met import checks, gathering
from emuray.io.met.assembly import Assembly
from emuray.io.met.fields import CHOICES, CONSTANT, DERIVED_FROM, DISPENSABLE, FLUXES, TWO_LEVELS, VERTICAL, Field
from emuray.io.met.in_memory import version
from emuray.io.met.levels import Levels
from emuray.io.met.meshes import Mesh
from emuray.io.met.parts import Part, Request
from emuray.io.met.timelines import Timeline, Weights
from emuray.io.storage.file_errors import naming_the_file

LONGEST_READ = np.timedelta64(24, "h")  # Times that are further apart are not read in one request.


@dataclass(frozen=True, eq=False)
class Source:
    """A `MetSource`.

    Attributes:
        parts: At least one has the wind.
        unreadable: For each field that some file has but that cannot be read, the error if it is needed.
        needs: See `MetSource.meeting`.
    """

    parts: list[Part]
    unreadable: dict[Field, str] = dataclasses.field(default_factory=dict)
    needs: Needs = Needs()  # noqa: RUF009

    def meeting(self, needs: Needs) -> "Source":
        """See `MetSource`."""
        return self if needs == self.needs else replace(self, needs=needs)

    @cached_property
    def timelines(self) -> dict[Field, Timeline]:
        """That of each field that it has."""
        having = defaultdict(list)
        for part in self.parts:
            for field in part.holdings:
                having[field].append(part)
        return {field: Timeline(field, parts) for field, parts in having.items()}

    @property
    def first(self) -> Part:
        """The first that has the wind."""
        return self.timelines[Field.U].first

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
        taken = {need: next((x for x in CHOICES[need] if set(x) <= self.timelines.keys()), ()) for need in CHOICES}
        if self._has_two_levels:  # FLEXPART then derives both fluxes, even where there is a friction velocity.
            taken["friction velocity"] = ()
        return taken

    @cached_property
    def fields(self) -> list[Field]:
        """Those that are read. One that is needed, and is in the files but unreadable, is refused."""
        fields = [field for choice in self._taken.values() for field in choice]
        lacks_pressure = Field.SURFACE_PRESSURE not in fields
        helping = [Field.OROGRAPHY] * (
            lacks_pressure or self.levels.kind == "height" or "orography" in self.needs.fields
        )
        helping += [Field.OROGRAPHY_SD] * ("orography_sd" in self.needs.fields)
        helping += [Field.ALTITUDE] * (lacks_pressure and not self.levels.follow_terrain)
        helping += [field for field in TWO_LEVELS if self._has_two_levels and field not in fields]
        lacking = [field for need in CHOICES if not self._taken[need] for one in CHOICES[need] for field in one]
        for field in (field for field in lacking + helping if field in self.unreadable):
            if field not in self.timelines and field not in DISPENSABLE:
                raise InputError(self.unreadable[field])
        return fields + [field for field in helping if field in self.timelines]

    @property
    def _has_two_levels(self) -> bool:
        """Whether it lacks a heat flux and a stress, and has the TWO_LEVELS that give them."""
        return not self.timelines.keys() & {*FLUXES} and set(TWO_LEVELS) <= self.timelines.keys()

    @property
    def derived(self) -> dict[str, str]:
        """What it lacks, and what each of those is derived from."""
        derived = {need: how for need, how in DERIVED_FROM.items() if not self._taken[need]}
        if "heat flux" in derived and {"temperature", "2 m temperature"} & derived.keys():
            derived["heat flux"] = "the sun"
        if self._has_two_levels:
            derived |= dict.fromkeys(("heat flux", "friction velocity"), "the profile up to the lowest σ level")
        return derived

    @property
    def remarks(self) -> list[str]:
        """What was assumed of the fields that are read, and which of the DISPENSABLE ones are not."""
        firsts = {field: self.timelines[field].first for field in self.fields}
        remarks = [f"{part.path}: {text}" for field, part in firsts.items() if (text := part.holdings[field].remark)]
        lost = [field for field in DISPENSABLE if field in self.unreadable and field not in self.timelines]
        return remarks + [f"{self.unreadable[field]}. So {DISPENSABLE[field]} stands in for it" for field in lost]

    def times(self) -> Array:
        """Those of the wind."""
        return self.timelines[Field.U].times()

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
            timeline = self.timelines[field]
            for part in timeline.parts or [timeline.first]:
                levels = part.holdings[field].levels
                if levels and levels.below(self.needs.top_pressure).a.size < 2:
                    raise InputError(f"{part.path}: its {field.words} is on fewer than two levels below 200 hPa")
                if levels and (levels.kind, levels.follow_terrain) != (self.levels.kind, self.levels.follow_terrain):
                    raise InputError(f"{part.path}: its {field.words} is on {levels}, but the wind is on {self.levels}")
            if field not in CONSTANT:
                _check_periods(timeline)

    @cached_property
    def _meshes(self) -> list[Mesh]:
        """Those of the fields that are read, each once."""
        meshes: list[Mesh] = []
        for field in self.fields:
            mesh = self.timelines[field].first.holdings[field].mesh
            meshes += [mesh] * (not any(mesh.matches(other) for other in meshes))
        return meshes

    def cells_inside(self, lat: Array, lon: Array) -> Array:
        """See `MetSource`. Other fields than the wind may end half a cell short, as they do on a staggered grid."""
        return np.min([mesh.cells_inside(lat, lon) + 0.5 * bool(n) for n, mesh in enumerate(self._meshes)], axis=0)

    def projected_nodes(self, within: Grid) -> ProjectedNodes | None:
        """See `MetSource`. On a staggered grid they are those of the scalars, between which the winds lie."""
        scalars = (field for field in self.fields if field not in (Field.U, Field.V))
        field = next(scalars)
        return self.timelines[field].first.holdings[field].mesh.projected_nodes(within)

    def terrain(self, lat: Array, lon: Array) -> Array:
        """(point,) its orography in m; NaN outside it, or if it has none."""
        if Field.OROGRAPHY not in self.timelines:
            return np.full(lat.shape, np.nan)
        part = self.timelines[Field.OROGRAPHY].first
        holding = part.holdings[Field.OROGRAPHY]
        with naming_the_file(part.path):
            (stored,) = part.reader(part, [Request(Field.OROGRAPHY, np.zeros(1, int), holding.mesh.whole)])
            metres = holding.converted(stored[0, 0].astype(np.float64))
            Field.OROGRAPHY.check(metres, may_have_gaps=False)
        if turn := holding.mesh.turn:
            metres = metres[:, np.arange(turn + 1) % turn]
        row, col = holding.mesh.index(lat, lon)
        found = map_coordinates(metres, [row, col % turn if turn else col], order=1, mode="nearest")
        return np.where(holding.mesh.cells_inside(lat, lon) >= 0, found, np.nan)

    def _places(self, time: np.datetime64) -> dict[Field, Weights]:
        """Where each field is at a time."""
        places = {field: self.timelines[field].at(time) for field in self.fields}
        for field in (field for field in self.fields if not places[field]):
            timeline = self.timelines[field]
            nearest = timeline.parts[np.minimum(abs(timeline.starts - time), abs(timeline.ends - time)).argmin()]
            if field not in DISPENSABLE:
                raise InputError(
                    self.unreadable.get(field)
                    or f"{next(iter(places[Field.U])).part.path} has the wind for {time}, but no file has the "
                    f"{field.words} then, as {nearest.path} has for other times"
                )
            warn(f"{nearest.path}: no file has the {field.words} at some times. Then {DISPENSABLE[field]} stands in")
        return {field: found for field, found in places.items() if found}

    @cached_property
    def _versions(self) -> dict[str, str]:
        """Those of the files that have been asked about."""
        return {}

    def origins(self, time: np.datetime64) -> dict[str, str]:
        """See `MetSource`. A sign that other files helped to settle counts as part of a file's version."""
        origins = {}
        for part, number in dict.fromkeys(place for places in self._places(time).values() for place in places):
            sign = part.holdings[Field.HEAT_FLUX].sign if Field.HEAT_FLUX in part.holdings else None
            for path in part.files_at(number):
                if str(path) not in self._versions:
                    with naming_the_file(path):
                        self._versions[str(path)] = version(path)
                if sign or str(path) not in origins:
                    origins[str(path)] = self._versions[str(path)] + " downward" * bool(sign and sign.is_downward)
        return origins

    def states(self, times: Array, nodes: Grid, nearest: bool = False) -> Iterator[MetState]:
        """See `MetSource`. All the times are read before the first state is given."""
        samplers = gathering.Samplers(nodes, nearest)
        for run in np.split(times, np.flatnonzero(np.diff(times) > LONGEST_READ) + 1):
            places = [self._places(time) for time in run]
            values = gathering.read(places, samplers, self.needs.top_pressure)
            for time, found in zip(run, places, strict=True):
                assembly = gathering.assembled(time, found, values, samplers, self.needs)
                parts = {field: next(iter(weights)).part for field, weights in found.items()}
                _check_weather(assembly, parts, with_winds=time == run[0] and not nearest)
                with naming_the_file(parts[Field.U].path):
                    state = assembly.state()
                yield state


def _check_periods(timeline: Timeline) -> None:
    """Each time must come once, and the periods of a flux must not overlap."""
    step = int(timeline.step.astype(np.int64))
    if timeline.longest_mean > step > 0:
        part = max(timeline.parts, key=lambda part: part.holdings[timeline.field].mean_seconds)
        raise InputError(
            f"{part.path}: its {timeline.field.words} is over {timeline.longest_mean / 3600:g} h, but comes every "
            f"{step / 3600:g} h. Sums since the start of a forecast are not read"
        )


def _check_weather(assembly: Assembly, parts: dict[Field, Part], with_winds: bool) -> None:
    """Refuse one time's fields if no weather could be so. `with_winds`, the vertical velocity is checked too."""
    for field in (field for field, values in assembly.fields.items() if values.ndim == 3):
        with naming_the_file(parts[field].path):
            assembly.check_gaps(field)
    if Field.HEAT_FLUX in parts:
        with naming_the_file(parts[Field.HEAT_FLUX].path):
            checks.check_heat_flux(assembly.fields[Field.HEAT_FLUX], assembly.sun)
    for field in (field for field in VERTICAL if with_winds and field in parts):
        with naming_the_file(parts[Field.U].path):
            state = assembly.on_own_levels
        with naming_the_file(parts[field].path):
            if parts[field].holdings[field].is_inferred:
                checks.check_slopes(field, assembly.fields[field][0], state, assembly.nodes)
            checks.check_continuity(state, assembly.nodes)

"""From the parts of some files to one `Met`, perhaps with nests."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from emuray.core.atmosphere.met import Met
from emuray.core.geometry.grid import Array
from emuray.errors import InputError, warn
from emuray.io.met.fields import Field
from emuray.io.met.finding import MetFiles, index
from emuray.io.met.in_memory import InMemory, Member, folder_of
from emuray.io.met.meshes import Mesh
from emuray.io.met.parts import Part
from emuray.io.met.probing import verified
from emuray.io.met.sources import Source
from emuray.io.met.stacking import stacked
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.urls import AnyPath

OVERLAPPING = ("ARL", "WRF")
FINER = 0.9  # A nest's cells are under this share of its parent's.

Each = Callable[[Sequence[Any], str], Iterable[Any]]  # It gives the items, and shows their progress under a label.


def open_met(files: MetFiles, each: Each = lambda items, _: items, unpack_into: AnyPath | None = None) -> Met:
    """The meteorology in some files, of which little but the headers is read yet. See `index` for `unpack_into`.

    Of an ensemble, it is the first member.
    """
    members = _by_member(index(each(list(files.items()), "Indexing the meteorology"), unpack_into))
    number, parts = next(iter(members.items()))
    met = _met_of(parts, files)
    if len(members) > 1:
        warn(f"{met.name}: it has {len(members)} members, of which only member {number} is used here")
    return met


def open_members(files: MetFiles, each: Each, unpack_into: AnyPath) -> dict[int, Met]:
    """The same for each member of an ensemble, by its number. Other meteorology has a single one."""
    members = _by_member(index(each(list(files.items()), "Indexing the meteorology"), unpack_into))
    return {number: _met_of(parts, files) for number, parts in members.items()}


def _by_member(parts: list[Part]) -> dict[int, list[Part]]:
    """The parts of each member. A field that is there for only one serves for all, as the orography may."""
    numbers: dict[Field, set[int]] = defaultdict(set)
    for part in parts:
        for field in part.holdings:
            numbers[field].update(part.members)
    members: dict[int, list[Part]] = {number: [] for number in sorted(numbers[Field.U])} or {0: []}
    for part in parts:
        is_shared = not part.members or all(len(numbers[field]) < 2 for field in part.holdings)
        for number, own in members.items():
            if is_shared or (len(members) == 1 and len(part.members) == 1):
                own.append(part)
            elif number in part.members and not isinstance(part.path, Member):
                own.append(replace(part, path=Member(part.path, number)))
    return members


def _met_of(parts: list[Part], files: MetFiles) -> Met:
    """That of one member's parts of some files."""
    parent, *nests = sorted(_sources(parts), key=lambda source: -source.mesh.grid.dlat)
    for nest in nests:
        _check_nest(parent, nest)
    is_in_memory = any(isinstance(file, InMemory) for file in files)
    return replace(_as_met(parent), nests=tuple(map(_as_met, nests)), is_in_memory=is_in_memory)


def terrain_of(met: Met, lat: Array, lon: Array) -> Array:
    """(point,) the ground's m above the sea in the finest of some meteorology that has it there, or NaN."""
    metres = np.full(lat.shape, np.nan)
    for one in (met, *met.nests):
        assert isinstance(one.source, Source)
        own = one.source.terrain(lat, lon)
        metres = np.where(np.isnan(own), metres, own)
    return metres


def _sources(parts: list[Part]) -> list[Source]:
    """One for each grid that has winds. A part without them goes with the grid that is most like its own."""
    unreadable = {field: f"{part.path}: {why}" for part in reversed(parts) for field, why in part.unreadable.items()}
    parts = [part for part in parts if part.holdings]
    if unreadable and (not parts or (Field.U in unreadable and not any(Field.U in part.holdings for part in parts))):
        raise InputError(unreadable.get(Field.U) or next(iter(unreadable.values())))
    groups: dict[Mesh, list[Part]] = {}
    known: dict[Mesh, Mesh] = {}
    for part in sorted(parts, key=lambda part: Field.U not in part.holdings):
        mesh = part.holdings.get(Field.U, next(iter(part.holdings.values()))).mesh
        if mesh not in known:
            with naming_the_file(part.path):
                _ = mesh.grid
            same = next((other for other in groups if other.matches(mesh)), None)
            if same is None and Field.U not in part.holdings:
                same = _most_alike(part, mesh, list(groups))
            known[mesh] = same or mesh
        groups.setdefault(known[mesh], []).append(part)
    return [Source(stacked(_without_overlaps(group)), unreadable) for group in groups.values()]


def _without_overlaps(parts: list[Part]) -> list[Part]:
    """Files of ARL and WRF often begin before the last has ended. The earlier one is taken, as it has spun up."""
    if not all(part.format.startswith(OVERLAPPING) for part in parts):
        return parts
    parts = sorted(parts, key=lambda part: part.times[0])
    kept = parts[:1]
    overlapping = []
    for part in parts[1:]:
        is_new = part.times > kept[-1].times[-1]
        if is_new.any() and part.times[0] > kept[-1].times[0] and not is_new.all():
            overlapping.append(part.path)
            part = part.at_times(is_new)
        kept.append(part)
    if overlapping:
        warn(f"{overlapping[0]} begins before the file before it ends. Where files overlap, the earlier one is used")
    return kept


def _most_alike(part: Part, mesh: Mesh, with_winds: list[Mesh]) -> Mesh:
    """Of the meshes whose middle a part's own `mesh` holds, that whose cells are nearest in size."""
    if not with_winds:
        words = ", ".join(field.words for field in part.holdings)
        raise InputError(f"{part.path}: it has the {words}, but no file has winds on levels")
    if not (holding := [other for other in with_winds if mesh.cells_inside(*_middle(other)) >= 0]):
        raise InputError(f"{part.path}: its grid is {mesh}, but that of the winds is {with_winds[0]}")
    return min(holding, key=lambda other: abs(np.log(other.grid.dlat / mesh.grid.dlat)))


def _middle(mesh: Mesh) -> tuple[Array, Array]:
    """Its latitude and longitude."""
    lat, lon = mesh.lat_lon(mesh.y.mean(), mesh.x.mean())
    return np.asarray(lat), np.asarray(lon)


def _as_met(source: Source) -> Met:
    """Checked, and named after its file or the folder of its files."""
    source.check()
    source = verified(source)
    for remark in source.remarks:
        warn(remark)
    path = source.first.path
    is_alone = bool(source.first.layers) or all(part.path == path for part in source.parts)
    name = f"the meteorology in {path if is_alone else folder_of(path)}"
    return Met(name, source.mesh.grid, source.times(), source, is_projected=bool(source.mesh.crs))


def _check_nest(parent: Source, nest: Source) -> None:
    """Winds on a second grid must be finer, inside the first, and of times that it has too."""
    outer = parent.times()
    inner = nest.times()
    is_during = inner[0] < outer[-1] and inner[-1] > outer[0] and inner.size > 1
    is_finer = nest.mesh.grid.dlat < FINER * parent.mesh.grid.dlat
    if not (is_during and is_finer and parent.mesh.cells_inside(*_middle(nest.mesh)) > 0):
        odd, usual = (parent, nest) if outer.size < inner.size else (nest, parent)
        raise InputError(
            f"{odd.first.path}: its grid is {odd.mesh}, but that of {usual.first.path} is {usual.mesh}. A second "
            "grid must be a finer nest, within the area and the times of the other"
        )

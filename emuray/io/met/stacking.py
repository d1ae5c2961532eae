"""Fields whose levels lie in several files, as ICON's do."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.errors import InputError
from emuray.io.met.fields import Field
from emuray.io.met.in_memory import folder_of
from emuray.io.met.levels import Levels
from emuray.io.met.parts import Part, Place, Request
from emuray.io.storage.file_errors import naming_the_file


def stacked(parts: list[Part]) -> list[Part]:
    """The parts of one grid, with each such field as one part. A field on a single level aloft is of no use."""
    for field in dict.fromkeys(field for part in parts for field, one in part.holdings.items() if one.levels):
        having = [part for part in parts if field in part.holdings and part.times.size]
        joined = _joined(field, having)
        single = [part for part in having if _levels_of(field, part).a.size == 1]
        # Winds that are on one level alone are kept, so that they are refused for that.
        is_only_wind = field in (Field.U, Field.V) and len(single) == len(having)
        losing = set(having if joined else [] if is_only_wind else single)
        parts = [_without(field, part) if part in losing else part for part in parts] + joined
    return [part for part in parts if part.holdings]


def _levels_of(field: Field, part: Part) -> Levels:
    """Those of a field that has some."""
    levels = part.holdings[field].levels
    assert levels is not None
    return levels


def _without(field: Field, part: Part) -> Part:
    """A part less one field."""
    return replace(part, holdings={other: one for other, one in part.holdings.items() if other is not field})


def _joined(field: Field, parts: list[Part]) -> list[Part]:
    """One that stands for them all; or none, unless they share times and have other levels at those."""
    stamps = np.concatenate([np.zeros(0, "M8[s]"), *(part.times for part in parts)])
    times, counts = np.unique(stamps, return_counts=True)
    kinds = {(levels.kind, levels.follow_terrain) for levels in (_levels_of(field, part) for part in parts)}
    if times.size == stamps.size or len(kinds) > 1:
        return []
    layers: tuple[list[Place], ...] = tuple([] for _ in times)
    for part in parts:
        for number, row in enumerate(times.searchsorted(part.times)):
            layers[row].append(Place(part, number))
    each = [_levels_of(field, place.part) for place in layers[counts.argmax()]]
    a, b = (np.concatenate(column) for column in zip(*((levels.a, levels.b) for levels in each), strict=True))
    levels = Levels.of(each[0].kind, a, b, np.arange(a.size))
    if not np.diff(levels.nominal).all():
        return []
    holdings = {field: parts[0].holdings[field]._replace(levels=levels)}
    return [Part(folder_of(parts[0].path), parts[0].format, times, np.arange(times.size), holdings, _read, {}, layers)]


def _read(part: Part, requests: list[Request]) -> Iterator[Array]:
    """See `Part.reader`."""
    for field, indices, window, levels in requests:
        assert levels is not None
        rows_of: dict[Part, dict[int, int]] = defaultdict(dict)
        for row, place in enumerate(part.places[indices]):
            for layer, number in part.layers[place]:
                rows_of[layer][number] = row
        found: dict[tuple[int, float], Array] = {}
        for layer, rows in rows_of.items():
            own = _levels_of(field, layer)
            own = own.only(np.isin(own.nominal, levels.nominal))
            if not own.a.size:
                continue
            with naming_the_file(layer.path):
                (stored,) = layer.reader(layer, [Request(field, np.array(list(rows)), window, own)])
            # Its files may differ in their units, and those of the first stand for all.
            holding = part.holdings[field]
            stored = (layer.holdings[field].converted(stored) - holding.offset) / holding.scale
            for row, at_time in zip(rows.values(), stored, strict=True):
                _add_levels(found, row, own, at_time, f"the {field.words} for {part.times[indices[row]]}")
        for row, time in enumerate(part.times[indices]):
            for level in (level for level, height in enumerate(levels.nominal) if (row, height) not in found):
                raise InputError(f"no file has the {field.words} for {time} on {levels.name_of(level)}")
        yield np.array([[found[row, height] for height in levels.nominal] for row in range(indices.size)])


def _add_levels(found: dict[tuple[int, float], Array], row: int, levels: Levels, values: Array, what: str) -> None:
    """Put the `values` (level, row, column) of one time among those `found`, by their level's nominal height."""
    for level, height in enumerate(levels.nominal):
        if (row, height) in found:
            raise InputError(f"{what} comes twice on {levels.name_of(level)}: give each level once")
        found[row, height] = values[level]

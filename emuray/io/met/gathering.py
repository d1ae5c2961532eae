"""Reading the fields of some times from their files, onto the same nodes and levels."""

from collections import defaultdict

import numpy as np

from emuray.core.atmosphere.met import Needs
from emuray.core.atmosphere.sun import daylight
from emuray.core.geometry.grid import Array, Grid
from emuray.errors import InputError, warn
from emuray.io.met.assembly import Assembly, from_the_ground_up
from emuray.io.met.fields import DISPENSABLE, VECTORS, Field
from emuray.io.met.meshes import Mesh, Sampler
from emuray.io.met.parts import Part, Place, Request
from emuray.io.met.timelines import Weights
from emuray.io.storage.file_errors import naming_the_file

Values = dict[tuple[Field, Place], Array]


class Samplers(dict[Mesh, Sampler]):
    """One for each mesh, to the same `nodes`."""

    def __init__(self, nodes: Grid, nearest: bool) -> None:
        self.nodes = nodes
        self.nearest = nearest

    def __missing__(self, mesh: Mesh) -> Sampler:
        self[mesh] = Sampler(mesh, self.nodes, self.nearest)
        return self[mesh]


def read(places: list[dict[Field, Weights]], samplers: Samplers, top_pressure: float) -> Values:
    """The values (level, lat, lon) at all of some places, in their fields' units. Each file is opened once."""
    wanted: dict[Part, dict[Field, set[int]]] = defaultdict(lambda: defaultdict(set))
    for field, found in (pair for at_time in places for pair in at_time.items()):
        for part, index in found:
            wanted[part][field].add(index)
    values: Values = {}
    for part, fields in wanted.items():
        requests = []
        for field, numbers in fields.items():
            mesh, levels, *_ = part.holdings[field]
            below = levels and levels.below(top_pressure)
            requests.append(Request(field, np.array(sorted(numbers)), samplers[mesh].window, below))
        with naming_the_file(part.path), np.errstate(over="ignore", invalid="ignore"):
            for (field, indices, *_), stored in zip(requests, part.reader(part, requests), strict=True):
                holding = part.holdings[field]
                converted = holding.converted(samplers[holding.mesh](stored))
                values |= {(field, Place(part, index)): one for index, one in zip(indices, converted, strict=True)}
    return values


def assembled(
    time: np.datetime64, places: dict[Field, Weights], values: Values, samplers: Samplers, needs: Needs
) -> Assembly:
    """The fields at one time, checked, on the wind's levels, and with the winds turned to east and north."""
    parts = {field: next(iter(found)).part for field, found in places.items()}
    holdings = {field: part.holdings[field] for field, part in parts.items()}
    levels = holdings[Field.U].levels
    assert levels is not None
    levels = levels.below(needs.top_pressure)
    fields = {}
    for field, weights in places.items():
        mean = _mean(field, weights, values)
        own = holdings[field].levels
        if field in DISPENSABLE:
            mean = _without_faults(field, mean, parts[field])
        with naming_the_file(parts[field].path):
            field.check(mean, may_have_gaps=field in DISPENSABLE or (own is not None and not own.follow_terrain))
        fields[field] = own.below(needs.top_pressure).moved_to(levels, mean) if own else mean[0]
    summed_wind = np.abs(fields[Field.U]) + np.abs(fields[Field.V]) if Field.EXCHANGE in fields else None
    for u, v in VECTORS:
        if u in fields and holdings[u].is_along_mesh:
            fields[u], fields[v] = samplers[holdings[u].mesh].east_and_north(fields[u], fields[v])
    nodes = samplers.nodes
    sun = daylight(np.array(time.astype(np.int64) / 3600), *nodes.points())
    fields = from_the_ground_up(fields, needs.top_pressure) if levels.kind == "numbered" else fields
    return Assembly(fields, levels, nodes, sun, needs, summed_wind)


def _mean(field: Field, weights: Weights, values: Values) -> Array:
    """(level, lat, lon) the weighted mean of some places. Archives of forecasts are padded with maps of nothing."""
    if len(weights) == 1:
        return values[field, next(iter(weights))]
    filled = {place: weight for place, weight in weights.items() if not np.isnan(values[field, place]).all()} or weights
    whole = sum(filled.values())
    return np.sum([np.float32(weight / whole) * values[field, place] for place, weight in filled.items()], axis=0)


def _without_faults(field: Field, values: Array, part: Part) -> Array:
    """One of the DISPENSABLE fields, with NaN for what is not physical, and a warning if it has any."""
    try:
        field.check(values, may_have_gaps=False)
    except InputError as error:
        warn(f"{part.path}: {error}. There, {DISPENSABLE[field]} stands in for it")
        return np.where((values >= field.least) & (values <= field.most), values, np.nan)
    return values

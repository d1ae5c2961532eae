"""Running the blend network on footprints of any grid."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch

from emuray.core.footprints import Footprints
from emuray.core.grid import Array, Grid
from emuray.core.model import Model
from emuray.core.neighbours import Neighbours
from emuray.core.prediction import Estimate
from emuray.core.receptors import Receptors
from emuray.core.records import Record
from emuray.methods.blend import context as ctx
from emuray.methods.blend.near_field import geometry, window_cells
from emuray.methods.blend.network import BlendNetwork
from emuray.methods.blend.rings import most_rings, rings_at, rings_to_cover
from emuray.methods.networks import restore

BATCH = 12  # passes through the network at once: enough to hide torch's overhead, and few enough for the cache


class Style(NamedTuple):
    """What the network is told to assume."""

    roughness: float  # of the weather, from 0 to 1
    sun: bool  # whether its daily cycle is used


STYLES = {"blend": Style(0.0, True), "blend_gusty": Style(1.0, True), "blend_sunless": Style(0.5, False)}


@dataclass(frozen=True, eq=False)
class OnRings(Record):
    """The network's answers, which are far smaller than maps. Each field is `Blended`'s, by (target, style)."""

    field: Array  # rings beyond those that cover a target's grid are padding
    sd: Array
    total_sd: Array
    near: Array
    near_sd: Array


def on_rings(
    styles: Sequence[str], known: Footprints, targets: Receptors, neighbours: Neighbours, model: Model
) -> OnRings:
    """Run the network for each target, in each of these keys of STYLES."""
    grid, network = known.grid, restore(model, "blend", lambda: BlendNetwork(**model.card["blend"]))
    neighbours = neighbours[:, : ctx.SLOTS]
    places = [grid.place(lat, lon) for lat, lon in zip(targets.lat, targets.lon, strict=True)]
    counts = np.array([rings_to_cover(at) for at in places])
    context = ctx.context(targets, neighbours, np.array([at.unit_km for at in places]))[:, None].repeat(len(styles), 1)
    for number, style in enumerate(STYLES[name] for name in styles):
        context[:, number, :, ctx.ROUGH] = style.roughness
        context[:, number, :, ctx.SUN :] *= style.sun

    @lru_cache(maxsize=128)
    def lifted(row: int, count: int) -> Array:
        at = grid.place(known.receptors.lat[row], known.receptors.lon[row])
        return rings_at(at, count).lift(known.read([row])[0])[0]

    def answer(some: Array, count: int) -> OnRings:
        fields = np.array([[lifted(row, count) for row in neighbours.rows[i]] for i in some]).repeat(len(styles), 0)
        geometries = np.array([geometry(places[i]) for i in some]).repeat(len(styles), 0)
        with torch.inference_mode():
            out = network(*map(torch.from_numpy, (fields, np.concatenate(context[some]), geometries)))
        field, sd, *others = (x.unflatten(0, (len(some), -1)).numpy() for x in out)
        padding = [(0, 0), (0, 0), (0, most_rings(grid) - count), (0, 0)]
        return OnRings(np.pad(field, padding), np.pad(sd, padding), *others)

    size = BATCH // len(styles)
    alike = [np.flatnonzero(counts == count) for count in np.unique(counts)]
    batches = [rows[start : start + size] for rows in alike for start in range(0, len(rows), size)]
    return OnRings.concat([answer(some, int(counts[some[0]])) for some in batches])[np.argsort(np.concatenate(batches))]


def on_grid(found: OnRings, grid: Grid, targets: Receptors) -> Iterator[list[Estimate]]:
    """For each target, the estimate of each style as a map."""
    for i, at in enumerate(map(grid.place, targets.lat, targets.lon)):
        rings, (inside, cells), estimates = rings_at(at, rings_to_cover(at)), window_cells(at), []
        for style in range(found.field.shape[1]):
            one = found[i, style]
            mean, sd = (rings.lower(field[: rings.rings]) for field in (one.field, one.sd))
            mean.flat[cells], sd.flat[cells] = one.near[inside], one.near_sd[inside]
            estimates.append(Estimate(mean, sd, float(one.total_sd)))
        yield estimates

"""Running the blend network on footprints of any grid."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import torch

from emuray.blend import context as ctx
from emuray.blend.near_field import geometry, window_cells
from emuray.blend.rings import rings_at, rings_to_cover
from emuray.core.footprints import Footprints
from emuray.core.grid import Array, Placement
from emuray.core.network import Neighbours
from emuray.core.receptors import Receptors
from emuray.emulators.estimates import Estimate, Style
from emuray.fitting import without_denormals
from emuray.model import Model

BATCH = 12  # passes through the network at once: enough to hide torch's overhead, and few enough for the cache


def blended(
    styles: list[Style], known: Footprints, targets: Receptors, neighbours: Neighbours, model: Model
) -> Iterator[list[Estimate]]:
    """For each target, an estimate in each style."""
    grid, network = known.grid, model.network("blend")
    places = [grid.place(lat, lon) for lat, lon in zip(targets.lat, targets.lon, strict=True)]
    counts = np.array([rings_to_cover(at) for at in places])
    context = ctx.context(targets, neighbours, np.array([at.unit_km for at in places]))[:, None].repeat(len(styles), 1)
    for number, style in enumerate(styles):
        context[:, number, :, ctx.ROUGH] = style.roughness
        context[:, number, :, ctx.SUN :] *= style.sun

    @lru_cache(maxsize=128)
    def lifted(row: int, count: int) -> Array:
        at = grid.place(known.receptors.lat[row], known.receptors.lon[row])
        return rings_at(at, count).lift(known.read([row])[0])[0]

    def answer(some: Array, count: int) -> Iterator[list[Estimate]]:
        fields = np.array([[lifted(row, count) for row in neighbours.rows[i]] for i in some]).repeat(len(styles), 0)
        geometries = np.array([geometry(places[i]) for i in some]).repeat(len(styles), 0)
        with torch.inference_mode(), without_denormals():
            out = network(*map(torch.from_numpy, (fields, np.concatenate(context[some]), geometries)))
        for i, *parts in zip(some, *(x.unflatten(0, (len(some), -1)).numpy() for x in out), strict=True):
            yield [_on_grid(places[i], count, *one) for one in zip(*parts, strict=True)]

    size = BATCH // len(styles)
    for start in range(0, len(targets), size):
        batch, found = np.arange(start, min(start + size, len(targets))), dict[int, list[Estimate]]()
        for count in np.unique(counts[batch]).tolist():
            some = batch[counts[batch] == count]
            found |= zip(some.tolist(), answer(some, count), strict=True)
        yield from (found[i] for i in batch.tolist())


def _on_grid(
    at: Placement, count: int, field: Array, sd: Array, total_sd: Array, near: Array, near_sd: Array
) -> Estimate:
    rings, (inside, cells) = rings_at(at, count), window_cells(at)
    estimate = Estimate(rings.lower(field), rings.lower(sd), float(total_sd))
    estimate.mean.flat[cells], estimate.sd.flat[cells] = near[inside], near_sd[inside]
    return estimate

"""Running the blend network on footprints of any grid."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import torch

from emuray.blend import context as ctx
from emuray.blend.near_field import geometry, window_cells
from emuray.blend.network import run
from emuray.blend.rings import rings_at, rings_to_cover
from emuray.core.footprints import Footprints
from emuray.core.grid import Array
from emuray.core.network import Neighbours
from emuray.core.receptors import Receptors
from emuray.emulators.estimates import Estimate
from emuray.fitting import without_denormals
from emuray.model import Model


def blended(
    styles: list[tuple[float, bool]], known: Footprints, targets: Receptors, neighbours: Neighbours, model: Model
) -> Iterator[list[Estimate]]:
    """For each target, an estimate in each style: the mean of the network's answers with and without a mirror."""
    grid, network = known.grid, model.network("blend")
    places = [grid.place(lat, lon) for lat, lon in zip(targets.lat, targets.lon, strict=True)]
    context = ctx.context(targets, neighbours, np.array([at.unit_km for at in places]))

    @lru_cache(maxsize=128)
    def lifted(row: int, count: int) -> Array:
        at = grid.place(known.receptors.lat[row], known.receptors.lon[row])
        return rings_at(at, count).lift(known.read([row])[0])[0]

    for i, at in enumerate(places):
        count = rings_to_cover(at)
        rings = rings_at(at, count)
        fields = torch.from_numpy(np.stack([lifted(row, count) for row in neighbours.rows[i]]))
        told = torch.from_numpy(np.repeat(context[i : i + 1], len(styles), 0))
        for one, (rough, sun) in zip(told, styles, strict=True):
            one[:, ctx.ROUGH] = rough
            one[:, ctx.SUN :] *= sun
        given = fields.expand(len(styles), -1, -1, -1), told, torch.from_numpy(geometry(at)).expand(len(styles), -1)
        with torch.inference_mode(), without_denormals():
            answers = zip(run(network, *given, mirrored=False), run(network, *given, mirrored=True), strict=True)
            field, sd, total_sd, near, near_sd = (((a + b) / 2).numpy() for a, b in answers)
        inside, cells = window_cells(at)
        found = [Estimate(rings.lower(field[j]), rings.lower(sd[j]), float(total_sd[j])) for j in range(len(styles))]
        for j, estimate in enumerate(found):
            estimate.mean.flat[cells], estimate.sd.flat[cells] = near[j, inside], near_sd[j, inside]
        yield found

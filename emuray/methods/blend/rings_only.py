"""Running the blend network's first stage alone, which is all that a model of format 1 has."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch

from emuray.compat.model_format_1 import SHORTEST_TRAINED_HOURS, STYLES, tempered
from emuray.core.maps.footprints import Footprints
from emuray.core.maps.prediction import Estimate
from emuray.core.measurements.neighbours import Neighbours
from emuray.core.measurements.receptors import Receptors
from emuray.core.model import Model
from emuray.methods.blend import context as ctx
from emuray.methods.blend.inputs import InputBuilder
from emuray.methods.blend.near_field import geometry, window_cells
from emuray.methods.blend.rings import rings_at, rings_to_cover
from emuray.methods.blend.turning import Turning
from emuray.methods.nn.restoring import restore


def styled(
    styles: Sequence[str], known: Footprints, targets: Receptors, neighbours: Neighbours, model: Model
) -> Iterator[dict[str, Estimate]]:
    """For each target, an estimate in each of these keys of `compat.model_format_1.STYLES`."""
    network = restore(model, "blend", lambda: Turning(**model.card["blend"]))
    builder = InputBuilder(known)
    places = [known.grid.place(lat, lon) for lat, lon in zip(targets.lat, targets.lon, strict=True)]
    shortness = np.where(neighbours.in_series, np.minimum(neighbours.gap / SHORTEST_TRAINED_HOURS, 1), 1) ** 0.5
    neighbours = neighbours[:, : ctx.SLOTS]
    context = ctx.context(targets, neighbours, np.array([at.unit_km for at in places]))[:, None].repeat(len(styles), 1)
    for number, style in enumerate(STYLES[name] for name in styles):
        context[:, number, :, ctx.ROUGH] = style.roughness
        context[:, number, :, ctx.SUN :] *= style.sun

    for i, at in enumerate(places):
        rings = rings_at(at, rings_to_cover(at))
        fields = np.array([[builder.on_rings(row, rings.rings) for row in neighbours.rows[i]]] * len(styles))
        with torch.inference_mode():
            out = network(*map(torch.from_numpy, (fields, context[i], np.array([geometry(at)] * len(styles)))))
        in_window, on_grid = window_cells(at)
        found = {}
        for number, name in enumerate(styles):
            mean = rings.to_grid(out.field[number].numpy())
            mean.flat[on_grid] = out.near[number].numpy()[in_window]
            sd = rings.to_grid(out.sd[number].numpy())
            sd.flat[on_grid] = out.near_sd[number].numpy()[in_window]
            found[name] = tempered(Estimate(mean, sd, float(out.total_sd[number]))).spread_times(float(shortness[i]))
        yield found

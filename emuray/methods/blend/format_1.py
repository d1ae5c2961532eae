"""Models of format 1, whose blend network is the stage on rings alone. Their mean may never change."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch

from emuray.core.footprints import Footprints
from emuray.core.model import Model
from emuray.core.neighbours import Neighbours
from emuray.core.prediction import PLUME, Estimate
from emuray.core.receptors import Receptors
from emuray.methods.blend import context as ctx
from emuray.methods.blend.inputs import Preparer
from emuray.methods.blend.near_field import geometry, window_cells
from emuray.methods.blend.rings import rings_at, rings_to_cover
from emuray.methods.blend.turning import Turning
from emuray.methods.networks import restore

# These networks learned their sd in the plume alone, so it is reshaped by constants that fit their training series.
CELL_GAIN, TOTAL_GAIN = 0.82, 0.85
LEAST_VARIATION, DAMPING_POWER = 0.7, 0.25  # the plume's sd over its mean is damped above this, by this power
TAPER_SD, TAPER_POWER = 0.3, 0.75
SHORTEST_TRAINED_HOURS = 2.0


class Style(NamedTuple):
    """What the network is told to assume."""

    roughness: float  # of the weather, from 0 to 1
    sun: bool  # whether its daily cycle is used


STYLES = {"blend": Style(0.0, True), "blend_gusty": Style(1.0, True), "blend_sunless": Style(0.5, False)}


def styled(
    styles: Sequence[str], known: Footprints, targets: Receptors, neighbours: Neighbours, model: Model
) -> Iterator[dict[str, Estimate]]:
    """For each target, an estimate in each of these keys of STYLES."""
    network, preparer = restore(model, "blend", lambda: Turning(**model.card["blend"])), Preparer(known)
    places = [known.grid.place(lat, lon) for lat, lon in zip(targets.lat, targets.lon, strict=True)]
    shortness = np.where(neighbours.in_series, np.minimum(neighbours.gap / SHORTEST_TRAINED_HOURS, 1), 1) ** 0.5
    neighbours = neighbours[:, : ctx.SLOTS]
    context = ctx.context(targets, neighbours, np.array([at.unit_km for at in places]))[:, None].repeat(len(styles), 1)
    for number, style in enumerate(STYLES[name] for name in styles):
        context[:, number, :, ctx.ROUGH] = style.roughness
        context[:, number, :, ctx.SUN :] *= style.sun
    for i, at in enumerate(places):
        rings, (inside, cells), found = rings_at(at, rings_to_cover(at)), window_cells(at), {}
        fields = np.array([[preparer.lifted(row, rings.rings) for row in neighbours.rows[i]]] * len(styles))
        with torch.inference_mode():
            out = network(*map(torch.from_numpy, (fields, context[i], np.array([geometry(at)] * len(styles)))))
        for name, field, sd_field, total_sd, near, near_sd, _ in zip(styles, *(x.numpy() for x in out), strict=True):
            mean, sd = rings.lower(field), rings.lower(sd_field)
            mean.flat[cells], sd.flat[cells] = near[inside], near_sd[inside]
            found[name] = _tempered(Estimate(mean, sd, float(total_sd))).spread_times(float(shortness[i]))
        yield found


def _tempered(raw: Estimate) -> Estimate:
    """With the sd tapered beside the plume, and damped where the plume could be almost anywhere."""
    plume = raw.mean > PLUME * raw.mean.max()
    if not plume.any():
        return raw
    variation = max(float(raw.sd[plume].sum() / raw.mean[plume].sum()), LEAST_VARIATION)
    taper = np.divide(raw.mean, raw.mean + TAPER_SD * raw.sd, out=np.zeros_like(raw.mean), where=raw.mean > 0)
    sd = CELL_GAIN * variation**-DAMPING_POWER * taper**TAPER_POWER * raw.sd
    return Estimate(raw.mean, sd, TOTAL_GAIN * raw.total_sd)

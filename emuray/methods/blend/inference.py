"""Running the blend network on footprints of any grid."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import torch

from emuray.core.geometry.grid import Placement
from emuray.core.maps.footprints import Footprints
from emuray.core.maps.prediction import Estimate
from emuray.core.measurements.neighbours import Neighbours
from emuray.core.measurements.receptors import Receptors
from emuray.core.model import Model
from emuray.methods.blend import rings_only
from emuray.methods.blend.examples import RINGS
from emuray.methods.blend.inputs import InputBuilder, Window, strongest
from emuray.methods.blend.network import BlendNetwork
from emuray.methods.blend.rings import ring_edges, rings_to_cover
from emuray.methods.nn.restoring import restore

# A batch has enough cells to hide torch's overhead, and few enough for the processor's cache.
BATCH_CELLS = 140_000
MOST_BATCH = 12


def blended(
    names: Sequence[str], known: Footprints, targets: Receptors, neighbours: Neighbours, model: Model
) -> Iterator[dict[str, Estimate]]:
    """For each target, the network's estimate `blend`. A model of format 1 has other `names` too."""
    if model.format == 1:
        yield from rings_only.styled(names, known, targets, neighbours, model)
        return
    network = restore(model, "blend", lambda: BlendNetwork(**model.card["blend"]))
    builder = InputBuilder(known)
    rows = strongest(neighbours).rows
    windows = [builder.window(*target) for target in zip(targets.lat, targets.lon, rows, strict=True)]

    # Targets can share a batch only if they have as many rings, and windows of one size.
    alike: dict[tuple[int, ...], list[int]] = {}
    for i, window in enumerate(windows):
        rings = _rings_for(window, known.grid.place(targets.lat[i], targets.lon[i]))
        alike.setdefault((rings, *window.size), []).append(i)
    found = {}
    for (rings, height, width), same in alike.items():
        size = int(np.clip(BATCH_CELLS // (height * width), 1, MOST_BATCH))
        for batch in np.array_split(same, math.ceil(len(same) / size)):
            with torch.inference_mode():
                out = network(builder.inputs(targets[batch], neighbours[batch], rings, [windows[i] for i in batch]))
            for number, i in enumerate(batch.tolist()):
                found[i] = Estimate(out.mean[number].numpy(), out.sd[number].numpy(), float(out.total_sd[number]))

    for i, window in enumerate(windows):
        on_window = found.pop(i)
        mean, sd = window.placed(np.array([on_window.mean, on_window.sd]), known.grid.shape)
        yield {"blend": Estimate(mean, sd, on_window.total_sd)}


def _rings_for(window: Window, at: Placement) -> int:
    """As many rings as in training if those cover the window, and else enough for the whole grid."""
    corners = np.cumsum(window, axis=0) - (at.row, at.col)
    reach = np.hypot(*np.abs(corners).max(0) * (at.dy, at.dx))
    return RINGS if reach < ring_edges(RINGS)[-1] else rings_to_cover(at)

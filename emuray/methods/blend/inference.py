"""Running the blend network on footprints of any grid."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch

from emuray.core.footprints import Footprints
from emuray.core.model import Model
from emuray.core.neighbours import Neighbours
from emuray.core.prediction import Estimate
from emuray.core.receptors import Receptors
from emuray.methods.blend import rings_only
from emuray.methods.blend.examples import RINGS
from emuray.methods.blend.inputs import InputBuilder, strongest
from emuray.methods.blend.network import BlendNetwork
from emuray.methods.blend.rings import ring_edges, rings_to_cover
from emuray.methods.nn.restoring import restore

BATCH_CELLS, MOST_BATCH = 70_000, 12  # at once: enough to hide torch's overhead, and few enough for the cache


def blended(
    names: Sequence[str], known: Footprints, targets: Receptors, neighbours: Neighbours, model: Model
) -> Iterator[dict[str, Estimate]]:
    """For each target, the network's estimate `blend`. A model of format 1 has other `names` too."""
    if model.format == 1:
        yield from rings_only.styled(names, known, targets, neighbours, model)
        return
    grid, network = known.grid, restore(model, "blend", lambda: BlendNetwork(**model.card["blend"]))
    preparer, rows, alike = InputBuilder(known), strongest(neighbours).rows, dict[tuple[int, ...], list[int]]()
    windows = [preparer.window(*target) for target in zip(targets.lat, targets.lon, rows, strict=True)]
    for i, at in enumerate(map(grid.place, targets.lat, targets.lon)):
        corners = np.cumsum(windows[i], axis=0) - (at.row, at.col)
        reach = np.hypot(*np.abs(corners).max(0) * (at.dy, at.dx))
        alike.setdefault((RINGS if reach < ring_edges(RINGS)[-1] else rings_to_cover(at), *windows[i].size), []).append(
            i
        )
    found: dict[int, Any] = {}
    for (rings, height, width), same in alike.items():
        size = int(np.clip(BATCH_CELLS // (height * width), 1, MOST_BATCH))
        for some in np.array_split(same, -(-len(same) // size)):
            with torch.inference_mode():
                out = network(preparer.inputs(targets[some], neighbours[some], rings, [windows[i] for i in some]))
            found |= dict(zip(some.tolist(), zip(*(x.numpy() for x in out), strict=True), strict=True))
    for i, window in enumerate(windows):
        *parts, total_sd = found.pop(i)
        mean, sd = window.placed(np.array(parts), grid.shape)
        yield {"blend": Estimate(mean, sd, float(total_sd))}

"""Running the guided network on footprints of any grid."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from emuray.core.footprints import Footprints
from emuray.core.grid import Array
from emuray.core.model import Model
from emuray.core.prediction import Estimate
from emuray.methods.blend.inputs import InputBuilder
from emuray.methods.guided.inputs import prepare
from emuray.methods.guided.network import GuidedNetwork
from emuray.methods.nn.restoring import restore


class DenoisedGuide(NamedTuple):
    """The network's estimate, and the particle noise that the guide had."""

    estimate: Estimate
    noise: Array  # (lat, lon) an sd, as is the next
    total_noise: float

    def against_run(self, share: float) -> Estimate:
        """With the spreads that it has against an independent run, of whose particles the guide has this `share`."""
        mean, sd, total_sd = self.estimate
        return Estimate(
            mean, np.hypot(sd, share**0.5 * self.noise), float(np.hypot(total_sd, share**0.5 * self.total_noise))
        )


def denoised(runs: Footprints, slots: Array, model: Model) -> Iterator[DenoisedGuide]:
    """For each row of `slots`, as `nearby` gives them. One at a time is as quick, and never depends on a batch."""
    network, reader = restore(model, "guided", lambda: GuidedNetwork(**model.card["guided"])), InputBuilder(runs)
    for rows in slots:
        window = reader.window(runs.receptors.lat[rows[0]], runs.receptors.lon[rows[0]], rows[rows >= 0])
        with torch.inference_mode():
            *parts, total_sd, total_noise = (x[0].numpy() for x in network(prepare(reader, rows[None], [window])))
        mean, sd, noise = window.placed(np.array(parts), runs.grid.shape)
        yield DenoisedGuide(Estimate(mean, sd, float(total_sd)), noise, float(total_noise))

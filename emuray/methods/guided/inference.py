"""Running the guided network on footprints of any grid."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from emuray.core.geometry.grid import Array
from emuray.core.maps.footprints import Footprints
from emuray.core.maps.prediction import Estimate
from emuray.core.model import Model
from emuray.methods.blend.inputs import InputBuilder
from emuray.methods.guided.inputs import prepare
from emuray.methods.guided.network import GuidedNetwork
from emuray.methods.nn.restoring import restore


class DenoisedGuide(NamedTuple):
    """The network's estimate, and the particle noise that the guide had.

    Attributes:
        estimate: The footprint of endless particles.
        noise: (lat, lon) the sd of the raw guide's cells.
        total_noise: The sd of their sum.
    """

    estimate: Estimate
    noise: Array
    total_noise: float

    def against_run(self, share: float) -> Estimate:
        """The estimate with the spreads that it has against an independent run, which is noisy too.

        Args:
            share: The guide's count of particles over that run's.
        """
        mean, sd, total_sd = self.estimate
        return Estimate(
            mean, np.hypot(sd, share**0.5 * self.noise), float(np.hypot(total_sd, share**0.5 * self.total_noise))
        )


def denoised(runs: Footprints, slots: Array, model: Model, gain: float = 1.0) -> Iterator[DenoisedGuide]:
    """Denoise guides one at a time, which is as quick as in batches and never depends on one.

    Args:
        runs: The guides, and any full runs.
        slots: (guide, SLOTS) rows of those, as `nearby` gives them.
        model: One with a guided network.
        gain: What multiplies the footprints.
    """
    network = restore(model, "guided", lambda: GuidedNetwork(**model.card["guided"]))
    builder = InputBuilder(runs)
    for rows in slots:
        window = builder.window(runs.receptors.lat[rows[0]], runs.receptors.lon[rows[0]], rows[rows >= 0])
        with torch.inference_mode():
            out = network(prepare(builder, rows[None], [window]))
            maps = torch.cat([out.mean, out.sd, out.noise]).numpy()
        mean, sd, noise = window.placed(maps, runs.grid.shape)
        yield DenoisedGuide(Estimate(np.float32(gain) * mean, sd, float(out.total_sd)), noise, float(out.total_noise))

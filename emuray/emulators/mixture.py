"""A weighted mix of estimates, with calibrated spreads."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from emuray.core.network import Neighbours
from emuray.core.receptors import Receptors
from emuray.emulators.base import Problem
from emuray.emulators.estimates import STYLES, Estimate, estimates

PLUME = 0.01  # of the peak: the cells on which coverage is judged
# The network has not met targets nearer to a known footprint than this share of their gap, nor than these hours.
NEAREST_TRAINED, SHORTEST_TRAINED_HOURS = 1 / 12, 2.0


@dataclass(frozen=True)
class Mixture:
    weights: dict[str, float]  # of each estimate in the map
    total_weights: dict[str, float] | None = None  # in the sum over cells, if they differ
    cell_factor: float = 1.0  # these three multiply the raw spreads
    total_factor: float = 1.0
    mole_factor: float = 1.0

    def apply(self, problem: Problem, targets: Receptors, neighbours: Neighbours) -> Iterator[Estimate]:
        learned = any(name in STYLES for name in self.weights)
        names = list(dict.fromkeys([*self.weights, *(self.total_weights or {}), *["linear"] * learned]))
        each = estimates(names, problem.known, targets, neighbours, problem.model)
        # Nearer than in training, the error is taken to shrink as a Brownian bridge's does.
        short = np.where(neighbours.in_series, np.minimum(neighbours.gap / SHORTEST_TRAINED_HOURS, 1), 1).tolist()
        for weight, shortness, found in zip(neighbours.weight, short, each, strict=True):
            by_name = dict(zip(names, found, strict=True))
            mean, sd, total_sd = (sum(w * by_name[name][part] for name, w in self.weights.items()) for part in range(3))
            mixed = Estimate(mean, sd, total_sd)  # type: ignore[arg-type]
            mean, fade = mixed.mean, 1.0
            if self.total_weights and (root := np.sqrt(mean)).any():
                # The square root spreads the change over the far field, where it costs the least squared error.
                total = sum(w * by_name[name].mean.sum() for name, w in self.total_weights.items())
                mean = np.maximum(mean + (total - mean.sum()) / root.sum() * root, 0)
            if learned and (weight > 0).sum() > 1 and (fade := min(float(1 - weight.max()) / NEAREST_TRAINED, 1.0)) < 1:
                mean = fade * mean + (1 - fade) * by_name["linear"].mean
            mixed, nearness = _tempered(mixed) if learned else mixed, min(fade, shortness) ** 0.5
            yield Estimate(mean, nearness * self.cell_factor * mixed.sd, nearness * self.total_factor * mixed.total_sd)


def _tempered(raw: Estimate) -> Estimate:
    """The network's spreads, reshaped to fit the errors at every gap on the training series.

    Its loss looks only at the plume, so beside it the sd is far too large, and is tapered with the mean. Where a plume
    could be almost anywhere, its errors are so skewed that their 90 % point grows more slowly than their sd.
    """
    plume = raw.mean > PLUME * raw.mean.max()
    if not plume.any():
        return raw
    variation = max(float(raw.sd[plume].sum() / raw.mean[plume].sum()), 0.7)
    taper = np.divide(raw.mean, raw.mean + 0.3 * raw.sd, out=np.zeros_like(raw.mean), where=raw.mean > 0) ** 0.75
    return Estimate(raw.mean, 0.82 * variation**-0.25 * taper * raw.sd, 0.85 * raw.total_sd)

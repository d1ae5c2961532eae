"""A weighted mix of the baselines and the blend network's styles, with calibrated spreads."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import repeat

import numpy as np

from emuray.core.footprints import Footprints
from emuray.core.neighbours import Neighbours
from emuray.core.prediction import PLUME, Estimate
from emuray.core.receptors import Receptors
from emuray.methods.baselines import baselines
from emuray.methods.blend.inference import STYLES, OnRings, on_grid
from emuray.uncertainty.calibration import Factors

# The network has not met targets nearer to a known footprint than this share of their gap, nor than these hours.
NEAREST_TRAINED, SHORTEST_TRAINED_HOURS = 1 / 12, 2.0
# The reshaping of the network's spreads, chosen so that they fit the errors at every gap on the training series.
CELL_GAIN, TOTAL_GAIN = 0.82, 0.85
LEAST_VARIATION, DAMPING_POWER = 0.7, 0.25  # the plume's sd over its mean is damped above this, by this power
TAPER_SD, TAPER_POWER = 0.3, 0.75


def styles_among(names: Collection[str]) -> list[str]:
    """Those of the names that need the network."""
    return [name for name in STYLES if name in names]


def candidates(
    names: Collection[str], known: Footprints, targets: Receptors, neighbours: Neighbours, rings: OnRings | None
) -> Iterator[dict[str, Estimate]]:
    """For each target, `linear` and the named estimates. `rings` is the network's answer in `styles_among(names)`."""
    learned = on_grid(rings, known.grid, targets) if rings else repeat([], len(targets))
    for plain, found in zip(baselines(names, known, targets, neighbours), learned, strict=True):
        yield plain | dict(zip(styles_among(names), found, strict=True))


@dataclass(frozen=True)
class Mixture:
    """Weights by the names of the estimates. Each set sums to 1."""

    weights: dict[str, float]  # in the map
    total_weights: dict[str, float] | None = None  # in the sum over cells, if they differ
    factors: Factors = field(default_factory=Factors)

    @property
    def names(self) -> list[str]:
        """The estimates that it needs."""
        return list(self.weights | (self.total_weights or {}))

    def mix(self, found: dict[str, Estimate], neighbours: Neighbours) -> Estimate:
        """One target's estimate. `neighbours` are that target's, with their first axis kept."""
        learned, weight = bool(styles_among(self.weights)), neighbours.weight[0]
        mean, sd, total_sd = (sum(w * found[name][part] for name, w in self.weights.items()) for part in range(3))
        mixed = Estimate(mean, sd, total_sd)  # type: ignore[arg-type]
        mean, fade = mixed.mean, 1.0
        if self.total_weights and (root := np.sqrt(mean)).any():
            # The square root spreads the change over the far field, where it costs the least squared error.
            total = sum(w * found[name].mean.sum() for name, w in self.total_weights.items())
            mean = np.maximum(mean + (total - mean.sum()) / root.sum() * root, 0)
        if learned and (weight > 0).sum() > 1 and (fade := min(float(1 - weight.max()) / NEAREST_TRAINED, 1.0)) < 1:
            mean = fade * mean + (1 - fade) * found["linear"].mean
        # Nearer than in training, the error is taken to shrink as a Brownian bridge's does.
        shortness = float(neighbours.gap[0]) / SHORTEST_TRAINED_HOURS if neighbours.in_series[0] else 1.0
        mixed, nearness = _tempered(mixed) if learned else mixed, min(fade, shortness) ** 0.5
        return Estimate(mean, nearness * self.factors.cell * mixed.sd, nearness * self.factors.total * mixed.total_sd)


def _tempered(raw: Estimate) -> Estimate:
    """The network's spreads, reshaped to fit the errors at every gap on the training series.

    Its loss looks only at the plume, so beside it the sd is far too large, and is tapered with the mean. Where a plume
    could be almost anywhere, its errors are so skewed that their 90 % point grows more slowly than their sd.
    """
    plume = raw.mean > PLUME * raw.mean.max()
    if not plume.any():
        return raw
    variation = max(float(raw.sd[plume].sum() / raw.mean[plume].sum()), LEAST_VARIATION)
    taper = np.divide(raw.mean, raw.mean + TAPER_SD * raw.sd, out=np.zeros_like(raw.mean), where=raw.mean > 0)
    sd = CELL_GAIN * variation**-DAMPING_POWER * taper**TAPER_POWER * raw.sd
    return Estimate(raw.mean, sd, TOTAL_GAIN * raw.total_sd)

"""A weighted mix of the baselines, the blend network and the decoders."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import repeat
from typing import TYPE_CHECKING

import numpy as np

from emuray.core.maps.prediction import Estimate
from emuray.core.measurements.neighbours import Neighbours
from emuray.core.measurements.receptors import Receptors
from emuray.methods.interpolation.baselines import BASELINES, baselines
from emuray.methods.problem import Problem
from emuray.uncertainty.calibration import Factors
from emuray.uncertainty.error_model import ErrorModel, with_wider_fringe

if TYPE_CHECKING:
    from emuray.methods.latent.inference import Fitted

LATENT = ("cvae", "eof")
# The network has not met targets nearer to a known footprint than this share of their gap. From there to the known
# footprint, where the error must vanish, it gives way to linear interpolation.
NEAREST_TRAINED = 1 / 12


def candidates(
    names: Collection[str],
    problem: Problem,
    targets: Receptors,
    neighbours: Neighbours,
    clock_hours: float = 0.0,
    fitted: "Fitted | None" = None,
) -> Iterator[dict[str, Estimate]]:
    """The estimates that a mixture is made of.

    Args:
        names: Which are wanted, besides `linear`.
        problem: Gives the known footprints and the model.
        targets: The receptors to estimate.
        neighbours: Theirs among the known footprints.
        clock_hours: The blend network is shown the sun as it will be this much later.
        fitted: The Gaussian processes and gains, if `cvae` or `eof` is wanted.

    Yields:
        For each target, its estimates by name.
    """
    # These bring torch, which is slow to import. A driver that leaves the work to Ray does without it.
    from emuray.methods.blend.inference import blended
    from emuray.methods.latent.inference import decoded

    plain = baselines(names, problem.known, targets, neighbours)
    from_network: Iterator[dict[str, Estimate]] = repeat({}, len(targets))
    if styles := [name for name in names if name not in (*BASELINES, *LATENT)]:
        shifted = replace(targets, time=targets.time + np.timedelta64(round(3600 * clock_hours), "s"))
        from_network = blended(styles, problem.known, shifted, neighbours, problem.model)
    latent = {name: decoded(name, problem, targets, neighbours, fitted) for name in names if name in LATENT and fitted}
    errors = ErrorModel.of(problem.model)
    situations = neighbours.gap, neighbours.in_series
    factors = np.column_stack([errors.factors(*situations), errors.fringes(*situations)]).tolist()

    for weight, (cell, total, fringe), found, raw in zip(neighbours.weight, factors, plain, from_network, strict=True):
        learned = {name: with_wider_fringe(one.spread_times(cell, total), fringe) for name, one in raw.items()}
        learned |= {name: next(each) for name, each in latent.items()}
        fade = min(float(1 - weight.max()) / NEAREST_TRAINED, 1.0) if (weight > 0).sum() > 1 else 1.0
        for name, estimate in learned.items():
            mean = estimate.mean if fade == 1 else fade * estimate.mean + (1 - fade) * found["linear"].mean
            found[name] = estimate._replace(mean=mean).spread_times(fade**0.5)
        yield found


@dataclass(frozen=True)
class Mixture:
    """The mean is a weighted sum of named estimates, scaled to a total that has weights of its own.

    The spreads are one estimate's, times the `factors`. The weights `untaken` give the change of the total that was
    held back for want of evidence, which widens its sd.
    """

    weights: dict[str, float]
    total_weights: dict[str, float]
    spread_from: str
    factors: Factors = field(default_factory=Factors)
    clock_hours: float = 0.0  # This and `fitted` are handed to `candidates`.
    fitted: "Fitted | None" = None
    untaken: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of_one(cls, name: str) -> "Mixture":
        """One estimate as it is."""
        return cls({name: 1.0}, {name: 1.0}, name)

    @property
    def names(self) -> list[str]:
        """The estimates that it needs."""
        return list(dict.fromkeys([self.spread_from, *self.weights, *self.total_weights, *self.untaken]))

    def candidates(self, problem: Problem, targets: Receptors, neighbours: Neighbours) -> Iterator[dict[str, Estimate]]:
        """For each target, the estimates that it needs."""
        return candidates(self.names, problem, targets, neighbours, self.clock_hours, self.fitted)

    def mix(self, found: dict[str, Estimate]) -> Estimate:
        """Mix one target's estimates, which `found` holds by name."""
        mean = np.sum([weight * found[name].mean for name, weight in self.weights.items()], axis=0)
        if self.total_weights != self.weights and (total := float(mean.sum())):
            mean *= sum(weight * float(found[name].mean.sum()) for name, weight in self.total_weights.items()) / total
        estimate = found[self.spread_from]._replace(mean=mean).spread_times(*self.factors)
        untaken = sum(weight * float(found[name].mean.sum()) for name, weight in self.untaken.items())
        # That change is as likely to have been right as wrong.
        return (
            estimate._replace(total_sd=float(np.sqrt(estimate.total_sd**2 + untaken**2 / 2))) if untaken else estimate
        )

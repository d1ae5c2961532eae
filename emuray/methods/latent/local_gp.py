"""A Gaussian process for each feature, conditioned on a target's neighbours alone.

Its mean is an unknown constant, so that a long gap does not fall back on the training set's plume. Its kernel is as
rough as the likelihood prefers, and with a rough one the nearest footprints screen off the others.

It is not the paper's zero-mean process, which is in `gp` and emulates worse (docs/results.md). Each target has a
system of only eight unknowns, and gpytorch solves those of many targets as one batch.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import torch

from emuray.core.geometry.grid import KM_PER_DEGREE, Array
from emuray.core.measurements.neighbours import Neighbours
from emuray.core.work.executor import Executor
from emuray.core.work.records import Record

KERNELS = ("exponential", "matern", "squared_exponential")
JITTER = 1e-4
UNUSED_NOISE = 1e9  # An empty slot has so much noise that it gets no weight.
# The fit tries every combination of these. `choices` says what the scales are multiples of.
TIME_SCALES = (1, 2, 4, 8, 16, 48)
SPACE_SCALES = (0.3, 1, 3, 10)
NUGGETS = (JITTER, 0.03, 0.2)


class Kernel(NamedTuple):
    """A correlation that falls with the distance in space and time, each over its scale."""

    kernel: str = "exponential"
    space_scale: float = 3.0  # degrees of latitude
    time_scale: float = 12.0  # hours
    nugget: float = JITTER  # This is a share of the variance.

    @torch.no_grad()
    def kriging(self, near: Neighbours) -> tuple[Array, Array]:
        """The weights (target, slot), and the variance (target,) that is left of a variance of 1.

        They are those of ordinary kriging (Rasmussen and Williams 2006, section 2.7, with a constant as the basis).
        """
        from linear_operator.operators import DenseLinearOperator  # It comes with gpytorch, which is slow to import.

        km = KM_PER_DEGREE * self.space_scale
        points = np.stack([near.hours / self.time_scale, near.north_km / km, near.east_km / km], -1, dtype=np.float64)
        with_target = torch.from_numpy(np.pad(points, [(0, 0), (0, 1), (0, 0)]))
        prior = _correlation(self.kernel).forward(with_target, with_target)
        noise = torch.from_numpy(np.where(near.used, self.nugget, UNUSED_NOISE))
        among_neighbours = DenseLinearOperator(prior[:, :-1, :-1] + torch.diag_embed(noise))
        with_neighbours = prior[:, :-1, -1]
        solved = among_neighbours.solve(torch.stack([with_neighbours, torch.ones_like(noise)], -1))
        simple, of_constant = solved.unbind(-1)
        # What the weights of a known mean leave of 1 goes to the best estimate of that mean.
        lacking = 1 - simple.sum(1)
        precision = of_constant.sum(1)
        weights = simple + (lacking / precision)[:, None] * of_constant
        variance = 1 + self.nugget - (simple * with_neighbours).sum(1) + lacking**2 / precision
        return weights.numpy(), np.maximum(variance.numpy(), JITTER)


@cache
def _correlation(name: str) -> torch.nn.Module:
    """One of KERNELS, with a scale of 1."""
    import gpytorch  # It is slow to import, and the other methods do without.

    smoothness = {"exponential": 0.5, "matern": 1.5}
    kernel = gpytorch.kernels.MaternKernel(smoothness[name]) if name in smoothness else gpytorch.kernels.RBFKernel()
    return kernel.double().initialize(lengthscale=torch.ones((), dtype=torch.float64))


@dataclass(frozen=True, eq=False)
class Candidates:
    """The kernels to choose from, and the neighbours of the cases that they are tried on."""

    near: Neighbours
    kernels: Sequence[Kernel]

    @cached_property
    def solved(self) -> tuple[Array, Array]:
        """Each kernel's `kriging`, stacked. An actor works it out once, for all the features that it fits."""
        weights, left = zip(*(kernel.kriging(self.near) for kernel in self.kernels), strict=True)
        return np.stack(weights), np.stack(left)


@dataclass(frozen=True, eq=False)
class Chosen(Record):
    """One feature's kernel, as its place among the candidates, and its variance."""

    kernel: Array
    variance: Array


def likeliest(candidates: Candidates, feature: tuple[Array, Array]) -> Chosen:
    """The kernel under which one feature's cases are likeliest, with its variance profiled out.

    Args:
        candidates: The kernels.
        feature: Its values at the neighbours (case, slot), and at the cases themselves (case,).
    """
    theirs, own = feature
    weights, left = candidates.solved
    errors = np.einsum("kcs,cs->kc", weights, theirs) - own
    variances = (np.square(errors) / left).mean(1)
    best = np.argmin(np.log(variances + 1e-12) + np.log(left).mean(1))
    return Chosen(np.asarray(best), np.asarray(variances[best]))


@dataclass(frozen=True)
class Processes:
    """Each feature's kernel and variance."""

    kernels: tuple[Kernel, ...]
    variances: tuple[float, ...]

    @classmethod
    def fit(
        cls, near: Neighbours, theirs: Array, own: Array, kernels: Sequence[Kernel], executor: Executor
    ) -> "Processes":
        """Each feature's `likeliest` kernel, found independently of the others'.

        Args:
            near: The cases' neighbours.
            theirs: (case, slot, feature) the neighbours' features.
            own: (case, feature) the cases' own.
            kernels: Those to choose from.
            executor: What spreads the features.
        """
        features = [(theirs[..., feature].copy(), own[:, feature].copy()) for feature in range(own.shape[1])]
        found = list(executor.map(likeliest, Candidates(near, kernels), features, "Fitting GPs", on="actors"))
        return cls(tuple(kernels[int(one.kernel)] for one in found), tuple(float(one.variance) for one in found))

    def predict(self, near: Neighbours, theirs: Array) -> tuple[Array, Array]:
        """Mean and sd (target, feature), from the neighbours' features (target, slot, feature)."""
        solved = {kernel: kernel.kriging(near) for kernel in set(self.kernels)}
        weights, left = (np.stack(part, -1) for part in zip(*(solved[kernel] for kernel in self.kernels), strict=True))
        return (weights * theirs).sum(1), np.sqrt(left * self.variances)


def choices(near: Neighbours, kernel: str | None, nugget: bool | None) -> list[Kernel]:
    """The kernels to try on these cases, of the kind and with a nugget as the user chose, if at all.

    Scales are multiples of the cases' usual distance from their neighbours.
    """
    apart = np.hypot(near.north_km, near.east_km)[near.used] / KM_PER_DEGREE
    degrees = float(np.median(apart[apart > 0])) if apart.any() else 1.0
    hours = max(float(np.median((near.weight * np.abs(near.hours)).sum(1))), 1.0)
    kinds = [kernel] if kernel else KERNELS
    spaces = SPACE_SCALES if apart.any() else [1]
    nuggets = {None: NUGGETS, True: NUGGETS[1:], False: NUGGETS[:1]}[nugget]
    return [
        Kernel(kind, space * degrees, time * hours, noise)
        for kind, space, time, noise in product(kinds, spaces, TIME_SCALES, nuggets)
    ]

"""A Gaussian process for each feature, conditioned on a target's neighbours alone.

Its mean is an unknown constant, so that a long gap does not fall back on the training set's plume. Its kernel is as
rough as the likelihood prefers, and with a rough one the nearest footprints screen off the others.

It does not use `gp`, for two measured reasons that docs/results.md has. The paper's zero-mean process emulates worse.
And each target has a system of only nine unknowns, which NumPy solves in batches far faster (`gp_stacks`).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from emuray.core.grid import KM_PER_DEGREE, Array
from emuray.core.neighbours import Neighbours
from emuray.methods.interpolation.kriging import ordinary_kriging

KERNELS = ("exponential", "matern", "squared_exponential")
JITTER = 1e-4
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

    def kriging(self, near: Neighbours) -> tuple[Array, Array]:
        """The weights (target, slot), and the variance (target,) that is left of a variance of 1."""
        km = KM_PER_DEGREE * self.space_scale
        points = np.stack([near.hours / self.time_scale, near.north_km / km, near.east_km / km], -1)
        weights, variance = ordinary_kriging(points, near.used, self._correlation, self.nugget)
        return weights, np.maximum(variance, JITTER)

    def _correlation(self, distance: Array) -> Array:
        """The kernel at distances in units of the scales (Rasmussen and Williams 2006, section 4.2)."""
        if self.kernel == "matern":
            return (1 + 3**0.5 * distance) * np.exp(-(3**0.5) * distance)
        return np.exp(-distance if self.kernel == "exponential" else -(distance**2) / 2)


@dataclass(frozen=True)
class Processes:
    """Each feature's kernel and variance."""

    kernels: tuple[Kernel, ...]
    variances: tuple[float, ...]

    @classmethod
    def fit(cls, near: Neighbours, theirs: Array, own: Array, kernels: Sequence[Kernel]) -> "Processes":
        """For each feature, the kernel under which the cases are likeliest, with its variance profiled out.

        Args:
            near: The cases' neighbours.
            theirs: (case, slot, feature) the neighbours' features.
            own: (case, feature) the cases' own.
            kernels: Those to choose from.
        """
        losses = []
        variances = []
        for kernel in kernels:
            weights, left = kernel.kriging(near)
            errors = np.einsum("cs,csf->cf", weights, theirs) - own
            variance = (np.square(errors) / left[:, None]).mean(0)
            variances.append(variance)
            losses.append(np.log(variance + 1e-12) + np.log(left).mean())
        best = np.argmin(losses, axis=0).tolist()
        return cls(
            tuple(kernels[i] for i in best), tuple(float(variances[i][feature]) for feature, i in enumerate(best))
        )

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

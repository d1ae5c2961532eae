"""A Gaussian process for each feature, conditioned on a target's neighbours alone.

Its mean is an unknown constant, so that a long gap does not fall back on the training set's plume. Its kernel is as
rough as the likelihood prefers, and with a rough one the nearest footprints screen off the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from emuray.core.grid import KM_PER_DEGREE, Array
from emuray.core.neighbours import Neighbours

KERNELS = ("exponential", "matern", "squared_exponential")
JITTER = 1e-4
TIME_SCALES, SPACE_SCALES, NUGGETS = (1, 2, 4, 8, 16, 48), (0.3, 1, 3, 10), (JITTER, 0.03, 0.2)  # see `choices`


class Kernel(NamedTuple):
    """A correlation that falls with the distance in space and time, each over its scale."""

    kernel: str = "exponential"
    space_scale: float = 3.0  # degrees of latitude
    time_scale: float = 12.0  # hours
    nugget: float = JITTER  # as a share of the variance

    def kriging(self, near: Neighbours) -> tuple[Array, Array]:
        """The weights (target, slot), and the variance (target,) that is left of a variance of 1."""
        km = KM_PER_DEGREE * self.space_scale
        points = np.stack([near.hours / self.time_scale, near.north_km / km, near.east_km / km], -1)
        count, slots = near.used.shape
        system = np.ones((count, slots + 1, slots + 1))
        system[:, :-1, :-1] = self._correlation(np.linalg.norm(points[:, :, None] - points[:, None], axis=-1))
        system[:, range(slots), range(slots)] += np.where(near.used, self.nugget, 1e9)  # empty slots get no weight
        system[:, -1, -1] = 0
        wanted = np.column_stack([self._correlation(np.linalg.norm(points, axis=-1)), np.ones(count)])
        solved = np.linalg.solve(system, wanted[..., None])[..., 0]
        return solved[:, :-1], np.maximum(1 + self.nugget - (solved * wanted).sum(1), JITTER)

    def _correlation(self, distance: Array) -> Array:
        """At distances in units of the scales."""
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
        """Those most likely to give the features `own` (case, feature) from `theirs` (case, slot, feature)."""
        losses, variances = [], []
        for kernel in kernels:
            weights, left = kernel.kriging(near)
            variances.append((np.square(np.einsum("cs,csf->cf", weights, theirs) - own) / left[:, None]).mean(0))
            losses.append(np.log(variances[-1] + 1e-12) + np.log(left).mean())
        best = np.argmin(losses, axis=0).tolist()
        return cls(tuple(kernels[i] for i in best), tuple(float(variances[i][f]) for f, i in enumerate(best)))

    def predict(self, near: Neighbours, theirs: Array) -> tuple[Array, Array]:
        """Mean and sd (target, feature), from the neighbours' features (target, slot, feature)."""
        solved = {kernel: kernel.kriging(near) for kernel in set(self.kernels)}
        weights, left = (np.stack(part, -1) for part in zip(*(solved[kernel] for kernel in self.kernels), strict=True))
        return (weights * theirs).sum(1), np.sqrt(left * self.variances)


def choices(near: Neighbours, kernel: str | None, nugget: bool | None) -> list[Kernel]:
    """The kernels to try on these cases, of the kind and with a nugget as the user chose, if at all.

    Scales are multiples of the cases' usual distance from their neighbours.
    """
    apart, weighted = np.hypot(near.north_km, near.east_km)[near.used] / KM_PER_DEGREE, near.weight * np.abs(near.hours)
    degrees = float(np.median(apart[apart > 0])) if apart.any() else 1.0
    hours = max(float(np.median(weighted.sum(1))), 1.0)
    nuggets = NUGGETS if nugget is None else NUGGETS[1:] if nugget else NUGGETS[:1]
    return [
        Kernel(kind, space * degrees, time * hours, noise)
        for kind, space, time, noise in product(
            [kernel] if kernel else KERNELS, SPACE_SCALES if apart.any() else [1], TIME_SCALES, nuggets
        )
    ]

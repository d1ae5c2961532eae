"""How much each height of a column counts: by its air's mass, and by a satellite's averaging kernel."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from emuray.core.geometry.grid import Array
from emuray.core.measurements.neighbours import spacetime
from emuray.core.measurements.receptors import Receptors

SLICES = 200  # A column's weight is taken as even within each of this many slices.


class Weighting(NamedTuple):
    """A column's weight as a function of σ, the pressure over that at the ground.

    Attributes:
        sigma: (edge,) ascending.
        above: (edge,) the weight of all the air above each.
        is_mean: Whether the weights within the column are scaled to a sum of 1. If not, they are shares of the whole
            atmosphere's, and the air outside the column is taken never to touch the ground.
    """

    sigma: Array
    above: Array
    is_mean: bool


BY_PRESSURE = Weighting(np.array([0.0, 1.0]), np.array([0.0, 1.0]), is_mean=True)
OF_ATMOSPHERE = BY_PRESSURE._replace(is_mean=False)  # This is a sounding's, if its kernel is 1.


def kernel_weighting(pressure: Array, weight: Array) -> Weighting:
    """That of one sounding.

    Args:
        pressure: (level,) in either order, the greatest being the ground's; or (level + 1,) the edges of layers.
        weight: (level,) the pressure weights times the averaging kernel.
    """
    if pressure[0] > pressure[-1]:
        pressure = pressure[::-1]
        weight = weight[::-1]
    if pressure.size == weight.size:
        pressure = np.concatenate([[0], (pressure[1:] + pressure[:-1]) / 2, pressure[-1:]])
    return Weighting(pressure / pressure[-1], np.append(0, weight.cumsum()), is_mean=False)


@dataclass(frozen=True, eq=False)
class Kernels:
    """The weighting of each of some soundings."""

    soundings: Receptors
    weightings: list[Weighting]

    @cached_property
    def _tree(self) -> cKDTree:
        """Finds the nearest sounding."""
        return cKDTree(spacetime(self.soundings))

    @property
    def identity(self) -> list[Array]:
        """What decides its results."""
        return [self._tree.data, *(values for one in self.weightings for values in (one.sigma, one.above))]

    def nearest(self, receptor: Receptors) -> Weighting:
        """That of the sounding at one receptor, or else nearest to it."""
        _, rows = self._tree.query(spacetime(receptor))
        return self.weightings[rows[0]]


def outside_column(
    weighting: Weighting, bottom: float, top: float, heights: Array, sigma: Array
) -> tuple[float, Array, Array]:
    """How a measurement is shared between a column's particles and the air below and above them.

    The arguments are those of `column_weights`.

    Returns:
        The weight of all the particles; and the heights in m and the weights (slice,) of slices of the other air.
    """
    if weighting.is_mean or top <= bottom:
        return 1.0, np.zeros(0), np.zeros(0)
    ends = np.exp(np.interp([bottom, top], heights, np.log(sigma)))
    edges = np.union1d(np.linspace(0, 1, SLICES + 1), ends)
    weights = np.diff(np.interp(edges, weighting.sigma, weighting.above))
    middles = (edges[1:] + edges[:-1]) / 2
    is_outside = (middles > ends[0]) | (middles < ends[1])
    slice_heights = np.interp(-np.log(middles[is_outside]), -np.log(sigma), heights)
    return float(weights[~is_outside].sum()), slice_heights, weights[is_outside]


def column_weights(
    weighting: Weighting, particles: Array, bottom: float, top: float, heights: Array, sigma: Array
) -> Array:
    """(particle,) factors on the weights of particles that are spread evenly in height.

    Args:
        weighting: The column's.
        particles: (particle,) their heights in m above the ground.
        bottom: That of the column's lower end.
        top: That of its upper end.
        heights: (level,) ascending, in m above the ground.
        sigma: (level,) the pressure there over that at the ground.
    """
    edges = np.linspace(bottom, top, SLICES + 1)
    at_edges = np.exp(np.interp(edges, heights, np.log(sigma)))
    slices = -np.diff(np.interp(at_edges, weighting.sigma, weighting.above))
    if weighting.is_mean:
        slices /= slices.sum()
    return SLICES * slices[(np.searchsorted(edges, particles) - 1).clip(0, SLICES - 1)]

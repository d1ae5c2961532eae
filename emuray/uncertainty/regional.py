"""The sd of each region's part of a mole fraction.

It is what `mole_fraction_parts` gives for a flux that is zero outside the region, but for all the regions at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.geometry.regions import Regions
from emuray.core.maps.prediction import Estimate
from emuray.core.work.compiled import compiled
from emuray.uncertainty.error_model import SCALES
from emuray.uncertainty.spatial_correlation import bumps_along, linear_parts

BAND = 12  # A cell lies under no more of one scale's bumps than this.


class _Bumps(NamedTuple):
    """The `bumps_along` one axis that each cell lies under: the `first` (cell,), and the `heights` (cell, BAND)."""

    first: Array
    heights: Array


@dataclass(frozen=True, eq=False)
class RegionalSpread:
    """That of some `regions`. The field's correlation is a northward one times an eastward one, so this is cheap."""

    regions: Regions

    def sds(self, estimate: Estimate, fluxes: Array, shares: Sequence[float]) -> Array:
        """(part, region) in mol/mol, for effective `fluxes` (part, lat, lon). `shares` are those of `ErrorModel`."""
        parts = linear_parts(estimate, shares)
        return np.array([self._under(flux, estimate, parts, shares) for flux in fluxes])

    def _under(self, flux: Array, estimate: Estimate, parts: Array, shares: Sequence[float]) -> Array:
        """(region,) those for one flux, from the estimate's `linear_parts`."""
        linear, with_whole, unshown = parts
        total = float(estimate.mean.sum(dtype=np.float64)) or np.inf
        mean_flux = self.regions.sums(estimate.mean * flux) / total
        # A change of shape keeps the total, so what a region gains the rest loses, and its `mean_flux` is taken off.
        own = self._squared.sums(unshown * flux**2)
        own += sum(share * self._variance(linear * flux, scale) for scale, share in zip(SCALES, shares, strict=True))
        shared = self.regions.sums((with_whole + unshown) * flux)
        of_shape = np.maximum(own - 2 * mean_flux * shared + mean_flux**2 * (with_whole + unshown).sum(), 0)
        return np.sqrt((estimate.total_sd * mean_flux) ** 2 + (1 + (estimate.total_sd / total) ** 2) * of_shape)

    def _variance(self, sd: Array, scale: int) -> Array:
        """(region,) that of the sum over each of a field of one scale, whose cells have this `sd` (lat, lon)."""
        if not scale:
            return self._squared.sums(sd**2)
        shares = self.regions.shares
        rows, cols = self.regions.shape
        # Ray makes arrays read-only, for which the loop would be compiled again.
        entries = (np.require(one, requirements="W") for one in (shares.indptr, shares.indices, shares.data))
        return _of_regions(sd.ravel(), *entries, _bumps(rows, scale), _bumps(cols, scale))

    @cached_property
    def _squared(self) -> Regions:
        """With the squares of the shares."""
        return Regions(self.regions.names, self.regions.shares.power(2), self.regions.shape)


@cache
def _bumps(size: int, scale: int) -> _Bumps:
    """Those of an axis with so many cells."""
    bumps = np.pad(bumps_along(size, scale), ((0, 0), (0, BAND)))
    first = (bumps > 0).argmax(1)
    return _Bumps(first, np.take_along_axis(bumps, first[:, None] + np.arange(BAND), 1).astype(np.float64))


@compiled(error_model="numpy")
def _of_regions(sd: Array, starts: Array, cells: Array, shares: Array, northward: _Bumps, eastward: _Bumps) -> Array:
    """(region,) the variance of each one's sum of a field, which is the sum of its squared products with the bumps.

    Args:
        sd: (cell,) the field's, row by row.
        starts: (region + 1,) where each region's entries begin.
        cells: (entry,) their cells. It is quickest if they ascend within each region.
        shares: (entry,) their shares.
        northward: The field's bumps along the rows.
        eastward: The same along the columns.
    """
    cols = eastward.first.size
    products = np.zeros((northward.first[-1] + BAND, eastward.first[-1] + BAND))
    of_row = np.zeros(products.shape[1])
    variances = np.zeros(starts.size - 1)
    for region in range(variances.size):
        # The region's products that are not zero lie between these bumps.
        south, west = products.shape
        north = east = 0
        entry = starts[region]
        while entry < starts[region + 1]:
            row = cells[entry] // cols
            first = of_row.size
            stop = 0
            while entry < starts[region + 1] and row * cols <= cells[entry] < (row + 1) * cols:
                col = cells[entry] - row * cols
                value = shares[entry] * sd[cells[entry]]
                if value:
                    for bump in range(BAND):
                        of_row[np.uint64(eastward.first[col] + bump)] += value * eastward.heights[col, bump]
                    first = min(first, eastward.first[col])
                    stop = max(stop, eastward.first[col] + BAND)
                entry += 1
            if not stop:
                continue
            for bump in range(BAND):
                height = northward.heights[row, bump]
                own = np.uint64(northward.first[row] + bump)
                for other in range(np.uint64(first), np.uint64(stop)):
                    products[own, other] += height * of_row[other]
            of_row[first:stop] = 0
            south = min(south, northward.first[row])
            north = max(north, northward.first[row] + BAND)
            west = min(west, first)
            east = max(east, stop)
        variance = 0.0
        for bump in range(south, north):
            for other in range(np.uint64(west), np.uint64(east)):
                variance += products[bump, other] ** 2
                products[bump, other] = 0
        variances[region] = variance
    return variances

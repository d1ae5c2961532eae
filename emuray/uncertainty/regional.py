"""The sd of each region's part of a mole fraction.

It is what `mole_fraction_parts` gives for a flux that is zero outside the region, but for all the regions at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from emuray.core.geometry.grid import Array
from emuray.core.geometry.regions import Regions
from emuray.core.maps.prediction import Estimate
from emuray.uncertainty.error_model import SCALES
from emuray.uncertainty.spatial_correlation import bumps_along, linear_parts


class _Strips(NamedTuple):
    """Each region's cells in each row of the grid.

    Attributes:
        region: (strip,) that of each.
        shares: (strip, cell) as in `Regions`.
        northward: For each scale, (strip, strip) the field's correlation between the rows of two strips of one region.
    """

    region: Array
    shares: sparse.csr_array
    northward: dict[int, sparse.csr_array]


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
        region, shares, northward = self._strips
        cols = self.regions.shape[1]
        values = shares.data * sd.ravel()[shares.indices], shares.indices % cols, shares.indptr
        eastward = sparse.csr_array(values, (region.size, cols)) @ bumps_along(cols, scale)
        return np.bincount(region, np.einsum("sb,sb->s", northward[scale] @ eastward, eastward), len(self.regions))

    @cached_property
    def _squared(self) -> Regions:
        """With the squares of the shares."""
        return Regions(self.regions.names, self.regions.shares.power(2), self.regions.shape)

    @cached_property
    def _strips(self) -> _Strips:
        """Those of its regions."""
        rows, cols = self.regions.shape
        entries = self.regions.shares.tocoo()
        keys, strip = np.unique(entries.row.astype(np.int64) * rows + entries.col // cols, return_inverse=True)
        region, row = np.divmod(keys, rows)
        shares = sparse.csr_array((entries.data, (strip, entries.col)), (keys.size, rows * cols))
        in_region = sparse.csr_array((np.ones(keys.size), (np.arange(keys.size), region)))
        pairs = (in_region @ in_region.T).tocoo()
        northward = {}
        for scale in filter(None, SCALES):
            bumps = bumps_along(rows, scale).astype(np.float64)
            correlation = (bumps @ bumps.T)[row[pairs.row], row[pairs.col]]
            northward[scale] = sparse.csr_array((correlation, (pairs.row, pairs.col)))
            northward[scale].eliminate_zeros()
        return _Strips(region, shares, northward)

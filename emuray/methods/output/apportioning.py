"""Splitting a mole fraction by inventory, period and region, which gives an inversion its Jacobian."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emuray.core.fluxes.calendar import HOUR
from emuray.core.fluxes.flux import Flux
from emuray.core.fluxes.periods import Periods
from emuray.core.geometry.grid import Array
from emuray.core.geometry.regions import Regions
from emuray.core.maps.prediction import Estimate, Prediction
from emuray.uncertainty.regional import RegionalSpread


@dataclass(frozen=True, eq=False)
class Apportioning:
    """How the mole fractions of one grid are split.

    Attributes:
        flux: The inventories.
        regions: Those of the Jacobian, if one is wanted.
        periods: Its periods, if it has any.
        counted: (lat, lon) the share of each cell that no finer grid covers, or None for all of it.
    """

    flux: Flux
    regions: Regions | None = None
    periods: Periods | None = None
    counted: Array | None = None

    def applied(self, time: np.datetime64, found: Prediction) -> Prediction:
        """One release's row with its Jacobian, and with only the `counted` part of its mole fractions.

        A row without `footprint_sd` gets no sd either.
        """
        if self.counted is not None:
            found = self._only_counted(time, found)
        if self.regions:
            found = self._with_jacobian(time, found, self._by_region)
        return replace(found, total_sd=None, scale_shares=None)

    def _only_counted(self, time: np.datetime64, found: Prediction) -> Prediction:
        """A row whose mole fractions leave out what a finer grid will add."""
        fluxes = self.flux.effective_by_source(time, found.footprint, found.footprint_by_hour)
        moles = (found.footprint * self.counted * fluxes).sum((1, 2))
        found = replace(found, mole_fraction=moles.sum(), mole_fraction_by_source=moles if moles.size > 1 else None)
        if found.footprint_sd is None:
            return found
        return replace(found, mole_fraction_sd=_sds(self._of_whole, found, fluxes.sum(0, keepdims=True))[0, 0])

    def _with_jacobian(self, time: np.datetime64, found: Prediction, spread: RegionalSpread) -> Prediction:
        """It lacks the axis of inventories if there is only one, and that of periods if there are none."""
        sizes = len(self.flux.sources), len(self.periods) if self.periods else 1, len(spread.regions)
        jacobian, sd = np.zeros((2, *sizes))
        for period, fluxes in self._fluxes_by_period(time, found).items():
            jacobian[:, period] = spread.regions.sums(found.footprint * fluxes)
            if found.footprint_sd is not None:
                sd[:, period] = _sds(spread, found, fluxes)
        kept = [size for size, is_kept in zip(sizes, (sizes[0] > 1, self.periods, True), strict=True) if is_kept]
        return replace(found, jacobian=jacobian.reshape(kept), jacobian_sd=sd.reshape(kept))

    def _fluxes_by_period(self, time: np.datetime64, found: Prediction) -> dict[int, Array]:
        """For each period that a footprint feels, (source, lat, lon) its part of the effective fluxes.

        A layer is of the period that holds its middle, and the residual of that which holds the hour before the last.
        Without layers, all is of the release's period.
        """
        layers = found.footprint_by_hour
        if not self.periods or layers is None:
            period = int(self.periods.index(time)) if self.periods else 0
            return {period: self.flux.effective_by_source(time, found.footprint, layers)}
        *of_layers, of_residual = self.periods.index(layer_middles(time, len(layers))).tolist()
        residual = found.footprint - layers.sum(0, dtype=np.float64)
        is_felt = found.footprint > 0
        parts = {}
        for period in {*of_layers, of_residual}:
            own_layers = layers * np.equal(of_layers, period)[:, None, None]
            own = own_layers.sum(0, dtype=np.float64) + residual * (period == of_residual)
            # A cell with no footprint may still have an sd, which goes with the oldest air.
            share = np.divide(
                own, found.footprint, out=np.full(own.shape, 1.0 * (period == of_residual)), where=is_felt
            )
            parts[period] = share * self.flux.effective_by_source(time, own, own_layers)
        return parts

    @cached_property
    def _by_region(self) -> RegionalSpread:
        """That of the counted part of each region."""
        assert self.regions
        return RegionalSpread(self.regions if self.counted is None else self.regions.within(self.counted))

    @cached_property
    def _of_whole(self) -> RegionalSpread:
        """That of all that is counted."""
        assert self.counted is not None
        return RegionalSpread(Regions.whole((self.counted.shape[0], self.counted.shape[1])).within(self.counted))


def layer_middles(time: np.datetime64, layers: int) -> Array:
    """(layers + 1,) those of the hourly layers of a release that begins at a time, and of the hour before them."""
    return time + HOUR // 2 - HOUR * np.arange(layers + 1)


def _sds(spread: RegionalSpread, found: Prediction, fluxes: Array) -> Array:
    """(part, region) those of one row under some effective `fluxes` (part, lat, lon)."""
    if found.total_sd is None or found.scale_shares is None:
        # It is a known row. Files do not say how their cells' errors were correlated, so this is the worst case.
        return spread.regions.sums(found.sd * np.abs(fluxes))
    return spread.sds(Estimate(found.footprint, found.sd, float(found.total_sd)), fluxes, found.scale_shares.tolist())

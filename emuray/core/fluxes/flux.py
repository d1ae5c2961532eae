"""Surface fluxes on the footprints' grid, and the effective flux of a footprint where they change with time.

The effective flux is the one map whose product with a footprint, summed over cells, is the mole fraction.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emuray.core.fluxes.calendar import HOUR, Calendar
from emuray.core.geometry.grid import Array
from emuray.core.work.rows import Rows

TIMED_HOURS = 24  # Hourly layers matter for a flux whose steps are no longer than this.


@dataclass(frozen=True, eq=False)
class Inventory:
    """One flux, scaled so that its product with a footprint in the job's units is in mol/mol.

    Attributes:
        name: What the output calls it.
        maps: (row, lat, lon) the maps of `steps`, followed by the means of `months`.
        typical: (lat, lon) the mean of the maps' absolute values.
        calendar: Which map holds at which time.
        steps: The ascending indices in the calendar of the maps that the job needs.
        months: The calendar months whose mean the job needs, as datetime64[M].
        digest: A hash of the maps, if there is more than one.
    """

    name: str
    maps: Rows
    typical: Array
    calendar: Calendar = field(default_factory=Calendar)
    steps: Array = field(default_factory=lambda: np.zeros(1, int))
    months: Array = field(default_factory=lambda: np.zeros(0, "M8[M]"))
    digest: str = ""

    def effective(self, time: np.datetime64, footprint: Array, by_hour: Array | None) -> Array:
        """The effective flux (lat, lon) of one footprint.

        It follows OpenGHG: layer h gets the flux of the hour that begins h hours before the release does, and the rest
        of the footprint gets the calendar month's mean. Without layers, it is the flux at the release.

        Args:
            time: The start of the release.
            footprint: (lat, lon).
            by_hour: (hour, lat, lon) its hourly layers, in the same units.
        """
        if by_hour is None or self.calendar.hours > TIMED_HOURS:
            return self._read(self.calendar.step(np.array([time])))[0]
        month = np.searchsorted(self.months, [time.astype("M8[M]")])
        mean = self.maps[self.steps.size + month][0].astype(np.float64)
        excess = np.zeros(mean.shape)
        for back in np.flatnonzero(by_hour.any((1, 2))):
            steps, shares = self.calendar.shares(time - back * HOUR, time - (back - 1) * HOUR)
            if steps.size:  # An hour that the inventory lacks keeps the mean.
                excess += by_hour[back] * (np.tensordot(shares, self._read(steps), 1) - mean)
        return mean + np.divide(excess, footprint, out=np.zeros(mean.shape), where=footprint > 0)

    def _read(self, steps: Array) -> Array:
        """The maps of these steps."""
        return self.maps[np.searchsorted(self.steps, steps)].astype(np.float64)


@dataclass(frozen=True, eq=False)
class Flux:
    """Inventories whose sum is the flux. A map of one, times a footprint and summed, is a mole fraction."""

    sources: tuple[Inventory, ...]

    @classmethod
    def of(cls, values: Array) -> "Flux":
        """One map (lat, lon) for all times."""
        return cls((Inventory("flux", values[None], np.abs(values)),))

    @property
    def timed(self) -> bool:
        """Whether a footprint's hourly layers change its effective flux."""
        return any(source.calendar.hours <= TIMED_HOURS for source in self.sources)

    @property
    def typical(self) -> Array:
        """(lat, lon) how large it is, whatever its sign."""
        return np.sum([source.typical for source in self.sources], axis=0)

    @property
    def identity(self) -> list[Any]:
        """What decides its results."""
        return [part for source in self.sources for part in (source.digest or source.maps, source.steps)]

    def effective_by_source(self, time: np.datetime64, footprint: Array, by_hour: Array | None = None) -> Array:
        """(source, lat, lon) the effective flux of each inventory. The arguments are those of `Inventory.effective`."""
        return np.stack([source.effective(time, footprint, by_hour) for source in self.sources])

    def effective(self, time: np.datetime64, footprint: Array, by_hour: Array | None = None) -> Array:
        """(lat, lon) the effective flux of all the inventories together."""
        return self.effective_by_source(time, footprint, by_hour).sum(0)


def synthetic_flux(shape: tuple[int, ...]) -> Array:
    """For scoring, where the user has given none: lognormal and independent from cell to cell, in mol/m2/s."""
    return 1e-9 * np.random.default_rng(0).lognormal(size=shape)

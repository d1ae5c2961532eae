"""Surface fluxes on the footprints' grid, and the flux that a footprint feels where they change with time."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emuray.core.calendar import HOUR, Calendar
from emuray.core.grid import Array
from emuray.core.rows import Rows

TIMED_HOURS = 24  # hourly layers matter for a flux with steps up to this


@dataclass(frozen=True, eq=False)
class Inventory:
    """One flux. `maps` holds those of the calendar's `steps` that are needed, and then the means of the `months`."""

    name: str
    maps: Rows
    typical: Array  # (lat, lon) the mean size of the maps
    calendar: Calendar = field(default_factory=Calendar)
    steps: Array = field(default_factory=lambda: np.zeros(1, int))
    months: Array = field(default_factory=lambda: np.zeros(0, "M8[M]"))
    digest: str = ""  # of the maps, if `typical` is not all of them

    def effective(self, time: np.datetime64, footprint: Array, by_hour: Array | None) -> Array:
        """The map (lat, lon) whose product with a footprint is its signal.

        With layers `by_hour` (hour, lat, lon), that is OpenGHG's: layer h feels the flux of the hour that begins h
        hours before the release does, and the rest the calendar month's mean. Without, it is the flux at the release.
        """
        if by_hour is None or self.calendar.hours > TIMED_HOURS:
            return self._read(self.calendar.step(np.array([time])))[0]
        mean = self.maps[self.steps.size + np.searchsorted(self.months, [time.astype("M8[M]")])][0].astype(np.float64)
        excess = np.zeros(mean.shape)
        for back in np.flatnonzero(by_hour.any((1, 2))):
            steps, shares = self.calendar.shares(time - back * HOUR, time - (back - 1) * HOUR)
            if steps.size:  # an hour that the inventory lacks keeps the mean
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
        """Whether a footprint's hourly layers change what it feels."""
        return any(source.calendar.hours <= TIMED_HOURS for source in self.sources)

    @property
    def typical(self) -> Array:
        """(lat, lon) how large it is, whatever its sign."""
        return np.sum([source.typical for source in self.sources], axis=0)

    @property
    def identity(self) -> list[Any]:
        """What decides its results."""
        return [part for source in self.sources for part in (source.digest or source.maps, source.steps)]

    def each(self, time: np.datetime64, footprint: Array, by_hour: Array | None = None) -> Array:
        """(source, lat, lon): see `Inventory.effective`."""
        return np.stack([source.effective(time, footprint, by_hour) for source in self.sources])

    def effective(self, time: np.datetime64, footprint: Array, by_hour: Array | None = None) -> Array:
        """(lat, lon) the sum of `each`."""
        return self.each(time, footprint, by_hour).sum(0)


def synthetic_flux(shape: tuple[int, ...]) -> Array:
    """For scoring, where the user has given none: lognormal and independent from cell to cell, in mol/m2/s."""
    return 1e-9 * np.random.default_rng(0).lognormal(size=shape)

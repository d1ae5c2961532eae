"""The places, periods and receptors of the footprints that are made up."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from emuray.config.sections import Simulate
from emuray.core.geometry.grid import Grid
from emuray.core.measurements.receptors import Receptors
from emuray.simulation.weather import Region

# These are the regions' longitudes and latitudes. They are inland, and under suns of several heights.
CENTRES = ((-105, 50), (-62, -28), (20, 12), (30, 52), (70, 46), (100, 58), (108, 34), (134, -26))
TOWERS_CENTRE = (12, 49)
TOWERS = {
    "A": (0.0, 0.0),
    "B": (-2.9, 1.1),
    "C": (3.1, 0.6),
    "D": (0.9, -1.7),
}  # These are degrees east and north of it.
TOWERS_EVERY_HOURS = 2
# The grid is NAME's, as in the paper.
CELLS = 128
DLON = 0.352
DLAT = 0.234
HEIGHT_M = 50.0
RELEASE_SECONDS = 3600
SPREAD_DEGREES = 5.0  # Scattered receptors lie up to this far from the centre.
PLUMES_A_WORLD = 250
SCATTERED_DAYS = 2
LEAD_HOURS = 12  # The weather begins this long before any particle needs it, as FLEXPART's slices of output require.
YEAR = pd.Timestamp("2021-01-01")


class World(NamedTuple):
    """One piece of work: the receptors in a few days of one region's weather. `name` is its file's stem."""

    name: str
    region: Region
    receptors: Receptors

    @property
    def grid(self) -> Grid:
        """That of its footprints."""
        cells = np.arange(CELLS) - (CELLS - 1) / 2
        return Grid(self.region.lat + DLAT * cells, self.region.lon + DLON * cells)


def scattered(settings: Simulate, seed: int) -> list[World]:
    """Worlds with `settings.plumes` receptors in all, at random places and times. The regions take turns."""
    count = max(math.ceil(settings.plumes / PLUMES_A_WORLD), min(len(CENTRES), settings.plumes))
    worlds = []
    for number, rows in enumerate(np.array_split(np.arange(settings.plumes), count)):
        rng = np.random.default_rng([seed, 1 + number])
        turn, place = divmod(number, len(CENTRES))
        region, first = _region(CENTRES[place], SCATTERED_DAYS, settings.hours_back, rng)
        times = first + np.sort(rng.integers(24 * SCATTERED_DAYS, size=rows.size)).astype("m8[h]")
        east, north = rng.uniform(-SPREAD_DEGREES, SPREAD_DEGREES, (2, rows.size)).round(4)
        receptors = Receptors.of(times, region.lat + north, region.lon + east, HEIGHT_M, "", RELEASE_SECONDS)
        worlds.append(World(f"region{place + 1}-{turn + 1:03d}", region, receptors))
    return worlds


def towers(settings: Simulate, seed: int, every_hours: int = TOWERS_EVERY_HOURS) -> World:
    """Four towers, with a receptor once in so many hours for `settings.days`."""
    region, first = _region(TOWERS_CENTRE, settings.days, settings.hours_back, np.random.default_rng([seed, 0]))
    hours = np.arange(0, 24 * settings.days, every_hours)
    times = first + hours.repeat(len(TOWERS)).astype("m8[h]")
    east, north = np.tile(list(TOWERS.values()), (hours.size, 1)).T
    sites = np.tile(list(TOWERS), hours.size)
    return World(
        "towers", region, Receptors.of(times, region.lat + north, region.lon + east, HEIGHT_M, sites, RELEASE_SECONDS)
    )


def _region(
    centre: tuple[int, int], days: int, hours_back: int, rng: np.random.Generator
) -> tuple[Region, np.datetime64]:
    """One in any season, with weather for so many days of releases; and the time of the first of those."""
    lead = hours_back + LEAD_HOURS
    times = pd.date_range(YEAR + pd.Timedelta(days=int(rng.integers(365))), periods=lead + 24 * days + 1, freq="h")
    region = Region(*centre, times, rng.uniform(0.1, 0.6), rng.uniform(0.1, 0.7), int(rng.integers(2**31)))
    return region, times.values[lead]

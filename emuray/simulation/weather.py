"""Invented hourly weather: seeded eddies, shear and clouds, and the boundary layer that follows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter, zoom

from emuray.core.geometry.grid import Array

# The nodes' spacing, and how far they reach from the centre, are in degrees.
STEP = 0.5
HALF_WIDTH = 24
HALF_HEIGHT = 16
SURFACE_PRESSURE = 101325.0
SCALE_HEIGHT = 8200.0
DENSITY = 1.22  # That of the air at the ground is in kg/m³.
INTERFACES = np.array([0, 20, 60, 130, 230, 370, 560, 800, 1100, 1450, 1900, 2500, 3400, 5000, 7500, 11000, 16000.0])
SIGMA = np.append(np.exp(-INTERFACES / SCALE_HEIGHT), 0)  # These are at the interfaces, from the ground up.
MID_SIGMA = (SIGMA[1:] + SIGMA[:-1]) / 2
MID_HEIGHT = -SCALE_HEIGHT * np.log(MID_SIGMA)
HEIGHT_850 = -SCALE_HEIGHT * np.log(85000 / SURFACE_PRESSURE)
LAYERS = ((50, 500), (400, 2500))  # Each further wind sets in between these heights in m.
SHEAR = 3.0  # This is the RMS in m/s of each component of the synoptic wind that is added aloft.
# The roughness lengths are in m. KARMAN is von Kármán's constant.
ROUGHNESS_LAND = 0.15
ROUGHNESS_SEA = 2e-4
KARMAN = 0.4
INVERSION_M = 150.0  # A night's cooling fades over this height.
# Invented weather systems last for about these hours, and span about these nodes. Their winds at 10 m are in m/s.
SYSTEM_HOURS = 16
SYSTEM_NODES = 12
SYSTEM_WIND = 2.5
WESTERLY_WIND = 1.5
COARSENING = 4  # They are drawn at one in this many hours and nodes.


@dataclass(frozen=True, eq=False)
class Region:
    """A place and a period, and what its small scales are like.

    Attributes:
        lon: That of its centre, in degrees east.
        lat: The same, in degrees north.
        times: Each of its hours.
        eddies: The RMS of each component of the mesoscale wind, in m/s.
        cloud: The mean cover, from 0 to 1.
        seed: Fixes all that is invented.
        member: Any but 0 has other eddies, and is the same in all else.
    """

    lon: float
    lat: float
    times: pd.DatetimeIndex
    eddies: float
    cloud: float
    seed: int
    member: int = 0

    @property
    def axes(self) -> tuple[Array, Array]:
        """Its nodes' latitudes, from the north, and their longitudes."""
        lat = round(self.lat) + np.arange(HALF_HEIGHT, -HALF_HEIGHT - STEP, -STEP)
        return lat, round(self.lon) + np.arange(-HALF_WIDTH, HALF_WIDTH + STEP, STEP)


class Hour(NamedTuple):
    """The weather at one time. Vectors are complex, with the northward part as the imaginary one.

    Attributes:
        time: In UTC.
        wind10: (lat, lon) at 10 m, in m/s.
        wind: (level, lat, lon) at each MID_HEIGHT.
        theta: (level + 1, lat, lon) the potential temperature in K, at 2 m and then at those.
        heat_flux: (lat, lon) upward, in W/m².
        stress: (lat, lon) in N/m².
        sun: (lat, lon) the sunshine, as a share of that from overhead in a clear sky.
    """

    time: pd.Timestamp
    wind10: Array
    wind: Array
    theta: Array
    heat_flux: Array
    stress: Array
    sun: Array


class Ground(NamedTuple):
    """What sun and wind make of the lowest air at one time. All are (lat, lon), and the last three as in `Hour`.

    Attributes:
        mixed: The K by which the mixed layer's potential temperature is raised.
        inversion: The K by which the air at the ground is cooled.
    """

    mixed: Array
    inversion: Array
    heat_flux: Array
    stress: Array
    sun: Array


def invented_wind(region: Region) -> Array:
    """(hour, lat, lon) a large-scale wind at 10 m: highs and lows that come and go, in a gentle westerly."""
    shape = np.array([region.times.size, *(axis.size for axis in region.axes)])
    scales = np.array([SYSTEM_HOURS, SYSTEM_NODES, SYSTEM_NODES]) / COARSENING
    # Smoothing would weaken the gradients at the edges, so those lie beyond a margin.
    margins = np.ceil(3 * scales).astype(int)
    noise = np.random.default_rng([region.seed, 1]).standard_normal(shape // COARSENING + 2 + 2 * margins)
    southward, eastward = np.gradient(gaussian_filter(noise, scales, mode="wrap"), axis=(1, 2))
    wind = WESTERLY_WIND + SYSTEM_WIND * (southward + 1j * eastward) / eastward.std()
    inner = wind[*(slice(margin, -margin) for margin in margins)]
    return zoom(inner, shape / inner.shape, order=2).astype(np.complex64)


def wind_at_850(wind10: Array, land: Array, lat: Array) -> Array:
    """That at 10 m (hour, lat, lon), without the friction that slows and turns it. `land` (lat, lon) is its share."""
    veer = np.radians(10 + 18 * land) * np.tanh(lat / 10)[:, None]
    return gaussian_filter(wind10, (0, 2, 2)) * (1.25 + 1.1 * land) * np.exp(-1j * veer)


class SmallScales:
    """All that is invented of a region's weather, but its large-scale winds. It is the same every time.

    Args:
        region: Where and when.
        land: (lat, lon) the share of each cell that is not sea.
        roughness: The land's roughness length in m: one for all cells, or (lat, lon).
    """

    def __init__(self, region: Region, land: Array, roughness: Array | float = ROUGHNESS_LAND) -> None:
        self.region = region
        self.land = land
        self.lons, self.lats = np.meshgrid(*region.axes[::-1])
        self.rng = np.random.default_rng(region.seed)
        # Plumes widen mostly because the wind differs with height, so each of three layers has eddies of its own.
        self.eddies = self._eddies()
        if region.member:
            shared, self.rng = self.rng, np.random.default_rng([region.seed, 2, region.member])
            self.eddies = self._eddies()
            self.rng = shared
        self.shears = [SHEAR * self._eddy(6.0, 7.0) for _ in range(2)]
        self.cloud = np.clip(region.cloud + 0.3 * self.noise(3.0, 4.0) + 0.2 * self.noise(0.7, 1.5), 0, 1)
        self.patchiness = np.exp(0.3 * self.noise(0.8, 1.5))
        length = np.exp(land * np.log(roughness) + (1 - land) * np.log(ROUGHNESS_SEA))
        self.drag = (KARMAN / np.log(10 / length)) ** 2

    def noise(self, hours: float, cells: float) -> Array:
        """(hour, lat, lon) a new field with an sd of 1, which is smooth over so many hours and cells."""
        white = self.rng.standard_normal((self.region.times.size, *self.lats.shape), "f4")
        field = gaussian_filter(white, (hours, cells, cells))
        return field / field.std()

    def _eddies(self) -> list[Array]:
        """(hour, lat, lon) new ones for each of three layers."""
        return [self.region.eddies * (0.75 * self._eddy(2.0, 2.5) + 0.65 * self._eddy(0.7, 1.3)) for _ in range(3)]

    def _eddy(self, hours: float, cells: float) -> Array:
        """The same for a wind. The noise serves as a stream function, so the wind has no divergence."""
        down, east = np.gradient(self.noise(hours, cells), axis=(1, 2))
        return (down + 1j * east) / east.std()

    def winds(self, n: int, low: Array, high: Array, heights: Array) -> tuple[Array, Array]:
        """Those of hour `n` at 10 m, and at `heights` (level, 1, 1) in m; from the large-scale ones of `hours_of`."""
        middle, upper_air = (np.clip(np.log(heights / a) / np.log(b / a), 0, 1) for a, b in LAYERS)
        aloft = np.clip(np.log(heights / 10) / np.log(HEIGHT_850 / 10), 0, 1)
        wind10 = low[n] + 0.6 * self.eddies[0][n]
        wind = wind10 + aloft * (high[n] + self.eddies[0][n] - wind10)
        wind = wind + middle * (self.eddies[1][n] + 0.6 * self.shears[0][n])
        return wind10, wind + upper_air * (self.eddies[2][n] + self.shears[1][n])

    def ground(self, n: int, wind10: Array) -> Ground:
        """That of hour `n`, under its wind at 10 m."""
        land = self.land
        time = self.region.times[n]
        patchiness = self.patchiness[n]
        clear = 1 - 0.75 * self.cloud[n]
        sun = clear * _sun(time, self.lats, self.lons)
        heat = clear * _sun(time, self.lats, self.lons - 15 * 2)  # The air's warmth is two hours behind the sun.
        return Ground(
            mixed=(land * 9 * heat + (1 - land) * 2) * patchiness,
            inversion=land * 6 * clear * patchiness * np.clip(1 - heat / 0.12, 0, 1) / (1 + (abs(wind10) / 5) ** 2),
            heat_flux=land * (300 * sun - 30 * clear) + (1 - land) * 10 * patchiness,
            stress=DENSITY * self.drag * np.maximum(abs(wind10), 1) ** 2 * np.exp(1j * np.angle(wind10)),
            sun=sun,
        )


def hours_of(region: Region, low: Array, high: Array, land: Array) -> Iterator[Hour]:
    """A region's weather over flat ground, which is the same every time.

    Args:
        region: Where and when.
        low: (hour, lat, lon) the large-scale wind at 10 m.
        high: The same at 850 hPa.
        land: (lat, lon) the share of each cell that is not sea.
    """
    scales = SmallScales(region, land)
    heights = np.append(2.0, MID_HEIGHT)[:, None, None]
    for n, time in enumerate(region.times):
        wind10, wind = scales.winds(n, low, high, heights[1:])
        ground = scales.ground(n, wind10)
        # It rises by 4 K/km, above a mixed layer by day and an inversion on clear, calm nights.
        background = 0.004 * heights + 0.014 * np.maximum(heights - 1e4, 0)
        theta = 310 - 0.55 * abs(scales.lats) + np.maximum(background, ground.mixed)
        theta = theta - ground.inversion * np.exp(-heights / INVERSION_M)
        yield Hour(time, wind10, wind, theta, ground.heat_flux, ground.stress, ground.sun)


def _sun(time: pd.Timestamp, lats: Array, lons: Array) -> Array:
    """The sine of the sun's elevation, and 0 at night.

    It differs a little from `core.sun`'s, and is kept so that the weather of the lab's runs can be made again.
    """
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (time.day_of_year + 10) / 365)
    lats = np.radians(lats)
    angle = np.radians(15 * (time.hour - 12) + lons)
    return np.maximum(np.sin(lats) * np.sin(declination) + np.cos(lats) * np.cos(declination) * np.cos(angle), 0)

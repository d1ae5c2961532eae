"""Weather over real terrain, in air that is as warm and moist as real air, so that FLEXPART's convection sets in.

The terrain and its sd within a cell are from pvlib's map. The free air is January's, and does not change, so a world's
dates should be shifted into January. The low winds know nothing of the mountains, except through continuity, and
convection does not use up its instability.
"""

from collections.abc import Iterator
from importlib.metadata import distribution

import h5py
import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates, uniform_filter

from emuray.core.atmosphere.met import GRAVITY
from emuray.core.geometry.grid import Array
from emuray.simulation import grib
from emuray.simulation import weather as invented
from emuray.simulation.weather import SCALE_HEIGHT, STEP, SURFACE_PRESSURE
from lab.free_air import free_air, saturation

_LOW = (0, 20, 45, 80, 125, 185, 260, 350, 460, 590, 740, 920, 1130, 1370, 1650, 1980, 2370, 2830, 3380, 4030, 4800)
INTERFACES = np.array([*_LOW, 5700, 6750, 7950, 9300, 10800, 12500, 14400, 16500, 19000, 22000, 25500, 29500, 34000.0])
SIGMA = np.append(np.exp(-INTERFACES / SCALE_HEIGHT), 0)  # These are at the interfaces, from the ground up.
MID_SIGMA = ((SIGMA[1:] + SIGMA[:-1]) / 2)[:, None, None]
MID_HEIGHT = -SCALE_HEIGHT * np.log(MID_SIGMA)
FREE = int(np.searchsorted(MID_HEIGHT.ravel(), 1200))  # This is the lowest level that has the free air.
KAPPA = 0.286
MOST_HUMID = 0.97  # The relative humidity is never higher.
MAP_NODES = 12  # pvlib's map has this many in a degree, from 90° N and 180° W.


def shrunk(region: invented.Region, shrink: float) -> tuple[Array, Array]:
    """A region's `axes`, drawn towards their middles until the nodes are so many times closer."""
    lat, lon = (axis.mean() + (axis - axis.mean()) / shrink for axis in region.axes)
    return lat, lon


def hours_of(region: invented.Region, winds: list[Array], shrink: float = 1) -> Iterator[grib.Hour]:
    """A region's weather under some large-scale `winds` (hour, lat, lon) at 10 m and at 850 hPa.

    It lies on the `shrunk` axes, over the terrain that is there. So its eddies and clouds are as much smaller.
    """
    lons, lats = np.meshgrid(*shrunk(region, shrink)[::-1])
    terrain, relief = _terrain(lats, lons, STEP / shrink)
    surface_pressure = SURFACE_PRESSURE * np.exp(-terrain / 8400)
    pressure = MID_SIGMA * surface_pressure
    free = free_air(lats, lons, pressure)
    exner = (pressure / 1e5) ** KAPPA
    background = _stable_theta(free.temperature / exner)
    jet = np.clip((MID_HEIGHT - 2000) / 3000, 0, 1) * (free.wind - free.wind[FREE])
    land = grib.land_share(region)
    scales = invented.SmallScales(region, land, invented.ROUGHNESS_LAND + relief / 500)
    dampness = 1 + 0.08 * scales.noise(4.0, 3.0)

    for n, time in enumerate(region.times):
        wind10, wind = scales.winds(n, winds[0], winds[1], MID_HEIGHT)
        wind = wind + jet
        ground = scales.ground(n, wind10)
        theta = np.maximum(background, background[0] + ground.mixed)
        temperature = (theta - ground.inversion * np.exp(-MID_HEIGHT / invented.INVERSION_M)) * exner
        screen = (theta[0] - ground.inversion) * (surface_pressure / 1e5) ** KAPPA
        humidity = np.minimum(dampness[n] * free.humidity, MOST_HUMID * saturation(temperature, pressure))
        upper = {
            grib.TEMPERATURE: temperature,
            grib.U: wind.real,
            grib.V: wind.imag,
            grib.HUMIDITY: humidity,
            grib.OMEGA: shrink * _eta_dot(wind, surface_pressure, lats),
        }
        surface: dict[int, Array | float] = {
            grib.PRESSURE: surface_pressure,
            grib.SEA_PRESSURE: SURFACE_PRESSURE,
            grib.U10: wind10.real,
            grib.V10: wind10.imag,
            grib.T2: screen,
            grib.DEW_POINT: _dew_point(humidity[0], screen, surface_pressure),
            grib.HEAT_FLUX: -ground.heat_flux,
            grib.STRESS_EAST: ground.stress.real,
            grib.STRESS_NORTH: ground.stress.imag,
            grib.LAND: land,
            grib.SUNSHINE: 800 * ground.sun,
            grib.GEOPOTENTIAL: GRAVITY * terrain,
            grib.OROGRAPHY_SD: relief,
        }
        yield grib.Hour(time, upper, surface | dict.fromkeys(grib.NOTHING, 0))


def _terrain(lats: Array, lons: Array, degrees: float) -> tuple[Array, Array]:
    """(lat, lon) the mean height of each cell of some `degrees`, and the sd within it, in m."""
    with h5py.File(distribution("pvlib").locate_file("pvlib/data/Altitude.h5")) as file:
        coded = file["Altitude"][:]
    height = np.where(coded == 255, 0, np.maximum(28 * coded.astype("f4") - 450, 0))
    at = [(90 - lats) * MAP_NODES - 0.5, (lons + 180) % 360 * MAP_NODES - 0.5]
    size = max(int(MAP_NODES * degrees), 1)
    mean, square = (map_coordinates(uniform_filter(x, size), at, order=1) for x in (height, height**2))
    return gaussian_filter(mean, 0.7), np.sqrt(np.maximum(square - mean**2, 0))


def _stable_theta(theta: Array) -> Array:
    """The free air's potential temperature (level, lat, lon), rising by 4 K/km below it and 1 K/km or more in it."""
    theta[:FREE] = theta[FREE] - 0.004 * (MID_HEIGHT[FREE] - MID_HEIGHT[:FREE])
    return np.maximum.accumulate(theta - 0.001 * MID_HEIGHT) + 0.001 * MID_HEIGHT


def _dew_point(humidity: Array, temperature: Array, pressure: Array) -> Array:
    """In K, of air that is never quite saturated. It inverts `saturation`."""
    vapour = np.log(np.minimum(humidity, MOST_HUMID * saturation(temperature, pressure)) * pressure / 380.2)
    return 273.15 + 243.5 * vapour / (17.67 - vapour)


def _eta_dot(wind: Array, surface_pressure: Array, lats: Array) -> Array:
    """Pa/s across each layer's lower interface: from continuity in the lowest 1400 m, tapered to zero at σ = 0.3."""
    cosine = np.cos(np.radians(lats))
    flux = wind * surface_pressure
    divergence = np.gradient(flux.real, axis=2) - np.gradient(flux.imag * cosine, axis=1)
    layers = divergence / (STEP * grib.METRES_PER_DEGREE * cosine) * -np.diff(SIGMA)[:, None, None]
    across = np.cumsum(layers, 0) - layers
    top = np.argmin(abs(INTERFACES - 1400))
    across[top:] = across[top] * np.clip((SIGMA[top:-1] - 0.3) / (SIGMA[top] - 0.3), 0, 1)[:, None, None]
    return across

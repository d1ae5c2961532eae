"""Hourly weather over one region, and its GRIB for FLEXPART: real large-scale winds, with invented small scales.

Real: the 10 m and 850 hPa winds (1 degree, 6-hourly) and the land-sea mask. Invented: eddies, shear, clouds, and
the boundary layer that follows from sun, cloud and wind. The terrain is flat.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import eccodes
import numpy as np
import pandas as pd
import xarray as xr
from global_land_mask import globe
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter

from emuray.core.grid import Array
from emuray.errors import InputError

STEP = 0.5  # in degrees
# in degrees
HALF_WIDTH = 24
HALF_HEIGHT = 16
METRES_PER_DEGREE = 111195.0
SURFACE_PRESSURE = 101325.0
SCALE_HEIGHT = 8200.0
INTERFACES = np.array([0, 20, 60, 130, 230, 370, 560, 800, 1100, 1450, 1900, 2500, 3400, 5000, 7500, 11000, 16000.0])
SIGMA = np.append(np.exp(-INTERFACES / SCALE_HEIGHT), 0)  # at the interfaces, surface first
MID_SIGMA = (SIGMA[1:] + SIGMA[:-1]) / 2
MID_HEIGHT = -SCALE_HEIGHT * np.log(MID_SIGMA)
LAYERS = ((50, 500), (400, 2500))  # m: the heights over which each further wind sets in
SHEAR = 3.0  # m/s: RMS of each component of the invented synoptic wind aloft
HEIGHT_850 = -SCALE_HEIGHT * np.log(85000 / SURFACE_PRESSURE)
# The roughness lengths are in m. KARMAN is von Kármán's constant.
ROUGHNESS_LAND = 0.15
ROUGHNESS_SEA = 2e-4
KARMAN = 0.4
# ECMWF's codes, by which FLEXPART finds each field.
TEMPERATURE = 130
U = 131
V = 132
HUMIDITY = 133
OMEGA = 135
PRESSURE = 134
SEA_PRESSURE = 151
U10 = 165
V10 = 166
T2 = 167
DEW_POINT = 168
HEAT_FLUX = 146
STRESS_EAST = 180
STRESS_NORTH = 181
LAND = 172
SUNSHINE = 176
UNUSED = (129, 160, 141, 142, 143, 164)  # orography and its sd, snow, two kinds of rain, and cloud


@dataclass(frozen=True)
class World:
    """The weather of one region and period."""

    winds: Path  # u10, v10, u850, v850 on (time, lat, lon)
    lon: float
    lat: float
    start: pd.Timestamp  # in the wind file
    hours: int
    shift_days: int  # added to every date, which changes the season of the sun
    eddies: float  # RMS of each mesoscale wind component, m/s
    cloud: float  # mean cover, 0 to 1
    seed: int

    @property
    def times(self) -> pd.DatetimeIndex:
        """Each hour of it, with its date shifted."""
        return pd.date_range(self.start + pd.Timedelta(days=self.shift_days), periods=self.hours + 1, freq="h")

    @property
    def axes(self) -> tuple[Array, Array]:
        """Its latitudes, from the north, and its longitudes."""
        lat = round(self.lat) + np.arange(HALF_HEIGHT, -HALF_HEIGHT - STEP, -STEP)
        return lat, round(self.lon) + np.arange(-HALF_WIDTH, HALF_WIDTH + STEP, STEP)


class Hour(NamedTuple):
    """The fields at one time, by ECMWF's codes. They broadcast to (level, lat, lon) aloft and (lat, lon) below."""

    time: pd.Timestamp
    upper: dict[int, Array]
    surface: dict[int, Array | float]


def hours_of(world: World) -> Iterator[Hour]:
    """Its weather, which is the same every time."""
    lat, lon = world.axes
    lons, lats = np.meshgrid(lon, lat)
    rng = np.random.default_rng(world.seed)

    def noise(hours: float, cells: float) -> Array:
        field = gaussian_filter(rng.standard_normal((world.hours + 1, *lats.shape), "f4"), (hours, cells, cells))
        return field / field.std()

    def eddy(hours: float, cells: float) -> Array:
        down, east = np.gradient(noise(hours, cells), axis=(1, 2))  # a stream function, so without divergence
        return (down + 1j * east) / east.std()

    low, high = _real_winds(world, lat, lon)
    # Plumes widen mostly because the wind differs with height, so each of three layers has eddies of its own.
    eddies = [world.eddies * (0.75 * eddy(2.0, 2.5) + 0.65 * eddy(0.7, 1.3)) for _ in range(3)]
    shears = [SHEAR * eddy(6.0, 7.0) for _ in range(2)]
    middle, upper_air = (np.clip(np.log(MID_HEIGHT / a) / np.log(b / a), 0, 1)[:, None, None] for a, b in LAYERS)
    cloud = np.clip(world.cloud + 0.3 * noise(3.0, 4.0) + 0.2 * noise(0.7, 1.5), 0, 1)
    patchiness = np.exp(0.3 * noise(0.8, 1.5))
    corners = np.linspace(-0.2, 0.2, 3)
    land = np.mean([globe.is_land(lats + a, (lons + b + 180) % 360 - 180) for a in corners for b in corners], 0)
    drag = (KARMAN / np.log(10 / np.exp(land * np.log(ROUGHNESS_LAND) + (1 - land) * np.log(ROUGHNESS_SEA)))) ** 2
    aloft = np.clip(np.log(MID_HEIGHT / 10) / np.log(HEIGHT_850 / 10), 0, 1)[:, None, None]

    for n, time in enumerate(world.times):
        wind10 = low[n] + 0.6 * eddies[0][n]
        wind = wind10 + aloft * (high[n] + eddies[0][n] - wind10)
        wind = wind + middle * (eddies[1][n] + 0.6 * shears[0][n]) + upper_air * (eddies[2][n] + shears[1][n])
        clear = 1 - 0.75 * cloud[n]
        sun = clear * _sun(time, lats, lons - 15 * 0)
        heat = clear * _sun(time, lats, lons - 15 * 2)
        # Potential temperature: 4 K/km, under a mixed layer by day and an inversion on clear, calm nights.
        mixed = (land * 9 * heat + (1 - land) * 2) * patchiness[n]
        inversion = land * 6 * clear * patchiness[n] * np.clip(1 - heat / 0.12, 0, 1) / (1 + (abs(wind10) / 5) ** 2)
        heights = np.append(2.0, MID_HEIGHT)[:, None, None]
        theta = 310 - 0.55 * abs(lats) + np.maximum(0.004 * heights + 0.014 * np.maximum(heights - 1e4, 0), mixed)
        theta = theta - inversion * np.exp(-heights / 150)
        heat_flux = land * (300 * sun - 30 * clear) + (1 - land) * 10 * patchiness[n]
        stress = 1.22 * drag * np.maximum(abs(wind10), 1) ** 2 * np.exp(1j * np.angle(wind10))
        upper = {
            TEMPERATURE: theta[1:] * MID_SIGMA[:, None, None] ** 0.286,
            U: wind.real,
            V: wind.imag,
            HUMIDITY: 0.004 * np.exp(-heights[1:] / 2500),
            OMEGA: _omega(wind, lats),
        }
        surface: dict[int, Array | float] = {
            PRESSURE: SURFACE_PRESSURE,
            SEA_PRESSURE: SURFACE_PRESSURE,
            U10: wind10.real,
            V10: wind10.imag,
            T2: theta[0],
        }
        surface |= {
            DEW_POINT: theta[0] - 8,
            HEAT_FLUX: -heat_flux,
            STRESS_EAST: stress.real,
            STRESS_NORTH: stress.imag,
            LAND: land,
            SUNSHINE: 800 * sun,
        }
        yield Hour(time, upper, surface | dict.fromkeys(UNUSED, 0))


def write_weather(world: World, folder: Path) -> None:
    """One GRIB file an hour, and FLEXPART's list of them."""
    lat, lon = world.axes
    folder.mkdir(parents=True, exist_ok=True)
    message = _template(lat, lon)
    listing = ["DATE     TIME        FILENAME\n\n"]
    for time, upper, surface in hours_of(world):
        name = f"EN{time:%y%m%d%H}"
        eccodes.codes_set(message, "dataDate", int(f"{time:%Y%m%d}"))
        eccodes.codes_set(message, "dataTime", time.hour * 100)
        with open(folder / name, "wb") as file:
            fields = [(code, len(x) - k, x[k]) for code, x in upper.items() for k in range(len(x))]
            for code, level, values in fields + [(code, 0, x) for code, x in surface.items()]:
                eccodes.codes_set(message, "indicatorOfParameter", code)
                eccodes.codes_set(message, "indicatorOfTypeOfLevel", 109 if level else 1)
                eccodes.codes_set(message, "level", level)
                eccodes.codes_set(message, "bitsPerValue", 16)
                eccodes.codes_set_values(message, np.broadcast_to(values, (lat.size, lon.size)).astype("f8").ravel())
                eccodes.codes_write(message, file)
        listing.append(f"{time:%Y%m%d %H%M%S}      {name}      ON DISC")
    (folder / "AVAILABLE").write_text("\n".join(listing) + "\n")


def _real_winds(world: World, lat: Array, lon: Array) -> list[Array]:
    """Complex winds (hour, lat, lon) at 10 m and 850 hPa. A missing upper one is the lower, scaled and veered."""
    pad = pd.Timedelta("12h")
    data = xr.open_dataset(world.winds).sel(
        time=slice(world.start - pad, world.start + pd.Timedelta(hours=world.hours) + pad)
    )
    data = data.load().dropna("time", subset=["u10"]).sortby("lat")
    if float(data.lon[-1] - data.lon[0]) > 350:
        data = xr.concat([data.assign_coords(lon=data.lon + turn) for turn in (-360, 0)], "lon")
    # Beyond a regional file's edge, the wind at the edge is used.
    data = data.interp(lat=np.clip(lat, *data.lat.values[[0, -1]]), lon=np.clip(lon, *data.lon.values[[0, -1]]))
    hours = (data.time.values - world.start.to_datetime64()) / np.timedelta64(1, "h")
    if not hours.size or hours[0] > 0 or hours[-1] < world.hours:
        raise InputError(f"{world.winds} does not cover {world.hours} h from {world.start}")
    low = (data.u10 + 1j * data.v10).values
    land = gaussian_filter(globe.is_land(*np.meshgrid(lat, (lon + 180) % 360 - 180, indexing="ij")).astype(float), 2)
    veer = np.radians(10 + 18 * land) * np.tanh(lat / 10)[:, None]
    high = gaussian_filter(low, (0, 2, 2)) * (1.25 + 1.1 * land) * np.exp(-1j * veer)
    if "u850" in data and np.isfinite(data.u850).all():
        high = (data.u850 + 1j * data.v850).values
    return [CubicSpline(hours, wind)(np.arange(world.hours + 1)).astype("c8") for wind in (low, high)]


def _sun(time: pd.Timestamp, lats: Array, lons: Array) -> Array:
    """Sine of the sun's elevation, and 0 at night."""
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (time.day_of_year + 10) / 365)
    lats = np.radians(lats)
    angle = np.radians(15 * (time.hour - 12) + lons)
    return np.maximum(np.sin(lats) * np.sin(declination) + np.cos(lats) * np.cos(declination) * np.cos(angle), 0)


def _omega(wind: Array, lats: Array) -> Array:
    """At each layer's lower interface: from continuity up to 850 hPa, tapered to zero at 300 hPa."""
    cosine = np.cos(np.radians(lats))
    divergence = np.gradient(wind.real, axis=2) - np.gradient(wind.imag * cosine, axis=1)
    divergence = divergence / (STEP * METRES_PER_DEGREE * cosine)
    layers = divergence * (-np.diff(SIGMA) * SURFACE_PRESSURE)[:, None, None]
    omega = np.cumsum(layers, 0) - layers
    top = np.argmin(abs(INTERFACES - HEIGHT_850))
    omega[top:] = omega[top] * np.clip((SIGMA[top:-1] - 0.3) / (SIGMA[top] - 0.3), 0, 1)[:, None, None]
    return omega


def _template(lat: Array, lon: Array) -> int:
    """A GRIB 1 message with the grid and the vertical coordinate, which each field fills in turn."""
    message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
    keys: dict[str, float] = {"Ni": len(lon), "Nj": len(lat), "table2Version": 128, "PVPresent": 1}
    keys |= {"latitudeOfFirstGridPointInDegrees": lat[0], "latitudeOfLastGridPointInDegrees": lat[-1]}
    keys |= {"longitudeOfFirstGridPointInDegrees": lon[0], "longitudeOfLastGridPointInDegrees": lon[-1]}
    keys |= {"iDirectionIncrementInDegrees": STEP, "jDirectionIncrementInDegrees": STEP}
    for key, value in keys.items():
        eccodes.codes_set(message, key, value)
    eccodes.codes_set_array(message, "pv", np.concatenate([np.zeros(len(SIGMA)), SIGMA[::-1]]))
    return message

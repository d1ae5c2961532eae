"""The weather of `emuray.simulation` over real coasts, perhaps under real large-scale winds; and its GRIB."""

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
from emuray.simulation import weather as invented
from emuray.simulation.weather import HEIGHT_850, INTERFACES, MID_HEIGHT, MID_SIGMA, SIGMA, STEP, SURFACE_PRESSURE

METRES_PER_DEGREE = 111195.0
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
    """The weather of one region and period. Its other attributes are those of `Region`.

    Attributes:
        winds: A file of u10, v10, u850 and v850 on (time, lat, lon). With None, the winds are invented too.
        start: A time in that file.
        shift_days: They are added to every date, which changes the season of the sun.
    """

    winds: Path | None
    lon: float
    lat: float
    start: pd.Timestamp
    hours: int
    shift_days: int
    eddies: float
    cloud: float
    seed: int

    @property
    def times(self) -> pd.DatetimeIndex:
        """Each hour of it, with its date shifted."""
        return pd.date_range(self.start + pd.Timedelta(days=self.shift_days), periods=self.hours + 1, freq="h")

    @property
    def region(self) -> invented.Region:
        """All but its large-scale winds."""
        return invented.Region(self.lon, self.lat, self.times, self.eddies, self.cloud, self.seed)

    @property
    def axes(self) -> tuple[Array, Array]:
        """Its latitudes, from the north, and its longitudes."""
        return self.region.axes


class Hour(NamedTuple):
    """The fields at one time, by ECMWF's codes. They broadcast to (level, lat, lon) aloft and (lat, lon) below."""

    time: pd.Timestamp
    upper: dict[int, Array]
    surface: dict[int, Array | float]


def hours_of(world: World) -> Iterator[Hour]:
    """Its weather, which is the same every time."""
    lat, lon = world.axes
    lons, lats = np.meshgrid(lon, lat)
    corners = np.linspace(-0.2, 0.2, 3)
    land = np.mean([globe.is_land(lats + a, (lons + b + 180) % 360 - 180) for a in corners for b in corners], 0)
    if world.winds:
        low, high = _real_winds(world, world.winds, lat, lon)
    else:
        low = invented.invented_wind(world.region)
        high = invented.wind_at_850(low, _smooth_land(lat, lon), lat)
    for hour in invented.hours_of(world.region, low, high, land):
        upper = {
            TEMPERATURE: hour.theta[1:] * MID_SIGMA[:, None, None] ** 0.286,
            U: hour.wind.real,
            V: hour.wind.imag,
            HUMIDITY: 0.004 * np.exp(-MID_HEIGHT[:, None, None] / 2500),
            OMEGA: _omega(hour.wind, lats),
        }
        surface: dict[int, Array | float] = {
            PRESSURE: SURFACE_PRESSURE,
            SEA_PRESSURE: SURFACE_PRESSURE,
            U10: hour.wind10.real,
            V10: hour.wind10.imag,
            T2: hour.theta[0],
            DEW_POINT: hour.theta[0] - 8,
            HEAT_FLUX: -hour.heat_flux,
            STRESS_EAST: hour.stress.real,
            STRESS_NORTH: hour.stress.imag,
            LAND: land,
            SUNSHINE: 800 * hour.sun,
        }
        yield Hour(hour.time, upper, surface | dict.fromkeys(UNUSED, 0))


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


def _real_winds(world: World, path: Path, lat: Array, lon: Array) -> list[Array]:
    """Complex winds (hour, lat, lon) at 10 m and 850 hPa. A missing upper one is the lower, scaled and veered."""
    pad = pd.Timedelta("12h")
    data = xr.open_dataset(path).sel(time=slice(world.start - pad, world.start + pd.Timedelta(hours=world.hours) + pad))
    data = data.load().dropna("time", subset=["u10"]).sortby("lat")
    if float(data.lon[-1] - data.lon[0]) > 350:
        data = xr.concat([data.assign_coords(lon=data.lon + turn) for turn in (-360, 0)], "lon")
    # Beyond a regional file's edge, the wind at the edge is used.
    data = data.interp(lat=np.clip(lat, *data.lat.values[[0, -1]]), lon=np.clip(lon, *data.lon.values[[0, -1]]))
    hours = (data.time.values - world.start.to_datetime64()) / np.timedelta64(1, "h")
    if not hours.size or hours[0] > 0 or hours[-1] < world.hours:
        raise InputError(f"{path} does not cover {world.hours} h from {world.start}")
    low = (data.u10 + 1j * data.v10).values
    high = invented.wind_at_850(low, _smooth_land(lat, lon), lat)
    if "u850" in data and np.isfinite(data.u850).all():
        high = (data.u850 + 1j * data.v850).values
    return [CubicSpline(hours, wind)(np.arange(world.hours + 1)).astype("c8") for wind in (low, high)]


def _smooth_land(lat: Array, lon: Array) -> Array:
    """(lat, lon) the share of land about each node."""
    return gaussian_filter(globe.is_land(*np.meshgrid(lat, (lon + 180) % 360 - 180, indexing="ij")).astype(float), 2)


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

"""Made-up weather as the GRIB that FLEXPART reads. It needs the extra `lab`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import eccodes
import numpy as np
import pandas as pd
from global_land_mask import globe
from scipy.ndimage import gaussian_filter

from emuray.core.geometry.grid import Array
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
GEOPOTENTIAL = 129
OROGRAPHY_SD = 160
NOTHING = (141, 142, 143, 164)  # These are snow, two kinds of rain, and cloud.
UNUSED = (GEOPOTENTIAL, OROGRAPHY_SD, *NOTHING)  # Over flat ground, these are all zero.
SURFACE, HYBRID = 1, 109  # These are GRIB 1's kinds of level.


class Field(NamedTuple):
    """The `values` (lat, lon) of one message, with GRIB 1's numbers for what and where they are."""

    parameter: int
    level_type: int
    level: int
    values: Array | float


class Hour(NamedTuple):
    """The fields at one time, by ECMWF's codes. They broadcast to (level, lat, lon) aloft and (lat, lon) below."""

    time: pd.Timestamp
    upper: dict[int, Array]
    surface: dict[int, Array | float]


def flat_hours(region: invented.Region, winds: list[Array] | None = None) -> Iterator[Hour]:
    """A region's weather over flat ground and real coasts, which is the same every time.

    `winds` are the large-scale ones (hour, lat, lon) at 10 m and at 850 hPa. By default they are invented too.
    """
    _, lats = np.meshgrid(*region.axes[::-1])
    land = land_share(region)
    low, high = winds or invented_winds(region)
    for hour in invented.hours_of(region, low, high, land):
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


def invented_winds(region: invented.Region) -> list[Array]:
    """The large-scale ones (hour, lat, lon) at 10 m and at 850 hPa."""
    low = invented.invented_wind(region)
    return [low, invented.wind_at_850(low, smooth_land(*region.axes), region.axes[0])]


def land_share(region: invented.Region) -> Array:
    """(lat, lon) that of each cell."""
    lons, lats = np.meshgrid(*region.axes[::-1])
    corners = np.linspace(-0.2, 0.2, 3)
    return np.mean([globe.is_land(lats + a, (lons + b + 180) % 360 - 180) for a in corners for b in corners], 0)


def write(region: invented.Region, hours: Iterable[Hour], folder: Path, sigma: Array = SIGMA) -> None:
    """One GRIB file an hour, and FLEXPART's list of them. `sigma` has the levels' interfaces, from the ground up."""
    folder.mkdir(parents=True, exist_ok=True)
    message = message_on(*region.axes)
    eccodes.codes_set(message, "table2Version", 128)
    eccodes.codes_set(message, "PVPresent", 1)
    eccodes.codes_set_array(message, "pv", np.concatenate([np.zeros(len(sigma)), sigma[::-1]]))
    write_hours(message, ((hour.time, _fields(hour)) for hour in hours), folder)


def _fields(hour: Hour) -> list[Field]:
    """On model levels, which are numbered from the top, and then at the ground."""
    upper = [Field(code, HYBRID, len(x) - k, x[k]) for code, x in hour.upper.items() for k in range(len(x))]
    return upper + [Field(code, SURFACE, 0, values) for code, values in hour.surface.items()]


def write_hours(message: int, hours: Iterable[tuple[pd.Timestamp, Iterable[Field]]], folder: Path) -> None:
    """Fill a `message_on` some nodes with each field in turn, into a file for each hour; and list those."""
    shape = eccodes.codes_get(message, "Nj"), eccodes.codes_get(message, "Ni")
    listing = ["DATE     TIME        FILENAME\n\n"]
    for time, fields in hours:
        name = f"EN{time:%y%m%d%H}"
        eccodes.codes_set(message, "dataDate", int(f"{time:%Y%m%d}"))
        eccodes.codes_set(message, "dataTime", time.hour * 100)
        with open(folder / name, "wb") as file:
            for field in fields:
                eccodes.codes_set(message, "indicatorOfParameter", field.parameter)
                eccodes.codes_set(message, "indicatorOfTypeOfLevel", field.level_type)
                eccodes.codes_set(message, "level", field.level)
                eccodes.codes_set(message, "bitsPerValue", 16)
                eccodes.codes_set_values(message, np.broadcast_to(field.values, shape).astype("f8").ravel())
                eccodes.codes_write(message, file)
        listing.append(f"{time:%Y%m%d %H%M%S}      {name}      ON DISC")
    (folder / "AVAILABLE").write_text("\n".join(listing) + "\n")


def smooth_land(lat: Array, lon: Array) -> Array:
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


def message_on(lat: Array, lon: Array) -> int:
    """A GRIB 1 message that has only these nodes."""
    message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
    keys: dict[str, float] = {"Ni": len(lon), "Nj": len(lat)}
    keys |= {"latitudeOfFirstGridPointInDegrees": lat[0], "latitudeOfLastGridPointInDegrees": lat[-1]}
    keys |= {"longitudeOfFirstGridPointInDegrees": lon[0], "longitudeOfLastGridPointInDegrees": lon[-1]}
    keys |= {"iDirectionIncrementInDegrees": lon[1] - lon[0], "jDirectionIncrementInDegrees": lat[0] - lat[1]}
    for key, value in keys.items():
        eccodes.codes_set(message, key, value)
    return message

"""January's air above the boundary layer: that of one analysis by NOAA's GFS, or else a climatological sounding."""

from pathlib import Path
from typing import NamedTuple

import eccodes
import numpy as np
from scipy.ndimage import map_coordinates

from emuray.core.atmosphere.met import DRY_AIR, GRAVITY
from emuray.core.geometry.grid import Array

HERE = Path(__file__).parent
GFS = "gfs_2011-01-15.grib2"  # It is global, on pressure levels, from 90° N and 0° E.
GFS_DEGREES = 2.5
FOLDERS = (HERE / "winds", HERE.parents[1] / "shared/data/met")
THERMAL_EQUATOR = -8.0  # In January the air is warmest at about this latitude.
LAPSE_RATE = 0.0065  # K/m


class FreeAir(NamedTuple):
    """All are (level, lat, lon): in K, in kg/kg, and in m/s with the northward part as the imaginary one."""

    temperature: Array
    humidity: Array
    wind: Array


def free_air(lats: Array, lons: Array, pressure: Array) -> FreeAir:
    """At some nodes (lat, lon), and pressures (level, lat, lon) in Pa."""
    if path := next((folder / GFS for folder in FOLDERS if (folder / GFS).exists()), None):
        return analysed(path, lats, lons, pressure)
    print(f"{GFS} is not in {FOLDERS[0]}, so the free air is a climatological sounding")
    return climatological(lats, pressure)


def saturation(temperature: Array, pressure: Array) -> Array:
    """The specific humidity of saturated air (Bolton 1980), with the rounding that the lab's runs were made with."""
    return 380.2 * np.exp(17.67 * (temperature - 273.15) / (temperature - 29.65)) / pressure


def analysed(path: Path, lats: Array, lons: Array, pressure: Array) -> FreeAir:
    """That of the GFS file."""
    air = {}
    for name, by_level in _on_pressure_levels(path).items():
        levels = sorted(by_level)
        index = np.interp(np.log(pressure / 100), np.log(levels), np.arange(len(levels)))
        at = np.broadcast_arrays(index, (90 - lats) / GFS_DEGREES, lons % 360 / GFS_DEGREES)
        air[name] = map_coordinates(np.array([by_level[level] for level in levels]), at, order=1, mode="grid-wrap")
    humidity = np.clip(air["r"] / 100, 0.01, 1) * saturation(air["t"], pressure)
    return FreeAir(air["t"], humidity, air["u"] + 1j * air["v"])


def _on_pressure_levels(path: Path) -> dict[str, dict[int, Array]]:
    """The fields t, r, u and v (lat, lon) of a file, by their level in hPa."""
    found: dict[str, dict[int, Array]] = {name: {} for name in "truv"}
    eccodes.codes_grib_multi_support_on()  # The file keeps u and v in one message.
    try:
        with path.open("rb") as file:
            while message := eccodes.codes_grib_new_from_file(file):
                name, kind, level, rows = (
                    eccodes.codes_get(message, key) for key in ("shortName", "typeOfLevel", "level", "Nj")
                )
                if name in found and kind == "isobaricInhPa":
                    found[name][level] = eccodes.codes_get_values(message).reshape(rows, -1)
                eccodes.codes_release(message)
            eccodes.codes_grib_multi_support_reset_file(file)
    finally:
        eccodes.codes_grib_multi_support_off()
    return found


def climatological(lats: Array, pressure: Array) -> FreeAir:
    """Round numbers that are the same along each parallel: a troposphere under a dry stratosphere, and two jets."""
    poleward = np.sin(np.radians(lats - THERMAL_EQUATOR)) ** 2
    sigma = pressure / 101_325
    troposphere = (301 - 48 * poleward) * sigma ** (DRY_AIR * LAPSE_RATE / GRAVITY)
    temperature = np.maximum(troposphere, 196 + 22 * np.sqrt(poleward))
    # The relative humidity falls with the pressure, as Manabe and Wetherald (1967) have it.
    relative = np.clip(0.8 * (sigma - 0.02) / 0.98, 0.01, 1) * np.where(temperature > troposphere, 0.1, 1)
    jet = 30 * np.exp(-(((np.abs(lats - THERMAL_EQUATOR) - 40) / 16) ** 2) - np.log(sigma / 0.22) ** 2)
    return FreeAir(temperature, relative * saturation(temperature, pressure), jet + 0j)

"""The weather of a world: that of `emuray.simulation`, perhaps under real large-scale winds or over real terrain."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import CubicSpline

from emuray.core.geometry.grid import Array
from emuray.errors import InputError
from emuray.simulation import grib
from emuray.simulation import weather as invented
from lab import as_gfs, rugged


@dataclass(frozen=True)
class World:
    """The weather of one region and period. Its other attributes are those of `Region`.

    Attributes:
        winds: A file of u10, v10, u850 and v850 on (time, lat, lon). With None, the winds are invented too.
        start: A time in that file.
        shift_days: They are added to every date, which changes the season of the sun.
        is_rugged: Whether it has real terrain and moist air.
        is_gfs: Whether such a world is written as GFS's weather is.
        shrink: Such a world's nodes are this many times closer than usual.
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
    is_rugged: bool = False
    is_gfs: bool = False
    shrink: float = 1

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
        return rugged.shrunk(self.region, self.shrink)


def hours_of(world: World) -> Iterator[grib.Hour]:
    """Its weather, which is the same every time."""
    region = world.region
    winds = _real_winds(world, world.winds, *region.axes) if world.winds else grib.invented_winds(region)
    return rugged.hours_of(region, winds, world.shrink) if world.is_rugged else grib.flat_hours(region, winds)


def write_weather(world: World, folder: Path) -> None:
    """One GRIB file an hour, and FLEXPART's list of them."""
    if world.is_gfs:
        as_gfs.write(world.region, hours_of(world), folder)
    else:
        grib.write(world.region, hours_of(world), folder, rugged.SIGMA if world.is_rugged else invented.SIGMA)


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
    high = invented.wind_at_850(low, grib.smooth_land(lat, lon), lat)
    if "u850" in data and np.isfinite(data.u850).all():
        high = (data.u850 + 1j * data.v850).values
    return [CubicSpline(hours, wind)(np.arange(world.hours + 1)).astype("c8") for wind in (low, high)]

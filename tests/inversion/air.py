"""An even wind as ERA5 would have it, and boundaries whose values are known everywhere."""

import numpy as np
import pandas as pd
import xarray as xr

from emuray.core.atmosphere.met import METRES_PER_DEGREE
from tests import synthetic
from tests.transport.worlds import about

TIMES = pd.date_range("2024-02-29T12:00", "2024-03-01T18:00", freq="3h")
HPA = np.array([1000, 975, 950, 900, 850, 700, 500, 300, 200.0])
SCALE_M = 287.05 * 280 / 9.81
GRID = about(50, 0, 21, 0.1)
FLUX = synthetic.flux(GRID)
METRES_EAST = METRES_PER_DEGREE * np.cos(np.radians(50))
PPB = 1e-9


def weather(east=10.0, north=0.0):
    """At 280 K throughout, over flat ground at 1000 hPa."""
    coordinates = {"valid_time": TIMES, "latitude": np.arange(54, 45.9, -0.5), "longitude": np.arange(-6, 6.1, 0.5)}
    flat = xr.DataArray(np.ones([len(axis) for axis in coordinates.values()], "f4"), coordinates)
    levels = xr.DataArray(HPA, {"pressure_level": ("pressure_level", HPA, {"units": "hPa"})})
    aloft = (flat + 0 * levels).transpose("valid_time", "pressure_level", ...)
    fields = {
        "u": (east * aloft, "m s**-1"),
        "v": (north * aloft, "m s**-1"),
        "t": (280 * aloft, "K"),
        "sp": (1e5 * flat, "Pa"),
        "u10": (east * flat, "m s**-1"),
        "v10": (north * flat, "m s**-1"),
        "t2m": (280 * flat, "K"),
        "blh": (600 * flat, "m"),
    }
    return xr.Dataset({name: values.assign_attrs(units=units) for name, (values, units) in fields.items()})


def targets(hours=(6, 9), height=30.0, **more):
    times = pd.Timestamp("2024-03-01") + pd.to_timedelta(np.array(hours), "h")
    return pd.DataFrame({"time": times, "lon": 0.0, "lat": 50.0, "height": height, "site": "A", **more})


def job(**changes):
    """In ten m/s, air crosses half of the grid in about two hours."""
    usual = {"at": targets(), "like": "flexpart", "grid": FLUX, "flux": FLUX, "hours_back": 6, "particles": 256}
    return usual | {"met": weather()} | changes


def field(ppb):
    """As CAMS has methane. `ppb(hours, lat, lon, height)` gives the values, with hours since 1 March."""
    edges = 300 + np.array([0, 100, 400, 1000, 3000, 8000, 16_000, 40_000, 80_000.0])
    coordinates = {"time": TIMES, "level": np.arange(8), "latitude": np.arange(-89, 90, 2.0)}
    coordinates["longitude"] = np.arange(1.5, 360, 3)
    hours = ((TIMES - pd.Timestamp("2024-03-01")) / pd.Timedelta("1h")).values
    axes = (
        hours,
        (edges[1:] + edges[:-1]) / 2 - 300,
        coordinates["latitude"],
        (coordinates["longitude"] + 180) % 360 - 180,
    )
    hour, height, lat, lon = np.meshgrid(*axes, indexing="ij")
    gas = xr.DataArray(ppb(hour, lat, lon, height) + 0.0 * lat, coordinates, attrs={"units": "1e-9"})
    altitude = (xr.DataArray(edges, dims="hlevel") + 0 * gas.isel(level=0, drop=True)).assign_attrs(units="m")
    return xr.Dataset({"CH4": gas, "altitude": altitude.transpose("time", "hlevel", ...)})


def curtains(ppb, grid=GRID):
    """As OpenGHG has them. `ppb(side, along, height)` gives the values."""
    height = xr.DataArray(heights := np.arange(500, 20_000, 1000.0), {"height": heights})
    along = {"lat": xr.DataArray(grid.lat, {"lat": grid.lat}), "lon": xr.DataArray(grid.lon, {"lon": grid.lon})}
    sides = {side: along["lat" if side in "ew" else "lon"] for side in "nesw"}
    found = xr.Dataset({f"vmr_{side}": PPB * (0 * height * x + ppb(side, x, height)) for side, x in sides.items()})
    return found.expand_dims(time=pd.to_datetime(["2024-03-01"]), axis=-1).assign_attrs(species="CH4")

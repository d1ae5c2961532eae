"""Make the package's sample of meteorology, and runs and soundings on it: python -m lab.sample WINDS FOLDER."""

import sys
import tempfile
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from emuray.simulation import flexpart
from emuray.simulation.weather import SCALE_HEIGHT, SURFACE_PRESSURE
from lab import weather
from lab.simulate import parse, simulate
from lab.thinning import thin

WORLD = "--start 2026-07-22T07 --at=-1,52 --sites 3 --heights 30,100,60 --spread 45 --days 2 --back 8 --zoom 5"
WORLD += " --step 300 --eddies 0.9 --cloud 0.3 --particles 6000 --seed 500"
HOURS_KEPT = 40  # The releases of this many hours are kept, and the weather that they need.
KNOWN_EVERY = 6  # The demo sees one run in so many.
OVERPASS = pd.Timestamp("2026-07-23T13:30")
SLAB_EDGES = np.array([0, 300, 800, 1500, 3000.0])  # FLEXPART's columns are runs from between these heights in m.
CITIES = ((-1.5, 52.2, 6e-6), (-1.1, 51.75, 4e-6))  # These are longitudes, latitudes and peaks in mol/m2/s.
BACKGROUND = 1900e-9


def make_soundings(winds: Path, folder: Path) -> None:
    """Write an invented inventory, and a file like TROPOMI's of the columns that FLEXPART says it gives."""
    world = weather.World(winds, -1, 52, pd.Timestamp("2026-07-22T07"), 68, 0, 0.9, 0.3, 500)
    lon, lat = (axis.ravel() for axis in np.meshgrid(np.linspace(-1.8, -0.1, 16), np.linspace(51.5, 52.5, 16)))
    releases = [
        flexpart.Release(*place, *slab, OVERPASS, OVERPASS + pd.Timedelta("5min"), 600)
        for place in zip(lon, lat, strict=True)
        for slab in pairwise(SLAB_EDGES)
    ]
    with tempfile.TemporaryDirectory() as scratch:
        weather.write_weather(world, met := Path(scratch, "weather"))
        output = flexpart.Output(-1, 52, 64, 0.352 / 5, 0.234 / 5, back_hours=8, step_seconds=300)
        grid, footprints = flexpart.read(flexpart.run(Path(scratch, "run"), met, output, releases))
    flux = np.full(grid.shape, 2e-8, np.float32)
    for east, north, peak in CITIES:
        flux += peak * np.exp(-((grid.lat[:, None] - north) ** 2 + (0.6 * (grid.lon - east)) ** 2) / 0.1**2)
    invented = {"comment": "Invented for emuray's manual"}
    inventory = xr.DataArray(flux, {"lat": grid.lat, "lon": grid.lon}, attrs={"units": "mol/m2/s", "species": "ch4"})
    inventory.to_dataset(name="flux").assign_attrs(invented).to_netcdf(folder / "sample_inventory.nc")

    # The kernel is 0.95 in the layers that the slabs reach, and falls above them. Layers are listed from the top.
    kernel = np.interp(np.arange(12), [0, 7], [0.8, 0.95])
    prior = np.interp(np.arange(12), [0, 3], [1500e-9, 1880e-9])
    shares = -np.diff(np.exp(-SLAB_EDGES / SCALE_HEIGHT))
    added = np.tensordot(footprints, flux).reshape(lon.size, -1) @ (kernel[-1] * shares)
    column = 1e9 * (np.mean(kernel * BACKGROUND + (1 - kernel) * prior) + added)
    rng = np.random.default_rng(0)
    air = SURFACE_PRESSURE / 12 / 9.81 / 0.028964
    each: dict[str, Any] = {
        "latitude": lat,
        "longitude": lon,
        "qa_value": np.where(rng.random(lon.size) < 0.06, 0.4, 1),
    }
    each |= {"surface_pressure": SURFACE_PRESSURE, "pressure_interval": SURFACE_PRESSURE / 12}
    each |= {"methane_mixing_ratio_bias_corrected": rng.normal(column, 2), "methane_mixing_ratio_precision": 2}
    profiles: dict[str, Any] = {
        "column_averaging_kernel": kernel,
        "dry_air_subcolumns": air,
        "methane_profile_apriori": air * prior,
    }
    soundings = xr.Dataset({name: ("nobs", np.broadcast_to(x, lon.size).astype("f4")) for name, x in each.items()})
    for name, values in profiles.items():
        soundings[name] = ("nobs", "layer"), np.broadcast_to(values, (lon.size, 12)).astype("f4")
    soundings["time_utc"] = "nobs", [f"{OVERPASS.isoformat()}Z"] * lon.size
    soundings.assign_attrs(invented).to_netcdf(folder / "sample_tropomi.nc")


def make(winds: Path, folder: Path) -> None:
    """Write `sample_met/`, the runs `sample_towers.nc`, and a few of those as `sample_towers_known.nc`."""
    with tempfile.TemporaryDirectory() as scratch:
        words = [f"{scratch}/T", "--winds", str(winds), *WORLD.split()]
        (path,) = simulate(parse(words))
        (met,) = simulate(parse([*words, "--weather-only"]))
        files = sorted(met.glob("EN*"))[12:][: 8 + HOURS_KEPT + 1]
        thin(files, folder / "sample_met", slice(28, 37), slice(43, 54), top_level=5)
        runs = xr.load_dataset(path).isel(lat=slice(32, 96), lon=slice(32, 96)).drop_encoding()
    hours = (runs.time - runs.time.min()).values // np.timedelta64(1, "h")
    _, site = np.unique(runs.site, return_inverse=True)
    is_known = ((hours + 2 * site) % KNOWN_EVERY == 0) & (hours < HOURS_KEPT)
    for name, rows in (("sample_towers.nc", hours < HOURS_KEPT), ("sample_towers_known.nc", is_known)):
        runs.isel(receptor=rows).to_netcdf(folder / name, encoding={"footprint": {"zlib": True, "complevel": 9}})


if __name__ == "__main__":
    make(*map(Path, sys.argv[1:]))
    make_soundings(*map(Path, sys.argv[1:]))

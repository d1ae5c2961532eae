"""Make the package's sample of meteorology, and FLEXPART's runs on it: python -m lab.sample WINDS FOLDER."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from lab.simulate import parse, simulate
from lab.thinning import thin

WORLD = "--start 2026-07-22T07 --at=-1,52 --sites 3 --heights 30,100,60 --spread 45 --days 2 --back 8 --zoom 5"
WORLD += " --step 300 --eddies 0.9 --cloud 0.3 --particles 6000 --seed 500"
HOURS_KEPT = 40  # The releases of this many hours are kept, and the weather that they need.
KNOWN_EVERY = 6  # The demo sees one run in so many.


def make(winds: Path, folder: Path) -> None:
    """Write `sample_met/`, the runs `sample_towers.nc`, and a few of those as `sample_towers_known.nc`."""
    with tempfile.TemporaryDirectory() as scratch:
        words = [f"{scratch}/T", "--winds", str(winds), *WORLD.split()]
        (path,) = simulate(parse(words))
        (weather,) = simulate(parse([*words, "--weather-only"]))
        files = sorted(weather.glob("EN*"))[12:][: 8 + HOURS_KEPT + 1]
        thin(files, folder / "sample_met", slice(28, 37), slice(43, 54), top_level=5)
        runs = xr.load_dataset(path).isel(lat=slice(32, 96), lon=slice(32, 96)).drop_encoding()
    hours = (runs.time - runs.time.min()).values // np.timedelta64(1, "h")
    _, site = np.unique(runs.site, return_inverse=True)
    is_known = ((hours + 2 * site) % KNOWN_EVERY == 0) & (hours < HOURS_KEPT)
    for name, rows in (("sample_towers.nc", hours < HOURS_KEPT), ("sample_towers_known.nc", is_known)):
        runs.isel(receptor=rows).to_netcdf(folder / name, encoding={"footprint": {"zlib": True, "complevel": 9}})


if __name__ == "__main__":
    make(*map(Path, sys.argv[1:]))

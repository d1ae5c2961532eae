"""`python -m lab.winds OUT.nc GRIB ...` gathers the lab's winds from public analyses, such as NOAA's GFS."""

import sys
from collections.abc import Iterable
from pathlib import Path

import eccodes
import numpy as np
import pandas as pd
import xarray as xr

from emuray.errors import InputError

# By short name, and by pressure in hPa where the field has one.
FIELDS = {("10u", 0): "u10", ("10v", 0): "v10", ("u", 850): "u850", ("v", 850): "v850"}


def gather(paths: Iterable[Path]) -> xr.Dataset:
    """u10, v10, and u850 and v850 where there are any, in m/s on (time, lat, lon)."""
    found: dict[str, dict[pd.Timestamp, xr.DataArray]] = {}
    for path in paths:
        with path.open("rb") as file:
            while (message := eccodes.codes_grib_new_from_file(file)) is not None:
                level = eccodes.codes_get(message, "level") * (
                    eccodes.codes_get(message, "typeOfLevel") == "isobaricInhPa"
                )
                if name := FIELDS.get((eccodes.codes_get(message, "shortName"), level)):
                    date = eccodes.codes_get(message, "validityDate")
                    clock = eccodes.codes_get(message, "validityTime")
                    found.setdefault(name, {})[pd.Timestamp(f"{date}T{clock:04d}")] = _field(message, path)
                eccodes.codes_release(message)
    if not {"u10", "v10"} <= found.keys():
        raise InputError("the files hold no 10 m wind")
    series = {
        name: xr.concat(list(by_time.values()), pd.Index(list(by_time), name="time")) for name, by_time in found.items()
    }
    return xr.merge([array.rename(name) for name, array in series.items()], join="outer").sortby(["time", "lat", "lon"])


def _field(message: int, path: Path) -> xr.DataArray:
    """One message's values, on longitudes from 0 for the globe, and from -180 for a region."""
    kind = eccodes.codes_get(message, "gridType")
    if kind != "regular_ll":
        raise InputError(f"{path}: its grid is {kind}: regrid it to latitudes and longitudes first")
    shape = eccodes.codes_get(message, "Nj"), eccodes.codes_get(message, "Ni")
    lat = eccodes.codes_get_array(message, "latitudes").reshape(shape)
    lon = eccodes.codes_get_array(message, "longitudes").reshape(shape)
    values = eccodes.codes_get_array(message, "values").reshape(shape)
    whole = np.ptp(lon) > 350
    lon = lon[0] % 360 if whole else (lon[0] + 180) % 360 - 180
    return xr.DataArray(values.astype("f4"), {"lat": lat[:, 0], "lon": lon})


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    gather(map(Path, sys.argv[2:])).to_netcdf(sys.argv[1])

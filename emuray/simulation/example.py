"""The inputs of a campaign that is given none: four towers under made-up weather, and options for Debian's FLEXPART."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from emuray.config.sections import Simulate
from emuray.core.fluxes.flux import synthetic_flux
from emuray.errors import InputError
from emuray.io.storage.transfers import remove
from emuray.io.text.tables import targets_csv
from emuray.simulation import by_flexpart, flexpart, worlds

CELLS = 64
SLICE_HOURS = 6
INPUTS = {"at": "targets.csv", "met": "weather", "like": "options", "flux": "flux.nc"}


def write_inputs(folder: Path, settings: Simulate, seed: int) -> dict[str, str]:
    """Their paths in a folder, by the keys of `emulate`. They are made unless they are there."""
    if why := by_flexpart.lacking():
        raise InputError(f"the campaign has no emulate.at, met and like, and none can be made up, since {why}")
    if not folder.exists():
        remove(partial := folder.with_name(f".{folder.name}.partial"))
        _write(partial, settings, seed)
        partial.rename(folder)
    return {key: str(folder / name) for key, name in INPUTS.items()}


def _write(folder: Path, settings: Simulate, seed: int) -> None:
    """All of them, into a new folder."""
    from emuray.simulation import grib  # It needs the extra `lab`.

    world = worlds.towers(settings, seed, every_hours=1)
    region = world.region
    grib.write(region, grib.flat_hours(region), folder / INPUTS["met"])
    output = flexpart.Output(region.lon, region.lat, CELLS, back_hours=settings.hours_back, slice_hours=SLICE_HOURS)
    flexpart.write_options(folder / INPUTS["like"], output)
    at = world.receptors
    table = pd.DataFrame({name: getattr(at, name) for name in ("time", "site", "lon", "lat", "height")})
    (folder / INPUTS["at"]).write_text(targets_csv(table.assign(duration="1h")))
    cells = np.arange(CELLS) - (CELLS - 1) / 2
    axes = {"lat": region.lat + output.dlat * cells, "lon": region.lon + output.dlon * cells}
    flux = xr.DataArray(10 * synthetic_flux((CELLS, CELLS)), axes, attrs={"units": "mol/m2/s", "species": "ch4"})
    flux.to_dataset(name="flux").to_netcdf(folder / INPUTS["flux"])

"""Fields on WRF's grid, such as WRF-Chem's emissions, whose times are text."""

import numpy as np
import xarray as xr

from emuray.errors import InputError
from emuray.io.flux.cells import cells_of
from emuray.io.flux.layouts.maps import Maps
from emuray.io.netcdf.variables import strings


def read(dataset: xr.Dataset) -> Maps | None:
    """None unless it has WRF's dimensions. The levels of `emissions_zdim` are summed, as sectors are."""
    if not {"south_north", "west_east"} <= set(dataset.dims):
        return None
    places = {name: dataset.variables[name] for name in ("XLAT", "XLONG") if name in dataset.variables}
    dataset = dataset.drop_vars(list(places))
    dataset = dataset.assign_coords({name: one.isel(Time=0, missing_dims="ignore") for name, one in places.items()})
    if "Times" in dataset.variables:
        try:
            times = np.array(np.char.replace(strings(dataset.variables["Times"]), "_", "T"), "M8[s]")
        except ValueError as error:
            raise InputError(f"expected its Times as 2020-03-01_00:00:00: {error}") from None
        dataset = dataset.drop_vars("Times").assign_coords(Time=("Time", times))
    return Maps(dataset, cells_of(dataset))

"""Telling an inventory's layout by its contents."""

import xarray as xr

from emuray.io.flux.cells import cells_of
from emuray.io.flux.layouts import gfed, tno, wrf
from emuray.io.flux.layouts.maps import Maps


def maps_of(dataset: xr.Dataset, gas: str | None) -> Maps:
    """Those of an open file. Of one that has several gases, this `gas` is wanted."""
    return gfed.read(dataset, gas) or tno.read(dataset, gas) or wrf.read(dataset) or Maps(dataset, cells_of(dataset))

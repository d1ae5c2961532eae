"""GFED4's fires: an HDF5 file for each year, with a group for each month (van der Werf et al. 2017)."""

import h5py
import numpy as np
import xarray as xr

from emuray.core.geometry.grid import Array
from emuray.errors import InputError
from emuray.io.flux.cells import cells_of
from emuray.io.flux.layouts.maps import Maps
from emuray.io.flux.meaning import ALL_CARBON

MONTHS = list(range(1, 13))
# The kinds of fire are in savanna, boreal forest, temperate forest, deforestation, peat and agriculture.
FIRES = ("SAVA", "BORF", "TEMF", "DEFO", "PEAT", "AGRI")
# GFED's own emission factors are in g for each kg of dry matter that each of those burns.
EMISSION_FACTORS = {
    "co2": (1686, 1489, 1647, 1643, 1703, 1585),
    "ch4": (1.94, 5.96, 3.36, 5.07, 20.8, 5.82),
    "co": (63, 127, 88, 93, 210, 102),
}


def read(root: xr.Dataset, gas: str | None) -> Maps | None:
    """None unless it has a group `emissions`. A gas follows from its dry matter; with none, its carbon counts."""
    path = root.encoding.get("source")
    if set(root.variables) != {"lat", "lon"} or not (path and h5py.is_hdf5(path)):
        return None
    with h5py.File(path) as file:
        if not isinstance(file.get("emissions"), h5py.Group):
            return None
        if gas is None or (gas == "co2" and "emissions/01/partitioning" not in file):
            name = "C"
            values = [_map(file, month, name) for month in MONTHS]
            attributes = {"units": "g C m-2 month-1", "species": "co2"}
            remarks = [ALL_CARBON + ": --species co2, ch4 or co gives that gas alone" * (gas is None)]
        elif gas in EMISSION_FACTORS:
            name = gas.upper()
            values = [_emitted(file, month, gas) for month in MONTHS]
            attributes = {"units": "g m-2 month-1", "species": gas}
            remarks = []
        else:
            raise InputError(f"it is GFED4, which gives {', '.join(EMISSION_FACTORS)}, but --species is {gas}")
        if "daily_fraction" in file["emissions/01"]:
            remarks.append("its fires are spread evenly over each month: its daily and hourly fractions are not used")
    dims = "row", "column"
    coordinates = {"month": MONTHS, "lat": (dims, root["lat"].values), "lon": (dims, root["lon"].values)}
    dataset = xr.Dataset({name: (("month", *dims), np.stack(values), attributes)}, coordinates)
    return Maps(dataset, cells_of(dataset), remarks=tuple(remarks))


def _map(file: h5py.File, month: int, name: str) -> Array:
    """(row, column) one variable of one month."""
    if (key := f"emissions/{month:02d}/{name}") not in file:
        raise InputError(f"it is GFED4, but has no {key}")
    return file[key][:]


def _emitted(file: h5py.File, month: int, gas: str) -> Array:
    """(row, column) in g/m², from the dry matter and each kind of fire's share of it."""
    each = zip(FIRES, EMISSION_FACTORS[gas], strict=True)
    return _map(file, month, "DM") * sum(grams * _map(file, month, f"partitioning/DM_{fire}") for fire, grams in each)

"""WRF-STILT's `foot1`, which is STILT's footprint under other names."""

import numpy as np
import xarray as xr

from emuray.errors import InputError
from emuray.io.netcdf.variables import strings

_NAMES = {"foot1": "foot", "foot1lat": "lat", "foot1lon": "lon", "foot1date": "time"}
_PLACE = {"origlat": "receptor_lat", "origlon": "receptor_lon", "origagl": "receptor_height"}


def as_stilt(dataset: xr.Dataset) -> xr.Dataset:
    """With STILT's names, and the receptor in attributes if the file has all of it. The axes are taken as centres."""
    if missing := [name for name in ("foot1lat", "foot1lon") if name not in dataset.variables]:
        raise InputError(f"it has WRF-STILT's foot1, but not {' or '.join(missing)}")
    names = {old: new for old, new in _NAMES.items() if old in dataset.variables}
    variables = {new: dataset.variables[old].to_base_variable() for old, new in names.items()}
    dims = {variable.dims[0]: name for name, variable in variables.items() if variable.ndim == 1}
    attrs = {key: float(np.ravel(dataset[name].values)[0]) for name, key in _PLACE.items() if name in dataset.variables}
    stamp = {"receptor_time": "".join(strings(dataset.variables["origutctime"]))} if "origutctime" in dataset else {}
    plain = xr.Dataset({f"_{name}": variable for name, variable in variables.items()}, attrs=attrs | stamp)
    return plain.rename_dims({old: new for old, new in dims.items() if old != new}).rename_vars(
        {f"_{name}": name for name in variables}
    )

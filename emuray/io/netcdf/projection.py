"""Grids that a CF grid mapping describes: projected, or about a rotated pole."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from emuray.core.geometry.grid import Array
from emuray.core.maps.units import factor
from emuray.errors import InputError
from emuray.io.extras import extra


class Projected(NamedTuple):
    """The fields of a `Mesh`: the centres along its axes in the projection's own unit, and that projection."""

    y: Array
    x: Array
    crs: str
    x_in_degrees: bool


def mapping_of(dataset: xr.Dataset, name: Any) -> xr.Variable | None:
    """The grid mapping that a variable names, if the file has it."""
    variable = dataset.variables[name]
    named = str(variable.attrs.get("grid_mapping", variable.encoding.get("grid_mapping", "")))
    return dataset.variables.get(named.partition(":")[0].strip())


def projected(dataset: xr.Dataset, name: Any, y: Any, x: Any) -> Projected:
    """The grid of a variable, whose dimensions `y` and `x` have coordinates."""
    if (mapping := mapping_of(dataset, name)) is None:
        raise InputError(f"its {name} is on a rotated or projected grid, but has no grid_mapping")
    pyproj = extra("pyproj", "a projected grid")
    try:
        crs = pyproj.CRS.from_cf(mapping.attrs)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise InputError(f"the grid_mapping of its {name} is not one that pyproj knows: {error}") from None
    rows, cols = (dataset.variables[dim].values.astype(np.float64) for dim in (y, x))
    if crs.is_geographic:
        return Projected(rows, np.unwrap(cols, period=360), crs.to_wkt(), x_in_degrees=True)
    if (metres := factor(str(dataset.variables[x].attrs.get("units", "")), "m")) is None:
        raise InputError(f"its {x} has no unit of length")
    scale = metres / crs.axis_info[0].unit_conversion_factor
    return Projected(scale * rows, scale * cols, crs.to_wkt(), x_in_degrees=False)

"""Results as xarray Datasets that were never files."""

from typing import Any

import numpy as np
import xarray as xr

from emuray.core.geometry.grid import Array, Grid
from emuray.core.maps.schema import FORMAT_VERSION, VARIABLES
from emuray.core.measurements.receptors import Receptors
from emuray.version import __version__

NORTH = {"units": "degrees_north", "standard_name": "latitude"}
EAST = {"units": "degrees_east", "standard_name": "longitude"}


def in_layout(
    receptors: Receptors,
    values: dict[str, Array],
    attributes: dict[str, Any],
    grid: Grid | None = None,
    units: str | None = None,
) -> xr.Dataset:
    """Some variables of the emuray layout, by name. Any maps among them are on a `grid`, and in some `units`."""
    columns: dict[str, tuple[Array, dict[str, str]]] = {
        "release_lat": (receptors.lat, NORTH),
        "release_lon": (receptors.lon, EAST),
        "release_height": (receptors.height, {"units": "m"}),
        "release_seconds": (receptors.duration, {"units": "s"}),
    }
    if receptors.depth is not None:
        bottom, top = receptors.ends(np.nan)
        columns |= {"release_bottom": (bottom, {"units": "m"}), "release_top": (top, {"units": "m"})}
    columns |= {f"release_{name}": (angles, {"units": "degree"}) for name, angles in receptors.angles.items()}
    if (receptors.site != "").any():
        columns["site"] = receptors.site, {}
    variables: dict[str, Any] = {name: ("receptor", *column) for name, column in columns.items()}
    for name, rows in values.items():
        variable = VARIABLES[name]
        described = {"long_name": variable.long_name, "units": units if variable.is_map else variable.units or "1"}
        variables[name] = ("receptor", *variable.dims), rows.astype(variable.dtype, copy=False), described
    axes: dict[str, Any] = {
        "time": ("receptor", receptors.time.astype("M8[ns]"), {"long_name": "start of the release"})
    }
    if grid:
        axes |= {"lat": ("lat", grid.lat, NORTH), "lon": ("lon", grid.lon, EAST)}
    made = {"Conventions": "CF-1.9", "emuray_version": __version__, "emuray_format_version": np.int32(FORMAT_VERSION)}
    return xr.Dataset(variables, axes, made | attributes)


def with_paths(dataset: xr.Dataset, paths: Array, released: Array, step_seconds: float) -> xr.Dataset:
    """With trajectories.

    Args:
        dataset: It has the receptors.
        paths: (receptor, particle, age, 3) the latitudes, longitudes and m above the ground.
        released: (receptor, particle) when each was let go.
        step_seconds: The time between two ages.
    """
    dims = "receptor", "particle", "age"
    hours = step_seconds / 3600 * np.arange(paths.shape[2])
    return dataset.assign(
        lat=(dims, paths[..., 0], NORTH),
        lon=(dims, paths[..., 1], EAST),
        height=(dims, paths[..., 2], {"units": "m", "long_name": "height above the ground"}),
        released=(dims[:2], released.astype("M8[ns]"), {"long_name": "time at which the particle was let go"}),
    ).assign_coords(age=("age", hours, {"units": "h", "long_name": "hours before the particle was let go"}))

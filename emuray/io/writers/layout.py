"""The emuray layout: `footprint(receptor, lat, lon)` in NetCDF-4, following CF."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from emuray.core.grid import Array, Grid
from emuray.core.prediction import Stream
from emuray.core.receptors import Receptors
from emuray.core.schema import VARIABLES
from emuray.core.units import NS_PER_G, Units
from emuray.io.atomic import atomic_path
from emuray.io.writers.netcdf import add, add_dimensions, add_grid, add_receptors, add_rows, describe, provenance, put


def write(
    path: Path,
    grid: Grid,
    receptors: Receptors,
    units: Units,
    stream: Stream,
    attributes: dict[str, Any],
    particles: Array | None = None,
) -> None:
    """Stream rows, which may come in any order, into a file. `particles` (receptor,) may have NaN."""
    unit: dict[str, Any] = {"units": units.name}
    if units.layer_height is not None:
        unit["surface_layer_thickness_m"] = units.layer_height
    if units.name == NS_PER_G:
        unit["species"] = units.species
    with atomic_path(path) as partial, netCDF4.Dataset(partial, "w") as file:
        file.setncatts(provenance(attributes))
        file.createDimension("receptor", len(receptors))
        add_grid(file, grid, "lat", "lon")
        add_receptors(file, receptors, "receptor")
        if (receptors.site != "").any():
            add(file, "site", ("receptor",), receptors.site, long_name="site name")
        if particles is not None and np.isfinite(particles).any():
            counts = file.createVariable("particles", "i4", ("receptor",), fill_value=0)
            counts.setncatts({"long_name": "particles that the run followed", "units": "1"})
            counts[:] = np.nan_to_num(particles)
        for rows, found in stream:
            for name, values in found.arrays().items():
                if name not in file.variables:
                    variable = VARIABLES[name]
                    add_dimensions(file, variable, values)
                    described = describe(file, name) | (unit if variable.is_map else {})
                    add_rows(file, name, ("receptor", *variable.dims), variable.dtype, coordinates="time", **described)
                put(file[name], rows, values)

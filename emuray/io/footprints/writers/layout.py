"""The emuray layout: `footprint(receptor, lat, lon)` in NetCDF-4, following CF."""

from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np

from emuray.core.geometry.grid import Array, Grid
from emuray.core.maps.schema import MAP, VARIABLES
from emuray.core.maps.units import NS_PER_G, Units
from emuray.core.measurements.receptors import Receptors
from emuray.io.footprints.writers import netcdf
from emuray.io.footprints.writers.packing import Packs
from emuray.io.storage.atomic import atomic_path
from emuray.io.storage.urls import AnyPath


class Header(NamedTuple):
    """All of an output but its rows' values."""

    grid: Grid
    receptors: Receptors
    units: Units
    attributes: dict[str, Any]
    particles: Array | None = None  # (receptor,), which may have NaN
    areas: netcdf.Areas = netcdf.Areas()


def write(path: AnyPath, header: Header, packs: Packs) -> None:
    """Stream rows into a file."""
    first = next(packs)
    with atomic_path(path) as partial:
        shapes = first[1].shapes
        _start(partial, header, shapes)
        with netcdf.filling(partial) as file:
            datasets = {name: file[name] for name in shapes}
            for rows, packed in chain([first], packs):
                for name, dataset in datasets.items():
                    packed.put(name, dataset, np.arange(rows.size), rows)


def _start(path: Path, header: Header, shapes: dict[str, tuple[int, ...]]) -> None:
    """The header, and an empty variable for each of the `shapes` of a row."""
    grid, receptors, units, attributes, particles, areas = header
    unit: dict[str, Any] = {"units": units.name}
    if units.layer_height is not None:
        unit["surface_layer_thickness_m"] = units.layer_height
    if units.name == NS_PER_G:
        unit["species"] = units.species
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(netcdf.provenance(attributes))
        file.createDimension("receptor", len(receptors))
        netcdf.add_grid(file, grid, "lat", "lon")
        netcdf.add_areas(file, areas, MAP)
        netcdf.add_receptors(file, receptors, "receptor")
        if (receptors.site != "").any():
            netcdf.add(file, "site", ("receptor",), receptors.site, long_name="site name")
        if particles is not None and np.isfinite(particles).any():
            counts = file.createVariable("particles", "i4", ("receptor",), fill_value=0)
            counts.setncatts({"long_name": "particles that the run followed", "units": "1"})
            counts[:] = np.nan_to_num(particles)
        for name, shape in shapes.items():
            variable = VARIABLES[name]
            dims = variable.dims_with(attributes)
            netcdf.add_dimensions(file, dims, shape)
            described = netcdf.describe(file, name) | (unit if variable.is_any_map else {})
            netcdf.add_rows(file, name, ("receptor", *dims), variable.dtype, coordinates="time", **described)

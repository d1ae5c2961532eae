"""The emuray layout: `footprint(receptor, lat, lon)` in NetCDF-4, following CF."""

from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from emuray import __version__
from emuray.config import Reading
from emuray.core.executor import Arrays
from emuray.core.grid import Array, Grid
from emuray.core.receptors import Receptors
from emuray.core.units import NS_PER_G, Units
from emuray.errors import InputError
from emuray.io.atomic import whole
from emuray.io.source import Axes, Source, given_receptor, strings, times, units_of

FORMAT_VERSION = 1
TIME_UNITS = "seconds since 1970-01-01 00:00:00"
LONG_NAMES = {
    "footprint": "sensitivity of the measurement to surface flux",
    "footprint_sd": "standard deviation of the emulation error in footprint",
    "footprint_members": "draws of the footprint, with errors correlated in space",
    "mole_fraction": "footprint times flux, summed over cells",
    "mole_fraction_sd": "standard deviation of the emulation error in mole_fraction",
    "emulated": "whether the footprint was emulated",
    "extrapolated": "whether the receptor is far from every known footprint",
}
_FLAGS = {"emulated": "known emulated", "extrapolated": "interpolated extrapolated"}
Blocks = Iterable[tuple[Array, Arrays]]  # rows of the output, and their values by variable


def recognises(dataset: xr.Dataset) -> bool:
    return "footprint" in dataset.variables


def read(dataset: xr.Dataset, name: str, reading: Reading) -> Source:
    if (version := int(dataset.attrs.get("emuray_format_version", 1))) > FORMAT_VERSION:
        raise InputError(
            f"it has format version {version}, and this emuray reads up to {FORMAT_VERSION}: upgrade emuray"
        )
    axes, time, variables = Axes(dataset), times(dataset), dataset.variables
    if not variables["time"].dims:
        raise InputError("expected footprint(receptor, lat, lon), with time on receptor")
    along = variables["time"].dims[0]
    field = axes.require(dataset, "footprint", along)
    place = {
        key: variables[f"release_{key}"].values for key in ("lat", "lon", "height") if f"release_{key}" in variables
    }
    if "lat" not in place or "lon" not in place:
        place |= given_receptor(reading, needs_time=False)
    receptors = Receptors.of(time, site=strings(variables["site"]) if "site" in variables else "", **place)
    problems: list[str] = []
    if "emulated" in variables and (count := int(variables["emulated"].values.sum())):
        problems.append(f"{count} footprints are themselves emulated, and are taken as known")
    attrs = field.attrs
    units = units_of(
        attrs.get("units"), reading, problems, attrs.get("surface_layer_thickness_m"), attrs.get("species")
    )
    attributes = {"model": dataset.attrs["transport_model"]} if "transport_model" in dataset.attrs else {}
    return Source(
        "emuray",
        axes.grid,
        receptors,
        units,
        lambda rows: axes.arrange(field.isel({along: rows})),
        attributes,
        {},
        problems,
    )


def provenance(attributes: dict[str, Any]) -> dict[str, Any]:
    """Global attributes for any file that emuray writes."""
    stamp = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return {
        "Conventions": "CF-1.9",
        "title": "Emulated footprints" if "method" in attributes else "Footprints",
        "history": f"{stamp} {attributes.get('command', 'emuray')}",
        "emuray_version": __version__,
        "emuray_format_version": np.int32(FORMAT_VERSION),
        **attributes,
    }


def add(file: netCDF4.Dataset, name: str, dims: tuple[str, ...], values: Array, **attributes: Any) -> None:
    """A small variable, whole. A dimension of its own name is made for it."""
    if dims == (name,):
        file.createDimension(name, len(values))
    text = values.dtype.kind == "U"
    variable = file.createVariable(name, str if text else values.dtype, dims)
    variable.setncatts(attributes)
    variable[:] = values.astype(object) if text else values


def add_grid(file: netCDF4.Dataset, grid: Grid, lat: str, lon: str) -> None:
    add(file, lat, (lat,), grid.lat, units="degrees_north", standard_name="latitude", long_name="cell centre", axis="Y")
    add(file, lon, (lon,), grid.lon, units="degrees_east", standard_name="longitude", long_name="cell centre", axis="X")


def add_receptors(file: netCDF4.Dataset, receptors: Receptors, dim: str, **time_attributes: Any) -> None:
    clock = {"units": TIME_UNITS, "calendar": "standard", "standard_name": "time", "long_name": "start of the release"}
    add(file, "time", (dim,), receptors.time.astype(np.int64), **clock, **time_attributes)
    add(
        file,
        "release_lat",
        (dim,),
        receptors.lat,
        units="degrees_north",
        standard_name="latitude",
        long_name="receptor latitude",
    )
    add(
        file,
        "release_lon",
        (dim,),
        receptors.lon,
        units="degrees_east",
        standard_name="longitude",
        long_name="receptor longitude",
    )
    if np.isfinite(receptors.height).any():
        add(file, "release_height", (dim,), receptors.height, units="m", long_name="receptor height")


def add_rows(file: netCDF4.Dataset, name: str, dims: tuple[str, ...], dtype: Any, **attributes: Any) -> Any:
    """A variable to be filled row by row. Maps are compressed one by one, so any order of rows is as quick."""
    if name in _FLAGS:
        attributes |= {"flag_values": np.array([0, 1], np.int8), "flag_meanings": _FLAGS[name]}
    chunks = [1] * (len(dims) - 2) + [len(file.dimensions[dim]) for dim in dims[-2:]] if len(dims) > 2 else None
    fill = np.nan if np.dtype(dtype).kind == "f" else None
    variable = file.createVariable(
        name, dtype, dims, zlib=bool(chunks), complevel=1, chunksizes=chunks, fill_value=fill
    )
    variable.setncatts(attributes)
    variable.set_var_chunk_cache(size=2**20)
    return variable


def put(variable: Any, rows: Array, values: Array) -> None:
    """Write rows, a consecutive run at a time."""
    for run in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows) != 1) + 1):
        variable[rows[run[0]] : rows[run[-1]] + 1] = values[run[0] : run[-1] + 1]


def write(
    path: Path, grid: Grid, receptors: Receptors, units: Units, blocks: Blocks, attributes: dict[str, Any]
) -> None:
    """Stream `blocks`, which may come in any order, into a file."""
    unit: dict[str, Any] = {"units": units.name}
    if units.layer_height is not None:
        unit["surface_layer_thickness_m"] = units.layer_height
    if units.name == NS_PER_G:
        unit["species"] = units.species
    with whole(path) as partial, netCDF4.Dataset(partial, "w") as file:
        file.setncatts(provenance(attributes))
        file.createDimension("receptor", len(receptors))
        add_grid(file, grid, "lat", "lon")
        add_receptors(file, receptors, "receptor")
        if (receptors.site != "").any():
            add(file, "site", ("receptor",), receptors.site, long_name="site name")
        for rows, arrays in blocks:
            for name, values in arrays.items():
                if name not in file.variables:
                    if values.ndim == 4:
                        file.createDimension("member", values.shape[1])
                    dims = {1: (), 3: ("lat", "lon"), 4: ("member", "lat", "lon")}[values.ndim]
                    described = unit if dims else {} if name in _FLAGS else {"units": "mol/mol"}
                    dtype = "f4" if dims else "i1" if name in _FLAGS else "f8"
                    add_rows(
                        file,
                        name,
                        ("receptor", *dims),
                        dtype,
                        long_name=LONG_NAMES[name],
                        coordinates="time",
                        **described,
                    )
                put(file[name], rows, values)

"""What the NetCDF writers share."""

import json
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import netCDF4
import numpy as np

from emuray.core.fluxes.periods import Periods
from emuray.core.geometry.grid import Array, Grid
from emuray.core.maps.quantity import Quantity
from emuray.core.maps.schema import BASELINE_PARTS, FORMAT_VERSION, LABELS, MAP, NEST_MAP, VARIABLES, is_chunked
from emuray.core.measurements.receptors import Receptors, whole_seconds
from emuray.version import __version__

NO_LOSS = -9.0  # PARIS files give this as the lifetime of a gas that is not lost.
SINCE_1970 = "since 1970-01-01 00:00:00"
REGION_MAPS = ("region_map", "nest_region_map")
_LABELLED = {"source": "name of the flux", "region": "name of the region", "met_member": "member of the weather"}


class Areas(NamedTuple):
    """An output's inner grid, if it has one; and for each of its grids, the `Regions.numbers` of any Jacobian."""

    nest: Grid | None = None
    region_maps: tuple[Array, ...] = ()


def describe(file: netCDF4.Dataset, name: str) -> dict[str, Any]:
    """The attributes of a variable of the schema, apart from the units of a map."""
    variable = VARIABLES[name]
    attributes: dict[str, Any] = {"long_name": variable.long_name}
    if name in ("observed", "observed_sd"):
        units = {kind["units"] for kind in json.loads(getattr(file, "observed_kinds", "[]"))}
        attributes |= {"units": units.pop()} if len(units) == 1 else {}
    if variable.units:
        attributes["units"] = variable.units
    if variable.standard_name:
        attributes["standard_name"] = variable.standard_name
    if variable.flag_meanings:
        attributes |= {"flag_values": np.array([0, 1], np.int8), "flag_meanings": variable.flag_meanings}
    return attributes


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


def stated(quantity: Quantity) -> dict[str, Any]:
    """Global attributes for what is known of a quantity, under the names that PARIS files use where they have one."""
    attributes = {
        "species": quantity.species,
        "species_lifetime_hrs": quantity.lifetime_hours and (quantity.lifetime_hours if quantity.decays else NO_LOSS),
        "transport_model": quantity.model,
        "transport_settings": quantity.settings,
        "met_model": quantity.met_model,
        "domain": quantity.domain,
        "receptor_kind": quantity.kind,
        "column_weights": quantity.weights,
        "max_level": quantity.max_level and np.int32(quantity.max_level),
        "obs_openghg_uuid": quantity.observations_id,
    }
    return {name: value for name, value in attributes.items() if value is not None}


def add(file: netCDF4.Dataset, name: str, dims: tuple[str, ...], values: Array, **attributes: Any) -> None:
    """A small variable, whole. A dimension of its own name is made for it."""
    if dims == (name,):
        file.createDimension(name, len(values))
    text = values.dtype.kind == "U"
    variable = file.createVariable(name, str if text else values.dtype, dims)
    variable.setncatts(attributes)
    variable[:] = values.astype(object) if text else values


def add_grid(file: netCDF4.Dataset, grid: Grid, lat: str, lon: str) -> None:
    """The cell centres, under these names."""
    add(file, lat, (lat,), grid.lat, units="degrees_north", standard_name="latitude", long_name="cell centre", axis="Y")
    add(file, lon, (lon,), grid.lon, units="degrees_east", standard_name="longitude", long_name="cell centre", axis="X")


def add_areas(file: netCDF4.Dataset, areas: Areas, plane: tuple[str, str]) -> None:
    """`plane` names the dimensions of the outer grid."""
    if areas.nest:
        add_grid(file, areas.nest, *NEST_MAP)
        for name in NEST_MAP:  # A file has only one axis of each kind.
            file[name].delncattr("axis")
    for name, dims, numbers in zip(REGION_MAPS, (plane, NEST_MAP), areas.region_maps, strict=False):
        add(file, name, dims, numbers, long_name="index along region of that which has most of the cell, or -1")


def add_receptors(file: netCDF4.Dataset, receptors: Receptors, dim: str, **time_attributes: Any) -> None:
    """Times, positions and any heights, along `dim`."""
    whole = (receptors.time == whole_seconds(receptors.time)).all()
    units, time = ("seconds", receptors.time.astype("M8[s]")) if whole else ("microseconds", receptors.time)
    clock = {"units": f"{units} {SINCE_1970}", "calendar": "standard", "standard_name": "time"}
    add(file, "time", (dim,), time.astype(np.int64), long_name="start of the release", **clock, **time_attributes)
    for key, name, towards in (("lat", "latitude", "north"), ("lon", "longitude", "east")):
        described = {"units": f"degrees_{towards}", "standard_name": name, "long_name": f"receptor {name}"}
        add(file, f"release_{key}", (dim,), getattr(receptors, key), **described)
    if np.isfinite(receptors.height).any():
        add(file, "release_height", (dim,), receptors.height, units="m", long_name="receptor height")
    if receptors.depth is not None:
        for name, side in (("bottom", -0.5), ("top", 0.5)):
            end = receptors.height + side * receptors.depth
            add(file, f"release_{name}", (dim,), end, units="m", long_name=f"{name} of the column, above the ground")
    for name, angles in receptors.angles.items():
        add(file, f"release_{name}", (dim,), angles, units="degree", long_name=f"{name} angle of the line of sight")
    if np.isfinite(receptors.duration).any() and "period" not in time_attributes:
        add(file, "release_seconds", (dim,), receptors.duration, units="s", long_name="length of the release")


def add_dimensions(file: netCDF4.Dataset, dims: tuple[str, ...], shape: tuple[int, ...]) -> None:
    """Those of a row's that the file lacks, with the labels that its global attributes give them."""
    for dim, size in zip(dims, shape, strict=True):
        if dim in (*MAP, *file.dimensions):
            continue
        labels = json.loads(getattr(file, LABELS[dim], "[]")) if dim in LABELS else []
        if dim == "hours_back":
            add_hours(file, dim, size)
        elif dim == "side":
            add(file, dim, (dim,), np.array(BASELINE_PARTS), long_name="where the air came from")
        elif dim == "period":
            periods = Periods.from_text(labels)
            clock = {"units": f"seconds {SINCE_1970}", "calendar": "standard"}
            add(file, dim, (dim,), periods.starts.astype(np.int64), long_name="start of the flux's period", **clock)
            add(file, "period_end", (dim,), periods.ends.astype(np.int64), long_name="end of the same", **clock)
        elif labels:
            add(file, dim, (dim,), np.array(labels), long_name=_LABELLED[dim])
        else:
            file.createDimension(dim, size)


def add_hours(file: netCDF4.Dataset, name: str, count: int) -> None:
    """The axis of hourly layers. Its unit is spelled so that xarray leaves it as numbers."""
    add(file, name, (name,), np.arange(count, dtype=np.int32), units="h", long_name="hours before the release")


def add_rows(file: netCDF4.Dataset, name: str, dims: tuple[str, ...], dtype: Any, **attributes: Any) -> None:
    """A variable for `Packed` to fill. Each map is a chunk."""
    whole = [dim for dim in dims[1:] if dim != "resolution"][-2:]
    chunks = (
        [len(file.dimensions[dim]) if dim in whole else 1 for dim in dims] if is_chunked(name, len(dims) - 1) else None
    )
    fill = np.nan if np.dtype(dtype).kind == "f" else None
    filters: Any = {"zlib": bool(chunks), "shuffle": True, "complevel": 1}
    file.createVariable(name, dtype, dims, chunksizes=chunks, fill_value=fill, **filters).setncatts(attributes)


@contextmanager
def filling(path: Path) -> Iterator[h5py.File]:
    """A NetCDF file as the HDF5 that it is. Only so can chunks be written that were compressed elsewhere."""
    with path.open("r+b") as raw, ExitStack() as stack:  # Through Python, a full disk is a plain OSError.
        with _uninterrupted():
            file = h5py.File(raw, "r+")
            stack.callback(_uninterrupted()(file.close))
        yield file


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put Ctrl-C off until the block ends. In one of HDF5's calls back to Python, it would leave a file half open."""
    if threading.current_thread() is not threading.main_thread():  # Signals' handlers run in no other.
        yield
        return
    received: list[int] = []
    numbers = [number for number in (signal.SIGINT, signal.SIGTERM) if callable(signal.getsignal(number))]
    handlers = {number: signal.signal(number, lambda number, _: received.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])

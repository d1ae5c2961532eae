"""NetCDF and Zarr with CF's coordinates: ERA5 from the CDS or from an archive, and the Met Office's fields."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from emuray.config.kinds import PACKAGED
from emuray.core.grid import Array
from emuray.core.receptors import whole_seconds
from emuray.errors import InputError
from emuray.io.met.fields import FLUXES, Field
from emuray.io.met.formats.cf_names import LOG_SURFACE_PRESSURE, Meaning, factor_to, meaning
from emuray.io.met.formats.slabs import slab
from emuray.io.met.in_memory import MetFile, kind_of, opened
from emuray.io.met.levels import Levels
from emuray.io.met.meshes import Mesh
from emuray.io.met.parts import Holding, Part, Request
from emuray.io.netcdf.projection import projected
from emuray.io.netcdf.variables import times as decoded_times

_Y = ("lat", "latitude", "grid_latitude", "rlat", "projection_y_coordinate")
_X = ("lon", "longitude", "grid_longitude", "rlon", "projection_x_coordinate")
_VERSIONS = "expver"
ECMWF_LEVELS = 137
FEWER_ECMWF_LEVELS = 91  # Its models had no more than this before they had those.
NEAR_GROUND_M = 20.0  # A field at one height counts as the surface's only below this.


class _Stored(NamedTuple):
    """A variable's name, and its dimensions. One that it lacks is ""."""

    name: str
    time: str
    level: str
    y: str
    x: str


def index(path: MetFile, dataset: xr.Dataset) -> list[Part]:
    """A part for each axis of time."""
    chosen: dict[Field, tuple[Meaning, _Stored]] = {}
    for name in map(str, dataset.variables):
        stored = _stored(dataset, name)
        found = _meaning(dataset, stored) if stored else None
        if stored and found and (found.field not in chosen or found.rank < chosen[found.field][0].rank):
            chosen[found.field] = found, stored

    meshes: dict[tuple[str, str], Mesh] = {}
    holdings: dict[tuple[str, bool], dict[Field, Holding]] = defaultdict(dict)
    for field, (found, stored) in chosen.items():
        _check_dimensions(dataset, stored)
        if (stored.y, stored.x) not in meshes:
            meshes[stored.y, stored.x] = _mesh(dataset, stored)
        levels = _levels(dataset, stored, found.is_era5) if _is_on_levels(dataset, stored) else None
        clock = _clock(dataset, stored)
        seconds = _mean_seconds(dataset, stored, clock) if field in FLUXES else 0
        holdings[clock, bool(seconds)][field] = Holding(
            meshes[stored.y, stored.x],
            levels,
            found.scale,
            found.offset,
            seconds or found.mean_seconds,
            found.is_along_mesh,
        )

    reader = partial(_read, {field: stored for field, (_, stored) in chosen.items()})
    names = "ERA5" if any(found.is_era5 for found, _ in chosen.values()) else "CF"
    name = f"{names} {kind_of(path)}"
    parts = []
    for (clock, is_bounded), held in holdings.items():
        times = (
            (_bounds(dataset, clock)[:, 1] if is_bounded else _times(dataset, clock)) if clock else np.zeros(0, "M8[s]")
        )
        order = np.argsort(times)
        # An archive's axis of time may run on beyond what it has filled.
        first, last = (dataset.attrs.get(f"valid_time_{end}") for end in ("start", "stop"))
        if first and last:
            last = max(last, dataset.attrs.get("valid_time_stop_era5t", last))
            days = times[order].astype("M8[D]")
            order = order[(days >= np.datetime64(first, "D")) & (days <= np.datetime64(last, "D"))]
        parts.append(Part(path, name, times[order], order, held, reader))
    return parts


def _stored(dataset: xr.Dataset, name: str) -> _Stored | None:
    """None if the variable is no map."""
    dims = [str(dim) for dim in dataset.variables[name].dims]

    def named(options: tuple[str, ...]) -> str:
        known = (dim for dim in dims if dim in dataset.variables)
        return next((dim for dim in known if {dim.lower(), dataset[dim].attrs.get("standard_name")} & {*options}), "")

    y, x = named(_Y), named(_X)
    if not (y and x):
        return None
    time = next((dim for dim in dims if _is_time(dataset, dim)), "")
    rest = [dim for dim in dims if dim not in (time, y, x, _VERSIONS) and dataset.sizes[dim] > 1]
    return _Stored(name, time, rest[-1] if rest else "", y, x)


def _is_time(dataset: xr.Dataset, name: str) -> bool:
    """Whether there is a variable of this name that holds dates."""
    variable = dataset.variables.get(name)
    return variable is not None and (variable.dtype.kind == "M" or " since " in str(variable.attrs.get("units", "")))


def _is_on_levels(dataset: xr.Dataset, stored: _Stored) -> bool:
    """ECMWF keeps the ground's pressure and geopotential on model level 1, and leaves any other levels empty."""
    is_ground = stored.name in LOG_SURFACE_PRESSURE or (stored.name == "z" and "lnsp" in dataset.variables)
    return bool(stored.level) and not is_ground


def _meaning(dataset: xr.Dataset, stored: _Stored) -> Meaning | None:
    """None if it is not read. A field on one level aloft is not the surface's."""
    variable = dataset.variables[stored.name]
    if not stored.level:
        for name in (*map(str, variable.dims), *_coordinates(variable)):
            if name in dataset.variables and (level := dataset.variables[name]).size == 1:
                units = str(level.attrs.get("units", ""))
                if factor_to(units, "Pa") or (factor_to(units, "m") and level.values.item() > NEAR_GROUND_M):
                    return None
    return meaning(stored.name, variable, _is_on_levels(dataset, stored))


def _coordinates(variable: xr.Variable) -> list[str]:
    """The names of those that it lists as its own."""
    return str(variable.encoding.get("coordinates") or variable.attrs.get("coordinates") or "").split()


def _check_dimensions(dataset: xr.Dataset, stored: _Stored) -> None:
    """Members of an ensemble and steps of forecasts would have to be chosen from."""
    for dim, size in dataset.variables[stored.name].sizes.items():
        is_other = dim not in (*stored[1:], _VERSIONS) or dim in ("number", "realization", "step")
        if size > 1 and is_other:
            raise InputError(f"its {stored.name} has {size} values along {dim}: give a file with one")


def _clock(dataset: xr.Dataset, stored: _Stored) -> str:
    """The variable that holds the times at which a field is valid, or "" if it has none."""
    for name in ("valid_time", stored.time, "time"):
        if _is_time(dataset, name) and set(dataset.variables[name].dims) <= set(dataset.variables[stored.name].dims):
            return name
    return ""


def _times(dataset: xr.Dataset, name: str) -> Array:
    """(time,) datetime64[s], to the nearest second."""
    return whole_seconds(np.ravel(decoded_times(dataset, name)))


def _bounds(dataset: xr.Dataset, clock: str) -> Array:
    """(time, 2) the starts and the ends of the periods of an axis of time."""
    axis = dataset.variables[clock]
    edges = xr.Variable("edge", dataset.variables[axis.attrs["bounds"]].values.ravel(), axis.attrs)
    return _times(xr.Dataset({"edges": edges}), "edges").reshape(-1, 2)


def _mean_seconds(dataset: xr.Dataset, stored: _Stored, clock: str) -> int:
    """The period that a flux is a mean over, if it says that it is one and its times have bounds; and else 0."""
    is_mean = "mean" in str(dataset.variables[stored.name].attrs.get("cell_methods", ""))
    if not (is_mean and clock and dataset.variables[clock].attrs.get("bounds") in dataset.variables):
        return 0
    return int(np.median(np.diff(_bounds(dataset, clock)).astype(np.int64)))


def _mesh(dataset: xr.Dataset, stored: _Stored) -> Mesh:
    """The nodes of a variable."""
    y, x = (dataset.variables[dim] for dim in (stored.y, stored.x))
    if {stored.y.lower(), y.attrs.get("standard_name")} & {"lat", "latitude"}:
        return Mesh(y.values.astype(np.float64), np.unwrap(x.values.astype(np.float64), period=360))
    return Mesh(*projected(dataset, stored.name, stored.y, stored.x))


def _levels(dataset: xr.Dataset, stored: _Stored, is_era5: bool) -> Levels:
    """Those of a variable."""
    keys = np.arange(dataset.sizes[stored.level])
    axis = dataset.variables.get(stored.level, xr.Variable(stored.level, keys))
    values = axis.values.astype(np.float64)
    units = str(axis.attrs.get("units", ""))
    if pascals := factor_to(units, "Pa"):
        return Levels.of("pressure", pascals * values, 0, keys)
    if is_era5:
        return _ecmwf_levels(dataset, values, keys)

    own = _coordinates(dataset.variables[stored.name])
    beside = {str(name): one for name, one in dataset.variables.items() if one.dims == (stored.level,)}
    names = sorted(beside, key=lambda name: name not in own)
    height, sigma = (
        next((beside[x] for x in names if x.startswith(start)), None) for start in ("level_height", "sigma")
    )
    if height is not None:  # These are the Unified Model's hybrid heights.
        return Levels.of("height", height.values, 1 if sigma is None else sigma.values, keys)
    if metres := factor_to(units, "m"):
        return Levels.of("height", metres * values, float(axis.attrs.get("standard_name") != "altitude"), keys)
    return Levels.of("numbered", values, 0, keys)


def _ecmwf_levels(dataset: xr.Dataset, values: Array, keys: Array) -> Levels:
    """Those whose `values` have no unit of pressure: hPa, or else the numbers of model levels."""
    if values.max() > ECMWF_LEVELS:
        return Levels.of("pressure", 100 * values, 0, keys)
    numbers = values.astype(int)
    if {"hyam", "hybm"} <= set(dataset.variables):  # CDO keeps the coefficients.
        a, b = (dataset.variables[name].values[numbers - 1] for name in ("hyam", "hybm"))
        return Levels.of("pressure", a, b, keys)
    if numbers.max() <= FEWER_ECMWF_LEVELS:
        raise InputError(f"its lowest model level is {numbers.max()}, and ERA5's near the ground go to {ECMWF_LEVELS}")
    return Levels.between(np.loadtxt(PACKAGED / "ecmwf_l137.csv", delimiter=",").T, numbers, keys)


def _read(variables: dict[Field, _Stored], part: Part, requests: list[Request]) -> Iterator[Array]:
    """See `Part.reader`."""
    with opened(part.path) as dataset:
        for field, indices, window, levels in requests:
            name, time, level, y, x = variables[field]
            along = [(time, part.places[indices] if time else None), (level, levels.keys if levels else np.array([0]))]
            values = slab(dataset.variables[name], along, y, x, window)
            yield np.exp(values) if name in LOG_SURFACE_PRESSURE else values

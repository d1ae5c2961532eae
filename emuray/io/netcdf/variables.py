"""The coordinates, times and text of a dataset, however its file spells and orders them."""

from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from emuray.core.geometry.grid import Array, Grid, check_cells, orient
from emuray.core.measurements.receptors import whole_seconds
from emuray.errors import InputError

MAX_RECEPTORS = 10_000_000


class Axes:
    """A dataset's horizontal coordinates, and the reordering that makes them a Grid."""

    def __init__(self, dataset: xr.Dataset) -> None:
        lat, lon = coordinates(dataset)
        check_cells(lat.size, lon.size)
        self.dims = lat.dims[0], lon.dims[0]
        self.grid, self.rows, self.cols = _oriented(*(axis.values.astype(float).tobytes() for axis in (lat, lon)))

    def arrange(self, variable: xr.Variable) -> Array:
        """The values, with lat and lon last and ascending."""
        values = variable.load().transpose(..., *self.dims).values
        if values.ndim > 2 and values.strides[-1] > values.itemsize:
            values = _contiguous(values)
        if (np.diff(self.rows) != 1).any():
            values = values[..., self.rows, :]
        return values[..., self.cols] if (np.diff(self.cols) != 1).any() else values

    def require(self, dataset: xr.Dataset, name: str, *others: Any) -> xr.Variable:
        """The variable, which must lie on lat, lon and `others`. Further dimensions of length 1 are dropped."""
        variable = dataset.variables[name]
        wanted = {*self.dims, *others}
        variable = variable.isel({dim: 0 for dim, size in variable.sizes.items() if dim not in wanted and size == 1})
        if set(variable.dims) != wanted:
            raise InputError(f"expected {name} on {(*others, *self.dims)}, got {dict(variable.sizes)}")
        return variable


@lru_cache(maxsize=4)
def _oriented(lat: bytes, lon: bytes) -> tuple[Grid, Array, Array]:
    """`orient` of float64 values, remembered because thousands of small files may share a grid."""
    return orient(np.frombuffer(lat), np.frombuffer(lon))


def _contiguous(maps: Array) -> Array:
    """A copy of maps (..., lat, lon) that are stored with their other axes last. A row at a time fits the cache."""
    copy = np.empty(maps.shape, maps.dtype)
    for row in range(maps.shape[-2]):
        copy[..., row, :] = maps[..., row, :]
    return copy


def coordinates(dataset: xr.Dataset) -> tuple[xr.Variable, xr.Variable]:
    """Its lat and lon, each on one dimension."""
    names = [_first_present(dataset, options) for options in (("lat", "latitude"), ("lon", "longitude"))]
    if None in names:
        raise InputError("it has no lat and lon coordinates; projected grids (x, y) are not supported")
    lat, lon = (dataset.variables[name] for name in names)
    if lat.ndim != 1 or lon.ndim != 1:
        raise InputError("its lat and lon are not one-dimensional: only regular latitude-longitude grids are supported")
    return lat, lon


def _first_present(dataset: xr.Dataset, names: tuple[str, ...]) -> Any:
    """The first variable with one of these names, in any case."""
    return next((name for name in dataset.variables if str(name).lower() in names), None)


def check_count(receptors: int) -> None:
    """Refuse a count that only damage could give, before anything is allocated for it."""
    if not 0 < receptors <= MAX_RECEPTORS:
        raise InputError(f"it holds {receptors:,} receptors: expected 1 to {MAX_RECEPTORS:,}")


def times(dataset: xr.Dataset, name: str = "time") -> Array:
    """A time variable as datetime64, whether or not xarray has decoded it."""
    if name not in dataset.variables:
        raise InputError(f"it has no {name} variable")
    variable = dataset.variables[name].to_base_variable()
    check_count(variable.size)
    coarse = variable.encoding.get("dtype", variable.dtype) == np.float32  # Cannot hold fractions of a second.
    if variable.dtype.kind != "M":
        variable = xr.coders.CFDatetimeCoder().decode(variable)
    if variable.dtype.kind != "M":
        raise InputError(f"its {name} needs units such as 'seconds since 1970-01-01', in the standard calendar")
    return np.atleast_1d(whole_seconds(variable.values) if coarse else variable.values)


def strings(variable: xr.Variable) -> Array:
    """Text, however NetCDF stored it."""
    values: Any = variable.values
    if values.dtype == "S1" and values.ndim == 2:
        values = [b"".join(row) for row in values]
    texts = (
        x.decode(errors="replace") if isinstance(x, bytes) else x if isinstance(x, str) else _number(x)
        for x in np.ravel(values)
    )
    return np.array([text.strip(" \0") for text in texts], dtype=str)


def _number(value: Any) -> str:
    """A number as text, and a missing one as nothing."""
    return "" if value is None or value != value else str(value)

"""Named columns with the header that came with them, and those of a NetCDF file."""

import re
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from emuray.core.geometry.grid import Array
from emuray.errors import InputError
from emuray.io.netcdf.variables import strings, times

MISSING = {"", "na", "n/a", "nan", "null", "none", "#n/a"}
_FILL_VALUES = (-999, -999.9, -999.99, -999.999, -9999, -9999.9, -9999.99, -99999)


class Columns(Protocol):
    """Names are in lower case. `header` has a file's attributes, and those of a column as `column:attribute`."""

    header: dict[str, str]
    names: list[str]
    size: int

    def numbers(self, name: str) -> Array:
        """NaN where a value is missing."""

    def texts(self, name: str) -> Array:
        """Without surrounding space."""

    def times(self, name: str) -> Array:
        """As datetime64, in UTC."""


def first(columns: Columns, *names: str) -> str | None:
    """The first of these that is a column."""
    return next((name for name in names if name in columns.names), None)


def stated(columns: Columns, *keys: str) -> str:
    """The first of these that the header has, or nothing."""
    return next((text for key in keys if (text := columns.header.get(key, "")).lower() not in MISSING), "")


def number(columns: Columns, names: tuple[str, ...], keys: tuple[str, ...] = ()) -> Array:
    """Each row's own value in the first of the columns `names`; or else the header's, from the first of `keys`."""
    values = columns.numbers(name) if (name := first(columns, *names)) else np.full(columns.size, np.nan)
    for key in keys:
        # A comma followed by a space parts a list of heights, and any other is a decimal comma.
        text = re.sub(r"(?<=\d),(?=\d)", ".", stated(columns, key).lower())
        if found := re.fullmatch(r"([-+]?\d+\.?\d*(?:e[-+]?\d+)?)\s*°?\s*([a-z .]*)", text):
            degrees = -1 if found[2] in ("s", "w") and re.search("lat|lon", key) else 1
            values = np.where(np.isnan(values), without_fill_values(np.array(degrees * float(found[1]))), values)
    return values


def without_fill_values(values: Array) -> Array:
    """With NaN for the fill values that these files use."""
    fill = ~(np.abs(values) < 1e30) | np.isclose(values[..., None], _FILL_VALUES, rtol=0, atol=2e-3).any(-1)
    return np.where(fill, np.nan, values)


class NetcdfColumns:
    """The variables along a dataset's time, which must have one dimension."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset = dataset
        (along,) = dataset["time"].dims
        self.size = dataset["time"].size
        self._names = {str(k).lower(): k for k, v in dataset.variables.items() if v.dims[:1] in ((along,), ())}
        self.names = list(self._names)
        self.header = _lowered(dataset.attrs)
        for name, key in self._names.items():
            self.header |= _lowered(dataset[key].attrs, f"{name}:")

    def numbers(self, name: str) -> Array:
        """See `Columns`."""
        values = self.dataset[self._names[name]].values
        if values.dtype.kind in "OSU":  # OpenGHG's inlets are text, such as 100m.
            values = pd.Series(self.texts(name)).str.extract(r"^(-?\d+\.?\d*)\s*[a-z]*$")[0].astype(float).to_numpy()
        if values.dtype.kind == "m":
            values = values / np.timedelta64(1, "s")
        if values.ndim > 1 or values.dtype.kind not in "iufb":
            raise InputError(f"expected {name} to be one number for each time")
        return without_fill_values(np.broadcast_to(values.astype(np.float64), self.size))

    def profiles(self, name: str) -> Array:
        """(row, level) with NaN where a value is missing."""
        values = self.dataset[self._names[name]].values
        return without_fill_values(values.astype(np.float64).reshape(self.size, -1))

    def texts(self, name: str) -> Array:
        """See `Columns`."""
        variable = self.dataset.variables[self._names[name]]
        cells = strings(variable).reshape(self.size if variable.ndim else 1, -1)  # Each cell may hold one character.
        return np.broadcast_to(np.array(["".join(row) for row in cells], str), self.size)

    def times(self, name: str) -> Array:
        """See `Columns`."""
        return times(self.dataset, str(self._names[name]))


def _lowered(attrs: Mapping[Any, Any], prefix: str = "") -> dict[str, str]:
    """Attributes as text, under names in lower case."""
    return {f"{prefix}{key}".lower(): str(value).strip() for key, value in attrs.items()}

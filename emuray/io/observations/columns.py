"""Named columns, whether from text or from NetCDF, with the header that came with them."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from emuray.core.grid import Array
from emuray.errors import InputError
from emuray.io.netcdf.variables import strings, times

_MISSING = {"", "na", "n/a", "nan", "null", "none"}
_FILL_VALUES = (-999, -999.9, -999.99, -999.999, -9999, -9999.9, -9999.99, -99999)
_CLOCK = {"year": (1800, 2250), "month": (1, 12), "day": (1, 31), "hour": (0, 24), "minute": (0, 59), "second": (0, 60)}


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
    return next((text for key in keys if (text := columns.header.get(key, "")).lower() not in _MISSING), "")


def number(columns: Columns, names: tuple[str, ...], keys: tuple[str, ...] = ()) -> Array:
    """Each row's own value in the first of the columns `names`; or else the header's, from the first of `keys`."""
    values = columns.numbers(name) if (name := first(columns, *names)) else np.full(columns.size, np.nan)
    for key in keys:
        if found := re.fullmatch(r"([-+]?\d+\.?\d*(?:e[-+]?\d+)?)\s*°?\s*([a-z .]*)", stated(columns, key).lower()):
            degrees = -1 if found[2] in ("s", "w") and re.search("lat|lon", key) else 1
            values = np.where(np.isnan(values), _filled(np.array(degrees * float(found[1]))), values)
    return values


def _filled(values: Array) -> Array:
    """With NaN for the fill values that these files use."""
    fill = ~(np.abs(values) < 1e30) | np.isclose(values[..., None], _FILL_VALUES, rtol=0, atol=2e-3).any(-1)
    return np.where(fill, np.nan, values)


class TextColumns:
    """Rows of cells below comments that begin with #. Whatever is not understood is refused with its line."""

    def __init__(self, lines: list[str], names: list[str], first_row: int, separator: str | None) -> None:
        self.names = [name.strip().lower() for name in names]
        self.header = dict[str, str]()
        for line in lines[:first_row]:
            if found := re.match(r"#\s*([^:]+?|\S+:\S+)\s*:(?:\s+|$)(.*)", line):
                self.header.setdefault(found[1].lower(), found[2].strip())
        self.comments = " ".join(line for line in lines[:first_row] if line.startswith("#")).lower()
        self.lines = [n for n, line in enumerate(lines, 1) if n > first_row and line.strip(" \t;,") and line[0] != "#"]
        self.rows = [lines[n - 1].split(separator) for n in self.lines]
        self.size = len(self.lines)
        if not self.size:
            raise InputError("it has no rows below its header")
        for at, cells in zip(self.lines, self.rows, strict=True):
            if len(cells) < len(names) or any(cell.strip() for cell in cells[len(names) :]):
                raise InputError(f"line {at}: {len(cells)} values under {len(names)} headings")

    def texts(self, name: str) -> Array:
        """See `Columns`."""
        if name not in self.names:
            raise InputError(f"it has no column {name}")
        at = self.names.index(name)
        return np.array([cells[at].strip(' "') for cells in self.rows], str)

    def numbers(self, name: str) -> Array:
        """See `Columns`."""
        texts = self.texts(name)
        values = np.asarray(pd.to_numeric(texts.astype(object), errors="coerce"), np.float64)
        self.refuse(np.isnan(values) & ~np.isin(np.char.lower(texts), list(_MISSING)), name, "a number")
        with suppress(ValueError):
            values = np.where(values == float(stated(self, f"{name}:_fillvalue")), np.nan, values)
        return _filled(values)

    def times(self, name: str) -> Array:
        """See `Columns`. They are seconds since 1970, or ISO dates."""
        texts = self.texts(name)
        if not re.match(r"\d{4}-", texts[0]):
            seconds = self.numbers(name)
            self.refuse(~(np.abs(seconds) < 8e9), name, "seconds since 1970")
            return (1e3 * seconds).round().astype("M8[ms]")
        found = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce").tz_convert(None).to_numpy()
        self.refuse(np.isnat(found), name, "a time")
        return found

    def clock(self, prefix: str = "") -> Array:
        """The times in the columns year, month and day, and in any of hour, minute and second."""
        parts = {}
        for part, (low, high) in _CLOCK.items():
            name = first(self, f"{prefix}{part}", f"{prefix}{part}s") or (prefix + part if low else None)
            parts[part] = values = self.numbers(name) if name else np.zeros(self.size)
            self.refuse(~((low <= values) & (values <= high) & (values % 1 == 0)), name or part, f"{low} to {high}")
        year, month, day, hour, minute, second = (values.astype(int) for values in parts.values())
        months = (12 * (year - 1970) + month - 1).astype("M8[M]")
        days = months.astype("M8[D]") + (day - 1)
        self.refuse(days.astype("M8[M]") != months, f"{prefix}day", "a day of its month")
        return days.astype("M8[s]") + 3600 * hour + 60 * minute + second

    def refuse(self, bad: Array, name: str, expected: str) -> None:
        """Raise for the first of the `bad` rows."""
        for row in np.flatnonzero(bad)[:1]:
            raise InputError(
                f"line {self.lines[row]}: expected {name} to be {expected}, got {str(self.texts(name)[row])!r}"
            )


class NetcdfColumns:
    """The variables along a dataset's time."""

    def __init__(self, dataset: xr.Dataset) -> None:
        if "time" not in dataset.variables or dataset["time"].ndim != 1:
            raise InputError("it has no time along one dimension, so it holds neither measurements nor targets")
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
        if values.dtype.kind in "OSU":  # as in OpenGHG's inlets, such as 100m
            values = pd.Series(self.texts(name)).str.extract(r"^(-?\d+\.?\d*)\s*[a-z]*$")[0].astype(float).to_numpy()
        if values.dtype.kind == "m":
            values = values / np.timedelta64(1, "s")
        if values.ndim > 1 or values.dtype.kind not in "iufb":
            raise InputError(f"expected {name} to be one number for each time")
        return _filled(np.broadcast_to(values.astype(np.float64), self.size))

    def texts(self, name: str) -> Array:
        """See `Columns`."""
        variable = self.dataset.variables[self._names[name]]
        cells = strings(variable).reshape(self.size if variable.ndim else 1, -1)  # perhaps a character in each
        return np.broadcast_to(np.array(["".join(row) for row in cells], str), self.size)

    def times(self, name: str) -> Array:
        """See `Columns`."""
        return times(self.dataset, str(self._names[name]))


def _lowered(attrs: Mapping[Any, Any], prefix: str = "") -> dict[str, str]:
    """Attributes as text, under names in lower case."""
    return {f"{prefix}{key}".lower(): str(value).strip() for key, value in attrs.items()}

"""What a reader returns for one file, and the helpers that readers share."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from emuray.config import Reading
from emuray.core.grid import Array, Grid, check_cells, orient
from emuray.core.receptors import Receptors
from emuray.core.units import Units, recognise
from emuray.errors import InputError
from emuray.io.text import parse_time

MAX_RECEPTORS = 10_000_000


@dataclass
class Source:
    """An open file. `read(rows)` gives raw (row, lat, lon) values on `grid`; nothing large is read before that."""

    format: str
    grid: Grid
    receptors: Receptors
    units: Units
    read: Callable[[slice], Array]
    # Names for OpenGHG's file: model, met_model, domain, species; and `period` in seconds.
    attributes: dict[str, Any] = field(default_factory=dict)
    # Boundary and receptor meteorology under their PARIS names, lazily, with `time` first.
    companions: dict[str, xr.DataArray] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)


class Axes:
    """A dataset's horizontal coordinates, and the reordering that makes them a Grid."""

    def __init__(self, dataset: xr.Dataset) -> None:
        names = [_first_present(dataset, options) for options in (("lat", "latitude"), ("lon", "longitude"))]
        if None in names:
            raise InputError("it has no lat and lon coordinates; projected grids (x, y) are not supported")
        lat, lon = (dataset.variables[name] for name in names)
        if lat.ndim != 1 or lon.ndim != 1:
            raise InputError(
                "its lat and lon are not one-dimensional: only regular latitude-longitude grids are supported"
            )
        check_cells(lat.size, lon.size)
        self.dims = lat.dims[0], lon.dims[0]
        self.grid, self.rows, self.cols = orient(lat.values, lon.values)

    def arrange(self, variable: xr.Variable) -> Array:
        """The values, with lat and lon last and ascending."""
        values = variable.load().transpose(..., *self.dims).values
        if (np.diff(self.rows) != 1).any():
            values = values[..., self.rows, :]
        return values[..., self.cols] if (np.diff(self.cols) != 1).any() else values

    def require(self, dataset: xr.Dataset, name: str, *others: Any) -> xr.Variable:
        """The variable, which must lie on lat, lon and `others`. Further dimensions of length 1 are dropped."""
        variable, wanted = dataset.variables[name], {*self.dims, *others}
        variable = variable.isel({dim: 0 for dim, size in variable.sizes.items() if dim not in wanted and size == 1})
        if set(variable.dims) != wanted:
            raise InputError(f"expected {name} on {(*others, *self.dims)}, got {dict(variable.sizes)}")
        return variable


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
    if variable.dtype.kind != "M":
        variable = xr.coders.CFDatetimeCoder().decode(variable)
    if variable.dtype.kind != "M":
        raise InputError(f"its {name} needs units such as 'seconds since 1970-01-01', in the standard calendar")
    return np.atleast_1d(variable.values)


def units_of(label: Any, reading: Reading, problems: list[str], layer_height: Any = None, species: Any = None) -> Units:
    """The file's own units, or else the user's. They are never guessed."""
    name = recognise(str(label or ""))
    if name is None and reading.input_units is None:
        what = f"units {label!r} are unknown" if label else "footprints have no units"
        raise InputError(f"its {what}: say what they are with --input-units")
    if name and reading.input_units and recognise(reading.input_units) != name:
        problems.append(f"--input-units is ignored, since the file states its units ({name})")
    height = reading.layer_height if layer_height is None else float(layer_height)
    return Units(name or str(reading.input_units), height, str(species or reading.species))


def given_receptor(reading: Reading, needs_time: bool) -> dict[str, Any]:
    """Arguments of `Receptors.of` from --receptor, for a file that does not say where it belongs."""
    form = "TIME,LON,LAT[,HEIGHT]" if needs_time else "LON,LAT[,HEIGHT]"
    if reading.receptor is None:
        raise InputError(f"it does not say where its receptor is: give --receptor {form}")
    parts = [part.strip() for part in reading.receptor.split(",")]
    try:
        timed = needs_time or not re.fullmatch(r"[-+]?\d{1,3}(\.\d*)?", parts[0])
        time = parse_time(parts.pop(0)) if timed else None
        if len(parts) not in (2, 3):
            raise ValueError
        place: dict[str, Any] = dict(zip(("lon", "lat", "height"), map(float, parts), strict=False))
    except ValueError:
        raise InputError(f"expected --receptor {form}, got {reading.receptor!r}") from None
    return place | ({"time": time} if needs_time else {})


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

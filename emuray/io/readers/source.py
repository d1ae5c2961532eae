"""What a reader returns for one file, and the helpers that readers share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from emuray.config import Reading
from emuray.core.grid import Array, Grid, check_cells, orient
from emuray.core.quantity import INERT, Quantity
from emuray.core.receptors import Receptors, whole_seconds
from emuray.core.schema import DESCRIBING, LAYERS, VARIABLES
from emuray.core.units import METHANE, NS_PER_G, Units, recognise
from emuray.errors import InputError

MAX_RECEPTORS = 10_000_000
LAYER_HOURS = 24  # as NAME's files have: the layers that are kept of a model whose own go further back


class Slice(NamedTuple):
    """The part of a footprint that is due to the flux from `start` to `end`, in hours after its release began."""

    row: int
    start: float
    end: float
    values: Array  # (lat, lon)


class Slices(NamedTuple):
    """A source's footprints by the time of the flux. `read(rows)` gives all their slices, in any order."""

    read: Callable[[slice], Iterator[Slice]]
    hours: int = LAYER_HOURS
    incidental: bool = True  # the format has them whether or not anyone wants them

    def summed(self, count: int, grid: Grid) -> Callable[[slice], Array]:
        """A `Source.read` of `count` footprints, for a format that has only the slices."""

        def integrate(rows: slice) -> Array:
            wanted = range(count)[rows]
            total = np.zeros((len(wanted), *grid.shape))
            for part in self.read(rows):
                total[part.row - wanted.start] += part.values
            return total

        return integrate


@dataclass
class Source:
    """An open file. `read(rows)` gives raw (row, lat, lon) values on `grid`; nothing large is read before that."""

    format: str
    grid: Grid
    receptors: Receptors
    units: Units
    read: Callable[[slice], Array]
    quantity: Quantity = field(default_factory=Quantity)
    # Boundary and receptor meteorology under their PARIS names, lazily, with `time` first.
    companions: dict[str, xr.DataArray] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    # Of emuray's own output: its other variables, read as `read` is, and the attributes that say what made it.
    results: dict[str, Callable[[slice], Array]] = field(default_factory=dict)
    made_by: dict[str, Any] = field(default_factory=dict)
    labels_are_sites: bool = True  # false where `site` is free text about each release
    counts: Any = np.nan  # of particles: one for all, or one for each receptor
    slices: Slices | None = None

    @property
    def particles(self) -> Array:
        """(receptor,) how many each run followed; NaN where the file does not say."""
        counts = np.broadcast_to(np.asarray(self.counts, np.float64), len(self.receptors))
        return np.where((counts >= 1) & (counts < 2**31 - 2), counts, np.nan)

    @property
    def emulated(self) -> Array:
        """(receptor,) whether each footprint was itself emulated."""
        if "emulated" not in self.results:
            return np.zeros(len(self.receptors), bool)
        return self.results["emulated"](slice(None)) > 0


class Axes:
    """A dataset's horizontal coordinates, and the reordering that makes them a Grid."""

    def __init__(self, dataset: xr.Dataset) -> None:
        lat, lon = coordinates(dataset)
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
    coarse = variable.encoding.get("dtype", variable.dtype) == np.float32  # cannot hold fractions of a second
    if variable.dtype.kind != "M":
        variable = xr.coders.CFDatetimeCoder().decode(variable)
    if variable.dtype.kind != "M":
        raise InputError(f"its {name} needs units such as 'seconds since 1970-01-01', in the standard calendar")
    return np.atleast_1d(whole_seconds(variable.values) if coarse else variable.values)


def units_of(label: Any, reading: Reading, problems: list[str], layer_height: Any = None, species: Any = None) -> Units:
    """The file's own units, or else the user's. They are never guessed."""
    name = recognise(str(label or ""))
    if name is None and reading.input_units is None:
        what = f"units {label!r} are unknown" if label else "footprints have no units"
        raise InputError(f"its {what}: say what they are with --input-units")
    if name and reading.input_units and recognise(reading.input_units) != name:
        problems.append(f"--input-units is ignored, since the file states its units ({name})")
    name, height = (
        name or str(reading.input_units),
        reading.layer_height if layer_height is None else float(layer_height),
    )
    if reading.layer_height and height and not np.isclose(height, reading.layer_height):
        problems.append(f"--layer-height is ignored, since the file states its own ({height:g} m)")
    gas = None if species in (None, INERT) else str(species)
    if name == NS_PER_G and not (gas or reading.species):
        problems.append("it does not name the gas of its ns/g, which is taken to be methane: --species gives another")
    return Units(name, height, gas or reading.species or METHANE)


def results_of(dataset: xr.Dataset, axes: Axes, along: Any, stored_as: dict[str, str]) -> dict[str, Any]:
    """Readers of what emuray wrote beside the footprints. `stored_as` gives the file's names, where they differ."""

    def reader(variable: xr.Variable) -> Callable[[slice], Array]:
        return lambda rows: (axes.arrange if variable.ndim > 2 else np.asarray)(variable.isel({along: rows}))

    found = {}
    for name, wanted in VARIABLES.items():
        if name not in ("footprint", *LAYERS) and (key := stored_as.get(name, name)) in dataset.variables:
            members = ["member"] * ("member" in wanted.dims)
            variable = axes.require(dataset, key, along, *members) if wanted.is_map else dataset.variables[key]
            if along in variable.dims:
                found[name] = reader(variable.transpose(along, ...))
    if "footprint_sd" in found and "emulated" not in found:  # a row with an sd cannot be a real run's
        spread = found["footprint_sd"]
        flags = np.array([np.nan_to_num(spread(slice(i, i + 1))).any() for i in range(dataset.sizes[along])])
        found["emulated"] = lambda rows: flags[rows]
    return found


def made_by(dataset: xr.Dataset) -> dict[str, Any]:
    """The attributes that say how an emulated file was made."""
    return {
        key: dataset.attrs[key]
        for key in ("method", "variant", "model_hash", "seed", *DESCRIBING)
        if "model_hash" in dataset.attrs and key in dataset.attrs
    }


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

"""What a reader returns for one file, and the helpers that readers share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from emuray.config.sections import Reading
from emuray.core.geometry.grid import Array, Grid
from emuray.core.maps.quantity import Quantity
from emuray.core.maps.schema import DESCRIBING, LAYERS, VARIABLES, WEATHER
from emuray.core.maps.units import NS_PER_G, Units, recognise
from emuray.core.measurements.gases import INERT, METHANE
from emuray.core.measurements.receptors import Receptors
from emuray.errors import InputError
from emuray.io.netcdf.variables import Axes

LAYER_HOURS = 24  # This many layers are kept of a model whose own go further back, as NAME's files have.
ABOVE_THE_SEA = "release heights are above sea level, not above ground"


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
    incidental: bool = True  # The format has them whether or not anyone wants them.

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
    """An open file of footprints. Nothing large is read before `read` is called.

    Attributes:
        format: Its name, for people.
        grid: With ascending cell centres.
        receptors: One for each footprint.
        units: Those of the values.
        read: Gives the raw values (row, lat, lon) of a slice of the receptors.
        quantity: The gas, the dispersion model and the kind of receptor.
        ancillary: Boundary data and meteorology under their PARIS names, lazily, with `time` first.
        problems: What was assumed about it, for warnings.
        results: For emuray's own output, what reads each of its other variables as `read` does.
        provenance: For the same, the attributes that say what made it.
        labels_are_sites: False where a receptor's `site` is free text about its release.
        counts: The particles of each run: one number, or (receptor,).
        slices: The footprints by the time of the flux, if it has them.
        unusable: The rows that hold no whole footprint, each with a sentence that names it and says why.
    """

    format: str
    grid: Grid
    receptors: Receptors
    units: Units
    read: Callable[[slice], Array]
    quantity: Quantity = field(default_factory=Quantity)
    ancillary: dict[str, xr.DataArray] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    results: dict[str, Callable[[slice], Array]] = field(default_factory=dict)
    provenance: dict[str, Any] = field(default_factory=dict)
    labels_are_sites: bool = True
    counts: Any = np.nan
    slices: Slices | None = None
    unusable: dict[int, str] = field(default_factory=dict)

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


def units_of(label: Any, reading: Reading, problems: list[str], layer_height: Any = None, species: Any = None) -> Units:
    """The file's own units, or else the user's. They are never guessed.

    Args:
        label: The units that the file states, if any.
        reading: What the user says.
        problems: Gains a remark on anything of the user's that is ignored.
        layer_height: The thickness of the file's surface layer in m, if it states one.
        species: The gas that it states, if any.
    """
    name = recognise(str(label or ""))
    if name is None and reading.input_units is None:
        what = f"units {label!r} are unknown" if label else "footprints have no units"
        raise InputError(f"its {what}: say what they are with --input-units")
    if name and reading.input_units and recognise(reading.input_units) != name:
        problems.append(f"--input-units is ignored, since the file states its units ({name})")
    name = name or str(reading.input_units)
    height = reading.layer_height if layer_height is None else float(layer_height)
    if reading.layer_height and height and not np.isclose(height, reading.layer_height):
        problems.append(f"--layer-height is ignored, since the file states its own ({height:g} m)")
    gas = None if species in (None, INERT) else str(species)
    if name == NS_PER_G and not (gas or reading.species):
        problems.append("it does not name the gas of its ns/g, which is taken to be methane: --species gives another")
    return Units(name, height, gas or reading.species or METHANE)


def results_of(
    dataset: xr.Dataset, axes: Axes, along: Any, stored_as: dict[str, str], problems: list[str]
) -> dict[str, Any]:
    """Readers of what emuray wrote beside the footprints. `stored_as` gives the file's names, where they differ.

    `problems` gains a remark on any that cannot be read so.
    """

    def reader(variable: xr.Variable, is_map: bool) -> Callable[[slice], Array]:
        return lambda rows: (axes.arrange if is_map else np.asarray)(variable.isel({along: rows}))

    apart = [name for name in ("nest_footprint", "nest_footprint_sd", "region_map") if name in dataset.variables]
    problems += [f"its {' and '.join(apart)} can be read only by opening it with xarray"] if apart else []
    # Other programs' weather may be in other units.
    skipped = {"footprint", *LAYERS, *apart, *(() if "emuray_version" in dataset.attrs else WEATHER)}
    found = {}
    for name, wanted in VARIABLES.items():
        if name not in skipped and (key := stored_as.get(name, name)) in dataset.variables:
            members = ["member"] * ("member" in wanted.dims)
            variable = axes.require(dataset, key, along, *members) if wanted.is_map else dataset.variables[key]
            if along in variable.dims:
                found[name] = reader(variable.transpose(along, ...), wanted.is_map)
    if "footprint_sd" in found and "emulated" not in found:  # A row with an sd cannot be a real run's.
        spread = found["footprint_sd"]
        flags = np.array([np.nan_to_num(spread(slice(i, i + 1))).any() for i in range(dataset.sizes[along])])
        found["emulated"] = lambda rows: flags[rows]
    return found


def provenance(dataset: xr.Dataset) -> dict[str, Any]:
    """The attributes that say how an emulated file was made."""
    return {
        key: dataset.attrs[key]
        for key in ("method", "variant", "model_hash", "seed", *DESCRIBING)
        if "model_hash" in dataset.attrs and key in dataset.attrs
    }

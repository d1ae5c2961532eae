"""The emuray layout, as input."""

from typing import Any

import numpy as np
import xarray as xr

from emuray.config.sections import Reading
from emuray.core.maps.schema import FORMAT_VERSION
from emuray.core.measurements.receptors import Receptors
from emuray.errors import InputError
from emuray.io.footprints.readers.hourly import slices_of
from emuray.io.footprints.readers.metadata import given_receptor, quantity_of, releases
from emuray.io.footprints.readers.source import Source, provenance, results_of, units_of
from emuray.io.netcdf.variables import Axes, strings


def recognises(dataset: xr.Dataset) -> bool:
    """Whether it is in the emuray layout."""
    return "footprint" in dataset.variables


def read(dataset: xr.Dataset, name: str, reading: Reading) -> Source:
    """Any format version up to the present one."""
    version = int(dataset.attrs.get("emuray_format_version", 1))
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has format version {version}, and this emuray reads up to {FORMAT_VERSION}: upgrade emuray"
        )
    axes = Axes(dataset)
    time, duration = releases(dataset)
    variables = dataset.variables
    if not variables["time"].dims:
        raise InputError("expected footprint(receptor, lat, lon), with time on receptor")
    along = variables["time"].dims[0]
    field = axes.require(dataset, "footprint", along)
    place = {
        key: variables[f"release_{key}"].values for key in ("lat", "lon", "height") if f"release_{key}" in variables
    }
    if "lat" not in place or "lon" not in place:
        place = given_receptor(reading, needs_time=False) | {k: v for k, v in place.items() if k == "height"}
    receptors = Receptors.of(
        time, site=strings(variables["site"]) if "site" in variables else "", duration=duration, **place
    )
    ends = [variables[name].values if name in variables else np.nan for name in ("release_bottom", "release_top")]
    angles = [variables[name].values if name in variables else np.nan for name in ("release_zenith", "release_azimuth")]
    receptors = receptors.as_columns(*ends).slanted(*angles)
    problems: list[str] = []
    attrs = field.attrs
    quantity = quantity_of(dataset.attrs)
    gas = attrs.get("species", quantity.species)
    units = units_of(attrs.get("units"), reading, problems, attrs.get("surface_layer_thickness_m"), gas)
    return Source(
        "emuray",
        axes.grid,
        receptors,
        units,
        lambda rows: axes.arrange(field.isel({along: rows})),
        quantity,
        problems=problems,
        results=results_of(dataset, axes, along, {}, problems),
        provenance=provenance(dataset),
        counts=_particles(dataset, along),
        slices=slices_of(dataset, axes, along, problems),
    )


def _particles(dataset: xr.Dataset, along: Any) -> Any:
    """The variable `particles`, if there is one."""
    variable = dataset.variables.get("particles")
    if variable is None:
        return np.nan
    if variable.dims not in ((), (along,)) or variable.dtype.kind not in "iuf":
        raise InputError(f"expected particles({along}) to be numbers, got {variable.dtype} on {variable.dims}")
    return variable.values

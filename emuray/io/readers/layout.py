"""The emuray layout, as input."""

import xarray as xr

from emuray.config import Reading
from emuray.core.receptors import Receptors
from emuray.core.schema import FORMAT_VERSION
from emuray.errors import InputError
from emuray.io.readers.source import Axes, Source, given_receptor, strings, times, units_of


def recognises(dataset: xr.Dataset) -> bool:
    """Whether it is in the emuray layout."""
    return "footprint" in dataset.variables


def read(dataset: xr.Dataset, name: str, reading: Reading) -> Source:
    """Any format version up to the present one."""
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

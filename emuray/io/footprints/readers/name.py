"""NAME footprints in the ACRG layout, and the PARIS layout that NAME and processed FLEXPART share."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from emuray.config.sections import Reading
from emuray.core.maps.quantity import Quantity
from emuray.core.maps.schema import WEATHER
from emuray.core.measurements.gases import MOLAR_MASSES, species_name
from emuray.core.measurements.neighbours import SAME_INLET_M
from emuray.core.measurements.receptors import Receptors
from emuray.io.footprints.readers.hourly import slices_of
from emuray.io.footprints.readers.metadata import given_receptor, quantity_of, releases
from emuray.io.footprints.readers.source import Source, provenance, results_of, units_of
from emuray.io.netcdf.variables import Axes, strings

ACRG_WEATHER = dict(zip(WEATHER, ("temperature", "pressure", "wind_speed", "wind_direction", "PBLH"), strict=True))
SIDES = {"n": "longitude", "e": "latitude", "s": "longitude", "w": "latitude"}
STORED_AS = {"footprint": "srr", "footprint_sd": "srr_sd"}
STORED_AS |= {"footprint_by_hour": "srr_time_resolved", "footprint_residual": "srr_residual"}
ABSENT = "NOT DATA: the input had no particle locations, so this is all NaN. Take the baseline from elsewhere."
_MODELS = ("NAME", "FLEXPART", "STILT")


def recognises(dataset: xr.Dataset) -> bool:
    """Whether it is in the ACRG or the PARIS layout."""
    return "fp" in dataset.variables or "srr" in dataset.variables


def read(dataset: xr.Dataset, name: str, reading: Reading) -> Source:
    """`name` may give the site and inlet."""
    problems: list[str] = []
    key = "srr" if "srr" in dataset.variables else "fp"
    if "fp_low" in dataset.variables and "index" in dataset[key].dims:
        key = "fp_low"
        problems.append("it has two resolutions: the coarse one (fp_low), which covers the whole domain, is read")
    if "time" not in dataset.dims and "time" in dataset.variables:
        dataset = dataset.set_coords("time").expand_dims("time")
    axes = Axes(dataset)
    time, duration = releases(dataset)
    field = axes.require(dataset, key, "time")
    attrs = dataset.attrs
    variables = dataset.variables

    named = re.match(r"([A-Za-z0-9]+)(?:-[A-Za-z]+)*?-(?:(\d+(?:\.\d+)?)m(?:agl)?|(column))_", name)
    levels = " ".join(strings(variables["lev"])) if "lev" in variables else ""
    quantity = quantity_of(attrs | field.attrs, column=bool(named and named[3]) or "column" in levels.lower())
    quantity = _with_name(quantity, name, "NAME" if key != "srr" else None, problems)
    place: dict[str, Any] = {"height": _height(dataset, named and named[2], problems)}
    if "release_lat" in variables and "release_lon" in variables:
        place |= {"lat": variables["release_lat"].values, "lon": variables["release_lon"].values}
    else:
        given = given_receptor(reading, needs_time=False)
        place = given | place if np.isfinite(place["height"]).any() else place | given
    site = str(attrs.get("site", named[1] if named else "")).strip()
    if named and "emuray_version" not in attrs and not site.lower().startswith(named[1].lower()):
        problems.append(f"its name says the site is {named[1]}, but its attribute says {site}, which is used")

    layer = found[1] if (found := re.search(r"0\s*-\s*(\d+)\s*m", levels)) else attrs.get("LPDM_sampling_height")
    return Source(
        "PARIS" if key == "srr" else "ACRG",
        axes.grid,
        Receptors.of(time, site=site, duration=duration, **place),
        units_of(field.attrs.get("units"), reading, problems, layer, quantity.species),
        lambda rows: axes.arrange(field.isel(time=rows)),
        quantity,
        _ancillary(dataset, axes),
        problems,
        results_of(dataset, axes, "time", STORED_AS | ({"footprint_sd": "fp_sd"} if key != "srr" else {}), problems),
        provenance(dataset),
        slices=slices_of(dataset, axes, "time", problems),
    )


def _with_name(quantity: Quantity, name: str, model: str | None, problems: list[str]) -> Quantity:
    """With the species and model in a file's name, where its attributes lack them; else with this `model`."""
    parts = name.split(".")[0].split("_")[1:]
    species = next((gas for gas in map(species_name, parts) if gas in {*MOLAR_MASSES, "inert"}), None)
    named = next((part for part in parts if part in _MODELS), None)
    for what, stated, shown in (("species", quantity.species, species), ("model", quantity.model, named)):
        if stated and shown and stated.lower() != shown.lower():
            problems.append(f"its name says the {what} is {shown}, but its attribute says {stated}, which is used")
    return replace(
        quantity,
        species=quantity.species or species,
        model=quantity.model or named or model,
        kind=quantity.kind or "surface",
    )


def _height(dataset: xr.Dataset, in_name: Any, problems: list[str]) -> Any:
    """The release height in m, or NaN: from its variable, or else the attribute, or else the file's name."""
    stated = {}
    if "release_height" in dataset.variables:
        stated["release_height"] = dataset.variables["release_height"].values
    if inlet := re.match(r"\s*(\d+(?:\.\d+)?)", str(dataset.attrs.get("inlet_height", dataset.attrs.get("inlet", "")))):
        stated["attribute"] = np.array(float(inlet[1]))
    if in_name:
        stated["name"] = np.array(float(in_name))
    usable = [where for where, height in stated.items() if np.isfinite(height).any()]
    if not usable:
        return np.array(np.nan)
    usual = np.nanmedian(stated[usable[0]])
    for where in usable[1:]:
        if abs(usual - stated[where]) > SAME_INLET_M:
            problems.append(
                f"its {where} says {stated[where]:g} m, but its {usable[0]} says {usual:g} m, which is used"
            )
    return stated[usable[0]]


def _ancillary(dataset: xr.Dataset, axes: Axes) -> dict[str, xr.DataArray]:
    """Meteorology and boundary data, under their PARIS names and in its units."""
    found = {}
    for name, acrg in ACRG_WEATHER.items():
        key = name if name in dataset else acrg
        if key in dataset and dataset[key].dims == ("time",):
            found[name] = dataset[key]
    if "air_temperature" in found and found["air_temperature"].max() < 150:  # Celsius, whatever the label says
        found["air_temperature"] = found["air_temperature"] + 273.15
    if "air_pressure" in found and found["air_pressure"].max() > 2000:
        found["air_pressure"] = found["air_pressure"] / 100
    for prefix in ("particle_locations", "mean_age_particles"):
        for side, along in SIDES.items():
            dim, order = (axes.dims[0], axes.rows) if along == "latitude" else (axes.dims[1], axes.cols)
            name = f"{prefix}_{side}"
            if name not in dataset or dataset[name].attrs.get("comment") == ABSENT:
                continue
            if set(dataset[name].dims) == {"time", "height", dim}:
                edge = dataset[name] if (np.diff(order) == 1).all() else dataset[name].isel({dim: order})
                found[name] = edge.rename({dim: along})
    return found

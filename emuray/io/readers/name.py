"""NAME footprints in the ACRG layout, and the PARIS layout that NAME and processed FLEXPART share."""

import re
from typing import Any

import numpy as np
import xarray as xr

from emuray.config import Reading
from emuray.core.receptors import Receptors
from emuray.io.readers.source import Axes, Source, given_receptor, strings, times, units_of

# PARIS name: (ACRG name, units).
METEOROLOGY = {
    "air_temperature": ("temperature", "K"),
    "air_pressure": ("pressure", "hPa"),
    "wind_speed": ("wind_speed", "m s-1"),
    "wind_from_direction": ("wind_direction", "degree"),
    "atmosphere_boundary_layer_thickness": ("PBLH", "m"),
}
SIDES = {"n": "longitude", "e": "latitude", "s": "longitude", "w": "latitude"}


def recognises(dataset: xr.Dataset) -> bool:
    """Whether it is in the ACRG or the PARIS layout."""
    return "fp" in dataset.variables or "srr" in dataset.variables


def read(dataset: xr.Dataset, name: str, reading: Reading) -> Source:
    """The time-integrated footprints. `name` may give the site and inlet."""
    problems: list[str] = []
    key = "srr" if "srr" in dataset.variables else "fp"
    if "fp_low" in dataset.variables and "index" in dataset[key].dims:
        key = "fp_low"
        problems.append("it has two resolutions: the coarse one (fp_low), which covers the whole domain, is read")
    if "time" not in dataset.dims and "time" in dataset.variables:
        dataset = dataset.set_coords("time").expand_dims("time")
    axes, time = Axes(dataset), times(dataset)
    field, attrs, variables = axes.require(dataset, key, "time"), dataset.attrs, dataset.variables

    named = re.match(r"([A-Za-z0-9]+)(?:-[A-Za-z]+)*?-(?:(\d+(?:\.\d+)?)m(?:agl)?|column)_", name)
    inlet = re.match(r"\s*(\d+(?:\.\d+)?)", str(attrs.get("inlet_height", attrs.get("inlet", ""))))
    place: dict[str, Any] = {"height": float(inlet[1]) if inlet else float(named[2]) if named and named[2] else np.nan}
    if "release_height" in variables:
        place["height"] = variables["release_height"].values
    if "release_lat" in variables and "release_lon" in variables:
        place |= {"lat": variables["release_lat"].values, "lon": variables["release_lon"].values}
    else:
        place |= given_receptor(reading, needs_time=False)
    receptors = Receptors.of(time, site=str(attrs.get("site", named[1] if named else "")).strip(), **place)

    layer = attrs.get("LPDM_sampling_height")
    if "lev" in variables and (level := re.search(r"0\s*-\s*(\d+)\s*m", " ".join(strings(variables["lev"])))):
        layer = level[1]
    attributes: dict[str, Any] = {
        k: str(attrs[k]).strip() for k in ("model", "met_model", "domain", "species") if k in attrs
    }
    if period := re.match(r"\s*(\d+\.?\d*)\s*hour", str(variables["time"].attrs.get("period", ""))):
        attributes["period"] = round(3600 * float(period[1]))
    return Source(
        "PARIS" if key == "srr" else "ACRG",
        axes.grid,
        receptors,
        units_of(field.attrs.get("units"), reading, problems, layer),
        lambda rows: axes.arrange(field.isel(time=rows)),
        {"model": "NAME"} | attributes,
        _companions(dataset, axes),
        problems,
    )


def _companions(dataset: xr.Dataset, axes: Axes) -> dict[str, xr.DataArray]:
    """Meteorology and boundary data, under their PARIS names and in its units."""
    found = {}
    for name, (acrg, _) in METEOROLOGY.items():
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
            if (name := f"{prefix}_{side}") in dataset and set(dataset[name].dims) == {"time", "height", dim}:
                edge = dataset[name] if (np.diff(order) == 1).all() else dataset[name].isel({dim: order})
                found[name] = edge.rename({dim: along})
    return found

"""STILT and its relatives: one receptor a file."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from emuray.config.sections import Reading
from emuray.core.geometry.grid import Array, Grid
from emuray.core.maps.quantity import Quantity, Weights
from emuray.core.measurements.gases import INERT, MOLAR_MASSES, species_name
from emuray.core.measurements.receptors import Receptors
from emuray.errors import InputError
from emuray.io.footprints.readers import wrf_stilt
from emuray.io.footprints.readers.metadata import differences, flag_receptor, given_receptor
from emuray.io.footprints.readers.source import ABOVE_THE_SEA, Slice, Slices, Source, units_of
from emuray.io.netcdf.variables import Axes, times
from emuray.io.text.parsing import parse_time

_NUMBER = r"(-?\d+(?:\.\d+)?(?:e-\d+)?)"
_PLACE = rf"Z?[_x]{_NUMBER}([NSEW]?)[_x]{_NUMBER}([NSEW]?)(?:[_x](\d+(?:\.\d+)?|X))?(?!\.?\d)"
# Digits without separators; or a date and then the hour, with or without its minutes and seconds.
_STAMPS = (
    r"\d{10}(?:\d\d){0,2}",
    r"\d{8}[xT_-]\d{4}(?:\d\d)?",
    *(rf"\d{{4}}(?:[x_-]\d\d){{2}}[xT_-]\d\d(?:[x_:-]?\d\d){{{n}}}" for n in range(3)),
    r"\d{8}[xT_-]\d\d(?:[x:-]\d\d){0,2}",
)
LAST_LAYER_HOURS = 24  # A last layer that is longer than this before the receptor's time suggests the wrong receptor.
# Each part of a receptor goes by these names. PYSTILT's slanted columns have the plural ones, which hold lists.
_KEYS = {
    "time": ("time", "run_time"),
    "lon": ("longitude", "long", "lon", "longitudes"),
    "lat": ("latitude", "lati", "lat", "latitudes"),
    "height": ("height", "zagl", "altitude", "agl", "altitudes"),
}


def recognises(dataset: xr.Dataset) -> bool:
    """Whether it is a STILT footprint."""
    return "foot" in dataset.variables or "foot1" in dataset.variables


def read(dataset: xr.Dataset, name: str, reading: Reading) -> Source:
    """One footprint, summed over its hourly layers."""
    problems: list[str] = []
    kind = "STILT" if "foot" in dataset.variables else "WRF-STILT"
    dataset = dataset if kind == "STILT" else wrf_stilt.as_stilt(dataset)
    axes = Axes(dataset)
    hours = np.zeros(0)
    has_hours = "time" in dataset["foot"].dims
    field = axes.require(dataset, "foot", *(["time"] if has_hours else []))
    # Newer versions of PYSTILT keep the receptor with the field.
    attrs = dataset.attrs | ({"receptor": own} if (own := field.attrs.get("stilt_receptor")) else {})
    place = receptor_of(attrs, name, axes.grid, reading, problems)
    if (
        has_hours
        and "time" in dataset.variables
        and (dataset["time"].dtype.kind == "M" or "since" in dataset["time"].attrs.get("units", ""))
    ):
        hours = (times(dataset) - place["time"]) / np.timedelta64(1, "h")
        _check_layers(hours, problems)
    quantity = quantity_of(attrs, name, problems)
    if quantity.kind == "column":
        quantity = replace(quantity, weights=_weights(attrs | dataset["foot"].attrs, name))

    def integrate(rows: slice) -> Array:
        # A cell is missing only if it is missing in every hour.
        total = np.full(axes.grid.shape, np.nan)
        for layer in (field.isel(time=hour) for hour in range(field.sizes["time"])) if has_hours else [field]:
            values = axes.arrange(layer)
            present = np.isfinite(values) & (values != -1)
            total[present] = np.nan_to_num(total[present]) + values[present]
        return total[None]

    def slices(rows: slice) -> Iterator[Slice]:
        length = float(np.diff(np.sort(hours)).min(initial=np.inf)) if hours.size > 2 else 1.0
        for layer, start in enumerate(hours):
            yield Slice(0, start, start + min(length, 1.0), axes.arrange(field.isel(time=layer)))

    units = units_of(field.attrs.get("units"), reading, problems)
    hourly = Slices(slices) if (hours < 0).any() else None  # An integrated footprint is stamped at its receptor.
    return Source(kind, axes.grid, Receptors.of(**place), units, integrate, quantity, problems=problems, slices=hourly)


def receptor_of(attrs: dict[Any, Any], name: str, grid: Grid, reading: Reading, problems: list[str]) -> dict[str, Any]:
    """Arguments of `Receptors.of`: from the attributes, or else from --receptor, or else from the name."""
    stated = _from_attributes(attrs)
    named = _from_name(name, grid)
    flagged = reading.receptor is not None and "time" in flag_receptor(reading.receptor)
    if stated or flagged or not named:
        place = stated or given_receptor(reading, needs_time=True)
        if named and (unlike := differences(Receptors.of(**place), named[0])):
            origin = "its attributes" if stated else "--receptor"
            problems.append(f"the {' and '.join(unlike)} in its name is ignored in favour of {origin}")
        return place if "height" in place or not named else place | {"height": named[0]["height"]}
    if len(named) > 1:
        raise InputError("its name can be read as more than one receptor: give --receptor TIME,LON,LAT,HEIGHT")
    if named[0].pop("swapped"):
        problems.append("the name is read as latitude first, since only that puts the receptor on the grid")
    return named[0]


def _check_layers(hours: Array, problems: list[str]) -> None:
    """The time axis, in hours after the receptor's time, must hold the hours before one receptor."""
    if hours.max() > 1 / 60:
        raise InputError(
            f"its layers go on for {hours.max():.3g} h after the receptor's time, so it is a forward run, or holds "
            "several receptors: footprints need a backward run, and one file for each receptor"
        )
    if np.unique(hours).size < hours.size:
        raise InputError("several of its layers have one time, so they are not the hours of one receptor")
    if hours.size > 1 and not -LAST_LAYER_HOURS < hours.max() < 0:
        problems.append(
            f"its last layer is {abs(hours.max()):.3g} h before the receptor's time, where STILT's is up to 1 h. "
            "Its layers are summed as the hours of one receptor: if each is a receptor, split the file"
        )


def _stated(attrs: dict[Any, Any]) -> dict[str, Any]:
    """What a file says of its receptor: a JSON object in `receptor`, or attributes such as `receptor_lat`."""
    stated = {str(key).removeprefix("receptor_"): value for key, value in attrs.items()}
    try:
        stated |= json.loads(attrs.get("receptor", "{}"))
    except (ValueError, TypeError):
        raise InputError("its `receptor` attribute is not a JSON object") from None
    if stated.get("bottom") is not None and stated.get("top") is not None:
        stated.setdefault("altitudes", [stated["bottom"], stated["top"]])
    return stated


def _from_attributes(attrs: dict[Any, Any]) -> dict[str, Any] | None:
    """The receptor that a file states, if it states enough. That of a column is the mean of its points."""
    stated = _stated(attrs)
    place = {name: stated[key] for name, keys in _KEYS.items() for key in reversed(keys) if stated.get(key) is not None}
    if not {"time", "lon", "lat"} <= set(place):
        return None
    time = parse_time(str(place.pop("time")))
    place["lon"] = np.unwrap(np.ravel(place["lon"]).astype(float), period=360)
    return {"time": time, **{name: float(np.mean(np.asarray(value, float))) for name, value in place.items()}}


def quantity_of(attrs: dict[Any, Any], name: str, problems: list[str]) -> Quantity:
    """Whether it is a point or a column; and for X-STILT, which weights a column for one gas, that gas."""
    stated = _stated(attrs)
    if str(stated.get("altitude_ref", "agl")).lower() != "agl":
        problems.append(ABOVE_THE_SEA)
    x_stilt = re.search(r"_X(?:_(\w+?)_foot|_|\.)", name)
    several_heights = any(
        np.unique(stated.get(key, 0)).size > 1 for key in _KEYS["height"] if stated.get(key) is not None
    )
    gas = species_name(x_stilt[1]) if x_stilt else None
    return Quantity(
        gas if gas in MOLAR_MASSES else INERT, model="STILT", kind="column" if x_stilt or several_heights else "surface"
    )


def _weights(attrs: dict[Any, Any], name: str) -> Weights | None:
    """How a column's footprint is weighted, as far as its file shows.

    PYSTILT records the transforms that it applied. X-STILT records nothing, but always weights by the air's mass, and
    by the kernel where there is a sounding.
    """
    if "stilt_footprint" in attrs:
        settings = str(attrs["stilt_footprint"])
        if "pressure_weighting" in settings:
            return "kernel" if "averaging_kernel" in settings else "atmosphere"
        return None if "averaging_kernel" in settings else "height"
    return "kernel" if "receptor" not in attrs and re.search(r"_X_(\w+_)?foot\.nc", name) else None


def _from_name(name: str, grid: Grid) -> list[dict[str, Any]]:
    """Each receptor that uses the most of a file's name: those on the grid, if any are.

    `swapped` marks a reading with the latitude first.
    """
    readings = {}
    matches = [match for stamp in _STAMPS if (match := re.search(rf"(?<!\d)({stamp}){_PLACE}", name))]
    for match in (match for match in matches if match.end() == max(other.end() for other in matches)):
        stamp, first, first_side, second, second_side, height = match.groups()
        lon = -float(first) if first_side in ("S", "W") else float(first)
        lat = -float(second) if second_side in ("S", "W") else float(second)
        swapped = not first_side and not grid.contains(lat, lon) and bool(grid.contains(lon, lat))
        if swapped or first_side in ("N", "S"):
            lon, lat = lat, lon
        with suppress(ValueError):
            place = {"time": parse_time(re.sub(r"\D", "", stamp)), "lon": lon, "lat": lat, "swapped": swapped}
            readings[stamp] = place | {"height": float(height if height not in (None, "X") else "nan")}
    places: list[dict[str, Any]] = list(readings.values())
    on_grid = [place for place in places if grid.contains(place["lat"], place["lon"])]
    return [place for place in on_grid if not place["swapped"]] or on_grid or places

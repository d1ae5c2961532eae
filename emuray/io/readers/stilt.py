"""STILT and its relatives: one receptor a file."""

import json
import re
from typing import Any

import numpy as np
import xarray as xr

from emuray.config import Reading
from emuray.core.grid import Array, Grid
from emuray.core.receptors import Receptors
from emuray.errors import InputError
from emuray.io.readers.source import Axes, Source, given_receptor, units_of
from emuray.io.text import parse_time

_NUMBER = r"(-?\d+(?:\.\d+)?)"
_NAME = re.compile(
    rf"(?<!\d)(\d{{4}}(?:[x_-]?\d\d){{2}}(?:[xT_-]?\d\d){{1,3}})Z?[_x]{_NUMBER}([NSEW]?)[_x]{_NUMBER}([NSEW]?)(?:[_x](\d+(?:\.\d+)?))?"
)
_KEYS = {
    "time": ("time", "run_time"),
    "lon": ("longitude", "long", "lon"),
    "lat": ("latitude", "lati", "lat"),
    "height": ("height", "zagl", "altitude", "agl"),
}


def recognises(dataset: xr.Dataset) -> bool:
    """Whether it is a STILT footprint."""
    return "foot" in dataset.variables


def read(dataset: xr.Dataset, name: str, reading: Reading) -> Source:
    """One footprint, summed over its hourly layers."""
    problems: list[str] = []
    axes = Axes(dataset)
    layered = "time" in dataset["foot"].dims
    field = axes.require(dataset, "foot", *(["time"] if layered else []))
    place = (
        _from_attributes(dataset.attrs)
        or _from_name(name, axes.grid, problems)
        or given_receptor(reading, needs_time=True)
    )

    def integrate(rows: slice) -> Array:
        # A cell is missing only if it is missing in every hour.
        total = np.full(axes.grid.shape, np.nan)
        for layer in (field.isel(time=hour) for hour in range(field.sizes["time"])) if layered else [field]:
            values = axes.arrange(layer)
            present = np.isfinite(values) & (values != -1)
            total[present] = np.nan_to_num(total[present]) + values[present]
        return total[None]

    units = units_of(field.attrs.get("units"), reading, problems)
    return Source("STILT", axes.grid, Receptors.of(**place), units, integrate, {"model": "STILT"}, problems=problems)


def _from_attributes(attrs: dict[Any, Any]) -> dict[str, Any] | None:
    """A JSON object in `receptor`, or attributes such as `receptor_lat`."""
    given = {str(key).removeprefix("receptor_"): value for key, value in attrs.items()}
    try:
        given |= json.loads(attrs.get("receptor", "{}"))
    except (ValueError, TypeError):
        raise InputError("its `receptor` attribute is not a JSON object") from None
    place = {name: given[key] for name, keys in _KEYS.items() for key in reversed(keys) if given.get(key) is not None}
    if not {"time", "lon", "lat"} <= set(place):
        return None
    time = parse_time(str(place.pop("time")))
    return {"time": time, **{name: float(np.mean(np.asarray(value, float))) for name, value in place.items()}}


def _from_name(name: str, grid: Grid, problems: list[str]) -> dict[str, Any] | None:
    """Arguments of `Receptors.of` from a file's name, if it has them."""
    match = _NAME.search(name)
    if not match:
        return None
    stamp, first, first_side, second, second_side, height = match.groups()
    lon, lat = (
        -float(x) if side in ("S", "W") else float(x) for x, side in ((first, first_side), (second, second_side))
    )
    if first_side in ("N", "S"):
        lon, lat = lat, lon
    elif not first_side and not grid.contains(lat, lon) and grid.contains(lon, lat):
        lon, lat = lat, lon
        problems.append("the name is read as latitude first, since only that puts the receptor on the grid")
    return {"time": parse_time(re.sub(r"\D", "", stamp)), "lon": lon, "lat": lat, "height": float(height or "nan")}

"""Requests to the Climate Data Store for just the ERA5 that a job needs, each small enough to be accepted."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from emuray.core.atmosphere.met import Needs
from emuray.core.geometry.grid import Array
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.fingerprint import fingerprint
from emuray.transport.weather.areas import Area

REQUESTS = "era5_requests.json"
SCRIPT = "fetch_era5.py"
OWN_FILES = (REQUESTS, SCRIPT)
MOST_FIELDS = 60_000  # The service is reported to refuse a request for more maps.
DEGREES = 0.25  # Its nodes are this far apart,
BYTES_A_VALUE = 2  # and its GRIB takes so much for each.
HPA = (*range(1000, 749, -25), *range(700, 249, -50), *range(225, 99, -25), 70, 50)
_ON_LEVELS = ("u_component_of_wind", "v_component_of_wind", "vertical_velocity", "temperature", "specific_humidity")
# ECMWF says that ERA5's friction velocity and instantaneous stresses are too small, so the hourly sums are taken.
_AT_SURFACE = (
    "surface_pressure",
    "geopotential",
    "10m_u_component_of_wind",
    "10m_v_component_of_wind",
    "2m_temperature",
    "2m_dewpoint_temperature",
    "boundary_layer_height",
    "instantaneous_surface_sensible_heat_flux",
    "eastward_turbulent_surface_stress",
    "northward_turbulent_surface_stress",
)
_RELIEF = "standard_deviation_of_orography"


class Request(NamedTuple):
    """The `request` itself, for a `dataset`; the `file` that it fills; and the `fields` and `bytes` in that."""

    file: str
    dataset: str
    request: dict[str, Any]
    fields: int
    bytes: int


def days_needed(receptors: Receptors, hours_back: float) -> Array:
    """(day,) datetime64[D], ascending: those that particles pass through, with the hour after for its sums."""
    start = receptors.time.astype("M8[s]")
    firsts = (start - round(3600 * hours_back)).astype("M8[D]")
    lasts = (start + np.nan_to_num(receptors.duration).round().astype("m8[s]") + (2 * 3600 - 1)).astype("M8[D]")
    spans = np.unique(np.column_stack([firsts, lasts]), axis=0)
    return np.unique(np.concatenate([np.arange(first, last + 1) for first, last in spans]))


def requests_for(days: Array, area: Area, needs: Needs) -> list[Request]:
    """Those of some whole `days` over an area, for the pressure levels and the surface."""
    levels = {"variable": list(_ON_LEVELS), "pressure_level": [str(x) for x in HPA if 100 * x >= needs.top_pressure]}
    surface = {"variable": [*_AT_SURFACE, *[_RELIEF] * ("orography_sd" in needs.fields)]}
    north, west, south, east = box = _on_nodes(area)
    nodes = round((north - south) / DEGREES + 1) * round((east - west) / DEGREES + 1)
    requests = []
    for kind, wanted in (("pressure", levels), ("single", surface)):
        daily = 24 * math.prod(map(len, wanted.values()))
        for some in _in_batches(days, MOST_FIELDS // daily):
            request: dict[str, Any] = {
                "product_type": ["reanalysis"],
                **wanted,
                "year": [f"{some[0].item():%Y}"],
                "month": [f"{some[0].item():%m}"],
                "day": [f"{day.item():%d}" for day in some],
                "time": [f"{hour:02d}:00" for hour in range(24)],
                "area": box,
                "data_format": "grib",
                "download_format": "unarchived",
            }
            # The file of another plan must not be taken for this one's.
            name = f"era5-{kind}-{some[0]}-{fingerprint(request)[:8]}.grib"
            fields = daily * some.size
            requests.append(
                Request(name, f"reanalysis-era5-{kind}-levels", request, fields, fields * nodes * BYTES_A_VALUE)
            )
    return requests


def _on_nodes(area: Area) -> list[float]:
    """The north, west, south and east of the nodes that cover an area. Across 180°, the east is over that."""
    north = min(DEGREES * math.ceil(area.north / DEGREES), 90.0)
    south = max(DEGREES * math.floor(area.south / DEGREES), -90.0)
    west = DEGREES * math.floor(area.west / DEGREES)
    width = DEGREES * math.ceil(area.east / DEGREES) - west
    if width >= 360 - DEGREES or area.holds_pole:
        return [north, -180.0, south, 180 - DEGREES]
    west = (west + 180) % 360 - 180
    return [north, west, south, west + width]


def _in_batches(days: Array, most: int) -> Iterator[Array]:
    """Ascending days, in even sets of at most so many that lie within one month, as a request's must."""
    months = days.astype("M8[M]")
    for month in np.unique(months):
        own = days[months == month]
        yield from np.array_split(own, math.ceil(own.size / most))

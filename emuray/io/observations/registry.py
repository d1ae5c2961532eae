"""Telling files of measurements from plain tables of targets, by their content."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from emuray.errors import InputError
from emuray.io.netcdf.opening import open_netcdf
from emuray.io.observations.formats import (
    ebas,
    flexinvert,
    icartt,
    icos,
    noaa,
    obspack,
    satellite,
    station,
    tccon,
    tropomi,
    wdcgg,
)
from emuray.io.observations.observed import Observed
from emuray.io.observations.tables import nasa_ames
from emuray.io.observations.tables.columns import NetcdfColumns
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.finding import is_netcdf
from emuray.io.storage.urls import AnyPath
from emuray.io.text.decoding import read_text

_OWNERS = ("site_code", "station_latitude", "inlet_latitude", "platform", "satellite")
_PRODUCTS = (*tropomi.VALUES, "xluft")  # Only TROPOMI and TCCON have these variables.
LISTED = 8
_LOOKED_FOR = (
    "These are read: TROPOMI's methane_mixing_ratio; and along one `time`, the xch4 or xco2 of TCCON, GOSAT or OCO-2, "
    "ObsPack's value, or the mole fractions of AGAGE or OpenGHG with an attribute station_latitude or inlet_latitude"
)


def read_observed(item: Any, preferred: Sequence[str] = ()) -> Observed | None:
    """The measurements of a path or a Dataset; None for anything else. Of several gases, one is `preferred`."""
    if isinstance(item, AnyPath) and not (item.is_file() and is_netcdf(item)):
        lines = read_text(item).split("\n")
        with naming_the_file(item):
            return _read_text(lines, item.name, preferred)
    # A Dataset with no sign of a publisher is a table that the user made, all of whose rows are wanted.
    is_published = isinstance(item, xr.Dataset) and (item.attrs.keys() & _OWNERS or item.keys() & set(_PRODUCTS))
    if not (isinstance(item, AnyPath) or is_published):
        return None
    with naming_the_file(item), open_netcdf(item) as dataset:
        found = tropomi.read(dataset) or _read_along_time(dataset, preferred)
        if not found and isinstance(item, AnyPath):
            has = ", ".join(map(str, list(dataset.variables)[:LISTED])) or "no variable outside its groups"
            raise InputError(f"it holds no measurements that emuray knows, but {has}. {_LOOKED_FOR}")
        return found


def is_published_text(head: list[str], file_name: str) -> bool:
    """Whether a text that begins with these lines is in a format of measurements."""
    try:
        return _read_text(head, file_name, ()) is not None
    except InputError:  # A format knew it, and missed the rest.
        return True


def _read_text(lines: list[str], file_name: str, preferred: Sequence[str]) -> Observed | None:
    """By the first format that knows it."""
    if file := nasa_ames.parse(lines):
        return (ebas if ebas.is_ebas(file) else icartt).read(file, preferred)
    found = icos.read(lines) or noaa.read(lines) or wdcgg.read(lines) or obspack.read_text(lines)
    return found or flexinvert.read(lines, file_name)


def _read_along_time(dataset: xr.Dataset, preferred: Sequence[str]) -> Observed | None:
    """The same for NetCDF whose rows lie along its time."""
    if "time" not in dataset.variables or dataset["time"].ndim != 1:
        return None
    columns = NetcdfColumns(dataset)
    found = tccon.read(columns, preferred) or satellite.read(columns, preferred)
    return found or obspack.read(columns) or station.read(columns)

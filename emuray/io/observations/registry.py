"""Telling files of measurements from plain tables of targets, by their content."""

from typing import Any

import xarray as xr

from emuray.errors import InputError
from emuray.io.netcdf.opening import open_netcdf
from emuray.io.observations import icos, noaa, obspack, satellite, station, wdcgg
from emuray.io.observations.columns import NetcdfColumns
from emuray.io.observations.observed import Observed
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.finding import is_netcdf
from emuray.io.storage.urls import AnyPath
from emuray.io.text.decoding import read_text

_OWNERS = ("site_code", "station_latitude", "inlet_latitude", "platform", "satellite")


def read_observed(item: Any) -> Observed | None:
    """The measurements of a path or a Dataset; None for anything else."""
    if isinstance(item, AnyPath) and not (item.is_file() and is_netcdf(item)):
        lines = read_text(item).split("\n")
        with naming_the_file(item):
            return icos.read(lines) or noaa.read(lines) or wdcgg.read(lines) or obspack.read_text(lines)
    # A Dataset with no sign of a publisher is a table that the user made, all of whose rows are wanted.
    if not (isinstance(item, AnyPath) or (isinstance(item, xr.Dataset) and item.attrs.keys() & _OWNERS)):
        return None
    with naming_the_file(item), open_netcdf(item) as dataset:
        columns = NetcdfColumns(dataset)
        found = satellite.read(columns) or obspack.read(columns) or station.read(columns)
        if not found and isinstance(item, AnyPath):
            raise InputError("it holds no measurements that emuray knows: ObsPack, AGAGE, OpenGHG or satellite columns")
        return found

"""What `--grid` names: the grid of a file, or one that is given by its edges."""

import re
from typing import Any

import numpy as np
import xarray as xr

from emuray.core.geometry.grid import TOLERANCE, Grid, check_cells
from emuray.errors import InputError
from emuray.io.netcdf.opening import open_netcdf
from emuray.io.netcdf.variables import Axes
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.urls import AnyPath, as_path

FORM = "WEST,SOUTH,EAST,NORTH,DLON,DLAT"


def grid_file(given: str | None) -> AnyPath | None:
    """The file that it names, unless it is numbers."""
    return None if given is None or re.fullmatch(r"[-+\d.,eE\s]*,[-+\d.,eE\s]*", given) else as_path(given)


def grid_setting(given: Any) -> str:
    """What `--grid` would be for a path, six numbers, or a Dataset or DataArray that has lat and lon."""
    if isinstance(given, xr.Dataset | xr.DataArray):
        with naming_the_file("grid"):
            return as_edges(Axes(given if isinstance(given, xr.Dataset) else given.coords.to_dataset()).grid)
    return ",".join(map(str, given)) if isinstance(given, list | tuple | np.ndarray) else str(given)


def read_grid(given: str) -> Grid:
    """From the path of any NetCDF file or Zarr store that has lat and lon, or from six numbers in degrees."""
    if path := grid_file(given):
        if not path.exists():
            raise InputError(f"{path}: no such file. --grid takes a file that has lat and lon, or {FORM}")
        with naming_the_file(path), open_netcdf(path) as dataset:
            return Axes(dataset).grid
    try:
        west, south, east, north, dlon, dlat = map(float, given.split(","))
    except ValueError:
        raise InputError(f"expected --grid {FORM}, got {given!r}") from None
    east += 360 * (east < 0 < west)  # It crosses the date line.
    is_on_globe = -720 <= west < east <= min(west + 360 + dlon, 720) and -90 - dlat <= south < north <= 90 + dlat
    if not (is_on_globe and 1e-6 < dlon <= 180 and 1e-6 < dlat <= 90):
        raise InputError(f"expected --grid {FORM} with west before east, south before north and cells, got {given!r}")
    counts = np.array([(north - south) / dlat, (east - west) / dlon])
    if (np.abs(counts - counts.round()) > TOLERANCE).any() or counts.min() < 2 - TOLERANCE:
        raise InputError(
            f"--grid {given} has {counts[0]:.4g} x {counts[1]:.4g} cells: expected the outer edges of at least 2 x 2"
        )
    rows, cols = counts.round().astype(int).tolist()
    check_cells(rows, cols)
    return Grid((south + dlat * (np.arange(rows) + 0.5)).round(10), (west + dlon * (np.arange(cols) + 0.5)).round(10))


def as_edges(grid: Grid) -> str:
    """The six numbers that give it."""
    south, north = grid.lat[[0, -1]] + grid.dlat * np.array([-0.5, 0.5])
    west, east = grid.lon[[0, -1]] + grid.dlon * np.array([-0.5, 0.5])
    return ",".join(repr(float(number)) for number in (west, south, east, north, grid.dlon, grid.dlat))

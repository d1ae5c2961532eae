"""The files of meteorology that a user names, and what each holds."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import xarray as xr

from emuray.errors import InputError, warn
from emuray.io.met.formats import arl, cf, grib, wrf
from emuray.io.met.in_memory import InMemory, MetFile, opened
from emuray.io.met.parts import Part
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.finding import NETCDF, is_zarr, listed, walk
from emuray.io.storage.urls import AnyPath
from emuray.io.text.decoding import read_text

_LISTED = re.compile(r"\s*\d{8}\s+\d{1,6}\s+(\S+)")  # A row of FLEXPART's AVAILABLE has a date, a time and a name.
MOST_LIST_BYTES = 50_000_000
_BEGINNING = 200  # So many bytes tell a file's format.
_READ = "GRIB, ARL, wrfout, ERA5 or CF fields in NetCDF or Zarr, and FLEXPART's AVAILABLE"
CACHE_SUFFIX = ".f32"

MetFiles = dict[MetFile, bool]  # It says for each file whether it was named itself, and not only its folder.


def met_files(given: Any) -> MetFiles:
    """Any Datasets, and the files that paths, folders, globs or FLEXPART's `AVAILABLE` name.

    In a folder, other formats do not count.
    """
    files: MetFiles = {}
    for path in listed(given):
        if isinstance(path, InMemory | xr.Dataset):
            files[path if isinstance(path, InMemory) else InMemory(path, len(files) + 1)] = True
            continue
        with naming_the_file(path):
            if path.is_dir() and not is_zarr(path):
                files |= {file: False for file in walk(path) if file.suffix != CACHE_SUFFIX and format_of(file)}
            elif format_of(path):
                files[path] = True
            elif not (rows := _rows_of_available(path)):
                raise InputError(f"it is no meteorology. What is read is {_READ}")
            else:
                files |= {path.parent / name: True for name in rows}
    if not files:
        raise InputError(f"{', '.join(map(str, listed(given)))}: it holds no meteorology. What is read is {_READ}")
    return files


def _rows_of_available(path: AnyPath) -> list[str]:
    """The names that it lists, or none if it is no such list."""
    with suppress(InputError):
        if path.stat().st_size < MOST_LIST_BYTES:
            return [found[1] for line in read_text(path).splitlines() if (found := _LISTED.match(line))]
    return []


def format_of(path: AnyPath) -> str | None:
    """`grib`, `arl` or `netcdf`, by its first bytes. A Zarr store counts as the last."""
    if is_zarr(path):
        return "netcdf"
    with path.open("rb") as file:
        beginning = file.read(_BEGINNING)
    if beginning.startswith(NETCDF):
        return "netcdf"
    # A bulletin's heading may come before the first message.
    return "grib" if re.search(rb"GRIB...[\1\2]", beginning, re.S) else "arl" if arl.is_arl(beginning) else None


def index(files: Iterable[tuple[MetFile, bool]]) -> list[Part]:
    """The parts of some `MetFiles`, whose values are not read yet."""
    readers: dict[str, Callable[[AnyPath], list[Part]]] = {
        "grib": grib.Indexer(),
        "arl": arl.index,
        "netcdf": _index_netcdf,
    }
    parts = []
    unused = []
    for path, is_named in files:
        with naming_the_file(path):
            if isinstance(path, InMemory):
                found = _index_netcdf(path)
            elif kind := format_of(path):
                found = readers[kind](path)
            else:
                raise InputError("it is no meteorology" if path.stat().st_size else "it is empty")
            if is_named and not found:
                raise InputError("it is no meteorology, or has none of the fields that are read, such as winds")
        parts += found
        unused += [] if found else [path]
    if not parts:
        raise InputError(f"{unused[0]}: it is no meteorology, or has none of the fields that are read, such as winds")
    if unused:
        warn(f"{unused[0]}{f' and {len(unused) - 1} more' if unused[1:] else ''}: no field that is read, so not used")
    return parts


def _index_netcdf(path: MetFile) -> list[Part]:
    """Those of NetCDF, Zarr or a Dataset."""
    with opened(path) as dataset:
        return (wrf.index if wrf.is_wrf(dataset) else cf.index)(path, dataset)

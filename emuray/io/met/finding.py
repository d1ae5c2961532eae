"""The files of meteorology that a user names, and what each holds."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import xarray as xr

from emuray.errors import InputError, warn
from emuray.io.met import unpacking
from emuray.io.met.era5_requests import OWN_FILES
from emuray.io.met.formats import arl, cf, grib, wrf
from emuray.io.met.in_memory import InMemory, MetFile, on_disk, opened
from emuray.io.met.parts import Part
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.finding import NETCDF, is_zarr, listed, walk
from emuray.io.storage.urls import AnyPath
from emuray.io.text.decoding import read_text

_LISTED = re.compile(r"\s*\d{8}\s+\d{1,6}\s+(\S+)")  # A row of FLEXPART's AVAILABLE has a date, a time and a name.
MOST_LIST_BYTES = 50_000_000
_BEGINNING = 200  # So many bytes tell a file's format.
_READ = "GRIB, ARL, wrfout, ERA5, GEOS or CF fields in NetCDF or Zarr, and FLEXPART's AVAILABLE"
CACHE_FOLDER = "emuray-met"
NAMES_SHOWN = 3

MetFiles = dict[MetFile, bool]  # It says for each file whether it was named itself, and not only its folder.


class _Found(NamedTuple):
    """The `files` of meteorology, the `lists` that named some of them, and the `others` in their folders."""

    files: MetFiles
    lists: list[AnyPath]
    others: list[AnyPath]


def met_files(given: Any) -> MetFiles:
    """Any Datasets, and the files that paths, folders, globs or FLEXPART's `AVAILABLE` name.

    A folder's files of other formats get a warning.
    """
    files, _, others = _found(given)
    if not files:
        raise InputError(f"{', '.join(map(str, listed(given)))}: it holds no meteorology. What is read is {_READ}")
    if others:
        warn(f"{_some_of(others)}: no meteorology, so not used")
    return files


def files_of_met(given: Any) -> list[AnyPath]:
    """All that are read for the same, with any lists of them."""
    files, lists, _ = _found(given)
    return [*lists, *(file for file in files if isinstance(file, AnyPath))]


def _found(given: Any) -> _Found:
    """See `met_files`."""
    found = _Found({}, [], [])
    for path in listed(given):
        if isinstance(path, InMemory | xr.Dataset):
            found.files[path if isinstance(path, InMemory) else InMemory(path, len(found.files) + 1)] = True
        elif path.is_dir() and not is_zarr(path):
            _add_folder(found, path)
        else:
            with naming_the_file(path):
                if format_of(path):
                    found.files[path] = True
                elif rows := _rows_of_available(path):
                    found.lists.append(path)
                    found.files.update({path.parent / name: True for name in rows})
                else:
                    raise InputError(f"it is no meteorology. What is read is {_READ}")
    return found


def _add_folder(found: _Found, folder: AnyPath) -> None:
    """Add all that is below it, but for emuray's own files."""
    with naming_the_file(folder):
        files = list(walk(folder, follows_links=True))
    for file in files:
        if CACHE_FOLDER in str(file).removeprefix(str(folder)).split("/") or file.name in OWN_FILES:
            continue
        with naming_the_file(file):
            if format_of(file):
                found.files[file] = False
            elif file.name.startswith("AVAILABLE") and _rows_of_available(file):
                found.lists.append(file)
            else:
                found.others.append(file)


def _some_of(files: list[Any]) -> str:
    """For a message."""
    more = f" and {len(files) - NAMES_SHOWN:,} more" if len(files) > NAMES_SHOWN else ""
    return ", ".join(map(str, files[:NAMES_SHOWN])) + more


def _rows_of_available(path: AnyPath) -> list[str]:
    """The names that it lists, or none if it is no such list."""
    with suppress(InputError):
        if path.stat().st_size < MOST_LIST_BYTES:
            return [found[1] for line in read_text(path).splitlines() if (found := _LISTED.match(line))]
    return []


def format_of(path: AnyPath) -> str | None:
    """`grib`, `arl` or `netcdf`, by its first bytes; or `packed` if it holds such files. Zarr counts as `netcdf`."""
    if is_zarr(path):
        return "netcdf"
    with path.open("rb") as file:
        beginning = file.read(_BEGINNING)
    if not beginning.startswith(unpacking.PACKED):
        return _format_by(beginning)
    with unpacking.refusing_damage():
        holds_met = any(_format_by(contents.read(_BEGINNING)) for _, contents in unpacking.members(path))
    return "packed" if holds_met else None


def _format_by(beginning: bytes) -> str | None:
    """The same for a file that is not packed."""
    if beginning.startswith(NETCDF):
        return "netcdf"
    # A bulletin's heading may come before the first message.
    return "grib" if re.search(rb"GRIB...[\1\2]", beginning, re.S) else "arl" if arl.is_arl(beginning) else None


def index(files: Iterable[tuple[MetFile, bool]], unpack_into: AnyPath | None = None) -> list[Part]:
    """The parts of some `MetFiles`, whose values are not read yet. For `unpack_into`, see `unpacking.unpacked`."""
    readers: dict[str, Callable[[MetFile], list[Part]]] = {
        "grib": grib.Indexer(),
        "arl": arl.index,
        "netcdf": _index_netcdf,
    }
    parts = []
    unused = []
    for path, is_named in files:
        own = []
        for file, kind in _with_formats(path, unpack_into):
            with naming_the_file(file):
                found = readers[kind](file) if kind in readers else []
            own += found
            unused += [] if found else [file]
        if is_named and not own:
            raise InputError(f"{path}: it is no meteorology, or has none of the fields that are read, such as winds")
        parts += own
    if not parts:
        raise InputError(f"{unused[0]}: it is no meteorology, or has none of the fields that are read, such as winds")
    if unused:
        warn(f"{_some_of(unused)}: no field that is read, so not used")
    return parts


def _with_formats(path: MetFile, unpack_into: AnyPath | None) -> list[tuple[MetFile, str]]:
    """A file, or those that are packed in it; each with its format, or ""."""
    if isinstance(path, InMemory):
        return [(path, "netcdf")]
    stored = on_disk(path)
    with naming_the_file(path):
        if not (kind := format_of(stored)):
            raise InputError("it is no meteorology" if stored.stat().st_size else "it is empty")
        if kind != "packed":
            return [(path, kind)]
        return [(file, format_of(file.copy) or "") for file in unpacking.unpacked(stored, unpack_into)]


def _index_netcdf(path: MetFile) -> list[Part]:
    """Those of NetCDF, Zarr or a Dataset."""
    with opened(path) as dataset:
        return (wrf.index if wrf.is_wrf(dataset) else cf.index)(path, dataset)

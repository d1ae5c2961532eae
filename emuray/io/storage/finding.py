"""From paths, globs and URLs to the files that they name, and what kind of file each is."""

import glob
import gzip
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr

from emuray.core.work.fingerprint import fingerprint
from emuray.errors import InputError
from emuray.io.storage.transfers import sizes
from emuray.io.storage.urls import AnyPath, Url, as_path

NETCDF = (b"CDF", b"\x89HDF")
GZIP = b"\x1f\x8b"
ZARR = ".zarr"
ZARR_ROOTS = (".zgroup", "zarr.json")
VERSION_MARK = "\0"  # This parts the two halves of a `version_of`, since no name can hold it.
Input = AnyPath | xr.Dataset


def listed(given: Any) -> list[Any]:
    """One thing or a list of them as a list, with each path or glob as the paths that it names."""
    found: list[Any] = []
    for item in given if isinstance(given, list | tuple) else [given]:
        if not isinstance(item, str | os.PathLike):
            found.append(item)
            continue
        seen = {other.resolve() for other in found if isinstance(other, AnyPath)}
        found += [path for path in matches_of(item) if path.resolve() not in seen]
    return found


def matches_of(given: str | os.PathLike[str]) -> dict[AnyPath, bool]:
    """What a path or a glob names, and whether each is a folder to look into. A part that exists is never a glob."""
    path = as_path(os.path.expanduser(given))
    found: dict[AnyPath, bool] = {}
    if path.exists():
        found = {path: path.is_dir()}
    elif isinstance(path, Path):
        top = next(folder for folder in path.parents if folder.is_dir())
        names = glob.glob(str(path.relative_to(top)), root_dir=top, recursive=True)
        found = {top / name: (top / name).is_dir() for name in sorted(names)}
    elif re.search(r"[*?[]", path.key):
        folder = path.parent
        while "/" in folder.key and re.search(r"[*?[]", folder.key) and not folder.is_dir():
            folder = folder.parent
        pattern = path.key.removeprefix(f"{folder.key}/")
        found = dict.fromkeys(folder.glob(pattern), False) or {x.parent: True for x in folder.glob(f"{pattern}/*")}
    if not found:
        raise InputError(f"{path}: no such file")
    return {match: is_folder and not is_zarr(match) for match, is_folder in found.items()}


def is_zarr(path: AnyPath) -> bool:
    """Whether it is a Zarr store, whole or not."""
    return path.suffix == ZARR or (path.is_dir() and is_whole_zarr(path))


def is_whole_zarr(path: AnyPath) -> bool:
    """Whether it has the file that makes a folder a store."""
    return any((path / name).is_file() for name in ZARR_ROOTS)


def size_of(path: AnyPath) -> int:
    """In bytes; 0 if it cannot be seen, which is reported when it is read."""
    with suppress(FileNotFoundError, PermissionError):
        return sum(sizes(path).values()) if path.suffix == ZARR else path.stat().st_size
    return 0


def version_of(path: AnyPath) -> str:
    """Its whole name, and a text that changes when it does. Of Zarr in an object store, only the root is seen."""
    if isinstance(path, Url):
        roots = [path / name for name in (".zmetadata", *ZARR_ROOTS)] if is_zarr(path) else [path]
        found = [root.call("info") for root in roots if root.is_file()]
        stamps = [[str(info.get(key)) for key in ("size", "ETag", "etag", "LastModified")] for info in found]
    else:
        files = sorted(path.rglob("*")) if path.is_dir() else [path]
        stamps = [[str(stat.st_size), str(stat.st_mtime_ns)] for stat in map(Path.stat, files)]
    return f"{path.resolve()}{VERSION_MARK}{fingerprint(stamps)}"


def label(item: object) -> str:
    """An input's name in messages."""
    return str(item.encoding.get("source", "the Dataset")) if isinstance(item, xr.Dataset) else str(item)


def is_netcdf(path: AnyPath) -> bool:
    """Whether a file is NetCDF or other HDF5."""
    return magic(path).startswith(NETCDF)


def is_raw_name(path: AnyPath) -> bool:
    """Whether it is NAME's own text output, compressed or not."""
    with suppress(OSError, EOFError, zlib.error), path.open("rb") as file:
        return (gzip.open(file) if magic(path).startswith(GZIP) else file).read(40).lstrip().startswith(b"NAME I")
    return False


def magic(path: AnyPath) -> bytes:
    """The first bytes, which tell the format."""
    if not path.is_file() and path.exists():
        return b""
    with path.open("rb") as file:
        return file.read(4)


def walk(folder: AnyPath, follows_links: bool = False) -> Iterator[AnyPath]:
    """The files and Zarr stores below a folder, except hidden ones."""
    if isinstance(folder, Url):
        visible = (x for x in folder.glob("**") if "/." not in x.key.removeprefix(folder.key))
        matched = ((x, re.match(rf"{re.escape(folder.key)}/.*?\{ZARR}(?=/)", x.key)) for x in visible)
        yield from dict.fromkeys(Url(x.scheme, store[0]) if store else x for x, store in matched)
        return
    for root, folders, files in os.walk(folder, followlinks=follows_links):
        stores = [name for name in folders if name.endswith(ZARR)]
        folders[:] = sorted(name for name in folders if not name.startswith(".") and name not in stores)
        yield from (Path(root, name) for name in sorted(files + stores) if not name.startswith("."))

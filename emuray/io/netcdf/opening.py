"""Opening a NetCDF file or a Zarr store, with a clear error for anything else."""

import fcntl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import xarray as xr

from emuray.errors import InputError
from emuray.io.storage.finding import GZIP, NETCDF, Input, is_raw_name, is_zarr, magic
from emuray.io.storage.transfers import local_copy

RAW: Any = {"decode_times": False, "decode_timedelta": False, "cache": False, "create_default_indexes": False}


@contextmanager
def open_netcdf(item: Input) -> Iterator[xr.Dataset]:
    """A lazy dataset with raw times. Call it inside `naming_the_file`."""
    if isinstance(item, xr.Dataset):
        yield item
        return
    with ExitStack() as stack:
        if is_zarr(item):
            from emuray.io.netcdf.zarr_store import open_zarr  # It is slow to import.

            yield stack.enter_context(open_zarr(item, **RAW))
            return
        path = stack.enter_context(local_copy(item))
        first = magic(path)
        if not first.startswith(NETCDF):
            raise InputError(_what_else(path, first))
        try:
            dataset = stack.enter_context(xr.open_dataset(path, engine="netcdf4", **RAW))
        except OSError:
            _check_lock(path)
            raise
        # Classic NetCDF reads as zeros past its end.
        stored = (v.size * v.encoding.get("dtype", v.dtype).itemsize for v in dataset.variables.values())
        if first.startswith(b"CDF") and path.stat().st_size < sum(stored):
            raise InputError("it is truncated")
        yield dataset


@contextmanager
def open_group(root: xr.Dataset, name: str) -> Iterator[xr.Dataset]:
    """A group of a file that `open_netcdf` has open. It is empty if the file has no such group."""
    with ExitStack() as stack:
        group = xr.Dataset()
        with suppress(OSError, KeyError):
            group = stack.enter_context(xr.open_dataset(root.encoding["source"], engine="netcdf4", group=name, **RAW))
        yield group


def _what_else(path: Path, first: bytes) -> str:
    """Why a file that is not NetCDF cannot be read."""
    if is_raw_name(path):
        return "it is raw NAME output: process it into ACRG or PARIS footprint files first"
    if first.startswith(GZIP):
        return "it is compressed with gzip: unpack it first"
    return "it is neither NetCDF nor FLEXPART binary output" if first else "it is empty"


def _check_lock(path: Path) -> None:
    """HDF5 gives one nameless error for a damaged file, and for one that it cannot lock."""
    with path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                "it is locked by a program that has it open for writing: close that, or wait for it"
            ) from None
        except OSError:
            raise InputError("HDF5 cannot lock files on this file system: set HDF5_USE_FILE_LOCKING=FALSE") from None

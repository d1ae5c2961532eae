"""From files to open sources. Formats are recognised by their content."""

import fcntl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from emuray.config import Reading
from emuray.errors import InputError
from emuray.io.readers import flexpart, flexpart_binary, flexpart_wrf, layout, lumia, name, stilt
from emuray.io.readers.finding import GZIP, NETCDF, Input, files_of, is_raw_name, is_zarr, label, magic
from emuray.io.readers.flexpart_binary import is_header
from emuray.io.readers.flexpart_quick import open_quickly
from emuray.io.readers.source import Source
from emuray.io.readers.stated import with_flags
from emuray.io.transfers import fetched
from emuray.io.urls import Unavailable, Url

# Each has `recognises(dataset)` and `read(dataset, file name, reading)`.
READERS = (layout, flexpart, name, stilt)


@contextmanager
def blaming(item: Input | str) -> Iterator[None]:
    """Whatever goes wrong in reading becomes one error that names the file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{label(item)}: {error}") from None
    except Unavailable:
        raise
    except FileNotFoundError:
        raise InputError(f"{label(item)}: no such file") from None
    except PermissionError:
        raise InputError(f"{label(item)}: you have no permission to read it") from None
    except (OSError, RuntimeError, ValueError, TypeError, KeyError, IndexError, AttributeError, OverflowError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{label(item)}: cannot be read; it may be truncated or damaged ({cause})") from error


@contextmanager
def open_netcdf(item: Input) -> Iterator[xr.Dataset]:
    """A lazy dataset with raw times. Call it inside `blaming`."""
    if isinstance(item, xr.Dataset):
        yield item
        return
    options: Any = {"decode_times": False, "decode_timedelta": False, "cache": False, "create_default_indexes": False}
    with ExitStack() as stack:
        if is_zarr(item):
            from emuray.io.readers.zarr_store import open_zarr  # slow to import

            yield stack.enter_context(open_zarr(item, **options))
            return
        path = stack.enter_context(fetched(item))
        if not (first := magic(path)).startswith(NETCDF):
            raise InputError(_what_else(path, first))
        try:
            dataset = stack.enter_context(xr.open_dataset(path, engine="netcdf4", **options))
        except OSError:
            _check_lock(path)
            raise
        # Classic NetCDF reads as zeros past its end.
        stored = (v.size * v.encoding.get("dtype", v.dtype).itemsize for v in dataset.variables.values())
        if first.startswith(b"CDF") and path.stat().st_size < sum(stored):
            raise InputError("it is truncated")
        yield dataset


@contextmanager
def open_source(item: Input, reading: Reading) -> Iterator[Source]:
    """Call it inside `blaming`."""
    if isinstance(item, Url) and not is_zarr(item):
        with fetched(item, files_of(item)) as path, open_source(path, reading) as source:
            yield source
        return
    if isinstance(item, Path) and is_header(item):
        yield _with_flags(flexpart_binary.read(item, reading), item, reading)
        return
    if isinstance(item, Path) and (plain := open_quickly(item)):
        yield _with_flags(flexpart.read(plain, item.name, reading), item, reading)
        return
    with ExitStack() as stack:
        dataset, file_name = stack.enter_context(open_netcdf(item)), Path(label(item)).name
        if reader := next((reader for reader in READERS if reader.recognises(dataset)), None):
            source = reader.read(dataset, file_name, reading)
        elif flexpart_wrf.recognises(dataset):
            beside = [stack.enter_context(open_netcdf(path)) for path in files_of(item)[1:]]
            source = flexpart_wrf.read(dataset, [dataset] if "CONC" in dataset.variables else beside, reading)
        elif isinstance(item, Path) and set(lumia.AXES) <= dataset.variables.keys():
            source = lumia.read(stack.enter_context(netCDF4.Dataset(item)), file_name, reading)
        else:
            raise InputError("it holds no footprints: expected a variable footprint, fp, srr, foot or spec001_mr")
        yield _with_flags(source, item, reading)


def _with_flags(source: Source, item: Input, reading: Reading) -> Source:
    """With what the flags add to its receptors, and a remark on each flag that it has no use for."""
    source.receptors = with_flags(source.receptors, reading, source.problems)
    if reading.particles is not None:
        stated = source.particles
        if (np.isfinite(stated) & (stated != reading.particles)).any():
            source.problems.append("the count of particles that was given is ignored, since the file states its own")
        source.counts = np.nan_to_num(stated, nan=reading.particles)
    if reading.tracer is not None and not source.format.startswith("FLEXPART"):
        source.problems.append("--tracer is ignored, since it is not FLEXPART's own output")
    if reading.nest and "_nest" not in Path(label(item)).name:
        source.problems.append("--nest is ignored, since it is not named as FLEXPART's nested grids are")
    return source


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

"""From FILES to open sources. Formats are recognised by their content."""

import fcntl
import glob
import gzip
import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from emuray.config import Reading
from emuray.errors import InputError, refuse_url
from emuray.io.readers import flexpart, flexpart_binary, flexpart_wrf, layout, lumia, name, stilt
from emuray.io.readers.flexpart_binary import is_header
from emuray.io.readers.source import Source
from emuray.io.readers.stated import with_flags

# Each has `recognises(dataset)` and `read(dataset, file name, reading)`.
READERS = (layout, flexpart, name, stilt)
_NETCDF = (b"CDF", b"\x89HDF")
_GZIP = b"\x1f\x8b"
Input = Path | xr.Dataset
Files = str | os.PathLike[str] | xr.Dataset | Sequence[str | os.PathLike[str] | xr.Dataset]


def expand(files: Files, nest: bool = False) -> list[Input]:
    """Files, folders (with those inside them) and globs, each file once. A run with a header file counts as that."""
    found: dict[object, Input] = {}
    for item in [files] if isinstance(files, str | os.PathLike | xr.Dataset) else files:
        if isinstance(item, xr.Dataset):
            found[id(item)] = item
            continue
        text = os.path.expanduser(item)
        matches = [text] if os.path.exists(text) else sorted(glob.glob(text, recursive=True))
        if not matches:
            refuse_url(text)
            raise InputError(f"{text}: no such file")
        paths = [path for match in map(Path, matches) for path in (_inside(match, nest) if match.is_dir() else [match])]
        headers = (flexpart_binary.header_of(path, nest) or flexpart_wrf.header_of(path) or path for path in paths)
        paths = list(dict.fromkeys(headers))
        if len(paths) > 1:  # FLEXPART 10 writes a header beside its NetCDF files too
            paths = [path for path in paths if not is_header(path) or flexpart_binary.field_files(path)]
        if not paths:  # raw NAME output is refused by name when it is opened
            paths = [
                path for match in map(Path, matches) for path in sorted(match.rglob("*.txt*")) if _is_raw_name(path)
            ][:1]
        if not paths:
            raise InputError(f"{text}: it holds no NetCDF files and no FLEXPART output")
        found |= {path.resolve(): path for path in paths if path.resolve() not in found}
    if not found:
        raise InputError("no input files were given")
    return list(found.values())


def listed(given: Any) -> list[Any]:
    """One thing or a list of them as a list, with each path or glob as the Paths that it names."""
    found: list[Any] = []
    for item in given if isinstance(given, list | tuple) else [given]:
        if not isinstance(item, str | os.PathLike):
            found.append(item)
            continue
        refuse_url(text := os.path.expanduser(item))
        if not (matches := [text] if os.path.exists(text) else sorted(glob.glob(text, recursive=True))):
            raise InputError(f"{text}: no such file")
        seen = {other.resolve() for other in found if isinstance(other, Path)}
        found += [path for path in map(Path, matches) if path.resolve() not in seen]
    return found


def files_of(item: Input) -> list[Path]:
    """Every file that an input is read from."""
    if isinstance(item, xr.Dataset):
        return []
    if is_header(item):
        return [item, *item.parent.glob("dates"), *flexpart_binary.field_files(item)]
    return [item, *flexpart_wrf.fields_of(item)]


def label(item: Input) -> str:
    """An input's name in messages."""
    return str(item) if isinstance(item, Path) else str(item.encoding.get("source", "the Dataset"))


@contextmanager
def blaming(item: Input) -> Iterator[None]:
    """Whatever goes wrong in reading becomes one error that names the file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{label(item)}: {error}") from None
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
    magic = _magic(item)
    if not magic.startswith(_NETCDF):
        raise InputError(_what_else(item, magic))
    options = {"decode_times": False, "decode_timedelta": False, "cache": False, "create_default_indexes": False}
    try:
        opened = xr.open_dataset(item, engine="netcdf4", **options)  # type: ignore[arg-type]
    except OSError:
        _check_lock(item)
        raise
    with opened as dataset:
        # Classic NetCDF reads as zeros past its end.
        stored = (v.size * v.encoding.get("dtype", v.dtype).itemsize for v in dataset.variables.values())
        if magic.startswith(b"CDF") and item.stat().st_size < sum(stored):
            raise InputError("it is truncated")
        yield dataset


@contextmanager
def open_source(item: Input, reading: Reading) -> Iterator[Source]:
    """Call it inside `blaming`."""
    if isinstance(item, Path) and is_header(item):
        yield _with_flags(flexpart_binary.read(item, reading), item, reading)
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


def is_netcdf(path: Path) -> bool:
    """Whether a file is NetCDF or other HDF5."""
    return _magic(path).startswith(_NETCDF)


def _what_else(path: Path, magic: bytes) -> str:
    """Why a file that is not NetCDF cannot be read."""
    if _is_raw_name(path):
        return "it is raw NAME output: process it into ACRG or PARIS footprint files first"
    if magic.startswith(_GZIP):
        return "it is compressed with gzip: unpack it first"
    return "it is neither NetCDF nor FLEXPART binary output" if magic else "it is empty"


def _is_raw_name(path: Path) -> bool:
    """Whether it is NAME's own text output, compressed or not."""
    with (
        suppress(OSError, EOFError, zlib.error),
        (gzip.open if _magic(path).startswith(_GZIP) else open)(path, "rb") as file,
    ):
        return file.read(40).lstrip().startswith(b"NAME I")
    return False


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


def _inside(folder: Path, nest: bool) -> Iterator[Path]:
    """The files of a folder, and of those in it, that could hold footprints."""
    for root, folders, names in os.walk(folder):
        folders[:] = sorted(entry for entry in folders if not entry.startswith("."))
        for path in (Path(root, entry) for entry in sorted(names) if not entry.startswith(".")):
            flexpart_file = path.name.startswith(("grid_time_", "header"))
            if flexpart_file and ("_nest" in path.name) != nest:
                continue
            if is_header(path) or path.suffix in (".nc", ".nc4") or is_netcdf(path):
                yield path


def _magic(path: Path) -> bytes:
    """The first bytes, which tell the format."""
    if path.exists() and not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(4)

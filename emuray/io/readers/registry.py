"""From FILES to open sources. Formats are recognised by their content."""

import glob
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from emuray.config import Reading
from emuray.errors import InputError
from emuray.io.readers import flexpart, flexpart_binary, layout, name, stilt
from emuray.io.readers.source import Source

# Each has `recognises(dataset)` and `read(dataset, file name, reading)`.
READERS = (layout, flexpart, name, stilt)
Input = Path | xr.Dataset
Files = str | os.PathLike[str] | xr.Dataset | Sequence[str | os.PathLike[str] | xr.Dataset]


def expand(files: Files, nest: bool = False) -> list[Input]:
    """Files, folders (with those inside them) and globs, each file once. A binary FLEXPART run counts as its header."""
    found: dict[object, Input] = {}
    for item in [files] if isinstance(files, str | os.PathLike | xr.Dataset) else files:
        if isinstance(item, xr.Dataset):
            found[id(item)] = item
            continue
        text = os.path.expanduser(item)
        matches = [text] if os.path.exists(text) else sorted(glob.glob(text, recursive=True))
        if not matches:
            raise InputError(f"{text}: no such file")
        paths = [path for match in map(Path, matches) for path in (_inside(match, nest) if match.is_dir() else [match])]
        paths = list(dict.fromkeys(flexpart_binary.header_of(path, nest) or path for path in paths))
        if len(paths) > 1:  # FLEXPART 10 writes a header beside its NetCDF files too
            paths = [path for path in paths if not _is_header(path) or flexpart_binary.field_files(path)]
        if not paths:
            raise InputError(f"{text}: it holds no NetCDF files and no FLEXPART output")
        found |= {path.resolve(): path for path in paths if path.resolve() not in found}
    if not found:
        raise InputError("no input files were given")
    return list(found.values())


def files_of(item: Input) -> list[Path]:
    """Every file that an input is read from."""
    if isinstance(item, xr.Dataset):
        return []
    return [item, *item.parent.glob("dates"), *flexpart_binary.field_files(item)] if _is_header(item) else [item]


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
    if not magic.startswith((b"CDF", b"\x89HDF")):
        raise InputError("it is empty" if not magic else "it is neither NetCDF nor FLEXPART binary output")
    options = {"decode_times": False, "decode_timedelta": False, "cache": False, "create_default_indexes": False}
    with xr.open_dataset(item, engine="netcdf4", **options) as dataset:  # type: ignore[arg-type]
        # Classic NetCDF reads as zeros past its end.
        stored = (v.size * v.encoding.get("dtype", v.dtype).itemsize for v in dataset.variables.values())
        if magic.startswith(b"CDF") and item.stat().st_size < sum(stored):
            raise InputError("it is truncated")
        yield dataset


@contextmanager
def open_source(item: Input, reading: Reading) -> Iterator[Source]:
    """Call it inside `blaming`."""
    if isinstance(item, Path) and _is_header(item):
        yield flexpart_binary.read(item, reading)
        return
    with open_netcdf(item) as dataset:
        reader = next((reader for reader in READERS if reader.recognises(dataset)), None)
        if reader is None:
            raise InputError("it holds no footprints: expected a variable footprint, fp, srr, foot or spec001_mr")
        yield reader.read(dataset, Path(label(item)).name, reading)


def _inside(folder: Path, nest: bool) -> Iterator[Path]:
    """The files of a folder, and of those in it, that could hold footprints."""
    for root, folders, names in os.walk(folder):
        folders[:] = sorted(entry for entry in folders if not entry.startswith("."))
        for path in (Path(root, entry) for entry in sorted(names) if not entry.startswith(".")):
            flexpart_file = path.name.startswith(("grid_time_", "header"))
            if flexpart_file and ("_nest" in path.name) != nest:
                continue
            if _is_header(path) or path.suffix in (".nc", ".nc4") or _magic(path).startswith((b"CDF", b"\x89HDF")):
                yield path


def _is_header(path: Path) -> bool:
    """Whether it is named as the header of a binary FLEXPART run."""
    return path.name in ("header", "header_nest")


def _magic(path: Path) -> bytes:
    """The first bytes, which tell the format."""
    if path.exists() and not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(4)

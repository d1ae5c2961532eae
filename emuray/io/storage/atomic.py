"""Files that appear whole or not at all."""

import errno
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from emuray.errors import InputError
from emuray.io.storage.transfers import staged_folder
from emuray.io.storage.urls import AnyPath, Url


@contextmanager
def atomic_path(path: AnyPath) -> Iterator[Path]:
    """A hidden, local name to write to. It becomes `path` on success, and is removed otherwise."""
    if isinstance(path, Url):
        with staged_folder(path.parent) as folder, atomic_path(folder / path.name) as partial:
            yield partial
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield partial
        os.replace(partial, path)
    except (RuntimeError, OSError) as error:
        # HDF5 reports a full disk as a nameless error.
        hdf = isinstance(error, RuntimeError) and str(error).startswith("NetCDF")
        if hdf or (isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EFBIG) and not error.filename):
            full = shutil.disk_usage(path.parent).free < 2**22
            reason = (
                "No space left on device"
                if full
                else f"could not be written ({error}); the disk or a quota may be full"
            )
            raise OSError(errno.ENOSPC, reason, str(path)) from error
        raise
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: AnyPath, text: str) -> None:
    """In UTF-8, whole or not at all."""
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8")


def check_output(output: AnyPath, inputs: Iterable[AnyPath | str | None], folder: bool = False) -> None:
    """Refuse, before any work is done, an output that would replace an input or cannot be made."""
    if output.exists():
        if output.is_dir() != folder:
            raise InputError(
                f"{output} is a {'file' if folder else 'folder'}, but the output is a {'folder' if folder else 'file'}"
            )
        if not folder and not output.is_file():
            raise InputError(f"{output} is not a regular file")
        if any(path and _is_same(output, path) for path in inputs):
            raise InputError(f"{output} is one of the inputs: choose another output")
    if isinstance(output, Url):
        bucket = Url(output.scheme, output.key.partition("/")[0])
        if not bucket.exists():
            raise InputError(f"{output} cannot be written: there is no bucket {bucket}")
        return
    parent = next(parent for parent in output.absolute().parents if parent.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"{output} cannot be written: {parent} is not a writable folder")


def _is_same(output: AnyPath, other: AnyPath | str) -> bool:
    """Whether another name is of an output that exists."""
    if isinstance(output, Url) or isinstance(other, Url):
        return str(output) == str(other).rstrip("/")
    return Path(other).exists() and output.samefile(other)

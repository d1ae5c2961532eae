"""Files that appear whole or not at all."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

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

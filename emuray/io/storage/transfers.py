"""Whole files and folders, whether they are on a file system or in an object store."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.io.storage.urls import AnyPath, Url

REQUESTS_AT_ONCE = 16


@contextmanager
def local_copy(path: AnyPath, beside: Sequence[AnyPath] = ()) -> Iterator[Path]:
    """The path itself, or else a temporary copy under its own name, with those of the files `beside` it."""
    if isinstance(path, Path):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="emuray-") as folder:
        for url in {path, *beside}:
            assert isinstance(url, Url)
            url.call("get_file", os.path.join(folder, url.name))
        yield Path(folder, path.name)


@contextmanager
def staged_folder(folder: AnyPath) -> Iterator[Path]:
    """A local folder to write files in: this one, or else a temporary one whose files are then sent to it."""
    if isinstance(folder, Path):
        folder.mkdir(exist_ok=True)  # A worker that cannot see its parent must fail, and not write to its own disk.
        yield folder
        return
    with tempfile.TemporaryDirectory(prefix="emuray-") as local:
        yield Path(local)
        for path in Path(local).iterdir():
            upload(path, folder / path.name)


def upload(path: Path, url: Url) -> None:
    """Stores show an object only once it is whole."""
    url.patiently(lambda store: store.put_file(str(path), url.key))


def read_arrays(path: AnyPath, without: str = "") -> dict[str, Array]:
    """Those of an .npz file, except the one called `without`."""
    with path.open("rb") as file, np.load(file) as saved:
        return {name: saved[name] for name in saved if name != without}


def sizes(folder: AnyPath) -> dict[str, int]:
    """The bytes of each file below a folder, by its name from there."""
    if isinstance(folder, Url):
        return folder.sizes()
    files = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return {path.relative_to(folder).as_posix(): path.stat().st_size for path in files}


def remove(folder: AnyPath) -> None:
    """Remove a folder and all that is in it, as far as that can be done."""
    if isinstance(folder, Path):
        shutil.rmtree(folder, ignore_errors=True)
        return
    with suppress(OSError):
        _for_each(lambda name: (folder / name).call("rm_file"), folder.sizes())


def copy_objects(names: Iterable[str], source: Url, target: Url) -> None:
    """Copy the objects of these names from one folder of a store to another. The server does the copying."""
    _for_each(lambda name: (source / name).call("cp_file", (target / name).key), names)


def _for_each(request: Callable[[str], object], names: Iterable[str]) -> None:
    """Make a request for each object. fsspec's own calls for many objects would take their names for globs."""
    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
        list(pool.map(request, names))

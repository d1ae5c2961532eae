"""From the files that a user names to one `Met`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from emuray.core.grid import Array
from emuray.core.met import Met, MetState
from emuray.errors import InputError
from emuray.io.met.ecmwf import Layout, read_layout, read_state
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.finding import listed, magic
from emuray.io.storage.transfers import local_copy
from emuray.io.storage.urls import AnyPath
from emuray.io.text.decoding import read_text

_LISTED = re.compile(r"\s*\d{8}\s+\d{1,6}\s+(\S+)")  # A row of FLEXPART's AVAILABLE has a date, a time and a name.


def met_files(given: Any) -> list[AnyPath]:
    """The files that paths, folders, globs or FLEXPART's `AVAILABLE` name. Of a folder, only the GRIB counts."""
    files: list[AnyPath] = []
    for path in listed(given):
        if path.is_dir():
            files += [file for file in sorted(path.iterdir(), key=str) if file.is_file() and _is_grib(file)]
        elif _is_grib(path):
            files.append(path)
        elif names := [found[1] for line in read_text(path).split("\n") if (found := _LISTED.match(line))]:
            files += [path.parent / name for name in names]
        else:
            raise InputError(f"{path}: it is neither GRIB nor FLEXPART's list of meteorology, AVAILABLE")
    if not files:
        raise InputError(f"{given}: it holds no GRIB files")
    return list({str(file): file for file in files}.values())


def _is_grib(path: AnyPath) -> bool:
    """By its first bytes."""
    return magic(path).startswith(b"GRIB")


def open_met(files: list[AnyPath]) -> Met:
    """The meteorology in some files, of which only the first message is read yet."""
    found = []
    for path in files:
        with _opened(path) as local:
            found.append((path, read_layout(local)))
    found.sort(key=lambda pair: pair[1].time)
    for (path, layout), (following, other) in pairwise(found):
        if other.time == layout.time:
            raise InputError(f"{path} and {following} are both for {layout.time}: give each time once")
        if not other.grid.matches(layout.grid):
            raise InputError(f"{following}: its grid is {other.grid}, but that of {path} is {layout.grid}")
    if len(found) < 2:
        raise InputError(f"{files[0]}: meteorology needs at least two times, in a file each")
    name = f"the meteorology in {found[0][0].parent}"
    return Met(name, found[0][1].grid, np.array([layout.time for _, layout in found]), _States(found))


@dataclass(frozen=True)
class _States:
    """Reads the state at an index of time."""

    files: list[tuple[AnyPath, Layout]]

    def __call__(self, index: int, rows: Array, cols: Array) -> MetState:
        path, layout = self.files[index]
        with _opened(path) as local:
            return read_state(local, layout, rows, cols)


@contextmanager
def _opened(path: AnyPath) -> Iterator[Path]:
    """A file on this machine, in whose errors its own name stands."""
    with naming_the_file(path), local_copy(path) as local:
        yield local

"""From paths, folders, globs and URLs to the files that they name."""

import os
import re
from collections.abc import Iterator, Sequence

import xarray as xr

from emuray.errors import InputError
from emuray.io.footprints.readers import flexpart_binary, flexpart_wrf
from emuray.io.footprints.readers.flexpart_binary import is_header
from emuray.io.particles.tables import RAW, beside, is_particle_table
from emuray.io.storage.finding import ZARR, Input, is_netcdf, is_raw_name, matches_of, walk
from emuray.io.storage.urls import AnyPath

Files = str | os.PathLike[str] | xr.Dataset | Sequence[str | os.PathLike[str] | xr.Dataset]
# FLEXPART writes these beside its grids: sums of mass, particles, values at points and its own restarts.
FLEXPARTS_OTHERS = re.compile(r"(totals|(partoutput|partinit|part_ic|receptor_|satellite_|restart).*)\.nc")


def expand(files: Files, nest: bool = False) -> list[Input]:
    """Files, folders (with those inside them) and globs, each file once. A run with a header file counts as that."""
    found: dict[object, Input] = {}
    for item in [files] if isinstance(files, str | os.PathLike | xr.Dataset) else files:
        if isinstance(item, xr.Dataset):
            found[id(item)] = item
            continue
        matches = matches_of(item)
        paths = [x for match, folder in matches.items() for x in (_inside(match, nest) if folder else [match])]
        headers = (flexpart_binary.header_of(path, nest) or flexpart_wrf.header_of(path) or path for path in paths)
        paths = list(dict.fromkeys(headers))
        if len(paths) > 1:  # FLEXPART 10 writes a header beside its NetCDF files too
            paths = [path for path in paths if not is_header(path) or flexpart_binary.field_files(path)]
        if not paths:  # STILT keeps its particles beside its footprints, so they count only where those are absent.
            paths = [path for match in matches for path in _particle_tables(match)]
        if not paths:  # Raw NAME output is refused by name when it is opened.
            paths = [path for match in matches for path in match.glob("**/*.txt*") if is_raw_name(path)][:1]
        if not paths:
            raise InputError(f"{item}: it holds no NetCDF files and no FLEXPART output, nor STILT's particles")
        for path in paths:
            found.setdefault(path.resolve(), path)
    if not found:
        raise InputError("no input files were given")
    return list(found.values())


def files_of(item: Input) -> list[AnyPath]:
    """Every file that an input is read from; a Zarr store counts as one."""
    if isinstance(item, xr.Dataset):
        return []
    if is_header(item):
        texts = [path for name in ("dates", flexpart_binary.TEXT_HEADER) for path in item.parent.glob(name)]
        return [item, *texts, *flexpart_binary.field_files(item), *command_beside(item)]
    if item.name.startswith("grid_time_"):
        return [item, *command_beside(item)]
    return [item, *(beside(item) if is_particle_table(item) else flexpart_wrf.fields_of(item))]


def command_beside(path: AnyPath) -> list[AnyPath]:
    """The copy of its COMMAND that FLEXPART wrote beside an output file, if it did."""
    command = path.with_name("COMMAND.namelist")
    return [command] if command.is_file() else []


def _particle_tables(folder: AnyPath) -> list[AnyPath]:
    """Those below a folder. HYSPLIT's own is left out where STILT has made another of it."""
    tables = [path for path in walk(folder) if is_particle_table(path)]
    finished = {path.parent for path in tables if path.name != RAW}
    return [path for path in tables if path.name != RAW or path.parent not in finished]


def _inside(folder: AnyPath, nest: bool) -> Iterator[AnyPath]:
    """The files of a folder, and of those in it, that could hold footprints."""
    for path in walk(folder):
        if FLEXPARTS_OTHERS.fullmatch(path.name) and any(path.parent.glob("grid_*")):
            continue
        if path.name.startswith(("grid_time_", "header")) and ("_nest" in path.name) != nest:
            continue
        if is_header(path) or path.suffix in (".nc", ".nc4", ZARR) or is_netcdf(path):
            yield path

"""From files to open sources. Formats are recognised by their content."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import netCDF4
import numpy as np

from emuray.config.sections import Reading
from emuray.errors import InputError
from emuray.io.footprints.grids import read_grid
from emuray.io.footprints.readers import (
    flexpart,
    flexpart_binary,
    flexpart_wrf,
    layout,
    lumia,
    name,
    stilt,
    stilt_particles,
)
from emuray.io.footprints.readers.finding import command_beside, files_of
from emuray.io.footprints.readers.flexpart_binary import is_header
from emuray.io.footprints.readers.flexpart_run import with_settings
from emuray.io.footprints.readers.metadata import with_flags
from emuray.io.footprints.readers.source import Source
from emuray.io.netcdf.opening import open_netcdf
from emuray.io.particles.tables import is_particle_table
from emuray.io.storage.finding import Input, is_zarr, label
from emuray.io.storage.transfers import local_copy
from emuray.io.storage.urls import Url
from emuray.io.text.flexpart_options import read_options

# Each has `recognises(dataset)` and `read(dataset, file name, reading)`.
READERS = (layout, flexpart, name, stilt)


@contextmanager
def open_source(item: Input, reading: Reading) -> Iterator[Source]:
    """Call it inside `naming_the_file`."""
    if isinstance(item, Url) and not is_zarr(item):
        with local_copy(item, files_of(item)) as path, open_source(path, reading) as source:
            yield source
        return
    if isinstance(item, Path) and is_particle_table(item):
        yield _with_flags(stilt_particles.read(item, reading), item, reading)
        return
    if isinstance(item, Path) and is_header(item):
        yield _with_flags(_with_command(flexpart_binary.read(item, reading), item), item, reading)
        return
    with ExitStack() as stack:
        dataset = stack.enter_context(open_netcdf(item))
        file_name = Path(label(item)).name
        if reader := next((reader for reader in READERS if reader.recognises(dataset)), None):
            source = reader.read(dataset, file_name, reading)
            source = _with_command(source, item) if reader is flexpart and isinstance(item, Path) else source
        elif flexpart_wrf.recognises(dataset):
            beside = [stack.enter_context(open_netcdf(path)) for path in files_of(item)[1:]]
            source = flexpart_wrf.read(dataset, [dataset] if "CONC" in dataset.variables else beside, reading)
        elif isinstance(item, Path) and set(lumia.AXES) <= dataset.variables.keys():
            source = lumia.read(stack.enter_context(netCDF4.Dataset(item)), file_name, reading)
        elif "emuray_version" in dataset.attrs:
            raise InputError("it was written with --no-maps, so it holds no footprints: open it with xarray")
        else:
            raise InputError("it holds no footprints: expected a variable footprint, fp, srr, foot or spec001_mr")
        yield _with_flags(source, item, reading)


def _with_command(source: Source, path: Path) -> Source:
    """With the settings that FLEXPART records only in its copy of COMMAND. What the file itself states stands."""
    for command in command_beside(path):
        try:
            source.quantity = with_settings(source.quantity, read_options(command).settings)
        except InputError as error:
            source.problems.append(f"the settings beside it are not used: {error}")
    return source


def _with_flags(source: Source, item: Input, reading: Reading) -> Source:
    """With what the flags add to its receptors, and a remark on each flag that it has no use for."""
    if source.unusable:
        first, *others = source.unusable.values()
        named = first + f", and {len(others):,} more releases are unusable too" * bool(others)
        if not reading.skip_bad:
            raise InputError(f"{named}: --skip-bad reads the others")
        source.problems.append(f"{named}; only the others are read")
    source.receptors = with_flags(source.receptors, reading, source.problems)
    if reading.particles is not None:
        stated = source.particles
        if (np.isfinite(stated) & (stated != reading.particles)).any():
            source.problems.append("the count of particles that was given is ignored, since the file states its own")
        source.counts = np.nan_to_num(stated, nan=reading.particles)
    if reading.grid is not None and not source.grid.matches(read_grid(reading.grid)):
        raise InputError(f"its grid ({source.grid}) is not that of --grid, and only particles can be put on another")
    if reading.tracer is not None and not source.format.startswith("FLEXPART"):
        source.problems.append("--tracer is ignored, since it is not FLEXPART's own output")
    if reading.nest and "_nest" not in Path(label(item)).name:
        source.problems.append("--nest is ignored, since it is not named as FLEXPART's nested grids are")
    return source

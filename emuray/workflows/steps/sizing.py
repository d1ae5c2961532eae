"""Refusing, before any work, a job that could not fit the driver's memory or the disk."""

import math
import shutil
import zlib
from pathlib import Path

import numpy as np
import psutil
from rich.filesize import decimal as in_bytes

from emuray.config.sections import Config
from emuray.core.maps.footprints import Footprints
from emuray.errors import InputError
from emuray.io.storage.finding import ZARR
from emuray.io.storage.transfers import sizes
from emuray.io.storage.urls import AnyPath

DRIVER_BYTES = 850  # The driver holds this much for each release, as the benchmark `soundings` measures.
ROW_BYTES = 100  # A row's small variables, and the index of each of its maps, take about this much of a file.
WORKING_COPIES = 3  # A target's maps are held about this many times while they are made and compressed.
SAMPLED = 8  # This many known footprints show how well maps compress.
HOW_TO_SPLIT = "such as a month or a site each; `emuray convert` joins their outputs"


def check_driver(config: Config, releases: int) -> None:
    """Refuse more releases than the driver may hold."""
    needed = releases * DRIVER_BYTES / 1e9
    limit = min(config.compute.max_memory, psutil.virtual_memory().total / 1e9)
    if needed > limit:
        cure = ", or raise --max-memory" if limit == config.compute.max_memory else ""
        raise InputError(
            f"{releases:,} targets would take about {needed:.3g} GB of the driver's memory, and the limit is "
            f"{limit:.3g} GB: split them among {math.ceil(needed / limit):,} commands, {HOW_TO_SPLIT}{cure}. "
            "`emulate --at FILES -o NAME.zarr` takes any number, a part at a time"
        )


def check_size(config: Config, runs: Footprints, output: AnyPath, in_memory: bool, rows: int) -> None:
    """Refuse an output that would not fit.

    Args:
        config: Gives the members and the limit of memory.
        runs: The known footprints and the guides.
        output: Where the footprints are to go.
        in_memory: Whether that file is then to be read into memory.
        rows: How many targets there are.
    """
    check_driver(config, rows)
    members = config.emulate.members
    fewer = ", or ask for fewer --members" if members else ""
    memory = psutil.virtual_memory().total
    one_target = 4 * runs.grid.size * (2 + members)
    if WORKING_COPIES * one_target > memory:
        raise InputError(f"the maps of one target take {one_target / 1e9:.3g} GB, too much to work on{fewer}")
    if in_memory and config.emulate.maps and rows * one_target > memory:
        raise InputError(
            f"the maps of {rows:,} targets take {rows * one_target / 1e9:,.0f} GB, and this machine has "
            f"{memory / 1e9:.0f} GB of memory: write them to an `output`{fewer}"
        )
    if not isinstance(output, Path):
        return  # An object store has no size.
    # All the layers of a footprint hold about as many values as it does.
    maps = 2 + members + bool(runs.hours_back)
    size = rows * (maps * (_compressed_bytes(runs) + ROW_BYTES) if config.emulate.maps else ROW_BYTES)
    # Finished work is saved beside a NetCDF file until that is whole.
    needed = size if output.suffix == ZARR or config.compute.storage else 2 * size
    folder = next(parent for parent in output.absolute().parents if parent.exists())
    free = shutil.disk_usage(folder).free
    if needed > free + _saved_bytes(output):
        raise InputError(
            f"{output}: {rows:,} targets need about {in_bytes(round(needed))}, and {folder} has {in_bytes(free)} "
            f"free: write to a larger disk, or split them among {math.ceil(needed / max(free, 1)):,} commands "
            f"that write elsewhere, {HOW_TO_SPLIT}{fewer}"
        )


def _compressed_bytes(runs: Footprints) -> float:
    """The size of a typical known map in a file. Emulated maps are smoother and wider, so they take at least this."""
    if not len(runs):
        return 0.0
    rows = np.unique(np.linspace(0, len(runs) - 1, SAMPLED).astype(int))
    shuffled = (runs.read([row]).view(np.uint8).reshape(-1, 4).T.tobytes() for row in rows)
    return float(np.mean([len(zlib.compress(data, 1)) for data in shuffled]))


def _saved_bytes(output: Path) -> int:
    """What an interrupted command has written already, and need not write again."""
    folders = [output.with_name(f".{output.name}.{kind}") for kind in ("work", "unfinished")]
    return sum(size for folder in folders for name, size in sizes(folder).items() if not name.startswith("input/"))

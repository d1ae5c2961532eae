"""A world's footprints from Debian's FLEXPART."""

import shutil
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from emuray.core.geometry.grid import Array
from emuray.errors import InputError
from emuray.simulation import flexpart
from emuray.simulation.worlds import CELLS, DLAT, DLON, World

PARTICLES = 1000


def lacking() -> str | None:
    """Why FLEXPART cannot be run here, or None if it can."""
    if not shutil.which(flexpart.PROGRAM):
        return f"Debian's {flexpart.PROGRAM} is not installed"
    if not (find_spec("eccodes") and find_spec("global_land_mask")):
        return "the extra `lab` is not installed"
    return None


def footprints(world: World, hours_back: int) -> Array:
    """(receptor, lat, lon) in (mol/mol)/(mol/m2/s)."""
    if why := lacking():
        raise InputError(f"a worker cannot run FLEXPART, since {why}: set simulate.model to surrogate")
    from emuray.simulation import grib  # It needs the extra.

    with tempfile.TemporaryDirectory() as folder:
        grib.write(world.region, grib.flat_hours(world.region), weather := Path(folder, "weather"))
        return on_weather(world, weather, hours_back, PARTICLES)


def on_weather(world: World, weather: Path, hours_back: int, particles: int) -> Array:
    """The same, from a folder of its GRIB, with so many particles."""
    at = world.receptors
    starts = pd.DatetimeIndex(at.time)
    ends = starts + pd.to_timedelta(at.duration, "s")
    columns = zip(at.lon, at.lat, at.height, at.height, starts, ends, [particles] * len(at), strict=True)
    output = flexpart.Output(world.region.lon, world.region.lat, CELLS, DLON, DLAT, hours_back)
    with tempfile.TemporaryDirectory() as folder:
        try:
            written = flexpart.run(Path(folder), weather, output, list(map(flexpart.Release._make, columns)))
        except RuntimeError as error:
            raise InputError(f"FLEXPART failed on the world {world.name}: {str(error)[-500:].strip()}") from None
        return flexpart.read(written)[1]

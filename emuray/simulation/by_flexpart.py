"""A world's footprints from Debian's FLEXPART. The lab runs it, and is in the repository but not in the package."""

import os
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import xarray as xr

from emuray.core.grid import Array
from emuray.errors import InputError
from emuray.simulation.worlds import LEAD_HOURS, World

PROGRAM = "flexpart.ecmwf"
PARTICLES = 1000


def _checkout() -> Path | None:
    """The folder that holds the lab: the one that holds this package, or else the working one, as in a Ray job."""
    places = Path(__file__).parents[2], Path.cwd()
    return next((place for place in places if (place / "lab/flexpart.py").is_file()), None)


def lacking() -> str | None:
    """Why FLEXPART cannot be run here, or None if it can."""
    if not shutil.which(PROGRAM):
        return f"Debian's {PROGRAM} is not installed"
    if not _checkout():
        return "the folder lab/ of emuray's repository is not here"
    if not (find_spec("eccodes") and find_spec("global_land_mask")):
        return "the extra `lab` is not installed"
    return None


def footprints(world: World, hours_back: int) -> Array:
    """(receptor, lat, lon) in (mol/mol)/(mol/m2/s)."""
    if why := lacking():
        raise InputError(f"a worker cannot run FLEXPART, since {why}: set simulate.model to surrogate")
    region = world.region
    receptors = world.receptors
    days = (region.times.size - hours_back - LEAD_HOURS) // 24
    with tempfile.TemporaryDirectory() as folder:
        listed = Path(folder, "receptors.csv")
        columns = {"time": receptors.time, "lon": receptors.lon, "lat": receptors.lat, "height": receptors.height}
        pd.DataFrame(columns).to_csv(listed, index=False)
        flags = {
            "receptors": listed,
            "at": f"{region.lon},{region.lat}",
            "start": region.times[0],
            "days": days,
            "back": hours_back,
            "eddies": region.eddies,
            "cloud": region.cloud,
            "seed": region.seed,
            "particles": PARTICLES,
        }
        line = [sys.executable, "-m", "lab.simulate", f"{folder}/runs", *(f"--{k}={v}" for k, v in flags.items())]
        one_thread = os.environ | {"OMP_NUM_THREADS": "1"}
        done = subprocess.run(line, cwd=_checkout(), env=one_thread, capture_output=True, text=True)
        if done.returncode:
            raise InputError(f"FLEXPART failed on the world {world.name}: {done.stderr[-500:].strip()}")
        return xr.load_dataset(f"{folder}/runs.nc").footprint.values

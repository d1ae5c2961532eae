"""`python -m emuray.precompile` compiles emuray's loops now, so that its first command does not have to.

Numba keeps them beside the package, or in NUMBA_CACHE_DIR. It compiles a loop only when that is called, so this runs a
small job by each method. The modules are compiled too, which an editable install leaves to their first import.
"""

import compileall
import tempfile
import warnings
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import emuray
from emuray.config.kinds import PACKAGED
from emuray.fits.saved import read_fit
from emuray.transport.rules import Rules
from emuray.transport.schemes.registry import SCHEMES


def main() -> None:
    """Compile the modules, and emulate a few of the packaged footprints."""
    compileall.compile_dir(Path(emuray.__file__).parent, quiet=2)
    warnings.simplefilter("ignore", emuray.EmurayWarning)
    runs = emuray.read(PACKAGED / "sample_plains.nc").isel(receptor=slice(10))
    flux = xr.DataArray(np.ones(runs.footprint.shape[1:]), [runs.lat, runs.lon], attrs={"units": "mol/m2/s"})
    for method in ("auto", "cvae"):
        emuray.emulate(runs, every="30min", method=method, flux=flux, members=2)
    emuray.emulate(guide=emuray.read(PACKAGED / "sample_plains_guide.nc").isel(receptor=slice(4)))
    if find_spec("eccodes"):
        _follow_particles()


def _follow_particles() -> None:
    """Emulate from the packaged meteorology, and then take a step in each scheme, since a fit tries them all."""
    met = PACKAGED / "sample_met"
    grid = PACKAGED / "sample_inventory.nc"
    towers = emuray.read(PACKAGED / "sample_towers_known.nc")
    soundings: dict[str, Any] = {"at": PACKAGED / "sample_tropomi.nc", "column": [0, 3000], "grid": grid}
    with tempfile.TemporaryDirectory(prefix="emuray-") as folder:
        emuray.emulate(**soundings, met=met, like="flexpart", hours_back=1, storage=folder)
        at = towers.isel(receptor=[-1])
        sharing: dict[str, Any] = {"hours_back": 40, "far_field": "shared", "flux": grid, "regions": 4}
        emuray.emulate(at=at, grid=grid, met=met, like="flexpart", **sharing, storage=folder)
    tower = towers.isel(receptor=[0])
    for name, scheme in SCHEMES.items():
        fit = replace(read_fit("flexpart"), rules=Rules.of(name).toggled(*scheme.switches))
        emuray.ParticleModel(met, like=fit, grid=grid, hours_back=1).footprints(tower, particles=8)


if __name__ == "__main__":
    main()

"""`python -m emuray.precompile` compiles emuray's loops now, so that its first command does not have to.

Numba keeps them beside the package, or in NUMBA_CACHE_DIR. It compiles a loop only when that is called, so this runs a
small job by each method. The modules are compiled too, which an editable install leaves to their first import.
"""

import compileall
import tempfile
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import emuray
from emuray.config.kinds import PACKAGED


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
        soundings: dict[str, Any] = {
            "at": PACKAGED / "sample_tropomi.nc",
            "column": [0, 3000],
            "grid": PACKAGED / "sample_inventory.nc",
        }
        with tempfile.TemporaryDirectory(prefix="emuray-") as folder:
            emuray.emulate(**soundings, met=PACKAGED / "sample_met", like="flexpart", hours_back=1, storage=folder)


if __name__ == "__main__":
    main()

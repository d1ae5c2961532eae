"""What each method gives on a small real input. `python -m tests.pins METHOD ...` records new results.

Record only a result that was changed on purpose, and in a commit of its own.
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

import emuray

FOLDER = Path(__file__).parent / "fixtures" / "pins"
METHODS = ["auto", "blend", "cvae", "eof", "linear", "nearest", "cvae-as-published", "eof-as-published"]
PINNED = ["footprint", "footprint_sd", "footprint_members", "mole_fraction", "mole_fraction_sd"]
OF_THE_PEAK = 1e-5


def emulated(method, **options):
    """The targets lie midway in a gap, close to a known footprint, in a long gap, past the end and at a new place."""
    inputs = {"at": FOLDER / "targets.csv", "flux": FOLDER / "flux.nc"}
    inputs |= {"method": method.partition("-")[0], "as_published": method.endswith("-as-published")}
    return emuray.emulate(FOLDER / "known.nc", **inputs, members=2, samples=16, **options)


def assert_matches(found: xr.Dataset, path, names=PINNED):
    with np.load(path) as pinned:
        for name in names:
            limit = OF_THE_PEAK * np.abs(pinned[name]).max()
            np.testing.assert_allclose(found[name], pinned[name], rtol=0, atol=limit, err_msg=name)


if __name__ == "__main__":
    for chosen in sys.argv[1:]:
        result = emulated(chosen)
        np.savez_compressed(FOLDER / f"{chosen}.npz", **{name: result[name].values for name in PINNED})

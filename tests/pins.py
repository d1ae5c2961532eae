"""What each method gives on a small real input. `python -m tests.pins METHOD ...` records new results.

Record only a result that was changed on purpose, and in a commit of its own.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import emuray

FOLDER = Path(__file__).parent / "fixtures" / "pins"
SAMPLES = Path(emuray.__file__).parent / "data"
WITHOUT_GUIDES = ["auto", "blend", "cvae", "eof", "linear", "nearest", "cvae-as-published", "eof-as-published"]
METHODS = [*WITHOUT_GUIDES, "guided", "auto-with-guides"]
PINNED = ["footprint", "footprint_sd", "footprint_members", "mole_fraction", "mole_fraction_sd"]
OF_THE_PEAK = 1e-5


def emulated(method, **options):
    """The targets lie midway in a gap, close to a known footprint, in a long gap, past the end and at a new place."""
    if method not in WITHOUT_GUIDES:
        return _emulated_with_guides(method.partition("-")[0], **options)
    inputs = {"at": FOLDER / "targets.csv", "flux": FOLDER / "flux.nc"}
    inputs |= {"method": method.partition("-")[0], "as_published": method.endswith("-as-published")}
    return emuray.emulate(FOLDER / "known.nc", **inputs, members=2, samples=16, **options)


def _emulated_with_guides(method, **options):
    """`guided` has guides alone. `auto` has full runs to calibrate on too, and one target without a guide."""
    full = xr.load_dataset(SAMPLES / "sample_plains.nc")
    guides = xr.load_dataset(SAMPLES / "sample_plains_guide.nc")
    flux = xr.DataArray(np.random.default_rng(0).lognormal(size=full.footprint.shape[1:]), [full.lat, full.lon])
    flux = (1e-9 * flux).assign_attrs(units="mol/m2/s")
    guides = guides.isel(receptor=slice(24))
    targets = guides.isel(receptor=[5, 6, 7, 13])
    if method == "auto":
        guides = guides.drop_isel(receptor=13)
    known = full.isel(receptor=slice(0, 24, 4)) if method == "auto" else None
    return emuray.emulate(known, targets, guide=guides, method=method, flux=flux, members=2, **options)


def assert_matches(found: xr.Dataset, path, names=PINNED):
    with np.load(path) as pinned:
        for name in names:
            limit = OF_THE_PEAK * np.abs(pinned[name]).max()
            np.testing.assert_allclose(found[name], pinned[name], rtol=0, atol=limit, err_msg=name)


def assert_errors_match(path, method):
    """The table of `--errors`, column by column."""
    pinned = pd.read_csv(FOLDER / f"{method}.errors.csv")
    pd.testing.assert_frame_equal(pd.read_csv(path), pinned, rtol=10 * OF_THE_PEAK, atol=0)


def record(method):
    with tempfile.TemporaryDirectory() as folder:
        errors = Path(folder, "errors.csv")
        result = emulated(method, errors=errors)
        (FOLDER / f"{method}.errors.csv").write_bytes(errors.read_bytes())
    np.savez_compressed(FOLDER / f"{method}.npz", **{name: result[name].values for name in PINNED})


if __name__ == "__main__":
    for chosen in sys.argv[1:]:
        record(chosen)

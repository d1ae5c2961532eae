"""Files of format version 1 must open in every later release. Never regenerate them."""

import lzma
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import emuray

V1 = Path(__file__).parents[1] / "fixtures" / "v1"


def test_an_output_opens_whole():
    with pytest.warns(emuray.EmurayWarning, match="themselves emulated"):
        found = emuray.read(V1 / "emulated.nc")
    raw = xr.load_dataset(V1 / "emulated.nc")
    for name in ("footprint", "time", "release_lat", "release_lon", "release_height", "site"):
        np.testing.assert_array_equal(found[name], raw[name])


@pytest.mark.parametrize("method", ["blend", "cvae", "eof"])
def test_a_model_still_gives_what_it_gave(method):
    Path("model").write_bytes(lzma.decompress((V1 / "model.safetensors.xz").read_bytes()))
    stored = xr.load_dataset(V1 / "emulated.nc")
    known = stored.isel(receptor=stored.emulated == 0)
    found = emuray.emulate(known, stored.isel(receptor=[3]), model="model", method=method).footprint[0]
    with np.load(V1 / "expected.npz") as expected:
        assert np.square(found - expected[method]).sum() < 0.01 * np.square(expected[method]).sum()


def test_an_output_from_a_newer_release_is_refused(known):
    with pytest.raises(emuray.InputError, match="format version 2"):
        emuray.read(known.assign_attrs(emuray_format_version=2))

"""What release 1.2 stored must open in every later release. Never regenerate these fixtures.

The three fits are of format 1, one for each scheme. `outputs.tar.xz` holds what `flexpart.json` gave from the packaged
weather: as NetCDF with hourly layers, as PARIS files, and as a Zarr store that was made in three parts.
"""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import emuray
from emuray.config.kinds import PACKAGED
from tests.archives import unpack

V3 = Path(__file__).parent / "fixtures" / "v3"
LAYERS = ["footprint_by_hour", "footprint_residual"]
pytestmark = pytest.mark.filterwarnings("ignore::emuray.EmurayWarning")


@pytest.fixture(autouse=True)
def unpacked(_own_folder):
    unpack(V3 / "outputs.tar.xz")


def same_job(**options):
    pytest.importorskip("eccodes", reason="needs the extra `met`")
    inventory = PACKAGED / "sample_inventory.nc"
    job = {"met": PACKAGED / "sample_met", "like": V3 / "flexpart.json", "grid": inventory, "flux": inventory}
    return emuray.emulate(at="targets.csv", hours_back=8, **job, **options)


@pytest.mark.parametrize("name", ["emulated.nc", "parts.zarr"])
def test_an_output_from_meteorology_opens_whole(name):
    stored = xr.load_dataset(name, decode_timedelta=False).sortby(["time", "site"])
    found = emuray.read(name).sortby(["time", "site"])
    assert set(found) == set(stored) and found.method == stored.method
    for variable in stored.drop_vars("site"):
        limit = 1e-6 * float(stored.footprint.max()) * (variable in LAYERS)
        np.testing.assert_allclose(found[variable], stored[variable], rtol=0, atol=limit, err_msg=variable)


def test_paris_files_from_meteorology_keep_where_their_particles_left():
    emuray.convert("paris", "again", format="paris")
    for path in Path("paris").iterdir():
        stored, again = xr.load_dataset(path), xr.load_dataset(Path("again", path.name))
        for name in ("srr", *(f"particle_locations_{side}" for side in "nesw")):
            np.testing.assert_array_equal(again[name], stored[name])


def test_the_same_job_gives_the_same_within_the_particles_noise():
    stored = xr.load_dataset("emulated.nc", decode_timedelta=False)
    found = same_job(layers="keep")
    assert set(stored) <= set(found)
    assert (np.abs(found.mole_fraction - stored.mole_fraction) < 2 * stored.mole_fraction_sd).all()
    for name in ("footprint", "footprint_by_hour"):
        assert np.square(found[name] ** 0.5 - stored[name] ** 0.5).sum() < 0.015 * stored[name].sum()

    # Programs read the fit from this attribute, so it keeps every key that it had.
    was, now = (json.loads(one.fit)["transport"] for one in (stored, found))
    assert was.keys() <= now.keys() and was["parameters"].items() <= now["parameters"].items()

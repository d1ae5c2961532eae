"""What release 1.3 stored must open in every later release. Never regenerate these fixtures.

`fit.json` is of format 2, and was fitted to the packaged runs in the Alps. `outputs.tar.xz` holds what it gave: NetCDF
with a baseline and a Jacobian, and a Zarr store with no maps. It also has a folder with a run of FLEXPART, without
its inputs.
"""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import emuray
from emuray.config.kinds import PACKAGED
from emuray.simulation import by_flexpart, flexpart
from tests.archives import unpack

V4 = Path(__file__).parent / "fixtures" / "v4"
ALPS = PACKAGED / "sample_alps"
INVERSION = {"flux": ALPS / "inventory.nc", "boundary": ALPS / "boundary.nc", "regions": ALPS / "regions.nc"}
pytestmark = pytest.mark.filterwarnings("ignore::emuray.EmurayWarning")


@pytest.fixture(autouse=True)
def unpacked(_own_folder):
    unpack(V4 / "outputs.tar.xz")


def same_job(**options):
    pytest.importorskip("eccodes", reason="needs the extra `met`")
    job = {"met": ALPS / "weather.zip", "like": V4 / "fit.json", "grid": ALPS / "runs.nc"}
    return emuray.emulate(at="targets.csv", **job, **INVERSION, **options)


def whole_options():
    """The sample's, with the tables of Debian's FLEXPART."""
    folder = flexpart.write_options(Path("options"), flexpart.Output(0, 0))
    return shutil.copytree(ALPS / "options", folder, dirs_exist_ok=True)


def test_an_output_for_an_inversion_opens_whole():
    stored = xr.load_dataset("inversion.nc", decode_timedelta=False)
    found = emuray.read("inversion.nc")
    # `read` says that it leaves the map of regions to xarray.
    assert set(found) == set(stored) - {"region_map"} >= {"jacobian", "jacobian_sd", "baseline", "baseline_by_side"}
    for variable in found:
        np.testing.assert_array_equal(found[variable], stored[variable], err_msg=variable)


def test_the_same_job_gives_the_same_within_the_particles_noise():
    stored = xr.load_dataset("inversion.nc", decode_timedelta=False)
    found = same_job()
    assert set(stored) <= set(found)
    for name in ("mole_fraction", "jacobian", "baseline"):
        assert np.square(found[name] - stored[name]).sum() <= 4 * np.square(stored[f"{name}_sd"]).sum(), name
    was, now = (json.loads(one.fit)["transport"] for one in (stored, found))
    assert was["parameters"].items() <= now["parameters"].items() and was["gains"] == now["gains"]


def test_a_store_takes_more_rows_and_keeps_its_own():
    before = xr.load_dataset("jacobian.zarr")
    same_job(output="jacobian.zarr", maps=False, append=True)
    after = xr.load_dataset("jacobian.zarr")
    assert (before.sizes["receptor"], after.sizes["receptor"]) == (4, 6)
    np.testing.assert_array_equal(after.jacobian[:4], before.jacobian)


def test_a_folder_of_runs_opens_with_its_receptors():
    runs = emuray.read("runs", units="(mol/mol)/(mol/m2/s)")
    emulated = emuray.read("inversion.nc", units="(mol/mol)/(mol/m2/s)").isel(receptor=[0, 1])
    assert (runs.time == emulated.time).all() and (runs.particles == 500).all()
    np.testing.assert_allclose(runs.footprint.sum(("lat", "lon")), emulated.footprint.sum(("lat", "lon")), rtol=0.25)


def test_its_runs_are_not_made_again():
    if why := by_flexpart.lacking():
        pytest.skip(why)
    with zipfile.ZipFile(ALPS / "weather.zip") as archive:
        archive.extractall("weather")
    job = {"met": "weather", "like": whole_options(), "program": flexpart.PROGRAM, "particles": 500}
    job["release_hours"] = 1
    assert emuray.simulate(pd.read_csv("targets.csv")[:2], "runs", **job)["made"] == 0

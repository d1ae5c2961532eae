import io
import itertools
import json
import signal
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import emuray
from emuray import EmurayWarning
from emuray.io.footprints.writers.netcdf import filling
from tests import synthetic
from tests.io import makers
from tests.synthetic import HOUR


def test_the_layout_passes_a_cf_checker(known):
    emuray.emulate(known, every="3h", method="linear", flux=synthetic.flux(known), members=2, output="out.nc")
    subprocess.run(
        ["compliance-checker", "-t", "cf:1.9", "-c", "normal", "-f", "json", "-o", "cf.json", "out.nc"],
        capture_output=True,
    )
    report = json.loads(Path("cf.json").read_text())["cf:1.9"]
    assert report["possible_points"] > 50
    assert [
        text for level in ("high", "medium") for check in report[f"{level}_priorities"] for text in check["msgs"]
    ] == []


@pytest.mark.parametrize("options", [{"units": "ns/g", "species": "n2o"}, {"units": "s m3 kg-1", "layer_height": 40}])
def test_an_output_carries_what_converting_it_back_needs(known, options):
    emuray.convert(known, "out.nc", **options)
    back = emuray.read("out.nc", units=known.footprint.units)
    np.testing.assert_allclose(back.footprint, known.footprint, rtol=1e-6)


def test_mole_fractions_do_not_depend_on_the_footprints_units(known):
    flux = synthetic.flux(known)
    plain, other = (emuray.emulate(x, known, flux=flux) for x in (known, emuray.read(known, units="ns/g")))
    np.testing.assert_allclose(other.mole_fraction, plain.mole_fraction, rtol=1e-5)


def test_paris_files_are_monthly_and_merge_known_with_emulated():
    site = synthetic.series(3, 1)  # the second month has one footprint
    name = makers.acrg(site.assign(time=site.time - 4 * HOUR))
    targets = {"time": name.time.values[:-1] + HOUR, "site": ["TAC"] * 2}
    files = emuray.emulate(name, targets, method="linear", format="paris", output="paris")
    assert [path.name for path in files] == [f"TAC-100magl_NAME_SMALL_inert_2024{month}.nc" for month in ("02", "03")]
    found = xr.concat([xr.load_dataset(path) for path in files], "time")
    assert found.emulated.values.tolist() == [0, 1, 0, 1, 0]
    np.testing.assert_array_equal(found.srr[::2], site.footprint)
    for side in "nesw":
        wanted = (
            name[f"particle_locations_{side}"]
            .assign_coords(time=[0, 2, 4])
            .interp(time=np.arange(5))
            .transpose("time", ...)
        )
        np.testing.assert_allclose(found[f"particle_locations_{side}"], wanted, rtol=1e-5)
    np.testing.assert_allclose(found.air_temperature, 283.15 + np.arange(5) / 2, rtol=1e-6)
    np.testing.assert_allclose(found.wind_from_direction[:3], [350, 10, 30], atol=1e-3)


def test_absent_boundary_data_cannot_pass_for_data(known):
    with pytest.warns(EmurayWarning, match="no particle_locations"):
        first, _ = sorted(emuray.convert(known, "paris", format="paris", domain="UK"))
    found = xr.load_dataset(first)
    assert found.particle_locations_n.isnull().all() and "wind_speed" not in found
    np.testing.assert_array_equal(emuray.read(first).footprint, known.footprint[::2])


def test_a_site_name_cannot_steer_a_file_out_of_its_folder(known):
    with pytest.warns(EmurayWarning):
        files = emuray.convert(
            known.assign(site=known.site.copy(data=["../up", "/root"] * 13)), "paris", format="paris"
        )
    assert sorted(files) == sorted(Path("paris").iterdir())


def test_ctrl_c_inside_hdf5_leaves_no_file_open(known, monkeypatch):
    class Interrupting(io.FileIO):
        """HDF5 calls back into Python, where a signal's handler may run."""

        def seek(self, *where):
            if next(countdown) == 0:
                signal.raise_signal(signal.SIGINT)
            return super().seek(*where)

    def write():
        with filling(Path("known.nc")) as file:
            file["footprint"][0] = 0

    monkeypatch.setattr(Path, "open", lambda path, mode: Interrupting(path, "r+"))
    before = h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE)
    countdown = itertools.count(1)
    write()
    for call in range(next(countdown) - 1):
        countdown = itertools.count(call, -1)
        with pytest.raises(KeyboardInterrupt) as interruption:
            write()
        assert h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE) == before, interruption.traceback[-1]

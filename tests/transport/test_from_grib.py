"""From GRIB and a few runs to footprints."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import emuray
from emuray import EmurayWarning, InputError
from emuray.io.storage.transfers import upload
from tests import synthetic
from tests.io import makers
from tests.runtime.stores import s3_server
from tests.runtime.tools import recorded, run
from tests.transport.grib import OPTIONS, every, total_error, write_met


def test_a_few_runs_teach_it_another_models_footprints(world):
    known = every(4, world.tower)
    flux = synthetic.flux(known)
    found = emuray.emulate(known, every="1h", flux=flux, members=2, **OPTIONS, met=world.folder / "AVAILABLE")
    fit = json.loads(found.fit)["transport"]
    assert fit["used"] and fit["error"] < 0.02 and not fit["parameters"]["well_mixed"] and not fit["shift_hours"]
    assert fit["parameters"]["mixing"] == pytest.approx(1.3, rel=0.12)
    new = found.emulated.values == 1
    moles = (world.tower.footprint.values * flux.values).sum((1, 2))[new]
    errors = found.mole_fraction.values[new] - moles
    assert np.sqrt(np.mean(errors**2)) < 0.06 * moles.mean() and not found.extrapolated.any()
    # These runs are imitated far better than is usual, and so few may be lucky, so the sd is about doubled.
    assert 0.2 < np.sqrt(np.mean((errors / found.mole_fraction_sd.values[new]) ** 2)) < 2

    alone = emuray.emulate(known, {"time": found.time.values[[6]], "site": ["A"]}, flux=flux, **world.options)
    np.testing.assert_allclose(alone.footprint[0], found.footprint[6], rtol=1e-5)


@pytest.mark.slow
def test_ray_gives_the_same_numbers_from_an_object_store_and_the_fit_is_recorded(world, cli, monkeypatch):
    every(6, world.tower).to_netcdf("known.nc")
    line = "emulate known.nc --every 3h --hours-back 8 --method transport"
    assert cli(f"{line} --met {world.folder} -o local.nc").code == 0
    with s3_server(monkeypatch) as store:
        bucket = store.bucket()
        for path in world.folder.iterdir():
            upload(path, bucket / "met" / path.name)
        run(f"emuray {line} --met {bucket}/met/AVAILABLE --storage {bucket}/scratch --cpus 2 -o ray.nc")
    xr.testing.assert_equal(xr.load_dataset("ray.nc"), xr.load_dataset("local.nc"))
    client, runs = recorded(Path("emuray-runs"))
    assert {"surrogate_misfit", "surrogate_error"} <= set(runs["emulate"].data.metrics)
    assert "surrogate-3.png" in {file.path for file in client.list_artifacts(runs["emulate"].info.run_id)}


def test_an_interrupted_job_resumes_unless_the_weather_has_changed(world, cli, monkeypatch, quick_fits):
    every(6, world.tower).to_netcdf("known.nc")
    shutil.copytree(world.folder, "met")
    line = "emulate known.nc --every 3h --met met --hours-back 8 --method transport -o out.nc"

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("emuray.workflows.steps.performing.tell_of_surrogate", interrupt)
        assert cli(line).code == 130
    shutil.copytree(".out.nc.work", "stale")
    assert "Resuming after" in cli(line).err
    shutil.copytree("stale", ".out.nc.work")
    shutil.copy(write_met(Path("other"), turn=0.1) / "EN24030112", "met")
    done = cli(line)
    assert done.code == 0 and "Resuming" not in done.err


def test_the_wrong_weather_is_not_used_and_that_is_said(world, quick_fits):
    known = every(3, world.tower)
    with pytest.warns(EmurayWarning) as said:
        found = emuray.emulate(known, every="1h", met=write_met(Path("other"), turn=np.pi), **OPTIONS)
    assert any("does not imitate the known runs well, so it is NOT USED" in str(one.message) for one in said)
    np.testing.assert_array_equal(found.footprint, emuray.emulate(known, every="1h").footprint)


def test_a_clock_that_is_off_is_named(world):
    known = world.tower.isel(receptor=slice(2, None, 4))
    early = known.assign(time=known.time - 2 * synthetic.HOUR)
    with pytest.warns(EmurayWarning) as said:
        emuray.emulate(early, every="6h", method="transport", **world.options)
    assert any("far better 2 h later than their times say" in str(one.message) for one in said)


def test_flexparts_files_give_the_hours_back_and_the_surface_layer(world, quick_fits):
    known = makers.flexpart_of(every(4, world.tower))
    stamps = -3600 * np.arange(1, 38)
    known = known.pad(time=(0, stamps.size - 1), constant_values=0).assign_coords(time=stamps, height=[60.0])
    known = (
        known.assign(LAGE=("nageclass", [8 * 3600]))
        .drop_attrs()
        .assign_attrs(known.attrs | {"loutstep": -3600, "loutaver": -3600})
    )
    known.attrs.pop("ibdate", None)
    options = {"every": "6h", "met": world.folder, "method": "transport", "local": True}
    assert json.loads(emuray.emulate(known, **options).fit)["transport"]["parameters"]["layer_m"] == 60
    with pytest.raises(InputError, match="give --hours-back"):
        emuray.emulate(known.isel(time=slice(33)), **options)


def test_guides_beside_it_make_it_no_worse(world):
    known = every(4, world.tower)
    guides = world.runs(30, particles=125, seed=6)
    alone = emuray.emulate(known, every="1h", **world.options)
    both = emuray.emulate(known, every="1h", guide=guides, **world.options)
    errors = [total_error(found.footprint, world.tower.footprint) for found in (alone, both)]
    assert errors[1] < 1.1 * errors[0] and "rival_weight" in json.loads(both.fit)["transport"]


def test_mistakes_are_refused_with_their_cause(world):
    truth = world.tower
    shutil.copytree(world.folder, "cut")
    Path("cut/EN24030112").write_bytes(Path("cut/EN24030112").read_bytes()[:-30])
    for known, options, message in (
        (truth, {"met": world.folder}, "give --hours-back"),
        (truth, {"method": "transport"}, "give it with --met"),
        (truth, {"met": world.folder, "hours_back": 24}, "it runs from 2024-03-01T00:00:00"),
        (truth, {"method": "linear", **world.options}, "cannot use --met"),
        (truth, {"met": "cut", **OPTIONS}, "EN24030112: it is truncated"),
        (truth, {"met": write_met(Path("bare"), lacking=[131]), **OPTIONS}, "no file has winds on levels"),
        (truth.drop_vars("release_height"), world.options, "height above the ground"),
        (truth.assign_attrs(receptor_kind="column"), world.options, "--column 0,3000"),
        (truth, {"column_weights": "pressure", **world.options}, "only columns have weights"),
        (truth, {"column_weights": "kernel", **world.options}, "needs soundings in --at"),
        (truth.isel(receptor=[0, 9]), world.options, "at least 4 known"),
    ):
        with pytest.raises(InputError, match=message):
            emuray.emulate(known, every="30min", **options)

"""From GRIB and a few runs to footprints."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import emuray
from emuray import EmurayWarning, InputError
from emuray.core.executor import InProcess
from emuray.core.receptors import Receptors
from emuray.core.units import MOLAR
from emuray.io.met.loading import met_files, open_met
from emuray.methods.transport.corrector import TotalProcess, fit_gains
from emuray.transport.boundary_layer import boundary_layer
from emuray.transport.parameters import Parameters
from emuray.transport.release import Release, Surrogate
from emuray.transport.weather import prepare
from tests import synthetic
from tests.runtime.tools import run
from tests.transport.worlds import about

eccodes = pytest.importorskip("eccodes", reason="needs the extra `met`")
TIMES = pd.date_range("2024-03-01", periods=40, freq="h")
SIGMA = np.array([0, 0.4, 0.7, 0.85, 0.93, 0.975, 0.995, 1])
HEIGHTS = -8200 * np.log((SIGMA[1:] + SIGMA[:-1]) / 2)
GRID = about(50, 0, 41, 0.1)
OPTIONS = {"hours_back": 8, "local": True}


def write_met(folder, turn=0.0, lacking=()):
    """A wind that swings to and fro, under a boundary layer that grows by day."""
    folder.mkdir()
    message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
    keys = {"Ni": 11, "Nj": 9, "iDirectionIncrementInDegrees": 1, "jDirectionIncrementInDegrees": 1, "PVPresent": 1}
    keys |= {"latitudeOfFirstGridPointInDegrees": 54, "latitudeOfLastGridPointInDegrees": 46}
    keys |= {"longitudeOfFirstGridPointInDegrees": -5, "longitudeOfLastGridPointInDegrees": 5}
    eccodes.codes_set_key_vals(message, keys)
    eccodes.codes_set_array(message, "pv", np.append(0 * SIGMA, SIGMA))
    for hour, time in enumerate(TIMES):
        wind = 5 * np.exp(1j * (turn + 1.5 * np.sin(hour / 3)))
        day = max(np.sin(np.pi * (time.hour - 6) / 12), 0)
        temperature = (285 + np.maximum(0.004 * HEIGHTS, 4 * day)) * np.exp(-0.286 * HEIGHTS / 8200)
        upper = {130: temperature, 131: wind.real, 132: wind.imag, 133: 0, 135: 0}
        surface = {134: 1e5, 165: wind.real, 166: wind.imag, 167: 285 + 4 * day, 168: 220, 146: 10 - 200 * day}
        fields = [(code, 0, value) for code, value in (surface | {180: 0.2, 181: 0}).items()]
        fields += [(code, k + 1, x) for code, xs in upper.items() for k, x in enumerate(np.broadcast_to(xs, 7))]
        with (folder / f"EN{time:%y%m%d%H}").open("wb") as file:
            for code, level, value in (field for field in fields if field[0] not in lacking):
                keys = {"dataDate": int(f"{time:%Y%m%d}"), "dataTime": 100 * time.hour, "indicatorOfParameter": code}
                eccodes.codes_set_key_vals(
                    message, keys | {"indicatorOfTypeOfLevel": 109 if level else 1, "level": level}
                )
                eccodes.codes_set_values(message, np.full(99, float(value)))
                eccodes.codes_write(message, file)
    (folder / "AVAILABLE").write_text(
        "DATE TIME NAME\n" + "".join(f"{t:%Y%m%d %H%M%S} EN{t:%y%m%d%H} ON DISC\n" for t in TIMES)
    )
    return folder


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """The met, and hourly runs of a model whose mixing heights are 30 % higher."""
    folder = write_met(tmp_path_factory.mktemp("world") / "met")
    weather = prepare(open_met(met_files(folder)), np.arange(TIMES.size), GRID, folder.parent / "packed", InProcess())
    model = Surrogate(weather, GRID, 8)
    rules = Parameters(mixing=1.3, step_seconds=600.0)
    times = TIMES[9:38].values.astype("M8[s]")
    rng = np.random.default_rng(5)
    maps = [model.footprint(Release(t, 3600, 50, 0, 30, 30), rules, 8000, rng, np.zeros(0))[0] for t in times]
    columns = {"time": times, "release_lat": 50.0, "release_lon": 0.0, "release_height": 30.0, "site": "A"}
    variables = {name: ("receptor", np.broadcast_to(values, times.size)) for name, values in columns.items()}
    variables["footprint"] = ("receptor", "lat", "lon"), np.stack(maps), {"units": MOLAR}
    return folder, xr.Dataset(variables, {"lat": GRID.lat, "lon": GRID.lon}, {"release_seconds": 3600})


def test_a_few_runs_teach_it_another_models_footprints(world):
    folder, truth = world
    known = truth.isel(receptor=slice(0, None, 4))
    flux = synthetic.flux(known)
    found = emuray.emulate(known, every="1h", met=folder / "AVAILABLE", flux=flux, members=2, **OPTIONS)
    fit = json.loads(found.fit)["transport"]
    assert fit["used"] and fit["error"] < 0.1 * fit["interpolation_error"] and not fit["parameters"]["well_mixed"]
    assert fit["parameters"]["mixing"] == pytest.approx(1.3, rel=0.12)
    new = found.emulated.values == 1
    moles = (truth.footprint.values * flux.values).sum((1, 2))[new]
    errors = found.mole_fraction.values[new] - moles
    assert np.sqrt(np.mean(errors**2)) < 0.06 * moles.mean() and not found.extrapolated.any()
    assert 0.3 < np.sqrt(np.mean((errors / found.mole_fraction_sd.values[new]) ** 2)) < 2

    alone = emuray.emulate(known, {"time": found.time.values[[6]], "site": ["A"]}, met=folder, flux=flux, **OPTIONS)
    np.testing.assert_allclose(alone.footprint[0], found.footprint[6], rtol=1e-5)


@pytest.mark.slow
def test_ray_gives_the_same_numbers(world, cli):
    folder, truth = world
    truth.isel(receptor=slice(0, None, 6)).to_netcdf("known.nc")
    line = f"emulate known.nc --every 3h --met {folder} --hours-back 8 --method transport"
    run(f"emuray {line} --cpus 2 --no-track -o ray.nc")
    assert cli(f"{line} -o local.nc").code == 0
    xr.testing.assert_equal(xr.load_dataset("ray.nc"), xr.load_dataset("local.nc"))


def test_the_wrong_weather_is_not_used_and_that_is_said(world):
    known = world[1].isel(receptor=slice(0, None, 2))
    with pytest.warns(EmurayWarning, match="does not imitate the known runs well, so it is NOT USED"):
        found = emuray.emulate(known, every="1h", met=write_met(Path("other"), turn=np.pi), **OPTIONS)
    np.testing.assert_array_equal(found.footprint, emuray.emulate(known, every="1h").footprint)


def test_mistakes_are_refused_with_their_cause(world):
    folder, truth = world
    shutil.copytree(folder, "cut")
    Path("cut/EN24030112").write_bytes(Path("cut/EN24030112").read_bytes()[:-30])
    for known, options, message in (
        (truth, {"met": folder}, "give --hours-back"),
        (truth, {"method": "transport"}, "give it with --met"),
        (truth, {"met": folder, "hours_back": 24}, "it runs from 2024-03-01T00:00:00"),
        (truth, {"met": folder, "method": "linear", **OPTIONS}, "cannot use --met"),
        (truth, {"met": "cut", **OPTIONS}, "EN24030112: it is truncated"),
        (truth, {"met": write_met(Path("bare"), lacking=[146]), **OPTIONS}, "lacks the sensible heat flux"),
        (truth.drop_vars("release_height"), {"met": folder, **OPTIONS}, "height above the ground"),
        (truth.assign_attrs(receptor_kind="column"), {"met": folder, **OPTIONS}, "--column 0,3000"),
        (truth.isel(receptor=[0, 9]), {"met": folder, **OPTIONS}, "at least 4 known"),
    ):
        with pytest.raises(InputError, match=message):
            emuray.emulate(known, every="30min", **options)


def test_real_era5_as_flex_extract_prepares_it(shared):
    met = open_met(met_files(shared / "met/flex_extract"))
    assert met.times.size == 8 and met.times[1] == np.datetime64("2013-08-08T03:00")
    night, noon = (met.read(index, *map(np.arange, met.grid.shape)) for index in (1, 4))
    # ECMWF gives level 137 a height of 10 m, and level 100 one of 4.4 km, in the standard atmosphere.
    np.testing.assert_allclose(noon.height[[1, -1]].mean((1, 2)), [10, 4400], rtol=0.1)
    assert noon.heat_flux.mean() > 50 > 0 > night.heat_flux.mean() and np.abs(noon.up_wind).mean() < 0.05
    assert 800 < boundary_layer(noon).mixing_height.mean() < 2500 and boundary_layer(night).mixing_height.mean() < 500


def test_gains_are_recovered_and_the_process_leaves_each_run_out():
    rng = np.random.default_rng(0)
    parts = rng.random((20, 3, 50)) ** 6
    np.testing.assert_allclose(fit_gains(parts, np.tensordot([1.2, 1, 0.7], parts, (0, 1))), [1.2, 1, 0.7], rtol=0.03)
    runs = Receptors.of(synthetic.START + 5 * synthetic.HOUR * np.arange(30), 50, 0, 30)
    ratios = 0.1 * np.sin(2 * np.pi * runs.hours / 24) + rng.normal(0, 0.01, 30)
    process = TotalProcess.fit(runs, ratios)
    assert 0.005 < np.std(ratios - process.left_out) < 0.03

"""Shipped and saved fits, and emulating with few runs or none."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import emuray
from emuray import EmurayWarning, InputError
from emuray.fits.saved import read_fit
from emuray.io.met.finding import met_files
from emuray.io.met.loading import open_met
from emuray.transport.randomness import Sampling
from emuray.transport.release import Release
from emuray.transport.rules import Rules
from tests import synthetic
from tests.conftest import ROOT
from tests.transport.grib import GRID, every, total_error
from tests.transport.worlds import surrogate, traced

EDGES = [-2.05, 47.95, 2.05, 52.05, 0.1, 0.1]
FORMAT_1 = ROOT / "tests/fixtures/fit_format_1.json"
pytestmark = pytest.mark.filterwarnings("ignore:the fit .* was made in other conditions")


def targets(world, height=30):
    return pd.DataFrame({"time": world.times, "lon": 0.0, "lat": 50.0, "height": height, "site": "A"})


def fit_of(found):
    return json.loads(found.fit)["transport"]


def test_a_saved_fit_serves_with_no_run_and_beats_the_shipped_one(world, cli):
    emuray.emulate(every(4, world.tower), every="6h", method="transport", save_fit="fit.json", **world.options)
    targets(world).to_csv("at.csv", index=False)
    synthetic.flux(world.tower).to_netcdf("flux.nc")
    done = cli(f"emulate --met {world.folder} --like fit.json --grid flux.nc --flux flux.nc --at at.csv -o out.nc")
    assert done.code == 0 and "warning" not in done.err and "its sd was measured elsewhere" in done.err
    saved = xr.load_dataset("out.nc")
    shipped = emuray.emulate(at="at.csv", like="flexpart", grid=EDGES, **world.options)
    errors = [total_error(found.footprint, world.tower.footprint) for found in (saved, shipped)]
    assert errors[0] < 0.07 < errors[1] and saved.emulated.all() and (saved.release_seconds == 3600).all()
    moles = (world.tower.footprint * xr.load_dataarray("flux.nc")).sum(["lat", "lon"]).values
    assert np.mean(abs(saved.mole_fraction.values - moles) < 1.645 * saved.mole_fraction_sd.values) > 0.7

    with pytest.warns(EmurayWarning, match="the receptors are at 300 m, not 30; particles go back 2 h, not 8"):
        emuray.emulate(at=targets(world, 300)[:1], like="fit.json", grid=EDGES, met=world.folder, hours_back=2)


def test_a_saved_fit_gives_the_units_that_it_was_made_in(world, quick_fits):
    units = {"units": "ns/g", "species": "co2"}
    runs = emuray.read(every(6, world.tower), **units)
    month = emuray.emulate(runs, every="9h", method="transport", save_fit="fit.json", **world.options)
    options = {"at": month.drop_dims(["lat", "lon"]), "like": "fit.json", "grid": EDGES, **world.options}
    later = emuray.emulate(**options)
    assert later.footprint.units == "ns/g" and total_error(later.footprint, month.footprint) < 0.15
    assert emuray.emulate(**options, units="ppm/(umol/m2/s)").footprint.units == "ppm/(umol/m2/s)"


def test_guides_and_observations_need_no_full_run(world):
    guides = world.runs(30, particles=500, seed=6).isel(receptor=slice(6))
    found = emuray.emulate(guide=guides, like="flexpart", **world.options)
    assert total_error(found.footprint, world.tower.footprint[:6]) < 0.15 and "rival_weight" in fit_of(found)

    rows = "".join(f"TAC;30;2024;03;{day:02d};12;00;2024.1;2000;O\n" for day in (1, 2, 9))
    header = "# MEASUREMENT UNIT: ppb\n# LATITUDE: 50 N\n# LONGITUDE: 0 E\n"
    Path("ch4.txt").write_text(header + "#Site;SamplingHeight;Year;Month;Day;Hour;Minute;DecimalDate;ch4;Flag\n" + rows)
    with pytest.warns(EmurayWarning, match="1 outside the meteorology"):
        found = emuray.emulate(at="ch4.txt", like="flexpart", grid=EDGES, **world.options)
    assert found.time.dt.day.values.tolist() == [1, 2] and found.footprint.sum(["lat", "lon"]).all()


def test_three_runs_correct_a_shipped_fits_size(world):
    doubled = world.tower.assign(footprint=world.tower.footprint.copy(data=2 * world.tower.footprint.values))
    gains = [
        fit_of(emuray.emulate(runs.isel(receptor=[0, 9, 18]), every="5h", like="flexpart", **world.options))["gains"][0]
        for runs in (world.tower, doubled)
    ]
    assert gains[1] / gains[0] == pytest.approx(2**0.6, rel=0.1)


def test_the_hours_back_follow_the_weather_aloud_and_paris_files_need_no_run(world):
    with pytest.warns(EmurayWarning) as said:
        emuray.emulate(at=targets(world)[:2], like="stilt", grid=EDGES, met=world.folder, format="paris", output="p")
    assert any("particles go 9 h back, which is as far as the meteorology" in str(one.message) for one in said)
    assert xr.load_dataset(next(Path("p").glob("*STILT*.nc"))).srr.sum() > 0


def test_columns_and_a_configuration_need_no_run_either(world):
    targets(world)[:2].drop(columns="height").to_csv("at.csv", index=False)
    section = {"at": "at.csv", "met": str(world.folder), "like": "flexpart", "hours_back": 8, "column": [0, 3000]}
    settings = {"emulate": section, "reading": {"grid": EDGES, "release_hours": 1}, "compute": {"local": True}}
    Path("run.yaml").write_text(json.dumps(settings | {"tracking": {"track": False}, "output": "out"}))
    assert emuray.run("run.yaml")["emulate"]["emulated"] == 2
    truth = [world.trace(time, 0, 3000).maps[0, 0] for time in world.times[:2]]
    assert total_error(xr.load_dataset("out/emulated.nc").footprint, truth) < 0.2


def test_runs_that_name_no_model_show_that_they_are_stilts_and_its_choices(world):
    model = surrogate(open_met(met_files(world.folder)), GRID, 4, "stilt")
    rules = Rules.of("stilt", dilution=False, step_seconds=120.0)
    runs = every(4, world.tower).assign_attrs(release_seconds=0).copy(deep=True)
    runs["release_height"] = runs.release_height / 10  # Dilution matters most at low inlets.
    for values, time in zip(runs.footprint.values, runs.time.values.astype("M8[s]"), strict=True):
        release = Release(time, 0, 50, 0, 3, 3)
        values[:] = traced(model, release, rules, Sampling(2000)).maps[0, 0]
    fit = fit_of(emuray.emulate(runs, every="14h", method="transport", met=world.folder, hours_back=4))
    assert fit["parameters"]["layered"] and not fit["parameters"]["dilution"] and fit["error"] < 0.02


def test_a_plan_for_the_surrogate_has_full_runs_alone(world):
    table = emuray.plan(targets(world), particles=1000, budget=6500, release_hours=1, met=world.folder)
    assert table.run.tolist() == ["full"] * 6 and table.time.dt.hour.between(9, 15).sum() in (1, 2, 3, 4)


def test_a_fit_of_format_1_opens():
    fit = read_fit(str(FORMAT_1))
    assert fit.rules.name == "stilt" and fit.hours_back == 12 and fit.made_on.met_format == "ARL (NGM)"


def test_gains_follow_the_ages_that_they_were_fitted_to():
    from dataclasses import replace

    fit = replace(read_fit(str(FORMAT_1)), gains=(1.0, 2.0, 3.0, 4.0))
    assert fit.for_job(GRID, 12).gains == fit.gains and fit.for_job(GRID, 60).gains == (2, 3, 4, 4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda fit: fit.update(format=3), "format 3, and this emuray reads 1 to 2"),
        (lambda fit: fit.pop("kind"), "not a fit from --save-fit"),
        (lambda fit: fit.pop("errors"), "its errors: Field required"),
        (lambda fit: fit.update(gain=1), "key 'gain' is unknown"),
        (lambda fit: fit["gains"].pop(), "its gains.3: Field required"),
        (lambda fit: fit["parameters"].update(step_seconds=0), "step_seconds to be from 10 to 3600"),
        (lambda fit: fit["parameters"].update(mixing=float("nan")), "mixing to be from"),
        (lambda fit: fit["parameters"].update(mixin=1), "parameters.mixin"),
        (lambda fit: fit["parameters"].clear(), "its parameters.dilution is missing"),
        (lambda fit: fit.update(format=2, scheme="stilt", parameters={}), "its parameters.dilution is missing"),
        (lambda fit: fit.update(format=2, scheme="stilt"), "the scheme stilt has no parameter 'well_mixed'"),
        (lambda fit: fit.update(format=2, scheme="name"), "its scheme 'name' is not one of"),
    ],
)
def test_an_edited_fit_is_refused_with_its_cause(change, message):
    change(fit := json.loads(FORMAT_1.read_text()))
    Path("fit.json").write_text(json.dumps(fit))
    with pytest.raises(InputError, match=rf"fit\.json: .*{message}"):
        read_fit("fit.json")


def test_mistakes_are_refused_with_their_cause(world):
    shutil.copy(FORMAT_1, "fit.json")
    whole = {"at": targets(world), "like": "stilt", "grid": EDGES, **world.options}
    for changes, message in (
        ({"like": "name"}, "there is no --like name"),
        ({"like": "hysplit"}, "hysplit: no such file. --like takes flexpart, stilt, their settings, or"),
        ({"like": None}, "--met needs --like, --grid and --at"),
        ({"grid": None}, "--met needs --like, --grid and --at"),
        ({"met": None}, "give it with --met"),
        ({"grid": [1, 47, 3, 52, 0.1, 0.1]}, "outside the grid"),
        ({"at": targets(world).drop(columns="height")}, "needs a lon, a lat, and a `height`"),
        ({"like": "fit.json", "save_fit": "fit.json"}, "fit.json"),
        ({"save_fit": "out.nc", "output": "out.nc"}, "--save-fit"),
    ):
        with pytest.raises(InputError, match=message):
            emuray.emulate(**whole | changes)

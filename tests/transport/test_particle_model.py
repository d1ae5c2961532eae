"""The public class, and what it shares with `emulate`."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import emuray
from emuray import EmurayWarning, InputError, ParticleModel
from emuray.config.kinds import PACKAGED
from emuray.core.atmosphere.met import METRES_PER_DEGREE, Needs
from emuray.transport.counters.counting import COUNTINGS
from emuray.transport.model import Model
from emuray.transport.processes.loss import Loss
from emuray.transport.rules import Rules
from emuray.transport.schemes.registry import SCHEMES
from emuray.workflows.steps import parts
from tests.transport.worlds import (
    DENSITY,
    FREE,
    MOLES_IN_LAYER,
    START,
    about,
    fit_of,
    footprint,
    met,
    surrogate,
    weather_of,
)

pytest.importorskip("eccodes", reason="needs the extra `met`")
pytestmark = pytest.mark.filterwarnings("ignore:the fit .* was made in other conditions")
SAMPLE = {"met": PACKAGED / "sample_met", "grid": PACKAGED / "sample_inventory.nc", "hours_back": 8}
AT = pd.DataFrame(
    {"time": pd.to_datetime(["2026-07-23T14:00", "2026-07-23T03:00"]), "lon": -1.0, "lat": 52.0, "height": 30}
)


@pytest.mark.parametrize("like", ["flexpart", "stilt"])
def test_it_gives_what_emulate_does_in_a_layout_that_is_read_back(like):
    ours = ParticleModel(like=like, seed=3, **SAMPLE).footprints(AT, particles=200)
    theirs = emuray.emulate(at=AT, like=like, seed=3, particles=200, **SAMPLE)
    for name in ("footprint", "footprint_sd", "left_weather", "time", "release_seconds"):
        np.testing.assert_allclose(ours[name].astype(float), theirs[name].astype(float), rtol=1e-5, atol=1e-30)
    assert ours.attrs["hours_back"] == theirs.attrs["hours_back"] == 8
    ours.to_netcdf("ours.nc")
    np.testing.assert_array_equal(emuray.read("ours.nc").footprint, ours.footprint[::-1])


def test_more_particles_have_less_noise():
    def noise(count):
        first, second = (ParticleModel(seed=seed, **SAMPLE).footprints(AT, count).footprint for seed in (1, 2))
        return float(np.square(first - second).sum())

    assert 20 < noise(100) / noise(10_000) < 500


def test_it_loads_no_network_and_writes_no_file(tmp_path):
    program = f"""
import sys, emuray
model = emuray.ParticleModel({str(SAMPLE["met"])!r}, like="flexpart", grid={str(SAMPLE["grid"])!r}, hours_back=2)
at = dict(time=["2026-07-23T14:00"], lon=[-1], lat=[52], height=[30])
written = []
sys.addaudithook(lambda event, given: event == "open" and "w" in str(given[1]) and written.append(str(given[0])))
assert model.footprints(at).footprint.sum() > 0 and model.trajectories(at).lat.size
assert not {{"torch", "ray", "mlflow", "safetensors"}} & set(sys.modules)
assert not [name for name in written if "__pycache__" not in name], written
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert done.returncode == 0 and not list(tmp_path.iterdir()), done.stderr


def test_trajectories_follow_the_wind_from_their_own_release_and_end_with_the_weather():
    model = ParticleModel(
        met(lambda *_: (10, 0), about(0, 0, 5, 1)), like=fit_of(FREE), grid=about(0, 0, 81, 0.1), hours_back=8
    )
    found = model.trajectories({"time": [START], "lat": [0], "lon": [0], "bottom": [200], "top": [400]}, particles=40)
    assert dict(found.lat.sizes) == {"receptor": 1, "particle": 40, "age": 33} and found.age[-1] == 8
    early = found.sel(age=slice(0, 5.5))
    np.testing.assert_allclose(early.lon.mean("particle")[0], -10 * 3600 * early.age / METRES_PER_DEGREE, atol=0.01)
    assert early.height.min() >= 200 and early.height.max() <= 400 and np.ptp(early.height.values) > 180
    assert found.lon.sel(age=slice(6.5, None)).isnull().all() and found.left_weather == 1
    assert (found.released.min(), found.released.max()) == (START, START + 3600)
    on_map, by_age, _ = emuray.plots.trajectories(found).axes
    assert on_map.get_xlim()[0] < -1.9 and by_age.get_ylim()[1] > 400


def test_weather_and_grids_may_be_xarrays(tmp_path):
    from tests.met import writers
    from tests.met.atmosphere import TIMES

    (folder := tmp_path / "era5").mkdir()
    writers.WRITERS["era5_new"](folder)
    datasets = [xr.load_dataset(path) for path in folder.iterdir()]
    grid = about(48, 0, 21, 0.1)
    cells = xr.DataArray(np.zeros(grid.shape), {"lat": grid.lat[::-1], "lon": grid.lon})
    at = {"time": TIMES[[4]], "lat": [48.1], "lon": [0.6], "height": [30]}
    from_files = ParticleModel(folder, grid=[-1.05, 46.95, 1.05, 49.05, 0.1, 0.1], hours_back=2).footprints(at)
    xr.testing.assert_allclose(ParticleModel(datasets, grid=cells, hours_back=2).footprints(at), from_files)
    emuray.emulate(
        at=at, met=datasets, like="flexpart", grid=cells.to_dataset(name="flux"), hours_back=2, output="out.nc"
    )
    np.testing.assert_allclose(xr.load_dataset("out.nc").footprint, from_files.footprint, rtol=1e-5, atol=1e-30)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["era5", "out.nc"]
    with pytest.raises(InputError, match="Dataset 1 of met: it is no meteorology"):
        ParticleModel(cells.to_dataset(name="flux"), grid=cells)


@pytest.mark.parametrize(
    ("options", "particles", "message"),
    [
        ({"hours_back": -1}, None, "hours_back: Input should be greater than 0"),
        ({"hours_back": 30}, None, "it runs from 2026-07-22T19:00:00"),
        ({"like": "hysplit"}, None, "hysplit: no such file"),
        ({"grid": [5, 40, 6, 41, 0.1, 0.1]}, None, "outside the grid"),
        ({"grid": xr.Dataset()}, None, "grid: "),
        ({}, 0, "particles: Input should be greater than or equal to 1"),
    ],
)
def test_mistakes_are_refused_with_their_cause(options, particles, message):
    with pytest.raises(InputError, match=message):
        ParticleModel(**SAMPLE | options).footprints(AT, particles)


def test_all_the_parts_of_a_job_go_as_far_back_as_its_first_target_can(monkeypatch):
    times = pd.to_datetime(["2026-07-23T14:00"] * 3 + ["2026-07-22T22:00"] * 3)
    pd.DataFrame({"time": times, "lon": np.linspace(-1, 0, 6), "lat": 52, "height": 30}).to_csv("at.csv", index=False)
    monkeypatch.setattr(parts, "PART", 3)
    job = SAMPLE | {"at": "at.csv", "like": "flexpart", "hours_back": None}
    with pytest.warns(EmurayWarning, match="particles go 3 h back") as said:
        emuray.emulate(output="out.zarr", **job)
    with pytest.warns(EmurayWarning, match="particles go 3 h back"):
        whole = emuray.emulate(**job)
    found = xr.open_zarr("out.zarr").load()
    assert len(json.loads(found.fit)["parts"]) == 2 and found.attrs["hours_back"] == 3
    assert sum("particles go 3 h" in str(one.message) for one in said) == 1 and list(Path("emuray-met").iterdir())
    xr.testing.assert_allclose(found, whole, rtol=1e-5, atol=0)


def test_emulate_widens_the_sd_by_what_the_weathers_edge_cost():
    def emulated(grid):
        flux = xr.DataArray(np.ones(grid.shape), {"lat": grid.lat, "lon": grid.lon}, attrs={"units": "nmol/m2/s"})
        return emuray.emulate(at=AT[:1].assign(lat=53.8), like="flexpart", flux=flux, **SAMPLE | {"grid": flux})

    with pytest.warns(EmurayWarning, match="the meteorology ends inside the grid, which cuts 1 of 1"):
        found = emulated(about(53, -1, 61, 0.2))
    assert found.left_weather > 0.9 and found.extrapolated == 1 and found.mole_fraction_sd > found.mole_fraction


def test_layers_and_exits_come_from_the_one_pass_that_gives_the_footprints(monkeypatch):
    followed = []
    trace = Model.trace
    monkeypatch.setattr(Model, "trace", lambda model, orders: followed.extend(orders) or trace(model, orders))
    with pytest.warns(EmurayWarning, match="of the particles leave the grid"):
        (path,) = emuray.emulate(at=AT, like="flexpart", layers="keep", format="paris", output="paris", **SAMPLE)
    found = xr.load_dataset(path, decode_timedelta=False)
    assert len(followed) == 2 and found.srr_time_resolved.sum() > 0 and 0 < found.left_grid.max() <= 1.001


@pytest.mark.parametrize("counting", COUNTINGS)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_any_scheme_goes_with_any_counting(scheme, counting):
    model = surrogate(met(lambda *_: (1, 0), about(50, 0, 11, 1), heat_flux=200), about(50, 0), 8, scheme)
    weather = weather_of(model)
    depth = weather.nearest(START, 50, 0)["mixing_height"]
    if scheme == "stilt":  # Its mixing reaches the next level.
        depth = weather.heights[np.searchsorted(weather.heights, depth)]
    rules = Rules.of(scheme, step_seconds=120, **({"ctl": 1000} if scheme == "flexpart_fine" else {}))
    mixed = footprint(model, rules.counted(counting), 50, 0, edges=[4])[1]
    # Long steps in Hanna's turbulence gather particles by the ground, as they do in FLEXPART.
    assert mixed.sum() == pytest.approx(
        4 * 3600 * 0.0289644 / DENSITY / depth, rel=0.35 if scheme == "flexpart" else 0.06
    )


def test_a_gas_that_is_lost_fades_with_its_age():
    model = replace(surrogate(met(lambda *_: (1, 0), about(50, 0, 11, 1)), about(50, 0), 12), loss=Loss(1 / 7200))
    found = footprint(model, FREE.changed(first_contact=0.5, step_seconds=300), 50, 0).sum()
    assert found == pytest.approx(7200 * (1 - np.exp(-6)) / MOLES_IN_LAYER, rel=1e-3)


def test_a_view_may_ask_for_humidity_orography_and_the_stratosphere():
    from emuray.io.met.decoding import in_memory
    from emuray.simulation import grib
    from emuray.transport.weather.above_ground import ABOVE_GROUND
    from emuray.transport.weather.layout import Layout
    from lab import rugged, weather
    from tests.met.tools import opened

    world = weather.World(None, 85, 28, pd.Timestamp("2026-01-10"), 1, 0, 0.5, 0.5, 0, is_rugged=True)
    weather.write_weather(world, Path("met"))
    needs = Needs(("humidity", "orography", "orography_sd"), top_pressure=5000)
    view = replace(ABOVE_GROUND, name="all", maps=("orography", "orography_sd"), profiles=("humidity",), needs=needs)
    usual, whole = (Layout.of(opened("met"), one, about(28, 85), np.arange(2)) for one in (ABOVE_GROUND, view))
    assert usual.heights[-1] < 12_000 < 17_000 < whole.heights[-1]
    column = in_memory(whole, 1e9, 1).nearest(world.times.values[0], 28, 85)
    written = next(weather.hours_of(world))
    assert column["orography"] == pytest.approx(written.surface[grib.GEOPOTENTIAL][32, 48] / 9.81, rel=1e-3)
    assert column["orography_sd"] == pytest.approx(written.surface[grib.OROGRAPHY_SD][32, 48], abs=0.1)
    assert column["orography"] > 1500 and column["orography_sd"] > 300
    expected = np.interp(whole.heights[1:9], rugged.MID_HEIGHT.ravel(), written.upper[grib.HUMIDITY][:, 32, 48])
    np.testing.assert_allclose(column["humidity"][1:9], expected, rtol=0.1)

"""What meteorology gives that interpolation cannot, and the other commands that take it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import emuray
from emuray import InputError
from emuray.io.footprints.writers.paris import DEFAULT_HEIGHTS
from emuray.transport.columns import kernel_weighting
from tests import synthetic
from tests.transport.grib import GRID, every, total_error


def test_other_heights_and_slabs_of_air_at_a_known_site(world):
    times = world.times[[2, 5, 26]]
    rows = [f"{time},A,300,," for time in times] + [f"{time},A,,0,2000" for time in times]
    Path("at.csv").write_text("\n".join(["time,site,height,bottom,top", *rows]))
    emuray.emulate(every(4, world.tower), "at.csv", output="out.nc", **world.options)
    found = xr.load_dataset("out.nc")
    for part, heights in ((found.footprint[:3], [300]), (found.footprint[3:], [0, 2000])):
        assert total_error(part, [world.trace(time, *heights).maps[0, 0] for time in times]) < 0.12
    assert found.release_top.values[3:].tolist() == [2000] * 3 and found.emulated.all()
    with pytest.raises(InputError, match="300"):
        emuray.emulate(every(4, world.tower), "at.csv")


def test_hourly_layers_from_runs_that_have_none(world):
    flux = synthetic.daily_flux(GRID, days=4)
    found = emuray.emulate(every(4, world.tower), every="1h", flux=flux, **world.options)
    whole = found.footprint_by_hour.sum("hours_back") + found.footprint_residual
    np.testing.assert_allclose(whole, found.footprint, rtol=1e-3, atol=1e-6 * float(whole.max()))
    moles = []
    for time in world.times:
        # Layer 0 is the release's own hour.
        layers = world.trace(time, 30, edges=np.arange(8) + 1e-6).maps[:, 0]
        moles.append((layers * flux.sel(time=time - synthetic.HOUR * np.arange(9)).values).sum())
    assert np.sqrt(np.mean((found.mole_fraction.values - moles) ** 2)) < 0.06 * np.abs(moles).mean()


def test_paris_files_say_where_the_particles_left(world):
    small = {"lat": slice(17, 24), "lon": slice(16, 25)}
    emuray.emulate(every(4, world.tower).isel(small), every="2h", format="paris", output="paris", **world.options)
    found = xr.load_dataset(next(Path("paris").glob("*.nc")))
    sides = xr.Dataset({side: found[f"particle_locations_{side}"] for side in "nesw"})
    np.testing.assert_allclose(sum(sides.sum(["height", "latitude", "longitude"]).values()), 1, rtol=1e-5)
    # The wind swings about the west, and nothing lifts particles out of the boundary layer.
    assert sides.w.sum() > 10 * sides.e.sum() and not sides.w.sel(height=DEFAULT_HEIGHTS[3:]).any()


def test_soundings_are_weighted_by_their_own_kernels(world):
    times = world.times[[3, 3, 27]]
    edges = np.array([1000, 900, 700, 400, 0.0])
    weights = -np.diff(edges) / 1000
    kernels = np.array([[1, 1, 1, 1], [0.5, 0.6, 1, 1], [0.9, 1, 1, 1]])
    soundings = {"time": times + np.array([0, 2, 0]), "lat": [50.0] * 3, "lon": [0.0] * 3}
    variables = {name: ("sounding", values) for name, values in soundings.items()}
    variables["xch4"] = "sounding", [1900.0] * 3, {"units": "ppb"}
    variables["pressure_levels"] = ("sounding", "edge"), np.tile(edges, (3, 1))
    variables["pressure_weight"] = ("sounding", "layer"), np.tile(weights, (3, 1))
    variables["xch4_averaging_kernel"] = ("sounding", "layer"), kernels
    xr.Dataset(variables).to_netcdf("gosat.nc")
    found = emuray.emulate(every(3, world.runs(0, 3000)), "gosat.nc", column=[0, 3000], **world.options)
    for ours, time, kernel in zip(found.footprint, times, kernels, strict=True):
        theirs = world.trace(time, 0, 3000, kernel_weighting(edges, weights * kernel), 16_000).maps
        assert float(ours.sum()) == pytest.approx(theirs.sum(), rel=0.12)
    assert found.emulated.all()


@pytest.mark.long
def test_evaluate_adds_it_to_error_against_cost(world):
    summary = emuray.evaluate(world.tower, keep_every=2, report="report.html", **world.options)
    options = {option["name"]: option for option in summary["costs"]["options"]}
    ours, linear = (options[f"{name}, 1 full run in 4"] for name in ("from meteorology", "linear"))
    assert linear["cost"] < ours["cost"] < 1.2 * linear["cost"]
    assert ours["scores"]["mse_ratio"] < 0.1 * linear["scores"]["mse_ratio"]
    assert "from meteorology" in Path("report.html").read_text()
    labels = [text.get_text() for text in emuray.plots.costs(summary).legends[0].texts]
    assert any("meteorology" in label for label in labels)
    json.dumps(summary, allow_nan=False)


def test_suggested_runs_are_by_night_and_by_day(world, cli):
    pd.DataFrame({"time": world.times, "lon": 0, "lat": 50, "height": 30}).to_csv("at.csv", index=False)
    done = cli(f"suggest --at at.csv --met {world.folder} -n 3")
    assert done.code == 0, done.err
    hours = pd.to_datetime([line.split(",")[0] for line in done.out.splitlines()[1:]]).hour
    assert hours.isin(range(9, 16)).any() and (~hours.isin(range(6, 19))).any()

    by_night = world.tower.isel(receptor=~world.tower.time.dt.hour.isin(range(6, 19)))
    assert 8 < emuray.suggest(by_night, "at.csv", n=1, met=world.folder).time[0].hour < 17

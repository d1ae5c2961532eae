"""STILT's own settings, the weights of its columns, and columns that slant."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import emuray
from emuray import EmurayWarning, InputError
from emuray.core.geometry.grid import displacement_km
from emuray.fits.like import read_like
from emuray.transport.rules import Rules
from tests.transport.grib import GRID, total_error
from tests.transport.worlds import START, about, met

pytestmark = pytest.mark.filterwarnings("ignore:the fit .* was made in other conditions")
SETUP = "$SETUP\nVARSIWANT='time', 'indx',\nEFILE=,\nWVERT=FALSE,\nKBLT=5,\n{}\n$END\n"
PROJECT = """\
mets:
  hrrr: {directory: somewhere}
grid: {xmin: -2.05, xmax: 2.05, ymin: 47.95, ymax: 52.05, xres: 0.1, yres: 0.1}
n_hours: -2
smooth_factor: 0.5
hnf_plume: false
variants:
  low: {ziscale: 0.8}
"""


def written(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)
    return name


@pytest.mark.parametrize(
    ("text", "changes"),
    [
        (SETUP.format("OUTDT=0,\nDELT=1,"), {"step_seconds": 60}),
        (SETUP.format("outdt=5,"), {"step_seconds": 300}),
        (
            SETUP.format("DELT=2,\nVEGHT=40,").replace("$END", "/").replace("$", "&"),
            {"step_seconds": 120, "layer_share": 0, "layer_m": 40},
        ),
        (PROJECT, {"smoothing": 0.5, "dilution": False, "mixing": 0.8, "least_mixing_m": 150 / 0.8}),
    ],
)
def test_a_file_of_any_name_gives_the_rules_on_any_grid(text, changes):
    assert read_like(written("mine.txt", text)).for_job(GRID, 2).rules == Rules.of("stilt", **changes)


def test_plain_stilt_counts_every_minute_on_a_coarse_grid():
    assert read_like("stilt").for_job(GRID, 2).rules.step_seconds == 60


def test_a_project_gives_the_grid_and_the_hours_and_a_runs_folder_the_hours(world, cli):
    written("project/config.yaml", PROJECT)
    pd.DataFrame({"time": world.times[:1], "lon": 0, "lat": 50, "height": 30}).to_csv("at.csv", index=False)
    done = cli(f"emulate --met {world.folder} --at at.csv --like project -o out.nc")
    assert done.code == 0 and "STILT's settings are OUTDT=0 VEGHT=0.5 ZISCALE=0.8" in done.err
    found = xr.load_dataset("out.nc")
    assert found.lat.values == pytest.approx(GRID.lat) and found.hours_back == 2

    written("run/SETUP.CFG", SETUP.format(""))
    written("run/CONTROL", "24 03 01 12\n2\n50 0 10\n50 0 3000\n-12\n0\n")
    assert read_like("run").own_hours == 12


def test_what_is_not_imitated_or_not_taken_is_said():
    with pytest.warns(EmurayWarning, match=r"does not imitate KMIXD=0 \(another kind.*KMIX0=250"):
        read_like(written("SETUP.CFG", SETUP.format("KMIXD=0,\nKMIX0=250,")))
    with pytest.warns(EmurayWarning, match="it has 2 variants"):
        assert read_like(written("two.yaml", PROJECT + "  usual:\n")).rules.values["mixing"] == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SETUP.format("OUTDT='often',"), "expected its OUTDT to be a number"),
        (SETUP.format("OUTDT=600,"), "step_seconds to be from"),
        (PROJECT.replace("-2\n", "24\n"), "24 h forward"),
        (PROJECT.replace("0.8", "[0.8, 1.2]"), "changes by the hour"),
        (PROJECT.replace("xres: 0.1, ", ""), "it lacks XRES"),
        (PROJECT + "  - a list", "not PYSTILT's configuration"),
    ],
)
def test_mistakes_are_refused_with_the_file_and_the_cause(text, cause):
    with pytest.raises(InputError, match=f"mine.txt: .*{cause}"):
        read_like(written("mine.txt", text))


def as_stilt(footprint, time, ending, **attributes):
    Path("runs").mkdir(exist_ok=True)
    foot = ("lat", "lon"), footprint, {"units": "ppm/(umol m-2 s-1)", **attributes}
    path = f"runs/{pd.Timestamp(time):%Y%m%d%H%M}_0_50_{ending}"
    xr.Dataset({"foot": foot}, {"lat": GRID.lat, "lon": GRID.lon}).to_netcdf(path)
    return path


@pytest.mark.parametrize(
    ("transforms", "weights"),
    [([], "height"), (["pressure_weighting"], "atmosphere"), (["averaging_kernel", "pressure_weighting"], "kernel")],
)
def test_pystilts_files_say_how_they_are_weighted_and_the_layout_keeps_that(transforms, weights, cli):
    settings = json.dumps({"transforms": [{"kind": kind} for kind in transforms]})
    path = as_stilt(np.ones(GRID.shape), START, "X_hrrr_foot.nc", stilt_footprint=settings)
    assert cli(f"convert {path} -o kept.nc").code == 0
    assert emuray.read("kept.nc").column_weights == weights


def test_x_stilts_footprints_are_not_weighted_twice(world):
    options = {"column": [0, 3000], "method": "transport", **world.options, "hours_back": 2}
    at = pd.DataFrame({"time": world.times[[3, 9, 15]], "lon": 0.0, "lat": 50.0})
    with warnings.catch_warnings(action="ignore"):
        plain = emuray.emulate(at=at, like="stilt", grid=world.tower, **options).footprint.values
        # The lowest 3000 m hold 0.31 of the mass, and the air by the ground is denser than their mean.
        weighted = emuray.emulate(at=at, like="stilt", grid=world.tower, column_weights="atmosphere", **options)
        assert weighted.footprint.values.sum() / plain.sum() == pytest.approx(0.35, abs=0.03)
        for time, footprint in zip(at.time[:2], weighted.footprint.values[:2], strict=True):
            as_stilt(footprint, time, "X_foot.nc")
        found = emuray.emulate("runs", at[2:], **options)
        assert found.column_weights == "atmosphere" and total_error(found.footprint, weighted.footprint[2:]) < 0.05
        by_height = emuray.emulate("runs", at[2:], column_weights="height", **options)
        assert total_error(by_height.footprint, plain[2:]) < 0.05

    unknown = emuray.read("runs")
    del unknown.attrs["column_weights"]
    with pytest.raises(InputError, match="give --run-weights kernel"):
        emuray.emulate(unknown, at[2:], **options)


def test_a_slant_columns_particles_start_along_the_line_of_sight():
    air = met(lambda *_: (0, 0), about(50, 0, 11, 1))
    model = emuray.ParticleModel(air, like="flexpart", grid=about(50, 0), hours_back=1, release_hours=0)
    at = {"time": [START], "lon": [0], "lat": [50], "bottom": [0], "top": [3000]}
    first = model.trajectories(at | {"solar_zenith_angle": [60], "azimuth (deg)": [120]}, particles=50).isel(age=0)
    north, east = displacement_km(50, 0, first.lat.values, first.lon.values)
    along = np.tan(np.radians(60)) * first.height.values / 1e3
    np.testing.assert_allclose(east, along * np.sin(np.radians(120)), rtol=2e-3, atol=2e-3)
    np.testing.assert_allclose(north, along * np.cos(np.radians(120)), rtol=2e-3, atol=2e-3)

    found = model.footprints(at | {"sza": [60], "azim": [120]}, particles=8)
    assert emuray.read(found).release_zenith.item() == 60 and found.release_azimuth.item() == 120
    with pytest.warns(EmurayWarning, match="not used: 'sza'"):
        assert "release_zenith" not in model.footprints(at | {"sza": [60]}, particles=8)
    with pytest.raises(InputError, match="row 1: expected a zenith angle from 0 to under 90"):
        model.footprints(at | {"sza": [95], "azim": [120]})

"""`plan --era5`, and its script against a mock of the Climate Data Store's client."""

import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emuray
from emuray import EmurayWarning, InputError
from emuray.core.atmosphere.met import Needs
from emuray.core.measurements.receptors import Receptors
from emuray.io.met.era5_requests import days_needed, requests_for
from emuray.transport.weather.areas import Area

CLIENT = """
import math, os, pathlib, shutil

class Client:
    def retrieve(self, dataset, request, target):
        sizes = [len(request.get(key, [0])) for key in ("variable", "pressure_level", "year", "month", "day", "time")]
        assert math.prod(sizes) <= 60_000, "cost limits exceeded"
        with open("sent", "a") as log:
            print(dataset, file=log)
        pathlib.Path(target).write_bytes(b"GRIB")
        if os.environ["FAILING"] in dataset:
            raise RuntimeError("the queue is full")
        answer = "levels.grib" if "pressure" in dataset else "surface.grib"
        shutil.copy(os.path.join(os.environ["ANSWERS"], answer), target)
"""


def july():
    return pd.DataFrame({"time": pd.date_range("2024-07-01", "2024-07-31T23", freq="h"), "lon": 1.1, "lat": 52.5})


def requests_in(folder="era5"):
    return [entry["request"] for entry in json.loads(Path(folder, "era5_requests.json").read_text())]


def test_a_month_is_split_to_fit_and_has_every_day_once(cli):
    july().to_csv("july.csv", index=False)
    outcome = cli("plan --at july.csv --era5 new/era5 --hours-back 96 --grid -10,45,10,60,0.1,0.1")
    assert not outcome.code and "GB of ERA5, over lat 41 to 64, lon -15 to 15" in " ".join(outcome.err.split())
    assert not Path("emuray-plan").exists()
    for has_levels in (True, False):
        own = [one for one in requests_in("new/era5") if ("pressure_level" in one) == has_levels]
        days = [f"{one['year'][0]}-{one['month'][0]}-{day}" for one in own for day in one["day"]]
        assert days == list(pd.date_range("2024-06-27", "2024-08-01").astype(str))
        assert all(len(x["variable"]) * len(x.get("pressure_level", [0])) * len(x["day"]) * 24 <= 60_000 for x in own)
    assert "friction_velocity" not in own[0]["variable"] and "eastward_turbulent_surface_stress" in own[0]["variable"]


def test_the_levels_follow_the_physics():
    tops = []
    for convection in (0, 1):
        Path("COMMAND").write_text(
            f"&COMMAND LDIRECT=-1, LSYNCTIME=900, CTL=-5, LCONVECTION={convection}, LSUBGRID=1 /\n"
        )
        emuray.plan(july()[:1], era5="era5", hours_back=24, like="COMMAND")
        tops.append(requests_in()[0]["pressure_level"][-1])
    assert tops == ["200", "70"] and "standard_deviation_of_orography" in requests_in()[-1]["variable"]


@given(st.lists(st.integers(0, 20_000), min_size=1, max_size=6), st.integers(1, 720), st.floats(-180, 180))
def test_the_requests_hold_every_hour_and_place_that_is_needed(hours, back, lon):
    times = np.datetime64("2023-01-01T00:30") + np.array(hours).astype("m8[h]")
    days = days_needed(Receptors.of(times, 0, lon, duration=3600), back)
    requests = requests_for(days, Area(-3.1, 3.1, lon - 7.3, lon + 7.3), Needs())
    needed = {day for time in times for day in (time.astype("M8[h]") + np.arange(-back, 4)).astype("M8[D]")}
    assert set(days) == needed and sum(one.fields for one in requests) == days.size * 24 * (5 * 23 + 10)
    north, west, south, east = requests[0].request["area"]
    assert (south, north) == (-3.25, 3.25) and -180 <= west < 180 and 7.3 <= (lon - west) % 360 <= east - west - 7.29


def test_the_script_goes_on_after_a_failure_and_its_folder_is_weather(tmp_path_factory):
    from tests.met import writers

    writers.era5_grib(answers := tmp_path_factory.mktemp("answers"))
    (answers / "cdsapi.py").write_text(CLIENT)
    at = {"time": ["2024-06-01T12:00"], "lon": [0], "lat": [48], "height": [50]}
    assert list(emuray.plan(at, era5="era5", hours_back=2).fields) == [5 * 28 * 24, 11 * 24]

    def fetch(failing):
        environment = os.environ | {"PYTHONPATH": str(answers), "ANSWERS": str(answers), "FAILING": failing}
        return subprocess.run([sys.executable, "era5/fetch_era5.py"], env=environment, capture_output=True, text=True)

    first = fetch("pressure")
    assert first.returncode and "the queue is full" in first.stderr and len(list(Path("era5").glob("*.grib"))) == 1
    assert not fetch("nothing").returncode
    assert [line.split("-")[2] for line in Path("sent").read_text().split()] == ["pressure", "single", "pressure"]
    with warnings.catch_warnings(action="error", category=EmurayWarning):
        assert emuray.inspect("era5")["meteorology"][0]["derived"] == {}
    with pytest.warns(EmurayWarning, match="is from an earlier plan"):
        emuray.plan(at, era5="era5", hours_back=3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"era5": "era5"}, "give --hours-back"),
        ({"era5": "era5", "hours_back": 1, "budget": "5%"}, "the --particles of a full run and a --budget"),
        ({"era5": "era5", "hours_back": 1, "grid": [20, 0, 30, 5, 1, 1]}, "is outside the grid"),
        ({"hours_back": 1, "particles": 1000, "budget": "5%"}, "give --era5 too"),
    ],
)
def test_mistakes(options, cause):
    with pytest.raises(InputError, match=cause):
        emuray.plan(july(), **options)
    assert not Path("era5").exists()

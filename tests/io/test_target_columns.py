"""Nothing that a table says of a receptor's time, place or height is dropped in silence."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import emuray
from emuray import EmurayWarning, InputError
from emuray.io.targets.reading import read_releases, read_targets
from tests import synthetic

KNOWN = synthetic.footprints(3)
HOURLY = replace(KNOWN, receptors=replace(KNOWN.receptors, duration=np.full(len(KNOWN), 3600.0)))


def read(text, known=HOURLY):
    Path("targets.csv").write_text(text.replace(" | ", "\n"))
    with warnings.catch_warnings(action="error", category=EmurayWarning):
        found = read_targets("targets.csv", known)[0]
    return str(found.time), float(found.lon), float(found.lat), round(float(found.height), 1)


@pytest.mark.parametrize(
    "text",
    [
        "time,lon,lat,Inlet Height (m agl) | 2024-03-01 01:30,-0.5,51,100",
        "time,lon,lat,height_magl | 2024-03-01 01:30,-0.5,51,100",
        "time,lon,lat,z | 2024-03-01 01:30,-0.5,51,100m",
        "time,lon,lat,height_ft | 2024-03-01 01:30,-0.5,51,328.1",
        "time,lon,lat,height [km] | 2024-03-01 01:30,-0.5,51,0.1",
        "time,lon,lat,altitude,elevation | 2024-03-01 01:30,-0.5,51,164,64",
        "time,lon,lat,intake_height,height | 2024-03-01 01:30,-0.5,51,100,100.0",
        "time,site_longitude,Latitude (deg N),agl | 2024-03-01 01:30,0.5W,51N,100",
        "Year,Month,Day,Hour,Minute,lon,lat,agl | 2024,3,1,1,30,-0.5,51,100",
        "year,doy,hour,lon,lat,agl | 2024,61,1.5,-0.5,51,100",
        "date,hour,minute,lon,lat,agl | 2024-03-01,1,30,-0.5,51,100",
        "time,hour,min,lon,lat,agl | 2024-03-01,1,30,-0.5,51,100",
        "date,time,lon,lat,agl | 20240301,0130,-0.5,51,100",
        "datetime,year,hour,lon,lat,agl | 2024-03-01 01:30,2024,1,-0.5,51,100",
        "time,utc_offset,lon,lat,agl | 2024-02-29 20:00,-5.5,-0.5,51,100",
        "local_time,timezone,lon,lat,agl | 2024-03-01 02:30,Europe/Paris,-0.5,51,100",
        "start_time,end_time,lon,lat,agl | 2024-03-01 01:30,2024-03-01 02:30,-0.5,51,100",
        "time,duration_min,lon,lat,agl | 2024-03-01 01:30,60,-0.5,51,100",
    ],
)
def test_every_way_of_saying_one_receptor(text):
    assert read(text) == ("2024-03-01T01:30:00", -0.5, 51, 100)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("local_time,lon,lat | 2024-03-01 01:30,0,51", "'local_time' bears on the targets"),
        ("time (CET),lon,lat | 2024-03-01 01:30,0,51", "CET.* bears on the targets"),
        ("time,tz_minutes,lon,lat | 2024-03-01 01:30,60,0,51", "'tz_minutes' bears on"),
        ("mid_time,lon,lat | 2024-03-01 01:30,0,51", "'mid_time' bears on"),
        ("date,hour_local,lon,lat | 2024-03-01,3,0,51", "'hour_local' bears on"),
        ("time,lon,lat,lat_min | 2024-03-01 01:30,0,51,30", "'lat_min' bears on"),
        ("time,lon,EW,lat | 2024-03-01 01:30,1,W,51", "'EW' bears on"),
        ("time,lon,lat,height (hPa) | 2024-03-01 01:30,0,51,900", "hPa.* bears on"),
        ("time,lon,lat,altitude | 2024-03-01 01:30,0,51,900", "above the sea or the ground"),
        ("time,site,masl | 2024-03-01 01:30,A,110 | 2024-03-01 01:30,A,250", "above the sea or the ground"),
        ("time,lon,lat,inlet,height | 2024-03-01 01:30,0,51,10,100", "line 2: .*'inlet' and 'height' disagree"),
        ("time,hour,lon,lat | 2024-03-01 01:30,5,0,51", "line 2: its hour is 5"),
        ("time,tz,lon,lat | 2024-03-01 01:30,EST,0,51", "line 2: the time zone 'EST'"),
        ("time,duration,site | 2024-03-01 01:00,3h,A", "line 2: it lasts 3 h, but the known releases last 1 h"),
    ],
)
def test_what_cannot_be_honoured_is_refused(text, message):
    with pytest.raises(InputError, match=f"targets.csv.*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "time,site,ch4,pbl_height,analysis_time | 2024-03-01,A,1,2,3",
            "not used: 'ch4', 'pbl_height', 'analysis_time'",
        ),
        (
            "time,site,min,day,inlet_flow,long_name,climate zone | 2024-03-01,A,7,Friday,2,x,y",
            "'min', 'day', 'inlet_fl",
        ),
        ("time,site,altitude | 2024-03-01,A,110", "'altitude' is not used"),
        ("time,site,lon,lat | 2024-03-01,A,2,53", "too far from the known A"),
    ],
)
def test_what_is_not_used_is_named(text, message):
    with pytest.raises(EmurayWarning, match=message):
        read(text)


def test_a_tables_index_and_zone_count():
    table = pd.DataFrame({"time": pd.to_datetime(["2024-03-01 02:00+01:00"]), "site": "a", "SamplingHeight": 50})
    found = read_targets(table.set_index(["time", "site"]), KNOWN)
    assert (str(found.time[0]), found.site[0], found.height[0]) == ("2024-03-01T01:00:00", "A", 50)


@pytest.mark.parametrize("name", ["plain", "intake", "sampling", "agl"])
def test_a_height_that_is_not_known_is_refused_under_any_heading(case, name):
    case("target_height_column_ignored")
    with pytest.raises(InputError, match=r"line 2: .*needs a height that is known there \(100 m\)"):
        emuray.emulate("fp.nc", f"{name}.csv")


def test_a_site_in_lower_case_is_that_site(case):
    case("site_name_in_lower_case")
    lower, upper = (emuray.emulate("fp.nc", f"{name}.csv", method="linear") for name in ("lower", "upper"))
    xr.testing.assert_equal(lower, upper)
    assert lower.emulated.values.tolist() == [0, 1]
    with pytest.raises(InputError, match="185 m needs a height"):
        emuray.emulate("fp.nc", "lower_other_inlet.csv")


@pytest.mark.filterwarnings("ignore::emuray.EmurayWarning")
@pytest.mark.parametrize("method", ["linear", "auto"])
def test_an_aircraft_draws_on_runs_at_its_own_height(case, method):
    case("aircraft_heights_ignored")
    found = emuray.emulate("flight.nc", "targets.csv", method=method)
    assert float(found.footprint.sum()) == pytest.approx(0.01, rel=0.3) and not found.extrapolated.any()


def test_a_height_unlike_any_known_is_flagged(known):
    with pytest.warns(EmurayWarning, match="far from all known"):
        at = {"time": known.time.values[[4, 4]], "lon": [0.3, 0.3], "lat": [52, 52], "height": [80, 4000]}
        assert emuray.emulate(known, at, method="linear").extrapolated.values.tolist() == [0, 1]


@pytest.mark.filterwarnings("ignore::emuray.EmurayWarning")
def test_a_moving_platform_is_not_snapped_to_its_nearest_run(case):
    case("moving_platform_snapped_to_neighbour")
    named, unnamed = (
        emuray.emulate("drive.nc", f"{x}.csv", method="linear").footprint[0] for x in ("named", "unnamed")
    )
    np.testing.assert_array_equal(named, unnamed)
    assert float(named.max("lat").idxmax("lon")) == pytest.approx(6.044, abs=0.005)
    (path,) = emuray.emulate("drive.nc", "named.csv", method="linear", format="paris", output="paris")
    found = xr.load_dataset(path)
    assert found.release_lon[found.emulated == 1].values.tolist() == [6.044]


@pytest.mark.parametrize(
    ("row", "top"),
    [
        ('1.5,50.5,"1,500"', 1500),
        ('1.5,50.5,"12,500.5"', 12500.5),
        ("1.5;50.5;1,500 m", 1500),
        ("1,5;50,5;1,500", 1.5),
        ("1,5;50,5;1.500,5", 1500.5),
        ("1.5;50.5;1,50", 1.5),
        ("1.5,50.5,1.500", 1.5),
        ("1;50;1,500", None),
        ("1,5;50,5;1.500", None),
    ],
)
def test_a_separator_of_thousands_is_told_by_the_position_beside_it(row, top):
    separator = ";" if ";" in row else ","
    lines = ["time", "bottom", "lon", "lat", "top"], ["2024-03-01T01:00", "0", row]
    Path("targets.csv").write_text("\n".join(map(separator.join, lines)))
    if top is None:
        with pytest.raises(InputError, match=r"line 2: '1[.,]500' may be 1500 or 1.5"):
            read_releases("targets.csv", 1)
    else:
        assert read_releases("targets.csv", 1).depths[0] == top


def test_a_length_of_time_may_have_a_decimal_comma():
    Path("targets.csv").write_text("time;lon;lat;height;duration\n2024-03-01T01:00;1,5;50,5;10;1,5 h")
    assert read_releases("targets.csv", None).duration[0] == 5400

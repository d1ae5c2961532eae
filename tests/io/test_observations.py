"""Files of measurements as targets. Their values are made up, and their layouts are the publishers'."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import emuray
from emuray import EmurayWarning, InputError
from emuray.core.maps.prediction import Prediction
from emuray.io.observations.registry import read_observed
from emuray.io.targets.samples import read_samples
from emuray.methods.output.averaging import averaged
from emuray.uncertainty.receptor_correlation import ErrorCorrelation
from tests import synthetic
from tests.synthetic import HOUR, START

KNOWN = synthetic.footprints(13, 1)
LAT, LON = KNOWN.receptors.lat[0], KNOWN.receptors.lon[0]
ICOS = f"""# STATION CODE: A
# LATITUDE: {LAT} N
# LONGITUDE: {LON} E
# PARAMETER: ch4
# TIME INTERVAL: hourly
# MEASUREMENT UNIT: nmol.mol-1
# TIME ZONE: UTC +1
#   - Times are UTC
#   - Times specify the start of the averaging period
#Site;SamplingHeight;Year;Month;Day;Hour;Minute;DecimalDate;ch4;Stdev;NbPoints;Flag
A;50.0;2019;03;01;01;00;2019.1;1900.0;1.0;9;O
A;50.0;2024;03;01;01;00;2024.1;2001.5;3.0;9;O
A;10.0;2024;03;01;01;00;2024.1;2100.0;1.0;9;O
A;50.0;2024;03;01;02;00;2024.1;2002.5;-9.99;1;U
A;50.0;2024;03;01;03;00;2024.1;5000.0;1.0;9;K
A;50.0;2024;03;01;04;00;2024.1;-999.990;-9.99;0;O
A;50.0;2024;03;02;01;00;2024.1;2000.0;1.0;9;O
"""
FIELDS = "site_code year month day hour minute seconds latitude longitude altitude elevation intake_height"
ANALYSIS = "parameter_formula analysis_value analysis_uncertainty analysis_flag"
NOAA = f"""# number_of_header_lines: 2
# data_fields: {" ".join(f"sample_{x}" for x in FIELDS.split())} {ANALYSIS}
A 2024 03 01 01 10 30 {LAT} {LON} 80.0 30.0 -999.99 co2 420.5 0.1 ...
A 2024 03 01 01 10 30 {LAT} {LON} 80.0 30.0 50.0 co2 420.7 -999.99 .X.
A 2024 03 01 05 00 00 {LAT} {LON} 80.0 30.0 50.0 co2 400.0 0.1 N..
"""
OBSPACK = f"""# header_lines : 6
# dataset_parameter : ch4
# time:comment : POSIX time. Time-averaged values are reported at the middle of the averaging interval.
# value:units : mol mol-1
# value:_FillValue : -1e+34
site_code time time_interval value value_std_dev latitude longitude intake_height qcflag
A 1709256600 3600 2.0e-06 4e-09 {LAT} {LON} 50 ...
A 1709260200 3600 -1e+34 -1e+34 {LAT} {LON} 50 ...
A 1709272800 21600 2.1e-06 4e-09 {LAT} {LON} 50 ...
"""


@pytest.fixture
def tower():
    return synthetic.series(13, 1).assign_attrs(release_seconds=3600)


def saved(text, name="obs.txt"):
    Path(name).write_text(text)
    return name


def hours(found):
    return ((found.time.values - START) / HOUR).tolist()


@pytest.mark.parametrize("name", ["icos_style.txt", "obspack_style.nc", "obspack_style.txt", "openghg_style.nc"])
def test_the_barest_files(case, name):
    case("observation_files_as_targets")
    found = emuray.emulate("fp.nc", name, method="linear")
    assert found.time.dt.hour.values.tolist() == [1, 3, 5] and set(found.site.values) == {"AAA"}
    assert (found.release_height == 100).all()


def test_icos_rows_are_left_out_with_a_count_for_each_reason(tower):
    counts = "5 of its 7 rows are left out: 1 flagged, 1 without a value, 2 outside the footprints' times, 1 at inlets"
    with pytest.warns(EmurayWarning, match=counts):
        found = emuray.emulate(tower, saved(ICOS))
    assert hours(found) == [1, 2] and found.emulated.values.tolist() == [1, 0] and found.observed.units == "mol/mol"
    np.testing.assert_allclose([found.observed, found.observed_sd], [[2001.5e-9, 2002.5e-9], [3e-9, np.nan]])
    plain = emuray.emulate(tower, {"time": found.time.values, "site": ["A", "A"]})
    np.testing.assert_array_equal(found.footprint, plain.footprint)


@pytest.mark.parametrize("separator", [",", "\t", " ; "])
def test_icos_as_a_spreadsheet_saves_it(separator):
    text = ICOS.replace("SamplingHeight", '"Sampling Height"').replace(";", separator) + separator * 11
    found, plain = read_observed(Path(saved(text))), read_observed(Path(saved(ICOS)))
    for name in ("time", "height", "value", "flagged"):
        np.testing.assert_array_equal(getattr(found, name), getattr(plain, name))


def test_flask_pairs_keep_a_row_each_and_only_the_first_flag_rejects(tower):
    with pytest.warns(EmurayWarning, match="1 flagged"):
        found = emuray.emulate(tower, saved(NOAA), method="linear")
    assert hours(found) == [1.175, 1.175] and (found.release_height == 50).all()
    np.testing.assert_allclose(found.observed, [420.5e-6, 420.7e-6])


@pytest.mark.filterwarnings("ignore:.*left out")
@pytest.mark.parametrize("method", ["auto", "eof"])
def test_a_long_sample_stamped_at_its_middle_is_the_mean_of_its_releases(tower, method):
    options = {"flux": synthetic.flux(tower), "method": method, "members": 3, "samples": 8}
    options["as_published"] = method == "eof"  # which gives no correlation
    found = emuray.emulate(tower, saved(OBSPACK), **options)
    assert hours(found) == [1, 3] and found.release_seconds.values.tolist() == [3600, 21600]
    each = emuray.emulate(tower, {"time": START + HOUR * np.arange(3, 9), "site": ["A"] * 6}, **options)
    for name in ("footprint", "mole_fraction", "footprint_members"):
        np.testing.assert_allclose(found[name][1], each[name].mean("receptor"), rtol=1e-3, atol=1e-6 * each[name].max())
    sd = each.mole_fraction_sd.values
    tied = (
        ErrorCorrelation(each.error_share.values, each.error_coordinates.values).correlation()
        if method == "auto"
        else np.ones((6, 6))
    )
    assert found.mole_fraction_sd[1] == pytest.approx(np.sqrt(sd @ tied @ sd) / 6, rel=1e-4)


@given(st.integers(0, 10**6), st.integers(1, 30))
def test_the_sd_of_a_mean_is_that_of_the_full_covariance(seed, count):
    rng = np.random.default_rng(seed)
    real = rng.random(count) < 0.3
    tied = ErrorCorrelation(rng.random(count) * ~real, np.outer(rng.random(count).cumsum() * ~real, [1, 0, 0, 0, 0]))
    sd = rng.random((count, 2, 2)) * ~real[:, None, None]
    rows = Prediction(sd, sd, error_share=tied.share, error_coordinates=tied.coordinates)
    expected = np.sqrt(np.einsum("iyx,ij,jyx->yx", sd, tied.correlation(), sd)) / count
    np.testing.assert_allclose(averaged(rows[i] for i in range(count)).sd, expected)


def agage(height=50):
    columns = {"mf": ("time", [230.0, np.nan, 231.0], {"units": "1e-12"}), "mf_repeatability": ("time", [0.3] * 3)}
    columns |= {"mf_variability": ("time", [0.4] * 3), "inlet_height": ("time", [height] * 3)}
    attrs = {"site_code": "A", "species": "cfc-11", "inlet_latitude": str(LAT), "inlet_longitude": str(LON)}
    period = {"sampling_period": ("time", [1200] * 3, {"units": "s"})}
    return xr.Dataset(columns | period, {"time": START + HOUR * np.array([1, 3, 5])}, attrs)


@pytest.mark.filterwarnings("ignore:.*left out")
def test_an_inlet_a_few_metres_off_is_matched_with_a_warning(tower):
    with pytest.warns(EmurayWarning, match="A 45 m is taken to be A 50 m"):
        found = emuray.emulate(tower, agage(45), method="linear")
    np.testing.assert_allclose([found.observed, found.observed_sd], [[230e-12, 231e-12], [0.5e-12] * 2])
    with pytest.raises(InputError, match=r"2 at inlets that have no footprints.*run from 2024-03-01T00"):
        emuray.emulate(tower, agage(20))


@pytest.mark.filterwarnings("ignore:.*left out")
def test_several_files_and_gases_at_once_survive_conversion(cli, tower):
    tower.to_netcdf("tower.nc")
    agage().to_netcdf("agage.nc")
    saved(ICOS.replace("nmol.mol-1", "Bq m-3").replace("ch4", "rn"), "a.txt")
    saved(NOAA, "b.txt")
    saved("time,site\n2024-03-01 07:00,A", "more.csv")
    done = cli("emulate tower.nc --at '*.txt' --at agage.nc --at more.csv -o out.nc")
    assert done.code == 0, done.err
    found = xr.load_dataset("out.nc")
    np.testing.assert_array_equal(found.observed_kind, [2, 2, 1, 1, 0, 0, np.nan])
    assert "Bq m-3" in found.observed_kinds and "units" not in found.observed.attrs and found.observed[0] == 2001.5
    again = emuray.read(found.isel(receptor=[1, 2, 5]))
    assert again.observed_kinds == found.observed_kinds and sorted(again.observed_kind) == [0, 1, 2]


def test_openghgs_inlets_as_text_with_times_at_the_end(tower):
    both = xr.concat([tower, tower.assign(release_height=tower.release_height + 50)], "receptor")
    times = ("time", START + HOUR * np.array([2, 4]), {"label": "right"})
    attrs = {"site": "a", "species": "ch4", "inlet": "multiple", "sampling_period": "3600.0"}
    attrs |= {"station_latitude": LAT, "station_longitude": LON}
    found = emuray.emulate(
        both, xr.Dataset({"ch4": ("time", [1.0, 2]), "inlet": ("time", ["100m", "50m"])}, {"time": times}, attrs)
    )
    assert hours(found) == [1, 3] and found.release_height.values.tolist() == [100, 50]


def test_soundings(tower):
    columns = synthetic.scattered(12).drop_vars("release_height").assign_attrs(receptor_kind="column")
    soundings = xr.Dataset(
        {"xco2": ("id", [410.0, 411, 412, 413], {"units": "ppm"}), "xco2_quality_flag": ("id", [0, 1, 0, 0])}
        | {
            "latitude": ("id", [52.2, 52, 10, 51.8]),
            "longitude": ("id", [0.1] * 4),
            "xco2_uncertainty": ("id", [0.5] * 4),
        }
        | {"time": ("id", START + HOUR * np.arange(4))},
        attrs={"platform": "OCO-2"},
    )
    with pytest.warns(EmurayWarning, match="1 flagged, 1 outside the grid"):
        found = emuray.emulate(columns, soundings, method="linear")
    np.testing.assert_allclose([found.release_lat, found.observed], [[52.2, 51.8], [410e-6, 413e-6]])
    with pytest.raises(InputError, match="it measures columns, but the footprints are of points"):
        emuray.emulate(tower.assign_attrs(receptor_kind="surface"), soundings)


@pytest.mark.filterwarnings("ignore:.*(left out|particle_locations|state no sd)")
def test_the_errors_table_is_in_the_observations_unit_whatever_the_format(tower):
    options = {"flux": synthetic.flux(tower), "at": [saved(ICOS), saved(OBSPACK, "long.txt")]}
    found = emuray.emulate(tower, errors="one.csv", **options)
    (path,) = [
        x
        for x in emuray.emulate(tower, errors="two.csv", output="paris", format="paris", **options)
        if x.suffix == ".nc"
    ]
    one, two = pd.read_csv("one.csv"), pd.read_csv("two.csv")
    pd.testing.assert_frame_equal(one, two, rtol=1e-4)
    assert one.unit.tolist() == ["ppb", "ppb", "mol/mol", "mol/mol"] and xr.load_dataset(path).time.size == 13 + 4
    sd, tied = found.mole_fraction_sd.values, ErrorCorrelation(found.error_share.values, found.error_coordinates.values)
    expected = np.sqrt(found.observed_sd.fillna(4e-9) ** 2 + sd * (tied.correlation() @ sd)) * [1e9, 1e9, 1, 1]
    np.testing.assert_allclose(one.emulation_sd, sd * [1e9, 1e9, 1, 1], rtol=1e-6)
    for name in ("obserror", "err_obs", "err", "mf_error"):
        np.testing.assert_allclose(one[name], expected, rtol=1e-4)
    with pytest.raises(InputError, match="need a --flux"):
        emuray.emulate(tower, every="1h", errors="three.csv")


@pytest.mark.filterwarnings("ignore:.*left out")
def test_modelled_against_observed_in_plots_and_in_the_report(tower):
    tower.to_netcdf("tower.nc")
    synthetic.flux(tower).to_netcdf("flux.nc")
    job = f"emulate: {{files: tower.nc, at: [{saved(ICOS)}, {saved(NOAA, 'flasks.txt')}], flux: flux.nc}}"
    emuray.run(saved(job, "job.yaml"), {"compute.local": True, "tracking.track": False})
    assert "Modelled and observed" in Path("emuray-out/report.html").read_text()
    found = xr.load_dataset("emuray-out/emulated.nc")
    methane, _, carbon, _ = emuray.plots.observations(found).axes
    assert (methane.get_ylabel(), carbon.get_ylabel()) == ("CH4 (ppb)", "CO2 (ppm)")
    observed, modelled = (bars.lines[0].get_ydata() for bars in methane.containers)
    np.testing.assert_allclose(observed.astype(float), [2001.5, 2002.5])
    np.testing.assert_allclose(np.diff(modelled.astype(float)), 1e9 * np.diff(found.mole_fraction[:2]), rtol=1e-6)
    with pytest.raises(InputError, match="emulate observations with a flux"):
        emuray.plots.observations(found.drop_vars("observed"))


@pytest.mark.filterwarnings("ignore:.*left out")
def test_a_plan_from_observations():
    planned = emuray.plan([saved(OBSPACK), saved(NOAA, "flasks.txt")], particles=8000, budget="2%", release_hours=1)
    assert sorted((planned.time - START) / HOUR) == [1, 1.175, 3, 4, 5, 6, 7, 8]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ICOS.replace("2001.5", "2OO1.5"), "line 12: expected ch4 to be a number, got '2OO1.5'"),
        (ICOS.replace("2001.5", "2,001"), "line 12: expected ch4 to be a number, got '2,001'"),
        (ICOS.replace("2024;03;02", "2024;02;30"), "line 17: expected day to be a day of its month"),
        (ICOS.replace(";9;K", ";9"), "line 15: 11 values under 12 headings"),
        (ICOS.replace("Times are UTC", "Times are local"), "not UTC"),
        (NOAA.replace(" 05 00 00", " 25 00 00"), "line 5: expected sample_hour to be 0 to 24"),
        (OBSPACK.replace("1709260200", "soon"), "line 8: expected time to be a number"),
    ],
)
def test_text_that_is_not_understood_is_refused_with_its_line(text, message):
    with pytest.raises(InputError, match=rf"^obs\.txt: .*{message}"):
        read_samples(saved(text), KNOWN)


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from([ICOS, NOAA, OBSPACK]), st.floats(0, 1), st.integers(0, 400), st.text("#;: \n-.09eNé", max_size=6)
)
def test_damaged_text_is_read_or_refused_by_name(text, where, cut, inserted):
    at = int(where * len(text))
    with warnings.catch_warnings(action="ignore"):
        try:
            assert len(read_samples(saved(text[:at] + inserted + text[at + cut :]), KNOWN).releases) < 10_000
        except InputError as error:
            assert str(error).startswith("obs.txt") and "cannot be read" not in str(error)


@pytest.mark.parametrize(
    ("name", "site", "height", "first", "seconds", "value"),
    [
        ("ICOS*FLASK.14C", "CBW", 207, "2022-01-13T13:00:00", 3600, -59.87),
        ("co2_mlo*", "MLO", 40, "2015-11-02T00:00:00", 86400, 399.0),
        ("ICOS*779.14C", "CBW", 207, "2015-09-23T00:00:00", 14 * 86400, -0.84),
        ("agage*", "THD", 15, "1995-09-30T01:34:00", 1, np.nan),
        ("ch4_esp*", "ESP", 40, "1993-06-17T00:12:30", 0, 1.76763e-6),
        ("ch4_scs*", "SCS", 20, "1991-07-05T17:00:00", 0, 1713.21),
        ("gosat*", "GOSAT", np.nan, "2016-01-01T14:59:12", 0, 1810.89),
        ("test_toh*", "toh", 147, "2017-12-13T01:00:00", np.nan, 419.564),
        ("wao*", "WAO", 10, "2021-12-04T00:00:00", np.nan, 2.832),
    ],
)
def test_published_files(shared, name, site, height, first, seconds, value):
    found = read_observed(next((shared / "observations").glob(name)))
    assert np.ravel(found.site)[0] == site and str(found.time[0].astype("M8[s]")) == first and found.into == 0
    np.testing.assert_allclose([found.height[0], found.seconds[0], found.value[0]], [height, seconds, value], rtol=1e-5)
    assert np.isfinite(found.lat + found.lon).all() and not found.remarks and found.units
    assert found.flagged.any() == (site == "MLO")  # It alone has rejected rows.

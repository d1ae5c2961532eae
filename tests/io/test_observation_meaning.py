"""What a measurement means: its period, zone, height, validity, gas and error; and files as people save them again."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import emuray
from emuray import EmurayWarning, InputError
from emuray.io.observations.registry import read_observed
from emuray.io.targets.samples import read_samples
from emuray.uncertainty.receptor_correlation import ErrorCorrelation
from tests import synthetic
from tests.io.test_observations import ICOS, KNOWN, LAT, LON, NOAA, OBSPACK, saved

pytestmark = pytest.mark.filterwarnings("ignore:.*(left out|no hourly layers|too few known)")
FLASKS = f"""# LATITUDE: {LAT} N
# LONGITUDE: {LON} E
# PARAMETER: 14C
# MEASUREMENT UNIT: per mil
#Site;SamplingHeight;FlaskId;SamplingStart;SamplingEnd;14C;MeasUnc;EstRep;CombUnc;Flag
A;50;F1;2024-03-01T13:00:00Z;2024-03-01T14:00:00Z;-59.5;3.0;4.0;-999.990;O
A;50;F2;2024-03-15T13:00:00Z;2024-03-15T13:30:00Z;-84.5;3.0;4.0;6.0;O
"""


def read(text):
    return read_observed(Path(saved(text)))


def test_wdcgg_daily_means_are_of_the_whole_day(case):
    case("wdcgg_means_as_one_hour")
    found = emuray.emulate("fp.nc", "obs.txt", flux="flux.nc", method="linear")
    assert found.release_seconds.values.tolist() == [86400] * 2
    np.testing.assert_allclose(found.mole_fraction, 11.5e-9, rtol=1e-4)
    kept = json.loads(found.inputs_understood)[0]
    assert (kept["gas"], kept["period"]) == ("ch4", "means of 24 h, stamped at their start")


def test_wdcgg_monthly_means_have_their_months_own_lengths_and_events_their_ends(case):
    case("wdcgg_means_as_one_hour")
    text = Path("obs.txt").read_text()
    months = read(text.replace(": daily", ": monthly").replace("2020 03 02 00 00 00", "2020 02 01 -9 -9 -9"))
    assert (months.seconds / 86400).tolist() == [31, 29]
    events = text.replace(": daily", ": event").replace("-999 -9 -9 -9 -9 -9 1950", "2020 03 01 02 30 00 1950")
    assert read(events).seconds.tolist() == [9000, 0]


def test_wdcgg_local_times_become_utc(case, cli):
    case("wdcgg_local_time")
    done = cli("emulate fp.nc --at obs.txt --method linear -o out.nc")
    assert xr.load_dataset("out.nc").time.dt.hour.values.tolist() == [1, 3, 5]
    assert "obs.txt: observations of CH4 in ppb; means of 1 h, stamped at their start; times in UTC+09:00" in done.err
    with pytest.raises(InputError, match="in the zone 'Local time'"):
        read(Path("obs.txt").read_text().replace("zone : UTC+09:00", "zone : Local time"))


def test_wdcgg_invalid_rows_are_left_out(case):
    case("wdcgg_invalid_rows_kept")
    with pytest.warns(EmurayWarning, match="2 flagged"):
        found = emuray.emulate("fp.nc", "obs.txt", method="linear")
    assert found.time.dt.hour.values.tolist() == [1, 3]
    np.testing.assert_allclose(found.observed, [1.95e-6, 1.97e-6])


def test_an_aircraft_with_altitudes_alone_never_gets_a_towers_footprint(case):
    case("obspack_aircraft_altitude_only")
    overhead = Path("aircraft.txt").read_text().replace("50.7 6.6", "50.5 6.5").replace("50.9 6.6", "50.5 6.5")
    for name in ("aircraft.txt", saved(overhead)):
        with pytest.raises(InputError, match="2 with an altitude above the sea, but no height above the ground"):
            emuray.emulate("fp.nc", name, method="linear")


def test_noaas_frequency_is_the_length_of_a_mean_but_not_of_a_flask():
    daily = OBSPACK.replace("time_interval", "other").replace(
        "# value:units", "# dataset_data_frequency : 1\n# dataset_data_frequency_unit : day\n# value:units"
    )
    assert (read(daily).seconds == 86400).all()
    assert not read(f"# dataset_project : surface-flask\n{daily}").seconds.any()


def test_icos_flags_in_obspack():
    text = OBSPACK.replace("qcflag", "qc_flag").replace("...", "O", 1).replace("...", "K", 1).replace("...", "N")
    assert read(text).flagged.tolist() == [False, True, True]
    place = {name: ("obs", [value] * 3) for name, value in (("latitude", LAT), ("longitude", LON), ("value", 2e-6))}
    flags = {"qc_flag": ("obs", np.array([b"U", b"K", b"O"])), "time": ("obs", KNOWN.receptors.time[:3])}
    xr.Dataset(place | flags).to_netcdf("icos.nc")
    assert read_observed(Path("icos.nc")).flagged.tolist() == [False, True, False]


def dated(start):
    """The flasks with their four times spelled by a function."""
    text = FLASKS
    for time in ("01T13:00", "01T14:00", "15T13:00", "15T13:30"):
        text = text.replace(f"2024-03-{time}:00Z", start(pd.Timestamp(f"2024-03-{time}")))
    return text


def serial(time):
    return f"{(time - pd.Timestamp('1899-12-30')) / pd.Timedelta('1D'):.8f}"


def reordered(text):
    lines = [
        line if line.startswith("# ") else ";".join(line.lstrip("#").split(";")[::-1]) for line in text.split("\n")
    ]
    return "\n".join(lines)


@pytest.mark.parametrize(
    "text",
    [
        FLASKS,
        dated(lambda time: f"{time:%d.%m.%Y %H:%M}"),
        dated(serial),
        dated(serial).replace(".", ","),
        FLASKS.replace("Flag\n", "Flag\n;m;;UTC;UTC;per mil;per mil;per mil;per mil;\n"),
        reordered(FLASKS),
    ],
)
def test_icos_flasks_however_they_were_saved(text):
    found = read(text)
    assert found.time.astype("M8[m]").astype(str).tolist() == ["2024-03-01T13:00", "2024-03-15T13:00"]
    assert [found.seconds.tolist(), found.value.tolist(), found.sd.tolist()] == [[3600, 1800], [-59.5, -84.5], [5, 6]]
    assert not found.flagged.any() and (found.lat == LAT).all() and (found.lon == LON).all()


@pytest.mark.parametrize(
    "text",
    [
        "time;site;height\n01.03.2024 01:00;A;50\n13.03.2024 01:00;A;50",
        "time,site,height\nUTC,,km\n2024-03-01 01:00,A,0.05\n2024-03-13 01:00,A,0.05",
        "time,site\n45352.041666667,A\n45364.041666667,A",
        "date;time;site\n45352;0,041666667;A\n45364;01:00;A",
    ],
)
def test_targets_as_spreadsheets_save_them(text):
    found = read_samples(saved(text), KNOWN).receptors
    assert found.time.astype("M8[s]").astype(str).tolist() == ["2024-03-01T01:00:00", "2024-03-13T01:00:00"]
    np.testing.assert_allclose(found.height, 50)


def test_a_row_of_units_that_says_local_is_refused():
    with pytest.raises(InputError, match="bears on the targets"):
        read_samples(saved("time,site\nlocal,\n2024-03-01 01:00,A"), KNOWN)


def test_observations_of_another_gas_than_the_flux_are_refused_but_its_isotopes_are_not(known):
    synthetic.flux(known).assign_attrs(species="CO2").to_netcdf("flux.nc")
    with pytest.raises(InputError, match=r"obs\.txt has observations of CH4, but flux\.nc has flux of CO2"):
        emuray.emulate(known, saved(ICOS), flux="flux.nc", method="linear")
    assert emuray.emulate(known, saved(FLASKS), flux="flux.nc", method="linear").observed == -59.5


def errors(known, at):
    found = emuray.emulate(known, at, flux=synthetic.flux(known), method="linear", errors="errors.csv")
    return found, pd.read_csv("errors.csv")


def test_an_unknown_error_is_never_zero(known):
    with pytest.warns(EmurayWarning, match="1 observations state no sd, so their total error has the median"):
        _, table = errors(known, saved(ICOS.replace("-9.99;1;U", "0.0;1;U")))
    assert np.isnan(table.obs_sd[1]) and table.inflated_sd[1] == 0 and table.obserror[1] == pytest.approx(3)
    with pytest.warns(EmurayWarning, match="nor do their site's others"):
        assert errors(known, saved(ICOS.replace("Stdev", "Other")))[1].obserror.isna().all()
    with pytest.warns(EmurayWarning, match="1 rows of --errors are real runs with no observation"):
        _, table = errors(known, {"time": ["2024-03-01T01:00", "2024-03-01T02:00"], "site": ["A", "A"]})
    assert table.obserror[0] > 0 and np.isnan(table.obserror[1])


@pytest.mark.filterwarnings("ignore:.*state no sd")
def test_the_flasks_of_a_pair_have_one_error(known):
    found, table = errors(known, saved(NOAA))
    assert (ErrorCorrelation(found.error_share.values, found.error_coordinates.values).correlation() == 1).all()
    np.testing.assert_allclose(table.inflated_sd, np.sqrt(2) * table.emulation_sd, rtol=1e-6)

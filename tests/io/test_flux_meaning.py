"""What an inventory's numbers mean: their gas, sign and period, and which files continue each other."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import emuray
from emuray import EmurayWarning, InputError
from emuray.io.flux.meaning import meaning_of
from tests import synthetic
from tests.io.test_flux import ON, effective, numbered

pytestmark = pytest.mark.filterwarnings("ignore:.*(no hourly layers|too few known)")
MARCH_AND_APRIL = [3e-9, 3e-9, 4e-9, 4e-9]


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("flux_one_file_per_period", {}, MARCH_AND_APRIL),
        ("flux_one_file_per_period", {"repeat_flux": True}, MARCH_AND_APRIL),
        ("flux_daily_files_3_hourly", {"flux_variable": "bio_flux_opt,fossil_imp"}, MARCH_AND_APRIL),
        ("flux_daily_files_3_hourly", {"flux_variable": "*_*", "repeat_flux": True}, MARCH_AND_APRIL),
        ("flux_positive_downward", {}, -1e-8),
        ("flux_per_month", {}, 1e-6),
        ("flux_gas_in_long_name", {"flux_variable": "co2fire"}, 1e-6),
        ("flux_gas_in_long_name", {"flux_variable": "cfire", "species": "co2"}, 1e-6),
        ("flux_unit_with_hyphen", {}, 1e-6),
    ],
)
def test_published_layouts(case, name, options, expected):
    case(name)
    with warnings.catch_warnings(action="error", category=EmurayWarning):
        warnings.filterwarnings("ignore", ".*(no hourly layers|too few known|counts as CO2)")
        found = emuray.emulate("fp.nc", every="2h", flux="flux*.nc", method="linear", **options)
    np.testing.assert_allclose(found.mole_fraction, expected, rtol=2e-4)
    assert "mole_fraction_by_source" not in found


def test_an_ensemble_is_averaged(case):
    case("flux_ensemble_dimension")
    with pytest.warns(EmurayWarning, match="mean of the 3 members along its model"):
        found = emuray.emulate("fp.nc", every="2h", flux="flux.nc", method="linear")
    np.testing.assert_allclose(found.mole_fraction, 9e-9, rtol=2e-4)


def test_the_command_says_how_it_understood_a_flux_and_the_output_keeps_that(case, cli):
    case("flux_positive_downward")
    done = cli("emulate fp.nc --every 2h --flux flux.nc --method linear -o out.nc")
    (line,) = [line for line in done.err.splitlines() if line.startswith("flux.nc:")]
    assert "flux of CO2 in kg m-2 s-1 (a mass of C); positive into the surface" in line and "12 maps of a month" in line
    (kept,) = json.loads(xr.load_dataset("out.nc").inputs_understood)
    assert (kept["name"], kept["gas"], kept["amount"]) == ("flux.nc", "co2", "a mass of C")


def single(name, value, date=None, variable="flux", **attrs):
    """Saves one uniform map."""
    flux = xr.full_like(synthetic.flux(ON), value).assign_attrs({"units": "mol/m2/s"} | attrs).rename(variable)
    (flux.expand_dims(time=[pd.Timestamp(date)]) if date else flux).to_netcdf(name)
    return name


def at(files, *times, **settings):
    return effective(files, times, **settings)[:, 0, 0].round(6).tolist()


@pytest.mark.parametrize(
    "names",
    [
        ("CT2022.flux.202403.nc", "CT2022.flux.202404.nc"),
        ("f_20240301.nc", "f_20240401.nc"),
        ("march_2024.nc", "april_2024.nc"),
        ("f3.nc", "f4.nc"),
    ],
)
def test_months_are_joined_whatever_their_names_and_order(names):
    files = [single(names[1], 4, "2024-04-16"), single(names[0], 3, "2024-03-16")]
    assert at(files, "2024-03-01", "2024-03-31T23:59", "2024-04-01") == [3, 3, 4]
    with pytest.raises(InputError, match="and 1 more: it has no flux for 1 targets"):
        at(files, "2024-05-01")


def test_files_that_only_their_names_date_are_totals_of_their_own_months():
    files = [single(f"cams_mm_2024{month:02d}.nc", 86400 * 29 * 31, units="mol m-2 month-1") for month in (2, 3)]
    assert at(files, "2024-02-10", "2024-03-10") == [31, 29]
    assert at(files[:1], "2024-02-10") == [31]
    with pytest.warns(EmurayWarning, match="taken as 30.44 days"):
        at([single("undated.nc", 1, units="mol/m2/month")], "2024-02-10")


def test_years_are_joined_and_sectors_are_summed():
    values = {"2023_AGS": 1, "2023_ENE": 2, "2024_AGS": 10, "2024_ENE": 20}
    files = [
        single(f"v8.0_FT2022_{name.replace('_', '_01x01_')}.nc", value, year=name[:4]) for name, value in values.items()
    ]
    assert at(files, "2023-12-31", "2024-01-01") == [3, 30]


def test_a_total_for_a_year_is_spread_over_that_years_days():
    files = [single(f"f{year}.nc", 86400 * 365 * 366, units="mol m-2 yr-1") for year in (2023, 2024)]
    assert at(files, "2023-06-01", "2024-06-01") == [366, 365]


def test_a_file_a_year_on_numbered_months():
    for year in (2023, 2024):
        flux = numbered("month", np.arange(1, 13)).flux
        (flux + year).assign_attrs(flux.attrs).to_netcdf(f"odiac2025_1x1d_{year}.nc")
    assert at("odiac*.nc", "2023-12-05", "2024-02-05") == [2023 + 12, 2024 + 2]


def test_a_daily_cycle_in_a_file_for_each_month():
    for month in (2, 3):
        flux = numbered("hour", np.arange(24)).flux
        (flux + 100 * month).assign_attrs(flux.attrs).to_netcdf(f"cycle_2024-{month:02d}.nc")
    assert at("cycle*.nc", "2024-02-20T05:30", "2024-03-20T23:00") == [206, 324]


def test_a_month_that_is_missing_is_not_bridged():
    files = [single(f"f_2024{month:02d}.nc", month) for month in (3, 5)]
    with pytest.raises(InputError, match="no flux for 1 targets, the first at 2024-04-15"):
        at(files, "2024-04-15")


def test_files_of_other_names_are_joined_aloud_only_if_they_abut():
    with pytest.warns(EmurayWarning, match=r"a\.nc ends where b\.nc begins"):
        assert at([single("a.nc", 3, "2024-03-01"), single("b.nc", 4, "2024-04-01")], "2024-04-02") == [4]
    sectors = [single("c.nc", 3, "2024-03-01", source="coal"), single("d.nc", 4, "2024-04-01", source="rice")]
    assert at(sectors, "2024-04-02") == [7]


def test_sources_of_other_years_are_summed_with_a_warning_unless_that_is_meant():
    files = [single("fossil_2023.nc", 1, "2023-01-01"), single("wetland_2024.nc", 2, "2024-01-01")]
    with pytest.warns(EmurayWarning, match=r"fossil_2023\.nc: it is for 2023-01-01 to 2023-12-31, but serves for 1"):
        assert at(files, "2024-03-01") == [3]
    with warnings.catch_warnings(action="error", category=EmurayWarning):
        assert at(files, "2024-03-01", repeat_flux=True) == [3]


def test_parts_that_overlap_are_refused():
    for day in (1, 2):
        numbered("time", pd.date_range(f"2024-03-0{day}", periods=9, freq="3h")).to_netcdf(f"f_2024030{day}.nc")
    with pytest.raises(InputError, match=r"f_20240301\.nc and f_20240302\.nc .* both have a flux for 2024-03-02T00"):
        at("f_*.nc", "2024-03-01")


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"species": "CH4"}, {"species": "co2"}),
        ({"units": "mol CH4 m-2 s-1"}, {"long_name": "Net flux of carbon dioxide"}),
        ({"variable": "emi_ch4"}, {"variable": "fgco2"}),
    ],
)
def test_fluxes_of_two_gases_are_refused(one, other):
    with pytest.raises(InputError, match=r"a\.nc has flux of CH4, but b\.nc has flux of CO2"):
        at([single("a.nc", 1, **one), single("b.nc", 1, **other)], "2024-03-01")


def test_so_are_the_variables_of_one_file_and_files_that_only_their_names_tell_apart(case):
    with pytest.raises(InputError, match="flux of CH4, but"):
        at([single("ch4_prior.nc", 1), single("co2_prior.nc", 1)], "2024-03-01")
    case("flux_gas_in_long_name")
    with pytest.raises(InputError, match=r"\(co2fire\) has flux of CO2, but flux\.nc \(ch4fire\)"):
        at("flux.nc", "2020-03-15", flux_variable="co2fire,ch4fire")
    with pytest.raises(InputError, match="named as a flux of ch4, but --species is co2"):
        at("flux.nc", "2020-03-15", flux_variable="ch4fire", species="co2")


@pytest.mark.parametrize(
    ("attrs", "sign"),
    [
        ({"positive": "Down"}, -1),
        ({"positive": "up"}, 1),
        ({"standard_name": "surface_net_downward_mass_flux_of_carbon_dioxide"}, -1),
        ({"long_name": "Air-sea flux (positive into the ocean)"}, -1),
        ({"long_name": "Downward flux of CO2"}, -1),
        ({"comment": "Negative values indicate uptake"}, 1),
        ({"comment": "negative = flux to the atmosphere"}, -1),
        ({"comment": "positive values are emissions"}, 1),
    ],
)
def test_signs(attrs, sign):
    assert meaning_of("flux", attrs, {}, "mol/m2/s", None).factor == sign


def test_a_sign_in_doubt_is_refused_or_reported():
    with pytest.raises(InputError, match="downward by its standard_name, but upward by its positive"):
        meaning_of("flux", {"positive": "up", "standard_name": "surface_downward_flux"}, {}, "mol/m2/s", None)
    assert "states no sign" in meaning_of("GPP", {}, {}, "mol/m2/s", None).remarks[0]


def test_tons_are_metric_with_a_warning_that_the_user_can_overrule():
    file = single("f.nc", 16.0425, units="tons km-2 s-1", species="ch4")
    with pytest.warns(EmurayWarning, match="ambiguous, and is taken as metric tons"):
        assert at(file, "2024-03-01") == [1]
    assert at(file, "2024-03-01", flux_units="short_ton km-2 s-1") == [0.907185]


def test_a_total_beside_its_parts_is_reported_and_local_times_are_refused():
    one = synthetic.flux(ON)
    with pytest.warns(EmurayWarning, match="emi_total is summed with the others"):
        effective(xr.Dataset({"emi_coal": one, "emi_total": one}), flux_variable="emi_*")
    with pytest.raises(InputError, match="in local time"):
        effective(numbered("time", np.arange(48), units="hours since 2024-03-01", long_name="local solar time"))

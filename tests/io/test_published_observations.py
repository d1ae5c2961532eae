"""TCCON, TROPOMI, ICARTT, EBAS and FLEXINVERT."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import emuray
from emuray import EmurayWarning, InputError
from emuray.io.observations.registry import read_observed
from emuray.transport.columns import kernel_weighting
from tests.conftest import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:.*(left out|too few known|states no unit)")
CASES = ROOT / "tests/fixtures/cases"
TEXTS = ["ebas/obs.nas", "icartt/flight.ict", "flexinvert_obs/AAA_ch4.txt"]


@pytest.mark.parametrize(
    ("name", "times", "observed"),
    [
        ("ebas/obs.nas", ["01:00:00", "03:00:00"], [1951e-9, 1953e-9]),
        ("icartt/flight.ict", ["11:00:00", "13:00:00"], [1951e-9, 1953e-9]),
        ("flexinvert_obs/AAA_ch4.txt", ["01:00:00", "03:00:00", "05:00:00"], [1951, 1953, 1955]),
        ("tccon_public_file/tccon.nc", ["09:00:00", "11:00:00", "13:00:00"], [1890e-9] * 3),
        ("tropomi_methane/operational.nc", ["11:00:00", "11:00:01", "11:00:01"], [1880e-9, 1882e-9, 1883e-9]),
        ("tropomi_methane/blended.nc", ["11:00:00", "11:00:01"], [1875e-9, 1877e-9]),
    ],
)
def test_each_gives_its_rows(name, times, observed):
    found = emuray.emulate((CASES / name).with_name("fp.nc"), CASES / name, method="linear")
    assert found.time.dt.strftime("%H:%M:%S").values.tolist() == times
    np.testing.assert_allclose(found.observed, observed, rtol=1e-6)


def test_the_gas_follows_the_user_then_the_flux_then_the_footprints(case):
    case("tccon_public_file")
    runs = xr.load_dataset("fp.nc")
    flux = xr.ones_like(runs.fp.isel(time=0, drop=True)).assign_attrs(units="mol/m2/s", species="n2o")
    for options, expected in (({}, 1890e-9), ({"species": "co2"}, 420e-6), ({"flux": flux}, 315e-9)):
        assert emuray.emulate(runs, "tccon.nc", method="linear", **options).observed[0] == pytest.approx(expected)
    with pytest.warns(EmurayWarning, match="of its gases ch4, co, co2, n2o, only ch4 is carried: --species chooses"):
        emuray.emulate(runs.assign_attrs(species="inert"), "tccon.nc", method="linear")


def test_tccons_co2_is_on_the_newest_scale_and_a_gas_that_it_lacks_is_refused(case):
    case("tccon_co2_named_by_scale")
    found = emuray.emulate("fp.nc", "tccon.nc", method="linear", species="co2")
    np.testing.assert_allclose(found.observed, [420.2e-6, 421.2e-6, 422.2e-6], rtol=1e-6)
    np.testing.assert_allclose(found.observed_sd, 0.5e-6, rtol=1e-6)
    with pytest.raises(InputError, match=r"tccon\.nc: it has ch4, but no n2o, which --species asks for"):
        emuray.emulate("fp.nc", "tccon.nc", method="linear", species="n2o")


def test_tccons_line_of_sight_is_to_the_sun_while_that_is_up(case):
    case("tccon_co2_named_by_scale")
    made = xr.load_dataset("tccon.nc").assign(solzen=("time", [30, 95, 60.0]), azim=("time", [120, 0, 240.0]))
    made.to_netcdf("slant.nc")
    np.testing.assert_array_equal(read_observed(Path("slant.nc")).angles, [[30, np.nan, 60], [120, np.nan, 240]])


def test_blended_tropomi_leaves_out_coasts_snow_and_antarctica():
    # Each has a class of surface, a misfit, a latitude, and whether it is left out.
    pixels = [
        (0, 9e4, 50, 0),
        (1, 0, 50, 0),
        (2, 1e4, 50, 0),
        (2, 3e4, 50, 1),
        (7, 0, 50, 1),
        (188, 0, 50, 1),
        (0, 0, -61, 1),
    ]
    surface, misfit, lat, is_out = np.array(pixels).T
    columns = {"surface_classification": surface.astype("u1"), "chi_square_SWIR": misfit, "latitude": lat}
    columns |= {"longitude": 0 * lat, "qa_value": 1 + 0 * lat, "time_utc": ["2021-07-01T12:00:00Z"] * lat.size}
    made = xr.Dataset({name: ("nobs", values) for name, values in columns.items()})
    for name, expected in (("blended", is_out), ("bias_corrected_destriped", 0 * is_out)):
        found = read_observed(made.assign({f"methane_mixing_ratio_{name}": 1900 + 0 * made.latitude}))
        np.testing.assert_array_equal(found.flagged, expected)


def retrieved(retrieval, row, true_profile):
    return retrieval.prior_part[row] + retrieval.weight[row] @ true_profile


def test_tropomis_kernel_is_upside_down_and_its_prior_is_in_moles(case):
    case("tropomi_methane")
    pixels = "time", "scanline", "ground_pixel"
    kernel, prior, air = np.array([[0.5, 0.8, 1.0], [1500e-9, 1800e-9, 1900e-9], [1e5, 1e5, 2e5]])

    def profile(values):
        return (*pixels, "layer"), np.broadcast_to(values, (1, 2, 2, 3))

    given = {"dry_air_subcolumns": profile(air), "methane_profile_apriori": profile(air * prior)}
    given |= {
        name: (pixels, np.full((1, 2, 2), x)) for name, x in (("surface_pressure", 9e4), ("pressure_interval", 3e4))
    }
    xr.Dataset(given).to_netcdf("operational.nc", "a", group="PRODUCT/SUPPORT_DATA/INPUT_DATA")
    found = xr.Dataset({"column_averaging_kernel": profile(kernel)})
    found.to_netcdf("operational.nc", "a", group="PRODUCT/SUPPORT_DATA/DETAILED_RESULTS")

    retrieval = read_observed(Path("operational.nc")).kernel
    assert retrieved(retrieval, 0, prior) == pytest.approx(1775e-9)
    weighting = kernel_weighting(retrieval.pressure[0], retrieval.weight[0])
    np.testing.assert_allclose(weighting.sigma, [0, 1 / 3, 2 / 3, 1])
    np.testing.assert_allclose(np.diff(weighting.above), [0.125, 0.2, 0.5])
    with pytest.warns(EmurayWarning, match="without --met its averaging kernels are not used: the footprints' own"):
        output = emuray.emulate("fp.nc", "operational.nc", method="linear")
    np.testing.assert_allclose(output.observed_prior_part, 0.125 * 1500e-9 + 0.05 * 1800e-9)
    np.testing.assert_allclose(output.observed_kernel_sum, 0.825)


def test_tccons_kernel_begins_at_the_instrument_and_each_prior_has_its_own_unit(case):
    case("tccon_public_file")
    made = xr.load_dataset("tccon.nc", decode_times=False)
    levels = {"integration_operator": ([0, 0.2, 0.5, 0.3], "1"), "ak_xch4": ([1.2, 1.1, 1, 0.8], "1")}
    levels |= {"prior_ch4": ([1900, 1900, 1850, 1500], "ppb"), "prior_h2o": ([2e4, 1e4, 0, 0], "ppm")}
    levels |= {"prior_pressure": ([1, 0.9, 0.5, 0.1], "atm")}
    for name, (values, units) in levels.items():
        made[name] = ("time", "altitude"), np.tile(values, (3, 1)), {"units": units}
    made.assign(pout=("time", [900.0] * 3, {"units": "hPa"})).to_netcdf("whole.nc")
    retrieval = read_observed(Path("whole.nc"), ["ch4"]).kernel
    dry_prior = 1e-9 * np.array([1900 / 0.98, 1900 / 0.99, 1850, 1500])
    assert retrieved(retrieval, 1, dry_prior) == pytest.approx(1755e-9)
    weighting = kernel_weighting(retrieval.pressure[1], retrieval.weight[1])
    lowest_tenth = weighting.above[-1] - np.interp(0.9, weighting.sigma, weighting.above)
    assert lowest_tenth == pytest.approx(0.2 * 1.1 * 0.99 * 0.1 / ((1 - 506.625 / 900) / 2))


def test_gosats_real_prior_and_kernel_make_most_of_its_columns(shared):
    found = read_observed(shared / "observations/gosat-fts_gosat_20160101_ch4-column.nc")
    implied = (1e-9 * found.value - found.kernel.prior_part) / found.kernel.weight.sum(1)
    assert (np.abs(implied - 1820e-9) < 80e-9).all()


def ames(time, variables, comments, rows, interval=0, scales=None):
    count = len(variables)
    header = ["A", "B", "C", "D", "1 1", "2020 03 01 2020 06 01", str(interval), time, str(count)]
    header += [scales or "1 " * count, "-9999 " * count, *variables, "0", str(len(comments)), *comments]
    Path("file.txt").write_text("\n".join([f"{len(header) + 1} 1001", *header, *rows, ""]))
    return Path("file.txt")


def test_ebas_with_two_gases_two_inlets_and_several_flags():
    variables = ["end_time of measurement, days", "carbon_dioxide, umol/mol", "numflag, no unit"]
    for height in (10, 50):
        inlet = f"methane, nmol/mol, Measurement height={height}.0 m"
        variables += [inlet, f"{inlet}, Statistics=stddev", "numflag, no unit"]
    comments = ["Data definition: EBAS_1.1", "Station code: NO0042G", "Station latitude: 78.9", "Timezone: UTC"]
    rows = ["0 0.5 410 0.999 1901 3 0.147456 1951 -9999 0.456100", "0.5 1 411 0 1902 4 0.559 1952 6 0.460"]
    path = ames("days from file reference point", variables, comments, rows)
    found = read_observed(path, ["ch4"])
    assert found.value.tolist() == [1901, 1902, 1951, 1952] and found.height.tolist() == [10, 10, 50, 50]
    assert found.flagged.tolist() == [True, False, False, True] and (found.seconds == 43200).all()
    np.testing.assert_equal(found.sd, [3, 4, np.nan, 6])
    other = read_observed(path, ["co2"])
    assert (other.site, other.value.tolist(), other.flagged.tolist()) == ("NO0042G", [410, 411], [True, False])


def flight(altitudes, start=39600):
    variables = ["Time_Stop, s", "G_LAT, deg", "G_LONG, deg", "Pressure_Altitude, ft", "GPS_ALT, km", "CH4_NOAA, ppb"]
    variables += ["CH4_NOAA_unc, ppb"]
    rows = [f"{start + 60 * n}, {start + 60 * n + 10}, 51, 359.5, 9, {km}, 19510, 2" for n, km in enumerate(altitudes)]
    return ames("Time_Start, s", variables, ["LLOD_FLAG: -8888"], rows, 60, scales="1 1 1 1 1 0.1 1")


def test_icartt_with_scales_stop_times_and_a_flight_past_midnight():
    path = flight([1.5, 2], start=86370)
    path.write_text(path.read_text().replace("2, 19510", "2, -8888"))
    found = read_observed(path)
    assert found.time.astype("M8[s]").astype(str).tolist() == ["2020-03-01T23:59:30", "2020-03-02T00:00:30"]
    assert found.altitude.tolist() == [1500, 2000] and found.seconds.tolist() == [10, 10] and found.sd[0] == 2
    np.testing.assert_allclose(found.value, [1951, np.nan])


def test_altitudes_become_heights_above_the_meteorologys_terrain():
    times = np.datetime64("2020-03-01T06", "ns") + np.arange(8) * np.timedelta64(1, "h")
    axes = {"time": times, "level": ("level", [1000, 925, 850, 700, 500], {"units": "hPa"})}
    met = xr.Dataset(coords=axes | {"lat": np.arange(48.0, 55), "lon": np.arange(-4.0, 4)})
    everywhere = xr.ones_like(met.level * met.lat * met.lon, float).expand_dims(time=times)
    for name, value, unit in (("eastward_wind", 4, "m/s"), ("northward_wind", 0, "m/s"), ("air_temperature", 275, "K")):
        met[name] = (value * everywhere).assign_attrs(standard_name=name, units=unit)
    ground = (500 + 100 * met.lon + 0 * met.lat).transpose("lat", "lon")
    met.assign(orog=ground.assign_attrs(standard_name="surface_altitude", units="m")).to_netcdf("met.nc")
    options = {"met": "met.nc", "like": "flexpart", "grid": [-2, 50, 1, 52, 0.25, 0.25], "hours_back": 2}
    with pytest.warns(EmurayWarning) as said:
        found = emuray.emulate(at=flight([0.5, 0.3, 1.45]), release_hours=0, **options)
    np.testing.assert_allclose(found.release_height, [50, 1000], atol=0.1)
    assert found.footprint[0].sum() > found.footprint[1].sum()
    warned = " ".join(str(one.message) for one in said)
    assert "2 altitudes above the sea became heights" in warned and "1 below the meteorology's terrain" in warned


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("icartt/flight.ict", "20, 1001", "20, 2110", "index 2110, and only 1001"),
        ("icartt/flight.ict", "20, 1001", "19, 1001", "header has 19 lines, but its parts add up to 20"),
        ("icartt/flight.ict", "Latitude, degrees", "Heading, degrees", "give a merge with the navigation"),
        ("icartt/flight.ict", "Height_AGL, m", "Pressure_Altitude, m", "neither a height above the ground nor"),
        ("icartt/flight.ict", "1953.0\n", "19", "may be cut off"),
        ("ebas/obs.nas", "2020 01 01", "2020 13 01", "line 7: expected two dates"),
        ("ebas/obs.nas", "1953.00 0.000", "1953.00", "line 31: 3 values, but the header describes 4"),
        ("ebas/obs.nas", "UTC", "CET", "in the zone 'CET'"),
        ("flexinvert_obs/AAA_ch4.txt", "20200301  30000", "20200231  30000", "line 3: expected yyyymmdd to be a date"),
        ("flexinvert_obs/AAA_ch4.txt", " 50000", " 57000", "line 4: expected hhmmss to be a time of day"),
    ],
)
def test_what_is_refused(name, old, new, message):
    Path("file.txt").write_text((CASES / name).read_text().replace(old, new))
    with pytest.raises(InputError, match=f"^file.txt: .*{message}"):
        read_observed(Path("file.txt"))


def test_a_file_that_is_not_recognised_is_told_what_is_read(known):
    xr.Dataset({"ozone": ("n", [1.0])}).to_netcdf("other.nc")
    with pytest.raises(InputError, match=r"no measurements that emuray knows, but ozone\. These are read: TROPOMI"):
        emuray.emulate(known, "other.nc")
    Path("other.txt").write_text("a b\n1 2\n")
    with pytest.raises(InputError, match=r"found no header .* EBAS, ICARTT and FLEXINVERT"):
        emuray.emulate(known, "other.txt")


@pytest.mark.parametrize("name", TEXTS)
def test_damage_ends_in_a_clear_error_or_in_rows_that_the_file_holds(name):
    whole = (CASES / name).read_text()
    right = read_observed(CASES / name)
    rng = np.random.default_rng(0)
    lines = whole.split("\n")
    # A changed digit is another valid file, so damage is to anything but those.
    places = [found.start() for found in re.finditer(r"[^\d.]", whole)]
    damaged = [whole[:end] for end in rng.integers(len(whole), size=60)]
    damaged += ["\n".join(np.delete(lines, line)) for line in range(len(lines))]
    damaged += [
        whole[:at] + rng.choice([*"x,;:\n \t#é", "", "\n\n"]) + whole[at + 1 :] for at in rng.choice(places, 300)
    ]
    refused = 0
    for text in damaged:
        Path("file.txt").write_text(text)
        try:
            found = read_observed(Path("file.txt"))
        except InputError as error:
            assert str(error).startswith("file.txt: ") and "may be truncated or damaged" not in str(error), text
            refused += 1
            continue
        if found and found.value is not None and text.endswith("\n"):
            valid = np.isfinite(found.value) & ~found.flagged
            assert {*zip(found.time[valid], found.value[valid], strict=True)} <= {
                *zip(right.time, right.value, strict=True)
            }, text
    assert refused > 30

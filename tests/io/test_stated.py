"""What files state is believed, carried to every output, and never guessed."""

import fcntl
import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import emuray
from emuray import EmurayWarning, InputError
from tests import synthetic
from tests.io import makers
from tests.synthetic import HOUR, START


@pytest.fixture
def site():
    return synthetic.series(6, 1, synthetic.grid(16, 16))


def halves(site, first=(), second=()):
    """As two NAME files, each with more attributes."""
    whole = makers.acrg(site, boundary=False)
    return [whole.isel(time=slice(3)).assign_attrs(first), whole.isel(time=slice(3, None)).assign_attrs(second)]


def to_paris(files, folder="paris", **options):
    with warnings.catch_warnings(action="ignore"):
        return {path.name: xr.load_dataset(path) for path in emuray.convert(files, folder, format="paris", **options)}


def test_unlike_species_and_models_are_refused(case):
    case("species_or_models_mixed")
    with pytest.raises(InputError, match=r"radon\.nc: .* of rn.*inert\.nc are of inert"):
        emuray.emulate(["inert.nc", "radon.nc"], every="1h", method="linear")
    with pytest.raises(InputError, match=r"flexpart_april\.nc: its model is FLEXPART, but .* is NAME"):
        to_paris(["inert.nc", "flexpart_april.nc"])
    assert "its model is FLEXPART" in emuray.inspect(["inert.nc", "flexpart_april.nc"])["problems"][0]


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (
            {"species": "Rn", "species_lifetime_hrs": 132},
            {"species": "Rn", "species_lifetime_hrs": 24},
            "lifetime 24 h",
        ),
        ({}, {"species": "CHBr3"}, "of chbr3"),
        ({}, {"inlet_height": "column"}, "kind of receptor is column"),
        ({"max_level": 17}, {"max_level": 24}, "max_level is 24"),
    ],
)
def test_other_wrong_mixes(site, first, second, message):
    with pytest.raises(InputError, match=message):
        emuray.read(halves(site, first, second))


def test_mixes_that_are_right_are_labelled_truly(site):
    with pytest.warns(EmurayWarning, match="its meteorology is UMG"):
        found = emuray.read(
            halves(site, {"species": "CO2", "met_model": "UKV"}, {"species": "Inert", "met_model": "UMG"})
        )
    assert (found.species, found.met_model) == ("inert", "UKV+UMG")


def test_releases_of_two_lengths_are_carried_but_are_not_one_series(site):
    files = halves(site)
    files[0].time.attrs["period"], files[1].time.attrs["period"] = "1 hours", "180 min"
    assert emuray.read(files).release_seconds.values.tolist() == [3600] * 3 + [10800] * 3
    with pytest.raises(InputError, match="last from 1 to 3 h"):
        emuray.emulate(files, every="1h")


def test_a_decaying_species_keeps_its_name_and_lifetime_through_every_writer(case):
    case("decaying_species_labelled_inert")
    emuray.emulate("radon.nc", every="1h", method="linear", output="emulated.nc")
    for files in ("radon.nc", "emulated.nc"):
        ((name, found),) = to_paris(files, Path(files).stem).items()
        assert name == "AAA-100magl_NAME_BOX_rn_202003.nc" and found.time.period == "1 hours"
        assert (found.species, found.species_lifetime_hrs, found.srr.loss_lifetime_hrs) == ("rn", 132.4, 132.4)


def test_flexparts_species_decay_and_release_length(site):
    run = makers.flexpart_of(site, hours=2)
    run.spec001_mr.attrs = {"long_name": "Rn-222", "decay": 1 / (3600 * 132.4)}
    (found,) = emuray.inspect(run)["files"]
    assert (found["species"], found["lifetime_hours"], found["release_hours"]) == ("rn", pytest.approx(132.4), 2)
    run["RELZZ2"] = run.RELZZ2 + 3000
    assert emuray.read(run).receptor_kind == "column"


def test_ns_per_g_are_for_the_files_own_gas(site):
    n2o = makers.acrg(site).assign_attrs(species="N2O")
    found, methane = emuray.read(n2o, units="ns/g"), emuray.read(n2o, units="ns/g", species="ch4")
    np.testing.assert_allclose(found.footprint, methane.footprint * 16.0425 / 44.0128, rtol=1e-5)
    with pytest.warns(EmurayWarning, match="name no gas, so ns/g are for methane"):
        emuray.read(site, units="ns/g")
    with pytest.raises(InputError, match="unknown species 'cfc11'"):
        emuray.read(n2o.assign_attrs(species="CFC-11"), units="ns/g")


@pytest.mark.parametrize("named", [True, False])
def test_a_station_whose_coordinates_were_revised_is_one_station(site, named):
    before, after = (
        part.assign_attrs(site=name * named) for part, name in zip(halves(site), ("TAC", "tac"), strict=True)
    )
    with pytest.warns(EmurayWarning, match="changes by 133 m"):
        found = emuray.emulate(
            [before, after.assign(release_lat=after.release_lat + 0.0012)], every="1h", method="linear"
        )
    assert found.sizes["receptor"] == 11 and np.unique(found.release_lat).size == 1
    np.testing.assert_allclose(found.footprint[5], site.footprint[2:4].mean("receptor"), atol=1e-7)


def test_towers_side_by_side_are_not_one_station(site):
    assert len(emuray.inspect([site, site.assign(release_lat=site.release_lat + 0.0012)])["series"]) == 2


def test_a_flux_never_has_its_units_guessed(case):
    case("flux_units_guessed")
    for name in ("unit_attribute.nc", "global_units.nc"):
        found = emuray.emulate("fp.nc", every="2h", flux=name)
        np.testing.assert_allclose(found.mole_fraction, 2e-6, rtol=1e-5)
    with pytest.raises(InputError, match=r"no_units\.nc: its flux has no units"):
        emuray.emulate("fp.nc", every="2h", flux="no_units.nc")


@pytest.mark.parametrize("height", [10, 50, 100])
def test_a_whole_degree_in_a_stilt_name_is_not_seconds(case, height):
    case("stilt_whole_degree_longitude")
    Path(name := f"202003010000_12_50.5_{height}_foot.nc").rename(other := f"2020-03-01_00-00_12_50.5_{height}.nc")
    Path(name).write_bytes(Path(other).read_bytes())
    for (found,) in (emuray.inspect(path)["series"] for path in (name, other)):
        assert (found["times"][0], found["lon"], found["lat"], found["height"]) == (
            "2020-03-01T00:00:00",
            12,
            50.5,
            height,
        )


@pytest.mark.parametrize(
    ("folder", "path", "message"),
    [
        ("stilt_forward_run", ".", "forward run, or holds several receptors"),
        ("flexpart_stopped_early", "stopped", "stopped early: its output ends 8 h short"),
        ("name_raw_fields", "Fields_AAA_20200301.txt.gz", "raw NAME output: process it"),
        ("name_raw_fields", ".", "raw NAME output: process it"),
    ],
)
def test_what_is_not_a_whole_backward_footprint_is_refused(case, folder, path, message):
    case(folder)
    with pytest.raises(InputError, match=message):
        emuray.inspect(path)


def test_a_whole_run_is_read_and_one_with_a_hole_is_not(case):
    case("flexpart_stopped_early")
    assert emuray.inspect("whole")["files"][0]["sum"] == pytest.approx(1200)
    run = xr.load_dataset(next(Path("whole").iterdir()))
    assert emuray.inspect(run)["footprints"] == 1
    with pytest.raises(InputError, match="do not follow each other"):
        emuray.inspect(run.drop_isel(time=5))


def test_stilt_footprints_stacked_in_time_are_not_taken_for_hours_in_silence(site):
    stacked = makers.stilt(site.footprint.values, site.lat.values, site.lon.values).assign_coords(time=site.time.values)
    with pytest.raises(InputError, match="several receptors"):
        emuray.read(stacked, receptor="2024-03-01T00:00,0.1,52.1")
    with pytest.warns(EmurayWarning, match="if each is a receptor, split the file"):
        emuray.read(stacked, receptor="2024-03-01T10:00,0.1,52.1")


def test_times_that_mark_the_middle_or_the_end_become_starts(site):
    for label, late in (("centre", HOUR // 2), ("right", HOUR)):
        stamped = makers.acrg(site).assign_coords(
            time=("time", site.time.values + late, {"label": label, "period": "1h"})
        )
        np.testing.assert_array_equal(emuray.read(stamped).time, site.time)
    del stamped.time.attrs["period"]
    with pytest.raises(InputError, match="labelled 'right'"):
        emuray.read(stamped)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("TAC-185magl_x.nc", {}, "its name says 185 m, but its attribute says 100 m"),
        ("RGL-100magl_x.nc", {}, "its name says the site is RGL"),
        ("TAC-100magl_FLEXPART_x.nc", {}, "its name says the model is FLEXPART"),
        ("a.nc", {"receptor": "3,50,10"}, "the position and height of --receptor is ignored"),
        ("a.nc", {"tracer": "2"}, "--tracer is ignored"),
        ("a.nc", {"nest": True}, "--nest is ignored"),
    ],
)
def test_names_and_flags_at_odds_with_a_file_are_reported(site, name, options, message):
    makers.acrg(site).assign_attrs(model="NAME").to_netcdf(name)
    with pytest.warns(EmurayWarning, match=message):
        emuray.read(name, **options)


def test_the_receptor_flag_overrules_a_stilt_name(site):
    makers.stilt(site.footprint.values[0], site.lat.values, site.lon.values).to_netcdf(
        name := "202403010400_0.1_52.1_5_foot.nc"
    )
    with pytest.warns(EmurayWarning, match="time and height in its name is ignored in favour of --receptor"):
        found = emuray.read(name, receptor="2024-03-01T00:00,0.1,52.1,30")
    assert (found.time[0], found.release_height[0]) == (START, 30)


def test_a_locked_file_is_not_called_damaged(site):
    site.to_netcdf("open.nc")
    with open("open.nc") as held, pytest.raises(InputError, match=r"open\.nc: it is locked by a program"):
        fcntl.flock(held, fcntl.LOCK_EX)
        emuray.read("open.nc")


def test_paris_files_keep_the_length_of_a_release_and_say_what_openghg_needs(case, cli):
    case("paris_period_shrinks")
    done = cli("emulate fp.nc --at flask.csv --method linear --format paris -o out")
    found = xr.load_dataset(next(Path("out").iterdir()))
    assert found.time.period == "1 hours" and "continuous=False, period='3600s'" in done.err
    assert json.loads(found.openghg_arguments).items() >= {"site": "AAA", "inlet": "100m", "continuous": False}.items()


def test_a_length_that_is_not_known_is_not_invented(site):
    (unknown,), (given,) = to_paris(site).values(), to_paris(site, "given", release_hours=0.5).values()
    assert "period" not in unknown.time.attrs and given.time.period == "0.5 hours"


def test_soundings_keep_their_fractions_of_a_second_and_their_top_level(case):
    case("soundings_in_one_second_to_paris")
    column = xr.load_dataset("column.nc").assign_attrs(max_level=17)
    for number, files in enumerate((column, emuray.read(column))):
        ((name, found),) = to_paris(files, str(number)).items()
        assert name.startswith("SAT-column_") and (found.inlet_height, found.max_level) == ("column", 17)
        assert np.abs(found.time.values - column.time.values).max() <= np.timedelta64(1, "us")


@pytest.mark.parametrize(
    "line",
    [
        "emulate ftp://bucket/a.nc --every 1h -o out.nc",
        "emulate known.nc --every 1h -o ftp://bucket/out.nc",
        "emulate known.nc --every 1h -o out.nc --storage ftp://bucket",
        "emulate known.nc --at ftp://bucket/at.csv -o out.nc",
        "emulate known.nc --every 1h --flux ftp://bucket/flux.nc -o out.nc",
        "train known.nc -o ftp://bucket/model",
    ],
)
def test_a_url_is_refused_by_name_and_makes_no_folder(cli, known, line):
    done = cli(line)
    assert done.code == 2 and "ftp:// URLs are not supported" in done.err
    assert [path.name for path in Path().iterdir()] == ["known.nc"]

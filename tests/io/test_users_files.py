"""What goes wrong in users' files, a kind of fault to a test."""

import json
import tracemalloc
from pathlib import Path

import netCDF4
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
    return synthetic.series(6, 1, synthetic.grid(16, 16, step=0.234))


def halves(dataset):
    return dataset.isel(receptor=slice(3)), dataset.isel(receptor=slice(3, None))


def same(found, wanted):
    np.testing.assert_array_equal(found.footprint, wanted.footprint)
    np.testing.assert_array_equal(found.time, wanted.time)


def test_rounded_coordinates_are_one_grid_but_half_a_cell_is_not(site):
    first, second = halves(site)
    rounded = {name: site[name].astype("f4") + np.float32(1e-5) for name in ("lat", "lon")}
    same(emuray.read([first, second.assign_coords(rounded)]), site)
    flux = synthetic.flux(site)
    found = emuray.emulate(site, site, flux=flux.assign_coords(rounded))
    np.testing.assert_allclose(found.mole_fraction, np.tensordot(site.footprint, flux), rtol=1e-9)
    with pytest.raises(InputError, match="is not that of"):
        emuray.read([first, second.assign_coords(lat=site.lat + 0.117)])
    with pytest.raises(InputError, match="cell centres"):
        emuray.emulate(site, site, flux=flux.assign_coords(lat=site.lat + 0.117))


def test_float_days_are_rounded_to_the_second(site):
    days = (site.time.values - np.datetime64("1970-01-01")) / np.timedelta64(1, "D") + 2e-11 * (-1) ** np.arange(6)
    makers.paris(site).assign_coords(time=("time", days, {"units": "days since 1970-01-01"})).to_netcdf("days.nc")
    same(emuray.read("days.nc"), site)


def test_files_are_sorted_by_their_own_times_and_gaps_reported(site):
    site.time.values[-1] += 24 * 40 * HOUR
    site.isel(receptor=[5, 0, 3]).to_netcdf("202403.nc")
    site.isel(receptor=[4, 2, 1]).to_netcdf("202404.nc")
    same(emuray.read("2024*.nc"), site)
    assert emuray.inspect(".")["series"][0]["gaps"] == [["2024-03-01T08:00:00", "2024-04-10T10:00:00"]]


def test_a_repeated_receptor_is_dropped_if_equal_and_refused_if_not(site):
    again = site.isel(receptor=[2]).copy(deep=True)
    with pytest.warns(EmurayWarning, match="1 footprints came twice"):
        same(emuray.read([site, again]), site)
    again.footprint[0, 8, 8] += 1
    with pytest.raises(InputError, match="two different footprints for A 50 m at 2024-03-01T04"):
        emuray.read([site, again])


def test_a_repeated_receptor_is_on_one_side_of_a_split():
    plumes = synthetic.scattered(20)
    card = emuray.train([plumes, plumes.copy()], "model", settings=synthetic.TINY | {"train.cvae.epochs": 1})
    assert (card["data"]["train"], card["data"]["validation"]) == (14, 6)


def test_one_time_at_several_positions_is_several_receptors():
    columns = synthetic.series(1, 4)
    found = emuray.read(makers.acrg(columns))
    assert sorted(found.release_lat.values) == sorted(columns.release_lat.values)


@pytest.mark.parametrize("method", ["auto", "eof"])
def test_coordinate_conventions_do_not_change_the_result(method):
    plain = synthetic.series(6, 1, synthetic.grid(16, 40, lon=184.9))
    target = {"time": [START + HOUR], "lat": plain.release_lat.values[:1], "lon": plain.release_lon.values[:1] - 360}
    signed = plain.assign_coords(lon=(plain.lon + 180) % 360 - 180).assign(release_lon=plain.release_lon - 360)
    wanted = emuray.emulate(plain, target, method=method, samples=4)
    for variant in (plain.isel(lat=slice(None, None, -1)), signed, signed.sortby("lon")):
        found = emuray.emulate(variant, target, method=method, samples=4)
        np.testing.assert_allclose(found.footprint, wanted.footprint, atol=1e-4)


def test_acrg_and_paris_agree_on_a_square_grid(site):
    same(emuray.read(makers.acrg(site)), site)
    same(emuray.read(makers.paris(site)), site)


def test_odd_values_follow_the_policy_and_are_counted(site):
    values = site.footprint.values
    values[0, 0, :3], values[1, 0, 0], values[1, 0, 1] = np.nan, 9.97e36, -1e-4
    values[2], values[3], values[4] = np.nan, 0, 0
    values[4, 0, 0] = 1
    with pytest.warns(EmurayWarning) as caught:
        found = emuray.emulate(site, every="1h")
    said = "\n".join(str(warning.message) for warning in caught)
    counted = "4 missing cells", "1 negative cells", "1 footprints with no", "1 footprints are all", "1 plumes are det"
    assert [phrase for phrase in counted if phrase not in said] == []
    assert np.isfinite(found.footprint + found.footprint_sd).all() and found.footprint.min() == 0
    assert found.emulated.values[::2].tolist() == [0, 0, 1, 0, 0, 0]


@pytest.mark.parametrize("attrs", [{}, {"units": "furlongs"}])
def test_units_are_never_guessed(site, attrs):
    site.footprint.attrs = attrs
    with pytest.raises(InputError, match="--input-units"):
        emuray.read(site)
    assert emuray.read(site, input_units="ns/g").footprint.units == "ns/g"


@pytest.mark.parametrize(
    ("name", "attributes", "options"),
    [
        ("202403010400_0.1_52.1_16.5_foot.nc", {}, {}),
        ("202403010400_0.1_52.1_16.5_3_foot.nc", {}, {}),
        ("2024x03x01x04x52.1Nx000.1Ex16.5_foot.nc", {}, {}),
        ("a.nc", {"receptor": json.dumps({"time": "2024-03-01T04:00", "lon": 0.1, "lat": 52.1, "zagl": 16.5})}, {}),
        ("a.nc", {}, {"receptor": "2024-03-01T04:00,0.1,52.1,16.5"}),
    ],
)
def test_stilt_layers_equal_their_sum(site, name, attributes, options):
    layers = site.footprint.values
    for values in (np.where(layers > 0, layers, np.float32(-1))[:, ...], layers.sum(0), layers.sum(0)[None]):
        makers.stilt(np.where(layers.any(0), values, 0), site.lat.values, site.lon.values, **attributes).to_netcdf(name)
        found = emuray.read(name, **options).isel(receptor=0)
        np.testing.assert_allclose(found.footprint, layers.sum(0), rtol=1e-5)
        assert (found.time, found.release_lon, found.release_height) == (START + 4 * HOUR, 0.1, 16.5)


def test_a_missing_receptor_names_its_flag(site):
    with pytest.raises(InputError, match="--receptor TIME,LON,LAT"):
        emuray.read(makers.stilt(site.footprint.values, site.lat.values, site.lon.values))
    with pytest.raises(InputError, match="--receptor LON,LAT"):
        emuray.read(makers.acrg(site).drop_vars("release_lat"))


def test_a_european_month_is_read_in_slices_without_its_extras():
    on = synthetic.grid(293, 391, 45, -30, 0.234)
    with netCDF4.Dataset("month.nc", "w") as file:
        for name, values in {"time": np.arange(744.0), "lat": on.lat, "lon": on.lon, "H_back": np.arange(24.0)}.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
        file["time"].units = "hours since 2024-03-01"
        file.createVariable("fp_HiTRes", "f4", ("time", "lat", "lon", "H_back"), zlib=True)  # 8 GB, if it were read
        footprint = file.createVariable("fp", "f4", ("time", "lat", "lon"), chunksizes=(1, 293, 391), fill_value=False)
        footprint.units = "(mol/mol)/(mol/m2/s)"
        for row in range(744):
            footprint[row] = np.full(on.shape, 1, np.float32)
    tracemalloc.start()
    (found,) = emuray.inspect("month.nc", receptor="-30,45")["files"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    Path("month.nc").unlink()
    assert found["sum"] == 744 * on.size and peak < 4 * 744 * on.size * 0.6


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_64BIT"])
def test_a_truncated_file_is_refused_by_name(site, kind):
    makers.paris(site).to_netcdf("cut.nc", format=kind)
    Path("cut.nc").write_bytes(Path("cut.nc").read_bytes()[:-3000])
    with pytest.raises(InputError, match=r"cut\.nc: .*truncated"):
        emuray.read("cut.nc")


def test_an_oversized_grid_is_refused_before_it_is_read():
    axis, nothing = np.arange(6000) / 100, np.broadcast_to(np.float32(0), (6000, 6000))
    with pytest.raises(InputError, match="limit of 25,000,000 cells"):
        emuray.read(makers.stilt(nothing, axis, axis))


def test_one_bad_file_stops_the_run_unless_skipped(site, cli):
    Path("many").mkdir()
    for row in range(6):
        site.isel(receptor=[row]).to_netcdf(f"many/{row}.nc")
    Path("many/3.nc").write_text("<html>404</html>")
    stopped = cli("convert many -o out.nc")
    assert stopped.code == 2 and "many/3.nc" in stopped.err and not Path("out.nc").exists()
    skipped = cli("convert many -o out.nc --skip-bad")
    assert skipped.code == 0 and "skipped 1 bad file" in skipped.err and "many/3.nc" in skipped.err
    same(xr.load_dataset("out.nc"), site.drop_isel(receptor=3))

"""Real model output, against values from its notes or from reading it directly."""

import numpy as np
import pytest
import xarray as xr

import emuray

pytestmark = pytest.mark.filterwarnings("ignore::emuray.EmurayWarning")


@pytest.fixture
def formats(shared):
    return shared / "formats"


def test_flexpart_10_in_both_formats(formats):
    netcdf, binary = (emuray.read(formats / f"flexpart10_{kind}") for kind in ("netcdf", "binary"))
    np.testing.assert_allclose(netcdf.footprint.sum(["lat", "lon"]), [4101.12, 7183.13, 6335.35], rtol=2e-6)
    assert netcdf.time.dt.strftime("%d %H:%M:%S").values.tolist() == ["01 02:00:00", "01 08:00:00", "01 10:00:00"]
    xr.testing.assert_allclose(netcdf, binary, rtol=1e-5, atol=1e-5)


def test_other_flexpart_runs(formats):
    single = emuray.read(formats / "flexpart10_netcdf_single")
    assert single.time[0] == np.datetime64("2026-04-27T09:14:15")
    assert float(single.footprint.sum()) == pytest.approx(11354.27, rel=2e-6)
    assert emuray.read(formats / "flexpart10_netcdf_seconds").footprint.units == "s"
    nine = emuray.read(formats / "flexpart9_binary")
    assert (float(nine.release_lon[0]), float(nine.release_lat[0])) == pytest.approx((2.116, 41.384), abs=1e-3)
    with pytest.raises(emuray.InputError, match="forward run"):
        emuray.read(formats / "flexpart11_forward")


def test_eight_byte_reals(formats):
    found = emuray.read(formats / "flexpart9_binary_debian")
    with np.load(formats / "flexpart9_binary_debian.expected.npz") as saved:
        np.testing.assert_allclose(found.footprint, saved["footprint"][::-1, 0], rtol=1e-5)
        np.testing.assert_array_equal(found.time, saved["release_start"][::-1])
        np.testing.assert_allclose(found.lon, saved["lon"], atol=1e-4)


def test_name_and_stilt_equal_their_raw_values(formats):
    paths = [path for folder in ("name_acrg", "name_paris", "stilt") for path in (formats / folder).glob("*.nc")]
    assert len(paths) == 13
    for path in paths:
        with xr.open_dataset(path, decode_times=False) as raw:
            name = next(name for name in ("fp_low", "fp", "srr", "foot") if name in raw)
            wanted = raw[name].clip(0).astype("f8")
            options = {} if wanted.attrs.get("units") else {"input_units": "(mol/mol)/(mol/m2/s)"}
            options |= (
                {"receptor": f"2015-12-10T00:00,{raw.lon.values[0]},{raw.lat.values[0]}"} if name == "foot" else {}
            )
            found = emuray.read(path, **options).footprint
            over_time = wanted.sum([dim for dim in wanted.dims if dim == "time"])
            over_time = over_time.transpose(*sorted(over_time.dims)).values
        np.testing.assert_allclose(found.astype("f8").sum("receptor"), over_time, rtol=1e-5, err_msg=str(path))


def test_two_days_of_name_are_one_series(formats):
    (found,) = emuray.inspect(str(formats / "name_acrg/WAO*day0*"))["series"]
    assert (found["site"], found["height"], found["footprints"], found["step_hours"]) == ("WAO", 20, 48, 1)


def test_flexpart_11s_folder_is_read_beside_its_totals_and_says_how_far_back_it_went(shared):
    from emuray.config.sections import Reading
    from emuray.io.footprints.readers.finding import expand
    from emuray.io.footprints.readers.registry import open_source

    folder = shared / "formats/flexpart11_backward"
    assert float(emuray.read(folder).footprint.sum()) == pytest.approx(1118402, rel=1e-5)
    (path,) = expand(folder)
    with open_source(path, Reading()) as source:
        assert source.quantity.oldest_hours == 72

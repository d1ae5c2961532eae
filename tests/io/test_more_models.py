"""FLEXPART-WRF, LUMIA and WRF-STILT."""

import warnings
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import emuray
from emuray import InputError

LUMIA = {"receptor": "6.5,50.5", "input_units": "ppm/(umol/m2/s)"}


def sums(found):
    return found.footprint.sum(["lat", "lon"]).values


def by_hour(found):
    return found.footprint_by_hour.sum(["lat", "lon"]).values


@pytest.mark.parametrize("given", [".", "header_d01.nc", "flxout_d01.nc", "*.nc"])
def test_flexpart_wrf_by_either_of_its_files(case, given):
    case("flexpart_wrf")
    found = emuray.read(given, layers="keep")
    np.testing.assert_allclose([*sums(found), *by_hour(found)[0, :4]], [300, 100, 100, 100, 0], rtol=1e-5)
    assert (found.footprint.units, found.footprint.surface_layer_thickness_m) == ("s m3 kg-1", 50)
    assert found.time.values == np.datetime64("2020-03-01T02:00") and found.release_height == 100


def test_flexpart_wrf_with_a_file_for_each_time(case):
    case("flexpart_wrf")
    fields = xr.load_dataset("flxout_d01.nc")
    Path("flxout_d01.nc").unlink()
    with pytest.raises(InputError, match=r"header_d01\.nc: it has no fields"):
        emuray.read(".")
    for time in range(3):
        fields.isel(Time=[time]).to_netcdf(f"flxout_d01_2020030{time}.nc")
    assert sums(emuray.read(".")) == pytest.approx(300)
    Path("flxout_d01_20200301.nc").unlink()
    with pytest.raises(InputError, match="do not follow each other"):
        emuray.read(".")


def test_flexpart_wrf_is_refused_on_a_projected_grid_or_without_its_header(case):
    case("flexpart_wrf")
    header = xr.load_dataset("header_d01.nc")
    turned = header.assign(XLAT=header.XLAT + 0.1 * (header.XLONG - 6)).assign_attrs(MAP_PROJ_CHAR="Lambert Conformal")
    turned.to_netcdf("header_d01.nc")
    with pytest.raises(InputError, match=r"projected \(Lambert Conformal\)"):
        emuray.read(".")
    Path("header_d01.nc").unlink()
    with pytest.raises(InputError, match=r"flxout_d01\.nc: .*header_\*\.nc must lie beside it"):
        emuray.read(".")


def test_flexpart_wrfs_releases_in_metres(case):
    case("flexpart_wrf")
    header = xr.load_dataset("header_d01.nc").assign_attrs(OUTLON0=5000.0, OUTLAT0=0.0, DX=20_000, DY=30_000)
    header.ReleaseXstart_end[:], header.ReleaseYstart_end[:] = 5000 + 10.5 * 20_000, 8.5 * 30_000
    header.to_netcdf("header_d01.nc")
    with pytest.warns(emuray.EmurayWarning, match="in metres"):
        found = emuray.read(".")
    np.testing.assert_allclose([found.release_lon[0], found.release_lat[0]], [6.5, 50])


def test_lumia(case):
    case("lumia_sparse_hdf5")
    found = emuray.read("aaa.100m.2020-03.h5", layers="keep", **LUMIA)
    assert found.time.dt.hour.values.tolist() == [6, 9] and set(found.site.values) == {"AAA"}
    np.testing.assert_allclose(sums(found), [2, 4], rtol=1e-5)
    np.testing.assert_allclose(by_hour(found)[1, :11], [0] * 4 + [2 / 3] * 6 + [0], rtol=1e-5)
    for lacking, cure in (("receptor", "--receptor LON,LAT"), ("input_units", "--input-units")):
        with pytest.raises(InputError, match=cure):
            emuray.read("aaa.100m.2020-03.h5", **LUMIA | {lacking: None})
    with netCDF4.Dataset("aaa.100m.2020-03.h5", "a") as file:
        file["20200301060000/20200301000000_20200301030000/ilats"][0] = 20
    with pytest.raises(InputError, match="cells outside the grid"):
        emuray.read("aaa.100m.2020-03.h5", **LUMIA)


def test_wrf_stilt(case):
    case("wrf_stilt_foot1")
    found = emuray.read("foot2020*.nc", layers="keep")
    assert sums(found) == pytest.approx(6) and found.footprint.units == "ppm/(umol/m2/s)"
    assert found.time.values == np.datetime64("2020-03-01T06:00")
    assert [found[f"release_{name}"].item() for name in ("lat", "lon", "height")] == [50.5, 6.5, 100]
    np.testing.assert_allclose(by_hour(found)[0, :8], [0, 1, 1, 1, 1, 1, 1, 0], rtol=1e-5)
    renamed = xr.load_dataset(next(Path().glob("foot*"))).assign(origutctime="2020-03-01 06:00:00").drop_encoding()
    xr.testing.assert_equal(emuray.read(renamed, layers="keep"), found)


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(["flexpart_wrf", "wrf_stilt_foot1"]), st.randoms(), st.sampled_from([None, np.nan, -1, 0, 1e30]))
def test_a_damaged_variable_is_read_or_refused_by_name(case, name, random, value):
    for old in Path().glob("*.nc"):
        old.unlink()
    case(name)
    dataset = xr.load_dataset(path := random.choice(sorted(Path().glob("*.nc"))), decode_times=False)
    key = random.choice(sorted(dataset.variables))
    damaged = dataset.drop_vars(key)
    if value is not None and dataset[key].dtype.kind != "S":
        damaged[key] = dataset[key].variable.to_base_variable().copy(data=np.full(dataset[key].shape, float(value)))
    damaged.drop_encoding().to_netcdf(path)
    with warnings.catch_warnings(action="ignore"):
        try:
            assert np.isfinite(emuray.read(".", layers="keep").footprint_by_hour).all()
        except InputError as error:
            assert ".nc" in str(error)


@settings(max_examples=20, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.floats(0, 0.99))
def test_a_truncated_lumia_file_is_refused_by_name(case, share):
    case("lumia_sparse_hdf5")
    whole = Path("aaa.100m.2020-03.h5").read_bytes()
    Path("cut.h5").write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(InputError, match=r"^cut\.h5: "):
        emuray.read("cut.h5", **LUMIA)


@pytest.mark.filterwarnings("ignore::emuray.EmurayWarning")
def test_real_files(shared):
    found = emuray.read(shared / "formats/flexpart_wrf")
    assert dict(zip(found.site.values, sums(found).round(3).tolist(), strict=True)) == pytest.approx(
        {"north": 18.776, "east": 18.572}
    )
    found = emuray.read(shared / "formats/lumia", receptor="17.48,60.09", input_units="ppm/(umol/m2/s)", layers="keep")
    np.testing.assert_allclose(sums(found), [18.647, 19.066, 19.348, 19.719], atol=1e-3)
    assert (by_hour(found).sum(1) > 10).all()

"""Footprint files with the quirks that their models really give them."""

import netCDF4
import numpy as np
import pytest

import emuray
from emuray import EmurayWarning, InputError
from tests.io.makers import SURFACE, flexpart_netcdf


def test_pystilts_altitudes_above_the_sea_are_reported(case):
    case("pystilt_sea_level_altitude")
    with pytest.warns(EmurayWarning, match="sea"):
        assert emuray.read("*_foot.nc").sizes["receptor"] == 3


def test_pystilts_slant_column(case):
    case("pystilt_slant_column")
    found = emuray.read("*_foot.nc")
    assert found.receptor_kind == "column" and found.time == np.datetime64("2020-03-01")
    assert found.footprint.sum() == pytest.approx(1)
    np.testing.assert_allclose([found.release_lat, found.release_lon], [[50.5], [6.5]], atol=0.02)


def test_a_sixtieth_second(case):
    case("wrf_stilt_second_60")
    found = emuray.read("foot2013*.nc")
    assert found.time == np.datetime64("2013-04-02T23:21:00") and found.footprint.sum() == pytest.approx(6)
    assert [found.release_lat, found.release_lon, found.release_height] == [50.5, 6.5, 100]


@pytest.mark.parametrize(("variable", "loss"), [("WD_spec001", "weta_gas"), ("DD_spec001", "dryvel")])
@pytest.mark.parametrize("in_memory", [False, True])
def test_flexpart_11_states_losses_on_its_fields_of_deposition(variable, loss, in_memory):
    def species(value):
        run = flexpart_netcdf()
        run.spec001_mr.attrs |= {"long_name": "AIRTRACER", "decay": -1.0}
        run[variable] = run.spec001_mr.isel(height=0, drop=True).drop_attrs().assign_attrs({loss: value})
        run.to_netcdf("run.nc")
        return emuray.read(run if in_memory else "run.nc").species

    assert (species(-9.9), species(2e-5)) == ("inert", "tracerwithloss")


@pytest.mark.parametrize("start", [-86400, netCDF4.default_fillvals["i4"]])
def test_one_release_outside_the_run_is_named_and_can_be_skipped_alone(start):
    run = flexpart_netcdf(ibdate="20240301", ibtime="080000").assign_coords(time=-3600 * np.arange(1, 5))
    run["RELSTART"][1] = start
    run.to_netcdf("run.nc")
    with pytest.raises(InputError, match=r"run\.nc: .*release 2 .*outside the time.*--skip-bad"):
        emuray.read("run.nc")
    with pytest.warns(EmurayWarning, match="release 2"):
        found = emuray.read("run.nc", skip_bad=True)
    np.testing.assert_allclose(found.footprint, SURFACE[[0, 2]], rtol=1e-6)


def test_lumias_current_layout():
    with netCDF4.Dataset("nor.100m.2018-01.hdf", "w") as file:
        file.setncatts({"origin": "2018-01-01 00:00:00", "run_loutstep": -3600})
        for name, values in (("latitudes", 58 + np.arange(5.0)), ("longitudes", 15 + np.arange(6.0))):
            file.createDimension(name, values.size)
            file.createVariable(name, "f8", (name,))[:] = values
        for hour in (12, 14):
            group = file.createGroup(f"nor.100m.20180101-{hour}0000")
            group.createDimension("cell", 3)
            cells = {
                "itims": [hour - 1, hour - 2, hour - 2],
                "ilats": [2, 2, 1],
                "ilons": [2, 2, 3],
                "sensi": [1, 2, 4],
            }
            for name, values in cells.items():
                group.createVariable(name, "f4" if name == "sensi" else "i2", ("cell",))[:] = values
            group["sensi"].units = "s m3 kg-1"
    with pytest.warns(EmurayWarning, match="taken to be 100 m"):
        found = emuray.read("nor.100m.2018-01.hdf", receptor="17.5,60.1", layers="keep")
    assert found.time.dt.hour.values.tolist() == [12, 14] and (found.site == "NOR").all()
    assert (found.footprint[:, 2, 2] == 3).all() and (found.footprint[:, 1, 3] == 4).all()
    assert found.footprint_by_hour[0].sum(["lat", "lon"])[:4].values.tolist() == [0, 1, 6, 0]

"""Each fault gets one error, with the file's name and the cause."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from emuray import EmurayWarning, InputError
from emuray.core.measurements.receptors import Receptors
from tests import synthetic
from tests.met import writers
from tests.met.atmosphere import TIMES
from tests.met.tools import opened, read_all


@pytest.mark.parametrize("share", [0.0, 0.001, 0.4, 0.9])
@pytest.mark.parametrize(
    "name", ["flex_extract", "gfs", "era5_grib", "arl_lambert", "era5_new", "era5_old", "wrfout", "era5_zip"]
)
def test_a_truncated_file(written, name, share):
    path = sorted(Path(shutil.copytree(written(name), "met")).iterdir())[-1]
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=f"{path}: .*(truncated|empty|no meteorology)"):
        read_all(*sorted(Path("met").iterdir()))


def test_a_missing_hour_names_the_files_on_either_side(written):
    shutil.copytree(written("flex_extract"), "met")
    Path("met/EA3").unlink()
    with pytest.raises(InputError, match=r"nothing between 2024-06-01T10:00:00 \(met/EA2\) and .* \(met/EA4\)"):
        opened("met").needed_times(Receptors.of(TIMES[5], 48, 0), 4)


def test_a_file_that_lacks_a_field_that_the_others_have(written):
    shutil.copytree(written("flex_extract"), "met")
    content = Path("met/EA3").read_bytes()
    Path("met/EA3").write_bytes(content[: content.rindex(b"GRIB")])
    with pytest.raises(InputError, match=r"met/EA3: it lacks the vertical velocity across model levels on level 14"):
        read_all("met")


def swapped(name, change):
    return lambda levels, surface: [
        levels,
        surface.assign({name: change(surface[name]).assign_attrs(surface[name].attrs)}),
    ]


def in_two(levels, surface, change):
    return [levels.isel(valid_time=slice(4)), change(levels.isel(valid_time=slice(4, None))), surface]


FAULTS = {
    "1.nc: its sshf .* accumulated over a longer time": swapped("sshf", lambda x: 6 * x.cumsum("valid_time")),
    "1.nc: its sshf .* but then its sensible heat flows into the ground": swapped("sshf", lambda x: -x),
    "1.nc: its surface pressure reaches .* its unit is wrong": swapped("sp", lambda x: x / 100),
    "1.nc: its 2 m temperature has missing values": swapped("t2m", lambda x: x.where(x.latitude < 50)),
    "0.nc: it has missing values above the ground": lambda x, y: [x.where(x.pressure_level != 600), y],
    "0.nc: it has missing values above the ground, in its u wind on the level of 975 hPa": lambda x, y: [
        x.assign(u=x.u.where(x.pressure_level != 975)),
        y,
    ],
    "0.nc: it has missing values above the ground, in its vertical velocity in pressure on": lambda x, y: [
        x.assign(w=x.w.where((x.pressure_level != 700) | (x.latitude != 46))),
        y,
    ],
    "0.nc: its air sinks where its winds converge": lambda x, y: [x.assign(w=(-x.w).assign_attrs(x.w.attrs)), y],
    "0.nc: no file has the ground": lambda levels, _: [levels],
    "0.nc: it has the .* but no file has winds on levels": lambda _, surface: [surface],
    "0.nc: it has the u wind, but no file has the v wind": lambda x, y: [x.drop_vars("v"), y],
    "0.nc has the wind for 2024-06-01T13:00:00, but no file has the surface pressure then, as 1.nc": lambda x, y: [
        x,
        y.drop_isel(valid_time=5),
    ],
    "0.nc and 1.nc: the u wind for 2024-06-01T08:00:00 comes twice": lambda x, y: [x, x, y],
    "1.nc: its grid is 24 x 33 .* but that of 0.nc is 25 x 33": lambda x, y: in_two(
        x, y, lambda z: z.isel(latitude=slice(24))
    ),
    "1.nc: its grid is .* but that of the winds is": lambda x, y: [x, y.assign_coords(longitude=y.longitude + 30)],
    "0.nc: its u has 2 values along step": lambda x, y: [x.expand_dims(step=2), y],
    "0.nc: its 2 pressure levels from 1000 to 975 hPa do not all reach above": lambda x, y: [
        x.isel(pressure_level=[0, 1]),
        y,
    ],
    "2.nc: it is no meteorology": lambda x, y: [x, y, synthetic.series()],
}


@pytest.fixture(scope="module")
def era5():
    return writers.era5()


@pytest.mark.parametrize("message", FAULTS)
def test_netcdf_that_is_wrong(era5, message):
    datasets = FAULTS[message](*era5)
    for number, dataset in enumerate(datasets):
        dataset.to_netcdf(f"{number}.nc")
    with pytest.raises(InputError, match=message):
        read_all(*(f"{number}.nc" for number in range(len(datasets))))


def test_values_may_be_missing_under_the_ground_and_a_folder_may_hold_other_files(era5):
    levels, surface = era5
    Path("met").mkdir()
    levels.where(100 * levels.pressure_level < surface.sp).to_netcdf("met/levels.nc")
    surface.to_netcdf("met/surface.nc")
    surface.sp.rename("tp").assign_attrs(units="m").to_netcdf("met/rain.nc")
    Path("met/README").write_text("ERA5 for June")
    with pytest.warns(EmurayWarning) as warned:
        assert np.isfinite(read_all("met")[0].up_wind).all()
    said = [str(one.message) for one in warned]
    assert said == ["met/README: no meteorology, so not used", "met/rain.nc: no field that is read, so not used"]
    with pytest.raises(InputError, match="README: it is no meteorology"):
        opened("met/README")


def test_a_moving_nest_of_wrf_is_refused(written):
    dataset = xr.load_dataset(written("wrfout") / "wrfout_d01_a")
    dataset.XLONG[-1] += 0.5
    dataset.to_netcdf("moving")
    with pytest.raises(InputError, match=r"moving: .* moving or rotated grids are not read"):
        opened("moving")


def test_an_archive_counts_only_the_days_that_it_has_filled(era5):
    whole = xr.merge([era5[0], era5[1].drop_vars("z")], compat="equals")
    padded = whole.reindex(valid_time=np.append(TIMES - np.timedelta64(1, "D"), TIMES))
    padded.assign_attrs(valid_time_start="2024-06-01", valid_time_stop="2024-06-01").to_zarr("era5.zarr", zarr_format=2)
    assert len(read_all("era5.zarr")) == TIMES.size


@pytest.mark.parametrize(("name", "package"), [("gfs", "eccodes"), ("arl_polar", "arlmet")])
def test_a_missing_library_is_named(written, monkeypatch, name, package):
    folder = written(name)
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.setattr("emuray.io.met.formats.grib_records._answers", {})
    monkeypatch.setattr(
        "emuray.io.met.formats.arl._holdings", sys.modules["emuray.io.met.formats.arl"]._holdings.__wrapped__
    )
    with pytest.raises(InputError, match=f"needs {package}: pip install {package}"):
        opened(folder)


def test_an_arl_header_cannot_claim_a_vast_grid(written):
    content = bytearray((written("arl_lambert") / "met.arl").read_bytes())
    content[12:14] = b"ZZ"
    Path("vast").write_bytes(content)
    with pytest.raises(InputError, match=r"vast: .*cells"):
        opened("vast")


def test_a_grib_header_cannot_claim_a_vast_step():
    Path("vast").write_bytes(writers._message(2, 0, 0.0, {"paramId": 134, "forecastTime": 30_000_000}))
    with pytest.raises(InputError, match=r"vast: it is damaged GRIB"):
        opened("vast")


def test_sums_since_the_start_of_a_forecast_are_refused(written):
    since = {"indicatorOfParameter": 146, "dataTime": 600, "timeRangeIndicator": 4, "P1": 0}
    fields = [writers._message(1, hour, 1e5, {"indicatorOfParameter": 134}) for hour in range(7)]
    fields += [writers._message(1, hour, -4e5 * (hour + 2), since | {"P2": hour + 2}) for hour in range(7)]
    Path("surface").write_bytes(b"".join(fields))
    with pytest.raises(InputError, match=r"surface: its sensible heat flux is over 2 h, but comes every 1 h"):
        read_all(written("era5_grib") / "levels.grib", "surface")


@pytest.mark.parametrize(
    ("name", "marker"), [("arl_plain", b"99"), ("arl_lambert", b"INDX"), ("flex_extract", b"GRIB"), ("gfs", b"GRIB")]
)
def test_damaged_headers_give_an_error_with_the_name_or_else_physical_weather(written, name, marker):
    content = sorted(written(name).iterdir())[0].read_bytes()
    headers = [at for at in range(len(content)) if content.startswith(marker, at)]
    rng = np.random.default_rng(0)
    refused = 0
    for _ in range(60):
        damaged = bytearray(content)
        for at in rng.choice(headers) + rng.integers(-14, 190, rng.integers(1, 5)):
            damaged[at % len(content)] = rng.choice([0, 255, ord("9"), ord("-"), rng.integers(256)])
        Path("damaged").write_bytes(damaged)
        try:
            met = opened("damaged")
            state = next(met.source.states(met.times[:1], met.grid.thinned(8)))
            assert np.abs(state.east_wind).max() < 200 and np.isfinite(state.density).all()
        except InputError as error:
            assert "damaged" in str(error).partition(":")[0]
            refused += 1
    assert refused > 5


def test_any_changed_value_in_arl_is_noticed(written):
    content = (written("arl_lambert") / "met.arl").read_bytes()
    for at in content.index(b"99UWND") + np.random.default_rng(0).integers(40, 1000, 5):
        Path("changed").write_bytes(content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :])
        with pytest.raises(InputError, match="changed: its UWND on level 1 for 2024-06-01T08:00:00 is damaged"):
            read_all("changed")

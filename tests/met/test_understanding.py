"""Each field's sign, period, axes and meaning come from its own metadata, and must agree with the weather."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import emuray
from emuray import EmurayWarning, InputError
from emuray.core.atmosphere.sun import daylight
from emuray.io.met import checks
from emuray.io.met.formats.grib_grids import geometry
from tests.met import writers
from tests.met.atmosphere import MIXING_HEIGHT, TIMES, heat_flux
from tests.met.tools import opened, read_all, state_of

WINTER = np.datetime64("2024-01-10T00:00:00") + 3600 * np.arange(26)


@pytest.fixture(scope="module")
def era5():
    return writers.era5()


@pytest.fixture(scope="module")
def winter(era5):
    """The weather without its fluxes through a day of January, and an upward heat flux that follows the low sun."""
    levels, surface = (one.isel(valid_time=0, drop=True) for one in era5)
    still = xr.merge([levels.drop_vars("z"), surface[["sp"]]], compat="equals").expand_dims(valid_time=WINTER)
    sun = daylight(WINTER.astype(float)[:, None, None] / 3600, writers.LAT, writers.LON)
    return still, xr.DataArray(280 * sun - 15, still.sp.coords, attrs={"units": "W m**-2"})


def noon_flux(*datasets):
    return state_of(opened(*datasets), 12).heat_flux.mean()


def as_file(flux, name="ishf", factor=1.0, own=None, **attrs):
    return (factor * flux).assign_attrs(flux.attrs | (own or {})).to_dataset(name=name).assign_attrs(attrs)


@pytest.mark.parametrize(
    "options",
    [
        {"GRIB_centre": "kwbc"},
        {"GRIB_centre": "ecmf", "factor": -1},
        {"GRIB_centre": "edzw", "factor": -1},
        {"GRIB_centre": "cwao"},
        {"institution": "US National Weather Service - NCEP"},
        {"GRIB_centre": "ecmf", "own": {"positive": "up"}},
        {"factor": -1},
        {"name": "HFLUX"},
        {"name": "hfss", "institution": "ECMWF", "own": {"standard_name": "surface_upward_sensible_heat_flux"}},
        {
            "name": "heat",
            "factor": -1,
            "own": {"standard_name": "surface_upward_sensible_heat_flux", "short_name": "sshf"},
        },
    ],
    ids=str,
)
def test_a_heat_flux_has_its_own_centres_sign(winter, options):
    weather, flux = winter
    with warnings.catch_warnings(action="error", category=EmurayWarning):
        assert noon_flux(weather, as_file(flux, **options)) == pytest.approx(flux.values[12].mean(), rel=1e-4)


def test_the_low_sun_refutes_a_stated_sign_and_settles_one_in_doubt(winter):
    weather, flux = winter
    with pytest.raises(InputError, match=r"Dataset 2 of met: its ishf .* positive downward by ECMWF's convention, but"):
        opened(weather, as_file(flux, GRIB_centre="ecmf"))
    for options in ({}, {"GRIB_centre": "cwao", "factor": -1}):
        with pytest.warns(EmurayWarning, match="as the sun shows it to be"):
            assert noon_flux(weather, as_file(flux, **options)) == pytest.approx(flux.values[12].mean(), rel=1e-4)


def test_at_night_a_sign_that_is_unknown_is_refused(winter):
    weather, flux = (one.isel(valid_time=slice(5)) for one in winter)
    with pytest.raises(InputError, match="may be positive either way"):
        opened(weather, as_file(flux, GRIB_centre="cwao"))
    with pytest.warns(EmurayWarning, match="is taken as positive downward, by ERA5's use of that name alone"):
        opened(weather, as_file(flux))


@pytest.mark.parametrize("sign", [1, -1])
def test_era5_as_arl_may_have_either_sign(sign):
    writers.arl(Path(), "plain", model=b"ERA5", heat=lambda hour: sign * heat_flux(hour) / 3)
    with warnings.catch_warnings(record=True, action="always") as warned:
        assert state_of(opened("met.arl"), 3).heat_flux.mean() == pytest.approx(heat_flux(3) / 3, rel=1e-3)
    assert len(warned) == (sign < 0)


def test_a_stormy_day_at_sea_is_hardly_ever_taken_for_a_wrong_sign_or_a_sum():
    rng = np.random.default_rng(0)
    refused = 0
    for _ in range(300):
        hours = rng.uniform(0, 8760) + np.arange(26.0)[:, None]
        sun = daylight(hours, rng.uniform(-65, 65) + np.linspace(-3, 3, 30), 0)
        # Fronts pass in 36 h to a week, and take the flux from -60 to 400 W/m².
        phase = rng.uniform(0, 6.3) + 2 * np.pi * (hours / rng.uniform(36, 170) + np.linspace(0, 0.2, 30))
        flux = -60 + 460 * np.sin(phase / 2) ** 6
        refused += checks.sign_by_the_sun(flux, sun) < 0 or checks.is_over_hours(flux, sun, np.zeros(30))
    assert refused <= 3


@pytest.mark.parametrize(
    ("restart", "hours"), [(1, slice(24)), (1, slice(None)), (7, slice(None)), (1, slice(9, 20)), (1, slice(17, 22))]
)
def test_a_running_sum_is_not_taken_for_an_hours(winter, era5, restart, hours):
    weather, flux = winter
    hourly = as_file(2 * flux, "sshf", -3600, {"units": "J m**-2"})
    ground = (era5[1].z[0].drop_vars("valid_time") + 1000).assign_attrs(units="m2 s-2").to_dataset()
    running = hourly.copy(deep=True)
    for hour in (hour for hour in range(1, WINTER.size) if hour % 24 != restart):
        running.sshf.values[hour] += running.sshf.values[hour - 1]
    opened(weather, hourly.isel(valid_time=hours), ground)
    with pytest.raises(InputError, match=r"Dataset 2 of met: its sshf .* accumulated over a longer time"):
        opened(weather, running.isel(valid_time=hours), ground)


def test_a_sum_with_bounds_is_over_those(winter):
    weather, flux = winter
    sums = as_file(flux[::3], "sshf", -3 * 3600, {"units": "J m**-2"})
    sums["bounds"] = ("valid_time", "edge"), np.column_stack([WINTER[::3] - 3 * 3600, WINTER[::3]])
    sums.valid_time.attrs["bounds"] = "bounds"
    assert noon_flux(weather, sums) == pytest.approx(flux.values[[12, 15]].mean(), rel=1e-4)


def test_nceps_means_since_the_start_of_a_forecast_are_derived_as_in_grib(winter):
    weather, flux = winter
    means = as_file(flux, "avg_ishf", GRIB_centre="kwbc").assign(sp=weather.sp)
    with pytest.warns(EmurayWarning, match="avg_ishf does not say its period"):
        assert noon_flux(weather, means) == pytest.approx(flux.values[12:14].mean(), rel=1e-4)
    assert "heat flux" in opened(weather, means.assign_coords(step=np.timedelta64(6, "h"))).source.derived


def test_winds_on_a_projection_must_say_their_axes():
    dataset = writers.cfgrib()
    turned = state_of(opened(dataset))
    for name in "uv":
        dataset[name].attrs["GRIB_uvRelativeToGrid"] = 0
    unturned = state_of(opened(dataset))
    angle = np.angle((unturned.east_wind + 1j * unturned.north_wind) / (turned.east_wind + 1j * turned.north_wind))
    assert np.degrees(np.median(angle)) == pytest.approx(30 * 0.643, abs=1)
    del dataset.u.attrs["GRIB_uvRelativeToGrid"]
    with pytest.raises(InputError, match="its u does not say whether it lies along its projected grid"):
        opened(dataset)


def test_flex_extracts_files_are_the_same_joined_as_apart(written):
    paths = sorted(written("flex_extract").iterdir())
    Path("joined").write_bytes(b"".join(path.read_bytes() for path in paths))
    for one, other in zip(read_all("joined"), read_all(*paths), strict=True):
        np.testing.assert_array_equal(one.up_wind, other.up_wind)
        np.testing.assert_array_equal(one.heat_flux, other.heat_flux)


def model_levels(is_omega, has_rates):
    """One time of flex_extract's world, whose parameter 135 is ω or the flux across the levels."""
    a = 20_000 * (1 - writers.EDGES) * writers.EDGES
    b = writers.EDGES - a / 1e5
    fields, _ = writers._ecmwf_surface(0)
    fields |= {146: -100.0} if has_rates else {}
    content = [writers._message(1, 0, x, {"indicatorOfParameter": code}) for code, x in fields.items()]
    edges = writers.column(a) + writers.column(b) * fields[134]
    air = writers.Air.on_pressure(writers.LAT, writers.LON, (edges[1:] + edges[:-1]) / 2, 0)
    across = air.omega - writers.column((b[1:] + b[:-1]) / 2) * air.rate("surface_pressure")
    for code, values in {130: air.temperature, 131: air.u, 132: air.v, 135: air.omega if is_omega else across}.items():
        keys = [{"paramId": code, "typeOfLevel": "hybrid", "level": level} for level in range(1, 15)]
        content += [writers._message(2, 0, x, own, np.append(a, b)) for x, own in zip(values, keys, strict=True)]
    Path("one").write_bytes(b"".join(content))
    return read_all("one")[0]


def test_a_vertical_velocity_on_model_levels_is_told_by_the_fluxes_and_checked_on_slopes():
    for state in (model_levels(is_omega=True, has_rates=False), model_levels(is_omega=False, has_rates=True)):
        assert np.abs(state.up_wind - writers.Air(48, 0, state.height, 0).up)[:8].max() < 0.015
    with pytest.raises(InputError, match="one: its vertical velocity does not follow the ground"):
        model_levels(is_omega=False, has_rates=False)
    with pytest.raises(InputError, match="one: its fluxes are flex_extract's, but its vertical velocity follows"):
        model_levels(is_omega=True, has_rates=True)


@pytest.mark.parametrize("factor", [100, 0.01])
def test_a_vertical_velocity_in_the_wrong_unit_is_refused(era5, factor):
    levels, surface = era5
    flat = surface[["sp"]].copy(data={"sp": np.full(surface.sp.shape, 101_000.0)})
    wave = np.radians(120 * levels.longitude)
    convergence = 4 * np.radians(120) / (111_195 * np.cos(np.radians(levels.latitude))) * np.sin(wave)
    winds = {"u": 4 * np.cos(wave), "v": 0, "w": -convergence * (101_000 - 100 * levels.pressure_level)}
    levels = levels.assign({x: (0 * levels[x] + values).assign_attrs(levels[x].attrs) for x, values in winds.items()})
    read_all(levels, flat)
    with pytest.raises(InputError, match=r"times what its winds imply, so its unit is wrong"):
        read_all(levels.assign(w=(factor * levels.w).assign_attrs(levels.w.attrs)), flat)


@pytest.mark.parametrize("layout", ["dimension", "files", "times"])
def test_era5s_final_version_wins_over_its_preliminary_one(era5, layout):
    final, surface = era5[0].isel(valid_time=slice(5)), era5[1]
    early = era5[0].isel(valid_time=slice(3, None))
    early = early.assign(u=(early.u + 3).assign_attrs(early.u.attrs))
    if layout == "dimension":
        given = [xr.concat([early, final], xr.DataArray([5, 1], dims="expver"), join="outer")]
    else:
        given = [
            one.assign_coords(expver=("valid_time", [version] * one.valid_time.size))
            for one, version in ((early, "0005"), (final, "0001"))
        ]
    given = [xr.concat(given, "valid_time")] if layout == "times" else given
    more = [
        (x.east_wind - y.east_wind)[-1].mean() for x, y in zip(read_all(*given, surface), read_all(*era5), strict=True)
    ]
    np.testing.assert_allclose(more, [0, 0, 0, 0, 0, 3, 3], atol=1e-4)


def test_a_field_that_is_not_used_causes_no_refusal(era5):
    levels, surface = era5
    odd = {
        "gh": levels.z.assign_attrs(units="furlongs per fortnight", standard_name="geopotential_height"),
        "r": levels.q.expand_dims(member=2).assign_attrs(units="%"),
    }
    assert len(read_all(levels.drop_vars("z").assign(odd), surface)) == TIMES.size
    with pytest.raises(InputError, match="Dataset 1 of met: its gh is in 'furlongs per fortnight'"):
        opened(levels.drop_vars("z").assign(odd), surface.drop_vars("sp"))


def test_a_boundary_layer_height_with_gaps_is_filled_with_a_warning(era5):
    levels, surface = era5
    with pytest.warns(EmurayWarning, match="its boundary-layer height has missing values. There, the height from"):
        found = state_of(opened(levels, surface.assign(blh=surface.blh.where(surface.latitude > 48)))).mixing_height
    assert (found[-1] == MIXING_HEIGHT).all() and (found[0] != MIXING_HEIGHT).all() and (found > 500).all()


def test_netcdf_may_have_a_file_for_each_level(era5):
    levels, surface = era5
    names = [f"{level}.nc" for level in writers.HPA]
    for number, name in enumerate(names):
        levels.isel(pressure_level=number).to_netcdf(name)
    np.testing.assert_array_equal(read_all(*names, surface)[2].up_wind, read_all(*era5)[2].up_wind)


def test_a_level_that_one_time_lacks_is_named(written):
    shutil.copytree(written("icon"), "met")
    Path("met/3_850_131.grib2.bz2").unlink()
    with pytest.raises(InputError, match="met: no file has the u wind for 2024-06-01T11:00:00 on the level of 850 hPa"):
        read_all("met")


def test_the_first_byte_of_another_message_may_follow_the_last(written):
    shutil.copytree(written("era5_grib"), "met")
    content = Path("met/levels.grib").read_bytes()
    Path("met/levels.grib").write_bytes(content + b"G")
    assert len(read_all("met")) == TIMES.size
    Path("met/levels.grib").write_bytes(content + content[:40])
    with pytest.raises(InputError, match="truncated"):
        opened("met")


def test_a_rotated_or_mercator_grid_has_eccodes_own_nodes():
    eccodes = writers.eccodes
    mercator = {"gridDefinitionTemplateNumber": 10, "shapeOfTheEarth": 6, "Ni": 16, "Nj": 31, "LaD": 20_000_000}
    mercator |= {"Di": 9_000_000, "Dj": 9_000_000, "jScansPositively": 1, "orientationOfTheGrid": 0}
    mercator |= {"latitudeOfFirstGridPoint": 18_000_000, "longitudeOfFirstGridPoint": 198_000_000}
    rotated = {"latitudeOfSouthernPoleInDegrees": -40, "longitudeOfSouthernPoleInDegrees": 10}
    for sample, keys in (("GRIB2", mercator), ("rotated_ll_sfc_grib2", rotated)):
        handle = eccodes.codes_grib_new_from_samples(sample)
        for key, value in keys.items():
            eccodes.codes_set(handle, key, value)
        eccodes.codes_set_values(handle, np.zeros(16 * 31))
        mesh = geometry(eccodes, handle).mesh
        found = mesh.index(*(eccodes.codes_get_array(handle, name) for name in ("latitudes", "longitudes")))
        np.testing.assert_allclose(found, np.indices(mesh.shape).reshape(2, -1), atol=0.01)


def test_a_linked_folder_is_read_and_a_zip_is_unpacked_once_within_the_cache(written):
    Path("met").mkdir()
    Path("met/linked").symlink_to(written("era5_zip"))
    at = {"time": [TIMES[4]], "lat": [48], "lon": [0], "height": [30]}
    options = {"met": "met", "like": "flexpart", "grid": [-1, 47, 1, 49, 0.1, 0.1], "hours_back": 1, "storage": "kept"}
    found = emuray.emulate(at=at, **options)
    assert "stepType-accum" not in "".join(map(str, Path().rglob("*"))) and '"derived": {}' in found.meteorology
    copies = {path: path.stat().st_mtime_ns for path in Path("kept/emuray-met").rglob("*") if path.is_file()}
    emuray.emulate(at=at, **options)
    assert {path: path.stat().st_mtime_ns for path in Path("kept/emuray-met").rglob("*") if path.is_file()} == copies


def test_inspect_says_how_each_field_was_understood(written, cli):
    said = "".join(cli("inspect", written(name)).out for name in ("era5_new", "cfgrib", "merra2", "flex_extract"))
    for words in (
        "sensible heat flux, as sshf in J m**-2; positive downward, by ECMWF's name for it and the sun; over the 1 h",
        "sensible heat flux, as ishf in W m**-2; positive upward, by NCEP's convention and the sun; at an instant",
        "u wind, as u in m s**-1; along the grid, and turned",
        "friction velocity, as USTAR in m s-1; interpolated to the wind's times",
        "vertical velocity across model levels, as etadot from flex_extract",
        "GEOS NetCDF meteorology",
    ):
        assert words in said

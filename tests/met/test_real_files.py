"""Each real file, beside what another library or another of its own fields says."""

import numpy as np
import pytest
import xarray as xr

from emuray.core.geometry.grid import Grid
from emuray.io.met.levels import HEIGHTS
from emuray.transport.physics.boundary_layer import boundary_layer
from emuray.transport.rules import Rules
from tests.met.tools import opened, state_of
from tests.met.writers import arlmet, eccodes
from tests.transport.worlds import MOLES_IN_LAYER, about, centre, footprint, surrogate, weather_of


def at(met, lat, lon, index=0):
    """The state on nodes whose first is a point."""
    return state_of(met, index, Grid(lat + np.array([0, 1e-3]), lon + np.array([0, 1e-3])))


def by_eccodes(path, lat, lon):
    """The value of each field at a node, by its short name, type of level and level."""
    found = {}
    eccodes.codes_grib_multi_support_on()
    try:
        with path.open("rb") as file:
            while (message := eccodes.codes_grib_new_from_file(file)) is not None:
                key = tuple(eccodes.codes_get(message, name) for name in ("shortName", "typeOfLevel", "level"))
                if key[0] in ("u", "v", "gh", "orog", "sp"):
                    found[key] = eccodes.codes_grib_find_nearest(message, lat, lon)[0].value
                eccodes.codes_release(message)
            eccodes.codes_grib_multi_support_reset_file(file)
    finally:
        eccodes.codes_grib_multi_support_off()
    return found


def height_of(state, pressure):
    return np.interp(-np.log(pressure), -np.log(state.pressure[:, 0, 0]), state.height[:, 0, 0])


def test_flex_extract(shared):
    met = opened(shared / "met/flex_extract")
    assert met.times.size == 8 and met.times[1] == np.datetime64("2013-08-08T03:00")
    night, noon = state_of(met, 1), state_of(met, 4)
    # ECMWF gives level 137 a height of 10 m, and level 100 one of 4.4 km, in the standard atmosphere.
    np.testing.assert_allclose(noon.height[[1, -1]].mean((1, 2)), [10, 4400], rtol=0.1)
    assert noon.heat_flux.mean() > 40 > 0 > night.heat_flux.mean() and np.abs(noon.up_wind).mean() < 0.05
    assert 800 < boundary_layer(noon).mixing_height.mean() < 2500 and boundary_layer(night).mixing_height.mean() < 500
    theirs = by_eccodes(shared / "met/flex_extract/EA13080812", 12, -3)
    for name, ours in (("u", noon.east_wind), ("v", noon.north_wind)):
        np.testing.assert_allclose(ours[1:, 2, 2], [theirs[name, "hybrid", k] for k in range(137, 99, -1)], atol=1e-5)


@pytest.mark.parametrize(("lat", "lon"), [(50, -2.5), (40, -107.5)])
def test_gfs(shared, lat, lon):
    path = shared / "met/gfs_2011-01-15.grib2"
    state, theirs = at(opened(path), lat, lon), by_eccodes(path, lat, lon)
    hpa = [
        level
        for level in sorted({key[2] for key in theirs}, reverse=True)
        if 300 <= level < theirs["sp", "surface", 0] / 100 - 5
    ]
    heights = np.array([theirs["gh", "isobaricInhPa", level] for level in hpa]) - theirs["orog", "surface", 0]
    np.testing.assert_allclose(height_of(state, 100 * np.array(hpa)), heights, atol=15, rtol=0.004)
    some = (heights[0] < HEIGHTS) & (heights[-1] > HEIGHTS)
    for name, ours in (("u", state.east_wind), ("v", state.north_wind)):
        expected = np.interp(HEIGHTS[some], heights, [theirs[name, "isobaricInhPa", level] for level in hpa])
        np.testing.assert_allclose(ours[:, 0, 0][some[: len(ours)]], expected, atol=0.4)


@pytest.mark.parametrize(("y", "x"), [(12, 8), (15, 26)])
def test_ngm(shared, y, x):
    path = shared / "met/ngm_1995-10.arl"
    theirs = arlmet.open_dataset(path).isel(time=9, y=y, x=x)
    state = at(opened(path), float(theirs.lat), float(theirs.lon), 9)
    # On a polar stereographic grid, y points north only along the meridian of 105° W.
    turned = (theirs.UWND + 1j * theirs.VWND) * np.exp(-1j * np.radians(theirs.lon + 105))
    np.testing.assert_allclose((state.east_wind + 1j * state.north_wind)[1:, 0, 0], turned, atol=0.02)
    heights = arlmet.z_agl(arlmet.open_dataset(path).isel(time=[9])).isel(time=0, y=y, x=x)
    np.testing.assert_allclose(state.height[1:, 0, 0], heights, rtol=0.003)


def test_gdas_whose_index_spans_records(shared):
    met = opened(shared / "met/gdas_2010-02.arl")
    state = state_of(met, 2)
    assert met.times.size == 13 and met.grid.matches(Grid(np.arange(8, 23), np.arange(-68, -45)))
    # In February the trade winds blow there, and the tropics have 500 hPa near 5870 m.
    assert -10 < state.east_wind[5, :5].mean() < -3 and height_of(at(met, 18, -50), 5e4) == pytest.approx(5870, abs=40)
    assert np.median(boundary_layer(state).mixing_height / state.mixing_height) == pytest.approx(1, abs=0.3)


def test_era5_on_pressure_levels(shared):
    met = opened(shared / "met/era5_cds")
    levels, surface = (
        xr.open_dataset(path)[{"time": 300, "latitude": 1, "longitude": 2}]
        for path in sorted((shared / "met/era5_cds").iterdir())
    )
    state = at(met, float(levels.latitude), float(levels.longitude), 300)
    aloft = levels.sel(level=[700, 600, 500, 400])
    heights = (aloft.z - surface.z) / 9.80665
    np.testing.assert_allclose(height_of(state, 100.0 * aloft.level), heights, atol=25)
    np.testing.assert_allclose(np.interp(heights, state.height[:, 0, 0], state.north_wind[:, 0, 0]), aloft.v, atol=1)
    assert state.heat_flux[0, 0] == pytest.approx(-float(surface.ishf), abs=0.1)


def test_era5_on_model_levels(shared):
    met = opened(shared / "met/era5_model_levels")
    theirs = (
        xr.open_dataset(shared / "met/era5_model_levels/ERA5_2022-08-31_ml_u.nc").u[5].sel(latitude=54, longitude=3)
    )
    state = at(met, 54, 3, 5)
    np.testing.assert_allclose(state.east_wind[1:, 0, 0], theirs[:2:-1], atol=1e-4)
    # These are ECMWF's heights of levels 137, 130, 120 and 110 in the standard atmosphere.
    np.testing.assert_allclose(state.height[[1, 8, 12, 14], 0, 0], [10.0, 205.4, 798.6, 2081], rtol=0.1)
    assert {"temperature", "vertical wind", "heat flux"} < set(met.source.derived)


@pytest.mark.parametrize(("y", "x"), [(3, 2), (24, 28)])
def test_wrfout(shared, y, x):
    path = shared / "met/wrfout_d01_2010-06-25"
    whole = xr.open_dataset(path).isel(Time=0)
    theirs = whole.isel(south_north=y, west_east=x)
    state = at(opened(path), float(theirs.XLAT), float(theirs.XLONG))
    count = len(state.height) - 1
    u, v = theirs.U[:count, x : x + 2].values.mean(1), theirs.V[:count, y : y + 2].values.mean(1)
    cosine, sine = float(theirs.COSALPHA), float(theirs.SINALPHA)
    np.testing.assert_allclose(state.east_wind[1:, 0, 0], u * cosine - v * sine, atol=0.05)
    np.testing.assert_allclose(state.north_wind[1:, 0, 0], v * cosine + u * sine, atol=0.05)
    edges = (theirs.PH + theirs.PHB).values / 9.81 - float(theirs.HGT)
    np.testing.assert_allclose(state.height[1:, 0, 0], ((edges[1:] + edges[:-1]) / 2)[:count], rtol=0.01, atol=3)


# These are a receptor, the hours back, and the size of a cell in degrees.
FOOTPRINTS = {
    "flex_extract": (15, 0, 12, 0.08),
    "ngm_1995-10.arl": (44, -90, 24, 0.2),
    "gdas_2010-02.arl": (13, -59.5, 24, 0.15),
    "era5_cds": (46.8, 9.8, 3, 0.012),
    "era5_model_levels": (51, 4, 12, 0.1),
}


@pytest.mark.parametrize("name", FOOTPRINTS)
def test_a_footprint_lies_upwind(shared, name):
    lat, lon, hours, step = FOOTPRINTS[name]
    met = opened(shared / "met" / name)
    met = type(met)(met.name, met.grid, met.times[:36], met.source)
    model = surrogate(met, grid := about(lat, lon, 81, step), hours)
    found = footprint(model, Rules.of("flexpart", step_seconds=120.0), lat, lon, 30.0, start=met.times[-1], edges=[1])
    assert 0.02 < found[0].sum() * MOLES_IN_LAYER / 3600 < 1.4
    column = weather_of(model).nearest(met.times[-1], lat, lon)
    east, north = column["east"][1], column["north"][1]
    to_north, to_east = np.subtract(centre(found[0], grid), (lat, lon))
    assert abs(np.angle(-(to_east * np.cos(np.radians(lat)) + 1j * to_north) / (east + 1j * north))) < 0.8


def test_hrrr_whose_lowest_level_is_packed_to_just_under_the_ground(shared):
    met = opened(shared / "met/hrrr_2019-05-30")
    state = state_of(met, 3)
    assert (state.height[1] > 0).all() and (np.diff(state.height, axis=0) >= 0).all()
    assert 3 < np.median(state.height[1]) < 15

"""GFED4, TNO and CAMS; and fluxes on projected and rotated grids."""

import json

import h5py
import numpy as np
import pytest
import xarray as xr

import emuray
from emuray import InputError
from emuray.config.sections import Emulating
from emuray.core.geometry.grid import Grid
from emuray.core.geometry.quadrilaterals import Quadrilaterals
from emuray.core.geometry.regridding import Regridding, cell_bounds, halfway
from emuray.io.flux.loading import FluxFiles, FluxRequest
from emuray.io.storage.urls import as_path

pytestmark = pytest.mark.filterwarnings("ignore:.*(covers|counts as CO2|are summed|is summed)")
RADIUS = 6_371_000.0
YEAR = 365.242198781 * 86400
GRID = Grid(44.05 + 0.1 * np.arange(120), 0.075 + 0.15 * np.arange(100))


def on_grid(given, grid=GRID, when="2020-03-01", species=None, **settings):
    """(lat, lon) in mol/m2/s."""
    time = np.array([when], "M8[s]")
    need = FluxRequest(grid, np.ones((grid.shape[0], 1)), time, time)
    flux = FluxFiles(given, Emulating(**settings), species).read(need, as_path("."))
    return flux.effective(time[0], np.ones(grid.shape))


def total(flux, grid=GRID):
    return (flux * grid.cell_areas()).sum()


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("gfed4/GFED4.1s_2020.hdf5", {}, 1e-6),
        ("tno_source_list/flux.nc", {"flux_variable": "ch4", "species": "ch4"}, 1e-9),
        ("flux_expressed_as_carbon/flux.nc", {"species": "co2"}, 1e-6),
        ("gfed5_totals_per_cell/GFED5_monthly_2021.nc", {}, 1e-9),
    ],
)
def test_each_gives_its_mole_fraction(case, name, options, expected):
    folder, flux = name.split("/")
    case(folder)
    found = emuray.emulate("fp.nc", every="2h", flux=flux, method="linear", **options)
    np.testing.assert_allclose(found.mole_fraction, expected, rtol=1e-3)


def test_gfeds_methane_is_from_its_dry_matter_and_never_from_its_carbon(case):
    case("gfed4")
    path = "GFED4.1s_2020.hdf5"
    with pytest.raises(InputError, match="it is GFED4, but has no emissions/01/DM"):
        on_grid(path, species="ch4")
    with h5py.File(path, "a") as file:
        for month in range(1, 13):
            burnt = np.zeros((10, 10))
            burnt[2, 3] = month  # This cell is at 52.5 N and 4.5 E.
            file[f"emissions/{month:02d}/DM"] = burnt
            for fire in ("SAVA", "BORF", "TEMF", "DEFO", "PEAT", "AGRI"):
                file[f"emissions/{month:02d}/partitioning/DM_{fire}"] = np.full(
                    (10, 10), {"SAVA": 0.75, "PEAT": 0.25}.get(fire, 0)
                )
    found = on_grid(path, when="2020-02-10", species="ch4")
    area = RADIUS**2 * np.radians(1) * np.diff(np.sin(np.radians([52, 53])))[0]
    assert total(found) == pytest.approx(2 * (0.75 * 1.94 + 0.25 * 20.8) * area / 16.0425 / (29 * 86400), rel=1e-3)
    assert GRID.lat[found.sum(1) > 0].mean() == pytest.approx(52.5)
    found = on_grid(path, when="2020-02-10", species="co2")
    assert total(found) == pytest.approx(2 * (0.75 * 1686 + 0.25 * 1703) * area / 44.0095 / (29 * 86400), rel=1e-3)
    with pytest.warns(emuray.EmurayWarning, match="all of its fires' carbon counts as CO2, which is 6 to 23 % too"):
        on_grid(path)
    with pytest.raises(InputError, match="which gives co2, ch4, co, but --species is sf6"):
        on_grid(path, species="sf6")


@pytest.mark.parametrize("units", ["mol s-1", "mol/cell/s", "mol per grid cell per second", "1e6 mumol cell-1 s-1"])
@pytest.mark.parametrize("is_turned", [False, True])
def test_totals_for_each_cell_keep_their_sum(units, is_turned):
    row, col = np.indices((12, 10))
    lat, lon = 47 + 0.3 * row + 0.1 * is_turned * col, 5 + 0.4 * col - 0.1 * is_turned * row
    totals = np.random.default_rng(0).lognormal(size=row.shape)
    flux = xr.Dataset(
        {"e": (("a", "b"), totals, {"units": units})}, {"lat": (("a", "b"), lat), "lon": (("a", "b"), lon)}
    )
    assert total(on_grid(flux)) == pytest.approx(totals.sum(), rel=2e-3)


@pytest.mark.parametrize(("name", "is_remarked"), [("FIRE", True), ("NEE", False), ("co2fire", False)])
def test_the_carbon_of_fires_is_not_all_co2(name, is_remarked, recwarn):
    attrs = {"units": "kg m-2 s-1", "expressed_as": "carbon"}
    flux = xr.DataArray(np.ones(GRID.shape), {"lat": GRID.lat, "lon": GRID.lon}, name=name, attrs=attrs)
    np.testing.assert_allclose(on_grid(flux, species="co2"), 1000 / 12.011, rtol=1e-5)
    assert any("counts as CO2" in str(one.message) for one in recwarn) == is_remarked


@pytest.fixture
def sources():
    rng = np.random.default_rng(0)
    lat, lon = 46.025 + 0.05 * np.arange(100), 2.05 + 0.1 * np.arange(80)
    row, col = rng.integers([100, 80], size=(500, 2)).T
    is_point = np.arange(500) < 20
    columns = {"latitude_index": row + 1, "longitude_index": col + 1, "source_type_index": 1 + is_point}
    columns |= {"latitude_source": lat[row] + 0.02 * is_point, "longitude_source": lon[col] + 0.04 * is_point}
    made = xr.Dataset({name: ("source", x) for name, x in columns.items()}, {"latitude": lat, "longitude": lon})
    for name in ("co2_ff", "co2_bf", "ch4"):
        made[name] = "source", rng.lognormal(10, 2, 500), {"units": "kg/year"}
    return made.assign(area=(("latitude", "longitude"), np.ones((100, 80)), {"units": "m2"}))


def test_tnos_total_is_kept_and_a_point_stays_a_point(sources):
    emitted = float((sources.co2_ff + sources.co2_bf).sum()) * 1e3 / 44.0095 / YEAR
    assert total(on_grid(sources, species="co2")) == pytest.approx(emitted, rel=1e-5)
    one = sources.isel(source=[0])
    lat, lon = one.latitude_source.item(), one.longitude_source.item()
    fine = Grid(lat + 0.01 * np.arange(-10, 11), lon + 0.01 * np.arange(-12, 13))
    assert np.argwhere(on_grid(one, fine, flux_variable="ch4")).tolist() == [[10, 12]]


def test_tno_is_refused_for_what_is_wrong_with_it(sources):
    with pytest.raises(InputError, match="several that could be: co2_ff, co2_bf, ch4"):
        on_grid(sources)
    with pytest.raises(InputError, match="latitude_index to count from 1 to 100, got 0 to"):
        on_grid(sources.assign(latitude_index=sources.latitude_index - 1), species="ch4")
    unindexed = sources.drop_vars(["latitude_index", "longitude_index"])
    with pytest.raises(InputError, match=r"expected ch4 to be maps on \('latitude', 'longitude'\)"):
        on_grid(unindexed, flux_variable="ch4")


def test_cams_months_are_dated_by_their_names():
    axes = {"latitude": np.linspace(-90, 90, 96), "longitude": np.arange(-180, 180, 3.75)}
    for month in (1, 2, 3):
        names = {"flux_apri_bio": 7, "flux_apos_bio": month, "flux_apos_ocean": -0.5, "flux_foss": 0.25}
        made = xr.Dataset({"area": (tuple(axes), np.ones((96, 96)), {"units": "m2"})}, axes)
        for name, value in names.items():
            made[name] = tuple(axes), np.full((96, 96), value, float), {"units": "kgC m-2 month-1"}
        made.to_netcdf(f"cams73_v20r2_co2_flux_surface_mm_2020{month:02d}.nc")
    options = {"flux_variable": "flux_apos_*,flux_foss"}
    np.testing.assert_allclose(
        on_grid("cams*.nc", when="2020-02-20", **options), 1750 / 12.011 / (29 * 86400), rtol=1e-5
    )
    with pytest.raises(InputError, match="no flux for 1 targets"):
        on_grid("cams*.nc", when="2020-04-01", **options)


def test_quadrilaterals_that_are_rectangles_regrid_as_those_do():
    lat, lon = 60 - 0.37 * np.arange(30), 355 + 0.41 * np.arange(40)
    values = np.random.default_rng(0).random((30, 40))
    ours = Quadrilaterals.between(*np.meshgrid(halfway(lat), halfway(lon) % 360, indexing="ij"), GRID)
    theirs = Regridding.between(cell_bounds(lat, "lat"), cell_bounds(lon, "lon"), GRID)
    ours, theirs = (one(values[np.ix_(one.rows, one.cols)]) for one in (ours, theirs))
    np.testing.assert_allclose(ours, theirs, atol=1e-7)


def equal_area(values, km):
    """On a projection whose cells all have the true area km²."""
    rows, cols = (km * (np.arange(size) - size // 2) for size in values.shape)
    mapping = {"grid_mapping_name": "lambert_azimuthal_equal_area", "earth_radius": RADIUS}
    mapping |= {"latitude_of_projection_origin": 50, "longitude_of_projection_origin": 7.5}
    flux = ("y", "x"), values, {"units": "mol/m2/s", "grid_mapping": "crs"}
    return xr.Dataset(
        {"flux": flux, "crs": ((), 0, mapping)}, {"y": ("y", -rows, {"units": "km"}), "x": ("x", cols, {"units": "km"})}
    )


@pytest.mark.parametrize("km", [3, 12, 50])
def test_a_projected_flux_keeps_its_total_and_its_place(km):
    pytest.importorskip("pyproj", reason="needs the extra `met`")
    values = np.random.default_rng(0).lognormal(0, 2, (600 // km, 500 // km))
    assert total(on_grid(equal_area(values, km))) == pytest.approx(values.sum() * (1e3 * km) ** 2, rel=1e-4)
    np.testing.assert_allclose(on_grid(equal_area(np.ones_like(values), km))[45:75, 35:65], 1, rtol=1e-6)
    north_half = on_grid(
        equal_area(np.ones_like(values).cumsum(0).clip(max=len(values) // 2) < len(values) // 2, km).astype(float)
    )
    assert GRID.lat[north_half.any(1)].min() > 49.8


def test_a_rotated_pole_with_and_without_its_grid_mapping():
    pyproj = pytest.importorskip("pyproj", reason="needs the extra `met`")
    mapping = {"grid_mapping_name": "rotated_latitude_longitude", "grid_north_pole_latitude": 40.0}
    mapping["grid_north_pole_longitude"] = -170.0
    rlat, rlon = np.arange(-3, 3, 0.2), np.arange(-4, 1, 0.2)
    values = np.random.default_rng(0).lognormal(size=(rlat.size, rlon.size))
    turning = pyproj.Transformer.from_crs(pyproj.CRS.from_cf(mapping), "EPSG:4326", always_xy=True)
    lon, lat = turning.transform(*np.meshgrid(rlon, rlat))
    dims = "rlat", "rlon"
    made = xr.Dataset(
        {
            "flux": (dims, values, {"units": "mol/m2/s", "grid_mapping": "rotated_pole"}),
            "rotated_pole": ((), 0, mapping),
        },
        {"rlat": rlat, "rlon": rlon, "lat": (dims, lat), "lon": (dims, lon)},
    )
    found = on_grid(made)
    assert total(found) == pytest.approx(total(values, Grid(rlat, rlon)), rel=1e-4)
    np.testing.assert_allclose(on_grid(made.drop_vars("rotated_pole")), found, atol=2e-3 * found.max())
    with pytest.raises(InputError, match="cells from where its grid_mapping puts them"):
        on_grid(made.assign_coords(lat=made.lat + 1))
    with pytest.raises(InputError, match="it has rlat and rlon, but no variable with a grid_mapping"):
        on_grid(made.drop_vars(["rotated_pole", "lat", "lon"]))


def test_wrf_chems_emissions_by_the_hour(known):
    north, east = np.meshgrid(np.linspace(-8, 8, 30), np.linspace(-9, 9, 32), indexing="ij")
    places = {"XLAT": 52 + north + 0.1 * east, "XLONG": east - 0.2 * north}
    plane = "south_north", "west_east"
    made = xr.Dataset({name: (("Time", *plane), np.broadcast_to(x, (48, 30, 32))) for name, x in places.items()})
    made["Times"] = "Time", np.array([f"2024-03-{1 + h // 24:02d}_{h % 24:02d}:00:00" for h in range(48)], "S19")
    hourly = np.broadcast_to(np.arange(48.0)[:, None, None, None], (48, 2, 30, 32))
    made["E_CH4"] = ("Time", "emissions_zdim", *plane), hourly, {"units": "mol km^-2 hr^-1"}
    made.to_netcdf("wrfchemi.nc")
    with pytest.warns(emuray.EmurayWarning, match="no hourly layers"):
        found = emuray.emulate(known, every="2h", flux="wrfchemi.nc", method="linear")
    hours = (found.time - np.datetime64("2024-03-01")) / np.timedelta64(1, "h")
    np.testing.assert_allclose(found.mole_fraction, 2 * hours / 3.6e9 * found.footprint.sum(["lat", "lon"]), rtol=1e-4)
    assert json.loads(found.inputs_understood)[0]["gas"] == "ch4"

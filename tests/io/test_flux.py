"""Inventories as they are published."""

import tracemalloc
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import emuray
from emuray import EmurayWarning, InputError
from emuray.config.sections import Emulating
from emuray.core.geometry.grid import EARTH_RADIUS_KM, Grid
from emuray.core.geometry.regridding import Regridding, cell_bounds
from emuray.io.flux.loading import FluxFiles, FluxRequest
from emuray.io.flux.meaning import meaning_of
from emuray.io.flux.units import parse_unit
from tests import synthetic

ON = synthetic.grid(6, 8)
PER_YEAR = 1 / (365.242198781 * 86400)


def effective(flux, times=("2024-03-01",), on=ON, species=None, **settings):
    """(time, lat, lon) in mol/m2/s."""
    times = np.array(times, "M8[s]")
    read = FluxFiles(flux, Emulating(**settings), species).read(FluxRequest(on, np.ones((1, 1)), times, times), Path())
    return np.stack([read.effective(time, np.ones(on.shape)) for time in times])


def numbered(dim, values, **attrs):
    """Uniform maps of 1, 2, 3 ... along a dimension."""
    maps = xr.ones_like(synthetic.flux(ON)) * xr.DataArray(1.0 + np.arange(len(values)), {dim: (dim, values, attrs)})
    return maps.assign_attrs(units="mol/m2/s").to_dataset(name="flux")


@pytest.mark.parametrize("name", ["emi.nc", "flux.nc", "fluxes.nc"])
def test_a_mass_on_a_global_grid_under_any_name(case, cli, name):
    case("flux_in_kg_under_another_name")
    assert cli(f"emulate fp.nc --every 2h --species ch4 --flux {name} -o out.nc").code == 0
    np.testing.assert_allclose(xr.load_dataset("out.nc").mole_fraction, 1e-8, rtol=1e-5)


def test_each_month_has_its_own_map(case):
    case("flux_monthly")
    found = emuray.emulate("fp.nc", every="2h", flux="flux.nc")
    np.testing.assert_allclose(found.mole_fraction, np.where(found.time.dt.month == 3, 3e-9, 4e-9), rtol=1e-5)


def test_a_national_inventory_is_zero_outside(case):
    case("flux_smaller_than_domain")
    with pytest.warns(EmurayWarning, match=r"national\.nc: it covers 60\.0% .* zero outside"):
        found = emuray.emulate("fp.nc", every="2h", flux="national.nc")
    assert found.mole_fraction[0] == pytest.approx(6.401e-9, rel=1e-3)


@pytest.mark.parametrize(
    ("units", "species", "expected"),
    [
        ("kg m-2 s-1", "ch4", 1e3 / 16.0425),
        ("kg/m2/s", "44", 1e3 / 44),
        ("moleccm-2s-1", None, 1e4 / 6.02214076e23),
        ("molecules/cm2/s", None, 1e4 / 6.02214076e23),
        ("molec cm-2 s-1", None, 1e4 / 6.02214076e23),
        ("umol m-2 s-1", None, 1e-6),
        ("mol CO2 m-2 s-1", None, 1),
        ("gC m-2 d-1", None, 1 / 12.011 / 86400),
        ("kg C/m2/s", "co2", 1e3 / 12.011),
        ("kg N2O-N ha-1 yr-1", "n2o", 0.1 / 28.014 * PER_YEAR),
        ("mg CH4 m-2 d-1", None, 1e-3 / 16.0425 / 86400),
        ("Mg km-2 yr-1", "ch4", PER_YEAR / 16.0425),
        ("kt km-2 y-1", "ch4", 1e3 * PER_YEAR / 16.0425),
        ("tonnes CO2 km-2 yr-1", None, PER_YEAR / 44.0095),
        ("short tons km-2 yr-1", "ch4", 0.9071847 * PER_YEAR / 16.0425),
        ("kg-CO2/m2/s", None, 1e3 / 44.0095),
        ("kg(CH4) m**-2 s**-1", None, 1e3 / 16.0425),
        ("kg CO₂ m⁻² s⁻¹", None, 1e3 / 44.0095),
        ("g C-CO2 m-2 s-1", None, 1 / 12.011),
        ("grams carbon m-2 s-1", None, 1 / 12.011),
        ("mol m-2 3hr-1", None, 1 / 10800),
        ("mol m-2 (3 hr)-1", None, 1 / 10800),
        ("mol/m2/3hr", None, 1 / 10800),
        ("gC/m2/3 hours", None, 1 / 12.011 / 10800),
        ("mol m-2 30min-1", None, 1 / 1800),
        ("mol/m^2/8days", None, 1 / 8 / 86400),
        ("nmol N m-2 s-1", "n2o", 0.5e-9),
        ("nmol N2O-N m-2 s-1", None, 0.5e-9),
        ("mol C m-2 s-1", "c2h6", 0.5),
        ("mol m-2 s-1; +ve into ocean", None, -1),
        ("mol m-2 s-1 (positive upward)", None, 1),
    ],
)
def test_units(units, species, expected):
    assert meaning_of("flux", {"units": units}, {}, None, species).factor == pytest.approx(expected, rel=1e-6, abs=0)


def test_the_gas_is_the_files_own_or_else_the_users_and_is_never_assumed():
    def mass(name="flux", attrs=None, species=None):
        return 1 / meaning_of(name, attrs or {}, {}, "g/m2/s", species).factor

    assert mass("emi_n2o") == mass(attrs={"substance": "N2O"}) == pytest.approx(44.0128)
    assert mass(attrs={"molecular_weight": "16.0"}) == 16
    assert mass(attrs={"standard_name": "emission_of_carbon_dioxide"}, species="ch4") == pytest.approx(44.0095)
    assert mass(attrs={"standard_name": "flux_of_carbon_dioxide_expressed_as_carbon"}) == pytest.approx(12.011)
    with pytest.raises(InputError, match="of which gas"):
        mass()


@given(st.text("kgmolCN2-1/ sdyr().^*_", max_size=14))
def test_any_unit_is_understood_or_is_not(units):
    assert (found := parse_unit(units)) is None or np.isfinite(found.scale)


def emitted(values, lat_bounds, lon_bounds):
    heights = np.diff(np.sin(np.radians(np.clip(lat_bounds, -90, 90))))
    return (values * heights * np.radians(np.diff(lon_bounds)).T).sum() * (1e3 * EARTH_RADIUS_KM) ** 2


@given(st.integers(0, 10**6), st.sampled_from([-180, 0]), st.booleans())
def test_an_uneven_global_grid_in_any_order_keeps_its_total(seed, west, descending):
    rng, globe = np.random.default_rng(seed), Grid(np.arange(-85, 90, 10), np.arange(-172.5, 180, 15))
    lat = np.linspace(-88, 88, 23) + rng.uniform(-2, 2, 23)
    lon = west + 10 * np.arange(36) + rng.uniform(4, 6, 36)
    lat, values = lat[:: -1 if descending else 1], rng.normal(1, 1, (23, 36))
    bounds = cell_bounds(lat, "lat"), cell_bounds(lon, "lon")
    assert np.diff(bounds[1]).sum() == pytest.approx(360)
    regrid = Regridding.between(*bounds, globe)
    assert (regrid(values) * globe.cell_areas()).sum() == pytest.approx(emitted(values, *bounds), rel=1e-9)


def test_half_cells_at_the_poles_and_a_repeated_longitude():
    for ends in (89.0, 90.0):  # labelled by their own centres, or by the pole
        bounds = np.clip(cell_bounds(np.array([-ends, *range(-86, 87, 4), ends]), "lat"), -90, 90)
        np.testing.assert_allclose(bounds[[0, 1, -1]], [[-90, -88], [-88, -84], [88, 90]])
    assert np.diff(cell_bounds(np.arange(0.0, 361, 30), "lon")).ravel().tolist() == [30] * 12 + [0]


def test_stated_bounds_win_over_the_centres():
    flux = xr.Dataset(
        {
            "flux": (("lat", "lon"), [[1.0, 3.0], [1.0, 3.0]], {"units": "mol/m2/s"}),
            "edges": (("lon", "nv"), [[350, 0.375], [0.375, 50]]),
        },
        {"lat": [50.0, 54.0], "lon": ("lon", [355.0, 25.0], {"bounds": "edges"})},
    )
    np.testing.assert_allclose(effective(flux)[0, 0], [1, 1, 1, 1, 1, 3, 3, 3])


TIMES = ["2024-01-31T23:59", "2024-02-01T00:00", "2024-02-29T05:30"]


@pytest.mark.parametrize(
    ("flux", "expected"),
    [
        (numbered("time", pd.date_range("2024-01-01", periods=3, freq="MS") + pd.Timedelta("14D")), [1, 2, 2]),
        (numbered("time", pd.to_datetime(["2022-07-01", "2023-07-01", "2024-07-01"])), [3, 3, 3]),
        (numbered("year", [2023, 2024]), [2, 2, 2]),
        (numbered("month", np.arange(1, 13)), [1, 2, 2]),
        (numbered("time", np.arange(12), units="months"), [1, 2, 2]),
        (numbered("time", np.arange(12.0) + 0.5, units="months since 2024-01-01"), [1, 2, 2]),
        (numbered("time", 15 + 30 * np.arange(12), units="days since 0001-01-01", calendar="360_day"), [1, 2, 2]),
        (numbered("time", 15 + 30 * np.arange(12), units="days since 1990-01-01", climatology="x"), [1, 2, 2]),
        (numbered("hour", np.arange(24)), [24, 1, 6]),
        (numbered("time", 1.5 + 3 * np.arange(240), units="hours since 2024-01-31"), [8, 9, 234]),
        (numbered("time", 3 * np.arange(240), units="hours since 2024-01-31"), [8, 9, 234]),
        (
            numbered("time", 3 + 3 * np.arange(240), units="hours since 2024-01-31", comment="end of period"),
            [8, 9, 234],
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*no hourly layers")
def test_time_axes(flux, expected):
    flux.to_netcdf("flux.nc")
    assert effective("flux.nc", TIMES)[:, 0, 0].round(4).tolist() == expected


@pytest.mark.filterwarnings("ignore:.*no hourly layers")
def test_a_daily_cycle_for_each_month():
    flux = numbered("month", np.arange(1, 13)).flux * 100 + numbered("hour", np.arange(24)).flux
    assert effective(flux.assign_attrs(units="mol/m2/s"), TIMES)[:, 0, 0].round(3).tolist() == [124, 201, 206]


def test_another_years_maps_serve_only_when_asked():
    flux = numbered("time", pd.date_range("2018-01-01", periods=24, freq="MS"))
    with pytest.raises(InputError, match=r"no flux for 3 targets.*2020-01-01.*--repeat-flux"):
        effective(flux, TIMES)
    assert effective(flux, TIMES, repeat_flux=True)[:, 0, 0].tolist() == [13, 14, 14]


def test_sectors_are_chosen_or_summed():
    one = synthetic.flux(ON)
    flux = xr.Dataset(
        {"emi_cattle": one, "emi_coal": one.copy(data=2 * one.values), "area": one.assign_attrs(units="m2")}
    )
    with pytest.raises(InputError, match=r"emi_cattle, emi_coal\. Choose with --flux-variable"):
        effective(flux)
    with pytest.raises(InputError, match="no variable is called 'rice'"):
        effective(flux, flux_variable="emi_coal,rice")
    for names, times in (("emi_coal", 2), ("*", 3), ("emi_cattle,emi_*", 3)):
        np.testing.assert_allclose(effective(flux, flux_variable=names)[0], times * one)
    with pytest.warns(EmurayWarning, match="summed over the 4 values of its sector"):
        np.testing.assert_allclose(effective(one.expand_dims(sector=4))[0], 4 * one)


def test_several_files_give_a_mole_fraction_each_and_their_sum(cli, known):
    source, sink = synthetic.flux(known), synthetic.flux(known, 1)
    source.to_netcdf("fossil.nc")
    sink.copy(data=-2 * sink.values).drop_attrs(deep=False).to_netcdf("forest.nc")
    done = cli("emulate known.nc --every 1h --flux fossil.nc --flux forest.nc --flux-units mol/m2/s -o out.nc")
    assert done.code == 0, done.err
    for found in (xr.load_dataset("out.nc"), emuray.read("out.nc")):
        each = found.mole_fraction_by_source
        np.testing.assert_allclose(each.sel(source="forest"), -2 * np.tensordot(found.footprint, sink), rtol=1e-6)
        np.testing.assert_allclose(each.sum("source"), found.mole_fraction, rtol=1e-9)
        assert (found.mole_fraction < 0).all() and (found.mole_fraction_sd[found.emulated == 1] > 0).all()


@pytest.mark.filterwarnings("ignore:.*no hourly layers")
def test_a_global_hourly_file_is_read_only_where_it_is_felt():
    with netCDF4.Dataset("global.nc", "w") as file:
        axes = {"time": np.arange(8784), "lat": np.arange(-899.5, 900) / 10, "lon": np.arange(0.5, 3600) / 10}
        for name, values in axes.items():
            file.createDimension(name, values.size)
            file.createVariable(name, "f8", (name,))[:] = values
        file["time"].units = "hours since 2024-01-01"
        flux = file.createVariable("nee", "f4", tuple(axes), chunksizes=(1, 100, 100), zlib=True)  # 228 GB
        flux.units = "umol m-2 s-1"
        flux[1440, 1400:1440, :20], flux[1440, 1400:1440, -20:] = 2, 4
    tracemalloc.start()
    (found,) = effective("global.nc")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(found[0], 1e-6 * np.repeat([4, 2], 4), rtol=1e-6)
    assert peak < 1800 * 3600 * 4 / 4


def test_an_unusable_flux_is_refused_with_the_reason():
    flux = synthetic.flux(ON)
    for bad, cause in (
        (flux.assign_coords(lat=flux.lat - 40), "nothing in common"),
        (flux.assign_attrs(units="kg/m2/s"), "give --species"),
        (flux.assign_attrs(units="Tonnes"), "for each area and time"),
        (flux.expand_dims(time=2), "times need units"),
        (flux.expand_dims(level=2), "expected flux on"),
        (flux.where(flux < 0), "no values"),
    ):
        with pytest.raises(InputError, match=cause):
            effective(bad)


def test_real_inventories(shared):
    globe = Grid(np.arange(-88, 90, 4), np.arange(-178, 180, 4))
    areas, folder = globe.cell_areas(), shared / "flux"
    edgar = xr.load_dataset(folder / "v50_CH4_2015.5.3x5.1.nc").emi_ch4
    halves = xr.where((edgar.lon < 1) | (edgar.lon > 359), 0.5, 1)  # its first and last columns all but coincide
    mean = edgar.weighted(halves * np.cos(np.radians(edgar.lat))).mean().item() * 1e3 / 16.0425
    assert (effective(folder / "v50*", on=globe) * areas).sum() / (90 * areas.sum()) == pytest.approx(mean, rel=0.003)
    with pytest.warns(EmurayWarning, match="zero outside"):
        epa = (effective(folder / "GEPA_Annual.nc", on=globe, flux_variable="emissions_*") * areas).sum()
    assert epa * 16.0425e-12 / PER_YEAR == pytest.approx(28.7, rel=0.03)  # Tg in 2012, as its authors give
    intem = xr.load_dataset(folder / "ch4_intem.nc")
    found = effective(folder / "ch4_intem.nc", ["2012-02-29"], Grid(intem.lat, intem.lon), flux_variable="flux_mean")
    np.testing.assert_allclose(found[0], intem.flux_mean.isel(time=1), rtol=1e-6)

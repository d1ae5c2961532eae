"""The Jacobian, by region, inventory and period, and on nested grids."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import emuray
from emuray import EmurayWarning, InputError
from emuray.core.fluxes.calendar import DAY, Calendar, TimeAxis
from emuray.core.fluxes.periods import Periods
from emuray.core.geometry.regions import Regions, cut_by_weight
from emuray.core.maps.prediction import Estimate
from emuray.uncertainty.regional import RegionalSpread
from emuray.uncertainty.spatial_correlation import mole_fraction_parts
from emuray.workflows.steps import parts
from tests import synthetic
from tests.inversion import air
from tests.transport.worlds import about

GRID = synthetic.grid()
FLUX = synthetic.flux(GRID)
QUARTERS = (1 + 2 * (FLUX.lat > 52) + (FLUX.lon > 0)).rename("basis")
LINEAR = {"every": "1h", "method": "linear"}


def test_the_sds_of_all_regions_at_once_are_those_of_each_alone():
    rng = np.random.default_rng(0)
    mean = synthetic.plume(GRID, 52, 0, 1.0)
    estimate = Estimate(mean, (0.3 * mean + 0.01 * np.roll(mean, 2, 0)).astype("f4"), 0.1 * mean.sum())
    flux = rng.normal(1, 2, GRID.shape)
    regions = Regions.of_map(np.arange(6), rng.integers(0, 3, GRID.shape) + 3 * (FLUX.lon.values > 1))
    regions = regions.within(rng.random(GRID.shape))
    shares = (0.5, 0.3, 0.2)
    each = [mole_fraction_parts(estimate, flux * one.reshape(GRID.shape), shares) for one in regions.shares.toarray()]
    np.testing.assert_allclose(
        RegionalSpread(regions).sds(estimate, flux[None], shares)[0], np.hypot(*np.transpose(each)), rtol=1e-3
    )


@given(st.integers(0, 1000), st.integers(1, 48))
def test_any_number_of_regions_is_cut_and_each_has_cells_that_count(seed, count):
    rng = np.random.default_rng(seed)
    counted = [np.ones((6, 6)), np.ones((4, 4))]
    counted[0][2:4, 2:4] = 0
    weights = [rng.lognormal(0, 3, share.shape) * (rng.random(share.shape) < 0.5) for share in counted]
    cut = cut_by_weight(weights, counted, count)
    assert (sum(regions.sums(share) for regions, share in zip(cut, counted, strict=True)) > 0).all()
    assert all((regions.shares.sum(0) == 1).all() and len(regions) == count for regions in cut)


@pytest.mark.parametrize("method", ["linear", "blend", "eof", "published"])
def test_every_method_gives_each_regions_mole_fraction(known, method):
    options = {"every": "1h"} | (
        {"method": "eof", "as_published": True} if method == "published" else {"method": method}
    )
    found = emuray.emulate(known, flux=FLUX, regions=QUARTERS, **options)
    assert found.jacobian.dims == ("receptor", "region") and found.region.values.tolist() == [1, 2, 3, 4]
    np.testing.assert_array_equal(found.region_map + 1, QUARTERS)
    np.testing.assert_allclose(found.jacobian.sum("region"), found.mole_fraction, rtol=1e-5)
    for region in range(1, 5):
        theirs = (found.footprint * FLUX.where(region == QUARTERS, 0)).sum(["lat", "lon"])
        np.testing.assert_allclose(found.jacobian.sel(region=region), theirs, rtol=1e-5, atol=1e-20)
    assert not found.jacobian_sd[found.emulated == 0].any()
    assert (found.jacobian_sd.sum("region") >= 0.7 * found.mole_fraction_sd).all() and found.jacobian_sd.any()


def test_the_sd_is_that_of_a_flux_in_that_region_alone(known):
    found = emuray.emulate(known, flux=FLUX, regions=1, **LINEAR)
    np.testing.assert_allclose(found.jacobian_sd[:, 0], found.mole_fraction_sd, rtol=1e-3)


def test_regions_are_small_where_the_footprints_are_large(known, cli):
    FLUX.to_netcdf("flux.nc")
    done = cli("emulate known.nc --every 1h --method linear --flux flux.nc --regions 30 --no-maps -o out.zarr")
    assert done.code == 0, done.err
    found = xr.load_dataset("out.zarr")
    cells = np.bincount(found.region_map.values.ravel())
    at_peak = found.region_map.values.flat[known.footprint.mean("receptor").values.argmax()]
    assert cells.size == 30 and cells[at_peak] < 5 and cells.max() > 100
    assert np.median(found.jacobian.mean("receptor")) > found.mole_fraction.mean() / 60
    assert not [name for name, one in found.items() if "lat" in one.dims and name != "region_map"]
    np.testing.assert_allclose(found.mole_fraction, emuray.emulate(known, flux=FLUX, **LINEAR).mole_fraction)
    with pytest.raises(InputError, match=r"out\.zarr: it was written with --no-maps"):
        emuray.read("out.zarr")


def test_shares_on_another_grid_and_the_rest(known):
    coarse = about(52, 0, 4, 1.5)
    shares = xr.DataArray(np.zeros((2, 4, 4)), {"country": ["=A1", "B"], "lat": coarse.lat, "lon": coarse.lon})
    shares[0, :2] = 0.25
    shares[1, :2] = 0.75
    with pytest.warns(EmurayWarning, match="in none of its regions, and is the region rest"):
        found = emuray.emulate(known, flux=FLUX, regions=shares, **LINEAR)
    assert found.region.values.tolist() == ["=A1", "B", "rest"] and found.jacobian.any("receptor").all()
    np.testing.assert_allclose(3 * found.jacobian[:, 0], found.jacobian[:, 1], rtol=1e-5)
    np.testing.assert_allclose(found.jacobian.sum("region"), found.mole_fraction, rtol=1e-5)


@pytest.mark.parametrize("dim", ["sector", "region"])
def test_sectors_are_kept_apart(known, dim):
    flux = xr.concat([FLUX, 2 * FLUX[::-1].assign_coords(lat=FLUX.lat)], pd.Index(["waste", "cattle"], name=dim))
    flux = flux.assign_attrs(units="mol/m2/s")
    emuray.emulate(known, flux=flux, regions=QUARTERS, output="out.nc", **LINEAR)
    found = emuray.read("out.nc")
    assert found.jacobian.dims == ("receptor", "source", "region")
    alone = emuray.emulate(known, flux=flux.sel({dim: "cattle"}, drop=True), regions=QUARTERS, **LINEAR)
    np.testing.assert_allclose(found.jacobian.sel(source="cattle").sum(), alone.jacobian.sum(), rtol=1e-5)
    with pytest.warns(EmurayWarning, match=f"summed over the 2 values of its {dim}"):
        summed = emuray.emulate(known, flux=flux, **LINEAR)
    np.testing.assert_allclose(found.jacobian.sum(), summed.mole_fraction.sum(), rtol=1e-5)


@pytest.mark.parametrize(("period", "count"), [(None, 3), ("6h", 6), ("month", 2)])
def test_each_period_has_what_its_own_flux_adds(known, period, count):
    runs = synthetic.with_layers(known, hours=4)
    flux = synthetic.daily_flux(GRID)
    found = emuray.emulate(runs, flux=flux, regions=QUARTERS, period=period, **LINEAR)
    assert found.jacobian.dims == ("receptor", "period", "region") and found.period.size == count
    np.testing.assert_allclose(found.jacobian.sum(["period", "region"]), found.mole_fraction, rtol=1e-4, atol=1e-15)
    when = found.time - found.hours_back * synthetic.HOUR
    by_hour = (found.footprint_by_hour * flux.sel(time=when).drop_vars("time")).sum(["lat", "lon"])
    older = (found.footprint_residual * flux.sel(time="2024-03").mean("time")).sum(["lat", "lon"])
    for start, end, ours in zip(
        found.period.values, found.period_end.values, found.jacobian.sum("region").T, strict=True
    ):
        theirs = by_hour.where((when >= start) & (when < end), 0).sum("hours_back")
        theirs += older.where((found.time - 4 * synthetic.HOUR >= start) & (found.time - 4 * synthetic.HOUR < end), 0)
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-14)
    assert emuray.emulate(runs, flux=flux, regions=2, period="all", **LINEAR).jacobian.ndim == 2


def test_weekly_maps_keep_their_own_weeks():
    starts = np.datetime64("2024-01-03", "s") + 7 * DAY * np.arange(20)
    found = Periods.of_maps([Calendar((TimeAxis(starts, starts + 7 * DAY),))], starts[3] + DAY, starts[5])
    assert found.starts.tolist() == starts[3:6].tolist() and found.ends.tolist() == starts[4:7].tolist()


@pytest.mark.filterwarnings("ignore::emuray.EmurayWarning")
def test_a_job_in_parts_has_one_set_of_regions_and_periods(known, monkeypatch):
    times = synthetic.START + np.timedelta64(20, "m") * np.arange(73)
    pd.DataFrame({"time": times, "site": "A"}).to_csv("at.csv", index=False)
    monkeypatch.setattr(parts, "PART", 30)
    options = {"flux": synthetic.daily_flux(GRID), "method": "linear", "period": "12h"}
    emuray.emulate("known.nc", "at.csv", regions=7, maps=False, output="out.zarr", **options)
    found = xr.load_dataset("out.zarr")
    whole = emuray.emulate("known.nc", "at.csv", regions=found.region_map, **options)
    assert len(json.loads(found.fit)["parts"]) == 3
    np.testing.assert_allclose(found.jacobian.sel(period=whole.period), whole.jacobian, rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"flux": None}, "--regions is for mole fractions"),
        ({"regions": 0}, "a whole number from 1"),
        ({"regions": 5000}, "more than the 1,152 cells"),
        ({"regions": "nowhere.nc"}, "nowhere.nc: no such file"),
        ({"regions": 1.5 * QUARTERS}, "whole numbers as labels, or shares"),
        ({"regions": xr.concat([QUARTERS / 5, QUARTERS / 5], "region")}, "its regions overlap"),
        ({"regions": QUARTERS.assign_coords(lat=QUARTERS.lat - 40)}, "none of its regions lies on"),
        ({"regions": xr.concat([QUARTERS, 5 - QUARTERS], "time")}, "changes with time"),
        ({"period": "soon"}, "expected --period"),
        ({"regions": None, "period": "month"}, "needs --regions"),
        ({"maps": False, "members": 2}, "--no-maps leaves out"),
        ({"inner_grid": [-1, 51, 1, 53, 0.1, 0.1]}, "a second --grid needs --met"),
        ({"inner_flux": FLUX}, "--inner-flux is for an inner grid"),
    ],
)
def test_mistakes(known, options, message):
    with pytest.raises(InputError, match=message):
        emuray.emulate(known, **LINEAR | {"flux": FLUX, "regions": QUARTERS} | options)


def test_converting_unlike_outputs_says_what_it_leaves_out(known):
    for site, regions in (("A", QUARTERS), ("B", QUARTERS + 1)):
        emuray.emulate(
            known.isel(receptor=known.site == site), flux=FLUX, regions=regions, output=f"{site}.nc", **LINEAR
        )
    with pytest.warns(EmurayWarning, match="jacobian, jacobian_sd are left out"):
        assert "jacobian" not in emuray.read(["A.nc", "B.nc"])


OUTER = "-2,49,2,51,0.5,0.25"


@pytest.mark.parametrize("inner", ["-0.5,49.75,0.5,50.25,0.05,0.05", "-0.7,49.6,0.2,50.2,0.1,0.1"])
def test_two_grids_count_an_even_flux_once(inner, cli):
    flux = xr.ones_like(synthetic.flux(about(50, 0, 41, 0.25))).assign_attrs(units="nmol/m2/s")
    flux.to_netcdf("flux.nc")
    air.weather().to_netcdf("met.nc")
    air.targets().to_csv("at.csv", index=False)
    line = "emulate --at at.csv --met met.nc --like flexpart --hours-back 6 --flux flux.nc --regions 12"
    done = cli(f"{line} --grid {inner} --grid {OUTER} -o out.nc")
    assert done.code == 0, done.err
    found = xr.load_dataset("out.nc")
    assert found.footprint.shape == (2, 8, 8) and found.nest_region_map.min() > found.region_map.max()
    np.testing.assert_allclose(found.jacobian.sum("region"), found.mole_fraction, rtol=1e-5)
    np.testing.assert_allclose(found.mole_fraction, 1e-9 * found.footprint.sum(["lat", "lon"]), rtol=0.1)
    assert (1e-9 * found.nest_footprint.sum(["nest_lat", "nest_lon"]) > 0.25 * found.mole_fraction).all()


def test_the_inner_flux_replaces_the_outer_one_there():
    inner = about(50, 0, 10, 0.05)
    options = air.job(
        grid=[OUTER, synthetic.flux(inner)], flux=0 * synthetic.flux(about(50, 0, 41, 0.25)), flux_units="mol/m2/s"
    )
    found = emuray.emulate(**options, inner_flux=synthetic.flux(inner), units="ppm/(umol/m2/s)")
    theirs = (found.nest_footprint.values * synthetic.flux(inner).values).sum((1, 2))
    np.testing.assert_allclose(found.mole_fraction, theirs, rtol=1e-5)
    assert (found.mole_fraction_sd > 0).all() and found.nest_footprint.units == "ppm/(umol/m2/s)"
    with pytest.raises(InputError, match=r"must be finer than the outer one .* and lie within it"):
        emuray.emulate(**options | {"grid": [OUTER, "1.5,50,2.5,50.5,0.1,0.1"]})


def test_flexparts_nest_takes_the_place_of_the_cells_that_it_covers(known):
    fine = synthetic.grid(16, 24, step=0.125)
    at = synthetic.footprints().receptors
    nest = np.stack([0.1 * synthetic.plume(fine, lat, lon, 1.0) for lat, lon in zip(at.lat, at.lon, strict=True)])
    Path("run").mkdir()
    known.to_netcdf("run/grid_time_20240302000000.nc")
    synthetic.dataset(fine, at, nest).to_netcdf("run/grid_time_20240302000000_nest.nc")
    found = emuray.emulate("run", flux=FLUX, with_nest=True, regions=QUARTERS, **LINEAR)
    is_inside = (abs(FLUX.lat - 52) < 1) & (abs(FLUX.lon) < 2.25)
    outer = emuray.emulate("run", flux=FLUX.where(~is_inside, 0), regions=QUARTERS, **LINEAR)
    inner = emuray.emulate("run", flux=FLUX, nest=True, regions=QUARTERS, **LINEAR)
    np.testing.assert_allclose(found.nest_footprint, inner.footprint)
    np.testing.assert_allclose(found.jacobian, outer.jacobian + inner.jacobian, rtol=1e-5)
    np.testing.assert_allclose(found.mole_fraction, outer.mole_fraction + inner.mole_fraction, rtol=1e-5)
    np.testing.assert_allclose(found.mole_fraction_sd, outer.mole_fraction_sd + inner.mole_fraction_sd, rtol=0.2)
    with pytest.raises(InputError, match="the inner grid is the outer one"):
        emuray.emulate("known.nc", flux=FLUX, with_nest=True, **LINEAR)

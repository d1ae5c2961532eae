"""The baseline, the particles' end points and the weather at the receptor."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import emuray
from emuray import EmurayWarning, InputError
from emuray.core.fluxes.boundary import Places
from emuray.core.measurements.receptors import Receptors
from emuray.io.boundary.loading import BoundaryFiles
from emuray.io.footprints.grids import read_grid
from emuray.report.observed import with_background
from tests import synthetic
from tests.inversion.air import GRID, METRES_EAST, PPB, SCALE_M, curtains, field, job, targets, weather
from tests.transport.grib import every
from tests.transport.worlds import about

UNIFORM = {"field": field(lambda *_: 1900.0), "curtains": curtains(lambda *_: 1900.0)}
SECONDS_TO_EDGE = 1.05 * METRES_EAST / 10


@pytest.mark.filterwarnings("ignore:.* of the air is not seen")
@pytest.mark.parametrize("hours_back", [1, 6])
@pytest.mark.parametrize("kind", UNIFORM)
def test_a_uniform_boundary_gives_exactly_its_value(kind, hours_back):
    found = emuray.emulate(**job(boundary=UNIFORM[kind], hours_back=hours_back))
    np.testing.assert_allclose(found.baseline, 1900 * PPB, rtol=1e-13)
    np.testing.assert_allclose(found.baseline_sd, 0, atol=1e-20)
    stayed = hours_back == 1
    np.testing.assert_allclose(found.left_grid, 1 - stayed, atol=1e-6)
    np.testing.assert_allclose(found.baseline_assumed, stayed and kind == "curtains", atol=1e-6)
    side = "inside" if stayed and kind == "field" else "w"
    np.testing.assert_allclose(found.baseline_by_side.sel(side=side), found.baseline)


def test_what_had_to_be_assumed_is_said():
    with pytest.warns(EmurayWarning, match="100% of the air is not seen to cross the curtains"):
        emuray.emulate(**job(boundary=UNIFORM["curtains"], hours_back=1))


def test_a_gradient_is_sampled_where_and_when_the_air_came_in():
    boundary = field(lambda hours, lat, lon, height: 1900 + 10 * lon + 3 * hours + 7 * (lat - 50))
    ended = emuray.emulate(**job(boundary=boundary, hours_back=1))
    # The release lasts an hour, so on average the air set out half an hour before it began.
    expected = 1900 - 10 * 36_000 / METRES_EAST + 3 * (np.array([6, 9]) - 0.5)
    np.testing.assert_allclose(ended.baseline / PPB, expected, atol=0.1)
    left = emuray.emulate(**job(boundary=boundary))
    expected = 1900 - 10.5 + 3 * (np.array([6, 9]) + 0.5 - SECONDS_TO_EDGE / 3600)
    np.testing.assert_allclose(left.baseline / PPB, expected, atol=0.1)


def test_its_sd_is_the_spread_between_seeds():
    options = job(boundary=field(lambda hours, lat, lon, height: 1900 + 50 * lat - 0.01 * height), at=targets([6]))
    each = xr.concat([emuray.emulate(**options, seed=seed)[["baseline", "baseline_sd"]] for seed in range(16)], "seed")
    assert 0.6 < float(np.sqrt((each.baseline_sd**2).mean()) / each.baseline.std(ddof=1)) < 2.5


def test_a_gas_is_lost_on_its_way_from_the_boundary():
    found = emuray.emulate(**job(boundary=UNIFORM["field"], lifetime="10h"))
    np.testing.assert_allclose(found.baseline / PPB, 1900 * np.exp(-SECONDS_TO_EDGE / 36_000), rtol=0.01)


def test_a_sounding_has_its_kernel_and_the_air_above_its_particles():
    edges = np.array([1000, 900, 700, 300, 0.0])
    weights = -np.diff(edges) / 1000
    kernel = np.array([1.1, 1.0, 0.9, 0.5])
    prior = np.array([1900, 1900, 1880, 1500.0])
    sounding = {"time": pd.to_datetime(["2024-03-01T09:00"]), "lat": [50.0], "lon": [0.0]}
    variables = {name: ("sounding", values) for name, values in sounding.items()}
    variables["xch4"] = "sounding", [1800.0], {"units": "ppb"}
    variables["xch4_uncertainty"] = "sounding", [5.0], {"units": "ppb"}
    variables["pressure_levels"] = ("sounding", "edge"), [edges]
    variables["pressure_weight"] = ("sounding", "layer"), [weights]
    variables["xch4_averaging_kernel"] = ("sounding", "layer"), [kernel]
    variables["ch4_profile_apriori"] = ("sounding", "layer"), [prior], {"units": "ppb"}
    xr.Dataset(variables).to_netcdf("gosat.nc")
    options = job(at="gosat.nc", column=[0, 3000])

    found = emuray.emulate(**options, boundary=UNIFORM["field"], errors="errors.csv")
    np.testing.assert_allclose(found.baseline, 1900 * PPB * weights @ kernel, rtol=1e-9)
    modelled = found.mole_fraction / PPB + weights @ (1900 * kernel + (1 - kernel) * prior)
    np.testing.assert_allclose(pd.read_csv("errors.csv").model, modelled, rtol=1e-5)
    np.testing.assert_allclose(with_background(found)[0] / PPB, modelled)

    # In air of one temperature, the height is the scale height times −ln σ.
    found = emuray.emulate(**options, boundary=field(lambda hours, lat, lon, height: 1900 - 0.01 * height))
    sigma = (np.arange(10_000) + 0.5) / 10_000
    seen = kernel[np.searchsorted(-edges, -1000 * sigma) - 1]
    assert found.baseline / PPB == pytest.approx(np.mean(seen * (1900 + 0.01 * SCALE_M * np.log(sigma))), abs=0.5)
    above = np.mean(seen * (sigma < np.exp(-3000 / SCALE_M))) / seen.mean()
    assumed = emuray.emulate(**options, boundary=UNIFORM["curtains"]).baseline_assumed
    assert assumed == pytest.approx(above, abs=0.01)


@pytest.mark.filterwarnings("ignore:.*(is not seen|leave the grid)")
@pytest.mark.parametrize(("hours_back", "lifetime"), [(6, None), (2, None), (6, "10h")])
def test_the_sum_of_curtains_times_particle_locations_agrees(hours_back, lifetime):
    boundary = curtains(lambda side, along, height: 1900 + 20 * "nesw".index(side) + 30 * (along - along.mean()))
    options = job(met=weather(9, 12), boundary=boundary, hours_back=hours_back, lifetime=lifetime)
    (path,) = emuray.emulate(**options, format="paris", output="paris")
    found = xr.load_dataset(path, decode_timedelta=False).rename(latitude="lat", longitude="lon")
    for side in "nesw":
        kept = np.exp(-found[f"mean_age_particles_{side}"] / 10) if lifetime else 1
        theirs = found[f"particle_locations_{side}"] * kept * boundary[f"vmr_{side}"].isel(time=0, drop=True)
        theirs = theirs.sum([dim for dim in theirs.dims if dim != "time"])
        np.testing.assert_allclose(theirs / PPB, found.baseline_by_side.sel(side=side) / PPB, atol=0.4)
    assert (found.baseline_by_side.sel(side=["s", "w"]) > 0).any("time").all()


@pytest.mark.parametrize("output", ["out.nc", "out.zarr", "paris"])
def test_end_points_give_the_baseline_in_every_format(output):
    boundary = field(lambda hours, lat, lon, height: 1900 + 10 * lon + 3 * hours)
    at = targets([3, 9])
    options = job(at=at, boundary=boundary, end_points=True, lifetime="2d")
    (path,) = emuray.emulate(**options, output=output, format="paris" if output == "paris" else None)
    found = xr.load_dataset(path, decode_timedelta=False)
    hours = found.time.dt.hour + found.end_seconds / 3600
    theirs = (found.end_weight * (1900 + 10 * found.end_lon + 3 * hours)).sum("particle")
    np.testing.assert_allclose(theirs, found.baseline / PPB, atol=0.15)
    assert (
        found.sizes["particle"] == 256
        and np.allclose(found.end_lon, -1.05, atol=0.03)
        and (found.end_height >= 0).all()
    )


def test_known_runs_get_a_baseline_too(world, quick_fits):
    runs = every(6, world.tower)
    found = emuray.emulate(runs, every="6h", boundary=UNIFORM["field"].isel(time=0), **world.options)
    assert not found.emulated.any()
    np.testing.assert_allclose(found.baseline, 1900 * PPB)


@pytest.mark.parametrize("like", ["flexpart", "stilt"])
def test_the_weather_at_the_receptor(like):
    options = job(met=weather(6, 8), at=targets(height=400.0), like=like)
    (path,) = emuray.emulate(**options, format="paris", output="paris")
    for found in (emuray.emulate(**options), xr.load_dataset(path, decode_timedelta=False), emuray.read(path)):
        np.testing.assert_allclose(found.wind_speed, 10, rtol=1e-3)
        np.testing.assert_allclose(found.wind_from_direction, 180 + np.degrees(np.arctan2(6, 8)), atol=0.1)
        np.testing.assert_allclose(found.air_temperature, 280, atol=0.3)
        np.testing.assert_allclose(found.air_pressure, 1000 * np.exp(-400 / SCALE_M), atol=0.3)
        assert (found.atmosphere_boundary_layer_thickness == 600).all() or like == "stilt"


def test_a_long_sample_has_the_mean_wind_and_end_points_from_all_its_releases(world, quick_fits):
    attrs = {"site": "A", "species": "ch4", "inlet_height_magl": 30, "station_latitude": 50, "station_longitude": 0}
    flask = xr.Dataset({"ch4": ("time", [2000.0], {"units": "ppb"})}, {"time": world.times[[3]]}, attrs)
    flask.assign_attrs(sampling_period=3 * 3600).to_netcdf("flask.nc")
    at = ["flask.nc", pd.DataFrame({"time": world.times[3:6], "site": "A"})]
    boundary = field(lambda hours, lat, lon, height: 1900 + 10 * lon + 3 * hours)
    found = emuray.emulate(every(6, world.tower), at, boundary=boundary, end_points=True, **world.options)
    mean, each = found.isel(receptor=0), found.isel(receptor=slice(1, None))
    wind = (each.wind_speed * np.exp(1j * np.radians(each.wind_from_direction))).mean().item()
    assert float(mean.wind_from_direction) == pytest.approx(np.degrees(np.angle(wind)) % 360, abs=0.01)
    assert float(mean.baseline) == pytest.approx(float(each.baseline.mean()), rel=1e-9, abs=0)
    assert float(mean.baseline_sd) == pytest.approx(np.linalg.norm(each.baseline_sd) / 3, rel=1e-6, abs=0)
    theirs = mean.end_weight * (1900 + 10 * mean.end_lon + 3 * (mean.time.dt.hour + mean.end_seconds / 3600))
    assert float(theirs.sum()) == pytest.approx(float(mean.baseline) / PPB, abs=0.2)


def sampled(given, heights, time="2024-03-01T04:00", grid=GRID, side=0, lon=0.3):
    """In ppb, over ground that is 300 m above the sea."""
    at = Receptors.of(np.datetime64(time), 50, 0)
    boundary = BoundaryFiles(given, ()).read(grid, lambda lat, _: 300 + 0 * lat, at, 1, Path())
    places = np.broadcast_arrays(np.datetime64(time, "s"), 50.4, lon, np.array(heights, float), side)
    return boundary.at(Places(*places)) / PPB


def _standard_pressure(altitude):
    low = 101_325 * (1 - 0.0065 * np.minimum(altitude, 11_000) / 288.15) ** 5.2559
    return low * np.exp(-np.maximum(altitude - 11_000, 0) / 6341.6)


def _hybrid(cams):
    ground = _standard_pressure(cams.altitude.isel(hlevel=0))
    sigma = _standard_pressure(cams.altitude[0, :, 0, 0].values) / float(ground[0, 0, 0])
    levels = {"ap": ("hlevel", 0 * sigma), "bp": ("hlevel", sigma), "Psurf": ground.assign_attrs(units="Pa")}
    return cams.drop_vars("altitude").assign(levels)


def _carbontracker(cams):
    gas = (cams.CH4 / 1000).assign_attrs(units="micromol mol-1")
    return xr.Dataset({"co2": gas, "bg": gas / 2, "co2_ff": gas / 9, "gph": cams.altitude.rename(hlevel="boundary")})


def _by_mass_on_pressure_levels(cams):
    altitudes = cams.altitude[0, :, 0, 0].values
    hpa = _standard_pressure((altitudes[1:] + altitudes[:-1]) / 2) / 100
    gas = (cams.CH4 * PPB * 16.0425 / 28.9644).assign_attrs(units="kg kg**-1")
    return xr.Dataset({"ch4": gas}).assign_coords(level=("level", hpa, {"units": "millibars"}))


def _upside_down(cams):
    return cams.isel({name: slice(None, None, -1) for name in ("level", "hlevel", "latitude")})


@pytest.mark.parametrize(
    "layout", [xr.Dataset.copy, _hybrid, _carbontracker, _by_mass_on_pressure_levels, _upside_down]
)
def test_each_layout_of_a_field_gives_the_same_air(layout):
    layout(field(lambda hours, lat, lon, height: 1900 + hours + lat + lon - 0.01 * height)).to_netcdf("field.nc")
    heights = np.array([100, 700, 5000])
    np.testing.assert_allclose(sampled("field.nc", heights), 1900 + 4 + 50.4 + 0.3 - 0.01 * heights, atol=0.2)


def test_files_continue_each_other_and_months_hold_throughout():
    whole = field(lambda hours, *_: 1900 + hours)
    whole.isel(time=slice(6, None)).to_netcdf("a.nc")
    whole.isel(time=slice(6)).to_netcdf("b.nc")
    assert sampled("?.nc", [50]) == pytest.approx(1904)
    months = [
        curtains(lambda *_, ppb=ppb: ppb).assign_coords(time=pd.to_datetime([day]))
        for ppb, day in ((1800, "2024-02"), (1900, "2024-03"))
    ]
    assert sampled(months, [50], "2024-02-29T23:00") == pytest.approx(1800)
    assert sampled(months, [50], "2024-03-31T23:00") == pytest.approx(1900)


def test_openghgs_own_curtains(shared):
    path = shared / "formats/boundary/ch4_EUROPE_201208.nc"
    own = xr.load_dataset(path)
    found = sampled(path, [1500, 2500], "2012-08-20", read_grid(str(path)), side=2, lon=float(own.lon[100]))
    np.testing.assert_allclose(found * PPB, own.vmr_s[1:3, 100, 0], rtol=1e-6)


@pytest.mark.parametrize(
    ("boundary", "message"),
    [
        (curtains(lambda *_: 1900.0, about(50, 1, 21, 0.1)), "its curtains hang about"),
        (UNIFORM["curtains"].drop_vars("vmr_e"), "lacks vmr_e"),
        (UNIFORM["curtains"] / PPB, "cannot be in mol/mol"),
        (UNIFORM["curtains"].where(lambda found: found.height < 9000), "values for 2024-03-01T00:00:00 are missing"),
        (UNIFORM["field"].isel(time=slice(3)), "it has nothing for the targets at 2024-03-01T06"),
        (UNIFORM["field"].sel(latitude=slice(0, 40)), "not all of the footprints' grid"),
        (UNIFORM["field"].drop_vars("altitude"), "does not say how high"),
        (UNIFORM["field"].assign(N2O=UNIFORM["field"].CH4), "several variables that could be the gas"),
        (synthetic.flux(GRID).to_dataset(), "neither OpenGHG's curtains"),
    ],
)
def test_a_boundary_that_cannot_serve_is_refused_by_name(boundary, message):
    boundary.to_netcdf("boundary.nc")
    with pytest.raises(InputError, match=f"boundary.nc: .*{message}"):
        emuray.emulate(**job(boundary="boundary.nc"))


def test_other_mistakes(known):
    UNIFORM["field"].to_netcdf("boundary.nc")
    with pytest.raises(InputError, match="boundary values of CH4"):
        emuray.emulate(**job(boundary="boundary.nc", flux=synthetic.flux(GRID).assign_attrs(species="co2")))
    with pytest.raises(InputError, match="one of the inputs"):
        emuray.emulate(**job(boundary="boundary.nc"), output="boundary.nc")
    with pytest.raises(InputError, match="give it with --met"):
        emuray.emulate(known, every="1h", boundary="boundary.nc")

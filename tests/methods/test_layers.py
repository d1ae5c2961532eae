"""Hourly layers: read, emulated, written, and felt by a flux that varies within a day."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import emuray
from emuray import EmurayWarning, InputError
from emuray.io.footprints.hourly_layers import hour_shares
from tests import synthetic
from tests.io import makers
from tests.synthetic import HOUR, START

ON = synthetic.grid(24, 24)
pytestmark = pytest.mark.filterwarnings("ignore:.*(particle_locations|too few known)")


@pytest.fixture(scope="module")
def truth():
    return synthetic.with_layers(synthetic.series(25, 1, ON, step=1.0))


@pytest.fixture
def kept(truth):
    return truth.isel(receptor=slice(None, None, 2))


def assert_whole(found):
    assert found.footprint_by_hour.dims == ("receptor", "hours_back", "lat", "lon")
    assert found.footprint_by_hour.min() >= 0 and found.footprint_residual.min() >= 0
    total = found.footprint_by_hour.sum("hours_back") + found.footprint_residual
    np.testing.assert_allclose(total, found.footprint, rtol=1e-5, atol=1e-9)


def by_the_formula(found, flux):
    """OpenGHG's, for a flux whose steps are whole hours."""
    months = flux.resample(time="MS").mean().sel(time=found.time, method="ffill").drop_vars("time")
    moles = (found.footprint_residual * months).sum(["lat", "lon"])
    for back in found.hours_back.values:
        then = flux.sel(time=found.time - back * HOUR, method="ffill").drop_vars("time")
        moles += (found.footprint_by_hour.sel(hours_back=back) * then).sum(["lat", "lon"])
    return moles.values


@pytest.mark.parametrize("method", ["auto", "blend", "linear", "nearest", "cvae", "eof", "guided"])
def test_every_method_gives_layers_that_sum_to_the_footprint_and_feel_their_own_hours(truth, kept, method):
    flux, more = synthetic.daily_flux(ON), {"guide": truth, "guide_particles": 500} if method == "guided" else {}
    more["as_published"] = method == "eof"
    found = emuray.emulate(kept, every="1h", method=method, flux=flux, samples=4, **more)
    assert_whole(found)
    np.testing.assert_allclose(found.mole_fraction, by_the_formula(found, flux), rtol=1e-5)
    np.testing.assert_allclose(found.footprint_by_hour[::2], kept.footprint_by_hour, rtol=1e-5)
    assert (found.mole_fraction_sd[1::2] > 0).all()
    ages = (x.footprint_by_hour.sum(["lat", "lon"]) / x.footprint.sum(["lat", "lon"]) for x in (found, truth))
    np.testing.assert_allclose(*ages, atol=0.25 if method == "eof" else 0.04)


def test_linear_is_the_linear_interpolation_of_the_layers(kept):
    found, layers = emuray.emulate(kept, every="1h", method="linear"), kept.footprint_by_hour.values
    np.testing.assert_allclose(found.footprint_by_hour[1::2], (layers[1:] + layers[:-1]) / 2, rtol=1e-5, atol=1e-9)


def test_a_plume_where_its_neighbours_have_none_and_at_a_new_place_gets_the_ages_of_its_distance(truth):
    turned = truth.assign(footprint=truth.footprint.copy(data=truth.footprint.values[:, ::-1, ::-1]))
    guides = turned.drop_dims("hours_back").drop_vars("footprint_residual").isel(receptor=[1, 3])
    found = emuray.emulate(truth.isel(receptor=[0, 2, 4]), guide=guides, guide_particles=10**6)
    moved = emuray.emulate(truth, {"time": [START + 5 * HOUR], "lat": [52.6], "lon": [0.9], "height": [50]})
    for one in (found, moved):
        assert_whole(one)
        wanted = synthetic.with_layers(one[["footprint", "release_lat", "release_lon"]]).footprint_by_hour
        assert abs(one.footprint_by_hour - wanted).sum() < 0.3 * wanted.sum()  # any that is misplaced counts twice


def test_a_flux_in_steps_of_three_hours_and_one_that_starts_late(kept):
    flux = synthetic.daily_flux(ON, "3h").sel(time=slice(None, "2024-03-02T21"))
    found = emuray.emulate(kept, every="1h", flux=flux, method="linear")
    np.testing.assert_allclose(found.mole_fraction, by_the_formula(found, flux), rtol=1e-5)
    with pytest.warns(EmurayWarning, match="3 targets feel hours that it lacks"):
        late = emuray.emulate(kept, every="1h", flux=flux.sel(time=slice(START, None)), method="linear")
    np.testing.assert_allclose(late.mole_fraction[3:], found.mole_fraction[3:], rtol=1e-6)
    with pytest.warns(EmurayWarning, match="no hourly layers: each feels the flux at its release"):
        plain = emuray.emulate(kept, every="1h", flux=flux, method="linear", layers="drop")
    at_release = flux.sel(time=plain.time, method="ffill").drop_vars("time")
    np.testing.assert_allclose(plain.mole_fraction, (plain.footprint * at_release).sum(["lat", "lon"]), rtol=1e-5)


def test_evaluate_scores_against_the_truths_own_layers(truth):
    flux = synthetic.daily_flux(ON)
    (experiment,) = emuray.evaluate(truth, flux=flux, methods="linear")["experiments"]
    found = emuray.emulate(truth.isel(receptor=slice(None, None, 2)), truth, flux=flux, method="linear")
    error = (found.mole_fraction.values - by_the_formula(truth.set_coords("time"), flux))[1::2]
    assert experiment["phases"][0]["methods"]["linear"]["mole_rmse"] == pytest.approx(
        np.sqrt((error**2).mean()), rel=1e-3
    )


def test_acrg_to_paris_and_back_stays_co2_with_its_layers(case):
    case("time_resolved_part_dropped")
    (path,) = emuray.emulate("co2.nc", every="1h", format="paris", output="out")
    written, again = xr.load_dataset(path), emuray.read(path)
    assert written.srr_time_resolved.dims == ("time", "latitude", "longitude", "resolution")
    assert written.resolution.values.tolist() == [0, 1, 2] and written.species == "co2"
    assert json.loads(written.openghg_arguments)["time_resolved"] is True
    assert_whole(again)
    np.testing.assert_allclose(again.footprint_by_hour.sum(["lat", "lon"]), 0.25, rtol=0.02)
    np.testing.assert_array_equal(
        again.footprint_by_hour, written.srr_time_resolved.transpose("time", "resolution", ...)
    )


def test_layers_are_converted_with_the_footprints_and_follow_the_grids_order(kept):
    flipped = makers.acrg(kept).isel(lat=slice(None, None, -1))
    found = emuray.read(flipped, units="s m3 kg-1", layer_height=40)
    assert_whole(found)
    np.testing.assert_allclose(found.footprint_by_hour * 0.0289644 / 40, kept.footprint_by_hour, rtol=1e-5)


def test_layers_that_are_empty_or_in_only_some_files_are_dropped_aloud(kept):
    name = makers.acrg(kept)
    first, second = name.isel(time=slice(5)), name.isel(time=slice(5, None))
    for files, cause in (
        ([first, second.drop_dims("H_back")], "has no hourly layers"),
        (
            [first, second.isel(H_back=[0, 1, 4]).assign_coords(H_back=[0, 1, 2])],
            "has 2 hourly layers, and another file 4",
        ),
        (name.assign(fp_HiTRes=name.fp_HiTRes * np.nan), "are empty"),
    ):
        with pytest.warns(EmurayWarning, match=f"{cause}, so no layers are kept"):
            assert "footprint_by_hour" not in emuray.read(files)
        with pytest.raises(InputError, match="--layers keep cannot be met"):
            emuray.read(files, layers="keep")


def test_layers_that_miss_their_footprint_are_scaled_to_it(kept):
    name = makers.acrg(kept)
    with pytest.warns(EmurayWarning, match="13 footprints differ from the sum of their layers"):
        found = emuray.read(name.assign(fp_HiTRes=0.52 * name.fp_HiTRes))
    np.testing.assert_allclose(found.footprint_by_hour, kept.footprint_by_hour, rtol=1e-5)


def test_very_large_layers_are_returned_in_memory_only_if_asked_for(kept, monkeypatch):
    monkeypatch.setattr("emuray.api.HELD_LAYER_BYTES", 1000)
    with pytest.warns(EmurayWarning, match="are not returned"):
        assert "footprint_residual" not in emuray.read(kept)
    assert_whole(emuray.read(kept, layers="keep"))


@pytest.mark.filterwarnings("ignore:.*(detached|far from)")
@pytest.mark.parametrize("binary", [False, True])
def test_flexparts_outputs_become_layers_only_when_needed(tmp_path, binary):
    # Its four outputs begin at 11, 10, 9 and 8 o'clock, and its releases at 9, 10 and 11.
    run = makers.flexpart_binary(tmp_path / "run") if binary else makers.flexpart_netcdf()
    found, slices = emuray.read(run, layers="keep"), makers.FIELD[:, :, :, 0].sum(0)
    np.testing.assert_allclose(found.footprint_by_hour[2, :4], slices[2], rtol=1e-5)
    np.testing.assert_allclose(found.footprint_by_hour[0, :2], [slices[0, :3].sum(0), slices[0, 3]], rtol=1e-5)
    assert found.hours_back.size == 24
    for flux, layered in ((synthetic.flux(found), False), (synthetic.daily_flux(found), True)):
        assert ("footprint_by_hour" in emuray.emulate(run, every="30min", flux=flux, method="linear")) == layered


def test_stilts_layers_lie_by_their_stamps_and_the_oldest_are_residual():
    plume, backs = synthetic.plume(ON, 52, 0, 1), np.array([30, 5, 2, 1])
    run = makers.stilt(plume * backs[:, None, None], ON.lat, ON.lon).assign_coords(time=START - backs * HOUR)
    found = emuray.read(run, receptor=f"{pd.Timestamp(START):%Y-%m-%dT%H:%M},0,52,5", layers="keep")
    totals = found.footprint_by_hour[0].sum(["lat", "lon"]) / plume.sum()
    np.testing.assert_allclose(totals, [0, 1, 2, 0, 0, 5, *[0] * 18], rtol=1e-5)
    np.testing.assert_allclose(found.footprint_residual[0], 30 * plume, rtol=1e-5)


@given(st.floats(-23, 3), st.floats(0.01, 12))
def test_a_slice_is_shared_whole_among_the_hours_that_it_overlaps(start, length):
    shares = hour_shares(start, start + length, 24)
    moments = start + length * (np.arange(2000) + 0.5) / 2000
    np.testing.assert_allclose(
        shares, np.bincount(np.maximum(-np.floor(moments), 0).astype(int), None, 24) / 2000, atol=2e-3
    )


def test_weybournes_layers_are_read_as_they_are(shared):
    path = shared / "formats/name_acrg/WAO-20magl_UKV_co2_EUROPE_201801.day01.nc"
    found, raw = emuray.read(path), xr.load_dataset(path).fp_HiTRes.transpose("time", "H_back", ...)
    assert_whole(found)
    np.testing.assert_allclose(found.footprint_by_hour, raw[:, :24], atol=3e-5)
    np.testing.assert_allclose(found.footprint_residual, raw[:, 24], atol=3e-5)

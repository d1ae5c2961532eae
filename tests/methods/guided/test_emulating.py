"""`emulate --guide`: alone, with full runs, with gaps, and with guides that are wrong."""

import json
import lzma
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import emuray
from emuray import EmurayWarning, InputError
from emuray.config.kinds import PACKAGED
from emuray.methods.guided.emulator import GuidedEmulator
from tests import synthetic
from tests.conftest import ROOT
from tests.io import makers


@pytest.fixture(scope="module")
def truth():
    return synthetic.series(16, 2, step=1)


@pytest.fixture
def guide(truth):
    (made := synthetic.run_of(truth, 125)).to_netcdf("guide.nc")
    return made


@pytest.fixture
def full(truth):
    return synthetic.run_of(truth, 8000).isel(receptor=slice(None, None, 3))


def fit(found):
    return json.loads(found.attrs["fit"])["guided"]


def error(found, truth, power=1.0):
    return float(np.square(found.footprint.values**power - truth.footprint.values**power).sum())


def test_it_beats_real_guides_and_keeps_their_mass():
    truth, guide = (emuray.read(PACKAGED / f"sample_plains{end}.nc") for end in ("", "_guide"))
    flux = synthetic.flux(truth)
    found = emuray.emulate(guide=guide, flux=flux)
    moles, raw = ((one.footprint * flux).sum(["lat", "lon"]).values for one in (truth, guide))
    assert error(found, truth) < 0.65 * error(guide, truth) and error(found, truth, 0.5) < 0.3 * error(
        guide, truth, 0.5
    )
    assert np.std(found.mole_fraction.values - moles) < 0.85 * np.std(raw - moles)
    assert float(found.footprint.sum() / truth.footprint.sum()) == pytest.approx(1, abs=0.02)
    plume = (found.footprint > 0.01 * found.footprint.max(["lat", "lon"])).values
    assert 0.85 < (abs(found.footprint - truth.footprint) <= 1.645 * found.footprint_sd).values[plume].mean() < 0.96
    assert 0.8 < np.mean(abs(found.mole_fraction.values - moles) <= 1.645 * found.mole_fraction_sd.values) < 0.99


def test_the_guides_receptors_are_the_targets_and_get_every_output(cli, truth, guide):
    synthetic.flux(truth).to_netcdf("flux.nc")
    done = cli("emulate --guide guide.nc --flux flux.nc --members 60 -o out.nc")
    assert done.code == 0 and "32 targets have a guide" in done.err and "warning" not in done.err
    found = xr.load_dataset("out.nc")
    assert (found.time == truth.time).all() and found.emulated.all() and not found.extrapolated.any()
    assert error(found, truth, 0.5) < 0.5 * error(guide, truth, 0.5) and "particles" not in found
    moles = (found.footprint_members * synthetic.flux(truth)).sum(["lat", "lon"])
    assert float((moles.std("member") / found.mole_fraction_sd).mean()) == pytest.approx(1, abs=0.2)
    assert ((found.error_share > 0) & (found.error_share <= 1)).all()


def test_a_result_does_not_depend_on_the_other_targets(truth, guide):
    everything = emuray.emulate(guide=guide, members=2)
    some = emuray.emulate(at=truth.isel(receptor=[20, 3]), guide=guide, members=2, method="guided")
    for name in ("footprint", "footprint_sd", "footprint_members"):
        np.testing.assert_allclose(some[name], everything[name][[20, 3]], rtol=1e-5, atol=1e-12)


def test_full_runs_pass_through_help_their_neighbours_and_calibrate(truth, guide, full):
    with warnings.catch_warnings(action="error", category=EmurayWarning):
        both, alone, unused = (
            emuray.emulate(files, guide=guide, method=method)
            for files, method in ((full, "auto"), (None, "auto"), (full, "guided"))
        )
    new = {"receptor": both.emulated.values == 1}
    np.testing.assert_array_equal(both.footprint[::3], full.footprint)
    assert error(both[new], truth[new], 0.5) < 0.9 * error(alone[new], truth[new], 0.5)
    assert (fit(both)["pairs"], fit(both)["subset"], fit(both)["gains"]) == (11, False, [1] * 5)
    np.testing.assert_array_equal(unused[new].footprint, alone[new].footprint)


def test_a_count_that_flatters_the_guides_is_found_out(truth, full):
    honest = synthetic.run_of(truth, 125)
    flattered = honest.assign(particles=200 * honest.particles)
    full = full.drop_vars("particles")
    assert (
        fit(emuray.emulate(full, guide=flattered))["cell_factor"]
        > 2 * fit(emuray.emulate(full, guide=honest))["cell_factor"]
    )


def test_targets_without_a_guide_inherit_the_guides_uncertainty(truth, guide, monkeypatch):
    sparse = guide.isel(receptor=np.arange(32) // 2 % 3 == 0)
    found = emuray.emulate(guide=sparse, at=truth, flux=synthetic.flux(truth))
    between = {"receptor": ~np.isin(truth.time, sparse.time)}
    linear = emuray.emulate(sparse, at=truth, method="linear")
    assert fit(found)["guided"] == 12 and error(found[between], truth[between], 0.5) < error(
        linear[between], truth[between], 0.5
    )
    np.testing.assert_array_equal(found.footprint[:2], emuray.emulate(guide=sparse).footprint[:2])
    # A second away from a guide, interpolation adds nothing, so all the sd is the guide's.
    beside = emuray.emulate(guide=sparse, at={"time": [truth.time.values[6] + np.timedelta64(1, "s")], "site": ["A"]})
    assert float(beside.footprint_sd.sum() / found.footprint_sd[6].sum()) == pytest.approx(1, abs=0.1)
    with pytest.raises(InputError, match="20 targets have no guide, the first at A 50 m, 2024-03-01T01:00:00"):
        emuray.emulate(guide=sparse, at=truth, method="guided")


def distance(dataset):
    return np.hypot((dataset.lat - dataset.release_lat) / 0.25, (dataset.lon - dataset.release_lon) / 0.375)


def test_a_biased_guide_is_corrected(truth, guide, full):
    biased = guide.assign(
        footprint=guide.footprint * np.where(distance(guide).transpose("receptor", ...) < 5, 1.3, 0.7)
    )
    biased.footprint.attrs = guide.footprint.attrs
    with pytest.warns(EmurayWarning, match="guides are biased.*That is corrected"):
        found = emuray.emulate(full, guide=biased)
    assert fit(found)["gains"][0] == pytest.approx(1 / 1.3, abs=0.05) and fit(found)["gains"][3] > 1.2
    assert error(found, truth) < 0.2 * error(biased, truth)


@pytest.fixture(scope="module")
def plains():
    return [emuray.read(PACKAGED / f"sample_plains{end}.nc").isel(receptor=slice(36)) for end in ("", "_guide")]


def test_guides_that_point_another_way_are_named_and_turned_back(plains):
    truth, guide = plains
    full = truth.isel(receptor=slice(None, None, 5))
    askew = guide.copy(deep=True)
    lon, lat = np.meshgrid(guide.lon, guide.lat)
    for values, x, y in zip(askew.footprint.values, guide.release_lon.values, guide.release_lat.values, strict=True):
        cosine = np.cos(np.radians(y))
        moved = ((lon - x) * cosine + 1j * (lat - y)) * np.exp(1j * np.radians(15))
        edges = [np.append(axis, 2 * axis[-1] - axis[-2]) - (axis[1] - axis[0]) / 2 for axis in (lat[:, 0], lon[0])]
        places = (y + moved.imag).ravel(), (x + moved.real / cosine).ravel()
        values[:] = np.histogram2d(*places, edges, weights=values.ravel())[0]
    with pytest.warns(EmurayWarning, match="the guides point 1[456]° anticlockwise of their full runs"):
        found = emuray.emulate(full, guide=askew)
    assert error(found, truth, 0.5) < 0.4 * error(askew, truth, 0.5)
    assert fit(emuray.emulate(full, guide=guide))["turn_degrees"] == 0


def test_guides_of_another_model_need_full_runs_to_fit_the_difference(plains):
    truth, guide = plains
    truth = truth.assign(footprint=truth.footprint.copy(data=1.4 * truth.footprint.values))
    full = truth.assign_attrs(transport_model="NAME").isel(receptor=slice(None, None, 4))
    guide = guide.assign_attrs(transport_model="FLEXPART")
    with pytest.warns(EmurayWarning) as said:
        found = emuray.emulate(full, guide=guide)
    assert any("its runs of FLEXPART are fitted to the full runs of NAME" in str(one.message) for one in said)
    assert found.transport_model == "NAME" and error(found, truth) < 0.2 * error(guide, truth)
    for some, options, cause in ((full.isel(receptor=[0, 1]), {}, "there are 2"), (full, {"method": "guided"}, "none")):
        with pytest.raises(InputError, match=f"its model is FLEXPART, .* at least 6 full runs .*{cause}"):
            emuray.emulate(some, guide=guide, **options)


def test_a_guide_that_stops_short_is_said_to_be_past_correcting(guide, full):
    with pytest.warns(EmurayWarning, match="guides are biased.*Only factors up to 3"):
        emuray.emulate(full, guide=guide.assign(footprint=guide.footprint.where(distance(guide) < 6, 0)))


@pytest.mark.parametrize("counted", [True, False])
def test_a_guide_that_is_part_of_its_full_run_does_not_shrink_the_sd(truth, guide, counted):
    rest = synthetic.run_of(truth, 250).isel(receptor=slice(None, None, 2))
    whole = rest.copy(deep=True).assign(particles=rest.particles + 125)
    whole.footprint.values = (2 * rest.footprint.values + guide.footprint.values[::2]) / 3
    rest, whole = (run if counted else run.drop_vars("particles") for run in (rest, whole))
    with pytest.warns(EmurayWarning, match="particles are among the full runs'"):
        found = fit(emuray.emulate(whole, guide=guide))
    expected = fit(emuray.emulate(rest, guide=guide))
    assert found["subset"] and not expected["subset"]
    assert found["cell_factor"] == pytest.approx(expected["cell_factor"], rel=0.04)


def test_a_full_run_that_is_its_own_guide_calibrates_nothing(guide):
    with pytest.warns(EmurayWarning, match="no more particles than their guides"):
        assert fit(emuray.emulate(guide.isel(receptor=slice(9)), guide=guide))["pairs"] == 0


def test_counts_may_differ_between_receptors(truth, guide):
    mixed = xr.concat(
        [guide.isel(receptor=slice(16)), synthetic.run_of(truth, 2000).isel(receptor=slice(16, None))], "receptor"
    )
    found = emuray.emulate(guide=mixed)
    relative = (found.footprint_sd.sum(["lat", "lon"]) / found.footprint.sum(["lat", "lon"])).values
    assert relative[20:].max() < 0.7 * relative[:12].min()


def test_the_count_comes_from_the_file_or_else_the_flag(cli, guide):
    guide.drop_vars("particles").to_netcdf("bare.nc")
    refused = cli("emulate --guide bare.nc -o out.nc")
    assert refused.code == 2 and "bare.nc: it does not state its count of particles" in refused.err
    expected = emuray.emulate(guide=guide).footprint_sd
    np.testing.assert_array_equal(emuray.emulate(guide="bare.nc", guide_particles=125).footprint_sd, expected)
    with pytest.warns(EmurayWarning, match="count of particles that was given is ignored"):
        np.testing.assert_array_equal(emuray.emulate(guide=guide, guide_particles=999).footprint_sd, expected)
    flexpart = makers.flexpart_of(guide).assign(RELPART=("numpoint", guide.particles.values))
    assert emuray.read(flexpart).particles.values.tolist() == [125] * 32
    found = emuray.emulate(guide=flexpart, units=guide.footprint.units)
    np.testing.assert_allclose(found.footprint_sd, expected, rtol=1e-2, atol=1e-4 * float(expected.max()))


@pytest.mark.parametrize("folder", ["flexpart10_netcdf", "flexpart10_binary"])
def test_real_flexpart_files_give_their_counts(shared, folder):
    with xr.open_dataset(next((shared / "formats/flexpart10_netcdf").glob("*.nc")), decode_timedelta=False) as raw:
        assert sorted(emuray.read(shared / "formats" / folder).particles.values) == sorted(raw.RELPART.values)


def with_units(dataset, units):
    return dataset.assign(footprint=dataset.footprint.assign_attrs(units=units))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: d.isel(lat=slice(1, None)), "its grid"),
        (lambda d: with_units(d, "ppm/(umol/m2/s)"), "its units"),
        (lambda d: d.assign_attrs(species="rn", species_lifetime_hrs=132), "its footprints are of rn"),
        (lambda d: d.assign(release_height=d.release_height + 50), "not at the height of any of its inlets"),
        (lambda d: d.assign(release_lat=d.release_lat + 0.5), "but that site of full.nc is not"),
        (lambda d: d.assign_attrs(release_seconds=0), "lasts 0 h, but its releases in full.nc last 1 h .FLEXPART 10"),
        (lambda d: d.assign(time=d.time + 240 * synthetic.HOUR), "no guide is at or near any target"),
        (lambda d: d.assign(particles=("lat", d.lat.values)), "expected particles"),
    ],
)
def test_a_guide_of_something_else_is_refused_by_name(truth, guide, full, change, cause):
    full.assign_attrs(release_seconds=3600).to_netcdf("full.nc")
    change(guide).to_netcdf("other.nc")
    with pytest.raises(InputError, match=f"other.nc: .*{cause}"), warnings.catch_warnings(action="ignore"):
        emuray.emulate("full.nc", at=truth, guide="other.nc", output="out.nc")
    assert not Path("out.nc").exists()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("guide.nc --guide guide.nc --method linear", "cannot use guides"),
        ("guide.nc --every 1h --method guided", "give them with --guide"),
        ("--every 1h", "no input files"),
        ("--guide guide.nc --model old", "this model has no guided network"),
    ],
)
def test_requests_that_cannot_be_met(cli, guide, line, cause):
    Path("old").write_bytes(lzma.decompress((ROOT / "tests/fixtures/v1/model.safetensors.xz").read_bytes()))
    done = cli(f"emulate {line} -o out.nc")
    assert done.code == 2 and cause in done.err


def test_the_output_may_not_replace_a_guide(guide):
    with pytest.raises(InputError, match=r"guide\.nc"):
        emuray.emulate(guide="guide.nc", output="guide.nc")


def test_paris_files(guide, full):
    with pytest.warns(EmurayWarning, match="particle_locations"):
        files = emuray.emulate(full, guide=guide, format="paris", output="paris")
    np.testing.assert_allclose(
        emuray.read(files).sortby(["time", "site"]).footprint, emuray.emulate(full, guide=guide).footprint, rtol=1e-6
    )


def test_an_interrupted_job_resumes(cli, monkeypatch):
    synthetic.run_of(synthetic.series(30, 2, synthetic.grid(16, 16), step=1), 125).to_netcdf("guide.nc")
    honest, asked = GuidedEmulator.predict, []

    def predict(self, rows):
        asked.append(len(rows))
        if len(asked) == 2:
            raise KeyboardInterrupt
        return honest(self, rows)

    monkeypatch.setattr(GuidedEmulator, "predict", predict)
    assert [cli("emulate --guide guide.nc -o out.nc").code for _ in range(2)] == [130, 0] and asked == [48, 12, 12]
    np.testing.assert_array_equal(xr.load_dataset("out.nc").footprint, emuray.emulate(guide="guide.nc").footprint)

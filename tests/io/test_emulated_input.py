"""emuray's own output, read again."""

import warnings

import numpy as np
import pytest
import xarray as xr

import emuray
from emuray import EmurayWarning, InputError
from tests import synthetic


@pytest.fixture
def emulated():
    known = synthetic.series(5, 1, synthetic.grid(12, 12))
    return emuray.emulate(known, every="1h", method="linear", flux=synthetic.flux(known), members=2)


def test_everything_survives_reading_and_a_change_of_units(emulated):
    xr.testing.assert_equal(emuray.read(emulated), emulated)
    there = emuray.read(emulated, units="s m3 kg-1", layer_height=40)
    np.testing.assert_allclose(there.footprint_sd * 0.0289644 / 40, emulated.footprint_sd, rtol=1e-5)
    assert there.model_hash == emulated.model_hash


def test_the_flag_and_the_sd_survive_paris_files(emulated):
    with warnings.catch_warnings(action="ignore"):
        once = emuray.convert(emulated, "once", format="paris")
        back = emuray.read(emuray.convert(once, "twice", format="paris"))
    for name in ("footprint", "footprint_sd", "emulated", "extrapolated", "mole_fraction_sd"):
        np.testing.assert_array_equal(back[name], emulated[name])


def test_a_real_run_replaces_an_emulated_one(emulated):
    real = synthetic.series(9, 1, synthetic.grid(12, 12), step=1).isel(receptor=[1])
    with pytest.warns(EmurayWarning, match="came twice"):
        found = emuray.read([emulated, real])
    assert found.emulated.values[:4].tolist() == [0, 0, 0, 1] and not found.footprint_sd[1].any()
    np.testing.assert_array_equal(found.footprint[1], real.footprint[0])


def test_emulated_rows_are_neither_neighbours_nor_truth(emulated):
    spoilt = emulated.assign(
        footprint=emulated.footprint.where(emulated.emulated == 0, 9.0).assign_attrs(emulated.footprint.attrs)
    )
    with pytest.warns(EmurayWarning, match="4 footprints are themselves emulated, and are left out"):
        np.testing.assert_array_equal(emuray.emulate(spoilt, every="1h", method="linear").footprint, emulated.footprint)
        assert emuray.evaluate(spoilt, methods="linear")["footprints"] == 5
    with pytest.raises(InputError, match="--use-emulated"):
        emuray.emulate(emulated.isel(receptor=emulated.emulated == 1), every="1h")


def test_nor_are_they_trained_on():
    plumes = synthetic.scattered(30).assign(emulated=("receptor", np.arange(30) % 3 == 0))
    with pytest.warns(EmurayWarning, match="left out"):
        assert emuray.train(plumes, "model", settings=synthetic.TINY)["data"]["footprints"] == 20


def test_when_asked_for_they_are_used_and_stay_flagged(emulated):
    found = emuray.emulate(emulated, every="30min", method="linear", use_emulated=True)
    assert found.emulated.values[:5].tolist() == [0, 1, 1, 1, 0]
    np.testing.assert_array_equal(found.footprint_sd[2], emulated.footprint_sd[1])


def test_their_sd_is_passed_on_to_neighbours_members_and_correlations(emulated):
    options = {"every": "30min", "method": "linear", "use_emulated": True, "flux": synthetic.flux(emulated)}
    found = emuray.emulate(emulated, members=4, **options)
    exact = emuray.emulate(emulated.assign(footprint_sd=0 * emulated.footprint_sd), **options)
    # Half past lies midway between a real run and an emulated row.
    inherited = np.hypot(exact.footprint_sd[1], emulated.footprint_sd[1] / 2)
    np.testing.assert_allclose(found.footprint_sd[1], inherited, rtol=1e-4)
    assert found.mole_fraction_sd[1] > exact.mole_fraction_sd[1]
    assert found.footprint_members[2].std("member").sum() > 0 and found.error_share[2] > 0 == found.error_share[0]

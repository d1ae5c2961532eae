"""The shipped model on real footprints."""

import json
import subprocess
import sys

import numpy as np
import pytest

import emuray
from emuray.config.kinds import PACKAGED
from emuray.methods.blend.network import BlendNetwork
from tests import synthetic
from tests.conftest import SHARED


@pytest.fixture(scope="module")
def sample():
    return emuray.read(PACKAGED / "sample_uk.nc")


@pytest.mark.long
def test_auto_beats_linear_with_honest_uncertainty(sample):
    (found,) = emuray.evaluate(sample, methods="auto")["experiments"]
    scores = found["methods"]["auto"]
    assert scores["root_mse_ratio"] < 0.8 and scores["true_cell_coverage"] > 0.8
    assert scores["mse_ratio"] < 0.65 and scores["mole_rmse_ratio"] < 1 and abs(scores["total_bias"]) < 0.03
    assert 0.84 < scores["cell_coverage"] < 0.97 and 0.82 < scores["mole_coverage"] < 0.97
    errors = {name: result["error"] for name, result in found["inversion"].items()}
    assert errors["all true footprints"] < errors["auto, with its sd"] < errors["linear, taken as exact"]


@pytest.mark.long
def test_calibration_mends_a_network_that_is_too_sure(sample, monkeypatch):
    def too_sure(*arguments):
        found = honest(*arguments)
        return found._replace(sd=found.sd / 3, total_sd=found.total_sd / 3)

    honest = BlendNetwork.forward
    monkeypatch.setattr(BlendNetwork, "forward", too_sure)
    scores = emuray.evaluate(sample, methods="blend")["experiments"][0]["methods"]["blend"]
    assert 0.7 < scores["cell_coverage"] < 0.96 and 0.65 < scores["mole_coverage"] < 0.97


def test_a_place_that_was_never_simulated():
    (found,) = emuray.evaluate(synthetic.series(8, 4), hide_site="A", methods="auto")["experiments"]
    assert found["hidden"] == 8 and found["methods"]["auto"]["mse_ratio"] < 0.7


def test_sd_grows_with_the_gap():
    truth = synthetic.series(49, 1, step=1)
    target, spreads = truth.isel(receptor=[24]), []
    for half in (1, 3, 8):
        known = truth.isel(receptor=[i for i in range(1, 49, 2) if abs(i - 24) >= half])
        spreads.append(float((emuray.emulate(known, target).footprint_sd ** 2).sum()))
    assert spreads[0] < spreads[1] < spreads[2]


def test_the_sd_stays_with_the_plume(known):
    found = emuray.emulate(known.isel(receptor=slice(0, None, 4)), known.isel(receptor=[6, 10]))
    variance, empty = found.footprint_sd**2, found.footprint < 1e-4 * found.footprint.max()
    assert empty.mean() > 0.3 and variance.where(empty).sum() < 0.02 * variance.sum()


def test_members_carry_the_correlation_that_mole_fraction_sd_has(sample):
    site = sample.isel(receptor=np.flatnonzero(sample.site == sample.site[0]))
    flux = synthetic.flux(site)
    found = emuray.emulate(site.isel(receptor=slice(0, 41, 2)), site.isel(receptor=[9, 21]), flux=flux, members=200)
    drawn = (found.footprint_members * flux).sum(["lat", "lon"])
    quadrature = np.sqrt(((found.footprint_sd * flux) ** 2).sum(["lat", "lon"]))
    np.testing.assert_allclose(drawn.mean("member"), found.mole_fraction, rtol=0.05)
    np.testing.assert_allclose(drawn.std("member"), found.mole_fraction_sd, rtol=0.3)
    assert not np.allclose(found.mole_fraction_sd, quadrature, rtol=0.1, atol=0)


def test_suggest_goes_for_the_hole(known):
    hours = ((known.time - synthetic.START) / synthetic.HOUR).values
    chosen = emuray.suggest(known.isel(receptor=(hours < 10) | (hours > 16)), every="1h", n=3)
    assert 10 <= chosen.time[0].hour <= 16
    assert chosen.error_removed.is_monotonic_decreasing and 0 < chosen.error_removed.sum() < 1


@pytest.mark.long
@pytest.mark.parametrize(("name", "most"), [("name_weybourne", 0.6), ("name_tacolneston", 0.85)])
def test_name_scored_from_outside(shared, name, most):
    command = [sys.executable, SHARED / "bin/score", shared / f"series/{name}.nc", "--", "--local", "--no-track"]
    scores = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    assert scores["mse_ratio"] < most and 0.83 < scores["cell_coverage"] < 0.96

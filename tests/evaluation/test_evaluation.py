import numpy as np
import pytest
from scipy import integrate, stats

import emuray
from emuray.core.fluxes.flux import Flux
from emuray.core.maps.footprints import Footprints
from emuray.core.maps.prediction import Prediction
from emuray.core.measurements.holdout import thin
from emuray.core.work.executor import InProcess
from emuray.evaluation import experiment, inversion, scores
from emuray.io.storage.model_file import load_model
from emuray.methods.problem import Problem
from tests import synthetic


def test_hidden_footprints_reach_no_fit_scaling_or_calibration():
    clean = synthetic.footprints()
    holdout, corrupt = thin(clean.receptors, 2), clean.read()
    corrupt[holdout.hidden] = 1e6 * np.random.default_rng(0).random(corrupt[holdout.hidden].shape)
    first, second = (
        experiment.run(
            "",
            Problem(x, x.receptors, load_model(), Flux.of(synthetic.flux(x.grid).values), samples=4),
            holdout,
            ["auto", "blend", "cvae", "eof"],
            InProcess(),
        )
        for x in (clean, Footprints.of(clean.grid, clean.receptors, clean.units, corrupt))
    )
    for method, rows in first.rows.items():
        for name in ("total", "mole", "mole_sd", "sensitivity", "plume_cells"):
            np.testing.assert_array_equal(getattr(rows, name), getattr(second.rows[method], name))
        assert (second.rows[method].mse > 1e6 * rows.mse).all()


def test_scores_match_an_independent_computation(known):
    flux = synthetic.flux(known)
    (found,) = emuray.evaluate(known, flux=flux, methods="nearest")["experiments"]
    values = known.footprint.values.reshape(13, 2, 32, 36).astype(float)
    truth, linear = values[1:-1], (values[:-2] + values[2:]) / 2  # both phases
    error, moles = linear - truth, np.tensordot(truth, flux.values)
    mole_error = np.tensordot(error, flux.values)
    wanted = {
        "sum_mse": np.square(error).mean((2, 3)).sum(),
        "mse_ratio": 1,
        "nmae": np.abs(error).sum() / truth.sum(),
        "nmae_per_footprint": (np.abs(error).sum((2, 3)) / truth.sum((2, 3))).mean(),
        "total_bias": linear.sum() / truth.sum() - 1,
        "mole_rmse": np.sqrt(np.square(mole_error).mean()),
        "mole_bias": mole_error.mean(),
        "mole_r2": 1 - np.square(mole_error).mean() / moles.var(),
    }
    linear = found["methods"]["linear"]
    assert {name: linear[name] for name in wanted} == pytest.approx(wanted, rel=1e-3, abs=0)
    assert found["runs_saved"] == pytest.approx((12 / 26 + 10 / 22) / 2)
    assert linear["intervals"]["nmae"][0] < linear["nmae"] < linear["intervals"]["nmae"][1]


def test_every_phase_is_scored_and_the_worst_is_shown(known):
    known.footprint.values[6] *= 5
    (found,) = emuray.evaluate(known, keep_every=3, methods="nearest")["experiments"]
    ratios = [phase["methods"]["nearest"]["mse_ratio"] for phase in found["phases"]]
    assert [phase["hidden"] for phase in found["phases"]] == [16, 12, 12] and found["hidden"] == 40
    assert min(ratios) < found["methods"]["nearest"]["mse_ratio"] < found["methods"]["nearest"]["worst_mse_ratio"]
    assert found["methods"]["nearest"]["worst_mse_ratio"] == max(ratios)


def test_scores_on_footprints_that_trained_the_model_come_with_a_warning(known):
    emuray.train(known.isel(receptor=slice(20)), "model", settings=synthetic.TINY | {"train.cvae.epochs": 1})
    with pytest.warns(emuray.EmurayWarning, match="trained on 20 of these"):
        assert (
            emuray.evaluate(emuray.read(known, units="ppm/(umol/m2/s)"), model="model", methods="linear")["trained_on"]
            == 20
        )
    assert emuray.evaluate(known, methods="linear")["trained_on"] == 0


def compare(mean, sd, truth):
    found = Prediction(mean, sd, mean.sum(), sd.sum())
    return scores.compare(
        found, Prediction(truth), synthetic.START, Flux.of(np.ones(truth.shape)), np.zeros(truth.shape, int)
    )


def test_iou_log_correlation_and_coverage_by_hand():
    truth = np.array([[0, 1, 2, 4, 8.0]])
    found = compare(truth**2 / 2, np.ones_like(truth), truth)
    assert found.iou[0] == 1 and (found.plume_cells, found.covered_cells) == (4, 2)
    assert compare(truth[:, ::-1], truth, truth).iou[0] == 1 / 5
    assert compare(truth**3, truth, truth).log_correlation == pytest.approx(1)


@pytest.mark.parametrize(("error", "sd"), [(0, 1), (1.3, 0.5), (-2, 3)])
def test_crps_is_its_integral(error, sd):
    below = integrate.quad(lambda x: stats.norm.cdf(x, error, sd) ** 2, -40, 0)[0]
    above = integrate.quad(lambda x: stats.norm.sf(x, error, sd) ** 2, 0, 40)[0]
    assert scores.crps(np.array(error), np.array(sd)) == pytest.approx(below + above)


def test_the_bootstrap_resamples_whole_days():
    rng, hours = np.random.default_rng(0), np.arange(480.0)

    def width(gain):
        rows = scores.Compared.stack([compare(np.full((1, 2), g), np.ones((1, 2)), np.ones((1, 2))) for g in gain])
        return np.ptp(scores.pool(rows, rows, hours)["intervals"]["total_bias"])

    by_day = np.repeat(rng.uniform(1, 2, 20), 24)
    assert width(by_day) > 3 * width(rng.permutation(by_day))


def test_the_inversions_closed_form_matches_simulation():
    rng = np.random.default_rng(0)
    true = rng.random((30, 4))
    used = true * rng.lognormal(0, 0.2, true.shape)
    scalings = 1 + inversion.PRIOR_SD * rng.standard_normal((4, 20000))
    observed = true @ scalings + 0.1 * rng.standard_normal((30, 20000))
    prior = inversion.PRIOR_SD**2
    gain = prior * used.T @ np.linalg.inv(prior * used @ used.T + (0.1**2 + 0.2**2) * np.eye(30))
    error = 1 + gain @ (observed - used.sum(1, keepdims=True)) - scalings
    assert inversion.posterior_error(true, used, 0.1, 0.2)["error"] == pytest.approx(np.sqrt((error**2).mean()), 0.02)

"""The corrections, the weighing and the choice of runs, on made-up numbers."""

import numpy as np
import pytest

from emuray.core.maps.prediction import Estimate
from emuray.core.measurements.receptors import Receptors
from emuray.evaluation.teaching import NUGGET, most_teaching
from emuray.methods.transport.corrector import _kernel, fit_gains, fit_process
from emuray.methods.transport.judging import mole_error, trust
from emuray.methods.transport.weighing import CORRELATION, rival_weight, weighed
from emuray.uncertainty.surrogate_errors import Errors
from tests import synthetic

RUNS = Receptors.of(synthetic.START + 5 * synthetic.HOUR * np.arange(30), 50, 0, 30)


def test_gains_are_recovered():
    parts = np.random.default_rng(0).random((20, 3, 50)) ** 6
    np.testing.assert_allclose(fit_gains(parts, np.tensordot([1.2, 1, 0.7], parts, (0, 1))), [1.2, 1, 0.7], rtol=0.03)


def test_a_process_learns_a_daily_cycle_and_leaves_each_run_out():
    ratios = 0.1 * np.sin(2 * np.pi * RUNS.hours / 24) + np.random.default_rng(0).normal(0, 0.01, 30)
    process = fit_process(RUNS, ratios)
    assert 0.005 < np.std(ratios - process.left_out) < 0.03
    covariance = _kernel(RUNS, RUNS, *process.hyperparameters)
    without_first = covariance[0, 1:] @ np.linalg.solve(covariance[1:, 1:] + np.eye(29), ratios[1:])
    assert process.left_out[0] == pytest.approx(without_first)


def test_a_process_makes_nothing_of_noise():
    noises = np.random.default_rng(0).normal(0, 0.1, (20, 30))
    assert np.mean([np.std(fit_process(RUNS, noise).left_out) for noise in noises]) < 0.015


@pytest.mark.parametrize("ratio", [0.3, 0.8, 1, 1.5, 4])
def test_the_rivals_weight_makes_the_variance_least(ratio):
    own, rival = (Estimate(np.ones((2, 2)), np.full((2, 2), sd), 4 * sd) for sd in (0.1, 0.1 * ratio))
    weights = np.linspace(0, 1, 1001)
    variances = (1 - weights) ** 2 + (weights * ratio) ** 2 + 2 * CORRELATION * weights * (1 - weights) * ratio
    assert rival_weight(own, rival) == pytest.approx(weights[variances.argmin()], abs=1e-3)
    assert weighed(own, rival).total_sd == pytest.approx(0.4 * np.sqrt(variances.min()), rel=1e-3)


def test_runs_are_chosen_from_each_kind_of_weather_that_has_none():
    kinds = np.repeat([0, 10, 20], [30, 20, 10])[:, None]
    rows, removed = most_teaching(kinds, np.zeros((0, 1)), 3)
    assert kinds[rows].ravel().tolist() == [0, 10, 20]
    np.testing.assert_allclose(removed, np.array([30, 20, 10]) / 60 / (1 + NUGGET))
    rows, _ = most_teaching(kinds, np.zeros((1, 1)), 2)
    assert kinds[rows].ravel().tolist() == [10, 20]


def test_few_lucky_runs_are_pooled_with_the_usual_error_and_unlucky_ones_are_not():
    usual = Errors(1, 0.6, 0.5, 3)
    assert Errors(1, 0.2, 0.5, 3).no_surer_than(usual, 6).total_factor == pytest.approx(0.2**0.5)
    assert Errors(1, 2.0, 0.5, 3).no_surer_than(usual, 6).total_factor == 2


def test_the_mole_error_without_a_flux_is_that_over_many_lognormal_ones():
    rng = np.random.default_rng(0)
    truth = rng.random((5, 6, 6)) ** 8
    ours = truth * rng.normal(1.02, 0.2, truth.shape)
    fluxes = rng.lognormal(size=(6, 6, 200_000)) / np.exp(0.5)
    expected = np.sqrt(np.mean(np.tensordot(ours - truth, fluxes) ** 2)) / truth.sum((1, 2)).mean()
    assert mole_error(ours, truth, None).rms == pytest.approx(expected, rel=0.03)
    assert mole_error(1.1 * truth, truth, -np.ones_like(truth)).rms > 0.1


def test_the_mole_errors_interval_holds_the_truth_though_the_errors_have_heavy_tails():
    rng = np.random.default_rng(0)
    truth = np.ones((18, 1, 1))
    errors = 0.05 * rng.standard_t(6, (400, *truth.shape)) / np.sqrt(6 / 4)
    found = [mole_error(truth + one, truth, truth) for one in errors]
    assert 0.85 < np.mean([one.low < 0.05 < one.high for one in found]) < 0.97


@pytest.mark.parametrize("runs", [4, 10, 20])
@pytest.mark.parametrize(("bias", "most"), [(0.0, 0.6), (0.3, 2.0)])
def test_a_gain_is_trusted_only_as_far_as_it_stands_out_of_the_noise(runs, bias, most):
    noise = 0.04
    missed = []
    for truth in 1 + bias + noise * np.random.default_rng(0).normal(size=(500, runs, 1, 1)):
        left_out = (truth.sum() - truth) / (runs - 1)
        missed.append(trust(np.ones_like(truth), left_out, truth) * (truth.mean() - 1) - bias)
    # A gain that is always taken is off by the noise of the runs' mean.
    assert np.mean(np.square(missed)) < most * noise**2 / runs

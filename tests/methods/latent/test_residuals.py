"""`cvae` and `eof` with what their encoders lose put back."""

import json

import numpy as np
import pytest

import emuray
from emuray.core.measurements.neighbours import ReceptorIndex
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.executor import InProcess
from emuray.methods.latent import local_gp
from emuray.methods.latent.fitting import least_squares_gains
from emuray.methods.latent.inference import Gains
from emuray.methods.latent.local_gp import Kernel, Processes
from emuray.methods.latent.residuals import turned_residuals
from tests import synthetic
from tests.synthetic import HOUR, START


def between(count):
    """Neighbours of the odd hours among the even ones."""
    known, targets = (Receptors.of(START + HOUR * np.arange(first, count, 2), 52, 0) for first in (0, 1))
    return ReceptorIndex(known).neighbours(targets)


def test_a_rough_process_of_long_scale_is_a_brownian_bridge():
    near = between(12)[2:3]
    weights, left = Kernel("exponential", 1, 1e4, 0).kriging(near)
    np.testing.assert_allclose(weights, near.weight, atol=1e-3)
    assert left == pytest.approx(1e-4, rel=1e-2)  # a variogram of 2 h / 10^4, times 1 h x 1 h / 2 h


def test_the_likelihood_gives_a_random_walk_straight_lines_and_a_wave_curves():
    near, hours = between(601), np.arange(601)
    values = np.column_stack([np.random.default_rng(0).normal(size=601).cumsum(), np.sin(hours / 3)])
    theirs, own = values[::2][near.rows], values[1::2]
    fitted = Processes.fit(near, theirs, own, local_gp.choices(near, None, None), InProcess())
    walk, wave = (kernel.kriging(near)[0][5, :4] for kernel in fitted.kernels)
    np.testing.assert_allclose([walk, wave], [[0, 0.5, 0.5, 0], [-1 / 16, 9 / 16, 9 / 16, -1 / 16]], atol=0.03)
    mean, sd = fitted.predict(near, theirs)
    assert sd[5, 0] == pytest.approx(0.5**0.5, rel=0.1) and np.abs(mean - own)[2:-2, 1].max() < 0.01


def test_residuals_are_turned_to_the_mean_bearing():
    on = synthetic.grid(48, 48)
    plumes, middle = (np.stack([synthetic.plume(on, 52, 0, x) for x in some]) for some in ((0.6, 1.4), (1.0,)))
    turned = turned_residuals(plumes, plumes / 2, np.array([0.5, 0.5]), on.place(52, 0))
    assert np.square(2 * turned - middle).sum() < 0.25 * np.square(plumes - middle).sum()


def test_gains_are_least_squares_when_cases_are_many_and_the_defaults_when_nothing_changes():
    changes = np.random.default_rng(0).normal(size=(3000, 3, 20))
    maps = np.concatenate([changes, np.einsum("k,ckx->cx", [1, -0.5, 0.3], changes)[:, None]], 1)
    np.testing.assert_allclose(least_squares_gains(maps @ maps.swapaxes(1, 2), 1), [1, 0, 0.3], atol=0.01)
    np.testing.assert_allclose(least_squares_gains(np.zeros((5, 4, 4)), 1), Gains())


@pytest.mark.parametrize("method", ["cvae", "eof"])
def test_the_total_and_the_far_field_are_kept_and_the_output_says_which_ran(method):
    truth = synthetic.series(25, 1, synthetic.grid(40, 200), step=2)
    truth.footprint.values += 1e-3  # a background that reaches beyond the frame
    known, hidden = truth.isel(receptor=slice(0, None, 2)), truth.isel(receptor=slice(1, None, 2))
    whole, published, linear = (
        emuray.emulate(known, hidden, samples=8, flux=synthetic.flux(truth), **options)
        for options in ({"method": method}, {"method": method, "as_published": True}, {"method": "linear"})
    )
    assert (whole.variant, published.variant) == ("with residuals", "as published")
    totals = [float(found.footprint.sum() / hidden.footprint.sum()) for found in (whole, published)]
    assert totals[0] == pytest.approx(1, abs=0.02) and totals[1] < 0.9
    errors = [float(((found.footprint - hidden.footprint) ** 2).sum()) for found in (whole, linear)]
    assert errors[0] < 0.8 * errors[1]
    assert json.loads(whole.fit)["calibration"]["in_series"]["cases"] and "error_share" in whole
    with pytest.raises(emuray.InputError, match="--method cvae or eof"):
        emuray.emulate(known, hidden, as_published=True)

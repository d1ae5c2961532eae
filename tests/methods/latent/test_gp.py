import numpy as np
import pytest
from scipy.optimize import minimize

from emuray.core.work.executor import _without_denormals
from emuray.methods.latent import gp

KERNELS = {
    "squared_exponential": lambda d: np.exp(-(d**2) / 2),
    "matern": lambda d: (1 + np.sqrt(3) * d) * np.exp(-np.sqrt(3) * d),
}


@pytest.fixture(autouse=True)
def _quick_dense_algebra():
    with _without_denormals():
        yield


def correlation(a, b, space, time, kernel="squared_exponential"):
    apart = a[:, None] - b
    return KERNELS[kernel](np.hypot(apart[..., 0], apart[..., 1]) / space) * KERNELS[kernel](abs(apart[..., 2]) / time)


def towers(times):
    places = np.array([[52.5, 1.1], [52.0, -2.5], [53.3, -9.9], [56.6, -3.0]])
    return np.column_stack([np.tile(places, (times, 1)), np.repeat(2.0 * np.arange(times), 4)])


def anywhere(count, seed=1):
    return np.random.default_rng(seed).uniform([50, -10, 0], [57, 2, count / 2], (count, 3))


def draw(points, noise=gp.JITTER, kernel="squared_exponential"):
    covariance = correlation(points, points, 3.0, 3.0, kernel) + noise * np.eye(len(points))
    return 2 * np.linalg.cholesky(covariance) @ np.random.default_rng(0).standard_normal(len(points))


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("points", [towers(10), towers(260), anywhere(1000)], ids=["small", "towers", "scattered"])
def test_prediction_equals_the_dense_closed_form(points, kernel):
    values, targets = draw(points, kernel=kernel), points[::3] + np.array([0.1, 0, 1])
    across = correlation(targets, points, 3.0, 3.0, kernel)
    solved = np.linalg.solve(correlation(points, points, 3.0, 3.0, kernel) + gp.JITTER * np.eye(len(points)), across.T)
    mean, sd = gp.predict(points, values, targets, gp.Hyperparameters(4.0, 3.0, 3.0, gp.JITTER), kernel)
    tolerance = 1e-6 if len(points) < 100 else 0.005
    np.testing.assert_allclose(mean, solved.T @ values, atol=tolerance)
    np.testing.assert_allclose(sd, 2 * np.sqrt(1 - (across * solved.T).sum(1)), atol=tolerance)


@pytest.mark.parametrize(("times", "tolerance"), [(30, 0.01), (130, 0.04)])
def test_fit_finds_the_dense_maximum_likelihood(times, tolerance):
    points = towers(times)
    values = draw(points)

    def profile(logs):
        matrix = correlation(points, points, *np.exp(logs)) + gp.JITTER * np.eye(len(points))
        variance = values @ np.linalg.solve(matrix, values) / len(values)
        return len(values) * np.log(variance) + np.linalg.slogdet(matrix)[1], variance

    best = minimize(lambda logs: profile(logs)[0], np.log([3, 3]), method="Nelder-Mead", options={"xatol": 1e-3}).x
    found = gp.fit(points, values)
    assert [found.space_scale, found.time_scale] == pytest.approx(np.exp(best), rel=tolerance)
    assert found.variance == pytest.approx(profile(best)[1], rel=3 * tolerance)


def test_a_nugget_is_recovered():
    points = towers(200)
    assert gp.fit(points, draw(points, noise=0.2), nugget=True).nugget == pytest.approx(0.2, rel=0.3)


@pytest.mark.parametrize("values", [np.zeros(12), np.ones(12), np.arange(12.0)])
def test_a_singular_kernel_gives_a_finite_answer(values):
    points = np.tile([52.0, 0.0, 5.0], (12, 1))
    mean, sd = gp.predict(points, values, points[:1], gp.fit(points, values))
    assert mean[0] == pytest.approx(values.mean(), rel=1e-3)
    assert np.isfinite(sd).all()

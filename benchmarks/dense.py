"""The plain ways: inverse distance weighting over all nodes, and Gaussian processes by dense Cholesky."""

import numpy as np
from scipy import linalg, optimize

from emuray.core.geometry.grid import Array, Placement
from emuray.methods.latent.frame import Frame
from emuray.methods.latent.gp import JITTER


def place(frame: Frame, plume: Array, angle: float, at: Placement) -> Array:
    """Every cell weighs every node by distance^-6. It is vectorised, in single precision."""
    x, y = (axis.ravel() for axis in np.meshgrid(frame.x, frame.y))
    north = np.float32(x * np.sin(angle) + y * np.cos(angle))
    east = np.float32(x * np.cos(angle) - y * np.sin(angle))
    rows, cols = (offset.astype(np.float32) for offset in at.offsets())
    squares = ((rows[:, None] - north) ** 2)[:, None] + (cols[:, None] - east) ** 2 + np.float32(1e-4)
    weights = 1 / (squares * squares * squares)
    return weights @ plume.ravel() / weights.sum(-1)


def gaussian_process(points: Array, values: Array, targets: Array) -> tuple[Array, Array, float]:
    """Mean and sd at the targets, and the prior sd, after maximum likelihood with analytic gradients."""

    def apart(a: Array) -> Array:
        squares = (a[:, None] - points) ** 2
        return np.stack([squares[..., 0] + squares[..., 1], squares[..., 2]])

    def correlation(squares: Array, logs: Array) -> Array:
        return np.exp(np.maximum(np.tensordot(-0.5 * np.exp(-2 * logs), squares, 1), -60))  # denormals are slow

    among = apart(points)
    count = len(points)

    def factorise(logs: Array) -> tuple[Array, Array, Array]:
        matrix = correlation(among, logs)
        factor = linalg.cholesky(matrix + JITTER * np.eye(count), lower=True, check_finite=False)
        return matrix, factor, linalg.cho_solve((factor, True), values)

    def profile(logs: Array) -> tuple[float, Array]:
        matrix, factor, weights = factorise(logs)
        variance = values @ weights / count
        lower = linalg.lapack.dpotri(factor, lower=True)[0]
        # The derivatives are symmetric with a zero diagonal, so one triangle of the inverse serves.
        slope = np.tensordot(among, (2 * lower - np.outer(weights, weights) / variance) * matrix) * np.exp(-2 * logs)
        return np.log(variance) / 2 + np.log(factor.diagonal()).mean(), slope / (2 * count)

    bounds = np.log([(0.05, 100), (0.2, 200)])
    options = {"ftol": 1e-7}
    logs = optimize.minimize(profile, np.log([3.0, 2.0]), jac=True, bounds=bounds, options=options).x
    _, factor, weights = factorise(logs)
    variance = values @ weights / count
    across = correlation(apart(targets), logs)
    explained = np.square(linalg.solve_triangular(factor, across.T, lower=True)).sum(0)
    return across @ weights, np.sqrt(variance * np.maximum(1 - explained, 0)), float(np.sqrt(variance))

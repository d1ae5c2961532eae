"""The paper's zero-mean Gaussian process over receptors, in time linear in the length of the record.

Its kernel is σ² exp(-d² / 2 l_s²) exp(-Δt² / 2 l_t²), with d in degrees and Δt in hours. Correlations die out within
days, so the likelihood is taken over windows of time, each conditioned on the points just before it (Vecchia 1988),
and each prediction uses every known point within many time scales of it.

This serves `--as-published`, which must be the paper's model. `local_gp` says why the default is another.
"""

from dataclasses import dataclass

import gpytorch
import numpy as np
import torch
from linear_operator.operators import DenseLinearOperator
from linear_operator.utils.cholesky import psd_safe_cholesky
from scipy.optimize import minimize
from torch import Tensor

from emuray.core.geometry.grid import Array

JITTER = 1e-4  # This share of the variance is added to the diagonal, as in the paper's code.
WINDOW = 64  # This many points count in each window.
MAX_WINDOWS = 64
EXACT_POINTS = 400  # Up to this many points, the likelihood is exact.
MAX_CONDITIONING = 1536  # One prediction rests on no more known points than these.
BATCH = 192  # The targets of one solve span no more known points than these.
# The fit starts from these scales, as multiples of the spread of the places and of the usual step.
STARTS = ((0.3, 0.7), (1.0, 1.0), (1.0, 3.0))


@dataclass(frozen=True)
class Hyperparameters:
    """The kernel is the variance, times a correlation in space, times one in time."""

    variance: float
    space_scale: float  # in degrees
    time_scale: float  # hours
    nugget: float  # This is a share of the variance.


class _Process(gpytorch.models.ExactGP):
    """Unit variance. Points are (lat, lon, hours)."""

    def __init__(self, kernel: str, scales: Array) -> None:
        anything = gpytorch.constraints.GreaterThan(0.0, transform=torch.exp, inv_transform=torch.log)
        super().__init__(None, None, gpytorch.likelihoods.GaussianLikelihood(noise_constraint=anything))
        base = {"squared_exponential": gpytorch.kernels.RBFKernel, "matern": _matern}[kernel]
        self.space = base(active_dims=[0, 1], lengthscale_constraint=anything)
        self.time = base(active_dims=[2], lengthscale_constraint=anything)
        self.double()
        self.raw = [self.space.raw_lengthscale, self.time.raw_lengthscale, self.likelihood.raw_noise]
        self.assign(np.log(scales))

    def assign(self, logs: Array) -> None:
        """Set the logs of the two scales and of the nugget."""
        for parameter, value in zip(self.raw, logs, strict=True):
            parameter.data.fill_(value)

    def forward(self, points: Tensor) -> gpytorch.distributions.MultivariateNormal:
        """The prior at these points."""
        covariance = self.space(points).to_dense() * self.time(points).to_dense()
        return gpytorch.distributions.MultivariateNormal(
            points.new_zeros(points.shape[:-1]), DenseLinearOperator(covariance)
        )


def _matern(**options: object) -> gpytorch.kernels.Kernel:
    """The kernel with ν = 3/2."""
    return gpytorch.kernels.MaternKernel(nu=1.5, **options)


def fit(points: Array, values: Array, kernel: str = "squared_exponential", nugget: bool = False) -> Hyperparameters:
    """Find the hyperparameters by maximum likelihood, with the variance profiled out.

    Args:
        points: (n, 3) degrees north, degrees east and hours.
        values: (n,) one feature at those.
        kernel: `squared_exponential` or `matern`.
        nugget: Whether to fit a nugget, beyond the jitter.
    """
    order = np.argsort(points[:, 2], kind="stable")
    points = points[order] - points.mean(0)
    size = float(np.sqrt(np.mean(np.square(values))))
    step, reach = _spacings(points)
    if size == 0 or len(points) < 3:
        return Hyperparameters(size**2, reach, step, JITTER)
    rows, counted = _windows(points[:, 2])
    x = torch.tensor(points[rows])
    y = torch.tensor(values[order][rows] / size, dtype=torch.float64)
    process = _Process(kernel, np.array([reach, step, JITTER]))
    count = int(counted.sum())
    weight = torch.tensor(counted, dtype=torch.float64)

    def profile(logs: Array, gradient: bool = True) -> tuple[float, Array, float]:
        process.assign(logs)
        with torch.set_grad_enabled(gradient):
            covariance = process.likelihood(process.forward(x)).lazy_covariance_matrix.to_dense()
            factor = psd_safe_cholesky(covariance)
            whitened = torch.linalg.solve_triangular(factor, y[..., None], upper=False)[..., 0]
            variance = (weight * whitened.square()).sum() / count + 1e-12
            loss = variance.log() / 2 + (weight * factor.diagonal(dim1=-2, dim2=-1).log()).sum() / count
        slope = [float(g) for g in torch.autograd.grad(loss, process.raw)] if gradient else []
        return float(loss.detach()), np.array(slope), float(variance.detach())

    # The likelihood is flat at short scales, where a gradient finds nothing: start from the best of a few.
    noise = 0.1 if nugget else JITTER
    starts = [np.log([reach * a, step * b, noise]) for a, b in STARTS]
    bounds = np.log([(reach / 100, reach * 30), (step / 10, step * 100), (JITTER, 10 if nugget else JITTER)])
    start = min(starts, key=lambda logs: profile(logs, gradient=False)[0])
    best = minimize(
        lambda logs: profile(logs)[:2],
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"ftol": 1e-7, "maxfun": 40},
    ).x
    space_scale, time_scale, noise = np.exp(best).tolist()
    return Hyperparameters(profile(best, gradient=False)[2] * size**2, space_scale, time_scale, noise)


@torch.no_grad()
def predict(
    points: Array, values: Array, targets: Array, fitted: Hyperparameters, kernel: str = "squared_exponential"
) -> tuple[Array, Array]:
    """The posterior of one feature (Rasmussen and Williams 2006, section 2.2).

    Args:
        points: (n, 3) degrees north, degrees east and hours.
        values: (n,) the feature at those.
        targets: (m, 3) where it is wanted.
        fitted: As `fit` gives them.
        kernel: The one that they were fitted with.

    Returns:
        The mean and the sd, (m,) each. A fitted nugget is part of the sd, but the jitter is not.
    """
    order = np.argsort(points[:, 2], kind="stable")
    targets = targets - points.mean(0)
    points = points[order] - points.mean(0)
    values = values[order].astype(np.float64)
    hours = points[:, 2]
    process = _Process(kernel, np.array([fitted.space_scale, fitted.time_scale, fitted.nugget]))
    # With little noise, smooth kernels lean on points well beyond their own scale.
    usual_step, _ = _spacings(points)
    margin = fitted.time_scale * (8 + 6 * min(fitted.time_scale / usual_step, 3))

    by_time = np.argsort(targets[:, 2], kind="stable")
    position = np.searchsorted(hours, targets[by_time, 2])
    group = position // BATCH * len(targets) + np.arange(len(targets)) // (2 * BATCH)
    mean = np.zeros(len(targets))
    variance = np.ones(len(targets))
    for rows in np.split(by_time, np.flatnonzero(np.diff(group)) + 1):
        near = _conditioning(hours, targets[rows[[0, -1]], 2], margin)
        process.train()
        process.set_train_data(torch.tensor(points[near]), torch.tensor(values[near]), strict=False)
        process.eval()
        with gpytorch.settings.max_cholesky_size(10**6), gpytorch.settings.debug(False):
            posterior = process(torch.tensor(targets[rows]))
            mean[rows] = posterior.mean.numpy()
            variance[rows] = posterior.lazy_covariance_matrix.diagonal(dim1=-2, dim2=-1).numpy()
    return mean, np.sqrt(fitted.variance * np.maximum(variance + fitted.nugget - JITTER, 0))


def _conditioning(hours: Array, span: Array, margin: float) -> slice:
    """The known points, at ascending `hours`, within `margin` hours of a `span` (2,); and at least one a side."""
    first, stop = np.searchsorted(hours, span + np.array([-margin, margin]))
    inner_first, inner_stop = np.searchsorted(hours, span)
    spare = (MAX_CONDITIONING - BATCH) // 2
    first = max(min(first, inner_first - 1), inner_first - spare, 0)
    stop = min(max(stop, inner_stop + 1), inner_stop + spare)
    return slice(first, stop)


def _spacings(points: Array) -> tuple[float, float]:
    """The usual step in hours between visits to about the same place, and the spread of the places in degrees."""
    places = len(np.unique(points[:, :2].round(3), axis=0))
    steps = np.diff(np.unique(points[:, 2]))
    step = float(np.median(steps)) if steps.size else 1.0
    if places > len(points) / 3:
        step = max(step, 2.0)
    return step, float(np.hypot(*points[:, :2].std(0))) + 1e-3


def _windows(hours: Array) -> tuple[Array, Array]:
    """Equal runs of sorted rows (window, point), and which points count: the others only condition."""
    lead = int(np.clip(6 * len(hours) / np.unique(hours).size, 16, 128))
    size = min(lead + WINDOW, len(hours)) if len(hours) > EXACT_POINTS else len(hours)
    stops = np.unique(np.append(np.arange(size, len(hours), WINDOW), len(hours)))
    rows = stops[:, None] + np.arange(-size, 0)
    counted = rows >= np.append(0, stops[:-1])[:, None]
    some = np.unique(np.linspace(0, len(rows) - 1, MAX_WINDOWS).round().astype(int))
    return rows[some], counted[some]

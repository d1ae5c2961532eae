"""The full runs that would teach the surrogate's fit most: by night and by day, in calm and in wind."""

import numpy as np
from scipy.spatial.distance import cdist

from emuray.core.geometry.grid import Array
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.rows import spread_over
from emuray.transport.weather.stack import Weather

LOOK_BACK_HOURS = 6  # The boundary layer this long before a release also shapes its footprint.
# Conditions are unlike if they differ by about these, in the order of `conditions`.
SCALES = np.array([0.8, 1.2, 1.0, 0.6, 1.2])
NUGGET = 0.3  # A run's own noise has this variance, beside the 1 of what it can teach.
MOST_WEIGHED = 1000  # So many targets stand for all, when a run's worth is summed over them.


def conditions(weather: Weather, receptors: Receptors) -> Array:
    """(receptor, 5) what decides how the surrogate errs, over the SCALES.

    They are the logarithms of the mixing height at the release and before it, the convective velocity, the logarithm of
    the wind speed, and that of the receptor's height over the mixing height.
    """
    found = []
    for time, lat, lon, height in zip(receptors.time, receptors.lat, receptors.lon, receptors.height, strict=True):
        now = weather.nearest(time, lat, lon)
        earlier = weather.nearest(time - np.timedelta64(LOOK_BACK_HOURS, "h"), lat, lon)
        mixing, earlier_mixing = (max(float(one["highest_mixing"]), 100.0) for one in (now, earlier))
        speed = np.hypot(now["east"][0], now["north"][0])
        inlet = np.log(0.1 + np.nan_to_num(height) / mixing)
        found.append([np.log(mixing), np.log(earlier_mixing), now["convective"], np.log(1 + speed), inlet])
    return np.reshape(found, (-1, SCALES.size)) / SCALES


def most_teaching(candidates: Array, known: Array, count: int) -> tuple[Array, Array]:
    """Choose runs one at a time, each to remove the most variance from a Gaussian process over the conditions.

    Args:
        candidates: (target, condition).
        known: (run, condition) those of the runs that have been made.
        count: How many to choose.

    Returns:
        The rows of the candidates, best first, and the share of the targets' present variance that each removes.
    """
    points = np.vstack([candidates, known])
    weighed = spread_over(len(candidates), MOST_WEIGHED)

    def prior(rows: Array) -> Array:
        return np.exp(-cdist(points, points[rows], "sqeuclidean") / 2)

    covariance = prior(weighed)
    variance = np.ones(len(points))
    factors = np.zeros((len(points), 0))  # The posterior covariance is the prior's, less their product with themselves.

    def learn(row: int) -> None:
        nonlocal factors
        column = (prior(np.array([row]))[:, 0] - factors @ factors[row]) / np.sqrt(variance[row] + NUGGET)
        factors = np.column_stack([factors, column])
        covariance[:] -= np.outer(column, column[weighed])
        variance[:] -= column**2

    for row in range(len(candidates), len(points)):
        learn(row)
    present = variance[weighed].sum()
    chosen: list[int] = []
    removed = []
    for _ in range(count):
        gains = (np.square(covariance).sum(1) / (variance + NUGGET))[: len(candidates)]
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
        removed.append(gains.max() / present)
        learn(chosen[-1])
    return np.array(chosen), np.array(removed)

"""A plain Langevin model of a convective layer whose vertical velocity is skewed (Luhar and Britter 1989).

The velocity's distribution is two normal ones, for updraughts and for downdraughts, whose means equal their sds. The
drift is that which keeps a well-mixed layer so (Thomson 1987). Time runs backward, which reverses the skewness.
"""

import numpy as np
from scipy.special import ndtr

from emuray.core.geometry.grid import Array

TOP_M = 1500.0
CONVECTIVE = 1.8  # w* and u* are in m/s.
FRICTION = 0.3
LAYER_M = 100.0
STEP_SECONDS = 3.0
PARTICLES = 20_000


def contact_seconds(height: float, skewness: float) -> tuple[float, float]:
    """The mean time that particles from a height spend in the lowest LAYER_M, in their first hour and in three."""
    levels = np.linspace(1, TOP_M, 1500)
    share = levels / TOP_M
    sds = np.sqrt(1.2 * CONVECTIVE**2 * (1 - 0.9 * share) * share ** (2 / 3) + (1.8 - 1.4 * share) * FRICTION**2)
    scales = np.maximum(np.where(share < 0.1, 0.59 * levels, 0.15 * TOP_M * (1 - np.exp(-5 * share))) / sds, 30)
    # The skewness fades at both walls, where a plain reflection is then right.
    skews = -skewness * np.sin(np.pi * share)
    ratios = np.linspace(-6, 6, 481)[:, None]
    drifts = _drifts(ratios * sds, levels, sds, scales, skews)

    rng = np.random.default_rng(0)
    z = np.full(PARTICLES, height)
    at = np.full(PARTICLES, levels.searchsorted(height))
    density = _distribution(ratios[:, 0] * sds[at[0]], sds[at[0]], skews[at[0]])[0]
    w = sds[at] * rng.choice(ratios[:, 0], PARTICLES, p=density / density.sum())
    contact = []
    for _ in range(round(3 * 3600 / STEP_SECONDS)):
        row = np.rint((w / sds[at] + 6) * 40).clip(0, ratios.size - 1).astype(int)
        w += STEP_SECONDS * drifts[row, at] + sds[at] * np.sqrt(2 * STEP_SECONDS / scales[at]) * rng.normal(size=z.size)
        z += STEP_SECONDS * w
        w[(z < 0) | (z > TOP_M)] *= -1
        z = TOP_M - abs(TOP_M - abs(z))
        at = z.astype(int).clip(0, levels.size - 1)
        contact.append(STEP_SECONDS * np.mean(z < LAYER_M))
    return float(np.sum(contact[: len(contact) // 3])), float(np.sum(contact))


def _distribution(w: Array, sd: Array, skewness: Array) -> tuple[Array, Array, Array]:
    """The density of some velocities, its slope, and the integral of w times it up to them."""
    down = sd * (np.sqrt(skewness**2 + 8) - skewness) / 4
    up = sd**2 / (2 * down)
    density, slope, flux = np.zeros((3, *w.shape))
    for mean, weight in ((up, down / (up + down)), (-down, up / (up + down))):
        x = (w - mean) / abs(mean)
        normal = weight * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
        density += normal / abs(mean)
        slope -= normal * x / mean**2
        flux += weight * mean * ndtr(x) - abs(mean) * normal
    return density, slope, flux


def _drifts(w: Array, levels: Array, sds: Array, scales: Array, skews: Array) -> Array:
    """(velocity, level) the mean acceleration in m/s² at some velocities `w` of that shape."""
    density, slope, _ = _distribution(w, sds, skews)
    above, below = (
        _distribution(w, np.interp(levels + by, levels, sds), np.interp(levels + by, levels, skews))[2]
        for by in (0.5, -0.5)
    )
    return (sds**2 / scales * slope - (above - below)) / density

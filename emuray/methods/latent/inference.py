"""`cvae` and `eof` from a target's neighbours: the decoded plume, and the residuals that the encoder lost.

That is linear interpolation plus three changes, each with a gain: the decoded plume less the neighbours' own
reconstructions; what turning does to their residuals; and what kriging adds to them, which is their curvature in time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from emuray.core.geometry.grid import Array, Placement
from emuray.core.maps.prediction import Estimate
from emuray.core.measurements.neighbours import Neighbours
from emuray.core.measurements.receptors import Receptors
from emuray.methods.interpolation.baselines import interpolated
from emuray.methods.interpolation.kriging import kriging_weights
from emuray.methods.interpolation.shifting import shifted_to
from emuray.methods.latent import monte_carlo
from emuray.methods.latent.coding import SAMPLES_AT_ONCE, Coder
from emuray.methods.latent.local_gp import Processes
from emuray.methods.latent.residuals import turned_residuals
from emuray.methods.problem import Problem

# The decoder and the turning count for half at the first distance, and for nothing from the second, in cell units.
# Farther out, plumes are carried along and not turned.
HALF_CELLS = 12.0
REACH_CELLS = 32.0
SAMPLES = 24  # So few samples do by default, since they give only a small part of the sd.


class Gains(NamedTuple):
    """The weights of the three changes. The defaults were chosen on training worlds, and are where a fit starts."""

    decoder: float = 0.2
    turning: float = 0.5
    curvature: float = 0.6


@dataclass(frozen=True)
class Fitted:
    """All that is fitted to a problem."""

    processes: Processes
    gains: Gains


class Parts(NamedTuple):
    """What one target's footprint is made of.

    Attributes:
        linear: Its linear interpolation.
        changes: (3, lat, lon) in the footprints' units, and in the order of `Gains`.
        peak: The value of a decoded 1.
        mean: (r + 2,) the forecast of its features.
        sd: (r + 2,) their sd.
    """

    linear: Estimate
    changes: Array
    peak: float
    mean: Array
    sd: Array


def conditioning_set(neighbours: Neighbours) -> Neighbours:
    """The neighbours that a Gaussian process is conditioned on.

    Within a series those are its own alone, since other sites' plumes differ in ways that the features miss.
    """
    return replace(neighbours, used=np.where(neighbours.in_series[:, None], neighbours.own, neighbours.used))


def parts(coder: Coder, targets: Receptors, neighbours: Neighbours, processes: Processes) -> Iterator[Parts]:
    """For each target, its linear interpolation and the three changes to that."""
    near = conditioning_set(neighbours)
    means, sds = processes.predict(near, coder.features(np.where(near.used, near.rows, near.rows[:, :1])))
    plumes = coder.decoded(means)
    weighed = np.unique(near.rows[near.used & (near.weight > 0)])
    redrawn = dict(zip(weighed.tolist(), coder.decoded(coder.features(weighed)), strict=True))
    for i, (mean, sd, kriging) in enumerate(zip(means, sds, kriging_weights(near), strict=True)):
        slots = np.flatnonzero(near.used[i])
        rows = near.rows[i, slots]
        weight = near.weight[i, slots].astype(np.float32)
        footprints = np.stack([coder.read(row) for row in rows.tolist()])
        for other in np.flatnonzero(~near.own[i, slots]):
            footprints[other] = shifted_to(footprints[other], coder.known, rows[other], targets.lat[i], targets.lon[i])
        changes = np.zeros((3, *footprints.shape[1:]), np.float32)
        changes[2] = np.tensordot(kriging[slots].astype(np.float32) - weight, footprints, 1)

        # The other two changes need only the neighbours of linear interpolation, and only near the receptor.
        rows = rows[weight > 0].tolist()
        footprints = footprints[weight > 0]
        weight = weight[weight > 0]
        window, at = coder.place(targets, i).within(REACH_CELLS)
        nearby = footprints[:, *window]
        peaks, angles = np.array([[coder.coded[row].peak, coder.coded[row].angle] for row in rows], np.float32).T
        reconstructions = peaks[:, None, None] * coder.frame.place(np.stack([redrawn[row] for row in rows]), angles, at)
        drawn = weight @ peaks * coder.frame.place(plumes[[i]], np.arctan2(mean[-1:], mean[-2:-1]), at)[0]
        changes[0, *window] = _fade(at) * (drawn - np.tensordot(weight, reconstructions, 1))
        turning = turned_residuals(nearby, reconstructions, weight, at) - (nearby - reconstructions)
        changes[1, *window] = _fade(at) * np.tensordot(weight, turning, 1)
        yield Parts(interpolated(footprints, weight, float(near.gap[i])), changes, float(weight @ peaks), mean, sd)


@lru_cache(maxsize=16)
def _fade(at: Placement) -> Array:
    """(lat, lon) how much the decoder and the turning count."""
    north, east = at.offsets()
    squares = north[:, None] ** 2 + east**2
    return (np.maximum(1 - (squares / REACH_CELLS**2) ** 2, 0) / (1 + squares / HALF_CELLS**2)).astype(np.float32)


def decoded(name: str, problem: Problem, targets: Receptors, near: Neighbours, fitted: Fitted) -> Iterator[Estimate]:
    """The estimate of each target by the encoder `name`, with raw spreads.

    Only the curvature changes the total, since the decoder and the frame do not keep it.
    """
    coder = Coder(problem, name)
    gains = fitted.gains
    each = _with_samples(parts(coder, targets, near, fitted.processes), coder, replace(problem, targets=targets))
    for i, ((linear, changes, peak, _, _), plumes, angles) in enumerate(each):
        # Unbounded, the decoder's faint haze would add up to a tenth of the total, where no neighbour has any.
        reshaped = gains.decoder * changes[0] + gains.turning * changes[1]
        reshaped = np.clip(reshaped, -linear.mean / 2, np.maximum(ndimage.uniform_filter(linear.mean, 3), 0))
        values = np.maximum(linear.mean + reshaped + gains.curvature * changes[2], 0)
        plain = float(linear.mean.sum(dtype=np.float64))
        held = float(values.sum(dtype=np.float64))
        total = max(plain + gains.curvature * float(changes[2].sum(dtype=np.float64)), plain / 2)
        window, at = coder.place(targets, i).within(REACH_CELLS)
        spread = linear.sd.copy()
        sampled = np.float32(gains.decoder * peak) * _fade(at) * coder.frame.summarise(plumes, angles, at)[1]
        # Linear interpolation's own spread is that of the neighbours, with all that the encoder lost of them.
        spread[window] = np.hypot(spread[window], sampled)
        yield Estimate(values * np.float32(total / held) if held else linear.mean, spread, linear.total_sd)


def _with_samples(each: Iterator[Parts], coder: Coder, problem: Problem) -> Iterator[tuple[Parts, Array, Array]]:
    """Each target's parts, its sampled plumes (sample, 64, 64) and their angles. Several are decoded together."""
    count = problem.samples or SAMPLES
    together = max(SAMPLES_AT_ONCE // count, 1)
    numbered = enumerate(each)
    while group := dict(islice(numbered, together)):
        drawn = [
            monte_carlo.drawn_features(one.mean, one.sd, count, problem.rng(target, inlet=False))
            for target, one in group.items()
        ]
        features, angles = zip(*drawn, strict=True)
        plumes = coder.decoded(np.concatenate(features), together * count)
        yield from zip(group.values(), np.split(plumes, len(group)), angles, strict=True)

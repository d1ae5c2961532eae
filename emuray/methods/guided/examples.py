"""Training examples from independent runs of the same receptors.

Some of the runs, summed, are the guide, and the others are its truth. That truth is noisy too, but its noise is
independent of the guide's, so the best prediction of it is the footprint of endless particles.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from emuray.core.geometry.grid import Array
from emuray.core.maps.footprints import Footprints
from emuray.methods.blend.inputs import InputBuilder, Window
from emuray.methods.guided.inputs import Inputs, nearby, prepare
from emuray.methods.nn.augmentation import faint_background, regridded

RepeatedRuns = list[Footprints]  # These are independent runs, whose rows are of the same receptors.
STRETCH = 36  # A stretch has this many receptors.
TARGETS = 12  # This many of them become examples.
# These shares of the stretches get each change.
ONE_SITE = 0.35
THINNED = 0.15
ALONE = 0.03
SOME_FULL = 0.15
BACKGROUND = 0.15
NO_HEIGHT = 0.2
OTHER_NOISE = 0.35
# Another model's step and surface layer give each particle another noise, so the log of the count varies by this.
OTHER_NOISE_SD = 0.6


class Examples(NamedTuple):
    """Guides with their truths (n, lat, lon), padded with zeros."""

    inputs: Inputs
    truth: Tensor
    truth_noise: Tensor  # (n,) the truth's variance over the guide's


def draw(repeats: RepeatedRuns, canvas: int, rng: np.random.Generator, varied: bool) -> Examples:
    """Up to TARGETS examples from one stretch of some repeated runs.

    Args:
        repeats: The runs.
        canvas: The examples' cells a side.
        rng: Makes every choice.
        varied: Whether to augment them. If not, the guide is the run with fewest particles.
    """
    rows = _stretch(repeats[0], rng, varied)
    receptors = repeats[0].receptors[rows]
    counts = np.array([run.particles[rows] for run in repeats])
    values = np.concatenate([run.read(rows) for run in repeats])
    grid, values = regridded(repeats[0].grid, receptors, values, canvas, rng)
    values = values.reshape(*counts.shape, *grid.shape) / (np.median(values.max((1, 2))) or 1)
    if varied and rng.random() < BACKGROUND:
        values = values + _background(values, counts, receptors.hours, rng)
    if varied and rng.random() < NO_HEIGHT:
        receptors = replace(receptors, height=np.full(len(receptors), np.nan))

    chosen = rng.permutation(len(rows))[:TARGETS]
    in_guide = np.broadcast_to(_guide_runs(counts.mean(1), rng, varied)[:, None], counts.shape).copy()
    if varied and rng.random() < SOME_FULL:
        # Some of the neighbours are full runs.
        in_guide[:, np.setdiff1d(np.flatnonzero(rng.random(len(rows)) < rng.random()), chosen)] = True
    guide_counts = counts * in_guide
    truth_counts = (counts * ~in_guide)[:, chosen]
    stated = guide_counts.sum(0)
    if varied and rng.random() < OTHER_NOISE:
        stated = stated * np.exp(rng.normal(0, OTHER_NOISE_SD))
    guides = Footprints.of(grid, receptors, repeats[0].units, summed(values, guide_counts), stated)

    slots = nearby(receptors, chosen, np.arange(len(rows)))
    if varied and rng.random() < ALONE:
        slots[:, 1:] = -1
    inputs = prepare(InputBuilder(guides), slots, [Window((0, 0), (canvas, canvas))] * chosen.size)
    truth = np.pad(summed(values[:, chosen], truth_counts), [(0, 0), *((0, canvas - size) for size in grid.shape)])
    noise = (guide_counts.sum(0)[chosen] / truth_counts.sum(0)).astype(np.float32)
    return _mirrored(Examples(inputs, torch.from_numpy(truth), torch.from_numpy(noise)), grid.shape, rng)


def _stretch(run: Footprints, rng: np.random.Generator, varied: bool) -> Array:
    """Rows near each other in time: perhaps of one site, and perhaps with some left out."""
    receptors = run.receptors
    rows = np.arange(len(run))
    starts = rng.integers(len(run), size=2)
    start = starts[run.read(starts).max((1, 2)).argmax()]  # Strong footprints make most of a record's error.
    if varied and not receptors.scattered and rng.random() < ONE_SITE:
        rows = rows[receptors.series == receptors.series[start]]
    if varied and rng.random() < THINNED:
        rows = np.union1d(rows[rng.random(rows.size) < rng.uniform(0.2, 0.7)], [start])
    degrees = np.hypot(receptors.lat[rows] - receptors.lat[start], receptors.lon[rows] - receptors.lon[start])
    return np.sort(rows[np.argsort(np.abs(receptors.hours[rows] - receptors.hours[start]) + degrees)[:STRETCH]])


def _guide_runs(counts: Array, rng: np.random.Generator, varied: bool) -> Array:
    """(run,) which runs make the guide, given their `counts` of particles.

    Small guides are favoured, since they are the commonest use and have the best truths.
    """
    if not varied:
        return np.arange(counts.size) == counts.argmin()
    subsets = (np.arange(1, 2**counts.size - 1)[:, None] >> np.arange(counts.size) & 1).astype(bool)
    odds = (counts.sum() / (subsets @ counts)) ** 1.2
    return subsets[rng.choice(len(subsets), p=odds / odds.sum())]


def summed(values: Array, counts: Array) -> Array:
    """Runs (run, row, lat, lon) as one, each weighted by its `counts` (run, row)."""
    return np.einsum("kn,knhw->nhw", (counts / counts.sum(0)).astype(np.float32), values)


def _background(values: Array, counts: Array, hours: Array, rng: np.random.Generator) -> Array:
    """What weeks of further travel leave over the whole grid: a sprinkle of single particles, other in each run."""
    sparsest = values[counts.mean(1).argmin()]
    if not sparsest.any():
        return np.zeros_like(values)
    visit = (np.quantile(sparsest[sparsest > 0], 0.2) * counts.mean(1).min() / counts)[..., None, None]
    mean = values.mean() * 10 ** rng.uniform(-2, -0.7) * faint_background(values.shape[2:], hours, rng)
    return (visit * rng.poisson(mean / visit)).astype(np.float32)


def _mirrored(examples: Examples, shape: tuple[int, int], rng: np.random.Generator) -> Examples:
    """The examples, perhaps mirrored north to south, east to west and about the diagonal."""
    (maps, traits, particles, placement), truth, noise = examples
    for axis in np.flatnonzero(rng.random(2) < 0.5).tolist():
        order = (shape[axis] - 1 - torch.arange(truth.shape[1])).clamp_min(0)
        maps = maps.index_select(2 + axis, order)
        truth = truth.index_select(1 + axis, order)
        placement[:, axis] = shape[axis] - 1 - placement[:, axis]
    truth[:, shape[0] :] = truth[:, :, shape[1] :] = 0
    if rng.random() < 0.5:
        maps = maps.mT
        truth = truth.mT
        placement = placement[:, [1, 0, 3, 2, 5, 4]]
    return Examples(Inputs(maps, traits, particles, placement), truth, noise)

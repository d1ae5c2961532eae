"""Training examples: a stretch of footprints, changed to look like other users' files, with some of them hidden.

Every choice is seeded, and made anew each time, so the network seldom meets the same example twice.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from emuray.core.geometry.grid import Array
from emuray.core.maps.footprints import Footprints
from emuray.core.measurements.holdout import Holdout, hide, thin
from emuray.core.measurements.neighbours import ReceptorIndex
from emuray.methods.blend import context as ctx
from emuray.methods.blend.inputs import InputBuilder, Window
from emuray.methods.blend.network import Inputs
from emuray.methods.nn.augmentation import faint_background, regridded

CANVAS = 64  # Every example has this many cells a side.
RINGS = 35  # This many rings reach across it.
TARGETS = 16  # One stretch gives this many examples at the most.
# Short gaps are the commonest use, and have the smallest errors to learn from.
KEEP_EVERY = (2, 2, 2, 2, 2, 2, 3, 4, 4, 6, 6, 8, 12)
MOST_SCATTERED = 100  # A stretch of soundings has this many receptors.
# These shares of the stretches get each change.
NEW_PLACES = 0.07
IRREGULAR = 0.1
ONE_SITE = 0.35
LONGER_RELEASES = 0.2
BACKGROUND = 0.25
QUANTISED = 0.2
NO_HEIGHT = 0.25
CLOCK_BLUR_SECONDS = 2400  # The morning's collapse comes earlier in some models than in others.


class Examples(NamedTuple):
    """Inputs with their true footprints (n, CANVAS, CANVAS), padded with zeros."""

    inputs: Inputs
    truth: Tensor


def draw(group: Footprints, rng: np.random.Generator) -> Examples | None:
    """Up to TARGETS examples from one stretch of a group of footprints on one grid, or None if it gave none."""
    stretch, holdout = _stretch(group, rng)
    if not holdout.hidden.size or not holdout.known.size:
        return None
    hidden = rng.permutation(holdout.hidden)[:TARGETS]
    neighbours = ReceptorIndex(stretch.receptors[holdout.known]).neighbours(stretch.receptors[hidden])
    # Only the rows that are needed are read and changed, so the rows are numbered anew.
    needed, new_row = np.unique(np.append(holdout.known[neighbours.rows], hidden), return_inverse=True)
    stretch = _augmented(stretch.select(needed), rng)
    neighbours = replace(neighbours, rows=new_row[: -hidden.size].reshape(hidden.size, -1))
    hidden = new_row[-hidden.size :]

    targets = stretch.receptors[hidden]
    targets = replace(targets, time=targets.time + np.timedelta64(round(rng.normal(0, CLOCK_BLUR_SECONDS)), "s"))
    inputs = InputBuilder(stretch).inputs(targets, neighbours, RINGS, [Window((0, 0), (CANVAS, CANVAS))] * hidden.size)
    rows, cols = stretch.grid.shape
    truth = torch.from_numpy(np.pad(stretch.read(hidden), [(0, 0), (0, CANVAS - rows), (0, CANVAS - cols)]))
    return _mirrored(Examples(inputs, truth), stretch.grid.shape, rng)


def _stretch(group: Footprints, rng: np.random.Generator) -> tuple[Footprints, Holdout]:
    """Some footprints near each other in time, and one of the ways in which users leave runs out."""
    receptors = group.receptors
    start = int(rng.integers(len(group)))
    if receptors.scattered:
        apart = np.abs(receptors.hours - receptors.hours[start])
        some = group.select(np.sort(np.argsort(apart, kind="stable")[:MOST_SCATTERED]))
        return some, hide(rng.random(len(some)) > rng.uniform(0.08, 0.5))

    in_own_series = receptors.series == receptors.series[start]
    times = receptors.time[in_own_series]
    every = int(rng.choice(KEEP_EVERY))
    kind = rng.random()
    new_place = kind < NEW_PLACES and receptors.place.max() > 0
    alone = not new_place and rng.random() < ONE_SITE
    length = int(rng.choice([2, 2, 3])) if rng.random() < LONGER_RELEASES and every <= 4 else 1
    # The stretch is long enough for two known footprints on each side of most targets.
    steps = min(length * (4 * every + (TARGETS if alone or new_place else 6) * every // (every - 1)), times.size)
    first = int(rng.integers(times.size - steps + 1))
    wanted = (receptors.time >= times[first]) & (receptors.time <= times[first + steps - 1])
    some = group.select(np.flatnonzero(wanted & in_own_series if alone else wanted))
    if length > 1 and steps >= 4 * length:
        some = _lengthened(some, length)

    if new_place:
        return some, hide(some.receptors.place == rng.choice(some.receptors.place))
    if kind > NEW_PLACES + IRREGULAR:
        phases = rng.integers(every, size=some.receptors.series.max() + 1)
        return some, thin(some.receptors, every, phases if rng.random() < IRREGULAR else int(phases[0]))
    hidden = rng.random(len(some)) > 1 / every
    hidden[[rng.choice(rows) for rows in some.receptors.series_rows()]] = False  # Each inlet keeps a footprint.
    return some, hide(hidden)


def _lengthened(footprints: Footprints, length: int) -> Footprints:
    """The means of runs of `length` footprints, which are those of releases so many times as long."""
    runs = np.concatenate(
        [rows[: rows.size // length * length].reshape(-1, length) for rows in footprints.receptors.series_rows()]
    )
    receptors = footprints.receptors[runs[:, 0]]
    step = (footprints.receptors.hours[runs[:, -1]] - receptors.hours) * 3600
    receptors = replace(receptors, duration=np.nan_to_num(receptors.duration, nan=ctx.USUAL_RELEASE_SECONDS) + step)
    return Footprints.of(
        footprints.grid, receptors, footprints.units, np.stack([footprints.read(rows).mean(0) for rows in runs])
    )


def _augmented(footprints: Footprints, rng: np.random.Generator) -> Footprints:
    """The footprints on another grid of at most CANVAS cells a side, perhaps with the marks of other models."""
    grid = footprints.grid
    receptors = footprints.receptors
    values = footprints.read()
    grid, values = regridded(grid, receptors, values, CANVAS, rng)
    peak = np.median(values.max((1, 2)))
    if rng.random() < BACKGROUND:
        values = values + _background(values, receptors.hours, rng)
    if rng.random() < QUANTISED and peak > 0:
        step = peak * 10 ** rng.uniform(-5.5, -3.5)
        values = np.round(values / step) * step
    if rng.random() < NO_HEIGHT:
        receptors = replace(receptors, height=np.full(len(receptors), np.nan))
    return Footprints.of(grid, receptors, footprints.units, values / (peak or 1))


def _background(values: Array, hours: Array, rng: np.random.Generator) -> Array:
    """What weeks of further travel add to maps (n, lat, lon) at `hours` (n,): faint, grainy and slow to change."""
    smooth = faint_background(values.shape[1:], hours, rng)
    grain = np.exp(rng.uniform(0.1, 0.8) * rng.standard_normal(values.shape, np.float32))
    return (values.mean() * 10 ** rng.uniform(-2.5, -0.7) * smooth * grain).astype(np.float32)


def _mirrored(examples: Examples, shape: tuple[int, int], rng: np.random.Generator) -> Examples:
    """The examples, perhaps mirrored north to south and east to west, since plumes may go any way.

    `shape` is that of their grid, without the padding.
    """
    (rings, maps, context, extra, placement), truth = examples
    for axis in np.flatnonzero(rng.random(2) < 0.5).tolist():
        order = (shape[axis] - 1 - torch.arange(CANVAS)).clamp_min(0)
        maps = maps.index_select(2 + axis, order)
        truth = truth.index_select(1 + axis, order)
        rings = rings.flip(-1).roll(1 + axis * rings.shape[-1] // 2, -1)
        context[..., (ctx.NORTH, ctx.EAST)[axis]] *= -1
        placement[:, axis] = shape[axis] - 1 - placement[:, axis]
    truth[:, shape[0] :] = truth[:, :, shape[1] :] = 0
    return Examples(Inputs(rings, maps, context, extra, placement), truth)

"""Uncalibrated estimates from neighbouring footprints: the baselines, and the blend network in each of its styles."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from emuray.blend import context as ctx
from emuray.core.footprints import Footprints
from emuray.core.grid import Array
from emuray.core.network import Neighbours
from emuray.core.receptors import Receptors
from emuray.model import Model

SLOTS = 8


class Style(NamedTuple):
    roughness: float  # of the weather
    sun: bool  # whether its daily cycle is used


STYLES = {"blend": Style(0.0, True), "blend_gusty": Style(1.0, True), "blend_sunless": Style(0.5, False)}


class Estimate(NamedTuple):
    mean: Array  # (lat, lon)
    sd: Array  # (lat, lon)
    total_sd: float  # of the sum over cells


def estimates(
    names: Sequence[str], known: Footprints, targets: Receptors, neighbours: Neighbours, model: Model
) -> Iterator[list[Estimate]]:
    """For each target, one estimate for each name: `linear`, `nearest`, `kriging` or a key of STYLES."""

    @lru_cache(maxsize=2 * SLOTS)
    def read(row: int) -> Array:
        return known.read([row])[0]

    styles = [name for name in names if name in STYLES]
    if styles:
        from emuray.emulators.blended import blended  # torch is slow to import, and the baselines do without

        from_network = blended([STYLES[name] for name in styles], known, targets, neighbours[:, : ctx.SLOTS], model)
    for i in range(len(targets)):
        found: dict[str, Estimate] = {}
        if styles:
            found |= zip(styles, next(from_network), strict=True)
        if len(styles) < len(names):
            slots = np.flatnonzero(neighbours.used[i] if "kriging" in names else neighbours.weight[i])
            moved = [
                read(row) if own else _move(read(row), known, row, targets.lat[i], targets.lon[i])
                for row, own in zip(neighbours.rows[i, slots], neighbours.own[i, slots], strict=True)
            ]
            weight = neighbours.weight[i, slots].astype(np.float32)
            found["linear"] = linear = _linear(
                np.stack(moved)[weight > 0], weight[weight > 0], float(neighbours.gap[i])
            )
            if "nearest" in names:
                nearest = moved[int(weight.argmax())]
                miss = nearest - linear.mean
                found["nearest"] = Estimate(
                    nearest, np.hypot(linear.sd, miss), float(np.hypot(linear.total_sd, miss.sum()))
                )
            if "kriging" in names:
                signed = np.tensordot(ctx.kriging_weights(neighbours[i : i + 1])[0, slots].astype(np.float32), moved, 1)
                clipped = np.maximum(signed, 0)
                found["kriging"] = linear._replace(mean=clipped * (max(signed.sum(), 0) / (clipped.sum() or 1)))
        yield [found[name] for name in names]


def _move(footprint: Array, known: Footprints, row: int, lat: float, lon: float) -> Array:
    shift = np.subtract(
        known.grid.index(lat, lon), known.grid.index(known.receptors.lat[row], known.receptors.lon[row])
    )
    return _shifted(_shifted(footprint.T, float(shift[1])).T, float(shift[0]))


def _shifted(values: Array, shift: float) -> Array:
    """Linear interpolation along the first axis, and 0 beyond its ends: `ndimage.shift`, several times quicker."""
    whole, part = int(shift // 1), shift % 1
    first, stop = max(math.ceil(shift), 0), min(len(values) + whole, len(values))
    moved = np.zeros_like(values)
    if first < stop:
        moved[first:stop] = (1 - part) * values[first - whole : stop - whole]
        if part:
            moved[first:stop] += part * values[first - whole - 1 : stop - whole - 1]
    return moved


def _linear(footprints: Array, weight: Array, gap_hours: float) -> Estimate:
    """The weighted mean. Its spread is the neighbours' disagreement, plus what a gap hides even where they agree."""
    mean = np.tensordot(weight, footprints, 1)
    peak = footprints.max() or np.float32(1)  # squares of very small units would underflow
    apart = (footprints - mean) / peak
    variance = np.tensordot(weight, apart**2, 1)
    hidden = gap_hours / (gap_hours + 12)
    variance = 0.4 * variance + 0.4 * ndimage.uniform_filter(variance, 3) + (0.6 * hidden * mean / peak) ** 2
    total_variance = 0.5 * weight @ apart.sum((1, 2)) ** 2 + (0.3 * hidden * mean.sum() / peak) ** 2
    return Estimate(mean, peak * np.sqrt(np.maximum(variance, 0)), float(peak * np.sqrt(total_variance)))

"""A small synthetic flux inversion, whose expected error is known in closed form.

The unknowns scale the flux in regions, with a prior of 1 ± PRIOR_SD. Observations come from the true footprints,
with noise. The inversion may use other footprints, or fewer observations.
"""

from dataclasses import dataclass

import numpy as np

from emuray.core.fluxes.flux import Flux
from emuray.core.geometry.grid import Array
from emuray.core.maps.footprints import Footprints
from emuray.core.work.executor import Executor
from emuray.core.work.records import Record
from emuray.core.work.rows import blocks
from emuray.evaluation.scores import by_region
from emuray.results import InversionError

PRIOR_SD = 0.5
NOISE = 0.05  # The observations' sd is this share of the mean signal.
SPLITS = 5
PIECE = 256  # A worker reads this many footprints for one piece of work.


def regions(sensitivity: Array) -> Array:
    """(lat, lon) labels of up to 2^SPLITS rectangles, among which a `sensitivity` (lat, lon) is shared evenly."""
    boxes = [(slice(0, sensitivity.shape[0]), slice(0, sensitivity.shape[1]))]
    for _ in range(SPLITS):
        boxes = [half for box in boxes for half in _halve(sensitivity, box)]
    labels = np.zeros(sensitivity.shape, int)
    for label, box in enumerate(boxes):
        labels[box] = label
    return labels


@dataclass(frozen=True, eq=False)
class Summed(Record):
    """(lat, lon) the sum of some footprints."""

    values: Array


def regions_of(footprints: Footprints, flux: Flux, executor: Executor) -> Array:
    """(lat, lon) labels of regions that have about equal parts in the mole fractions of these footprints."""
    sums = executor.map(_summed, footprints, _pieces(footprints), "Finding regions")
    return regions(flux.typical * sum(one.values for one in sums))


@dataclass(frozen=True, eq=False)
class Sensitivity(Record):
    """(row, region) the part of each mole fraction that comes from each region, in mol/mol."""

    by_region: Array


def sensitivity_of(footprints: Footprints, flux: Flux, labels: Array, executor: Executor) -> Array:
    """The `Sensitivity` of some footprints to the regions that have these `labels` (lat, lon)."""
    each = executor.map(_sensitivity, (footprints, flux, labels), _pieces(footprints), "Summing by region")
    return Sensitivity.concat(list(each)).by_region


def _pieces(footprints: Footprints) -> list[Array]:
    """The rows for each piece of work."""
    return blocks(np.arange(len(footprints)), 1, PIECE)


def _summed(footprints: Footprints, rows: Array) -> Summed:
    """One piece of work."""
    parts = blocks(rows, footprints.grid.size)
    return Summed(np.sum([footprints.read(some).sum(0, dtype=np.float64) for some in parts], 0))


def _sensitivity(shared: tuple[Footprints, Flux, Array], rows: Array) -> Sensitivity:
    """One piece of work."""
    footprints, flux, labels = shared
    times = footprints.receptors.time
    return Sensitivity(np.array([by_region(footprints.stored(np.array([i]))[0], times[i], flux, labels) for i in rows]))


def _halve(sensitivity: Array, box: tuple[slice, slice]) -> list[tuple[slice, slice]]:
    """A box cut across its longer side into halves of equal sensitivity."""
    part = sensitivity[box]
    axis = int(part.shape[1] > part.shape[0])
    if part.shape[axis] < 2:
        return [box]
    running = part.sum(1 - axis).cumsum()
    span = box[axis]
    cut = span.start + int(np.clip(np.searchsorted(running, running[-1] / 2) + 1, 1, part.shape[axis] - 1))
    return [(box[0], half) if axis else (half, box[1]) for half in (slice(span.start, cut), slice(cut, span.stop))]


def posterior_error(true: Array, used: Array, noise: float, extra_sd: Array | float = 0.0) -> InversionError:
    """The expected RMS error of the posterior scalings, and the one that the inversion itself would claim.

    The inversion is linear and Gaussian (Rodgers 2000, chapter 3). Its error has three parts: the prior error that it
    does not resolve, the shift that wrong footprints cause, and the noise that it lets through.

    Args:
        true: (observation, region) the signal of each region, by the true footprints.
        used: The same by the footprints that the inversion uses.
        noise: The observations' sd, in the unit of the signals.
        extra_sd: (observation,) is added in quadrature to the error that the inversion assumes.
    """
    count = true.shape[1]
    precision = np.broadcast_to(1 / (noise**2 + np.square(extra_sd)), len(true))
    covariance = np.linalg.inv(used.T @ (precision[:, None] * used) + np.eye(count) / PRIOR_SD**2)
    gain = covariance @ used.T * precision
    unresolved = gain @ true - np.eye(count)
    shift = gain @ (true - used).sum(1)
    squared = PRIOR_SD**2 * np.square(unresolved).sum() + np.square(shift).sum() + noise**2 * np.square(gain).sum()
    return {"error": float(np.sqrt(squared / count)), "claimed": float(np.sqrt(np.trace(covariance) / count))}

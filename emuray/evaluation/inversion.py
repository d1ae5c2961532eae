"""A small synthetic flux inversion, whose expected error is known in closed form.

The unknowns scale the flux in regions, with a prior of 1 ± PRIOR_SD. Observations come from the true footprints,
with noise. The inversion may use other footprints, or fewer observations.
"""

import numpy as np

from emuray.core.grid import Array
from emuray.results import InversionError

PRIOR_SD = 0.5
NOISE = 0.05  # of the mean signal
SPLITS = 5


def regions(sensitivity: Array) -> Array:
    """(lat, lon) labels of up to 2^SPLITS rectangles of about equal sensitivity."""
    boxes = [(slice(0, sensitivity.shape[0]), slice(0, sensitivity.shape[1]))]
    for _ in range(SPLITS):
        boxes = [half for box in boxes for half in _halve(sensitivity, box)]
    labels = np.zeros(sensitivity.shape, int)
    for label, box in enumerate(boxes):
        labels[box] = label
    return labels


def _halve(sensitivity: Array, box: tuple[slice, slice]) -> list[tuple[slice, slice]]:
    """A box cut across its longer side into halves of equal sensitivity."""
    part = sensitivity[box]
    axis = int(part.shape[1] > part.shape[0])
    if part.shape[axis] < 2:
        return [box]
    running, span = part.sum(1 - axis).cumsum(), box[axis]
    cut = span.start + int(np.clip(np.searchsorted(running, running[-1] / 2) + 1, 1, part.shape[axis] - 1))
    return [(box[0], half) if axis else (half, box[1]) for half in (slice(span.start, cut), slice(cut, span.stop))]


def posterior_error(true: Array, used: Array, noise: float, extra_sd: Array | float = 0.0) -> InversionError:
    """The expected RMS error of the posterior scalings, and the one that the inversion itself would claim.

    `true` and `used` are (observation, region) sensitivities; `extra_sd` is added to the assumed observation error.
    """
    count = true.shape[1]
    precision = np.broadcast_to(1 / (noise**2 + np.square(extra_sd)), len(true))
    covariance = np.linalg.inv(used.T @ (precision[:, None] * used) + np.eye(count) / PRIOR_SD**2)
    gain = covariance @ used.T * precision
    unresolved, shift = gain @ true - np.eye(count), gain @ (true - used).sum(1)
    squared = PRIOR_SD**2 * np.square(unresolved).sum() + np.square(shift).sum() + noise**2 * np.square(gain).sum()
    return {"error": float(np.sqrt(squared / count)), "claimed": float(np.sqrt(np.trace(covariance) / count))}

"""Known footprints as features, and as the decoder draws them."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from emuray.core.geometry.grid import Array, Placement
from emuray.core.measurements.neighbours import SLOTS
from emuray.core.measurements.receptors import Receptors
from emuray.methods.latent.encoders import encoder_of, frame_of
from emuray.methods.problem import Problem

# The networks always take this many rows. One takes nearly as long, and another number would be rounded otherwise.
AT_ONCE = 16
SAMPLES_AT_ONCE = 192  # With so many, fetching the decoder's weights from memory is a small part of the work.


class Coded(NamedTuple):
    """A known footprint, in the frame and as features.

    Attributes:
        peak: Its largest value.
        plume: (64, 64) the footprint over its peak, aligned.
        angle: Its departure angle, in radians anticlockwise from east.
        features: (r + 2,) the encoder's, and then the cosine and sine of that angle.
    """

    peak: float
    plume: Array
    angle: float
    features: Array


class Coder:
    """Encodes the known footprints that one batch of targets needs. `coded` holds them by their rows."""

    def __init__(self, problem: Problem, name: str) -> None:
        self.known = known = problem.known
        self.frame = frame_of(problem.model)
        self.encoder = encoder_of(problem.model, name)
        self.read = lru_cache(maxsize=8 * SLOTS)(lambda row: known.read([row])[0])
        self.coded: dict[int, Coded] = {}

    def place(self, receptors: Receptors, row: int) -> Placement:
        """The grid as seen from one of these receptors."""
        return self.known.grid.place(receptors.lat[row], receptors.lon[row])

    def features(self, rows: Array) -> Array:
        """The features (..., r + 2) of known `rows` (...), as in `Coded`."""
        if new := [row for row in np.unique(rows).tolist() if row not in self.coded]:
            peaks, plumes, angles = zip(*map(self._aligned, new), strict=True)
            codes = _in_batches(self.encoder.encode, np.stack(plumes))
            features = np.column_stack([codes, np.cos(angles), np.sin(angles)])
            self.coded |= dict(zip(new, map(Coded, peaks, plumes, angles, features), strict=True))
        return np.array([self.coded[row].features for row in rows.ravel().tolist()]).reshape(*rows.shape, -1)

    def decoded(self, features: Array, at_once: int = AT_ONCE) -> Array:
        """(n, 64, 64) the plumes of some features (n, r + 2), before they are turned."""
        return _in_batches(self.encoder.decode, features[:, :-2], at_once)

    def _aligned(self, row: int) -> tuple[float, Array, float]:
        """A known row's peak, plume and angle."""
        footprint = self.read(row)
        peak = float(footprint.max())
        return peak, *self.frame.align(footprint / np.float32(peak or 1), self.place(self.known.receptors, row))


@torch.no_grad()
def _in_batches(network: Callable[[Tensor], Tensor], rows: Array, at_once: int = AT_ONCE) -> Array:
    """What a network makes of each row."""
    padded = np.resize(rows, (len(rows) + -len(rows) % at_once, *rows.shape[1:])).astype(np.float32)
    return torch.cat([network(batch) for batch in torch.from_numpy(padded).split(at_once)])[: len(rows)].numpy()

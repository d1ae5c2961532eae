"""Known footprints as features, and as the decoder draws them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch

from emuray.core.grid import Array, Placement
from emuray.core.neighbours import SLOTS
from emuray.core.receptors import Receptors
from emuray.methods.latent.encoders import encoder_of, frame_of
from emuray.methods.problem import Problem


class Coded(NamedTuple):
    """A known footprint, in the frame and as features.

    Attributes:
        footprint: (lat, lon) in its own units.
        peak: Its largest value.
        plume: (64, 64) the footprint over its peak, aligned.
        angle: Its departure angle, in radians anticlockwise from east.
        features: (r + 2,) the encoder's, and then the cosine and sine of that angle.
    """

    footprint: Array
    peak: float
    plume: Array
    angle: float
    features: Array


class Coder:
    """Encodes known footprints as they are needed. Each is a neighbour of several targets, so the latest are kept."""

    def __init__(self, problem: Problem, name: str) -> None:
        self.known = problem.known
        self.frame = frame_of(problem.model)
        self.encoder = encoder_of(problem.model, name)
        self.coded = lru_cache(maxsize=8 * SLOTS)(self._coded)
        self.decoded = lru_cache(maxsize=8 * SLOTS)(self._decoded)

    def place(self, receptors: Receptors, row: int) -> Placement:
        """The grid as seen from one of these receptors."""
        return self.known.grid.place(receptors.lat[row], receptors.lon[row])

    def features(self, rows: Array) -> Array:
        """The features (..., r + 2) of known `rows` (...), as in `Coded`."""
        return np.array([self.coded(row).features for row in rows.ravel().tolist()]).reshape(*rows.shape, -1)

    @torch.no_grad()
    def _coded(self, row: int) -> Coded:
        """Encode one known row. Doing one at a time keeps its rounding independent of any other."""
        (footprint,) = self.known.read([row])
        peak = float(footprint.max())
        plume, angle = self.frame.align(footprint / np.float32(peak or 1), self.place(self.known.receptors, row))
        code = self.encoder.encode(torch.from_numpy(plume[None]))
        features = np.append(code[0].numpy(), [np.cos(angle), np.sin(angle)])
        return Coded(footprint, peak, plume, angle, features)

    @torch.no_grad()
    def _decoded(self, row: int) -> Array:
        """(64, 64) a known row's reconstruction. Only the nearest neighbours need one."""
        return self.encoder.decode(torch.tensor(self.coded(row).features[None, :-2], dtype=torch.float32))[0].numpy()

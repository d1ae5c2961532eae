"""What the encoders share: their interface, the scale of their input, and the error they are judged by."""

from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from emuray.core.geometry.grid import Array

BLOCK = 512


class Encoder(Protocol):
    """Plumes (n, 64, 64), divided by `typical_peak`, to features (n, r) and back. Decoded plumes are never negative."""

    def encode(self, plumes: Tensor) -> Tensor:
        """Features (n, r)."""

    def decode(self, features: Tensor) -> Tensor:
        """Plumes (n, 64, 64)."""


def typical_peak(peaks: Array) -> float:
    """The median of the positive `peaks` (plume,): the unit in which a set of plumes meets an encoder.

    It makes results independent of the input's units.
    """
    positive = peaks[peaks > 0]
    return float(np.median(positive)) if positive.size else 1.0


@torch.no_grad()
def sum_mse(encoder: Encoder, plumes: Tensor, device: torch.device | str = "cpu") -> float:
    """The paper's sumMSE in reconstructing plumes (n, 64, 64): the mean over cells, summed over plumes."""
    blocks = (block.to(device) for block in plumes.split(BLOCK))
    return sum(float((encoder.decode(encoder.encode(x)) - x).square().mean((1, 2)).sum()) for x in blocks)

"""What is trained once and reused anywhere."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.measurements.receptors import Receptors
from emuray.results import Card

SEEN = "seen.receptors"  # This entry among the weights holds the keys of the receptors that were trained on.


@dataclass(frozen=True, eq=False)
class Model:
    """The trained parts `eof`, `cvae`, `blend` and `guided`. Each method builds its own network from them.

    Attributes:
        weights: Arrays by the name `<part>.<parameter>`.
        card: The parts' shapes, the error models and the record of the training.
    """

    weights: dict[str, Array]
    card: Card

    @property
    def format(self) -> int:
        """1 for a blend network without a stage on the grid, and otherwise 2."""
        return 2 if "grid_width" in self.card["blend"] else 1

    @cached_property
    def hash(self) -> str:
        """16 hex digits that identify all that decides its results."""
        shapes = {
            key: self.card[key]
            for key in ("frame", "latent_dim", "architecture", "blend", "errors", "guided", "guided_errors")
            if key in self.card
        }
        digest = hashlib.sha256(json.dumps(shapes, sort_keys=True).encode())
        for name in sorted(self.weights):
            digest.update(name.encode() + np.ascontiguousarray(self.weights[name]).tobytes())
        return digest.hexdigest()[:16]

    def has_seen(self, receptors: Receptors) -> Array:
        """(receptor,) whether the model records each as part of its training data."""
        return np.isin(receptor_keys(receptors), self.weights.get(SEEN, []))

    def part(self, part: str) -> dict[str, Array]:
        """One part's weights, by the names of its parameters."""
        prefix = f"{part}."
        return {name.removeprefix(prefix): value for name, value in self.weights.items() if name.startswith(prefix)}


def receptor_keys(receptors: Receptors) -> Array:
    """(receptor,) numbers made of the minute and of the position to 0.01°, whatever the grid and units."""
    minute = np.round(60 * receptors.hours).astype(np.int64)
    # The offset keeps round coordinates away from the edges, where single precision could tip them.
    north = np.round(100 * (receptors.lat + 90) + 0.123).astype(np.int64)
    east = np.round(100 * (receptors.lon % 360) + 0.123).astype(np.int64)
    return (minute * 18_001 + north) * 36_001 + east

"""What is trained once and reused anywhere."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emuray.core.grid import Array
from emuray.results import Card


@dataclass(frozen=True, eq=False)
class Model:
    """The weights of the parts `eof`, `cvae` and `blend`, named `<part>.<parameter>`, and the record of their training.

    Each method builds its own network from them.
    """

    weights: dict[str, Array]
    card: Card

    @cached_property
    def hash(self) -> str:
        """16 hex digits that identify the weights and their shapes."""
        shapes = {key: self.card[key] for key in ("frame", "latent_dim", "architecture", "blend")}
        digest = hashlib.sha256(json.dumps(shapes, sort_keys=True).encode())
        for name in sorted(self.weights):
            digest.update(name.encode() + np.ascontiguousarray(self.weights[name]).tobytes())
        return digest.hexdigest()[:16]

    def part(self, part: str) -> dict[str, Array]:
        """One part's weights, by the names of its parameters."""
        prefix = f"{part}."
        return {name.removeprefix(prefix): value for name, value in self.weights.items() if name.startswith(prefix)}

"""What is trained once and reused anywhere."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from emuray.core.frame import Frame
from emuray.core.grid import Array

if TYPE_CHECKING:
    from torch import nn


@dataclass(frozen=True, eq=False)
class Model:
    """A frame, EOFs, a CVAE and a blend network, with the record of their training.

    `weights` are named `<part>.<parameter>`. `card` is plain JSON: `frame`, `latent_dim`, `architecture` and
    `blend` give the shapes; the rest is provenance.
    """

    weights: dict[str, Array]
    card: dict[str, Any]

    @cached_property
    def hash(self) -> str:
        shapes = {key: self.card[key] for key in ("frame", "latent_dim", "architecture", "blend")}
        digest = hashlib.sha256(json.dumps(shapes, sort_keys=True).encode())
        for name in sorted(self.weights):
            digest.update(name.encode() + np.ascontiguousarray(self.weights[name]).tobytes())
        return digest.hexdigest()[:16]

    @cached_property
    def frame(self) -> Frame:
        return Frame(**self.card["frame"])

    def network(self, part: str) -> Any:
        """The torch module `eof`, `cvae` or `blend`, ready for inference."""
        if part not in self._networks:
            self._networks[part] = self._build(part)
        return self._networks[part]

    @cached_property
    def _networks(self) -> dict[str, "nn.Module"]:
        return {}

    def _build(self, part: str) -> "nn.Module":
        import torch  # here, so that the baselines and the readers start without it

        from emuray.blend.network import BlendNetwork
        from emuray.encoders.cvae import ARCHITECTURES
        from emuray.encoders.eof import EOFs

        with torch.random.fork_rng(devices=[]):
            if part == "blend":
                module: nn.Module = BlendNetwork(**self.card["blend"])
            else:
                module = (EOFs if part == "eof" else ARCHITECTURES[self.card["architecture"]])(self.card["latent_dim"])
        module.load_state_dict({name: torch.tensor(value) for name, value in self.part(part).items()})
        return module.eval().requires_grad_(False)

    def part(self, part: str) -> dict[str, Array]:
        prefix = f"{part}."
        return {name.removeprefix(prefix): value for name, value in self.weights.items() if name.startswith(prefix)}

    def __getstate__(self) -> dict[str, Any]:
        return {"weights": self.weights, "card": self.card}

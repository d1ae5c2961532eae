"""The CVAE's objective: mean squared error over cells, λ times the KL divergence, and a term for the far field."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from emuray.config.sections import CVAESettings
from emuray.methods.latent.cvae import ARCHITECTURES, PATTERNS, CompactCVAE, kl_divergence
from emuray.methods.latent.eof import EOFs
from emuray.methods.latent.frame import SIZE
from emuray.methods.latent.plumes import sum_mse
from emuray.methods.nn.restoring import half_precision_is_fast

# λ is quoted for plumes that peak near this, as the paper's do in ns/g. Ours peak near 1.
PAPER_PEAK = 0.03
CURVE_PLUMES = 1000
FAINTEST = 1e-3  # Below this share of the typical peak, roots give way to a straight line.


def shape_basis(plumes: Tensor) -> dict[str, Tensor]:
    """The fixed part of a CompactCVAE, from plumes (n, 64, 64), as entries of its state. Restarts share it."""
    some = plumes[:: -(-len(plumes) // 4000)]
    shapes = CompactCVAE.split(torch.cat([some, some.flip(1)]))[1]
    eofs = EOFs.fit(shapes, PATTERNS)
    spread = eofs.encode(shapes).std(0).clamp_min(1e-3)
    return {"shapes.mean": eofs.mean, "shapes.patterns": eofs.patterns, "spread": spread}


@dataclass
class CVAETask:
    """The training of one restart.

    Attributes:
        train: (n, 64, 64) plumes, in typical peaks.
        validation: (m, 64, 64) the same, to measure on.
        basis: From `shape_basis`, for a compact CVAE.
        latent_dim: The number of features.
        settings: The architecture, the loss and the batches.
    """

    train: Tensor
    validation: Tensor
    basis: dict[str, Tensor]
    latent_dim: int
    settings: CVAESettings

    def __post_init__(self) -> None:
        self.batch_size = min(self.settings.batch_size, len(self.train))
        self.steps = len(self.train) // self.batch_size

    def build(self) -> nn.Module:
        """See `Task.build`."""
        module = ARCHITECTURES[self.settings.architecture](self.latent_dim)
        module.load_state_dict(self.basis, strict=False)
        return module

    def batches(self, rng: np.random.Generator) -> Iterator[tuple[Tensor, Tensor]]:
        """Batches of plumes (n, 64, 64), with the noise (n, r) of their latent draws."""
        for rows in rng.permutation(len(self.train))[: self.steps * self.batch_size].reshape(self.steps, -1):
            plumes = self.train[rows]
            if self.settings.mirror:
                plumes[: len(rows) // 2] = plumes[: len(rows) // 2].flip(1)
            yield plumes, torch.from_numpy(rng.standard_normal((len(rows), self.latent_dim), dtype=np.float32))

    def loss(self, module: Any, batch: tuple[Tensor, Tensor], share: slice) -> Tensor:
        """See `Task.loss`."""
        device = next(module.parameters()).device
        plumes, noise = (part[share].to(device) for part in batch)
        half = self.settings.mixed_precision and half_precision_is_fast(device)
        with torch.autocast(device.type, torch.bfloat16, enabled=half):
            mean, log_variance = module.posterior(plumes)
            decoded = module.expand(mean + noise * torch.exp(log_variance / 2))
        # Both terms are multiplied by the number of cells, which keeps gradients well above Adam's epsilon.
        kl = SIZE**2 * self.settings.kl_weight / PAPER_PEAK**2 * kl_divergence(mean, log_variance).sum()
        error = nn.functional.mse_loss(decoded, plumes, reduction="sum")
        if self.settings.far_weight:
            root_error = nn.functional.mse_loss(_roots(decoded), _roots(plumes), reduction="sum")
            error = error + self.settings.far_weight * root_error
        return (error + kl) / self.batch_size

    def measure(self, module: Any) -> dict[str, float]:
        """Mean squared errors for the curves, on an even sample of each side of the split."""
        device = next(module.parameters()).device
        samples = {"train_mse": self.train, "validation_mse": self.validation}
        samples = {name: plumes[:: -(-len(plumes) // CURVE_PLUMES)] for name, plumes in samples.items()}
        return {name: sum_mse(module, plumes, device) / len(plumes) for name, plumes in samples.items()}


def _roots(plumes: Tensor) -> Tensor:
    """Square roots that are smooth through zero, and keep the sign of a decoder's negatives."""
    return plumes * (plumes.abs() + FAINTEST).rsqrt()

"""Empirical orthogonal functions."""

import torch
from torch import Tensor, nn

from emuray.methods.latent.frame import SIZE
from emuray.methods.latent.plumes import BLOCK


class EOFs(nn.Module):
    """The mean plume and orthonormal patterns, so that least squares is a projection."""

    mean: Tensor
    patterns: Tensor

    def __init__(self, count: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(SIZE * SIZE))
        self.register_buffer("patterns", torch.zeros(count, SIZE * SIZE))

    @classmethod
    def fit(cls, plumes: Tensor, count: int) -> "EOFs":
        """The `count` leading EOFs of plumes (n, 64, 64).

        They are found by subspace iteration (Halko, Martinsson and Tropp 2011), which never copies the plumes.
        """
        eofs = cls(count)
        flat = plumes.flatten(1)
        eofs.mean = flat.mean(0)
        basis = torch.randn(SIZE * SIZE, count + count // 4 + 30, generator=torch.Generator().manual_seed(0))

        def times_covariance(vectors: Tensor) -> Tensor:
            centred = (block - eofs.mean for block in flat.split(BLOCK))
            return sum((block.T @ (block @ vectors) for block in centred), torch.zeros(()))

        for _ in range(5):
            basis = torch.linalg.qr(times_covariance(basis)).Q
        rotation = torch.linalg.eigh((basis.T @ times_covariance(basis)).double()).eigenvectors.flip(1).float()
        patterns = (basis @ rotation[:, :count]).T
        eofs.patterns = (patterns * patterns.gather(1, patterns.abs().argmax(1, keepdim=True)).sign()).contiguous()
        return eofs

    def encode(self, plumes: Tensor) -> Tensor:
        """The least-squares coefficients (n, count) of plumes (n, 64, 64)."""
        return (plumes.flatten(1) - self.mean) @ self.patterns.T

    def expand(self, features: Tensor) -> Tensor:
        """The plumes (n, 64, 64) of coefficients (n, count), negatives included."""
        return torch.addmm(self.mean, features, self.patterns).view(-1, SIZE, SIZE)

    def decode(self, features: Tensor) -> Tensor:
        """See `Encoder`."""
        return self.expand(features).clamp_min(0)

"""Convolutional variational autoencoders: the paper's, and a compact one that trains on a CPU."""

from itertools import pairwise
from typing import cast

import torch
from torch import Tensor, nn

from emuray.methods.latent.eof import EOFs
from emuray.methods.latent.frame import SIZE

PATTERNS = 160
LEAK = 0.3  # The paper's dense heads have this slope below zero.
# This order puts pixels that were made by six doublings into rows and columns.
_BY_ROWS = torch.arange(SIZE * SIZE).view([2] * 12).permute(*range(0, 12, 2), *range(1, 12, 2)).flatten()


def kl_divergence(mean: Tensor, log_variance: Tensor) -> Tensor:
    """(n,) KL(N(mean, exp(log_variance)) || N(0, I)) for arguments (n, r): Kingma and Welling 2014, appendix B."""
    return -0.5 * (log_variance + 1 - log_variance.exp() - mean.square()).sum(1)


class CVAE(nn.Module):
    """Subclasses give the posterior and the decoder's mean."""

    def posterior(self, plumes: Tensor) -> tuple[Tensor, Tensor]:
        """Mean and log-variance (n, r) of the latent features of plumes (n, 64, 64)."""
        raise NotImplementedError

    def expand(self, features: Tensor) -> Tensor:
        """The decoder's mean (n, 64, 64), negatives included."""
        raise NotImplementedError

    def encode(self, plumes: Tensor) -> Tensor:
        """The features (n, r) of plumes (n, 64, 64), which are the posterior's mean."""
        return self.posterior(plumes)[0]

    def decode(self, features: Tensor) -> Tensor:
        """The plumes (n, 64, 64) of features (n, r), without negatives."""
        return self.expand(features).clamp_min(0)


class PaperCVAE(CVAE):
    """Six convolutions with max pooling, and seven transposed ones."""

    def __init__(self, latent_dim: int) -> None:
        super().__init__()
        channels = (16, 32, 64, 128, 256, 512)
        down: list[nn.Module] = []
        for before, after in pairwise((1, *channels)):
            # SELU is increasing, so after the pooling it gives the same for a quarter of the work.
            down += [nn.Conv2d(before, after, 3, padding=1), nn.MaxPool2d(2), nn.SELU()]
        self.down = nn.Sequential(*down, nn.Flatten())
        self.mean = nn.Sequential(nn.Linear(512, latent_dim), nn.LeakyReLU(LEAK))
        self.log_variance = nn.Sequential(nn.Linear(512, latent_dim), nn.LeakyReLU(LEAK))
        up: list[nn.Module] = [nn.Linear(latent_dim, 512), nn.SELU(), nn.Unflatten(1, (512, 1, 1))]
        for before, after in pairwise((512, *reversed(channels))):
            up += [nn.ConvTranspose2d(before, after, 2, stride=2), nn.SELU()]
        self.up = nn.Sequential(*up, nn.ConvTranspose2d(16, 1, 2), nn.SELU())
        self._initialise()
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    @torch.no_grad()
    def _initialise(self) -> None:
        """SELU keeps its scale if weights have the variance 1 / fan-in. With torch's own, the signal dies out."""
        for layer in self.modules():
            if isinstance(layer, nn.Linear | nn.Conv2d | nn.ConvTranspose2d) and layer.bias is not None:
                # Each output of a transposed convolution with a stride sees only one pixel.
                fan_in = layer.in_channels if isinstance(layer, nn.ConvTranspose2d) else layer.weight[0].numel()
                layer.weight.normal_(0, fan_in**-0.5)
                layer.bias.zero_()
        # λ is too small to matter, so noise in the first draws would only hide the plume from the decoder.
        self.get_parameter("log_variance.0.bias").fill_(-10 / LEAK)
        self.get_parameter(f"up.{len(self.up) - 2}.weight").mul_(0.05)  # Plumes are mostly zeros.

    def posterior(self, plumes: Tensor) -> tuple[Tensor, Tensor]:
        """See `CVAE.posterior`."""
        hidden = self.down(plumes[:, None])
        return self.mean(hidden).float(), self.log_variance(hidden).float()

    def expand(self, features: Tensor) -> Tensor:
        """`self.up(features)`, cropped from 65 x 65 values. As matrix products, it is quicker on a CPU."""
        *doublings, last = (layer for layer in self.up if isinstance(layer, nn.ConvTranspose2d))
        pixels = self.up[:2](features)
        for layer in doublings:  # Each pixel becomes four, which stay together.
            weight = layer.weight.permute(2, 3, 1, 0).flatten(0, 2)
            bias = cast(Tensor, layer.bias).repeat(4)
            pixels = nn.functional.selu(nn.functional.linear(pixels, weight, bias)).view(-1, layer.out_channels)
        taps = (last.weight.flatten(1).T @ pixels.T).float().view(-1, SIZE * SIZE)
        taps = taps.gather(1, _BY_ROWS.to(taps.device).expand(len(taps), -1)).view(4, -1, SIZE, SIZE)
        here, west, north, both = nn.functional.pad(taps, (1, 0, 1, 0))
        total = here[:, 1:, 1:] + west[:, 1:, :-1] + north[:, :-1, 1:] + both[:, :-1, :-1]
        return nn.functional.selu(total + cast(Tensor, last.bias))


class CompactCVAE(CVAE):
    """The first feature is the log of the plume's size, and the rest its shape.

    Shapes are drawn with many more EOFs than there are features, plus a transposed convolution for the tail that
    those miss. Training starts from plain EOF reconstruction and learns to predict the omitted coefficients.
    """

    spread: Tensor

    def __init__(self, latent_dim: int) -> None:
        super().__init__()
        self.shapes = EOFs(PATTERNS)
        self.register_buffer("spread", torch.ones(PATTERNS))
        self.down = nn.Sequential(_Convolution(1, 8), nn.SiLU(), _Convolution(8, 16), nn.SiLU(), nn.Flatten())
        self.read = _dense(256 + PATTERNS, 384, 256, 2 * latent_dim)
        self.write = _dense(latent_dim, 256, 512, 512, PATTERNS + 256)
        self.up = nn.Sequential(nn.Unflatten(1, (4, 4, 16)), _Transposed(16, 8), nn.SiLU(), _Transposed(8, 1))
        for last in (self.read[-1], self.write[-1], self.up[-1]):
            for parameter in last.parameters():
                parameter.data.mul_(0.05)

    @staticmethod
    def split(plumes: Tensor) -> tuple[Tensor, Tensor]:
        """Sizes (n, 1), near 1 for a typical plume, and shapes of norm 3."""
        size = plumes.flatten(1).norm(dim=1, keepdim=True).clamp_min(1e-3) / 3
        return size, plumes / size[..., None]

    def posterior(self, plumes: Tensor) -> tuple[Tensor, Tensor]:
        """See `CVAE.posterior`. It learns corrections to the size and to the shape's leading EOF coefficients."""
        with torch.autocast(plumes.device.type, enabled=False):
            size, shape = self.split(plumes)
            coefficients = self.shapes.encode(shape) / self.spread
        convolved = self.down(shape[..., None].add(1e-4).sqrt_().mul_(3))
        seen = torch.cat([convolved, coefficients * (self.spread / self.spread[8]).sqrt()], 1)
        mean, log_variance = self.read(seen).float().chunk(2, 1)
        start = torch.cat([2 * size.log(), coefficients[:, : mean.shape[1] - 1]], 1)
        return start + mean, log_variance.clamp(-12, 8) - 6

    def encode(self, plumes: Tensor) -> Tensor:
        """The size is handed on as it is, less its typical value: a Gaussian process on its log emulates worse."""
        features = super().encode(plumes)
        return torch.cat([torch.expm1(features[:, :1] / 2), features[:, 1:]], 1)

    def decode(self, features: Tensor) -> Tensor:
        """The inverse of `encode`."""
        return super().decode(torch.cat([2 * torch.log1p(features[:, :1].clamp_min(-0.999)), features[:, 1:]], 1))

    def expand(self, features: Tensor) -> Tensor:
        """See `CVAE.expand`. The shape comes from predicted coefficients and a tail, and is times the size."""
        coefficients, tail = self.write(features).split([PATTERNS, 256], 1)
        start = nn.functional.pad(features[:, 1:], (0, PATTERNS + 1 - features.shape[1]))
        shape = self.shapes.expand((start + coefficients) * self.spread).add(self.up(tail)[..., 0], alpha=0.1)
        return shape * torch.exp(features[:, :1, None].clamp_max(10) / 2)


class _Convolution(nn.Linear):
    """4 x 4 with stride 4, channels last. Patches do not overlap, so it is a matrix product: far quicker on a CPU."""

    def __init__(self, before: int, after: int) -> None:
        super().__init__(16 * before, after)

    def forward(self, image: Tensor) -> Tensor:
        """(n, h, w, before) to (n, h / 4, w / 4, after)."""
        return super().forward(image.unflatten(2, (-1, 4)).unflatten(1, (-1, 4)).transpose(2, 3).flatten(3))


class _Transposed(nn.Linear):
    """The transposed convolution that undoes a `_Convolution`'s shape."""

    def __init__(self, before: int, after: int) -> None:
        super().__init__(before, 16 * after)

    def forward(self, image: Tensor) -> Tensor:
        """(n, h, w, before) to (n, 4 h, 4 w, after)."""
        return super().forward(image).unflatten(3, (4, 4, -1)).transpose(2, 3).flatten(3, 4).flatten(1, 2)


ARCHITECTURES: dict[str, type[PaperCVAE] | type[CompactCVAE]] = {"compact": CompactCVAE, "paper": PaperCVAE}


def _dense(*widths: int) -> nn.Sequential:
    """Linear layers of these widths, with SiLU between them."""
    layers: list[nn.Module] = []
    for before, after in pairwise(widths):
        layers += [nn.Linear(before, after), nn.SiLU()]
    return nn.Sequential(*layers[:-1])

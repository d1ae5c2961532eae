"""Operations on batches of maps, (..., lat, lon), that the networks share."""

from functools import lru_cache

import torch
from torch import Tensor
from torch.nn import functional


def typical_cell(maps: Tensor) -> Tensor:
    """(batch, 1, 1) the value of a typical cell of the far field: a unit that does not depend on the grid's extent."""
    peak = maps.amax((1, 2), keepdim=True).clamp_min(1e-30)
    total, roots = (x.sum((1, 2), keepdim=True) for x in (maps / peak, (maps / peak).sqrt()))
    return peak * (total / roots.clamp_min(1e-9)).square().clamp_min(1e-6)


def compress(values: Tensor) -> Tensor:
    """A square root for faint cells and a logarithm for strong ones."""
    return torch.log1p(3 * values.clamp_min(0).sqrt())


def pool(weight: Tensor, maps: Tensor) -> Tensor:
    """(batch, h, w) the sum of maps (batch, slot, h, w) under weights (batch, slot)."""
    return (weight[:, None] @ maps.flatten(2)).view(len(maps), *maps.shape[2:])


def shrink(images: Tensor, cells: int = 2) -> Tensor:
    """Means over squares of the last two axes, whose side is a power of 2. This is quicker than `avg_pool2d`."""
    if cells == 1:
        return images
    rows = images[..., ::2, :] + images[..., 1::2, :]
    return shrink((rows[..., ::2] + rows[..., 1::2]).mul_(0.25), cells // 2)


def blur(images: Tensor, cells: float) -> Tensor:
    """Gaussian smoothing of the last two axes. As products of matrices it is quicker than a convolution."""
    rows, cols = (_gaussian(size, cells, images.device) for size in images.shape[-2:])
    return rows @ (images @ cols.T)


def blur_within(images: Tensor, on_grid: Tensor, cells: float) -> Tensor:
    """`blur` of maps (batch, h, w) that are 0 off the grid, which loses nothing to the padding."""
    return blur(images, cells) / (blur(on_grid[:, :, :1], cells) * blur(on_grid[:, :1], cells)).clamp_min(1e-3)


def enlarge(images: Tensor) -> Tensor:
    """Bilinear interpolation of the last two axes to twice their size."""
    doubled = functional.interpolate(images.reshape(-1, 1, *images.shape[-2:]), scale_factor=2, mode="bilinear")
    return doubled.view(*images.shape[:-2], *doubled.shape[2:])


@lru_cache
@torch.inference_mode(False)
def _gaussian(size: int, cells: float, device: torch.device) -> Tensor:
    """(size, size) with rows that sum to 1, cut off at three sd so that empty cells stay empty."""
    apart = (torch.arange(size)[:, None] - torch.arange(size)) / cells
    return functional.normalize(torch.exp(-0.5 * apart**2) * (apart.abs() <= 3), 1, 1).to(device)

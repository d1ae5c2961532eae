"""Operations on batches of maps, (..., lat, lon), that the networks share."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from emuray.core.grid import Array
from emuray.methods.nn import image_loops

WIDEST_LOOPED_BLUR = 3.0  # cells; wider ones are quicker as products of matrices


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
    """Gaussian smoothing of the last two axes. In torch, products of matrices are quicker than a convolution."""
    if cells <= WIDEST_LOOPED_BLUR and _is_plain(images):
        return torch.from_numpy(image_loops.blur(_flat(images), *_taps(cells, *images.shape[-2:]))).view(images.shape)
    rows, cols = (_gaussian(size, cells, images.device) for size in images.shape[-2:])
    return rows @ (images @ cols.T)


def blur_within(images: Tensor, on_grid: Tensor, cells: float) -> Tensor:
    """`blur` of maps (batch, h, w) that are 0 off the grid, which loses nothing to the padding."""
    return blur(images, cells) / (blur(on_grid[:, :, :1], cells) * blur(on_grid[:, :1], cells)).clamp_min(1e-3)


def enlarge(images: Tensor) -> Tensor:
    """Bilinear interpolation of the last two axes to twice their size."""
    if _is_plain(images):
        doubled = torch.from_numpy(image_loops.enlarge(_flat(images)))
    else:
        doubled = functional.interpolate(images.reshape(-1, 1, *images.shape[-2:]), scale_factor=2, mode="bilinear")
    return doubled.view(*images.shape[:-2], *doubled.shape[-2:])


def warp(images: Tensor, flow: Tensor) -> Tensor:
    """Each of `images` (batch, slot, h, w) as seen from cells moved by `flow`; beyond the edge, the edge's value."""
    if _is_plain(images) and _is_plain(flow):
        return torch.from_numpy(image_loops.warp(_flat(images), _flat(flow, 3))).view(images.shape)
    cells, per_cell = _unit_square(*images.shape[2:], images.device)
    where = torch.addcmul(cells, flow, per_cell).flatten(0, 1).movedim(1, -1)
    return functional.grid_sample(
        images.flatten(0, 1)[:, None], where, padding_mode="border", align_corners=True
    ).view_as(images)


def _is_plain(images: Tensor) -> bool:
    """Whether `image_loops` can take them."""
    return images.is_cpu and images.dtype == torch.float32 and not images.requires_grad and min(images.shape[-2:]) > 1


def _flat(images: Tensor, axes: int = 2) -> Array:
    """With one axis before the last `axes`."""
    return images.contiguous().view(-1, *images.shape[-axes:]).numpy()


@lru_cache
def _taps(cells: float, rows: int, cols: int) -> tuple[Array, Array]:
    """`_gaussian` as `image_loops.blur` takes it."""
    taps = np.exp(-0.5 * (np.arange(int(3 * cells) + 1) / cells) ** 2).astype(np.float32)
    ones = np.ones((1, rows, cols), np.float32)
    return taps, 1 / image_loops.blur(ones, taps, ones[0])[0]


@lru_cache
@torch.inference_mode(False)
def _gaussian(size: int, cells: float, device: torch.device) -> Tensor:
    """(size, size) with rows that sum to 1, cut off at three sd so that empty cells stay empty."""
    apart = (torch.arange(size)[:, None] - torch.arange(size)) / cells
    return functional.normalize(torch.exp(-0.5 * apart**2) * (apart.abs() <= 3), 1, 1).to(device)


@lru_cache
@torch.inference_mode(False)
def _unit_square(rows: int, cols: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """The cells (2, rows, cols) in the coordinates of `grid_sample`, and the size of one (2, 1, 1)."""
    cells = torch.stack(torch.meshgrid(torch.linspace(-1, 1, cols), torch.linspace(-1, 1, rows), indexing="xy"))
    return cells.to(device), torch.tensor([2 / (cols - 1), 2 / (rows - 1)], device=device)[:, None, None]

"""Operations on batches of maps, (..., lat, lon), that the networks share."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from emuray.core.geometry.grid import Array
from emuray.methods.nn import image_loops

WIDEST_LOOPED_BLUR = 3.0  # A blur over more cells than this is quicker as a product of matrices.


def typical_cell(maps: Tensor) -> Tensor:
    """(batch, 1, 1) the value of a typical cell of the far field of maps (batch, lat, lon).

    It is (Σx / Σ√x)², which does not depend on how many empty cells the grid has.
    """
    peak = maps.amax((1, 2), keepdim=True).clamp_min(1e-30)
    relative = maps / peak
    total = relative.sum((1, 2), keepdim=True)
    roots = relative.sqrt().sum((1, 2), keepdim=True)
    return peak * (total / roots.clamp_min(1e-9)).square().clamp_min(1e-6)


def compress(values: Tensor) -> Tensor:
    """Values of any shape, in typical cells, on a scale that is a root for faint cells and a log for strong ones."""
    return torch.log1p(3 * values.clamp_min(0).sqrt())


def pool(weight: Tensor, maps: Tensor) -> Tensor:
    """(batch, h, w) the sum of maps (batch, slot, h, w) under weights (batch, slot)."""
    return (weight[:, None] @ maps.flatten(2)).view(len(maps), *maps.shape[2:])


def shrink(images: Tensor, cells: int = 2) -> Tensor:
    """Maps (..., h, w) as means over squares of `cells` a side, a power of 2. This is quicker than `avg_pool2d`."""
    if cells == 1:
        return images
    rows = images[..., ::2, :] + images[..., 1::2, :]
    return shrink((rows[..., ::2] + rows[..., 1::2]).mul_(0.25), cells // 2)


def blur(images: Tensor, cells: float) -> Tensor:
    """Maps (..., h, w) smoothed by a Gaussian whose sd is `cells`, with weights that sum to 1 at the edges too."""
    if cells <= WIDEST_LOOPED_BLUR and _is_plain(images):
        taps, scale = _taps(cells, *images.shape[-2:])
        return torch.from_numpy(image_loops.blur(_flat(images), taps, scale)).view(images.shape)
    # In torch, products of matrices are quicker than a convolution.
    down = _gaussian(images.shape[-2], cells, images.device)
    across = _gaussian(images.shape[-1], cells, images.device)
    return down @ (images @ across.T)


def blur_within(images: Tensor, on_grid: Tensor, cells: float) -> Tensor:
    """`blur` of maps (batch, h, w) that are 0 off the grid, which loses nothing to the padding."""
    return blur(images, cells) / (blur(on_grid[:, :, :1], cells) * blur(on_grid[:, :1], cells)).clamp_min(1e-3)


def enlarge(images: Tensor) -> Tensor:
    """Maps (..., h, w) interpolated bilinearly to (..., 2h, 2w)."""
    if _is_plain(images):
        doubled = torch.from_numpy(image_loops.enlarge(_flat(images)))
    else:
        doubled = functional.interpolate(images.reshape(-1, 1, *images.shape[-2:]), scale_factor=2, mode="bilinear")
    return doubled.view(*images.shape[:-2], *doubled.shape[-2:])


def warp(images: Tensor, flow: Tensor) -> Tensor:
    """Sample each image at cells that are displaced by a flow. Beyond the edge, the edge's value goes on.

    Args:
        images: (batch, slot, h, w).
        flow: (batch, slot, 2, h, w) in cells east and north.

    Returns:
        (batch, slot, h, w), interpolated bilinearly.
    """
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
    """The images as an array with one axis before their last `axes`."""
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

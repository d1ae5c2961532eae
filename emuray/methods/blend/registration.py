"""Optical flow that lines a target's neighbours up: far from the receptor a plume is carried along, not turned."""

import torch
from torch import Tensor

from emuray.methods.nn.images import blur, enlarge, shrink, warp

LEVELS = (4, 2, 1)  # Each step works on cells this many times coarser than the images.
STEPS = 2  # Each coarse level takes this many steps.
WINDOW_CELLS = 2.0  # The flow is taken to be even over a Gaussian window of this sd.
STIFFNESS = 0.004  # Below this squared slope, an image is too flat to show its motion.


@torch.no_grad()
def register(images: Tensor, weight: Tensor) -> Tensor:
    """The flow at which each image matches the others, by Lucas and Kanade's (1981) method from coarse to fine.

    Args:
        images: (batch, slot, h, w).
        weight: (batch, slot). The flows' weighted mean is zero, so a feature ends at the mean of its positions.

    Returns:
        (batch, slot, 2, h, w) in cells east and north.
    """
    weight = weight[..., None, None]
    flow = None
    for level in LEVELS:
        seen = blur(shrink(images, level), 0.7)
        flow = seen.new_zeros(*seen.shape[:2], 2, *seen.shape[2:]) if flow is None else 2 * enlarge(flow)
        for _ in range(STEPS if level > 1 else 1):
            moved = warp(seen, flow)
            step = _step_towards(moved, (weight * moved).sum(1, keepdim=True))
            flow = blur(flow + step.clamp(-1, 1), 1.0)
            flow = flow - (weight[..., None] * flow).sum(1, keepdim=True)
    assert flow is not None
    return flow


def _step_towards(images: Tensor, goal: Tensor) -> Tensor:
    """(batch, slot, 2, h, w) the flow that takes each image nearest to the `goal`, by local least squares."""
    north, east = torch.gradient((images + goal) / 2, dim=(2, 3))
    miss = goal - images
    # These are the entries of the normal equations, a 2 x 2 system for each cell, which Cramer's rule solves.
    east_east = blur(east * east, WINDOW_CELLS) + STIFFNESS
    north_north = blur(north * north, WINDOW_CELLS) + STIFFNESS
    east_north = blur(east * north, WINDOW_CELLS)
    east_miss = blur(east * miss, WINDOW_CELLS)
    north_miss = blur(north * miss, WINDOW_CELLS)
    eastward = north_north * east_miss - east_north * north_miss
    northward = east_east * north_miss - east_north * east_miss
    return torch.stack([eastward, northward], 2) / (east_east * north_north - east_north * east_north)[:, :, None]

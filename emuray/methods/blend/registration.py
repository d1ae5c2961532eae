"""Optical flow that lines a target's neighbours up: far from the receptor a plume is carried along, not turned."""

import torch
from torch import Tensor

from emuray.methods.nn.images import blur, enlarge, shrink, warp

LEVELS = (4, 2, 1)  # each step works on cells this many times coarser than the images
STEPS = 2  # at each level
WINDOW_CELLS = 2.0  # the sd of the window over which the flow is taken to be even
STIFFNESS = 0.004  # squared slope below which an image is too flat to show its motion


@torch.no_grad()
def register(images: Tensor, weight: Tensor) -> Tensor:
    """The flow (batch, slot, 2, h, w), in cells east and north, at which each image matches the others.

    `images` is (batch, slot, h, w). The flows' mean under `weight` (batch, slot) is zero, so a feature ends up at
    the weighted mean of its positions. This is Lucas and Kanade's method, from coarse to fine, against the mean image.
    """
    weight, flow = weight[..., None, None], None
    for level in LEVELS:
        seen = blur(shrink(images, level), 0.7)
        flow = seen.new_zeros(*seen.shape[:2], 2, *seen.shape[2:]) if flow is None else 2 * enlarge(flow)
        for _ in range(STEPS if level > 1 else 1):
            moved = warp(seen, flow)
            mean = (weight * moved).sum(1, keepdim=True)
            north, east = torch.gradient((moved + mean) / 2, dim=(2, 3))
            miss = mean - moved
            pairs = (east, east), (east, north), (north, north), (east, miss), (north, miss)
            ee, en, nn, em, nm = (blur(first * second, WINDOW_CELLS) for first, second in pairs)
            ee, nn = ee + STIFFNESS, nn + STIFFNESS
            step = torch.stack([nn * em - en * nm, ee * nm - en * em], 2) / (ee * nn - en * en)[:, :, None]
            flow = blur(flow + step.clamp(-1, 1), 1.0)
            flow = flow - (weight[..., None] * flow).sum(1, keepdim=True)
    assert flow is not None
    return flow

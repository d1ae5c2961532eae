"""The compiled operations on maps, against torch's own, which run wherever a gradient is wanted."""

import numpy as np
import pytest
import torch
from scipy import ndimage

from emuray.methods.nn.images import blur, enlarge, warp

SHAPES = [(2, 3, 2, 2), (1, 2, 5, 17), (2, 1, 33, 8), (1, 1, 64, 64)]


def random(*shape):
    return torch.rand(shape, generator=torch.Generator().manual_seed(sum(shape)))


def assert_twins(operation, images):
    with_gradient = operation(images.clone().requires_grad_())
    assert with_gradient.requires_grad
    torch.testing.assert_close(operation(images), with_gradient.detach(), rtol=0, atol=2e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_loops_equal_torch(shape):
    images, flow = random(*shape).mT.contiguous().mT, 12 * random(*shape[:2], 2, *shape[2:]) - 6
    assert_twins(enlarge, images)
    assert_twins(lambda x: warp(x, flow), images)
    for cells in (0.7, 0.8, 0.9, 1.0, 2.0):
        assert_twins(lambda x, cells=cells: blur(x, cells), images)


def test_blur_is_gaussian_and_leaves_distant_cells_empty():
    spot = torch.zeros(1, 41, 41)
    spot[0, 20, 20] = 1
    expected = ndimage.gaussian_filter(spot[0].numpy(), 2.0, truncate=3)
    np.testing.assert_allclose(blur(spot, 2.0)[0], expected, rtol=1e-5)


def test_a_flow_that_is_not_finite_stays_on_the_image():
    images = random(1, 1, 4, 6)
    for value, corner in ((np.nan, 0), (-np.inf, 0), (np.inf, -1)):
        assert (warp(images, torch.full((1, 1, 2, 4, 6), value)) == images[0, 0, corner, corner]).all()

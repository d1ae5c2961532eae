"""Building blocks that the blend network and the guided network share."""

import torch
from torch import Tensor, nn
from torch.nn import functional


class Convolution(nn.Linear):
    """A convolution whose weights are one matrix, so that the optimizer treats them as it does the other layers'."""

    def __init__(self, before: int, after: int, size: int = 3, stride: int = 1) -> None:
        super().__init__(before * size * size, after)
        self.size = size
        self.stride = stride

    def forward(self, image: Tensor) -> Tensor:
        """(n, before, h, w) to (n, after, h / stride, w / stride)."""
        weight = self.weight.view(self.out_features, self.size, self.size, -1).permute(0, 3, 1, 2)
        return functional.conv2d(image, weight, self.bias, self.stride, (self.size - 1) // 2)

    def on_squares(self, image: Tensor) -> Tensor:
        """The same for an image (n, before / 4, 2 h, 2 w) each of whose squares of four cells stands for channels.

        A kernel of twice the size does that in less time than it takes to rearrange the image.
        """
        weight = self.weight.view(self.out_features, self.size, self.size, -1, 2, 2).permute(0, 3, 1, 4, 2, 5)
        weight = weight.reshape(self.out_features, -1, 2 * self.size, 2 * self.size)
        image = image.contiguous(memory_format=torch.channels_last)
        return functional.conv2d(image, weight, self.bias, 2 * self.stride, self.size - 1)


class Block(nn.Module):
    """A residual block (He et al. 2016): two convolutions, added to their input."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = Convolution(width, width)
        self.second = Convolution(width, width)

    def forward(self, hidden: Tensor, mask: Tensor) -> Tensor:
        """From `hidden` (batch, width, h, w) to the same shape. `mask` (batch, 1, h, w) is 0 in the padding."""
        hidden = hidden * mask
        return (hidden + self.second(functional.silu(self.first(hidden)) * mask)) * mask


class RingBlock(nn.Module):
    """Each neighbour reads three pooled views of all of them, and its own rings either side."""

    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        self.dilation = dilation
        self.norm = nn.LayerNorm(width)
        self.own = nn.Linear(width, width)
        self.shared = nn.Linear(5 * width, width)
        self.out = nn.Linear(width, width)

    def forward(self, hidden: Tensor, pools: Tensor) -> Tensor:
        """One step of exchange between the neighbours, and between adjacent rings.

        Args:
            hidden: (batch, slot, ring, width).
            pools: (batch, 3, slot) three sets of weights over the neighbours.

        Returns:
            (batch, slot, ring, width).
        """
        normed = self.norm(hidden)
        pooled = (pools @ normed.flatten(2)).unflatten(2, normed.shape[2:])
        step = self.dilation
        plain = pooled[:, 0]
        inner = torch.cat([plain[:, :1].expand(-1, step, -1), plain[:, :-step]], 1)
        outer = torch.cat([plain[:, step:], plain[:, -1:].expand(-1, step, -1)], 1)
        shared = self.shared(torch.cat([*pooled.unbind(1), inner, outer], -1))
        return hidden + self.out(functional.silu(self.own(normed) + shared[:, None]))


def zero_initialised(layer: nn.Linear | nn.Conv2d) -> nn.Module:
    """Start a layer at zero, so that training begins from the built-in behaviour."""
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer

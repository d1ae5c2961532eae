"""Changes to training examples that leave their physics sound."""

import torch
from torch import Tensor, nn

from emuray.methods.blend import context as ctx
from emuray.methods.blend.near_field import WINDOW
from emuray.methods.blend.network import Blended
from emuray.methods.blend.rings import SECTORS

SMOOTH_SHARE, SUNLESS_SHARE = 0.55, 0.25  # of examples: left as they are, and without the sun even then
GUST_SECTORS, GUST_LOG_SIZE = 1.5, 0.25  # the sd of the roughest example's turns and gains, by the receptor


def mirrored(network: nn.Module, fields: Tensor, context: Tensor, geometry: Tensor, half: bool) -> Blended:
    """The network's answer by way of a north-south mirror: the physics is the same in both hemispheres."""

    def mirror(field: Tensor) -> Tensor:
        return field.flip(-1).roll(1, -1)

    context, geometry = context.clone(), geometry.clone()
    context[..., ctx.NORTH] *= -1
    geometry[:, 0] = WINDOW - 1 - geometry[:, 0]
    out = network(mirror(fields), context, geometry, half)
    near, near_sd = (x.unflatten(1, (WINDOW, WINDOW)).flip(1).flatten(1) for x in (out.near, out.near_sd))
    return Blended(mirror(out.field), mirror(out.sd), out.total_sd, near, near_sd)


def roughen(fields: Tensor, context: Tensor, generator: torch.Generator) -> Tensor:
    """Imitate gustier weather than the training winds have, and say so in `context`. Some examples lose the sun."""
    batch, slots, rings, _ = fields.shape
    rough = torch.rand(batch, generator=generator).sub(SMOOTH_SHARE).clamp_min(0) / (1 - SMOOTH_SHARE)
    context[..., ctx.ROUGH] = rough[:, None]
    sunless = torch.rand(batch, generator=generator) < SUNLESS_SHARE + 0.3 * rough
    context[sunless, :, ctx.SUN :] = 0
    # Without the sun, time may as well run backwards; that keeps the network from inferring the hour.
    context[sunless & (torch.rand(batch, generator=generator) < 0.5), :, ctx.TIME] *= -1
    noise = torch.randn(batch, 2 * slots, 7, generator=generator)
    noise = nn.functional.interpolate(noise, rings, mode="linear", align_corners=True) * rough[:, None, None]
    fade = torch.linspace(1, 0.15, rings)
    shift = (GUST_SECTORS * fade * noise[:, :slots]).round().long()
    turned = fields.gather(-1, (torch.arange(SECTORS) + shift[..., None]) % SECTORS)
    size = GUST_LOG_SIZE * fade
    return turned * torch.exp(size * noise[:, slots:] - (size * rough[:, None, None]) ** 2 / 3)[..., None]

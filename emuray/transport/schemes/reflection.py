"""A vertical step between two reflecting walls: the ground, and the top of the boundary layer."""

from typing import Any

import numpy as np

from emuray.transport.loops import inlined
from emuray.transport.step import Step
from emuray.transport.swarm import Swarm
from emuray.transport.vectors import f32, normal_below

NO_CEILING_M = 1e5  # Above the boundary layer, the upper wall is this far away.


@inlined
def held_mixing_height(swarm: Swarm, step: Step, motion: Any) -> None:
    """Give the particles' `top` the factor `mixing` of a scheme's `motion`, and keep it within that one's limits."""
    mixing = f32(motion.mixing)
    least = f32(motion.least_mixing_m)
    most = f32(motion.most_mixing_m)
    for i in range(step.first, step.stop):
        swarm.top[i] = min(max(mixing * (f32(1) + swarm.doubt[i]) * swarm.top[i], least), most)


@inlined
def folded(z: Any, top: Any) -> tuple[Any, Any]:
    """A height after reflections at the ground and at `top`, and whether those reversed its direction."""
    within = z - f32(2) * top * np.floor(z / (f32(2) * top))
    return top - abs(within - top), within > top


@inlined
def reach_of_layer(swarm: Swarm, step: Step, i: Any) -> Any:
    """The height in m below which a particle will be in the surface layer, once the wind has lifted or lowered it."""
    return max(swarm.layer[i] - step.seconds * (swarm.meander_z[i] - swarm.wind_z[i]), f32(0))


@inlined
def chance_of_contact(z: Any, middle: Any, sd: Any, top: Any, layer: Any) -> Any:
    """The chance that a step from `z` is shorter than `top`, and ends below the height `layer`. All are in m.

    The step is normal about `middle`. It gets there directly, or reflected by the ground, or reflected at `top`.
    """
    sharpness = f32(1) / max(sd, f32(0.01))
    depth = min(layer, top)
    downward = normal_below((depth - z - middle) * sharpness)
    downward -= normal_below((max(-depth - z, -top) - middle) * sharpness)
    upward = normal_below((top - middle) * sharpness)
    upward -= normal_below((min(f32(2) * top - depth - z, top) - middle) * sharpness)
    chance = downward + upward
    return chance if chance > f32(1e-4) else f32(0)  # Less than this is rounding.

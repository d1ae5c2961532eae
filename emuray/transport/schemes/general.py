"""For models whose rules are not known: a random walk with one diffusivity throughout the boundary layer."""

from typing import NamedTuple

import numpy as np

from emuray.transport.counters.counting import CONTINUOUSLY
from emuray.transport.loops import particle_loop
from emuray.transport.physics import hanna
from emuray.transport.schemes import meander, reflection, shared
from emuray.transport.schemes.scheme import Scheme
from emuray.transport.step import Step, surface_layer
from emuray.transport.swarm import Swarm
from emuray.transport.vectors import f32
from emuray.transport.weather.above_ground import ABOVE_GROUND
from emuray.transport.weather.sampling import Stack

# The diffusivity is this share of the layer's depth times its velocity scale, which is the mean over the layer of the
# profile κ w z (1 − z/h)² of Troen and Mahrt (1986).
BULK_DIFFUSIVITY = 0.4 / 12


class GeneralMotion(NamedTuple):
    """Its parameters.

    Attributes:
        mixing: A factor on the mixing height, which is interpolated, and is the weather model's own if it has one.
        least_mixing_m: The mixing height is never lower.
        most_mixing_m: Nor is it ever higher.
        turbulence: A factor on the length of the vertical steps in the boundary layer.
        meander: The sd of the unresolved wind, as a share of the wind's sd over the surrounding nodes.
        first_meander: The same at a particle's release.
        free_diffusivity: The vertical diffusivity above the boundary layer, in m²/s.
    """

    mixing: shared.Mixing = 1.0
    least_mixing_m: shared.LeastMixing = 100.0
    most_mixing_m: shared.MostMixing = 4500.0
    turbulence: shared.Turbulence = 1.0
    meander: shared.Meander = 0.16
    first_meander: shared.FirstMeander = 0.16
    free_diffusivity: shared.Diffusivity = 0.0

    def sense(self, swarm: Swarm, step: Step, stack: Stack) -> None:
        """See `Motion`."""
        reflection.held_mixing_height(swarm, step, self)

    def start(self, swarm: Swarm, step: Step, stack: Stack) -> None:
        """See `Motion`."""
        meander.start_meander(swarm, step, self.first_meander)

    def move(self, swarm: Swarm, step: Step, stack: Stack) -> None:
        """See `Motion`."""
        _move(swarm, step, stack, self)


@particle_loop
def _move(swarm: Swarm, step: Step, stack: Stack, motion: GeneralMotion) -> None:
    """One step of the walk, which is reflected at the ground and at the mixing height."""
    strength = f32(motion.turbulence)
    for i in range(step.first, step.stop):
        z = swarm.z[i]
        top = swarm.top[i]
        friction = swarm.friction[i]
        convective = swarm.convective[i]
        is_inside = z <= top
        scales = hanna.scales(z, top, friction, convective, swarm.inverse_obukhov[i])
        swarm.eddy_sd[i] = scales.horizontal_sd
        swarm.eddy_seconds[i] = scales.horizontal_seconds

        velocity = np.sqrt(friction * friction + f32(0.43) * convective * convective)
        bulk = strength * strength * f32(BULK_DIFFUSIVITY) * velocity * top
        diffusivity = bulk if is_inside else f32(motion.free_diffusivity)
        swarm.vertical_sd[i] = velocity
        swarm.vertical_seconds[i] = diffusivity / (velocity * velocity)
        sd = np.sqrt(f32(2) * diffusivity * step.seconds)
        ceiling = top if is_inside else f32(reflection.NO_CEILING_M)
        rise = sd * swarm.draw[i]
        swarm.z[i], _ = reflection.folded(z + rise, ceiling)

        swarm.layer[i] = surface_layer(step, top)
        reach = reflection.reach_of_layer(swarm, step, i)
        contact = reflection.chance_of_contact(z, f32(0), sd, ceiling, reach)
        # Steps that are longer than the layer is deep have no short formula, so they count as they fell.
        swarm.contact[i] = contact + f32((abs(rise) >= ceiling) & (swarm.z[i] < reach))
    meander.wander(swarm, step, stack, motion.meander)


SCHEME = Scheme(
    name="general",
    words="a well-mixed boundary layer",
    motion=GeneralMotion(),
    variables=meander.VARIABLES,
    view=ABOVE_GROUND,
    counting=CONTINUOUSLY,
    step_seconds=900.0,
)

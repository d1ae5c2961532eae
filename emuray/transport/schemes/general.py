"""For models whose rules are not known: a random walk with one diffusivity throughout the boundary layer.

Its parts are those that are public of NAME, and the fit may turn each on or off.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from emuray.transport.counters.counting import CONTINUOUSLY
from emuray.transport.loops import inlined, particle_loop
from emuray.transport.parameters import SWITCH, Parameter
from emuray.transport.physics import hanna
from emuray.transport.processes.convection import Convection
from emuray.transport.randomness import stream, stream_shift, stream_start
from emuray.transport.schemes import meander, reflection, shared
from emuray.transport.schemes.scheme import Scheme
from emuray.transport.step import Step, surface_layer
from emuray.transport.swarm import Swarm
from emuray.transport.vectors import exp, f32, fraction
from emuray.transport.weather.above_ground import ABOVE_GROUND
from emuray.transport.weather.sampling import Stack

# The diffusivity is this share of the layer's depth times its velocity scale, which is the mean over the layer of the
# profile κ w z (1 − z/h)² of Troen and Mahrt (1986).
BULK_DIFFUSIVITY = 0.4 / 12
MESOSCALE_SECONDS = 9600.0  # Mesoscale diffusion sets in over this time, as NAME's does on three-hourly weather.
CROSSING = stream("crossing")
MESOSCALE_EAST = stream("mesoscale east")
MESOSCALE_NORTH = stream("mesoscale north")
WITH_EXCHANGE = {"free_diffusivity": 1.0, "exchange": 1.0}
WITH_MESOSCALE = {"mesoscale_diffusivity": 7800.0, "meander": 0.0, "first_meander": 0.0}
# This is NAME as ACRG runs it.
AS_NAME = WITH_EXCHANGE | WITH_MESOSCALE | {"least_mixing_m": 40.0, "most_mixing_m": 4000.0, "step_seconds": 180.0}


class GeneralMotion(NamedTuple):
    """Its parameters.

    Attributes:
        mixing: A factor on the mixing height, which is interpolated, and is the weather model's own if it has one.
        least_mixing_m: The mixing height is never lower.
        most_mixing_m: Nor is it ever higher.
        turbulence: A factor on the length of the vertical steps in the boundary layer.
        when_stable: A further one where the ground cools the air.
        meander: The sd of the unresolved wind, as a share of the wind's sd over the surrounding nodes.
        first_meander: The same at a particle's release.
        free_diffusivity: The vertical diffusivity above the boundary layer, in m²/s.
        exchange: Whether particles cross its top both ways. If not, those above may enter, but none leaves.
        mesoscale_diffusivity: A horizontal one at all heights, in m²/s.
    """

    mixing: shared.Mixing = 1.0
    least_mixing_m: shared.LeastMixing = 100.0
    most_mixing_m: shared.MostMixing = 4500.0
    turbulence: shared.Turbulence = 1.0
    when_stable: Annotated[float, Parameter(0.01, 20, log_sd=0.4)] = 1.0
    meander: shared.Meander = 0.16
    first_meander: shared.FirstMeander = 0.16
    free_diffusivity: Annotated[float, Parameter(0, 1000, log_sd=1.2, usual=1.0)] = 0.0
    exchange: Annotated[bool, SWITCH] = False
    mesoscale_diffusivity: Annotated[float, Parameter(0, 1e6, log_sd=1.5, usual=7800.0)] = 0.0

    def sense(self, swarm: Swarm, step: Step, stack: Stack) -> None:
        """See `Motion`."""
        reflection.held_mixing_height(swarm, step, self)

    def start(self, swarm: Swarm, step: Step, stack: Stack) -> None:
        """See `Motion`."""
        meander.start_meander(swarm, step, self.first_meander)

    def move(self, swarm: Swarm, step: Step, stack: Stack) -> None:
        """See `Motion`."""
        _move(swarm, step, stack, self)
        if self.mesoscale_diffusivity:
            _diffuse_sideways(swarm, step, f32(self.mesoscale_diffusivity))


@particle_loop
def _move(swarm: Swarm, step: Step, stack: Stack, motion: GeneralMotion) -> None:
    """One step of the walk, which is reflected at the ground, and mostly at the mixing height."""
    free = f32(motion.free_diffusivity)
    chances = step.uniform[stream_start(step, CROSSING) :]
    shift = stream_shift(step, CROSSING)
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
        strength = f32(motion.turbulence) * (f32(motion.when_stable) if swarm.inverse_obukhov[i] > f32(0) else f32(1))
        bulk = strength * strength * f32(BULK_DIFFUSIVITY) * velocity * top
        diffusivity = bulk if is_inside else free
        swarm.vertical_sd[i] = velocity
        swarm.vertical_seconds[i] = diffusivity / (velocity * velocity)
        sd = np.sqrt(f32(2) * diffusivity * step.seconds)
        ceiling = top if is_inside else f32(reflection.NO_CEILING_M)
        rise = sd * swarm.draw[i]
        ratio = np.sqrt(free / max(bulk, f32(1e-6)))
        chance = fraction(chances[i] + shift)
        if not (motion.exchange and free):
            swarm.z[i], _ = reflection.folded(z + rise, ceiling)
        elif is_inside:
            swarm.z[i] = _from_inside(z + rise, top, ratio, chance)
        else:
            swarm.z[i] = _from_above(z + rise, top, ratio, chance)

        swarm.layer[i] = surface_layer(step, top)
        reach = reflection.reach_of_layer(swarm, step, i)
        contact = reflection.chance_of_contact(z, f32(0), sd, ceiling, reach)
        # Steps that are longer than the layer is deep have no short formula, so they count as they fell.
        swarm.contact[i] = contact + f32((abs(rise) >= ceiling) & (swarm.z[i] < reach))
    meander.wander(swarm, step, stack, motion.meander)


@inlined
def _from_inside(end: Any, top: Any, ratio: Any, chance: Any) -> Any:
    """Where a step from the boundary layer ends, which would end at the height `end` without walls.

    Each time that it meets the top, it goes on with a chance of `ratio`, which is the steps' length above over that
    below, and the rest of it shrinks by as much. So a mixed tracer stays mixed (Thomson, Physick and Maryon 1997).
    `chance` is uniform from 0 to 1.
    """
    passed = np.floor(chance / ratio)
    beyond = abs(end) - top * (f32(1) + f32(2) * passed)
    return top + ratio * beyond if beyond > f32(0) else reflection.folded(end, top)[0]


@inlined
def _from_above(end: Any, top: Any, ratio: Any, chance: Any) -> Any:
    """The same for a step from above it."""
    if end >= top:
        return end
    if chance * ratio > f32(1):
        return f32(2) * top - end
    return reflection.folded(top - (top - end) / ratio, top)[0]


@particle_loop
def _diffuse_sideways(swarm: Swarm, step: Step, diffusivity: Any) -> None:
    """Add the mesoscale's random walk to the particles' own velocity."""
    east = step.noise[stream_start(step, MESOSCALE_EAST) :]
    north = step.noise[stream_start(step, MESOSCALE_NORTH) :]
    for i in range(step.first, step.stop):
        age = (f32(step.number) - swarm.born[i] - f32(0.5)) * step.seconds
        share = max(f32(1) - exp(-age * f32(1 / MESOSCALE_SECONDS)), f32(0))
        sd = np.sqrt(f32(2) * diffusivity * share / step.seconds)
        swarm.own_x[i] += sd * east[i]
        swarm.own_y[i] += sd * north[i]


SCHEME = Scheme(
    name="general",
    words="a well-mixed boundary layer",
    motion=GeneralMotion(),
    variables=meander.VARIABLES,
    view=ABOVE_GROUND,
    counting=CONTINUOUSLY,
    step_seconds=900.0,
    processes=(Convection(),),
    switches=({"convection": 1.0}, WITH_EXCHANGE, WITH_MESOSCALE),
)

"""FLEXPART with CTL < 0: one step of Langevin's equation in Hanna's turbulence for each synchronisation interval."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from emuray.transport.counters.counting import AS_FLEXPART
from emuray.transport.loops import inlined, particle_loop
from emuray.transport.parameters import SWITCH, Parameter
from emuray.transport.physics import hanna
from emuray.transport.processes.convection import Convection
from emuray.transport.processes.eta import EtaLevels
from emuray.transport.schemes import meander, reflection, shared
from emuray.transport.schemes.scheme import Scheme
from emuray.transport.step import Step, surface_layer
from emuray.transport.swarm import Swarm
from emuray.transport.vectors import exp, f32
from emuray.transport.weather.above_ground import ABOVE_GROUND
from emuray.transport.weather.sampling import Stack, highest_in_time

DENSITY_SCALE_M = 11800.0  # In an adiabatic layer, air thins by a factor e over this height.
HIGHEST_MIXING = ABOVE_GROUND.map_number("highest_mixing")
HIGHEST_OVER_RELIEF = ABOVE_GROUND.map_number("highest_over_relief")
PROCESSES = Convection(), EtaLevels()
NO_MEANDER = {"meander": 0.0, "first_meander": 0.0}
# These are LCONVECTION=1, LSUBGRID=1, and version 11 as it ships.
SWITCHES = {"convection": 1.0}, {"subgrid": 1.0}, NO_MEANDER | {"eta_levels": 1.0}


class FlexpartMotion(NamedTuple):
    """The defaults are FLEXPART's published rules. Long steps mix more than short ones, as they do there.

    Attributes:
        mixing: A factor on the mixing height, which is the highest of the surrounding nodes.
        least_mixing_m: The mixing height is never lower.
        most_mixing_m: Nor is it ever higher.
        subgrid: Whether it is raised by the relief within a cell of the weather, as with LSUBGRID.
        turbulence: A factor on the vertical turbulent velocities.
        meander: The sd of the unresolved wind, as a share of the wind's sd over the surrounding nodes.
        first_meander: The same at a particle's release, from which it fades within an interval of the meteorology.
        free_diffusivity: The vertical diffusivity above the boundary layer, in m²/s.
    """

    mixing: shared.Mixing = 1.0
    least_mixing_m: shared.LeastMixing = 100.0
    most_mixing_m: shared.MostMixing = 4500.0
    subgrid: Annotated[bool, SWITCH] = False
    turbulence: shared.Turbulence = 1.0
    meander: shared.Meander = 0.16
    first_meander: shared.FirstMeander = 1.0
    free_diffusivity: Annotated[float, Parameter(0, 1000)] = 0.0

    def sense(self, swarm: Swarm, step: Step, stack: Stack) -> None:
        """See `Motion`."""
        highest_mixing_height(swarm, step, self)

    def start(self, swarm: Swarm, step: Step, stack: Stack) -> None:
        """See `Motion`."""
        meander.start_meander(swarm, step, self.first_meander)

    def move(self, swarm: Swarm, step: Step, stack: Stack) -> None:
        """See `Motion`."""
        _move(swarm, step, stack, self)


@inlined
def highest_mixing_height(swarm: Swarm, step: Step, motion: Any) -> None:
    """The mixing height is the highest at the eight corners of the particle's cell in space and time."""
    channel = HIGHEST_OVER_RELIEF if motion.subgrid else HIGHEST_MIXING
    for i in range(step.first, step.stop):
        swarm.top[i] = highest_in_time(swarm, i, channel)
    reflection.held_mixing_height(swarm, step, motion)


@particle_loop
def _move(swarm: Swarm, step: Step, stack: Stack, motion: FlexpartMotion) -> None:
    """The vertical velocity follows Langevin's equation."""
    seconds = step.seconds
    strength = f32(motion.turbulence)
    free_sd = np.sqrt(f32(2 * motion.free_diffusivity) / seconds)
    for i in range(step.first, step.stop):
        z = swarm.z[i]
        top = swarm.top[i]
        is_inside = z <= top
        scales = hanna.scales(z, top, swarm.friction[i], swarm.convective[i], swarm.inverse_obukhov[i])
        swarm.eddy_sd[i] = scales.horizontal_sd
        swarm.eddy_seconds[i] = scales.horizontal_seconds
        vertical_sd = strength * scales.vertical_sd
        vertical_seconds = max(scales.vertical_seconds, f32(hanna.LEAST_SECONDS))
        swarm.vertical_sd[i] = vertical_sd if is_inside else free_sd
        swarm.vertical_seconds[i] = vertical_seconds

        kept = exp(-seconds / vertical_seconds)
        drift = strength * strength * scales.gradient - vertical_sd * vertical_sd * f32(1 / DENSITY_SCALE_M)
        drift_seconds = min(vertical_seconds * (f32(1) - kept), seconds)
        expected = kept * swarm.velocity[i] + drift_seconds * drift
        # After a reflection, the whole of the next velocity is reversed, and so is its drift.
        is_new = swarm.reflection[i] == f32(0)
        expected = expected if is_new else swarm.reflection[i] * expected
        expected = expected if is_inside else f32(0)
        sd = vertical_sd if is_new else vertical_sd * np.sqrt(max(f32(1) - kept * kept, f32(0)))
        sd = sd if is_inside else free_sd
        velocity = expected + sd * swarm.draw[i]

        ceiling = top if is_inside else f32(reflection.NO_CEILING_M)
        # A step loses each whole depth of the boundary layer that it holds.
        crossings = np.trunc(seconds * velocity / ceiling)
        landed, is_reversed = reflection.folded(z + seconds * velocity - crossings * ceiling, ceiling)
        swarm.z[i] = landed
        swarm.velocity[i] = velocity
        swarm.reflection[i] = f32(-1) if is_reversed else f32(1)

        swarm.layer[i] = surface_layer(step, top)
        reach = reflection.reach_of_layer(swarm, step, i)
        contact = reflection.chance_of_contact(z, seconds * expected, seconds * sd, ceiling, reach)
        # Steps that are longer than the layer is deep have no short formula, so they count as they fell.
        swarm.contact[i] = contact + f32((crossings != f32(0)) & (landed < reach))
    meander.wander(swarm, step, stack, motion.meander)


SCHEME = Scheme(
    name="flexpart",
    words="Hanna's turbulence",
    motion=FlexpartMotion(),
    # `velocity` is the vertical one in m/s. `reflection` is -1 if the last step ended in one, 1 if it did not, and 0
    # before the first.
    variables=meander.VARIABLES._replace(carried=(*meander.VARIABLES.carried, "velocity", "reflection")),
    view=ABOVE_GROUND,
    counting=AS_FLEXPART,
    step_seconds=900.0,
    model="flexpart",
    processes=PROCESSES,
    switches=SWITCHES,
)

"""Horizontal eddies, and the mesoscale meander of the wind, as FLEXPART has them (Stohl et al. 2005)."""

import numpy as np

from emuray.transport.loops import inlined
from emuray.transport.randomness import stream, stream_start
from emuray.transport.step import Step
from emuray.transport.swarm import Swarm, Variables
from emuray.transport.vectors import exp, f32
from emuray.transport.weather.sampling import Stack

FREE_HORIZONTAL = 50.0  # The horizontal diffusivity above the boundary layer is in m²/s.
EDDY_EAST = stream("eddy east")
EDDY_NORTH = stream("eddy north")
MEANDER_EAST = stream("meander east")
MEANDER_NORTH = stream("meander north")
MEANDER_UP = stream("meander up")
# The vectors and `meander_z` are velocities in m/s. The scheme sets the eddies' sd in m/s and their time scale.
VARIABLES = Variables(("meander_z",), ("eddy", "meander"), ("eddy_sd", "eddy_seconds"))


@inlined
def start_meander(swarm: Swarm, step: Step, share: float) -> None:
    """Give particles that have just been let go a meander whose sd is this share of the wind's over their cell."""
    # Turn 0 is that of the step that these particles have not taken.
    east = step.noise[stream_start(step, MEANDER_EAST, 1) :]
    north = step.noise[stream_start(step, MEANDER_NORTH, 1) :]
    up = step.noise[stream_start(step, MEANDER_UP, 1) :]
    for i in range(step.first, step.stop):
        swarm.meander_x[i] = f32(share) * swarm.spread_x[i] * east[i]
        swarm.meander_y[i] = f32(share) * swarm.spread_y[i] * north[i]
        swarm.meander_z[i] = f32(share) * swarm.spread_z[i] * up[i]


@inlined
def wander(swarm: Swarm, step: Step, stack: Stack, share: float) -> None:
    """Renew the eddies and the meander, and make their sum the particles' own velocity.

    The meander's sd is this `share` of the wind's over the cell, and it lasts for half an interval of the weather.
    """
    free_sd = np.sqrt(f32(2 * FREE_HORIZONTAL) / step.seconds)
    east = step.noise[stream_start(step, EDDY_EAST) :]
    north = step.noise[stream_start(step, EDDY_NORTH) :]
    for i in range(step.first, step.stop):
        is_inside = swarm.z[i] <= swarm.top[i]
        # A particle's first velocities have the whole of their sd, since it has none to remember.
        remembers = is_inside & (swarm.born[i] < f32(step.number - 1))
        kept = exp(-step.seconds / max(swarm.eddy_seconds[i], f32(10))) if remembers else f32(0)
        sd = swarm.eddy_sd[i] * np.sqrt(max(f32(1) - kept * kept, f32(0))) if is_inside else free_sd
        swarm.eddy_x[i] = kept * swarm.eddy_x[i] + sd * east[i]
        swarm.eddy_y[i] = kept * swarm.eddy_y[i] + sd * north[i]

    kept = f32(np.exp(-2 * step.seconds / stack.interval))
    renewed = f32(share) * np.sqrt(f32(1) - kept * kept)
    east = step.noise[stream_start(step, MEANDER_EAST) :]
    north = step.noise[stream_start(step, MEANDER_NORTH) :]
    up = step.noise[stream_start(step, MEANDER_UP) :]
    for i in range(step.first, step.stop):
        swarm.meander_x[i] = kept * swarm.meander_x[i] + renewed * swarm.spread_x[i] * east[i]
        swarm.meander_y[i] = kept * swarm.meander_y[i] + renewed * swarm.spread_y[i] * north[i]
        swarm.meander_z[i] = kept * swarm.meander_z[i] + renewed * swarm.spread_z[i] * up[i]
    for i in range(step.first, step.stop):
        swarm.own_x[i] = swarm.meander_x[i] + swarm.eddy_x[i]
        swarm.own_y[i] = swarm.meander_y[i] + swarm.eddy_y[i]
        swarm.own_z[i] = swarm.meander_z[i]

"""Each particle's trajectory."""

from emuray.core.geometry.grid import Array
from emuray.transport.loops import particle_loop
from emuray.transport.step import Step
from emuray.transport.swarm import Swarm


@particle_loop
def record_paths(paths: Array, swarm: Swarm, step: Step) -> None:
    """Write the particles' latitudes, longitudes and m above the ground into `paths` (particle, age in steps, 3)."""
    for i in range(step.first, step.stop):
        if swarm.is_alive[i]:
            place = paths[int(swarm.number[i]), step.number - int(swarm.born[i])]
            place[0] = step.lat + swarm.y[i]
            place[1] = step.lon + swarm.x[i]
            place[2] = swarm.z[i] * swarm.squeeze[i]

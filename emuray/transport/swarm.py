"""The particles of one release, as one record with an array for each of their quantities."""

from typing import Any

import numpy as np

from emuray.core.compiled import compiled
from emuray.core.grid import Array

MOST_PARTICLES = 4096
# Arrays of a fixed length lie at fixed distances, so the compiler knows that they do not overlap, and vectorises loops
# over them. The spare entries keep them from competing for the same lines of the processor's cache.
_LENGTH = MOST_PARTICLES + 16
# A particle keeps these from one step to the next.
_CARRIED = (
    # Positions are in columns and rows of the weather's grid, and in m above the ground.
    *("x", "y", "z"),
    # The resolved wind at the particle, and its sd over the surrounding nodes, are in m/s.
    *("wind_x", "wind_y", "wind_z", "spread_x", "spread_y", "spread_z"),
    # The particle's own velocities are in m/s: those of turbulence, and those of meander.
    *("turbulent_x", "turbulent_y", "turbulent_z", "meander_x", "meander_y", "meander_z"),
    # These are u*, w*, 1/L and h at the particle, and the columns of the grid in a metre there.
    *("friction", "convective", "inverse_obukhov", "top", "x_per_metre"),
    "reflection",  # It is -1 if the last step ended in a reflection, 1 if it did not, and 0 before the first.
    "weight",  # It is the particle's share of its member's release, and 0 once it has left the weather.
    "born",  # It is the step at which the particle was let go.
    "member",  # It is the number of its member of the ensemble.
    "doubt",  # It is the share by which its member's mixing heights are higher than the fitted ones.
    "plume",  # It is the depth in m that STILT gives the plume about a young particle.
    "has_left",  # It is 1 once the particle has been outside the footprints' grid.
)
# These pass from one loop of a step to another.
_WORKING = (
    *("across_x", "across_y"),  # They are the shares of the way across the weather's cell.
    *("new_x", "new_y", "new_z"),  # They are the resolved wind at the end of the step.
    *("eddy_sd", "eddy_seconds"),  # They are the scales of the turbulence: the vertical in layers, else the horizontal.
    "volume",  # It is the air's specific volume in m³/kg.
    "contact",  # It is the chance that the last step ended in the surface layer.
    "draw",  # It is the standard normal number of the next vertical step.
    "amount",  # It is what the particle adds to a map.
)
# These are indices: of the weather's node, of the map's cell, of the stratum of height, and of particles in a list.
_INDICES = ("node", "cell", "stratum", "chosen")
SWARM = np.dtype(
    [(name, np.float32, _LENGTH) for name in _CARRIED + _WORKING] + [(name, np.int32, _LENGTH) for name in _INDICES]
)
Swarm = Any  # It is one record of that type.
CARRIED = len(_CARRIED)
# Loops over particles allocate nothing, so they need not count references, and they divide as numpy does.
particle_loop = compiled(error_model="numpy", _nrt=False)


def empty_swarm() -> tuple[Swarm, Array]:
    """A swarm of zeros, and its carried quantities as an array (quantity, particle) in the same memory."""
    memory = np.zeros(1, SWARM)
    return memory[0], memory.view(np.float32).reshape(-1, _LENGTH)[:CARRIED]


@particle_loop
def keep_weighted(swarm: Swarm, carried: Array, first: int, stop: int) -> int:
    """Move those of some particles that have a weight to the front, in their order, and return how many they are."""
    count = 0
    for i in range(first, stop):
        swarm.chosen[count] = i
        count += swarm.weight[i] > 0
    for quantity in carried:
        for i in range(np.uint64(count)):
            quantity[i] = quantity[np.uint32(swarm.chosen[i])]
    return count

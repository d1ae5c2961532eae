"""The particles of one release, as one record with an array for each of their quantities."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.transport.loops import particle_loop

MOST_PARTICLES = 4096
# Arrays of a fixed length lie at fixed distances, so the compiler knows that they do not overlap, and vectorises loops
# over them. The spare entries keep them from competing for the same lines of the processor's cache.
_LENGTH = MOST_PARTICLES + 16

Swarm = Any  # It is a record with an array (particle,) under the name of each variable.


class Variables(NamedTuple):
    """The names of some of the particles' quantities. All begin at zero.

    Attributes:
        carried: Those that a particle keeps from one step to the next, as float32.
        vectors: The same for horizontal vectors, each of which is NAME_x eastward and NAME_y northward. They are turned
            as a particle passes a pole.
        working: Those that only pass from one loop of a step to another, as float32.
        indices: The same as int32.
        places: The same as int64, for addresses in memory.
    """

    carried: tuple[str, ...] = ()
    vectors: tuple[str, ...] = ()
    working: tuple[str, ...] = ()
    indices: tuple[str, ...] = ()
    places: tuple[str, ...] = ()

    @property
    def kept(self) -> list[str]:
        """The names of all that is carried, with both parts of each vector."""
        return [*self.carried, *(f"{name}_{axis}" for name in self.vectors for axis in "xy")]

    @property
    def fields(self) -> list[tuple[str, type, int]]:
        """Those of a record that holds them."""
        floats = [(name, np.float32, _LENGTH) for name in (*self.kept, *self.working)]
        indices = [(name, np.int32, _LENGTH) for name in self.indices]
        return [*floats, *indices, *((name, np.int64, _LENGTH) for name in self.places)]


# Every scheme's particles have these.
COMMON = Variables(
    carried=(
        *("x", "y"),  # They are the degrees east and north of the release.
        "z",  # It is the height above the ground in m.
        "wind_z",  # With the vector `wind`, it is the resolved wind at the particle in m/s.
        *("spread_x", "spread_y", "spread_z"),  # They are that wind's sd over the surrounding nodes.
        *("friction", "convective", "inverse_obukhov", "top"),  # They are u*, w*, 1/L and the mixing height.
        "volume",  # It is the air's specific volume in m³/kg.
        "weight",  # It is the particle's share of its member's release.
        "stands_for",  # It is the number of released particles that it stands for, which thinning raises from 1.
        "is_alive",  # It is 1 until the particle leaves the weather, and its weight is then 0 too.
        "number",  # It is the particle's place in the order of release.
        "born",  # It is the step at which the particle was let go.
        "member",  # It is the number of its member of the ensemble.
        "doubt",  # It is the share by which its member's mixing heights are higher than the fitted ones.
        "plume",  # It is the depth in m of the plume about a young particle.
        "touch",  # It is the sum over steps of `contact` over the kg/m² of the surface layer's air.
        *("box", "leg"),  # In the far field, they are the numbers of its leg's box and layer.
        "squeeze",  # It is the true m in one m of `z`.
        "has_left",  # It is 1 once the particle has been outside the footprints' grid.
    ),
    vectors=("wind",),
    working=(
        # A scheme is given this standard normal number for its vertical step.
        "draw",
        # A scheme sets these in each step.
        *("own_x", "own_y", "own_z"),  # They are the velocity in m/s that takes a particle back, besides the wind.
        "layer",  # It is the depth of the surface layer in m.
        "contact",  # It is the share of the step that counts as spent in that layer.
        *("vertical_sd", "vertical_seconds"),  # They are the sd in m/s and the time scale of the vertical turbulence.
        # Sampling the weather sets these.
        "has_weather",  # It is 0 where no domain holds the particle, and else 1.
        *("row", "col", "is_within"),  # They are the place among one domain's nodes, and 1 if that holds it.
        *("across_x", "across_y"),  # They are the shares of the way across a cell.
        *("later_share", "interval"),  # They are the same between the weather's two times, and the seconds there.
        "level",  # It is the same between its two levels.
        *("new_x", "new_y", "new_z"),  # They are the resolved wind at the end of the step.
        *("shift_x", "shift_y"),  # They are the m that the particle is about to move.
        "amount",  # It is what the particle adds to a map.
    ),
    # They are the nodes in a row of the weather, and then those of the map's cell, of the stratum of height, of the
    # place in a table of random numbers that each stratum has come to, and of particles in a list.
    indices=("row_nodes", "cell", "stratum", "cursor", "chosen"),
    # They are those of the weather's values at the earlier time, at the south-western corner of the particle's cell and
    # at the nearest node; and how much further on the later time's are.
    places=("corner_air", "corner_maps", "nearest_maps", "nearest_profiles", "to_later"),
)


class Particles(NamedTuple):
    """Three views of the same memory, and what is to be done with its rows.

    Attributes:
        swarm: The COMMON variables. Code that takes this is compiled once for all schemes.
        own: Those and the scheme's own.
        table: (variable, particle) the same as one array.
        carried: The rows of that which are kept from step to step.
        vectors: The rows that hold the eastward part of a vector. The next holds its northward part.
    """

    swarm: Swarm
    own: Swarm
    table: Array
    carried: Array
    vectors: Array


@cache
def _layout(variables: Variables) -> tuple[np.dtype[Any], np.dtype[Any], Array, Array]:
    """The types of `Particles.swarm` and `Particles.own`, and its `carried` and `vectors`."""
    own = np.dtype(COMMON.fields + variables.fields)
    row_of = {name: field[1] // (4 * _LENGTH) for name, field in (own.fields or {}).items()}
    carried = [row_of[name] for name in COMMON.kept + variables.kept]
    vectors = [row_of[f"{name}_x"] for name in COMMON.vectors + variables.vectors]
    return np.dtype(COMMON.fields), own, np.array(carried), np.array(vectors)


def empty_particles(variables: Variables) -> Particles:
    """With the COMMON variables and those of a scheme, all zero."""
    common, own, carried, vectors = _layout(variables)
    memory = np.zeros(own.itemsize, np.uint8)
    swarm = memory[: common.itemsize].view(common)[0]
    return Particles(swarm, memory.view(own)[0], memory.view(np.float32).reshape(-1, _LENGTH), carried, vectors)


@particle_loop
def keep(swarm: Swarm, table: Array, carried: Array, first: int, stop: int, by: Array) -> int:
    """Move those of some particles that have a positive `by` (particle,) to the front, in order, and count them."""
    count = 0
    for i in range(first, stop):
        swarm.chosen[count] = i
        count += by[i] > 0
    for row in carried:
        variable = table[row]
        for i in range(np.uint64(count)):
            variable[i] = variable[np.uint32(swarm.chosen[i])]
    return count

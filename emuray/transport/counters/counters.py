"""All the counters of one swarm."""

from typing import NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.transport.counters.cells import Cells
from emuray.transport.counters.counting import Counting
from emuray.transport.counters.end_points import POINT, drop_lost
from emuray.transport.counters.exits import record_exits
from emuray.transport.counters.maps import BATCH, Maps, add_to_maps
from emuray.transport.counters.paths import record_paths
from emuray.transport.loops import inlined, particle_loop
from emuray.transport.step import Step, surface_layer
from emuray.transport.swarm import Swarm


class Counters(NamedTuple):
    """Any of the last two that is not wanted is empty, so that one compiled loop serves every job.

    Attributes:
        maps: The footprint, in parts by age.
        ends: (particle,) where each was dropped, as a POINT.
        exits: (particle,) the same for where each first left the footprints' grid.
        paths: (particle, age, 3) see `record_paths`.
    """

    maps: Maps
    ends: Array
    exits: Array
    paths: Array

    @classmethod
    def of_nothing(cls, counting: Counting, particles: int, steps: int) -> "Counters":
        """Those of particles that are wanted for their own variables. Their map lies beyond the pole."""
        cells = Cells(100.0, 0.0, 1.0, 1.0, 2, 2)
        values = np.zeros((1, 0, cells.rows, cells.cols), np.float32)
        counting = counting._replace(dilution=False)
        maps = Maps(counting, cells, values, np.zeros(steps, int), np.ones(steps), -1, values[0], np.zeros(1, BATCH))
        return cls(maps, np.zeros(particles, POINT), np.zeros(0, POINT), np.zeros((0, 1, 3), np.float32))


@particle_loop
def count_release(swarm: Swarm, step: Step) -> None:
    """Make particles that have just been let go ready to be counted where they are."""
    for i in range(step.first, step.stop):
        swarm.layer[i] = surface_layer(step, swarm.top[i])
        swarm.contact[i] = swarm.z[i] < swarm.layer[i]
        swarm.plume[i] = swarm.z[i]


@inlined
def count(counters: Counters, swarm: Swarm, step: Step) -> None:
    """Add the particles to each counter, at the end of a step."""
    if counters.exits.size:  # A particle may leave the grid and the weather in one step.
        record_exits(counters.exits, counters.maps.cells, swarm, step)
    drop_lost(counters.ends, swarm, step)
    if counters.paths.size:
        record_paths(counters.paths, swarm, step)
    add_to_maps(counters.maps, swarm, step)

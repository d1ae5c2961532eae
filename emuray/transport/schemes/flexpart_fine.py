"""FLEXPART with CTL > 0, which takes many short steps in each synchronisation interval. One look-up stands for them."""

from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import numpy as np

from emuray.transport.loops import inlined, particle_loop
from emuray.transport.parameters import SWITCH, Parameter
from emuray.transport.physics import hanna
from emuray.transport.physics.transitions import CHANCES, NODES, REACH, Transitions, table_for, transitions
from emuray.transport.randomness import stream, stream_start
from emuray.transport.schemes import flexpart, meander, reflection, shared
from emuray.transport.schemes.flexpart import DENSITY_SCALE_M, highest_mixing_height
from emuray.transport.step import Step, surface_layer
from emuray.transport.swarm import Swarm
from emuray.transport.vectors import exp, f32, index_within, normal_below
from emuray.transport.weather.sampling import Stack

TABLES = stream("tables")


class FineParameters(NamedTuple):
    """They are as in `FlexpartMotion`, but `turbulence` is a factor on u* and w*. The last two are FLEXPART's."""

    mixing: shared.Mixing = 1.0
    least_mixing_m: shared.LeastMixing = 100.0
    most_mixing_m: shared.MostMixing = 4500.0
    subgrid: Annotated[bool, SWITCH] = False
    turbulence: shared.Turbulence = 1.0
    meander: shared.Meander = 0.16
    first_meander: shared.FirstMeander = 1.0
    ctl: Annotated[float, Parameter(0.5, 1000)] = 5.0
    ifine: Annotated[float, Parameter(1, 1000)] = 4.0


class FineMotion(NamedTuple):
    """The `parameters`, with the `tables` of their interval."""

    parameters: FineParameters
    tables: Transitions

    def sense(self, swarm: Swarm, step: Step, stack: Stack) -> None:
        """See `Motion`."""
        highest_mixing_height(swarm, step, self.parameters)

    def start(self, swarm: Swarm, step: Step, stack: Stack) -> None:
        """See `Motion`."""
        meander.start_meander(swarm, step, self.parameters.first_meander)

    def move(self, swarm: Swarm, step: Step, stack: Stack) -> None:
        """See `Motion`."""
        _prepare(swarm, step, self.parameters)
        _look_up(swarm, step, self.tables)
        meander.wander(swarm, step, stack, self.parameters.meander)


def _with_tables(parameters: FineParameters, seconds: float) -> FineMotion:
    """See `Scheme.prepared`."""
    return FineMotion(parameters, transitions(seconds, parameters.ctl, parameters.ifine))


@inlined
def _by_mass(share: Any, thinning: Any) -> Any:
    """The share of the boundary layer's air below a share of its depth. `thinning` is h over DENSITY_SCALE_M."""
    return share + f32(0.5) * thinning * share * (f32(1) - share)


@particle_loop
def _prepare(swarm: Swarm, step: Step, parameters: FineParameters) -> None:
    """Find each particle's table and its places there, and the scales of its horizontal eddies."""
    strength = f32(parameters.turbulence)
    dithers = step.uniform[stream_start(step, TABLES) :]
    for i in range(step.first, step.stop):
        z = swarm.z[i]
        top = swarm.top[i]
        friction = swarm.friction[i]
        convective = swarm.convective[i]
        scales = hanna.scales(z, top, friction, convective, swarm.inverse_obukhov[i])
        seconds = max(scales.horizontal_seconds, f32(10))
        # One velocity for the whole interval is to spread the particles as much as the many short ones do.
        kept = exp(-step.seconds / seconds)
        share = f32(2) * seconds / step.seconds * (f32(1) - kept) / (f32(1) + kept)
        swarm.eddy_sd[i] = scales.horizontal_sd * np.sqrt(share)
        swarm.eddy_seconds[i] = seconds
        swarm.vertical_sd[i] = scales.vertical_sd
        swarm.vertical_seconds[i] = max(scales.vertical_seconds, f32(hanna.LEAST_SECONDS))

        inverse_obukhov = swarm.inverse_obukhov[i]
        swarm.table[i] = table_for(top, strength * friction, strength * convective, inverse_obukhov, dithers[i])
        swarm.layer[i] = surface_layer(step, top)
        reach = reflection.reach_of_layer(swarm, step, i)
        thinning = top * f32(1 / DENSITY_SCALE_M)
        swarm.start_node[i] = f32(NODES - 1.001) * _by_mass(min(z / top, f32(1)), thinning)
        swarm.layer_node[i] = f32(NODES - 1.001) * _by_mass(min(reach / top, f32(1)), thinning)
        swarm.draw_node[i] = f32((NODES - 1.001) / 2) * (min(max(swarm.draw[i] / f32(REACH), f32(-1)), f32(1)) + f32(1))
        swarm.chance[i] = normal_below(swarm.draw[i])
        swarm.contact[i] = z < reach  # This holds above the boundary layer, where a particle stays as it is.


@particle_loop
def _look_up(swarm: Swarm, step: Step, tables: Transitions) -> None:
    """Give the particles of the boundary layer their new height, and their chance of contact."""
    for i in range(step.first, step.stop):
        top = swarm.top[i]
        if swarm.z[i] > top:
            continue
        table = np.uint32(swarm.table[i])
        node = np.uint32(index_within(swarm.draw_node[i], NODES - 2))
        onward = (swarm.chance[i] - CHANCES[node]) / (CHANCES[node + np.uint32(1)] - CHANCES[node])
        mass = _between(tables.ends, table, swarm.start_node[i], node, min(max(onward, f32(0)), f32(1)))
        swarm.z[i] = top * _by_mass(mass, top * f32(-1 / DENSITY_SCALE_M))
        node = np.uint32(index_within(swarm.layer_node[i], NODES - 2))
        swarm.contact[i] = _between(tables.below, table, swarm.start_node[i], node, swarm.layer_node[i] - f32(node))


@inlined
def _between(values: Any, table: Any, start: Any, node: Any, onward: Any) -> Any:
    """A table's value at a fractional start, and a share `onward` from one node to the next."""
    one = np.uint32(1)
    row = np.uint32(index_within(start, NODES - 2))
    lower = values[table, row, node] + onward * (values[table, row, node + one] - values[table, row, node])
    upper = values[table, row + one, node]
    upper += onward * (values[table, row + one, node + one] - upper)
    return lower + (start - f32(row)) * (upper - lower)


SCHEME = replace(
    flexpart.SCHEME,
    name="flexpart_fine",
    words="Hanna's turbulence as with CTL > 0",
    motion=FineParameters(),
    # These are a particle's table, its fractional places there, and the chance of a lower draw than its own.
    variables=meander.VARIABLES._replace(
        working=(*meander.VARIABLES.working, "start_node", "layer_node", "draw_node", "chance"), indices=("table",)
    ),
    prepared=_with_tables,
)

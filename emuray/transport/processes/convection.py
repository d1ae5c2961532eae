"""Moist convection, backward in time: from where air left the clouds to where it entered, and up between them."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from emuray.transport.loops import inlined, particle_loop
from emuray.transport.parameters import Parameter
from emuray.transport.randomness import stream, stream_shift, stream_start
from emuray.transport.step import Step
from emuray.transport.swarm import Swarm
from emuray.transport.vectors import f32, fraction
from emuray.transport.weather.above_ground import WITH_COLUMNS
from emuray.transport.weather.sampling import Column, Stack, level_at, locate, map_at, nearest_column, profile_at

JUMPS = stream("convective jumps")
ROOTS = stream("convective roots")
MOST_UPDRAUGHT = WITH_COLUMNS.map_number("most_updraught")
UPDRAUGHT = WITH_COLUMNS.profile_number("updraught")
MIXTURES = WITH_COLUMNS.profile_number("mixtures")


class Convection(NamedTuple):
    """A process. `convection` is a factor on the clouds' mass fluxes, and 0 for no convection."""

    convection: Annotated[float, Parameter(0, 10, log_sd=0.2, usual=1.0)] = 0.0

    def act(self, swarm: Swarm, step: Step, stack: Stack) -> None:
        """Move the particles as the column of the nearest node does."""
        if self.convection:
            _convect(swarm, step, stack, f32(self.convection))


@particle_loop
def _convect(swarm: Swarm, step: Step, stack: Stack, factor: Any) -> None:
    """Each of the clouds' two fluxes F takes air in where it rises with height, and lets air out where it falls.

    So a particle jumps with the chance −Δt ∂F/∂z / ρ, and one that does not rises by Δt F / ρ, against the subsidence
    that makes up for the clouds. Together these keep a well-mixed column so.
    """
    locate(swarm, step, stack, step.time + step.seconds)
    jumps = step.uniform[stream_start(step, JUMPS) :]
    shift = stream_shift(step, JUMPS)
    roots = step.uniform[stream_start(step, ROOTS) :]
    # Listing those under clouds avoids a branch that the processor could not predict.
    count = np.uint64(0)
    for particle in range(step.first, step.stop):
        swarm.chosen[count] = particle
        count += np.uint64(map_at(nearest_column(swarm, stack, particle), MOST_UPDRAUGHT) > f32(0))
    for number in range(count):
        i = np.uint32(swarm.chosen[number])
        column = nearest_column(swarm, stack, i)
        metres_per_flux = factor * step.seconds * swarm.volume[i]
        updraught, updraught_slope = _flux_at(column, stack, swarm.z[i], UPDRAUGHT)
        mixtures, mixtures_slope = _flux_at(column, stack, swarm.z[i], MIXTURES)
        to_root = max(-updraught_slope, f32(0)) * metres_per_flux
        to_mixing = max(-mixtures_slope, f32(0)) * metres_per_flux
        draw = fraction(jumps[i] + shift)
        if draw < to_root + to_mixing:
            swarm.z[i] = _intake(column, stack, roots[i], UPDRAUGHT if draw < to_root else MIXTURES)
            swarm.contact[i] = swarm.z[i] < swarm.layer[i]
            continue
        swarm.own_z[i] += factor * swarm.volume[i] * (updraught + mixtures)
        if swarm.contact[i]:  # The rise takes this share of the surface layer's particles out of it.
            lifted = metres_per_flux * _flux_at(column, stack, swarm.layer[i], UPDRAUGHT)[0] / swarm.layer[i]
            swarm.contact[i] *= max(f32(1) - lifted, f32(0))


@inlined
def _flux_at(column: Column, stack: Stack, z: Any, flux: int) -> tuple[Any, Any]:
    """One of the upward fluxes in kg/m²/s at a height, and how much it rises in a m."""
    level = level_at(stack, z)
    below = np.uint32(level)
    lower = profile_at(column, np.int64(below), flux)
    change = profile_at(column, np.int64(below) + 1, flux) - lower
    return lower + (level - f32(below)) * change, change * stack.per_metre[below]


@inlined
def _intake(column: Column, stack: Stack, share: Any, flux: int) -> Any:
    """The height below which one of the fluxes takes in some `share` of its air."""
    whole = f32(0)
    for level in range(stack.levels - 1):
        whole += max(profile_at(column, level + 1, flux) - profile_at(column, level, flux), f32(0))
    left = share * whole
    for level in range(stack.levels - 1):
        taken = max(profile_at(column, level + 1, flux) - profile_at(column, level, flux), f32(0))
        if left < taken:
            return stack.heights[level] + left / taken * (stack.heights[level + 1] - stack.heights[level])
        left -= taken
    return f32(0)

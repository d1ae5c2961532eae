"""Particles that keep to the weather model's η levels above the boundary layer, as those of FLEXPART 11 do."""

from typing import Annotated, NamedTuple

from emuray.transport.loops import particle_loop
from emuray.transport.parameters import SWITCH
from emuray.transport.step import Step
from emuray.transport.swarm import Swarm
from emuray.transport.vectors import f32
from emuray.transport.weather.above_ground import WITH_COLUMNS
from emuray.transport.weather.sampling import Stack, level_at, locate, nearest_column, profile_at, profile_rate

SCALE_HEIGHTS = WITH_COLUMNS.profile_number("scale_heights")


class EtaLevels(NamedTuple):
    """A process. Earlier versions leave out that the levels rise as the air below warms, and sink as it cools.

    That is about 0.1 mm/s at 100 m, which decides whether an inlet at the top of a night's layer sees the ground.
    """

    eta_levels: Annotated[bool, SWITCH] = False

    def act(self, swarm: Swarm, step: Step, stack: Stack) -> None:
        """Add the levels' own motion to the particles'."""
        if self.eta_levels:
            _follow_levels(swarm, step, stack)


@particle_loop
def _follow_levels(swarm: Swarm, step: Step, stack: Stack) -> None:
    """A level keeps its s = ln(ground's pressure / pressure), so backward in time it rises at ∂s/∂t over ∂s/∂z."""
    locate(swarm, step, stack, step.time + step.seconds)
    for i in range(step.first, step.stop):
        if swarm.z[i] <= swarm.top[i]:
            continue
        column = nearest_column(swarm, stack, i)
        level = level_at(stack, swarm.z[i])
        below = int(level)
        lower_rate = profile_rate(column, below, SCALE_HEIGHTS)
        rate = lower_rate + (level - f32(below)) * (profile_rate(column, below + 1, SCALE_HEIGHTS) - lower_rate)
        change = profile_at(column, below + 1, SCALE_HEIGHTS) - profile_at(column, below, SCALE_HEIGHTS)
        if change > 0:  # Above the weather's own top level, the pressure is constant.
            swarm.own_z[i] += rate * (stack.heights[below + 1] - stack.heights[below]) / change

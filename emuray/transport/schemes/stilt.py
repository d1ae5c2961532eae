"""STILT: particles leap through layers that each have a turbulence of their own, as HYSPLIT moves them."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.transport.counters.counting import AS_STILT
from emuray.transport.loops import inlined, particle_loop
from emuray.transport.parameters import Parameter
from emuray.transport.physics.hysplit import FREE_SECONDS, LEAST_MIXING_M
from emuray.transport.physics.surface_layer import ANEMOMETER_M
from emuray.transport.randomness import NOISE, stream, stream_start
from emuray.transport.schemes import shared
from emuray.transport.schemes.scheme import Scheme
from emuray.transport.step import Step, surface_layer
from emuray.transport.swarm import Swarm, Variables
from emuray.transport.vectors import f32, index_within
from emuray.transport.weather.hysplit_levels import HYSPLIT_LEVELS
from emuray.transport.weather.sampling import Column, Stack, locate, map_at, nearest_column, profile_at
from emuray.transport.weather.view import INVERSE_OBUKHOV, MIXING_HEIGHT

LONGEST_LEAP_SECONDS = 150.0  # A step is taken in leaps of at most this length, each at one velocity.
MINUTE = 60.0  # This is HYSPLIT's own step, in s.
MOST_CROSSINGS = 6  # A leap ends at the interface after this many.
HORIZONTAL_SECONDS = 10_800.0  # This is the Lagrangian time scale of HYSPLIT's horizontal turbulence.
HORIZONTAL_SHARE = 0.5**0.5  # Each horizontal component has this share of σw.
DENSITY_SCALE_M = 10_000.0
STREAM_GAP = 101  # Numbers that lie this far apart in a stream are independent.
LEAPS = stream("leaps")
CROSSINGS = stream("crossings")
EDDY_EAST = stream("eddy east")
EDDY_NORTH = stream("eddy north")
VERTICAL_SD = HYSPLIT_LEVELS.profile_number("vertical_sd")
VERTICAL_SECONDS = HYSPLIT_LEVELS.profile_number("vertical_seconds")


class StiltMotion(NamedTuple):
    """The defaults are STILT's.

    Attributes:
        mixing: A factor on the mixing height, which stretches all the layers.
        turbulence: A factor on the vertical turbulent velocities.
        sideways: A factor on the horizontal ones.
        when_stable: A further one on both in the boundary layer, where the ground cools the air.
        least_mixing_m: Where the mixing height is lower, the layers are stretched to raise it to this.
    """

    mixing: Annotated[float, Parameter(0.05, 20, log_sd=0.15)] = 1.0
    turbulence: Annotated[float, Parameter(0.01, 20, log_sd=0.2)] = 1.0
    sideways: Annotated[float, Parameter(0, 1000, log_sd=0.3)] = 1.0
    when_stable: Annotated[float, Parameter(0.01, 20, log_sd=0.5)] = 1.0
    least_mixing_m: shared.LeastMixing = LEAST_MIXING_M

    def sense(self, swarm: Swarm, step: Step, stack: Stack) -> None:
        """See `Motion`. Below its lowest level, HYSPLIT's wind falls evenly to nothing at the ground."""
        for i in range(step.first, step.stop):
            share = min(swarm.z[i] * f32(1 / ANEMOMETER_M), f32(1))
            swarm.new_x[i] *= share
            swarm.new_y[i] *= share
            # Among mountains the vertical wind's sd over a cell is far more than any doubt about it.
            swarm.new_z[i] *= share * (f32(1) + swarm.doubt[i])
            swarm.spread_z[i] = f32(0)
            swarm.top[i] *= _stretch(self, swarm.top[i], swarm.doubt[i])

    def start(self, swarm: Swarm, step: Step, stack: Stack) -> None:
        """See `Motion`."""

    def move(self, swarm: Swarm, step: Step, stack: Stack) -> None:
        """See `Motion`."""
        _rise_first(swarm, step)
        _mix(swarm, step, stack, self)
        _drift_sideways(swarm, step, self)


@inlined
def _floor_of(layer: Any) -> Any:
    """The height in m at which a layer begins. See `hysplit.level_heights`."""
    number = f32(layer) + f32(1)
    return f32(30) * number * number - f32(25) * number + f32(5) if layer else f32(0)


@inlined
def _layer_at(z: Any, layers: int) -> Any:
    """That of so many `layers` which holds a height in m."""
    return index_within((f32(25) + np.sqrt(f32(25) + f32(120) * z)) * f32(1 / 60) - f32(1), layers - 1)


@inlined
def _leap(layer: Any, sd: Any, seconds: Any, leap: Any) -> tuple[Any, Any]:
    """The sd in m of a leap, and the correlation of one leap with the next, in turbulence with this sd and time scale.

    The first is Taylor's (1921) for the `leap` in s, and the second makes many leaps spread as far as he says.
    """
    ratio = leap / seconds
    # This is 2 (r − 1 + exp(−r)) / r² to 3 %, without its cancellation at small ratios.
    variance = (f32(6) + ratio) / (f32(6) + ratio * (f32(3) + f32(0.5) * ratio))
    memory = (f32(2) - ratio * variance) / (f32(2) + ratio * variance)
    length = sd * leap * np.sqrt(variance)
    # A leap misses a particle that touches the top of the slow lowest layer and is swept away. That layer then seems
    # deeper by 0.58 of a leap, where it truly seems so by 1.46 eddies. Leaps that are longer in step make up for that.
    missed = max(f32(0.58) * length - f32(1.46) * sd * seconds, f32(0)) if layer == 0 else f32(0)
    return length * (f32(1) + min(missed / _floor_of(1), f32(0.5))), memory


@inlined
def _stretch(motion: Any, top: Any, doubt: Any) -> Any:
    """The factor on the heights of all the layers, under the weather's mixing height `top`."""
    return f32(motion.mixing) * max(f32(motion.least_mixing_m) / top, f32(1)) * (f32(1) + doubt)


@inlined
def _turbulence(column: Column, layer: Any, top: Any, inside: Any) -> tuple[Any, Any]:
    """σw and its time scale in one layer of a column. Under the mixing height `top`, σw has the factor `inside`."""
    sd = profile_at(column, layer, VERTICAL_SD)
    seconds = profile_at(column, layer, VERTICAL_SECONDS)
    is_free = _floor_of(layer) >= top
    return sd if is_free else inside * sd, f32(FREE_SECONDS) if is_free else seconds


@inlined
def _further(cursor: Any) -> Any:
    """The place in the table of a particle's next random number."""
    return (cursor + np.uint64(STREAM_GAP)) % np.uint64(NOISE)


@inlined
def _share_below(start: Any, end: Any, limit: Any) -> Any:
    """The share of a straight path between two heights that lies below a third."""
    return min(max((limit - min(start, end)) / max(abs(end - start), f32(1e-3)), f32(0)), f32(1))


@particle_loop
def _rise_first(swarm: Swarm, step: Step) -> None:
    """Take a part of the step with the vertical wind beforehand, and leave the rest to `advect`.

    In each minute HYSPLIT moves a particle with the wind, and only then mixes and counts it. On a slope, that decides
    for how many minutes it is counted at all.
    """
    share = min(f32(0.5) + f32(MINUTE / 2) / step.seconds, f32(1))
    for i in range(step.first, step.stop):
        swarm.own_z[i] = share * swarm.wind_z[i]
        swarm.z[i] = abs(swarm.z[i] - step.seconds * swarm.own_z[i])


@particle_loop
def _mix(swarm: Swarm, step: Step, stack: Stack, motion: StiltMotion) -> None:
    """Take the turbulent step in height, in the column of the nearest node at the middle of the step.

    Meanwhile `z` is as it would be if the layers were not stretched. Most leaps stay within a layer, and are taken
    together. Only the others are followed one by one.
    """
    locate(swarm, step, stack, step.time + step.seconds / 2)
    _enter_layers(swarm, step, stack, motion)
    leaps = int(np.ceil(step.seconds / LONGEST_LEAP_SECONDS))
    leap = f32(step.seconds / leaps)
    strength = f32(motion.turbulence)
    for turn in range(leaps):
        draws = step.noise[stream_start(step, LEAPS, turn) :] if turn else swarm.draw[:]
        _leap_within_layers(swarm, step, draws, turn == 0, leap, strength)
        count = np.uint64(0)
        for i in range(step.first, step.stop):
            swarm.chosen[count] = i
            count += np.uint64(swarm.is_crossing[i] > f32(0))
        start = stream_start(step, CROSSINGS, turn)
        for number in range(count):
            particle = np.uint32(swarm.chosen[number])
            _leap_across_layers(swarm, step, stack, particle, start + particle, leap, strength)
    for i in range(step.first, step.stop):
        swarm.z[i] *= swarm.stretch[i]
        swarm.contact[i] /= f32(leaps)
        swarm.vertical_sd[i] *= strength


@inlined
def _enter_layers(swarm: Swarm, step: Step, stack: Stack, motion: StiltMotion) -> None:
    """Give the particles their column's stretch, and the turbulence of their own layer."""
    for i in range(step.first, step.stop):
        column = nearest_column(swarm, stack, i)
        swarm.column_top[i] = map_at(column, MIXING_HEIGHT)
        swarm.inside[i] = map_at(column, INVERSE_OBUKHOV)
    ceiling = _floor_of(stack.levels)
    for i in range(step.first, step.stop):
        stretch = _stretch(motion, swarm.column_top[i], swarm.doubt[i])
        swarm.stretch[i] = stretch
        swarm.inside[i] = f32(motion.when_stable) if swarm.inside[i] > f32(0) else f32(1)
        swarm.z[i] = min(swarm.z[i] / stretch, ceiling)
        swarm.layer[i] = surface_layer(step, stretch * swarm.column_top[i])
        swarm.own_layer[i] = _layer_at(swarm.z[i], stack.levels)
        swarm.contact[i] = f32(0)
    for i in range(step.first, step.stop):
        column = nearest_column(swarm, stack, i)
        sd, seconds = _turbulence(column, swarm.own_layer[i], swarm.column_top[i], swarm.inside[i])
        swarm.vertical_sd[i] = sd
        swarm.vertical_seconds[i] = seconds


@inlined
def _leap_within_layers(swarm: Swarm, step: Step, draws: Array, is_first: bool, leap: Any, strength: Any) -> None:
    """Renew every velocity, and move the particles that meet no interface. Each of the others `is_crossing`."""
    for i in range(step.first, step.stop):
        layer = swarm.own_layer[i]
        per_stretch = f32(1) / swarm.stretch[i]
        length, memory = _leap(layer, strength * per_stretch * swarm.vertical_sd[i], swarm.vertical_seconds[i], leap)
        kept = f32(0) if is_first & (swarm.born[i] >= f32(step.number - 1)) else memory
        velocity = kept * swarm.velocity[i] + np.sqrt(f32(1) - kept * kept) * draws[i]
        z = swarm.z[i]
        end = z + velocity * length
        is_crossing = (end > _floor_of(layer + np.int32(1))) | (end < _floor_of(layer))
        swarm.velocity[i] = velocity
        swarm.length[i] = length
        swarm.is_crossing[i] = f32(is_crossing)
        swarm.contact[i] += f32(0) if is_crossing else _share_below(z, end, swarm.layer[i] * per_stretch)
        swarm.z[i] = z if is_crossing else end


@inlined
def _leap_across_layers(swarm: Swarm, step: Step, stack: Stack, i: Any, cursor: Any, leap: Any, strength: Any) -> None:
    """Move one particle from interface to interface. Its random numbers follow the place `cursor` in their table.

    At an interface, it goes on with the chance that keeps a well-mixed tracer so, and else it is reflected (Thomson,
    Physick and Maryon 1997).
    """
    column = nearest_column(swarm, stack, i)
    scale = strength / swarm.stretch[i]
    limit = swarm.layer[i] / swarm.stretch[i]
    layer = np.int64(swarm.own_layer[i])
    z = swarm.z[i]
    velocity = swarm.velocity[i]
    length = swarm.length[i]
    left = f32(1)  # This is the share of the leap that is still to be taken.
    for _ in range(MOST_CROSSINGS):
        end = z + left * velocity * length
        edge = _floor_of(layer + 1) if velocity > 0 else _floor_of(layer)
        is_stopped = (end - edge) * velocity > 0
        taken = (edge - z) / (velocity * length) if is_stopped else left
        end = edge if is_stopped else end
        swarm.contact[i] += taken * _share_below(z, end, limit)
        left -= taken
        z = end
        if not is_stopped:
            break
        other = layer + 1 if velocity > 0 else layer - 1
        if other < 0 or other == stack.levels:
            velocity = -velocity
            continue
        sd, seconds = _turbulence(column, other, swarm.column_top[i], swarm.inside[i])
        other_length = _leap(other, scale * sd, seconds, leap)[0]
        rise = f32(0.5) * (_floor_of(other + 1) + _floor_of(other) - _floor_of(layer + 1) - _floor_of(layer))
        thinning = (f32(2 * DENSITY_SCALE_M) - rise) / (f32(2 * DENSITY_SCALE_M) + rise)
        cursor = _further(cursor)
        if step.uniform[cursor] * length < other_length * thinning:
            layer = other
            length = other_length
            swarm.vertical_sd[i] = sd
            swarm.vertical_seconds[i] = seconds
        else:
            velocity = -velocity
    swarm.own_layer[i] = layer
    swarm.z[i] = z
    swarm.velocity[i] = velocity


@particle_loop
def _drift_sideways(swarm: Swarm, step: Step, motion: StiltMotion) -> None:
    """Renew the horizontal eddies, whose sd follows that of the vertical ones."""
    memory = f32(np.exp(-step.seconds / HORIZONTAL_SECONDS))
    share = f32(HORIZONTAL_SHARE * motion.sideways)
    east = step.noise[stream_start(step, EDDY_EAST) :]
    north = step.noise[stream_start(step, EDDY_NORTH) :]
    for i in range(step.first, step.stop):
        kept = memory if swarm.born[i] < f32(step.number - 1) else f32(0)
        renewed = share * swarm.vertical_sd[i] * np.sqrt(f32(1) - kept * kept)
        swarm.eddy_x[i] = kept * swarm.eddy_x[i] + renewed * east[i]
        swarm.eddy_y[i] = kept * swarm.eddy_y[i] + renewed * north[i]
        swarm.own_x[i] = swarm.eddy_x[i]
        swarm.own_y[i] = swarm.eddy_y[i]


SCHEME = Scheme(
    name="stilt",
    words="STILT's layers",
    motion=StiltMotion(),
    variables=Variables(
        carried=("velocity",),  # It is the vertical one over its sd.
        vectors=("eddy",),  # It is the horizontal one in m/s.
        working=(
            *("column_top", "stretch", "inside"),  # See `_stretch` and `_turbulence`.
            *("length", "is_crossing"),  # They are the sd of a leap in m, and 1 if it meets an interface.
        ),
        indices=("own_layer",),
    ),
    view=HYSPLIT_LEVELS,
    counting=AS_STILT,
    step_seconds=MINUTE,
    model="stilt",
)

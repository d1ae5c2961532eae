"""One step of unresolved motion as STILT takes it: through layers that each have a turbulence of their own."""

from typing import Any

import numpy as np

from emuray.core.grid import Array
from emuray.transport import weather as w
from emuray.transport.advection import Fields, earlier_time
from emuray.transport.layers import FREE_SECONDS
from emuray.transport.parameters import Parameters
from emuray.transport.sampling import NOISE
from emuray.transport.swarm import Swarm, particle_loop
from emuray.transport.vectors import exp, f32, inlined, normal_below, value_at

LONGEST_LEAP_SECONDS = 150.0  # A step is taken in leaps of at most this length, each at one velocity.
MOST_CROSSINGS = 6  # A leap ends at the interface after this many.
HORIZONTAL_SECONDS = 10_800.0  # This is the Lagrangian time scale of HYSPLIT's horizontal turbulence.
HORIZONTAL_SHARE = 0.5**0.5  # Each horizontal component has this share of σw.
DENSITY_SCALE_M = 10_000.0
STREAM_GAP = 101  # Streams of random numbers that begin this far apart are independent.


@inlined
def _floor_of(layer: Any) -> Any:
    """The height in m at which a layer begins. See `layers.level_heights`."""
    number = f32(layer + 1)
    return f32(30) * number * number - f32(25) * number + f32(5) if layer else f32(0)


@inlined
def _layer_at(z: Any) -> Any:
    """The layer that holds a height in m."""
    return max(int((f32(25) + np.sqrt(f32(25) + f32(120) * z)) * f32(1 / 60)) - 1, 0)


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
def _in_time(place: Any, later: tuple[Any, Any]) -> Any:
    """A value between two times: the earlier's `place` in memory, and how far on the later's is and its share."""
    value = value_at(place)
    return value + later[1] * (value_at(place + later[0]) - value)


@inlined
def _turbulence(place: Any, layer: Any, later: tuple[Any, Any], top: Any) -> tuple[Any, Any]:
    """σw and its time scale in one layer of the column at a `place`, under a mixing height `top`."""
    at = place + layer * w.LAYER_CHANNELS
    seconds = _in_time(at + w.LAGRANGIAN_SECONDS, later) if _floor_of(layer) < top else f32(FREE_SECONDS)
    return _in_time(at + w.VERTICAL_SD, later), seconds


@inlined
def _further(cursor: Any) -> Any:
    """The place in the table of a particle's next random number."""
    return (cursor + np.uint64(STREAM_GAP)) % np.uint64(NOISE)


@inlined
def _share_below(start: Any, end: Any, limit: Any) -> Any:
    """The share of a straight path between two heights that lies below a third."""
    return min(max((limit - min(start, end)) / max(abs(end - start), f32(1e-3)), f32(0)), f32(1))


@particle_loop
def mix_in_layers(
    swarm: Swarm, first: int, stop: int, fields: Fields, time: float, rules: Parameters, noise: Array, start: int
) -> None:
    """Take some particles' turbulent step in height, and set their `contact` and the turbulence that they end in.

    At an interface, a particle goes on with the chance that keeps a well-mixed tracer so, and else it is reflected
    (Thomson, Physick and Maryon 1997). Its `turbulent_z` is its velocity over that velocity's sd.

    Args:
        swarm: The particles. The first leap takes their `draw`.
        first: The first that moves.
        stop: The one after the last.
        fields: Weather that has layers.
        time: The middle of the step, as a fractional index of its times.
        rules: The surrogate's parameters.
        noise: Standard normal numbers.
        start: Where in those this step's streams begin.
    """
    earlier = earlier_time(time)
    later = (fields.places[earlier + 1] - fields.places[earlier], f32(time - earlier))
    surface = fields.places[earlier] + fields.rows * fields.cols * fields.levels * w.AIR_CHANNELS
    layers = surface + fields.rows * fields.cols * w.SURFACE_CHANNELS
    leaps = int(np.ceil(rules.step_seconds / LONGEST_LEAP_SECONDS))
    leap = f32(rules.step_seconds / leaps)
    strength = f32(rules.turbulence)
    ceiling = _floor_of(fields.levels)
    for i in range(np.uint64(first), np.uint64(stop)):
        # A particle has the turbulence of the nearest node.
        row = int(min(max(swarm.y[i] + f32(0.5), f32(0)), f32(fields.rows - 1)))
        node = row * fields.cols + int(min(max(swarm.x[i] + f32(0.5), f32(0)), f32(fields.cols - 1)))
        column = layers + node * fields.levels * w.LAYER_CHANNELS
        top = _in_time(surface + node * w.SURFACE_CHANNELS + w.MIXING_HEIGHT, later)
        # A factor on the mixing height stretches all the layers.
        stretch = f32(rules.mixing) * (f32(1) + swarm.doubt[i])
        z = min(swarm.z[i] / stretch, ceiling)
        swarm.top[i] = stretch * top
        limit = _surface_layer(swarm.top[i], rules) / stretch
        layer = min(_layer_at(z), fields.levels - 1)
        scale = strength / stretch
        sd, seconds = _turbulence(column, layer, later, top)
        length, memory = _leap(layer, scale * sd, seconds, leap)
        velocity = swarm.turbulent_z[i]
        below = f32(0)
        cursor = np.uint64(start) + i
        for number in range(leaps):
            kept = memory if number or swarm.reflection[i] else f32(0)
            cursor = _further(cursor)
            velocity = kept * velocity + np.sqrt(f32(1) - kept * kept) * (noise[cursor] if number else swarm.draw[i])
            left = f32(1)  # This is the share of the leap that is still to be taken.
            for _ in range(MOST_CROSSINGS):
                end = z + left * velocity * length
                edge = _floor_of(layer + 1) if velocity > 0 else _floor_of(layer)
                is_stopped = (end - edge) * velocity > 0
                taken = (edge - z) / (velocity * length) if is_stopped else left
                end = edge if is_stopped else end
                below += taken * _share_below(z, end, limit)
                left -= taken
                z = end
                if not is_stopped:
                    break
                other = layer + 1 if velocity > 0 else layer - 1
                if other < 0 or other == fields.levels:
                    velocity = -velocity
                    continue
                other_sd, other_seconds = _turbulence(column, other, later, top)
                other_length, other_memory = _leap(other, scale * other_sd, other_seconds, leap)
                rise = f32(0.5) * (_floor_of(other + 1) + _floor_of(other) - _floor_of(layer + 1) - _floor_of(layer))
                thinning = (f32(2 * DENSITY_SCALE_M) - rise) / (f32(2 * DENSITY_SCALE_M) + rise)
                cursor = _further(cursor)
                if normal_below(noise[cursor]) * length < other_length * thinning:
                    layer, length, memory, sd, seconds = other, other_length, other_memory, other_sd, other_seconds
                else:
                    velocity = -velocity
        swarm.z[i] = z * stretch
        swarm.turbulent_z[i] = velocity
        swarm.contact[i] = below / f32(leaps)
        swarm.eddy_sd[i] = strength * sd
        swarm.eddy_seconds[i] = seconds


@inlined
def _surface_layer(top: Any, rules: Parameters) -> Any:
    """Its depth in m, under a mixing height."""
    return f32(rules.layer_share) * top if rules.layer_share else f32(rules.layer_m)


@particle_loop
def dilute(swarm: Swarm, first: int, stop: int, step: int, rules: Parameters) -> None:
    """After `mix_in_layers`, scale some particles' contact by `layer_m` over the depth that a flux is mixed through.

    That depth is the surface layer's, or near the receptor the thinner one of the plume (Fasoli et al. 2018).
    """
    minutes = f32(rules.step_seconds / 60)
    for i in range(np.uint64(first), np.uint64(stop)):
        age = (f32(step) - swarm.born[i]) * f32(rules.step_seconds)
        seconds = swarm.eddy_seconds[i]
        # STILT's own expression for the plume's growth is kept, though it is not Taylor's.
        spread = np.sqrt(max(f32(2) * (seconds * (age + seconds * exp(-age / seconds)) - f32(1)), f32(0)))
        swarm.plume[i] += minutes * swarm.contact[i] * swarm.eddy_sd[i] * spread
        depth = _surface_layer(swarm.top[i], rules)
        depth = min(max(swarm.plume[i], f32(1)), depth) if rules.dilution else depth
        swarm.contact[i] *= f32(rules.layer_m) / depth


@particle_loop
def advance_in_layers(
    swarm: Swarm, first: int, stop: int, noise: Array, starts: Array, rules: Parameters, y_per_metre: float
) -> None:
    """After `mix_in_layers`, move some particles one step back. The arguments are those of `turbulence.advance`."""
    step = f32(rules.step_seconds)
    memory = f32(np.exp(-rules.step_seconds / HORIZONTAL_SECONDS))
    share = f32(HORIZONTAL_SHARE * rules.sideways)
    east_draws = noise[starts[0] :]
    north_draws = noise[starts[1] :]
    for i in range(np.uint64(first), np.uint64(stop)):
        kept = memory * swarm.reflection[i]
        renewed = share * swarm.eddy_sd[i] * np.sqrt(f32(1) - kept * kept)
        swarm.turbulent_x[i] = kept * swarm.turbulent_x[i] + renewed * east_draws[i]
        swarm.turbulent_y[i] = kept * swarm.turbulent_y[i] + renewed * north_draws[i]
        swarm.reflection[i] = f32(1)
        swarm.x[i] += step * swarm.x_per_metre[i] * (swarm.turbulent_x[i] - swarm.wind_x[i])
        swarm.y[i] += step * f32(y_per_metre) * (swarm.turbulent_y[i] - swarm.wind_y[i])
        swarm.z[i] = abs(swarm.z[i] - step * swarm.wind_z[i])

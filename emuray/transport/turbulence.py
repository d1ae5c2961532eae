"""One step of the particles' unresolved motion: turbulence in the boundary layer, and mesoscale meander."""

from typing import Any

import numpy as np

from emuray.core.grid import Array
from emuray.transport.parameters import Parameters
from emuray.transport.swarm import Swarm, particle_loop
from emuray.transport.vectors import exp, f32, inlined, log, normal_below

CORIOLIS = 1e-4  # 1/s
DENSITY_SCALE_M = 11800.0  # In an adiabatic layer, air thins by a factor e over this height.
FREE_HORIZONTAL = 50.0  # The horizontal diffusivity above the boundary layer is in m²/s.
# A well-mixed layer's diffusivity is this share of its depth times its velocity scale, which is the mean over the layer
# of the profile κ w z (1 − z/h)² of Troen and Mahrt (1986).
BULK_DIFFUSIVITY = 0.4 / 12


@inlined
def _neutral(z: Any, friction: Any) -> tuple[Any, Any, Any, Any, Any]:
    """Hanna's (1982) horizontal sd and time scale, vertical sd and time scale, and ∂σw²/∂z, in m and s."""
    scaled = f32(CORIOLIS) * z / friction
    decay = exp(f32(-2) * scaled)
    vertical = f32(1.3) * friction * decay + f32(1e-4)
    time = f32(0.5) * z / (vertical * (f32(1) + f32(15) * scaled))
    return f32(1.69) * friction * decay, time, vertical, time, f32(-4 * CORIOLIS) / friction * vertical * vertical


@inlined
def _stable(share: Any, log_share: Any, top: Any, friction: Any) -> tuple[Any, Any, Any, Any, Any]:
    """The same where the ground cools the air. `share` is z/h."""
    # Any more than a trace of turbulence at the top would draw in particles that start there.
    scale = friction * (f32(1) - share) + f32(1e-7)
    crossing = top / scale
    horizontal_time = f32(0.066) * crossing * np.sqrt(share)
    vertical_time = f32(0.1 / 1.3) * crossing * exp(f32(0.8) * log_share)
    return f32(1.69) * scale, horizontal_time, f32(1.3) * scale, vertical_time, f32(-3.38) * friction / crossing


@inlined
def _unstable(
    share: Any, log_share: Any, top: Any, friction: Any, convective: Any, stability: Any
) -> tuple[Any, Any, Any, Any, Any]:
    """The same where it heats the air. `stability` is −h/L."""
    horizontal = friction * exp(log(f32(12) + f32(0.5) * stability) * f32(1 / 3))
    # Each part of the profile of σw is a power, whose logarithmic derivative gives the gradient.
    near = f32(3) * share + f32(1) / stability
    surface = f32(-0.0408) + log(near) * f32(1 / 3)
    lower = f32(-0.2705) + f32(0.175) * log_share
    rest = max(f32(1) - share, f32(0.04))
    upper = f32(-0.3257) + f32(0.207) * log(rest)
    is_surface = (share < f32(0.03)) | ((share < f32(0.4)) & (surface < lower))
    is_lower = share < f32(0.4)
    vertical = convective * exp(surface if is_surface else lower if is_lower else upper) + f32(1e-4)
    power = f32(1) if is_surface else f32(0.175) if is_lower else f32(-0.207) if share < f32(0.96) else f32(0)
    gradient = f32(2) * vertical * vertical * power / (top * (near if is_surface else share if is_lower else rest))

    depth = share * stability  # This is −z/L.
    length = f32(0.59) * share if share < f32(0.1) else f32(0.15) * (f32(1) - exp(f32(-5) * share))
    length = f32(0.1) * share / (f32(0.55) - f32(0.38) * min(depth, f32(1))) if depth < f32(1) else length
    return horizontal, f32(0.15) * top / horizontal, vertical, length * top / vertical, gradient


@inlined
def _folded(z: Any, top: Any) -> tuple[Any, Any]:
    """A height after reflections at the ground and at `top`, and whether those reversed its direction."""
    within = z - f32(2) * top * np.floor(z / (f32(2) * top))
    return top - abs(within - top), within > top


@inlined
def _contact(z: Any, middle: Any, sd: Any, top: Any, layer: Any) -> Any:
    """The chance that a step from `z` is shorter than `top`, and ends in the surface layer. All are in m.

    The step is normal about `middle`. It gets there directly, or reflected by the ground, or reflected at `top`.
    """
    sharpness = f32(1) / max(sd, f32(0.01))
    depth = min(layer, top)
    downward = normal_below((depth - z - middle) * sharpness)
    downward -= normal_below((max(-depth - z, -top) - middle) * sharpness)
    upward = normal_below((top - middle) * sharpness)
    upward -= normal_below((min(f32(2) * top - depth - z, top) - middle) * sharpness)
    chance = downward + upward
    return chance if chance > f32(1e-4) else f32(0)  # Less than this is rounding.


@particle_loop
def mix_vertically(swarm: Swarm, first: int, stop: int, rules: Parameters) -> None:
    """Take some particles' turbulent step in height with their `draw`, and set their contact with the surface.

    The velocity follows Langevin's equation. Every regime is worked out for every particle and one is then chosen,
    since branches would not be vectorised.
    """
    step = f32(rules.step_seconds)
    layer = f32(rules.layer_m)
    strength = f32(rules.turbulence)
    well_mixed = rules.well_mixed

    free_vertical = f32(np.sqrt(2 * rules.free_diffusivity / step))
    for i in range(np.uint64(first), np.uint64(stop)):
        z = swarm.z[i]
        top = swarm.top[i]
        friction = swarm.friction[i]
        convective = swarm.convective[i]
        stability = swarm.inverse_obukhov[i] * top
        is_inside = z <= top
        share = min(max(z / top, f32(1e-4)), f32(1))
        log_share = log(share)

        neutral = _neutral(share * top, friction)
        stable = _stable(share, log_share, top, friction)
        unstable = _unstable(share, log_share, top, friction, convective, max(-stability, f32(1)))
        scales = neutral if abs(stability) < f32(1) else stable if stability > f32(0) else unstable
        horizontal, horizontal_time, vertical, vertical_time, gradient = scales
        swarm.eddy_sd[i] = horizontal
        # A particle's first velocities have the whole of their sd, since it has none to remember.
        is_new = swarm.reflection[i] == f32(0)
        swarm.eddy_seconds[i] = f32(0) if is_new else horizontal_time
        vertical *= strength
        vertical_time = max(vertical_time, f32(30))

        kept = exp(-step / vertical_time)
        drift = strength * strength * gradient - vertical * vertical * f32(1 / DENSITY_SCALE_M)
        # After a reflection, the whole of the next velocity is reversed, and so is its drift.
        drift_seconds = min(vertical_time * (f32(1) - kept), step)
        expected = kept * swarm.turbulent_z[i] + drift_seconds * drift
        expected = expected if is_new else swarm.reflection[i] * expected
        sd = vertical if is_new else vertical * np.sqrt(max(f32(1) - kept * kept, f32(0)))
        scale = np.sqrt(friction * friction + f32(0.43) * convective * convective)
        bulk_sd = strength * np.sqrt(f32(2 * BULK_DIFFUSIVITY) * scale * top / step)
        expected = expected if is_inside & (not well_mixed) else f32(0)
        sd = (bulk_sd if well_mixed else sd) if is_inside else free_vertical

        velocity = expected + sd * swarm.draw[i]
        ceiling = top if is_inside else f32(1e5)
        rise = step * velocity
        # With Hanna's turbulence, a step loses each whole depth of the boundary layer that it holds.
        crossings = np.trunc(rise / ceiling)
        landed, is_reversed = _folded(z + (rise if well_mixed else rise - crossings * ceiling), ceiling)
        swarm.z[i] = landed
        # The wind will yet lift or lower the particle, so it is in the surface layer if it is now below this.
        reach = max(layer - step * (swarm.meander_z[i] - swarm.wind_z[i]), f32(0))
        # Steps that are longer than the layer is deep have no short formula, so they count as they fell.
        swarm.contact[i] = _contact(z, step * expected, step * sd, ceiling, reach)
        swarm.contact[i] += f32((crossings != f32(0)) & (landed < reach))
        swarm.turbulent_z[i] = velocity
        swarm.reflection[i] = f32(-1) if is_reversed else f32(1)


@particle_loop
def advance(
    swarm: Swarm,
    first: int,
    stop: int,
    noise: Array,
    starts: Array,
    rules: Parameters,
    memory: float,
    y_per_metre: float,
) -> None:
    """After `mix_vertically`, move some particles one step back with the wind, its turbulence and its meander.

    Args:
        swarm: The particles.
        first: The first that moves.
        stop: The one after the last.
        noise: Standard normal numbers.
        starts: (5,) where in those each of this step's streams begins.
        rules: The surrogate's parameters.
        memory: The correlation of the meander from one step to the next.
        y_per_metre: The rows of the weather's grid in a metre.
    """
    step = f32(rules.step_seconds)
    free_sd = f32(np.sqrt(2 * FREE_HORIZONTAL / step))
    east_draws = noise[starts[0] :]
    north_draws = noise[starts[1] :]
    for i in range(np.uint64(first), np.uint64(stop)):
        is_inside = swarm.z[i] <= swarm.top[i]
        kept = exp(-step / max(swarm.eddy_seconds[i], f32(10))) if is_inside else f32(0)
        sd = swarm.eddy_sd[i] * np.sqrt(max(f32(1) - kept * kept, f32(0))) if is_inside else free_sd
        swarm.turbulent_x[i] = kept * swarm.turbulent_x[i] + sd * east_draws[i]
        swarm.turbulent_y[i] = kept * swarm.turbulent_y[i] + sd * north_draws[i]

    kept = f32(memory)
    renewed = f32(rules.meander * np.sqrt(1 - memory**2))
    east_draws = noise[starts[2] :]
    north_draws = noise[starts[3] :]
    up_draws = noise[starts[4] :]
    for i in range(np.uint64(first), np.uint64(stop)):
        swarm.meander_x[i] = kept * swarm.meander_x[i] + renewed * swarm.spread_x[i] * east_draws[i]
        swarm.meander_y[i] = kept * swarm.meander_y[i] + renewed * swarm.spread_y[i] * north_draws[i]
        swarm.meander_z[i] = kept * swarm.meander_z[i] + renewed * swarm.spread_z[i] * up_draws[i]

    rows_per_speed = step * f32(y_per_metre)
    for i in range(np.uint64(first), np.uint64(stop)):
        swarm.x[i] += step * swarm.x_per_metre[i] * (swarm.meander_x[i] + swarm.turbulent_x[i] - swarm.wind_x[i])
        swarm.y[i] += rows_per_speed * (swarm.meander_y[i] + swarm.turbulent_y[i] - swarm.wind_y[i])
        swarm.z[i] = abs(swarm.z[i] + step * (swarm.meander_z[i] - swarm.wind_z[i]))


@particle_loop
def start_meander(swarm: Swarm, first: int, stop: int, noise: Array, starts: Array, rules: Parameters) -> None:
    """Give particles that have just been let go their meander. The arguments are those of `advance`."""
    share = f32(rules.first_meander)
    for i in range(first, stop):
        swarm.meander_x[i] = share * swarm.spread_x[i] * noise[starts[2] + i]
        swarm.meander_y[i] = share * swarm.spread_y[i] * noise[starts[3] + i]
        swarm.meander_z[i] = share * swarm.spread_z[i] * noise[starts[4] + i]

"""One step of the particles' unresolved motion: turbulence in the boundary layer, and mesoscale meander."""

from typing import Any

import numpy as np

from emuray.core.compiled import compiled
from emuray.core.grid import Array
from emuray.transport import swarm as s
from emuray.transport.parameters import Parameters
from emuray.transport.vectors import exp, f32, inlined, log, normal_below

CORIOLIS = 1e-4  # 1/s
DENSITY_SCALE_M = 9000.0  # Air thins by a factor e over this height.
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
    scale = friction * (f32(1) - share) + f32(1e-4)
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
def _contact(middle: Any, sd: Any, top: Any, layer: Any) -> Any:
    """The chance that a height is in the surface layer, if it is normal but for reflections at the ground and `top`."""
    sharpness = f32(1) / max(sd, f32(0.01))
    depth = min(layer, top)
    chance = f32(0)
    for image in (middle, f32(2) * top - middle, f32(2) * top + middle):
        chance += normal_below((depth - image) * sharpness) - normal_below((-depth - image) * sharpness)
    chance = chance if chance > f32(1e-4) else f32(0)  # Less than this is rounding.
    # A step that is longer than the layer is deep may end anywhere in it.
    return depth / top if (sd > f32(0.9) * top) | (top <= layer) else chance


@compiled(error_model="numpy")
def disperse(
    swarm: Array,
    first: int,
    stop: int,
    noise: Array,
    starts: Array,
    rules: Parameters,
    memory: float,
    y_per_metre: float,
) -> None:
    """Move some particles one step back in time, with the wind that they have now, and set their contact.

    Args:
        swarm: (quantity, particle).
        first: The first particle that moves.
        stop: The one after the last.
        noise: Standard normal numbers.
        starts: (6,) where in those each of this step's streams begins.
        rules: The surrogate's parameters.
        memory: The correlation of the meander from one step to the next.
        y_per_metre: The rows of the weather's grid in a metre.
    """
    # Slices from 0 let the compiler see that the rows are contiguous.
    count = stop - first
    part = slice(first, stop)
    _mix(
        swarm[s.Z, part],
        swarm[s.TURBULENT_X, part],
        swarm[s.TURBULENT_Y, part],
        swarm[s.TURBULENT_Z, part],
        swarm[s.CONTACT, part],
        swarm[s.FRICTION_VELOCITY, part],
        swarm[s.CONVECTIVE_VELOCITY, part],
        swarm[s.STABILITY, part],
        swarm[s.TOP, part],
        (noise[starts[0] :], noise[starts[1] :], noise[starts[2] :]),
        rules,
    )
    step = f32(rules.step_seconds)
    kept = f32(memory)
    renewed = f32(rules.meander * np.sqrt(1 - memory**2))
    for axis in range(3):
        meander = swarm[s.MEANDER_X + axis, part]
        spread = swarm[s.SPREAD_X + axis, part]
        draws = noise[starts[3 + axis] :]
        for i in range(count):
            meander[i] = kept * meander[i] + renewed * spread[i] * draws[i]
    for axis in range(3):
        position = swarm[s.X + axis, part]
        wind = swarm[s.WIND_X + axis, part]
        meander = swarm[s.MEANDER_X + axis, part]
        turbulent = swarm[s.TURBULENT_X + axis, part]
        x_per_metre = swarm[s.X_PER_METRE, part]
        for i in range(count):
            if axis == 2:
                position[i] = abs(position[i] + step * (meander[i] - wind[i]))
            else:
                per_metre = x_per_metre[i] if axis == 0 else f32(y_per_metre)
                position[i] += step * per_metre * (meander[i] + turbulent[i] - wind[i])


@compiled(error_model="numpy")
def _mix(
    heights: Array,
    east: Array,
    north: Array,
    up: Array,
    contacts: Array,
    frictions: Array,
    convectives: Array,
    stabilities: Array,
    tops: Array,
    draws: tuple[Array, Array, Array],
    rules: Parameters,
) -> None:
    """Renew the turbulent velocities by Langevin's equation, and take the vertical step. The arrays are (particle,).

    Every regime is worked out for every particle and one is then chosen, since branches would not be vectorised.
    """
    step = f32(rules.step_seconds)
    layer = f32(rules.layer_m)
    strength = f32(rules.turbulence)
    thinning = f32(rules.thinning / DENSITY_SCALE_M)
    well_mixed = rules.well_mixed
    free_horizontal = f32(np.sqrt(2 * FREE_HORIZONTAL / step))
    free_vertical = f32(np.sqrt(2 * rules.free_diffusivity / step))
    east_draws, north_draws, up_draws = draws
    for i in range(heights.size):
        z = heights[i]
        top = tops[i]
        friction = frictions[i]
        convective = convectives[i]
        stability = stabilities[i] * top
        is_inside = z <= top
        share = min(max(z / top, f32(1e-4)), f32(1))
        log_share = log(share)

        neutral = _neutral(share * top, friction)
        stable = _stable(share, log_share, top, friction)
        unstable = _unstable(share, log_share, top, friction, convective, max(-stability, f32(1)))
        scales = neutral if abs(stability) < f32(1) else stable if stability > f32(0) else unstable
        horizontal, horizontal_time, vertical, vertical_time, gradient = scales
        vertical *= strength
        vertical_time = max(vertical_time, f32(30))

        kept = exp(-step / vertical_time)
        drift = strength * strength * gradient - vertical * vertical * thinning
        expected = kept * up[i] + vertical_time * (f32(1) - kept) * drift
        sd = vertical * np.sqrt(max(f32(1) - kept * kept, f32(0)))
        scale = np.sqrt(friction * friction + f32(0.43) * convective * convective)
        bulk_sd = strength * np.sqrt(f32(2 * BULK_DIFFUSIVITY) * scale * top / step)
        expected = expected if is_inside & (not well_mixed) else f32(0)
        sd = (bulk_sd if well_mixed else sd) if is_inside else free_vertical

        velocity = expected + sd * up_draws[i]
        ceiling = top if is_inside else f32(1e5)
        landed, is_reversed = _folded(z + step * velocity, ceiling)
        middle, _ = _folded(z + step * expected, ceiling)
        heights[i] = landed
        contacts[i] = _contact(middle, step * sd, ceiling, layer)
        up[i] = -velocity if is_reversed else velocity

        kept = exp(-step / max(horizontal_time, f32(10))) if is_inside else f32(0)
        sd = horizontal * np.sqrt(max(f32(1) - kept * kept, f32(0))) if is_inside else free_horizontal
        east[i] = kept * east[i] + sd * east_draws[i]
        north[i] = kept * north[i] + sd * north_draws[i]

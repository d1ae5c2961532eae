"""Hanna's (1982) turbulence in the boundary layer, for float32 numbers in compiled loops.

`share` is z/h, with its logarithm beside it, and `stability` is −h/L. Lengths are in m, and velocities in m/s.
"""

from typing import Any, NamedTuple

import numpy as np

from emuray.transport.loops import inlined
from emuray.transport.vectors import exp, f32, log

CORIOLIS = 1e-4  # 1/s
LEAST_SECONDS = 30.0  # FLEXPART's vertical time scale is never shorter.
# Along the wind and across it, the sds are 2 and 1.3 times u* unless the air is unstable. This is their RMS.
HORIZONTAL_SD = 1.69


class Scales(NamedTuple):
    """The turbulence at one height.

    Attributes:
        horizontal_sd: That of each horizontal velocity.
        horizontal_seconds: Its Lagrangian time scale.
        vertical_sd: That of the vertical velocity, σw.
        vertical_seconds: Its Lagrangian time scale.
        gradient: ∂σw²/∂z in m/s².
    """

    horizontal_sd: Any
    horizontal_seconds: Any
    vertical_sd: Any
    vertical_seconds: Any
    gradient: Any


@inlined
def stable_sd(share: Any, friction: Any) -> Any:
    """σw where the ground cools the air."""
    return f32(1.3) * friction * (f32(1) - share)


@inlined
def stable_length(log_share: Any) -> Any:
    """σw times its time scale there, over h."""
    return f32(0.1) * exp(f32(0.8) * log_share)


@inlined
def unstable_sd(share: Any, log_share: Any, stability: Any) -> tuple[Any, Any]:
    """σw / w* where the ground heats the air, and the derivative of its square's logarithm with respect to z/h.

    It is 0.96 (3 z/h − L/h)^⅓ near the ground, then 0.763 (z/h)^0.175, from 0.4 h on 0.722 (1 − z/h)^0.207, and from
    0.96 h on 0.37.
    """
    near = f32(3) * share + f32(1) / stability
    surface = f32(-0.0408) + log(near) * f32(1 / 3)
    lower = f32(-0.2705) + f32(0.175) * log_share
    rest = max(f32(1) - share, f32(0.04))
    upper = f32(-0.3257) + f32(0.207) * log(rest)
    is_lower = share < f32(0.4)
    is_surface = (share < f32(0.03)) | (is_lower & (surface < lower))
    power = f32(1) if is_surface else f32(0.175) if is_lower else f32(-0.207) if share < f32(0.96) else f32(0)
    slope = f32(2) * power / (near if is_surface else share if is_lower else rest)
    return exp(surface if is_surface else lower if is_lower else upper), slope


@inlined
def unstable_length(share: Any, stability: Any, is_sheared: Any) -> Any:
    """σw times its time scale there, over h. Shear shapes the eddies that are below −L, if the air `is_sheared`."""
    free = f32(0.59) * share if share < f32(0.1) else f32(0.15) * (f32(1) - exp(f32(-5) * share))
    sheared = f32(0.1) * share / (f32(0.55) - f32(0.38) * min(share * stability, f32(1)))
    return sheared if is_sheared & (share * stability < f32(1)) else free


@inlined
def _neutral(z: Any, friction: Any) -> Scales:
    """Those where the boundary layer is shallower than |L|."""
    scaled = f32(CORIOLIS) * z / friction
    decay = exp(f32(-2) * scaled)
    vertical = f32(1.3) * friction * decay + f32(1e-4)
    seconds = f32(0.5) * z / (vertical * (f32(1) + f32(15) * scaled))
    gradient = f32(-4 * CORIOLIS) / friction * vertical * vertical
    return Scales(f32(HORIZONTAL_SD) * friction * decay, seconds, vertical, seconds, gradient)


@inlined
def _stable(share: Any, log_share: Any, top: Any, friction: Any) -> Scales:
    """Those where the ground cools the air."""
    # Any more than a trace of turbulence at the top would draw in particles that start there.
    vertical = stable_sd(share, friction) + f32(1.3e-7)
    crossing = top / vertical
    horizontal_seconds = f32(1.3 * 0.066) * crossing * np.sqrt(share)
    gradient = f32(-2.6) * friction / crossing
    horizontal = f32(HORIZONTAL_SD / 1.3) * vertical
    return Scales(horizontal, horizontal_seconds, vertical, stable_length(log_share) * crossing, gradient)


@inlined
def _unstable(share: Any, log_share: Any, top: Any, friction: Any, convective: Any, stability: Any) -> Scales:
    """Those where it heats the air."""
    horizontal = friction * exp(log(f32(12) + f32(0.5) * stability) * f32(1 / 3))
    ratio, slope = unstable_sd(share, log_share, stability)
    vertical = convective * ratio + f32(1e-4)
    seconds = unstable_length(share, stability, True) * top / vertical
    return Scales(horizontal, f32(0.15) * top / horizontal, vertical, seconds, vertical * vertical * slope / top)


@inlined
def scales(z: Any, top: Any, friction: Any, convective: Any, inverse_obukhov: Any) -> Scales:
    """Those at a height under the mixing height `top`, from u*, w* and 1/L.

    Every regime is worked out and one is then chosen, since branches would not be vectorised.
    """
    share = min(max(z / top, f32(1e-4)), f32(1))
    log_share = log(share)
    stability = -inverse_obukhov * top
    neutral = _neutral(share * top, friction)
    stable = _stable(share, log_share, top, friction)
    unstable = _unstable(share, log_share, top, friction, convective, max(stability, f32(1)))
    return neutral if abs(stability) < f32(1) else stable if stability < f32(0) else unstable


@inlined
def in_short_steps(z: Any, top: Any, friction: Any, convective: Any, inverse_obukhov: Any) -> tuple[Any, Any]:
    """σw and its time scale as FLEXPART has them with CTL > 0. The arguments are those of `scales`.

    Its unstable σw is then that of Ryall and Maryon (1998), and every σw is 0.01 m/s more.
    """
    usual = scales(z, top, friction, convective, inverse_obukhov)
    sd = usual.vertical_sd
    if inverse_obukhov * top <= f32(-1):
        share = z / top
        thermals = f32(1.2) * convective**2 * (f32(1) - f32(0.9) * share) * share ** f32(2 / 3)
        sd = np.sqrt(thermals + (f32(1.8) - f32(1.4) * share) * friction**2)
    sd += f32(0.01)
    return sd, max(usual.vertical_sd * usual.vertical_seconds / sd, f32(LEAST_SECONDS))

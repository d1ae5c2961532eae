"""The layers of HYSPLIT, which runs STILT's particles, and the turbulence that it gives each of them.

The formulas are those of Draxler and Hess (1997), with the options that Loughner et al. (2021) describe for STILT.
"""

from typing import NamedTuple

import numpy as np

from emuray.core.atmosphere.met import GRAVITY, HEAT_CAPACITY
from emuray.core.geometry.grid import Array
from emuray.transport.loops import allocating_loop
from emuray.transport.physics import hanna
from emuray.transport.physics.atmosphere import standard_height
from emuray.transport.physics.boundary_layer import CRITICAL_RICHARDSON, KARMAN, THERMAL_EXCESS
from emuray.transport.vectors import log

MODEL_TOP_M = 25_000.0  # Levels are squeezed between the ground and this altitude.
MOST_LEVELS = 20
LEAST_MIXING_M = 150.0
# Where the weather has no wind at 10 m, HYSPLIT takes a roughness length from its own map. This is a usual one on land.
ROUGHNESS_M = 0.3
LEAST_FRICTION = 0.01  # m/s
LEAST_SCALE_K = 1e-4  # Ground that does not cool the air heats it by at least this times u*.
FREE_SECONDS = 100.0  # This is the Lagrangian time scale above the boundary layer.
LEAST_FREE_SD = 0.01  # m/s
LONGEST_EDDY_M = 150.0  # The mixing length tends to this.
MOST_RICHARDSON = 20.0


def level_heights(highest: float) -> Array:
    """(level,) in m above the sea's surface, up to the first that is above `highest`: 10, 75, 200, 385, ..."""
    number = np.arange(1.0, MOST_LEVELS + 1)
    heights = (30 * number**2 - 25 * number + 5).astype(np.float32)
    return heights[: max(np.searchsorted(heights, highest) + 1, 4)]


def squeeze_under(pressure: Array) -> Array:
    """What the levels' heights are multiplied by, over ground that has a pressure in Pa."""
    return 1 - standard_height(pressure) / MODEL_TOP_M


class Columns(NamedTuple):
    """The atmosphere on HYSPLIT's levels.

    Attributes:
        height: (level, lat, lon) in m above the ground.
        wind: (level, lat, lon) in m/s, with the northward part as the imaginary one.
        theta: (level, lat, lon) the potential temperature in K.
        friction: (lat, lon) u* in m/s.
        heating: (lat, lon) the upward heat flux over the air's density and heat capacity, in K m/s.
    """

    height: Array
    wind: Array
    theta: Array
    friction: Array
    heating: Array

    def convective(self, top: Array) -> Array:
        """(lat, lon) w* in m/s, under a mixing height in m."""
        return np.cbrt(GRAVITY / self.theta[0] * self.heating.clip(0) * top)


def surface_scales(stress: Array, heat_flux: Array, density: Array) -> tuple[Array, Array]:
    """`Columns.friction` and `Columns.heating`, from N/m², W/m² and kg/m³.

    Packing makes a weak heat flux exactly 0. HYSPLIT takes that for the faintest convection, with almost no turbulence.
    """
    friction = np.sqrt(stress / density).clip(LEAST_FRICTION)
    heating = heat_flux / (density * HEAT_CAPACITY)
    return friction, np.where(heating < 0, heating, np.maximum(heating, LEAST_SCALE_K * friction))


def mixing_height(air: Columns) -> Array:
    """(lat, lon) in m: where the bulk Richardson number from the lowest level reaches its critical value.

    By day it is found again for a thermal, whose excess of temperature follows from the first (Troen and Mahrt 1986).
    """
    convective = air.convective(_critical_height(air, air.theta[0]))
    excess = THERMAL_EXCESS * air.heating.clip(0) / np.cbrt(air.friction**3 + 0.6 * convective**3)
    return _critical_height(air, air.theta[0] + excess)


def _critical_height(air: Columns, rising: Array) -> Array:
    """That for air whose potential temperature is `rising`, with the number taken as linear between levels."""
    shear = (np.abs(air.wind - air.wind[0]) ** 2).clip(1e-6)
    richardson = GRAVITY / rising * (air.theta - rising) * (air.height - air.height[0]) / shear
    richardson[-1] = richardson[-1].clip(1.01 * CRITICAL_RICHARDSON)
    above = (richardson > CRITICAL_RICHARDSON).argmax(0)[None]
    low, high = (np.take_along_axis(richardson, level, 0)[0] for level in (above - 1, above))
    bottom, top = (np.take_along_axis(air.height, level, 0)[0] for level in (above - 1, above))
    return (bottom + (CRITICAL_RICHARDSON - low) / (high - low) * (top - bottom)).clip(LEAST_MIXING_M)


def turbulence(air: Columns, top: Array) -> tuple[Array, Array]:
    """(level, lat, lon) σw in m/s and its Lagrangian time scale in s, from each level up to the next.

    A layer has the turbulence of its lower level throughout, so mixing reaches above the mixing height `top`.
    """
    convective = air.convective(top).clip(1e-3)
    # This is −h/L. HYSPLIT holds −z/L at its second level to 2.
    stability = np.minimum(KARMAN * (convective / air.friction) ** 3, 2 * top / air.height[1])
    share = (air.height / top).clip(max=0.999).astype(np.float32)
    ground = np.array([air.friction, convective, np.where(air.heating > 0, stability, 0)], np.float32)
    sd, length = _hanna(share.reshape(len(share), -1), ground.reshape(3, -1)).reshape(2, *share.shape)

    is_inside = air.height < top
    free = _free(air)
    # The first level above the boundary layer takes the next one's value, which the air below has no part in.
    free[1:-1] = np.where(is_inside[:-2], free[2:], free[1:-1])
    return np.where(is_inside, sd, free), np.where(is_inside, length * top / sd, FREE_SECONDS)


@allocating_loop
def _hanna(shares: Array, ground: Array) -> Array:
    """(2, level, node) σw, and the eddies' length over h. HYSPLIT has no neutral regime.

    Args:
        shares: (level, node) z/h.
        ground: (3, node) u*, w*, and −h/L where the ground heats the air or else 0.
    """
    found = np.empty((2, *shares.shape), np.float32)
    for level, node in np.ndindex(shares.shape):
        share = shares[level, node]
        friction, convective, stability = ground[0, node], ground[1, node], ground[2, node]
        if stability > 0:
            found[0, level, node] = convective * hanna.unstable_sd(share, log(share), stability)[0]
            found[1, level, node] = hanna.unstable_length(share, stability, share < 0.1)
        else:
            found[0, level, node] = max(hanna.stable_sd(share, friction), 1e-3)
            found[1, level, node] = hanna.stable_length(log(share))
    return found


def _free(air: Columns) -> Array:
    """σw above the boundary layer, from the diffusivity l² |∂V/∂z| / φ of mixing-length theory."""
    thickness = np.diff(air.height, axis=0)
    shear = (np.abs(np.diff(air.wind, axis=0)) / thickness).clip(1e-6)
    richardson = (GRAVITY / air.theta[1:] * np.diff(air.theta, axis=0) / thickness / shear**2).clip(0, MOST_RICHARDSON)
    # This is the mixing length over the local Obukhov length, and φ is that of Beljaars and Holtslag (1991).
    ratio = np.polyval([-1.0063e-3, 0.509e-2, 1.6583, 0.8049, 0.2828e-3], richardson)
    phi = 0.923 * (1 + ratio * (np.sqrt(1 + 2 / 3 * ratio) + 2 / 3 * np.exp(-0.35 * ratio) * (6 - 0.35 * ratio)))
    length = 1 / (1 / (KARMAN * air.height[1:]) + 1 / LONGEST_EDDY_M)
    sd = np.sqrt(length**2 * shear / phi / FREE_SECONDS).clip(LEAST_FREE_SD)
    return np.concatenate([sd[:1], sd])

"""The layers of HYSPLIT, which runs STILT's particles, and the turbulence that it gives each of them.

The formulas are those of Draxler and Hess (1997), with the options that Loughner et al. (2021) describe for STILT.
"""

from typing import NamedTuple

import numpy as np

from emuray.core.grid import Array
from emuray.core.met import GRAVITY, HEAT_CAPACITY
from emuray.transport.atmosphere import standard_height
from emuray.transport.boundary_layer import CRITICAL_RICHARDSON, KARMAN, THERMAL_EXCESS

MODEL_TOP_M = 25_000.0  # Levels are squeezed between the ground and this altitude.
MOST_LEVELS = 20
LEAST_MIXING_M = 150.0
# Where the weather has no wind at 10 m, HYSPLIT takes a roughness length from its own map. This is a usual one on land.
ROUGHNESS_M = 0.3
LEAST_FRICTION = 0.01  # m/s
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
        theta: (level, lat, lon) the virtual potential temperature in K.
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
    """`Columns.friction` and `Columns.heating`, from N/m², W/m² and kg/m³."""
    return np.sqrt(stress / density).clip(LEAST_FRICTION), heat_flux / (density * HEAT_CAPACITY)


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
    share = (air.height / top).clip(max=0.999)
    is_heated = air.heating > 0
    heated = _unstable(air, top, share)
    cooled = _stable(air, top, share)
    is_inside = air.height < top
    free = _free(air)
    # The first level above the boundary layer takes the next one's value, which the air below has no part in.
    free[1:-1] = np.where(is_inside[:-2], free[2:], free[1:-1])
    sd = np.where(is_inside, np.where(is_heated, heated[0], cooled[0]), free)
    return sd, np.where(is_inside, np.where(is_heated, heated[1], cooled[1]), FREE_SECONDS)


def _stable(air: Columns, top: Array, share: Array) -> tuple[Array, Array]:
    """Hanna's (1982) σw and time scale where the ground cools the air. `share` is z/h."""
    sd = (1.3 * air.friction * (1 - share)).clip(1e-3)
    return sd, 0.1 * top / sd * share**0.8


def _unstable(air: Columns, top: Array, share: Array) -> tuple[Array, Array]:
    """The same where it heats the air."""
    convective = air.convective(top).clip(1e-3)
    # This is −h/L. HYSPLIT holds −z/L at its second level to 2.
    stability = np.minimum(KARMAN * (convective / air.friction) ** 3, 2 * top / air.height[1])
    surface = 0.96 * np.cbrt(3 * share + 1 / stability)
    lower = np.minimum(surface, 0.763 * share**0.175)
    upper = 0.722 * (1 - share) ** 0.207
    sd = convective * np.select([share < 0.03, share < 0.4, share < 0.96], [surface, lower, upper], 0.37)
    depth = share * stability  # This is −z/L.
    near = 0.1 * share / (0.55 - 0.38 * depth.clip(max=1))
    length = np.select([share >= 0.1, depth < 1], [0.15 * (1 - np.exp(-5 * share)), near], 0.59 * share)
    return sd, length * top / sd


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

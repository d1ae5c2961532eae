"""The scales of the boundary layer, from the state of the atmosphere."""

from typing import NamedTuple

import numpy as np

from emuray.core.atmosphere.met import GRAVITY, HEAT_CAPACITY, MetState
from emuray.core.geometry.grid import Array

KARMAN = 0.4
CRITICAL_RICHARDSON = 0.25
SHEAR_OF_SURFACE = 100.0  # The friction velocity adds this many times its square to the squared shear.
THERMAL_EXCESS = 8.5
SCREEN_M = 2.0  # Level 0 has the temperature of this height.
SUBLAYERS = 20  # As in FLEXPART, the mixing height is rounded up to one of this many steps between two levels.


class BoundaryLayer(NamedTuple):
    """Every array is (lat, lon).

    Attributes:
        friction_velocity: u* in m/s.
        convective_velocity: w* in m/s, which is 0 where the ground cools the air.
        inverse_obukhov: 1/L in 1/m, which is negative where the ground heats it.
        mixing_height: h in m above the ground.
        lift: The m that the air at h has the energy to rise through the stable air above, or infinity if none is.
    """

    friction_velocity: Array
    convective_velocity: Array
    inverse_obukhov: Array
    mixing_height: Array
    lift: Array


def boundary_layer(state: MetState) -> BoundaryLayer:
    """The scales as Stohl et al. (2005) find them, with the mixing height of Vogelezang and Holtslag (1996)."""
    density = state.density[0]
    theta = state.potential_temperature
    friction = np.sqrt(state.stress / density).clip(1e-4)
    kinematic_flux = state.heat_flux / (density * HEAT_CAPACITY)
    buoyancy_flux = GRAVITY / theta[0] * kinematic_flux
    shear = (state.east_wind - state.east_wind[1]) ** 2 + (state.north_wind - state.north_wind[1]) ** 2
    shear = (shear + SHEAR_OF_SURFACE * friction**2).clip(0.1)

    # By day thermals are warmer than the air at the ground, by an excess that depends on the height that they reach.
    # As Stohl et al. give it, that excess and w* take the air's density as 1 kg/m³.
    heating = state.heat_flux.clip(0) / HEAT_CAPACITY
    excess = np.zeros_like(density)
    for _ in range(3):
        height = _critical_height(state.height, theta, theta[0] + excess, shear)
        convective = np.cbrt(height * GRAVITY / theta[0] * heating)
        excess = THERMAL_EXCESS * heating / convective.clip(1e-3)
    inverse_obukhov = -KARMAN * buoyancy_flux / friction**3
    return BoundaryLayer(friction, convective, inverse_obukhov, height, _lift(state, theta, height))


def _lift(state: MetState, theta: Array, top: Array) -> Array:
    """(lat, lon) 2 V / N, from the wind speed V at a mixing height and the buoyancy frequency N there."""
    above = (state.height < top).sum(0, keepdims=True).clip(1, len(theta) - 1)
    heights, thetas, east, north = (
        np.take_along_axis(values, np.concatenate([above - 1, above]), 0)
        for values in (state.height, theta, state.east_wind, state.north_wind)
    )
    thickness = (heights[1] - heights[0]).clip(1e-3)
    share = (top - heights[0]) / thickness
    speed = np.hypot(east[0] + share * (east[1] - east[0]), north[0] + share * (north[1] - north[0]))
    frequency_squared = GRAVITY / thetas.mean(0) * (thetas[1] - thetas[0]) / thickness
    return np.where(frequency_squared > 0, 2 * speed / np.sqrt(frequency_squared.clip(1e-12)), np.inf)


def _critical_height(height: Array, theta: Array, rising: Array, shear: Array) -> Array:
    """(lat, lon) where the bulk Richardson number first exceeds its critical value, or else the top level.

    Args:
        height: (level, lat, lon) in m.
        theta: (level, lat, lon) the virtual potential temperature in K.
        rising: (lat, lon) that of air that rises from the ground.
        shear: (level, lat, lon) the squared difference from the wind near the ground, in m²/s².
    """

    def richardson(height: Array, theta: Array, shear: Array) -> Array:
        return GRAVITY / rising * (theta - rising) * (height - SCREEN_M) / shear

    beyond = richardson(height, theta, shear)[1:] > CRITICAL_RICHARDSON
    beyond[-1] = True
    above = beyond.argmax(0)[None] + 1
    lower = [np.take_along_axis(values, above - 1, 0)[0] for values in (height, theta, np.sqrt(shear))]
    upper = [np.take_along_axis(values, above, 0)[0] for values in (height, theta, np.sqrt(shear))]

    # The number is not linear between levels, so the crossing is found by halving.
    share = np.full_like(rising, 0.5)
    for halving in range(2, 8):
        at = [low + share * (high - low) for low, high in zip(lower, upper, strict=True)]
        is_beyond = richardson(at[0], at[1], at[2] ** 2) > CRITICAL_RICHARDSON
        share += np.where(is_beyond, -(0.5**halving), 0.5**halving).astype(share.dtype)
    return lower[0] + np.ceil(SUBLAYERS * share) / SUBLAYERS * (upper[0] - lower[0])

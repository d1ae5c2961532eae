"""A parcel of air that is lifted from the root of a cloud, with its moist static energy kept (Emanuel 1994).

Pressures are in Pa, temperatures in K, heights in m, and water in kg for each kg of air.
"""

from typing import NamedTuple

import numpy as np

from emuray.core.atmosphere.met import DRY_AIR, GRAVITY, HEAT_CAPACITY
from emuray.core.geometry.grid import Array
from emuray.transport.loops import inlined, particle_loop
from emuray.transport.physics.atmosphere import saturation_humidity

# These are in J/kg/K.
VAPOUR = 461.5  # It is the gas constant of water vapour.
VAPOUR_CAPACITY = 1870.0
WATER_CAPACITY = 4190.0
FREEZING = 273.15
# Rain takes all condensed water over this much, which falls to nothing so many K below freezing (Emanuel and
# Živković-Rothman 1999).
MOST_CLOUD_WATER = 1.1e-3
GLACIATED = 55.0


class Sounding(NamedTuple):
    """One column above the ground. All are (level,), and `thickness` is that of each level's layer in Pa."""

    height: Array
    pressure: Array
    temperature: Array
    virtual_temperature: Array
    humidity: Array
    thickness: Array


class Parcel(NamedTuple):
    """The root's air on each level. All are (level,).

    Attributes:
        temperature: Its own.
        vapour: Its specific humidity.
        cloud_water: The condensed water that does not rain out.
        buoyancy: The K by which it is lighter than the level's air, with all its water.
    """

    temperature: Array
    vapour: Array
    cloud_water: Array
    buoyancy: Array


@inlined
def latent_heat(temperature: float) -> float:
    """That of condensation in J/kg."""
    return 2.501e6 - (WATER_CAPACITY - VAPOUR_CAPACITY) * (temperature - FREEZING)


@inlined
def saturated(temperature: float, pressure: float) -> float:
    """The specific humidity of saturated air, with the vapour's own share of the pressure allowed for."""
    humidity = saturation_humidity(max(temperature, 100.0), pressure)
    return humidity / (1 - 0.608 * humidity)


@inlined
def condensing_ratio(temperature: float, humidity: float) -> float:
    """The latent heat that saturated air takes up as it warms, over the sensible heat."""
    return latent_heat(temperature) ** 2 * humidity / (HEAT_CAPACITY * VAPOUR * temperature**2)


@inlined
def _moist_static_energy(air: Sounding, level: int) -> float:
    """In J/kg."""
    humidity = air.humidity[level]
    capacity = HEAT_CAPACITY + (WATER_CAPACITY - HEAT_CAPACITY) * humidity
    sensible = capacity * (air.temperature[level] - air.temperature[0])
    return sensible + GRAVITY * air.height[level] + latent_heat(air.temperature[level]) * humidity


@inlined
def root_of(air: Sounding) -> int:
    """The level that feeds the clouds: that of the greatest moist static energy, at or under that of the least."""
    least = _moist_static_energy(air, air.pressure.size - 1)
    greatest = below = _moist_static_energy(air, 0)
    richest = 0  # This is the level of the greatest energy so far.
    root = -1
    for level in range(1, air.pressure.size):
        energy = _moist_static_energy(air, level)
        if energy > greatest:
            greatest = energy
            richest = level
        if energy < below and energy <= least:
            least = energy
            root = richest
        below = energy
    return richest if root < 0 else root


@inlined
def condensation_pressure(air: Sounding, root: int) -> float:
    """That at which a level's air is saturated when it is lifted (Bolton 1980, equation 22)."""
    temperature = air.temperature[root]
    relative = min(air.humidity[root] / saturated(temperature, air.pressure[root]), 1.0)
    at_base = 1 / (1 / (temperature - 55) - np.log(relative) / 2840) + 55
    return air.pressure[root] * (at_base / temperature) ** (HEAT_CAPACITY / DRY_AIR)


@particle_loop
def lift(air: Sounding, root: int, base: int, stop: int, parcel: Parcel) -> None:
    """Make a parcel the root's air on the levels from there up to `stop`. It is saturated from the level `base` on."""
    water = air.humidity[root]
    capacity = HEAT_CAPACITY + (VAPOUR_CAPACITY - HEAT_CAPACITY) * water
    dry_energy = capacity * air.temperature[root] + GRAVITY * air.height[root]
    for level in range(root, base):
        parcel.temperature[level] = (dry_energy - GRAVITY * air.height[level]) / capacity
        parcel.vapour[level] = water
    for level in range(base, stop):
        parcel.temperature[level] = air.temperature[level]
        parcel.vapour[level] = saturated(air.temperature[level], air.pressure[level])
    # Newton's method finds the temperatures at which the energy is the root's. The levels go through each round
    # together, so that the processor can work on several at once.
    for _ in range(3):
        for level in range(base, stop):
            temperature = parcel.temperature[level]
            vapour = parcel.vapour[level]
            energy = dry_energy - GRAVITY * air.height[level] + latent_heat(temperature) * (water - vapour)
            parcel.temperature[level] += (energy / capacity - temperature) / (1 + condensing_ratio(temperature, vapour))
        for level in range(base, stop):
            parcel.vapour[level] = saturated(parcel.temperature[level], air.pressure[level])
    for level in range(root, stop):
        temperature = parcel.temperature[level]
        vapour = parcel.vapour[level]
        most = MOST_CLOUD_WATER * min(max(1 + (temperature - FREEZING) / GLACIATED, 0.0), 1.0)
        parcel.cloud_water[level] = min(max(water - vapour, 0.0), most)
        parcel.buoyancy[level] = temperature * (1 + 1.608 * vapour - water) - air.virtual_temperature[level]

"""Moist convection in columns of air: a lifted parcel, and the mass flux of the clouds that it makes.

It is the scheme of Emanuel (1991) and of Emanuel and Živković-Rothman (1999), as Forster et al. (2007) use it, with the
flux at the clouds' base at rest. Pressures are in Pa, temperatures in K, heights in m and humidities in kg/kg.
"""

from typing import NamedTuple

import numpy as np

from emuray.core.grid import Array
from emuray.core.met import DRY_AIR, GRAVITY, HEAT_CAPACITY, MetState
from emuray.transport.loops import allocating_loop, inlined
from emuray.transport.physics.atmosphere import saturation_humidity

LATENT_HEAT = 2.501e6  # That of condensation at 0 °C is in J/kg.
VAPOUR = 461.5  # The gas constant of water vapour is in J/kg/K.
COLDEST_ROOT = 250.0
HIGHEST_BASE = 2e4
INHIBITION = 0.9  # A parcel may be this many K colder than the air, and still rise through the clouds' base.
# At each of a model's steps the flux at the base keeps 0.7 of itself, and gains 0.0025 kg/m²/s for each K of buoyancy.
RESTING_FLUX = 0.0025 / (1 - 0.7)
# In sharing that flux among the layers, each Pa of thickness counts as this many K of buoyancy.
THICKNESS_WEIGHT = 3e-4


class Sounding(NamedTuple):
    """One column above the ground. All are (level,), and `edges` (level + 1,) are the pressures between the levels."""

    height: Array
    pressure: Array
    temperature: Array
    virtual_temperature: Array
    humidity: Array
    edges: Array


def updraught(state: MetState, humidity: Array) -> tuple[Array, Array]:
    """The clouds' upward flux in kg/m²/s between each level and the next, and the heights there.

    Both are (level, lat, lon). The first entry is at the ground, in the place of the state's level 0.
    `humidity` is the state's.
    """
    edges = (state.height[1:-1] + state.height[2:]) / 2
    heights = np.concatenate([state.height[:1], edges, state.height[-1:]])
    fields = (state.height, state.pressure, state.virtual_temperature, humidity)
    columns = np.stack([values.reshape(len(values), -1).T for values in fields], 1, dtype=np.float64)
    return _updraughts(columns).T.reshape(heights.shape), heights


@allocating_loop
def _updraughts(columns: Array) -> Array:
    """(node, level) from (node, 4, level): the heights, pressures, virtual temperatures and humidities."""
    flux = np.zeros((columns.shape[0], columns.shape[2]), np.float32)
    for node in range(len(columns)):
        height, pressure, virtual, humidity = columns[node, 0], columns[node, 1], columns[node, 2], columns[node, 3]
        edges = pressure.copy()
        edges[1:-1] = (pressure[1:-1] + pressure[2:]) / 2
        temperature = virtual / (1 + 0.608 * humidity)
        _convect(Sounding(height[1:], pressure[1:], temperature[1:], virtual[1:], humidity[1:], edges), flux[node])
    return flux


@allocating_loop
def _convect(air: Sounding, flux: Array) -> None:
    """Set the upward `flux` (level + 1,) at the edges of one column's layers, if it convects."""
    root = _root(air)
    if air.temperature[root] < COLDEST_ROOT or air.humidity[root] <= 0:
        return
    base_pressure = _condensation_pressure(air.temperature[root], air.pressure[root], air.humidity[root])
    base = root + 1  # This is the first level in the cloud.
    while base < air.pressure.size and air.pressure[base] >= base_pressure:
        base += 1
    if base_pressure < HIGHEST_BASE or base >= air.pressure.size - 2:
        return

    buoyancy = np.zeros(air.pressure.size)
    for level in range(root, base + 1):
        buoyancy[level] = _buoyancy(air, root, level, level >= base)
    if buoyancy[base] <= -INHIBITION:
        return
    at_base = _flux_at_base(air, root, base, base_pressure, buoyancy)
    if at_base <= 0:
        return

    top = base + 1
    work = 0.0
    for level in range(base + 1, air.pressure.size - 1):
        buoyancy[level] = _buoyancy(air, root, level, True)
        work += buoyancy[level] * (air.edges[level] - air.edges[level + 1]) / air.pressure[level]
        if buoyancy[level] >= 0 or work > 0:
            top = level
    shares = np.abs(buoyancy[base + 1 : top + 1]) - THICKNESS_WEIGHT * np.diff(air.edges[base + 1 : top + 2])
    flux[root + 1 : base + 2] = at_base
    flux[base + 2 : top + 1] = at_base * (1 - np.cumsum(shares)[:-1] / shares.sum())


@inlined
def _moist_static_energy(air: Sounding, level: int) -> float:
    """In J/kg."""
    return HEAT_CAPACITY * air.temperature[level] + GRAVITY * air.height[level] + LATENT_HEAT * air.humidity[level]


@inlined
def _root(air: Sounding) -> int:
    """The level that feeds the clouds: that of the greatest moist static energy, at or under that of the least."""
    least = air.pressure.size - 1
    for level in range(1, air.pressure.size):
        energy = _moist_static_energy(air, level)
        if energy < _moist_static_energy(air, level - 1) and energy <= _moist_static_energy(air, least):
            least = level
    root = 0
    for level in range(1, least + 1):
        if _moist_static_energy(air, level) > _moist_static_energy(air, root):
            root = level
    return root


@inlined
def _condensation_pressure(temperature: float, pressure: float, humidity: float) -> float:
    """That at which lifted air is saturated (Bolton 1980, equation 22)."""
    relative = min(humidity / saturation_humidity(temperature, pressure), 1.0)
    saturated = 1 / (1 / (temperature - 55) - np.log(relative) / 2840) + 55
    return pressure * (saturated / temperature) ** (HEAT_CAPACITY / DRY_AIR)


@inlined
def _buoyancy(air: Sounding, root: int, level: int, is_saturated: bool) -> float:
    """The K by which the root's air is lighter than a level's own, when it is lifted there with all its water."""
    water = air.humidity[root]
    temperature = air.temperature[root] - GRAVITY / HEAT_CAPACITY * (air.height[level] - air.height[root])
    vapour = water
    if is_saturated:
        dry = temperature
        temperature = air.temperature[level]
        for _ in range(3):  # Newton's method finds the temperature at which the moist static energy is the root's.
            vapour = _saturated(temperature, air.pressure[level])
            slope = 1 + LATENT_HEAT**2 * vapour / (HEAT_CAPACITY * VAPOUR * temperature**2)
            temperature += (dry + LATENT_HEAT / HEAT_CAPACITY * (water - vapour) - temperature) / slope
        vapour = _saturated(temperature, air.pressure[level])
    return temperature * (1 + 1.608 * vapour - water) - air.virtual_temperature[level]


@inlined
def _saturated(temperature: float, pressure: float) -> float:
    """The specific humidity of saturated air, with the vapour's own share of the pressure allowed for."""
    humidity = saturation_humidity(max(temperature, 100.0), pressure)
    return humidity / (1 - 0.608 * humidity)


@inlined
def _flux_at_base(air: Sounding, root: int, base: int, base_pressure: float, buoyancy: Array) -> float:
    """In kg/m²/s. It follows the parcel's `buoyancy` (level,) at the clouds' base, and its mean below that."""
    below = base - 1
    mean = 0.0
    for level in range(root, base):
        mean += buoyancy[level] * (air.edges[level] - air.edges[level + 1])
    mean /= air.edges[root] - air.edges[base]
    # The parcel is still dry at the base, which lies between two levels.
    share = (air.pressure[below] - base_pressure) / (air.pressure[below] - air.pressure[base])
    at_base = buoyancy[below] + share * (_buoyancy(air, root, base, False) - buoyancy[below])
    return RESTING_FLUX * (at_base + mean + INHIBITION)

"""The mass fluxes of moist convection in columns of air.

It is the scheme of Emanuel (1991) and of Emanuel and Živković-Rothman (1999), as Forster et al. (2007) use it, with the
flux at the clouds' base at rest. Undiluted air rises from the root to each level of the cloud. There it mixes with the
level's own air in all proportions, and each mixture moves on to the level at which it is neutral.
"""

from typing import NamedTuple

import numpy as np

from emuray.core.atmosphere.met import GRAVITY, HEAT_CAPACITY, MetState
from emuray.core.geometry.grid import Array
from emuray.transport.loops import allocating_loop, inlined, particle_loop
from emuray.transport.physics import parcel as lifting
from emuray.transport.physics.parcel import Parcel, Sounding

COLDEST_ROOT = 250.0  # K
HIGHEST_BASE = 2e4  # Pa
INHIBITION = 0.9  # A parcel may be this many K colder than the air, and still rise through the clouds' base.
# At each of a model's steps the flux at the base keeps 0.7 of itself, and gains 0.0025 kg/m²/s for each K of buoyancy.
RESTING_FLUX = 0.0025 / (1 - 0.7)
# In sharing that flux among the layers, each Pa of thickness counts as this many K of buoyancy.
THICKNESS_WEIGHT = 3e-4
MOST_DILUTE = 0.9  # No mixture has a greater share of the air outside the cloud.


class Fluxes(NamedTuple):
    """The clouds' net upward fluxes in kg/m²/s. All are (level, lat, lon), from the ground up.

    Attributes:
        updraught: That of undiluted air from the root.
        mixtures: That of its mixtures with the air about the cloud.
        heights: Where they are, in m above the ground: between each of a state's levels and the next.
    """

    updraught: Array
    mixtures: Array
    heights: Array


def cloud_fluxes(state: MetState, humidity: Array) -> Fluxes:
    """Those of a state, which has this specific `humidity` (level, lat, lon)."""
    edges = (state.height[1:-1] + state.height[2:]) / 2
    heights = np.concatenate([state.height[:1], edges, state.height[-1:]])
    fields = (state.height, state.pressure, state.virtual_temperature, humidity)
    columns = (np.ascontiguousarray(values, np.float32).reshape(len(values), -1) for values in fields)
    updraught, mixtures = (flux.reshape(heights.shape) for flux in _fluxes(*columns))
    return Fluxes(updraught, mixtures, heights)


class _Mixing(NamedTuple):
    """Room for working out one column's mixtures. All are (level,).

    Attributes:
        energy: The dry static energy of the air about the cloud, in J/kg.
        latent_heat: That of condensation in that air, in J/kg.
        saturation: Its specific humidity if it were saturated.
        condensing: The share of any excess over that which condenses, before the air has warmed enough to hold it.
        dilution: For the mixtures of one level, see `_dilution`.
        chances: The same, see `_mix`.
        change: How much the mixtures' flux grows from below each level to above it, in kg/m²/s.
    """

    energy: Array
    latent_heat: Array
    saturation: Array
    condensing: Array
    dilution: Array
    chances: Array
    change: Array


@allocating_loop
def _fluxes(height: Array, pressure: Array, virtual: Array, humidity: Array) -> Array:
    """(2, level, node) from the heights, pressures, virtual temperatures and humidities (level, node)."""
    flux = np.zeros((2, *height.shape), np.float32)
    # Every column is worked out in the same memory, since allocating would take longer than the physics.
    levels = len(height) - 1
    room = np.zeros((17, levels))
    air = Sounding(room[0], room[1], room[2], room[3], room[4], room[5])
    parcel = Parcel(room[6], room[7], room[8], room[9])
    mixing = _Mixing(room[10], room[11], room[12], room[13], room[14], room[15], room[16])
    for node in range(height.shape[1]):
        lower_edge = pressure[0, node]
        for level in range(levels):
            air.height[level] = height[level + 1, node]
            air.pressure[level] = pressure[level + 1, node]
            air.virtual_temperature[level] = virtual[level + 1, node]
            air.humidity[level] = humidity[level + 1, node]
            air.temperature[level] = air.virtual_temperature[level] / (1 + 0.608 * air.humidity[level])
            upper_edge = (air.pressure[level] + pressure[min(level + 2, levels), node]) / 2
            air.thickness[level] = lower_edge - upper_edge
            lower_edge = upper_edge
        _convect(air, parcel, mixing, flux[0, :, node], flux[1, :, node])
    return flux


@particle_loop
def _convect(air: Sounding, parcel: Parcel, mixing: _Mixing, updraught: Array, mixtures: Array) -> None:
    """Set both fluxes (level + 1,) at the edges of one column's layers, if it convects."""
    levels = air.pressure.size
    root = lifting.root_of(air)
    if air.temperature[root] < COLDEST_ROOT or air.humidity[root] <= 0:
        return
    base_pressure = lifting.condensation_pressure(air, root)
    base = root + 1  # This is the first level in the cloud.
    while base < levels and air.pressure[base] >= base_pressure:
        base += 1
    if base_pressure < HIGHEST_BASE or base >= levels - 2:
        return
    lifting.lift(air, root, base, base + 1, parcel)
    at_base = _flux_at_base(air, parcel, root, base)
    if at_base <= 0:
        return

    lifting.lift(air, root, base, levels - 1, parcel)
    top = _top(air, parcel, base)
    _describe_surroundings(air, base, top, mixing)
    all_claims = 0.0
    for level in range(base + 1, top + 1):
        all_claims += _claim(air, parcel, level)
    rising = 0.0
    for level in range(top, root, -1):
        if level > base:
            arriving = at_base * _claim(air, parcel, level) / all_claims
            _mix(air, parcel, level, base, top, arriving, mixing)
            rising += arriving
        updraught[level] = rising
    rising = 0.0
    for level in range(base, top):
        rising += mixing.change[level]
        mixtures[level + 1] = rising


@inlined
def _flux_at_base(air: Sounding, parcel: Parcel, root: int, base: int) -> float:
    """In kg/m²/s, from the buoyancy on the first level in the cloud, and its mean between the root and there."""
    if parcel.buoyancy[base] <= -INHIBITION:
        return 0.0
    weighted = 0.0
    thickness = 0.0
    for level in range(root, base):
        weighted += parcel.buoyancy[level] * air.thickness[level]
        thickness += air.thickness[level]
    return RESTING_FLUX * (parcel.buoyancy[base] + weighted / thickness + INHIBITION)


@inlined
def _claim(air: Sounding, parcel: Parcel, level: int) -> float:
    """The undiluted air is shared among the cloud's levels in proportion to this."""
    return abs(parcel.buoyancy[level]) + THICKNESS_WEIGHT * air.thickness[level]


@inlined
def _top(air: Sounding, parcel: Parcel, base: int) -> int:
    """The highest level at which the parcel is buoyant, or the work done on it since the base is still positive."""
    top = base + 1
    work = 0.0
    for level in range(base + 1, air.pressure.size - 1):
        work += parcel.buoyancy[level] * air.thickness[level] / air.pressure[level]
        if parcel.buoyancy[level] >= 0 or work > 0:
            top = level
    return top


@inlined
def _describe_surroundings(air: Sounding, base: int, top: int, mixing: _Mixing) -> None:
    """Work out what all the mixtures need to know of the air about a cloud, and forget those of the last column."""
    for level in range(base, top + 1):
        temperature = air.temperature[level]
        mixing.energy[level] = HEAT_CAPACITY * temperature + GRAVITY * air.height[level]
        mixing.latent_heat[level] = lifting.latent_heat(temperature)
        mixing.saturation[level] = lifting.saturated(temperature, air.pressure[level])
        mixing.condensing[level] = 1 / (1 + lifting.condensing_ratio(temperature, mixing.saturation[level]))
        mixing.change[level] = 0
    mixing.dilution[base - 1] = 0
    mixing.dilution[top + 1] = 0


@inlined
def _mix(air: Sounding, parcel: Parcel, level: int, base: int, top: int, arriving: float, mixing: _Mixing) -> None:
    """Send the mixtures of a flux of undiluted air that is `arriving` at a level to those where they are neutral."""
    dilution = mixing.dilution
    for neutral in range(base, top + 1):
        dilution[neutral] = 1.0 if neutral == level else _dilution(air, parcel, mixing, level, neutral)
    all_chances = 1e-30
    for neutral in range(base, top + 1):
        # All dilutions are as likely, so a level gets as much as the range of them that it stands for.
        span = abs(dilution[neutral + 1] - dilution[neutral]) + abs(dilution[neutral] - dilution[neutral - 1])
        mixing.chances[neutral] = span * air.thickness[neutral] if 0 < dilution[neutral] < MOST_DILUTE else 0.0
        all_chances += mixing.chances[neutral]
    all_leaving = 0.0
    for neutral in range(base, top + 1):
        leaving = arriving * mixing.chances[neutral] / (all_chances * (1 - min(dilution[neutral], MOST_DILUTE)))
        mixing.change[neutral] -= leaving
        all_leaving += leaving
    mixing.change[level] += all_leaving


@inlined
def _dilution(air: Sounding, parcel: Parcel, mixing: _Mixing, level: int, neutral: int) -> float:
    """The share of a level's own air in the mixture that is neutral at another, once its cloud water has evaporated.

    Energies are liquid-water static ones in J/kg, above that of the air at the `neutral` level. They mix linearly.
    """
    outside = mixing.energy[level] - mixing.energy[neutral]
    inside = outside + HEAT_CAPACITY * (parcel.temperature[level] - air.temperature[level])
    inside -= lifting.latent_heat(parcel.temperature[level]) * parcel.cloud_water[level]
    share = _crossing(inside, outside)
    if neutral > level:  # A mixture that rises may rain on its way, which warms it.
        latent = mixing.latent_heat[neutral]
        wet_inside = parcel.vapour[level] + parcel.cloud_water[level] - mixing.saturation[neutral]
        wet_outside = air.humidity[level] - mixing.saturation[neutral]
        condensed = (wet_inside + share * (wet_outside - wet_inside)) * mixing.condensing[neutral]
        if condensed > parcel.cloud_water[neutral] or not 0 <= share <= 1:
            kept = parcel.cloud_water[neutral]
            share = _crossing(inside + latent * (wet_inside - kept), outside + latent * (wet_outside - kept))
    return min(max(share, 0.0), 1.0)


@inlined
def _crossing(first: float, second: float) -> float:
    """The share of the way from one value to another at which a straight line passes 0."""
    return first / (first - second) if first != second else 0.0

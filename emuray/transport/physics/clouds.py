"""The mass fluxes of moist convection in columns of air.

It is the scheme of Emanuel (1991) and of Emanuel and Živković-Rothman (1999), as Forster et al. (2007) use it, with the
flux at the clouds' base at rest. Undiluted air rises from the root to each level of the cloud. There it mixes with the
level's own air in all proportions, and each mixture moves on to the level at which it is neutral.
"""

from typing import NamedTuple

import numpy as np

from emuray.core.atmosphere.met import GRAVITY, HEAT_CAPACITY, MetState
from emuray.core.geometry.grid import Array
from emuray.transport.loops import allocating_loop, inlined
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
    columns = np.stack([values.reshape(len(values), -1).T for values in fields], 1, dtype=np.float64)
    updraught, mixtures = (flux.T.reshape(heights.shape) for flux in _fluxes(columns))
    return Fluxes(updraught, mixtures, heights)


@allocating_loop
def _fluxes(columns: Array) -> Array:
    """(2, node, level) from (node, 4, level): the heights, pressures, virtual temperatures and humidities."""
    flux = np.zeros((2, columns.shape[0], columns.shape[2]), np.float32)
    for node in range(len(columns)):
        height, pressure, virtual, humidity = columns[node, 0], columns[node, 1], columns[node, 2], columns[node, 3]
        edges = pressure.copy()
        edges[1:-1] = (pressure[1:-1] + pressure[2:]) / 2
        temperature = virtual / (1 + 0.608 * humidity)
        air = Sounding(height[1:], pressure[1:], temperature[1:], virtual[1:], humidity[1:], edges)
        _convect(air, flux[0, node], flux[1, node])
    return flux


@allocating_loop
def _convect(air: Sounding, updraught: Array, mixtures: Array) -> None:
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
    thickness = air.edges[:-1] - air.edges[1:]
    at_base = _flux_at_base(lifting.lifted(air, root, base, base + 1).buoyancy[root:], thickness[root:base])
    if at_base <= 0:
        return

    parcel = lifting.lifted(air, root, base, levels - 1)
    top = _top(air, parcel, base, thickness)
    shares = np.abs(parcel.buoyancy[base + 1 : top + 1]) + THICKNESS_WEIGHT * thickness[base + 1 : top + 1]
    shares /= shares.sum()
    for level in range(base + 1, top + 1):
        arriving = at_base * shares[level - base - 1]
        updraught[root + 1 : level + 1] += arriving
        leaving = arriving * _mixtures(air, parcel, level, base, top, thickness)
        for neutral in range(base, top + 1):
            mixtures[level + 1 : neutral + 1] += leaving[neutral]
            mixtures[neutral + 1 : level + 1] -= leaving[neutral]


@inlined
def _flux_at_base(buoyancy: Array, thickness: Array) -> float:
    """In kg/m²/s. The `buoyancy` is from the root to the first level in the cloud, and the `thickness` below that."""
    if buoyancy[-1] <= -INHIBITION:
        return 0.0
    below = (buoyancy[:-1] * thickness).sum() / thickness.sum()
    return RESTING_FLUX * (buoyancy[-1] + below + INHIBITION)


@inlined
def _top(air: Sounding, parcel: Parcel, base: int, thickness: Array) -> int:
    """The highest level at which the parcel is buoyant, or the work done on it since the base is still positive."""
    top = base + 1
    work = 0.0
    for level in range(base + 1, parcel.buoyancy.size):
        work += parcel.buoyancy[level] * thickness[level] / air.pressure[level]
        if parcel.buoyancy[level] >= 0 or work > 0:
            top = level
    return top


@allocating_loop
def _mixtures(air: Sounding, parcel: Parcel, level: int, base: int, top: int, thickness: Array) -> Array:
    """(level,) the kg of mixtures that go to each level, for each kg of undiluted air that arrives at one."""
    dilution = np.zeros(air.pressure.size)
    for neutral in range(base, top + 1):
        dilution[neutral] = 1.0 if neutral == level else _dilution(air, parcel, level, neutral)
    chances = np.zeros(air.pressure.size)
    for neutral in range(base, top + 1):
        if 0 < dilution[neutral] < MOST_DILUTE:
            # All dilutions are as likely, so a level gets as much as the range of them that it stands for.
            span = abs(dilution[neutral + 1] - dilution[neutral]) + abs(dilution[neutral] - dilution[neutral - 1])
            chances[neutral] = span * thickness[neutral]
    return chances / max(chances.sum(), 1e-30) / (1 - np.minimum(dilution, MOST_DILUTE))


@inlined
def _dilution(air: Sounding, parcel: Parcel, level: int, neutral: int) -> float:
    """The share of a level's own air in the mixture that is neutral at another, once its cloud water has evaporated.

    Energies are liquid-water static ones in J/kg, above that of the air at the `neutral` level. They mix linearly.
    """
    there = HEAT_CAPACITY * air.temperature[neutral] + GRAVITY * air.height[neutral]
    outside = HEAT_CAPACITY * air.temperature[level] + GRAVITY * air.height[level] - there
    inside = outside + HEAT_CAPACITY * (parcel.temperature[level] - air.temperature[level])
    inside -= lifting.latent_heat(parcel.temperature[level]) * parcel.cloud_water[level]
    share = _crossing(inside, outside)
    if neutral > level:  # A mixture that rises may rain on its way, which warms it.
        latent = lifting.latent_heat(air.temperature[neutral])
        saturation = lifting.saturated(air.temperature[neutral], air.pressure[neutral])
        ratio = lifting.condensing_ratio(air.temperature[neutral], saturation)
        wet_inside = parcel.vapour[level] + parcel.cloud_water[level] - saturation
        wet_outside = air.humidity[level] - saturation
        condensed = (wet_inside + share * (wet_outside - wet_inside)) / (1 + ratio)
        if condensed > parcel.cloud_water[neutral] or not 0 <= share <= 1:
            kept = parcel.cloud_water[neutral]
            share = _crossing(inside + latent * (wet_inside - kept), outside + latent * (wet_outside - kept))
    return min(max(share, 0.0), 1.0)


@inlined
def _crossing(first: float, second: float) -> float:
    """The share of the way from one value to another at which a straight line passes 0."""
    return first / (first - second) if first != second else 0.0

"""What the blend network is told about each neighbour, besides its footprint."""

import numpy as np

from emuray.core.grid import Array
from emuray.core.neighbours import Neighbours
from emuray.core.receptors import Receptors
from emuray.core.sun import daylight
from emuray.methods.baselines import kriging_weights

SLOTS = 6
# Finer grids are described as if they were this fine: the wind turns no faster because the cells are small.
FINEST_KM = 20.0
# Columns of the context. Everything from SUN on describes the sun, and is zeroed to do without it.
USED, WEIGHT, KRIGING, TIME, NORTH, EAST, ROUGH, SUN = 0, 1, 2, 3, 4, 5, 7, 11
WIDTH = SUN + 7
# Like the network's layers, what follows is fixed by the weights that were trained with it.
TRAINED_HOURS_PER_KM = (0.025, 0.6)  # the range of gap over cell size
FAR_KM = 300.0  # neighbours much farther than this look alike
STABLE_GROWTH, STABLE_EROSION = 0.07, 2.0  # in each half hour: of darkness, and for each unit of daylight


def context(targets: Receptors, neighbours: Neighbours, unit_km: Array) -> Array:
    """(target, slot, WIDTH). `unit_km` is each target's cell unit, in which NORTH and EAST are given."""
    gap = neighbours.gap[:, None]
    unit = np.maximum(unit_km, FINEST_KM)[:, None]
    columns = [
        neighbours.used,
        neighbours.weight,
        kriging_weights(neighbours),
        np.tanh(neighbours.hours / (3 * gap)),
        neighbours.north_km / unit,
        neighbours.east_km / unit,
        # Gap and cell size count only through their ratio, so that hourly data resemble coarsened two-hourly data.
        # It is clipped to what training has, since beyond that the network would extrapolate.
        np.log(np.clip(gap / unit, *TRAINED_HOURS_PER_KM) * 8),
        0.0,
        neighbours.own,
        np.tanh(neighbours.distance / (3 * gap)),
        np.tanh(np.hypot(neighbours.north_km, neighbours.east_km) / FAR_KM),
        1.0,
    ]
    lat, lon, now = targets.lat[:, None], targets.lon[:, None], targets.hours[:, None]
    for here, there in zip(_sun(now, lat, lon), _sun(now + neighbours.hours, lat, lon), strict=True):
        columns += [here, 2 * (there - here)]
    return np.stack(np.broadcast_arrays(*columns), axis=-1).astype(np.float32)


def _sun(hours: Array, lat: Array, lon: Array) -> list[Array]:
    """Daylight in the middle of the release, and the night's stable layer then and four hours before.

    That layer builds up over the hours of darkness and is worn away soon after sunrise. Described so, rather than
    by the clock, what is learned at one latitude and season carries over to others.
    """
    stable, earlier = np.zeros((2, *np.broadcast(hours, lat).shape))
    for lag in np.arange(-18, 1.5, 0.5):
        light = daylight(hours + lag, lat, lon)
        stable = (stable + STABLE_GROWTH * (1 - stable) * (light == 0)) * np.exp(-STABLE_EROSION * light)
        earlier = stable if lag == -3 else earlier
    return [light, stable, earlier]

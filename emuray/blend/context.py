"""What the blend network is told about each neighbour, besides its footprint."""

import numpy as np

from emuray.core.grid import Array
from emuray.core.network import KM_PER_HOUR, Neighbours
from emuray.core.receptors import Receptors

SLOTS = 6
# Finer grids are described as if they were this fine: the wind turns no faster because the cells are small.
FINEST_KM = 20.0
# Columns of the context. Everything from SUN on describes the sun, and is zeroed to do without it.
USED, WEIGHT, KRIGING, TIME, NORTH, EAST, ROUGH, SUN = 0, 1, 2, 3, 4, 5, 7, 11
WIDTH = SUN + 7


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
        np.log(np.clip(gap / unit, 0.025, 0.6) * 8),
        0.0,
        neighbours.own,
        np.tanh(neighbours.distance / (3 * gap)),
        np.tanh(np.hypot(neighbours.north_km, neighbours.east_km) / 300),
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
        light = _daylight(hours + lag, lat, lon)
        stable = (stable + 0.07 * (1 - stable) * (light == 0)) * np.exp(-2 * light)
        earlier = stable if lag == -3 else earlier
    return [light, stable, earlier]


def _daylight(hours: Array, lat: Array, lon: Array) -> Array:
    """Sine of the sun's elevation, 0 at night: what drives the boundary layer's daily cycle."""
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (hours / 24 + 10) / 365.2422)
    hour_angle, lat = np.radians(15 * (hours % 24 - 12) + lon), np.radians(lat)
    return np.maximum(np.sin(lat) * np.sin(declination) + np.cos(lat) * np.cos(declination) * np.cos(hour_angle), 0)


def kriging_weights(neighbours: Neighbours) -> Array:
    """Ordinary kriging under a smooth kernel. Unlike plain weights these follow curvature and trends."""
    points = np.stack([neighbours.hours, neighbours.north_km / KM_PER_HOUR, neighbours.east_km / KM_PER_HOUR], -1)
    points = points / (4 * neighbours.gap[:, None, None])

    def kernel(distance: Array) -> Array:
        return (1 + distance) * np.exp(-distance)

    count, slots = neighbours.used.shape
    system = np.ones((count, slots + 1, slots + 1))
    system[:, :-1, :-1] = kernel(np.linalg.norm(points[:, :, None] - points[:, None], axis=-1))
    system[:, range(slots), range(slots)] += np.where(neighbours.used, 2e-3, 1e9)
    system[:, -1, -1] = 0
    wanted = np.concatenate([kernel(np.linalg.norm(points, axis=-1)), np.ones((count, 1))], axis=1)
    return np.linalg.solve(system, wanted[..., None])[:, :-1, 0]

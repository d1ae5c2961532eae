"""What the blend network is told about each neighbour, besides its footprint."""

from dataclasses import replace

import numpy as np

from emuray.core.atmosphere.sun import daylight
from emuray.core.geometry.grid import Array
from emuray.core.measurements.neighbours import Neighbours
from emuray.core.measurements.receptors import Receptors
from emuray.methods.interpolation.kriging import kriging_weights

SLOTS = 6
# Finer grids are described as if they were this fine: the wind turns no faster because the cells are small.
FINEST_KM = 20.0
# These are the columns of the context. Everything from SUN on describes the sun, and is zeroed to do without it.
USED = 0
WEIGHT = 1
KRIGING = 2
TIME = 3
NORTH = 4
EAST = 5
ROUGH = 7
OWN = 8
SUN = 11
WIDTH = SUN + 7
# The extra context, which networks of format 1 do without, has the log of the gap in its first column.
GAP = 0
EXTRA_WIDTH = 15
RELEASE_HOURS = 2.0  # `context` assumes releases of this length, and `centred` allows for any other.
USUAL_RELEASE_SECONDS = 3600.0  # This is assumed where the files do not say.
# Like the network's layers, what follows is fixed by the weights that were trained with it.
TRAINED_HOURS_PER_KM = (0.025, 0.6)  # Training has met this range of the gap over the cell size.
FAR_KM = 300.0  # Neighbours much farther than this look alike.
STABLE_GROWTH = 0.07  # The night's stable layer grows by this in each half hour of darkness.
STABLE_EROSION = 2.0  # It decays at this rate in each half hour, for each unit of daylight.


def context(targets: Receptors, neighbours: Neighbours, unit_km: Array) -> Array:
    """What the network is told about each neighbour: its weights, where and when it lies, and the sun.

    Args:
        targets: The receptors.
        neighbours: Theirs, with SLOTS slots.
        unit_km: (target,) each one's cell unit, in which the columns NORTH and EAST are given.

    Returns:
        (target, slot, WIDTH) numbers of about unit size.
    """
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
    lat = targets.lat[:, None]
    lon = targets.lon[:, None]
    now = targets.hours[:, None]
    for here, there in zip(_sun(now, lat, lon), _sun(now + neighbours.hours, lat, lon), strict=True):
        columns += [here, 2 * (there - here)]
    return np.stack(np.broadcast_arrays(*columns), axis=-1).astype(np.float32)


def centred(targets: Receptors) -> Receptors:
    """Targets moved in time so that `context` finds the sun at the middle of their releases, whatever their length."""
    seconds = np.nan_to_num(targets.duration, nan=USUAL_RELEASE_SECONDS) / 2 - 1800 * RELEASE_HOURS
    return replace(targets, time=targets.time + seconds.astype("timedelta64[s]"))


def extra_context(targets: Receptors, neighbours: Neighbours, heights: Array, unit_km: Array) -> Array:
    """More on each neighbour: absolute scales, heights and the day's heating.

    Args:
        targets: The receptors.
        neighbours: Theirs, with SLOTS slots.
        heights: (target, slot) the neighbours' heights above the ground in m.
        unit_km: (target,) each target's cell unit.

    Returns:
        (target, slot, EXTRA_WIDTH) numbers of about unit size.
    """
    height = targets.height[:, None]
    known = np.isfinite(targets.height[:, None])
    columns = [
        np.log(np.clip(neighbours.gap, 0.1, 12))[:, None] / 2,
        np.log(np.clip(neighbours.distance, 0.1, 24)) / 2,
        np.log(np.clip(unit_km, 0.8, 60) / 10)[:, None] / 2,
        known,
        np.nan_to_num(np.log(np.clip(height, 5, 1500) / 50)) / 2,
        np.nan_to_num(np.tanh(np.log(np.maximum(heights, 5) / np.maximum(height, 5)) / 2)),
        neighbours.in_series[:, None],
    ]
    lat = targets.lat[:, None]
    lon = targets.lon[:, None]
    now = targets.hours[:, None] + RELEASE_HOURS / 2
    for here, there in zip(_heating(now, lat, lon), _heating(now + neighbours.hours, lat, lon), strict=True):
        columns += [here, 2 * (there - here)]
    return np.stack(np.broadcast_arrays(*columns), axis=-1).astype(np.float32)


def _heating(hours: Array, lat: Array, lon: Array) -> list[Array]:
    """Daylight 2, 4 and 8 hours before, and soon after: air near the ground lags the sun by a time that varies."""
    return [np.sqrt(daylight(hours - lag, lat, lon)) for lag in (-1.5, 2, 4, 8)]


def _sun(hours: Array, lat: Array, lon: Array) -> list[Array]:
    """Daylight in the middle of the release, and the night's stable layer then and four hours before.

    That layer builds up over the hours of darkness and is worn away soon after sunrise. Described so, rather than
    by the clock, what is learned at one latitude and season carries over to others. The arguments are those of
    `daylight`, and each result lies between 0 and 1.
    """
    lags = np.arange(-18, 1.5, 0.5)
    lights = daylight(hours[..., None] + lags, lat[..., None], lon[..., None])
    stable = np.zeros(lights.shape[:-1])
    for lag, light in zip(lags, np.moveaxis(lights, -1, 0), strict=True):
        stable = (stable + STABLE_GROWTH * (1 - stable) * (light == 0)) * np.exp(-STABLE_EROSION * light)
        if lag == -3:
            earlier = stable
    return [light, stable, earlier]

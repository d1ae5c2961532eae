"""From guides and the runs near them to the network's inputs, for training and for emulating alike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial import cKDTree
from torch import Tensor

from emuray.core.geometry.grid import Array, displacement_km
from emuray.core.maps.footprints import Footprints
from emuray.core.measurements.neighbours import cartesian, level
from emuray.core.measurements.receptors import Receptors
from emuray.methods.blend.inputs import InputBuilder, Window, moved

SLOTS = 11  # The network sees a guide, and the ten runs nearest to it.
# Like the network's layers, what follows is fixed by the weights that were trained with it.
KM_PER_HOUR = 30.0
HOURS_PER_LEVEL = 6.0
FARTHEST_HOURS = 12.0
USUAL_PARTICLES = 200
TRAINED_PARTICLES = (30, 2000)
# A neighbour counts as having at most this many times the guide's particles, as does a full run of unknown count.
MOST_PARTICLES_RATIO = 16.0
# These are the first columns of the traits.
USED = 0
PRIOR = 1
TIME = 2
TRAITS = 14


class Inputs(NamedTuple):
    """A batch of guides. Each is in slot 0, and its neighbours follow."""

    maps: Tensor  # (batch, slot, lat, lon), each moved onto the guide's receptor, and padded at the ends
    traits: Tensor  # (batch, slot, TRAITS)
    particles: Tensor  # (batch,)
    placement: Tensor  # (batch, 6) the receptor's row and column, the cells' height and width, and the grid's shape


def nearby(receptors: Receptors, rows: Array, among: Array) -> Array:
    """The runs that the network sees with each guide.

    Args:
        receptors: Those of all the runs.
        rows: (guide,) the guides among them.
        among: The rows that may be neighbours. One at a guide's own receptor is left out.

    Returns:
        (guide, SLOTS) each guide's own row, and then its neighbours', nearest first; -1 marks an empty slot.
    """
    points = _points(receptors)
    tree = cKDTree(points[among])
    distance, found = tree.query(points[rows], range(1, SLOTS + 1), distance_upper_bound=FARTHEST_HOURS)
    found = np.append(among, -1)[found]
    same_series = receptors.series[found] == receptors.series[rows, None]
    same_time = receptors.time[found] == receptors.time[rows, None]
    found = np.where(same_series & same_time, -1, found)
    order = np.argsort(np.where(found < 0, np.inf, distance), axis=1, kind="stable")[:, :-1]
    return np.column_stack([rows, np.take_along_axis(found, order, 1)])


def spacing(receptors: Receptors, slots: Array) -> tuple[Array, Array]:
    """(guide,) each: the hours to the nearest run of its own series, and whether there is one among its `slots`."""
    own = (slots[:, 1:] >= 0) & (receptors.series[slots[:, 1:]] == receptors.series[slots[:, :1]])
    hours = np.where(own, np.abs(receptors.hours[slots[:, 1:]] - receptors.hours[slots[:, :1]]), FARTHEST_HOURS)
    return hours.min(1), own.any(1)


def prepare(builder: InputBuilder, slots: Array, windows: Sequence[Window]) -> Inputs:
    """The inputs for the rows `slots` (guide, SLOTS) of the builder's runs, each on a window of one size."""
    runs = builder.known
    grid = runs.grid
    receptors = runs.receptors
    rows = np.where(slots < 0, slots[:, :1], slots)
    cells = np.stack(grid.index(receptors.lat[rows], receptors.lon[rows]), -1)
    first = np.array([window.first for window in windows])
    elsewhere = receptors.place[rows] != receptors.place[rows[:, :1]]
    shifts = (cells[:, :1] - cells) * elsewhere[..., None] - first[:, None]
    maps = np.zeros((*rows.shape, *windows[0].size), np.float32)
    for guide, slot in np.argwhere(slots >= 0):
        maps[guide, slot] = moved(builder.read(rows[guide, slot]), shifts[guide, slot], windows[0].size)

    places = [grid.place(receptors.lat[row], receptors.lon[row]) for row in rows[:, 0]]
    placement = np.hstack([cells[:, 0] - first, [[at.dy, at.dx] for at in places], grid.shape - first])
    traits = _traits(runs, rows, slots >= 0, np.array([[at.unit_km] for at in places]))
    arrays = maps, traits, runs.particles[rows[:, 0]], placement
    return Inputs(*(torch.from_numpy(array.astype(np.float32, copy=False)) for array in arrays))


def _points(receptors: Receptors) -> Array:
    """(receptor, 5) coordinates whose distances are in hours."""
    height = HOURS_PER_LEVEL * level(np.nan_to_num(receptors.height))
    return np.column_stack([receptors.hours, cartesian(receptors) / KM_PER_HOUR, height])


def _traits(runs: Footprints, rows: Array, used: Array, unit_km: Array) -> Array:
    """What the network is told about each run, besides its footprint.

    Args:
        runs: The guides and the full runs.
        rows: (guide, slot) rows of those.
        used: (guide, slot) false for an empty slot.
        unit_km: (guide, 1) each guide's cell unit.

    Returns:
        (guide, slot, TRAITS) numbers of about unit size.
    """
    receptors = runs.receptors
    own = rows[:, :1]
    particles = runs.particles
    hours = receptors.hours[rows] - receptors.hours[own]
    km = np.hypot(*displacement_km(receptors.lat[own], receptors.lon[own], receptors.lat[rows], receptors.lon[rows]))
    levels = np.nan_to_num(level(receptors.height[rows]) - level(receptors.height[own]))
    distance = np.sqrt(hours**2 + (km / KM_PER_HOUR) ** 2 + (HOURS_PER_LEVEL * levels) ** 2)
    ratio = np.nan_to_num(particles[rows] / particles[own], nan=MOST_PARTICLES_RATIO)
    more = np.log(np.clip(ratio, 1 / MOST_PARTICLES_RATIO, MOST_PARTICLES_RATIO))
    columns = [
        used,
        (more / 4 - 1.5 * np.log1p(distance)) * used,
        np.tanh(hours / 3),
        np.arange(SLOTS) == 0,
        receptors.series[rows] == receptors.series[own],
        np.log1p(np.abs(hours)),
        np.log1p(km / KM_PER_HOUR),
        np.log1p(np.minimum(km / unit_km, 12)),
        np.tanh(3 * levels),
        more / 2,
        np.log(np.clip(particles[own], *TRAINED_PARTICLES) / USUAL_PARTICLES),
        np.log(np.clip(unit_km, 0.8, 60) / 10) / 2,
        np.isfinite(receptors.height[own]),
        np.nan_to_num(np.log(np.clip(receptors.height[own], 5, 1500) / 50)) / 2,
    ]
    return np.stack(np.broadcast_arrays(*columns), axis=-1)

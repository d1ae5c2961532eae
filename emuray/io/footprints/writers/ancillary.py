"""Boundary data and meteorology at the targets of a PARIS file."""

import numpy as np

from emuray.core.footprints import Footprints
from emuray.core.grid import Array
from emuray.core.neighbours import index_of
from emuray.core.receptors import Receptors
from emuray.core.rows import StackedRows
from emuray.transport.counters.exits import SIDES


def interpolated(stores: dict[str, StackedRows], known: Footprints, targets: Receptors) -> dict[str, Array]:
    """Boundary data and meteorology at some targets, by linear interpolation. Known rows come back unchanged.

    Args:
        stores: Each variable, with the rows of `known.store`.
        known: The footprints that they came with.
        targets: The receptors of the output.

    Returns:
        Each variable as (target, ...), in its own unit.
    """
    if not stores:
        return {}
    neighbours = index_of(known.receptors).neighbours(targets)
    found = {}
    target, slot = np.nonzero(neighbours.weight > 1e-7)
    stored = known.index[neighbours.rows[target, slot]]
    starts = np.flatnonzero(np.diff(target, prepend=-1))
    exact = np.diff(starts, append=target.size) == 1
    for name, store in stores.items():
        values = store[stored]
        share = neighbours.weight[target, slot].reshape(-1, *[1] * len(store.shape))
        if name == "wind_from_direction":
            mean = np.degrees(np.angle(np.add.reduceat(share * np.exp(1j * np.radians(values)), starts))) % 360
        elif name.startswith("mean_age") and (edge := stores.get(f"particle_locations_{name[-1]}")):
            share = share * edge[stored] * np.isfinite(values)  # An age is a mean over the particles that left there.
            with np.errstate(invalid="ignore"):
                mean = np.add.reduceat(share * np.nan_to_num(values), starts) / np.add.reduceat(share, starts)
            mean = np.nan_to_num(mean)
        else:
            mean = np.add.reduceat(share * values, starts)
        mean[exact] = values[starts[exact]]
        found[name] = mean
    return found


def particle_locations(exits: Array, found: dict[str, Array]) -> dict[str, Array]:
    """OpenGHG's four (target, level, cell), which sum to 1 or are NaN if no particle left; and the share `left_grid`.

    Args:
        exits: (target, side, level, cell) those of the surrogate's particles.
        found: The targets' other variables. A known run keeps any locations that it has there.
    """
    left = exits.sum((1, 2, 3))
    scale = np.divide(1, left, out=np.full_like(left, np.nan), where=left > 0)[:, None, None]
    rows, cols = found["footprint"].shape[1:]
    locations = {}
    for number, side in enumerate(SIDES):
        name = f"particle_locations_{side}"
        locations[name] = scale * exits[:, number, :, : rows if side in "ew" else cols]
        if name in found:
            is_own = (found["emulated"] == 0) & np.isfinite(found[name]).all((1, 2))
            locations[name][is_own] = found[name][is_own]
    return locations | {"left_grid": left}

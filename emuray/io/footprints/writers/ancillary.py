"""Boundary data and meteorology at the targets of a PARIS file."""

import numpy as np

from emuray.core.fluxes.boundary import SIDES
from emuray.core.geometry.grid import Array
from emuray.core.maps.footprints import Footprints
from emuray.core.measurements.neighbours import index_of
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.rows import StackedRows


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


def completed(found: dict[str, Array], of_runs: dict[str, Array], with_ages: bool) -> dict[str, Array]:
    """Some rows of a PARIS file, with its boundary data and meteorology.

    The surrogate's stand, where it gives any. But a known run keeps its own.

    Args:
        found: The arrays of a `Prediction`.
        of_runs: What is `interpolated` for the same rows.
        with_ages: Whether the particles' mean ages are wanted, from which OpenGHG takes the loss.
    """
    found = dict(found)
    rows, cols = found["footprint"].shape[1:]
    if "exits" in found:
        shares = found.pop("exits")
        hours = found.pop("exit_hours")
        for number, side in enumerate(SIDES):
            cells = slice(rows if side in "ew" else cols)
            found[f"particle_locations_{side}"] = shares[:, number, :, cells]
            if with_ages:
                found[f"mean_age_particles_{side}"] = hours[:, number, :, cells]
    for name in of_runs.keys() & found.keys() if "emulated" in found else ():
        is_own = (found["emulated"] == 0) & np.isfinite(of_runs[name]).reshape(len(found[name]), -1).all(1)
        found[name][is_own] = of_runs[name][is_own]
    return of_runs | found

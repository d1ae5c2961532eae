"""From a problem and a method's name to footprints."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from emuray.core.executor import Arrays, Executor
from emuray.core.footprints import Footprints, blocks
from emuray.core.grid import Array
from emuray.core.network import Network
from emuray.core.receptors import Receptors
from emuray.emulators.base import Emulator, Problem
from emuray.emulators.neighbourly import NeighbourEmulator

# Far from all known footprints: beyond the series' usual step, within these hours; or this many cells from any.
FAR_HOURS, FAR_CELLS = (6.0, 48.0), 15


def fit(problem: Problem, method: str, executor: Executor) -> Emulator:
    if method in ("cvae", "eof"):
        from emuray.emulators.latent import LatentEmulator  # gpytorch is slow to import

        return LatentEmulator.fit(problem, executor, method)
    return NeighbourEmulator.fit(problem, executor, method)


def batches(problem: Problem) -> list[Array]:
    """Rows of the targets in fixed batches, by time, so that a batch shares its neighbours."""
    cells = problem.known.grid.size * (2 + problem.members) // 4
    return blocks(np.argsort(problem.targets.time, kind="stable"), cells, most=48)


def emulate(problem: Problem, method: str, executor: Executor) -> tuple[dict[str, Any], Iterator[tuple[Array, Arrays]]]:
    """Notes on the fit, and a stream of (rows of the targets, values). Known targets pass through unchanged."""
    same = Network(problem.known.receptors).row_of(problem.targets)
    new, old = np.flatnonzero(same < 0), np.flatnonzero(same >= 0)
    wanted = replace(problem, targets=problem.targets[new])
    emulator = fit(wanted, method, executor) if new.size else None
    far = extrapolated(problem.known, wanted.targets)

    def stream() -> Iterator[tuple[Array, Arrays]]:
        if emulator:
            parts = batches(wanted)
            for rows, values in zip(parts, executor.map(_predict, emulator, parts, "Emulating"), strict=True):
                yield (
                    new[rows],
                    values | {"emulated": np.ones(len(rows), np.int8), "extrapolated": far[rows].astype(np.int8)},
                )
        for rows in blocks(old, problem.known.grid.size * (1 + problem.members)):
            yield rows, _unchanged(problem, same[rows])

    counts = {"emulated": int(new.size), "known": int(old.size), "extrapolated": int(far.sum())}
    return counts | (emulator.notes if emulator else {}), stream()


def extrapolated(known: Footprints, targets: Receptors) -> Array:
    """(target,) whether each is far from all known footprints."""
    if not len(targets):
        return np.zeros(0, bool)
    network = Network(known.receptors)
    near = network.neighbours(targets, 8)
    steps = [np.median(np.diff(known.receptors.hours[rows])) if rows.size > 1 else 0 for rows in network.rows]
    limit = np.clip(np.append(steps, 0)[network.series_of(targets)], *FAR_HOURS)
    cell_km = known.grid.place(float(targets.lat.mean()), known.grid.lon[0]).unit_km
    close = (near.distance <= limit[:, None]) & (np.hypot(near.north_km, near.east_km) <= FAR_CELLS * cell_km)
    return ~close.any(axis=1)


def _predict(emulator: Emulator, rows: Array) -> Arrays:
    return emulator.predict(rows)


def _unchanged(problem: Problem, rows: Array) -> Arrays:
    values, zeros = problem.known.read(rows), np.zeros(len(rows), np.int8)
    result = {"footprint": values, "footprint_sd": np.zeros_like(values)}
    if problem.flux is not None:
        result |= {"mole_fraction": np.tensordot(values, problem.flux), "mole_fraction_sd": zeros.astype(float)}
    if problem.members:
        result["footprint_members"] = np.repeat(values[:, None], problem.members, 1)
    return result | {"emulated": zeros, "extrapolated": zeros}

"""From a problem and a method's name to footprints."""

from dataclasses import replace

import numpy as np

from emuray.core.executor import Executor
from emuray.core.footprints import Footprints, blocks
from emuray.core.grid import Array
from emuray.core.neighbours import ALIKE_LEVELS, LEVEL_STEP, ReceptorIndex, level
from emuray.core.prediction import Prediction, Stream
from emuray.core.receptors import Receptors
from emuray.methods.auto import MixtureEmulator
from emuray.methods.guided.routing import RoutingEmulator
from emuray.methods.problem import Emulator, Problem, predict
from emuray.results import Emulation
from emuray.uncertainty.between import AXES

# Far from all known footprints: beyond the series' usual step, within these hours; or this many cells from any.
FAR_HOURS, FAR_CELLS = (6.0, 48.0), 15
LATENT = ("cvae", "eof")


def fit(problem: Problem, method: str, executor: Executor) -> Emulator:
    """The emulator of one of `config.Method`."""
    if problem.guides is not None:
        return RoutingEmulator.fit(problem, executor, method)
    if method in LATENT:
        from emuray.methods.latent.emulator import LatentEmulator  # gpytorch is slow to import

        return LatentEmulator.fit(problem, executor, method)
    return MixtureEmulator.fit(problem, executor, method)


def batches(problem: Problem) -> list[Array]:
    """Rows of the targets in fixed batches, by time, so that a batch shares its neighbours."""
    cells = problem.known.grid.size * (2 + problem.members) // 4
    return blocks(np.argsort(problem.targets.time, kind="stable"), cells, most=48)


def emulate(problem: Problem, method: str, executor: Executor) -> tuple[Emulation, Stream]:
    """Notes on the fit, and a stream of (rows of the targets, values). Known targets pass through unchanged."""
    known, targets = problem.known, problem.targets
    same = ReceptorIndex(known.receptors).row_of(targets) if len(known) else np.full(len(targets), -1)
    new, old = np.flatnonzero(same < 0), np.flatnonzero(same >= 0)
    wanted = replace(problem, targets=problem.targets[new])
    emulator = fit(wanted, method, executor) if new.size else None
    far = extrapolated(problem.runs, wanted.targets)

    def stream() -> Stream:
        if emulator:
            parts = batches(wanted)
            for rows, found in zip(parts, executor.map(predict, emulator, parts, "Emulating"), strict=True):
                yield (
                    new[rows],
                    replace(found, emulated=np.ones(len(rows), np.int8), extrapolated=far[rows].astype(np.int8)),
                )
        for rows in blocks(old, problem.known.grid.size * (1 + problem.members)):
            yield rows, _unchanged(problem, same[rows], tied=method not in LATENT)

    summary = Emulation(emulated=int(new.size), known=int(old.size), extrapolated=int(far.sum()))
    if emulator:
        summary.update(emulator.notes)
    return summary, stream()


def extrapolated(known: Footprints, targets: Receptors) -> Array:
    """(target,) whether each is far from all known footprints, in time, place or height."""
    if not len(targets):
        return np.zeros(0, bool)
    index = ReceptorIndex(known.receptors)
    near = index.neighbours(targets)
    steps = [np.median(np.diff(known.receptors.hours[rows])) if rows.size > 1 else 0 for rows in index.rows]
    limit = np.clip(np.append(steps, 0)[index.series_of(targets)], *FAR_HOURS)
    cell_km = known.grid.place(float(targets.lat.mean()), known.grid.lon[0]).unit_km
    close = (near.distance <= limit[:, None]) & (np.hypot(near.north_km, near.east_km) <= FAR_CELLS * cell_km)
    apart = np.abs(level(known.receptors.height[near.rows]) - level(targets.height[:, None]))
    return ~(close & ~(apart > ALIKE_LEVELS + LEVEL_STEP)).any(axis=1)


def _unchanged(problem: Problem, rows: Array, tied: bool) -> Prediction:
    """Known rows as they are: with no spread, unless they were themselves emulated and the user asked to use them."""
    stored, zeros = problem.known.stored(rows), np.zeros(len(rows), np.int8)
    values = stored.footprint
    sd = np.zeros_like(values) if stored.footprint_sd is None else stored.footprint_sd
    emulated, far = (zeros if flags is None else flags for flags in (stored.emulated, stored.extrapolated))
    result = Prediction(values, sd, emulated=emulated, extrapolated=far)
    if problem.flux is not None:
        # How their cells' errors were correlated is not stored, so the sd is that of the worst case.
        mole, mole_sd = np.tensordot(values, problem.flux), np.tensordot(sd, np.abs(problem.flux))
        result = replace(result, mole_fraction=mole, mole_fraction_sd=mole_sd)
        if tied:
            result = replace(result, error_share=np.zeros(len(rows)), error_coordinates=np.zeros((len(rows), AXES)))
    if problem.members:
        result = replace(result, footprint_members=np.repeat(values[:, None], problem.members, 1))
    return result

"""From a problem and a method's name to footprints."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from emuray.core.executor import Executor
from emuray.core.footprints import Footprints, blocks
from emuray.core.grid import Array
from emuray.core.neighbours import ALIKE_LEVELS, LEVEL_STEP, ReceptorIndex, level
from emuray.core.prediction import Prediction, Stream
from emuray.core.receptors import Receptors
from emuray.methods.auto import MixtureEmulator
from emuray.methods.averaging import averaged
from emuray.methods.guided.routing import RoutingEmulator
from emuray.methods.mixture import LATENT
from emuray.methods.problem import Emulator, Problem
from emuray.methods.publishing import with_signal
from emuray.results import Emulation
from emuray.uncertainty.between import AXES

# Far from all known footprints: beyond the series' usual step, within these hours; or this many cells from any.
FAR_HOURS, FAR_CELLS = (6.0, 48.0), 15


def fit(problem: Problem, method: str, executor: Executor) -> Emulator:
    """The emulator of one of `config.Method`."""
    if problem.guides is not None:
        return RoutingEmulator.fit(problem, executor, method)
    if _as_published(problem, method):
        from emuray.methods.latent.emulator import LatentEmulator  # gpytorch is slow to import

        return LatentEmulator.fit(problem, executor, method)
    return MixtureEmulator.fit(problem, executor, method)


def _as_published(problem: Problem, method: str) -> bool:
    """Whether it is one of the paper's methods, with nothing added."""
    return problem.as_published and method in LATENT


def batches(problem: Problem) -> list[Array]:
    """Rows of the targets in fixed batches, by time, so that a batch shares its neighbours."""
    cells = problem.known.grid.size * problem.maps_per_target // 4
    return blocks(np.argsort(problem.targets.time, kind="stable"), cells, most=48)


@dataclass(frozen=True, eq=False)
class Releases:
    """All the targets of a problem: those that are `same` as a known row pass through, and the others are emulated."""

    problem: Problem
    same: Array  # (target,) or -1
    new: Array  # the rows of the others
    far: Array  # (target,)
    emulator: Emulator | None  # of the others, in order
    tied: bool  # whether it gives `error_share` and `error_coordinates`

    def predict(self, rows: Array) -> Prediction:
        """See `Emulator.predict`."""
        new, parts = self.same[rows] < 0, []
        if self.emulator and new.any():
            found = self.emulator.predict(np.searchsorted(self.new, rows[new]))
            parts.append(replace(found, emulated=np.ones(new.sum(), np.int8), extrapolated=self.far[rows[new]]))
        if not new.all():
            parts.append(_unchanged(self.problem, self.same[rows[~new]], self.tied))
        return parts[0] if len(parts) == 1 else Prediction.concat(parts)[np.argsort(np.argsort(~new, kind="stable"))]


def emulate(problem: Problem, method: str, executor: Executor, sample: Array | None = None) -> tuple[Emulation, Stream]:
    """Notes on the fit, and a stream of (rows of the output, values). Known targets pass through unchanged.

    `sample` (target,) is the row of the output that each target is averaged into; by default, its own.
    """
    known, targets = problem.known, problem.targets
    same = ReceptorIndex(known.receptors).row_of(targets) if len(known) else np.full(len(targets), -1)
    new, far = np.flatnonzero(same < 0), np.zeros(len(targets), np.int8)
    wanted = replace(problem, targets=targets[new])
    far[new] = extrapolated(problem.runs, wanted.targets)
    emulator = fit(wanted, method, executor) if new.size else None
    releases = Releases(problem, same, new, far, emulator, not _as_published(problem, method))
    row = np.arange(len(targets)) if sample is None else sample
    alone = np.bincount(row)[row] == 1

    def stream() -> Stream:
        if parts := [rows for batch in batches(wanted) if (rows := new[batch][alone[new[batch]]]).size]:
            yield from zip(
                (row[x] for x in parts), executor.map(Releases.predict, releases, parts, "Emulating"), strict=True
            )
        for rows in blocks(np.flatnonzero(alone & (same >= 0)), known.grid.size * (problem.maps_per_target - 1)):
            yield row[rows], releases.predict(rows)
        if (long := np.flatnonzero(~alone)).size:
            spans = np.split(long, np.flatnonzero(np.diff(row[long])) + 1)
            numbers = blocks(
                np.arange(len(spans)), known.grid.size * problem.maps_per_target * long.size // len(spans) // 4
            )
            groups = [[spans[number] for number in some] for some in numbers]
            for group, found in zip(groups, executor.map(average, releases, groups, "Averaging"), strict=True):
                yield row[[span[0] for span in group]], found

    summary = Emulation(emulated=int(new.size), known=int(len(targets) - new.size), extrapolated=int(far.sum()))
    if emulator:
        summary.update(emulator.notes)
    if problem.flux:
        return summary, stream()
    # Ties describe mole fractions, so without any they serve only for averaging.
    return summary, ((rows, replace(found, error_share=None, error_coordinates=None)) for rows, found in stream())


def average(releases: Releases, spans: list[Array]) -> Prediction:
    """A row for each long sample, from the targets that it spans."""
    cells = releases.problem.known.grid.size * releases.problem.maps_per_target // 4

    def each(span: Array) -> Iterator[Prediction]:
        for rows in blocks(span, cells, most=48):
            found = releases.predict(rows)
            yield from (found[i] for i in range(rows.size))

    return Prediction.stack([averaged(each(span)) for span in spans])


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
    known, zeros = problem.known, np.zeros(len(rows), np.int8)
    stored, each = known.stored(rows), []
    values = stored.footprint
    sd = np.zeros_like(values) if stored.footprint_sd is None else stored.footprint_sd
    maps = Prediction(
        values, sd, footprint_by_hour=stored.footprint_by_hour, footprint_residual=stored.footprint_residual
    )
    for i in range(len(rows)):
        found, flux = with_signal(problem, known.receptors[rows[[i]]], maps[i])
        # How their cells' errors were correlated is not stored, so the sd is that of the worst case.
        each.append(replace(found, mole_fraction_sd=None if flux is None else np.tensordot(sd[i], np.abs(flux))))
    emulated, far = (
        zeros if flags is None else flags.astype(np.int8) for flags in (stored.emulated, stored.extrapolated)
    )
    result = replace(Prediction.stack(each), emulated=emulated, extrapolated=far)
    if tied:
        result = replace(result, error_share=np.zeros(len(rows)), error_coordinates=np.zeros((len(rows), AXES)))
    if problem.members:
        result = replace(result, footprint_members=np.repeat(values[:, None], problem.members, 1))
    return result

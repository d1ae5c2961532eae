"""From a problem and a method's name to footprints."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from emuray.core.executor import Executor
from emuray.core.footprints import block_size, blocks
from emuray.core.grid import Array
from emuray.core.neighbours import index_of
from emuray.core.prediction import Prediction
from emuray.methods.auto import MixtureEmulator
from emuray.methods.averaging import averaged
from emuray.methods.baselines import BASELINES
from emuray.methods.guided.routing import RoutingEmulator
from emuray.methods.mixture import LATENT
from emuray.methods.problem import Emulator, Problem
from emuray.methods.publishing import with_signal
from emuray.methods.surveying import extrapolated, survey
from emuray.results import Emulation
from emuray.uncertainty.between import AXES
from emuray.uncertainty.calibration import MAX_CASES

MOST_BATCH = 48
# Rough seconds on one core, for a target and for each cell of one of its maps; and the baselines' share of that.
TARGET_SECONDS, CELL_SECONDS, BASELINE_SHARE = 6e-3, 2e-7, 0.15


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


def core_seconds(problem: Problem, method: str) -> float:
    """Roughly how long it will take, cross-validation included."""
    each = TARGET_SECONDS + CELL_SECONDS * problem.known.grid.size * problem.maps_per_target
    return (
        (len(problem.targets) + min(len(problem.known), MAX_CASES))
        * each
        * (BASELINE_SHARE if method in BASELINES else 1)
    )


def batch_size(problem: Problem) -> int:
    """How many targets are emulated at once."""
    return block_size(problem.known.grid.size * problem.maps_per_target // 4, MOST_BATCH)


def batches(problem: Problem) -> list[Array]:
    """Rows of the targets in fixed batches, by time, so that a batch shares its neighbours."""
    return blocks(np.argsort(problem.targets.time, kind="stable"), 1, batch_size(problem))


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


@dataclass(frozen=True, eq=False)
class Emulated:
    """An `Output` whose row i is the mean of the releases from `starts[i]` to `starts[i + 1]`."""

    releases: Releases
    starts: Array
    batch: int

    def predict(self, rows: Array) -> Prediction:
        """See `Output.predict`."""
        alone = self.starts[rows + 1] - self.starts[rows] == 1
        parts = [self.releases.predict(self.starts[rows[alone]])] if alone.any() else []
        parts += [Prediction.stack([averaged(self._spanned(row))]) for row in rows[~alone]]
        if not self.releases.problem.flux:  # ties describe mole fractions, so without any they serve only for averaging
            parts = [replace(part, error_share=None, error_coordinates=None) for part in parts]
        return parts[0] if len(parts) == 1 else Prediction.concat(parts)[np.argsort(np.argsort(~alone, kind="stable"))]

    def _spanned(self, row: int) -> Iterator[Prediction]:
        """The releases of a long sample, of which only a batch is held."""
        for rows in blocks(np.arange(*self.starts[row : row + 2]), 1, self.batch):
            found = self.releases.predict(rows)
            yield from (found[i] for i in range(rows.size))


def emulate(problem: Problem, method: str, executor: Executor, sample: Array) -> tuple[Emulation, Emulated]:
    """Notes on the fit, and what gives the output's rows. Known targets pass through unchanged.

    `sample` (target,) ascends, and is the row of the output that each target is averaged into.
    """
    known, targets = problem.known, problem.targets
    same = index_of(known.receptors).row_of(targets) if len(known) else np.full(len(targets), -1)
    new, far = np.flatnonzero(same < 0), np.zeros(len(targets), np.int8)
    wanted = replace(problem, targets=targets[new])
    far[new] = survey(extrapolated, problem.runs, wanted.targets, executor)
    emulator = fit(wanted, method, executor) if new.size else None
    releases = Releases(problem, same, new, far, emulator, not _as_published(problem, method))
    summary = Emulation(emulated=int(new.size), known=int(len(targets) - new.size), extrapolated=int(far.sum()))
    if emulator:
        summary.update(emulator.notes)
    return summary, Emulated(releases, np.searchsorted(sample, np.arange(sample[-1] + 2)), batch_size(problem))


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

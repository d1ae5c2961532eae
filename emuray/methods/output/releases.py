"""The rows of an output: releases that are known or emulated, and samples that average several of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from emuray.core.grid import Array
from emuray.core.prediction import Prediction
from emuray.core.rows import blocks
from emuray.methods.assembly import with_mole_fractions
from emuray.methods.output.averaging import averaged
from emuray.methods.problem import Emulator, Problem
from emuray.uncertainty.receptor_correlation import AXES


@dataclass(frozen=True, eq=False)
class TargetReleases:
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
            parts.append(_known_rows(self.problem, self.same[rows[~new]], self.tied))
        return parts[0] if len(parts) == 1 else Prediction.concat(parts)[np.argsort(np.argsort(~new, kind="stable"))]


@dataclass(frozen=True, eq=False)
class EmulatedOutput:
    """An `Output` whose row i is the mean of the releases from `starts[i]` to `starts[i + 1]`."""

    releases: TargetReleases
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


def _known_rows(problem: Problem, rows: Array, tied: bool) -> Prediction:
    """Known rows as they are: with no spread, unless they were themselves emulated and the user asked to use them."""
    known, zeros = problem.known, np.zeros(len(rows), np.int8)
    stored, each = known.stored(rows), []
    values = stored.footprint
    sd = np.zeros_like(values) if stored.footprint_sd is None else stored.footprint_sd
    maps = Prediction(
        values, sd, footprint_by_hour=stored.footprint_by_hour, footprint_residual=stored.footprint_residual
    )
    for i in range(len(rows)):
        found, flux = with_mole_fractions(problem, known.receptors[rows[[i]]], maps[i])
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

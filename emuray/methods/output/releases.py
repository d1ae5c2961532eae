"""The rows of an output: releases that are known or emulated, and samples that average several of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import Prediction
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.rows import blocks
from emuray.methods.assembly import with_mole_fractions
from emuray.methods.output.apportioning import Apportioning
from emuray.methods.output.averaging import averaged
from emuray.methods.output.weather_members import with_members
from emuray.methods.problem import Emulator, Problem
from emuray.methods.surrogate.products import Products
from emuray.methods.surrogate.surrogate import Surrogate
from emuray.methods.transport.teaching import Taught
from emuray.uncertainty.error_model import ErrorModel
from emuray.uncertainty.members import draw_members
from emuray.uncertainty.receptor_correlation import AXES, error_correlation


class AtRuns(NamedTuple):
    """What gives known runs the `products` that they lack."""

    surrogate: Surrogate
    products: Products

    def completed(self, runs: Receptors, maps: Prediction) -> list[Prediction]:
        """Each row of the `maps` of some runs. Their particles are followed only if something is lacking."""
        layers = 0 if maps.footprint_by_hour is None else maps.footprint_by_hour.shape[1]
        are_followed = self.products.needs_exits or self.products.layer_hours not in (0, layers)
        ensembles = self.products.ensembles(self.surrogate, runs) if are_followed else [None] * len(runs)
        return [self.products.added(maps[row], one, self.surrogate, runs[[row]]) for row, one in enumerate(ensembles)]


@dataclass(frozen=True, eq=False)
class TargetReleases:
    """All the targets of a problem. Those that are known pass through, and the others are emulated.

    Attributes:
        problem: With all the targets.
        known_row: (target,) the known footprint that each is, or -1.
        new: The ascending rows of the others.
        far: (target,) 1 where a target is extrapolated.
        emulator: Its targets are the rows `new`.
        correlated: Whether it gives `error_share` and `error_coordinates`.
        at_runs: It is None without meteorology.
        taught: The surrogate's fit, if one was made.
        apportioning: How the mole fractions are split, if they are.
    """

    problem: Problem
    known_row: Array
    new: Array
    far: Array
    emulator: Emulator | None
    correlated: bool
    at_runs: AtRuns | None = None
    taught: Taught | None = None
    apportioning: Apportioning | None = None

    def predict(self, rows: Array) -> Prediction:
        """See `Emulator.predict`."""
        new = self.known_row[rows] < 0
        parts = []
        if self.emulator and new.any():
            found = self.emulator.predict(np.searchsorted(self.new, rows[new]))
            flags = self.far[rows[new]] | (0 if found.extrapolated is None else found.extrapolated)
            found = replace(found, emulated=np.ones(new.sum(), np.int8), extrapolated=flags)
            parts.append(self._apportioned(rows[new], found))
        if not new.all():
            found = _known_rows(self.problem, self.known_row[rows[~new]], self.correlated, self.at_runs)
            parts.append(self._apportioned(rows[~new], found))
        if self.at_runs:
            parts = [_with_left_weather(part) for part in parts]
        found = _interleaved(parts, new)
        if self.taught and self.problem.transport and self.problem.transport.members:
            return with_members(found, self.problem.targets[rows], self.problem, self.taught, self.apportioning)
        return found

    def _apportioned(self, rows: Array, found: Prediction) -> Prediction:
        """What was `found` for some rows, with its mole fractions split."""
        if not self.apportioning:
            return replace(found, total_sd=None, scale_shares=None)
        times = self.problem.targets.time[rows]
        return Prediction.stack([self.apportioning.applied(time, found[i]) for i, time in enumerate(times)])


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
        if not self.releases.problem.flux:
            # The correlation describes mole fractions, so without any it served only for the averaging.
            parts = [replace(part, error_share=None, error_coordinates=None) for part in parts]
        return _interleaved(parts, alone)

    def apportioned(self, apportioning: Apportioning) -> "EmulatedOutput":
        """With its mole fractions split so."""
        return replace(self, releases=replace(self.releases, apportioning=apportioning))

    def _spanned(self, row: int) -> Iterator[Prediction]:
        """The releases of a long sample, of which only a batch is held."""
        for rows in blocks(np.arange(*self.starts[row : row + 2]), 1, self.batch):
            found = self.releases.predict(rows)
            if found.end_seconds is not None:
                times = self.releases.problem.targets.time
                later = (times[rows] - times[self.starts[row]]) / np.timedelta64(1, "s")
                found = replace(found, end_seconds=found.end_seconds + later[:, None].astype(np.float32))
            yield from (found[i] for i in range(rows.size))


def _with_left_weather(rows: Prediction) -> Prediction:
    """Rows that the surrogate did not make have lost none of its particles."""
    return replace(rows, left_weather=np.zeros(len(rows.footprint))) if rows.left_weather is None else rows


def _interleaved(parts: list[Prediction], first: Array) -> Prediction:
    """Rows back in their order. The `parts` hold those where the mask `first` (row,) is true, and then the others."""
    if len(parts) == 1:
        return parts[0]
    return Prediction.concat(parts)[np.argsort(np.argsort(~first, kind="stable"))]


def _known_rows(problem: Problem, rows: Array, correlated: bool, at_runs: AtRuns | None) -> Prediction:
    """Known rows as they are: with no spread, unless they were themselves emulated and the user asked to use them."""
    known = problem.known
    stored = known.stored(rows)
    values = stored.footprint
    sd = np.zeros_like(values) if stored.footprint_sd is None else stored.footprint_sd
    maps = Prediction(
        values, sd, footprint_by_hour=stored.footprint_by_hour, footprint_residual=stored.footprint_residual
    )
    each = []
    runs = known.receptors[rows]
    for i, row in enumerate(at_runs.completed(runs, maps) if at_runs else (maps[i] for i in range(len(rows)))):
        found, flux = with_mole_fractions(problem, runs[[i]], row)
        # How their cells' errors were correlated is not stored, so the sd is that of the worst case.
        each.append(replace(found, mole_fraction_sd=None if flux is None else np.tensordot(sd[i], np.abs(flux))))
    unset = np.zeros(len(rows), np.int8)
    result = replace(
        Prediction.stack(each),
        emulated=unset if stored.emulated is None else stored.emulated.astype(np.int8),
        extrapolated=unset if stored.extrapolated is None else stored.extrapolated.astype(np.int8),
    )
    if correlated:
        result = replace(result, error_share=np.zeros(len(rows)), error_coordinates=np.zeros((len(rows), AXES)))
    if problem.members:
        result = replace(result, footprint_members=np.repeat(values[:, None], problem.members, 1))
    return _with_stored_errors(problem, rows, result) if sd.any() else result


def _with_stored_errors(problem: Problem, rows: Array, found: Prediction) -> Prediction:
    """Give those of the known `rows` that have an sd the correlation and the members that go with it."""
    estimates = {i: estimate for i, row in enumerate(rows) if (estimate := problem.known.stored_estimate(row))}
    some = list(estimates)
    problem = replace(problem, targets=problem.known.receptors[rows[some]])
    errors = ErrorModel.of(problem.model)
    correlation = error_correlation(problem.known.receptors, problem.targets, np.ones(len(some), bool), errors)
    if found.error_share is not None and found.error_coordinates is not None:
        found.error_share[some] = correlation.share
        found.error_coordinates[some] = correlation.coordinates
    if found.footprint_members is not None:
        rngs = [problem.rng(target) for target in range(len(some))]
        found.footprint_members[some] = draw_members(
            list(estimates.values()), correlation, errors.shares, problem.members, problem.seed, rngs
        )
    return found

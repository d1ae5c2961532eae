"""Sending each target to its guide, or, if it has none, to interpolation between the denoised guides."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import Estimate, Prediction
from emuray.core.measurements.neighbours import ReceptorIndex
from emuray.core.work.executor import Executor
from emuray.errors import InputError
from emuray.methods.assembly import assemble
from emuray.methods.guided.denoiser import Denoiser
from emuray.methods.guided.inputs import spacing
from emuray.methods.mixture.emulator import MixtureEmulator
from emuray.methods.problem import Problem
from emuray.results import Fit
from emuray.uncertainty.receptor_correlation import APART, ErrorCorrelation, error_correlation


@dataclass(frozen=True, eq=False)
class GuidedEmulator:
    """Emulates targets that have a guide of their own. `guide` (target,) is each one's row among the denoiser's."""

    problem: Problem
    denoiser: Denoiser
    guide: Array
    correlation: ErrorCorrelation

    @classmethod
    def of(cls, problem: Problem, denoiser: Denoiser, guide: Array) -> "GuidedEmulator":
        """The emulator of a `problem` that holds these targets alone."""
        receptors = denoiser.runs.receptors
        _, in_series = spacing(receptors, denoiser.slots[guide])
        correlation = error_correlation(receptors[: len(denoiser.slots)], receptors[guide], in_series, denoiser.errors)
        # Particle noise has nothing in common with the errors of interpolation.
        correlation.coordinates[:, -1] += 2 * APART
        return cls(problem, denoiser, guide, correlation)

    def estimates(self, rows: Array) -> list[Estimate]:
        """The denoised footprints of these rows of the targets."""
        return [one.estimate for one in self.denoiser.denoised_guides(self.guide[rows])]

    def predict(self, rows: Array) -> Prediction:
        """See `Emulator.predict`."""
        return assemble(self.problem, rows, self.estimates(rows), self.correlation[rows], self.denoiser.errors.shares)


@dataclass(eq=False)
class RoutingEmulator:
    """Target i is row `rows[i]` of `emulators[guided[i]]`."""

    emulators: dict[bool, GuidedEmulator | MixtureEmulator]
    guided: Array
    rows: Array
    notes: Fit

    @classmethod
    def fit(cls, problem: Problem, executor: Executor, method: str) -> "RoutingEmulator":
        """`auto` uses all that there is. `guided` uses the guides alone, so every target needs one."""
        assert problem.guides is not None
        targets = problem.targets
        guide = ReceptorIndex(problem.guides.receptors).row_of(targets)
        guided = guide >= 0
        if method == "guided":
            if not guided.all():
                row = int(guided.argmin())
                raise InputError(
                    f"{(~guided).sum():,} targets have no guide, the first at {targets.label(row)}, "
                    f"{targets.time[row].astype('M8[s]')}: --method auto interpolates those"
                )
            problem = problem.with_known(problem.known.select(np.arange(0)))

        denoiser, summary = Denoiser.fit(problem, executor)
        notes = Fit(guided=summary | {"guided": int(guided.sum())})
        emulators: dict[bool, GuidedEmulator | MixtureEmulator] = {}
        if guided.any():
            emulators[True] = GuidedEmulator.of(replace(problem, targets=targets[guided]), denoiser, guide[guided])
        if not guided.all():
            interpolator = MixtureEmulator.fit(replace(denoiser.as_known(), targets=targets[~guided]), executor, "auto")
            emulators[False] = interpolator
            notes |= interpolator.notes
        rows = np.where(guided, guided.cumsum(), (~guided).cumsum()) - 1
        return cls(emulators, guided, rows, notes)

    def predict(self, rows: Array) -> Prediction:
        """See `Emulator.predict`."""
        routes, order = self._routes(rows)
        return Prediction.concat([emulator.predict(own) for emulator, own in routes])[order]

    def estimates(self, rows: Array) -> list[Estimate]:
        """The calibrated footprints of these rows of the targets."""
        routes, order = self._routes(rows)
        found = [estimate for emulator, own in routes for estimate in emulator.estimates(own)]
        return [found[place] for place in order]

    @cached_property
    def correlation(self) -> ErrorCorrelation:
        """How all the targets' errors are correlated."""
        routes, order = self._routes(np.arange(self.rows.size))
        return ErrorCorrelation.concat([emulator.correlation[own] for emulator, own in routes])[order]

    def _routes(self, rows: Array) -> tuple[list[tuple[GuidedEmulator | MixtureEmulator, Array]], Array]:
        """Each emulator with its own rows for some targets, and the order that puts their results as `rows` are."""
        places = {kind: some for kind in self.emulators if (some := np.flatnonzero(self.guided[rows] == kind)).size}
        routes = [(self.emulators[kind], self.rows[rows[some]]) for kind, some in places.items()]
        return routes, np.argsort(np.concatenate(list(places.values())))

"""Removing the noise from guides, calibrated on any full runs that have a guide."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.maps.footprints import Footprints, joined
from emuray.core.maps.prediction import Estimate
from emuray.core.measurements.neighbours import ReceptorIndex
from emuray.core.model import Model
from emuray.core.work.executor import Executor
from emuray.core.work.rows import blocks
from emuray.errors import InputError, warn
from emuray.methods.assembly import effective_flux
from emuray.methods.guided.conserving import conserving_gain
from emuray.methods.guided.inference import DenoisedGuide, denoised
from emuray.methods.guided.inputs import TRAINED_PARTICLES, nearby, spacing
from emuray.methods.guided.pairs import examine_pairs
from emuray.methods.problem import Problem
from emuray.results import GuidedSummary
from emuray.uncertainty.calibration import BLOCK, CaseErrors, Factors, calibrated, case_errors
from emuray.uncertainty.error_model import ErrorModel

MOST_PAIRS = 96
KEPT = 48  # A worker remembers this many denoised guides.


@dataclass(frozen=True, eq=False)
class Denoiser:
    """The guided network, with all the runs that it may look at.

    Attributes:
        problem: What it was fitted to.
        runs: The guides, followed by the full runs, which serve as neighbours in their own guides' stead.
        slots: (guide, slot) the rows of `runs` that the network sees for each guide.
        paired: (guide,) each one's full run among the problem's known footprints, or -1.
        gain: What multiplies the footprints: see `conserving_gain`.
        factors: What multiplies the spreads.
    """

    problem: Problem
    runs: Footprints
    slots: Array
    paired: Array
    gain: float
    factors: Factors = field(default_factory=Factors)

    @classmethod
    def fit(cls, problem: Problem, executor: Executor) -> tuple["Denoiser", GuidedSummary]:
        """Correct the guides' bias and calibrate their spreads, as far as the full runs that have a guide show them."""
        guides = problem.guides
        known = problem.known
        assert guides is not None
        _check_trained(problem.model, guides)
        paired = ReceptorIndex(known.receptors).row_of(guides.receptors) if len(known) else np.full(len(guides), -1)
        rows = np.sort(np.random.default_rng(0).permutation(np.flatnonzero(paired >= 0))[:MOST_PAIRS])
        rows, shared, corrected = examine_pairs(guides, known, rows, paired, executor)
        own = np.arange(len(guides))
        if (corrected.gains != 1).any() or corrected.turn:
            guides = replace(guides, store=corrected, index=own, counts=guides.particles)

        runs = joined(guides, known)
        full = len(guides) + np.arange(len(known))
        # A guide takes its full run's very receptor, so that no rounding can make that run its neighbour.
        runs = replace(runs, receptors=runs.receptors[np.append(np.where(paired < 0, own, len(guides) + paired), full)])
        slots = nearby(runs.receptors, own, np.append(own[paired < 0], full))
        is_conserving = ErrorModel.of(problem.model, "guided_errors").is_conserving
        gain = conserving_gain(runs, slots, problem.model, executor) if is_conserving else 1.0
        denoiser = cls(problem, runs, slots, paired, gain)
        if rows.size:
            parts = [(rows[some], shared[some]) for some in blocks(np.arange(rows.size), 1, BLOCK)]
            errors = CaseErrors.concat(list(executor.map(_pair_errors, denoiser, parts, "Calibrating on full runs")))
            denoiser = replace(denoiser, factors=calibrated(errors, 0))
        return denoiser, GuidedSummary(
            guided=0,
            pairs=rows.size,
            subset=bool(shared.any()),
            gains=corrected.gains.tolist(),
            network_gain=denoiser.gain,
            turn_degrees=float(np.degrees(corrected.turn)),
            cell_factor=denoiser.factors.cell,
            total_factor=denoiser.factors.total,
        )

    @property
    def errors(self) -> ErrorModel:
        """The error model that was fitted with the guided network."""
        return ErrorModel.of(self.problem.model, "guided_errors")

    def denoised_guides(self, rows: Array) -> list[DenoisedGuide]:
        """These rows of the guides without their noise, and with calibrated spreads."""
        factors = (self.errors.factors(*spacing(self.runs.receptors, self.slots[rows])) * self.factors).tolist()
        found = denoised(self.runs, self.slots[rows], self.problem.model, self.gain)
        return [one._replace(estimate=one.estimate.spread_times(*f)) for one, f in zip(found, factors, strict=True)]

    def as_known(self) -> Problem:
        """The problem with the denoised guides among its known footprints. Each is worked out when it is read."""
        known = self.problem.known
        rows = np.flatnonzero(self.paired < 0)
        source = _Denoised(self, rows, len(known))
        guides = Footprints(known.grid, self.runs.receptors[rows], known.units, source, np.arange(rows.size))
        return self.problem.with_known(joined(known, guides), guides=None, estimate_of=source.estimate_of)


@dataclass(frozen=True, eq=False)
class _Denoised:
    """Some rows of a denoiser's guides, as a store. Among the known footprints they begin at row `first`."""

    denoiser: Denoiser
    rows: Array
    first: int

    def __getitem__(self, rows: Array) -> Array:
        shape = (len(rows), *self.denoiser.runs.grid.shape)
        return np.reshape([_estimate(self.denoiser, int(row)).mean for row in self.rows[rows]], shape)

    def estimate_of(self, known: int) -> Estimate | None:
        """The estimate behind a row of the known footprints, or None for a full run."""
        if known < self.first:
            return self.denoiser.problem.known_estimate(known)
        return _estimate(self.denoiser, int(self.rows[known - self.first]))


@lru_cache(maxsize=KEPT)
def _estimate(denoiser: Denoiser, row: int) -> Estimate:
    """Each guide is a neighbour of several targets."""
    return denoiser.denoised_guides(np.array([row]))[0].estimate


def _pair_errors(denoiser: Denoiser, part: tuple[Array, Array]) -> CaseErrors:
    """The errors of some denoised guides against their full runs.

    Args:
        denoiser: With factors of 1.
        part: (pair,) each: the guides' rows, and the share of each full run's particles that are its guide's.
    """
    rows, shared = part
    problem = denoiser.problem
    assert problem.guides is not None
    full = problem.known.select(denoiser.paired[rows])
    runs = full.read()
    raw = problem.guides.read(rows)
    # The truth is noisy too: its variance is this share of the guide's.
    truth_noise = np.nan_to_num(problem.guides.particles[rows] / full.particles / (1 - shared), nan=0)
    results = []
    for i, (row, found) in enumerate(zip(rows, denoiser.denoised_guides(rows), strict=True)):
        truth = np.maximum(runs[i] - shared[i] * raw[i], 0) / (1 - shared[i])
        flux = effective_flux(problem, denoiser.runs.receptors[[row]], runs[i])
        results.append(case_errors(found.against_run(float(truth_noise[i])), truth, flux, denoiser.errors.shares, row))
    return CaseErrors.stack(results)


def _check_trained(model: Model, guides: Footprints) -> None:
    """The model needs a guided network, and should have met guides with as few particles."""
    if "guided" not in model.card:
        raise InputError(
            "this model has no guided network: use the shipped model, or add one with `emuray train --guide`"
        )
    least = guides.particles.min()
    if least < TRAINED_PARTICLES[0]:
        warn(f"some guides have {least:.0f} particles, and the network has met none under {TRAINED_PARTICLES[0]}")

"""How to spend computer time: emulation from guides or meteorology, beside other ways to get every footprint."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import cycle, islice, repeat
from typing import NamedTuple

import numpy as np

from emuray.core.fluxes.flux import Flux
from emuray.core.geometry.grid import Array
from emuray.core.maps.footprints import Footprints
from emuray.core.maps.prediction import Prediction
from emuray.core.measurements.holdout import Holdout, hide, thin
from emuray.core.measurements.neighbours import ReceptorIndex
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.executor import Executor
from emuray.core.work.rows import blocks
from emuray.errors import InputError, warn
from emuray.evaluation import inversion, scores, smoothing
from emuray.evaluation.experiment import draw_rows, score_rows
from emuray.evaluation.scores import Compared
from emuray.methods import registry
from emuray.methods.guided import pairs
from emuray.methods.interpolation.ages import Ages
from emuray.methods.problem import Emulator, Problem
from emuray.methods.transport.search import LEAST_RUNS
from emuray.results import Costs, Fit, InversionError, Option

KEEP_EVERY = (2, 4, 12)  # One full run in so many is kept; and also as few as cost what the guides do.
SPARSEST = 24  # Without guides, this is tried too.
# A footprint from the surrogate takes about as long as a FLEXPART run with this many particles (benchmark `met`).
SURROGATE_PARTICLES = 80

SMOOTHING_CASES = 24
CHECKED_PAIRS = 24
# A row's sd means nothing for these, and that of a thinned series would count its full runs as covered.
OF_THE_SD = ("cell_coverage", "true_cell_coverage", "mole_coverage", "cell_crps", "mole_crps")


class Example(NamedTuple):
    """A typical receptor, with its maps by name."""

    receptor: Receptors
    maps: dict[str, Array]


@dataclass(eq=False)
class _AsRun:
    """Runs taken as exact, perhaps smoothed."""

    runs: Footprints
    flux: Flux
    smoothing: tuple[float, float] | None = None
    notes: Fit = field(default_factory=Fit)

    def predict(self, rows: Array) -> Prediction:
        """See `Emulator.predict`."""
        values = self.runs.read(rows)
        at = self.runs.receptors[rows]
        if self.smoothing:
            places = map(self.runs.grid.place, at.lat, at.lon)
            values = np.stack([smoothing.smoothed(x, p, *self.smoothing) for x, p in zip(values, places, strict=True)])
        by_hour = None
        if self.runs.hours_back:
            by_hour = np.stack([Ages(self.runs).by_hour(x, at[[i]]) for i, x in enumerate(values)])
        each = zip(at.time, values, repeat(None) if by_hour is None else by_hour, strict=False)
        moles = np.array([np.tensordot(x, self.flux.effective(time, x, layers)) for time, x, layers in each])
        return Prediction(values, np.zeros_like(values), moles, np.zeros(len(rows))).with_layers(by_hour)


def paired(full: Footprints, guides: Footprints) -> tuple[Footprints, Footprints]:
    """The full runs that have a guide, and those guides, row by row."""
    rows = ReceptorIndex(full.receptors).row_of(guides.receptors)
    if (rows < 0).all():
        raise InputError("no guide is at the place, height and time of a full run, so none can be scored")
    full = full.select(rows[rows >= 0])
    guides = guides.select(np.flatnonzero(rows >= 0))
    if np.isnan(full.particles).any():
        raise InputError("the full runs do not state their count of particles, which sets the costs: give --particles")
    if (guides.particles >= full.particles).any():
        raise InputError("some guides have at least as many particles as their full runs")
    if pairs.shared_particles(pairs.compare((guides, full), np.arange(len(full))[:CHECKED_PAIRS])).any():
        warn("the guides' particles are among the full runs', so the scores flatter the raw guides")
    return full, guides


def compare(guided: Problem, truth: Footprints, guides: Footprints, executor: Executor) -> tuple[Costs, Example]:
    """Score guided emulation beside raw guides, smoothed guides, and interpolation between fewer full runs.

    Args:
        guided: A problem with guides and a flux. Guided emulation sees its guides, and no full run.
        truth: The full runs that have a guide, as `paired` gives them.
        guides: Those guides, row by row.
        executor: What spreads the work.

    Returns:
        The error and the cost of each option, and a typical receptor to draw.
    """
    flux = guided.flux
    assert flux is not None
    rows = np.arange(len(truth))
    scorer = _Scorer(truth, flux, inversion.regions_of(truth, flux, executor), guided.maps_per_target, executor)
    some = np.random.default_rng(guided.seed).permutation(rows)[:SMOOTHING_CASES].tolist()
    growth, start = smoothing.best(
        list(executor.map(smoothing.try_choices, (guides, truth), some, "Choosing a smoothing"))
    )
    alone = replace(guided, known=truth.select(rows[:0]), targets=guides.receptors)
    emulators: dict[str, Emulator] = {
        "full run": _AsRun(truth, flux),
        "raw": _AsRun(guides, flux),
        "smoothed": _AsRun(guides, flux, (growth, start)),
        "guided": registry.fit(alone, "guided", executor),
    }
    found = {name: scorer.score(name, emulator, rows) for name, emulator in emulators.items()}

    option = partial(_option, [found["raw"]], truth.receptors.hours, guided.seed)
    share = guides.particles.sum() / truth.particles.sum()
    names = {"guided": "guided emulation", "raw": "raw guides", "smoothed": "smoothed guides"}
    options = [option(method, name, share, [found[method]]) for method, name in names.items()]
    thinned = scorer.with_fewer_runs(replace(guided, guides=None), round(1 / share), found["full run"])
    options += [option(*one) for one in thinned]

    few = float(guides.particles.mean())
    many = float(truth.particles.mean())
    ratios = options[0]["scores"]
    mole_ratio = ratios["mole_rmse_ratio"] and ratios["mole_rmse_ratio"] ** 2
    costs = Costs(
        receptors=len(truth),
        particles=few,
        full_particles=many,
        baseline=names["raw"],
        options=options,
        equivalent_particles={
            "cells": equivalent_particles(ratios["mse_ratio"], few, many),
            "mole_fractions": equivalent_particles(mole_ratio, few, many),
        },
        smoothing={"growth": growth, "start": start},
        full_inversion=_inverted([found["full run"]]),
    )
    typical = np.argsort(found["guided"].root_mse / np.maximum(found["raw"].root_mse, 1e-300))[[len(rows) // 2]]
    drawn = executor.map(draw_rows, typical, list(emulators.values()), "Drawing guided maps")
    maps = {name: one.footprint[0] for name, one in zip(emulators, drawn, strict=True)}
    return costs, Example(truth.receptors[typical], maps)


def compare_with_met(problem: Problem, executor: Executor) -> Costs | None:
    """Score emulation from meteorology beside interpolation, with ever fewer full runs, if there are enough."""
    truth = problem.known
    flux = problem.flux
    assert flux is not None
    scorer = _Scorer(truth, flux, inversion.regions_of(truth, flux, executor), problem.maps_per_target, executor)
    exact = scorer.score("full run", _AsRun(truth, flux), np.arange(len(truth)))
    thinned = scorer.with_fewer_runs(problem, SPARSEST, exact)
    if not any(one.method == "transport" for one in thinned):
        return None
    baseline = thinned[-1]
    particles = float(truth.particles.mean())
    return Costs(
        receptors=len(truth),
        full_particles=particles if np.isfinite(particles) else None,
        baseline=baseline.name,
        options=[_option(baseline.phases, truth.receptors.hours, problem.seed, *one) for one in thinned],
        full_inversion=_inverted([exact]),
    )


class _Thinned(NamedTuple):
    """A method's sums when it has only some of the full runs, for each way of choosing those."""

    method: str
    name: str
    cost: float
    phases: list[Compared]


@dataclass(frozen=True, eq=False)
class _Scorer:
    """Compares emulators with the full runs `truth`. `labels` (lat, lon) are the regions of the inversion."""

    truth: Footprints
    flux: Flux
    labels: Array
    maps_per_target: int
    executor: Executor

    def score(self, name: str, emulator: Emulator, rows: Array) -> Compared:
        """The sums of an emulator whose targets are these rows of the truth."""
        shared = emulator, self.truth.select(rows), self.flux, self.labels
        parts = blocks(np.arange(rows.size), self.truth.grid.size * self.maps_per_target // 2, 48)
        return Compared.concat(list(self.executor.map(score_rows, shared, parts, f"Scoring {name}")))

    def with_fewer_runs(self, problem: Problem, extra_step: int, exact: Compared) -> list[_Thinned]:
        """Each method with one full run in KEEP_EVERY, and in `extra_step`. The last is the sparsest with `linear`."""
        stated = self.truth.particles
        particles = np.nan_to_num(stated, nan=1)
        surrogate = np.nan_to_num(SURROGATE_PARTICLES / stated.mean())
        interpolated = replace(problem, transport=None)
        thinned = []
        for every, holdouts in _thinnings(self.truth.receptors, extra_step, problem.seed):
            cost = np.mean([particles[holdout.known].sum() for holdout in holdouts]) / particles.sum()
            choices = [
                ("auto", "interpolated by networks", interpolated, cost),
                ("linear", "linear", interpolated, cost),
            ]
            if problem.transport and min(holdout.known.size for holdout in holdouts) >= LEAST_RUNS:
                choices.insert(0, ("transport", "from meteorology", problem, cost + surrogate))
            for method, words, seen, spent in choices:
                name = f"{words}, 1 full run in {every}"
                phases = [self.fill_in(name, method, seen, holdout, exact) for holdout in holdouts]
                thinned.append(_Thinned(method, name, float(spent), phases))
        return thinned

    def fill_in(self, name: str, method: str, problem: Problem, holdout: Holdout, exact: Compared) -> Compared:
        """The sums of every row, where the hidden ones are emulated and the known ones are `exact`."""
        problem = replace(problem, known=self.truth.select(holdout.known), targets=self.truth.receptors[holdout.hidden])
        emulated = self.score(name, registry.fit(problem, method, self.executor), holdout.hidden)
        order = np.argsort(np.append(holdout.known, holdout.hidden))
        return Compared.concat([exact[holdout.known], emulated])[order]


def _option(
    baseline: list[Compared], hours: Array, seed: int, method: str, name: str, cost: float, phases: list[Compared]
) -> Option:
    """One way to get every footprint, with its scores as ratios to the `baseline`'s. `hours` (row,) are since 1970."""
    against = Compared.concat(list(islice(cycle(baseline), len(phases))))
    pooled = scores.pool(Compared.concat(phases), against, np.tile(hours, len(phases)), seed)
    if method != "guided":
        pooled |= dict.fromkeys(OF_THE_SD)
        pooled["intervals"] = {score: limits for score, limits in pooled["intervals"].items() if score not in OF_THE_SD}
    return Option(method=method, name=name, cost=float(cost), scores=pooled, inversion=_inverted(phases))


def equivalent_particles(ratio: float | None, few: float, many: float) -> float | None:
    """The count at which a raw run would have this `ratio` of the guide's squared error against the full run.

    Between independent runs of m and n particles that error is proportional to 1 / m + 1 / n.
    """
    inverse = 0 if ratio is None else ratio * (1 / few + 1 / many) - 1 / many
    return 1 / inverse if inverse > 1 / many else None


def _thinnings(receptors: Receptors, equal_cost: int, seed: int) -> Iterator[tuple[int, list[Holdout]]]:
    """For each step, up to two ways to keep one run in so many. All the others are hidden, the ends of series too."""
    rows = np.arange(len(receptors))
    rng = np.random.default_rng(seed)
    longest = len(receptors) // 2 if receptors.scattered else np.bincount(receptors.series).max()
    for every in sorted(step for step in {*KEEP_EVERY, equal_cost} if 2 <= step <= longest):
        if receptors.scattered:
            yield every, [hide(rng.permutation(rows) % every > 0)]
        else:
            kept = (thin(receptors, every, phase).known for phase in (every // 4, 3 * every // 4))
            yield every, [hide(~np.isin(rows, known)) for known in kept]


def _inverted(phases: list[Compared]) -> InversionError | None:
    """The synthetic inversion, with each row's sd added to its observation's error; as the RMS over phases."""
    true = phases[0].true_sensitivity
    noise = inversion.NOISE * np.abs(true).sum(1).mean()
    if not noise:
        return None
    each = [inversion.posterior_error(true, phase.sensitivity, noise, phase.mole_sd) for phase in phases]
    error, claimed = np.sqrt(np.mean([[one["error"] ** 2, one["claimed"] ** 2] for one in each], axis=0)).tolist()
    return InversionError(error=error, claimed=claimed)

"""How to spend computer time: guided emulation beside the other ways to get every footprint for less."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import repeat
from typing import NamedTuple

import numpy as np

from emuray.core.executor import Executor
from emuray.core.flux import Flux
from emuray.core.footprints import Footprints
from emuray.core.grid import Array
from emuray.core.holdout import Holdout, hide, thin
from emuray.core.neighbours import ReceptorIndex
from emuray.core.prediction import Prediction
from emuray.core.receptors import Receptors
from emuray.core.rows import blocks
from emuray.errors import InputError, warn
from emuray.evaluation import inversion, scores, smoothing
from emuray.evaluation.experiment import draw_rows, score_rows
from emuray.evaluation.scores import Compared
from emuray.methods import registry
from emuray.methods.guided import pairs
from emuray.methods.interpolation.ages import Ages
from emuray.methods.problem import Emulator, Problem
from emuray.results import Costs, Fit, InversionError, Option

KEEP_EVERY = (2, 4, 12)  # of the full runs; and also as few as cost what the guides do
SMOOTHING_CASES, CHECKED_PAIRS = 24, 24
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
        values, at = self.runs.read(rows), self.runs.receptors[rows]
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
    full, guides = full.select(rows[rows >= 0]), guides.select(np.flatnonzero(rows >= 0))
    if np.isnan(full.particles).any():
        raise InputError("the full runs do not state their count of particles, which sets the costs: give --particles")
    if (guides.particles >= full.particles).any():
        raise InputError("some guides have at least as many particles as their full runs")
    if pairs.shared_particles(pairs.compare((guides, full), np.arange(len(full))[:CHECKED_PAIRS])).any():
        warn("the guides' particles are among the full runs', so the scores flatter the raw guides")
    return full, guides


def compare(guided: Problem, truth: Footprints, guides: Footprints, executor: Executor) -> tuple[Costs, Example]:
    """`truth` and `guides` are as `paired` gives them. Guided emulation sees the problem's guides, and no full run."""
    everything, flux = replace(guided, guides=None), guided.flux
    assert flux is not None
    rows = np.arange(len(truth))
    labels = inversion.regions(
        flux.typical * sum(truth.read(part).sum(0, dtype=np.float64) for part in blocks(rows, truth.grid.size))
    )

    def scored(name: str, emulator: Emulator, hidden: Array) -> Compared:
        shared = emulator, truth.select(hidden), flux, labels
        parts = blocks(np.arange(hidden.size), truth.grid.size * guided.maps_per_target // 2, 48)
        return Compared.concat(list(executor.map(score_rows, shared, parts, f"Scoring {name}")))

    some = np.random.default_rng(everything.seed).permutation(rows)[:SMOOTHING_CASES].tolist()
    width = smoothing.best(list(executor.map(smoothing.try_choices, (guides, truth), some, "Choosing a smoothing")))
    alone = replace(guided, known=truth.select(rows[:0]), targets=guides.receptors)
    emulators: dict[str, Emulator] = {
        "full run": _AsRun(truth, flux),
        "raw": _AsRun(guides, flux),
        "smoothed": _AsRun(guides, flux, width),
        "guided": registry.fit(alone, "guided", executor),
    }
    found = {name: scored(name, emulator, rows) for name, emulator in emulators.items()}
    exact, raw, share = found.pop("full run"), found["raw"], guides.particles.sum() / truth.particles.sum()

    def option(method: str, name: str, cost: float, phases: list[Compared]) -> Option:
        hours, baseline = np.tile(truth.receptors.hours, len(phases)), Compared.concat([raw] * len(phases))
        pooled = scores.pool(Compared.concat(phases), baseline, hours, everything.seed)
        if method != "guided":
            pooled |= dict.fromkeys(OF_THE_SD) | {
                "intervals": {k: v for k, v in pooled["intervals"].items() if k not in OF_THE_SD}
            }
        return Option(method=method, name=name, cost=float(cost), scores=pooled, inversion=_inverted(phases))

    names = {"guided": "guided emulation", "raw": "raw guides", "smoothed": "smoothed guides"}
    options = [option(method, name, share, [found[method]]) for method, name in names.items()]
    for every, holdouts in _thinnings(truth.receptors, round(1 / share), everything.seed):
        cost = np.mean([truth.particles[one.known].sum() for one in holdouts]) / truth.particles.sum()
        for method in ("auto", "linear"):
            name, phases = f"{method}, 1 full run in {every}", []
            for holdout in holdouts:
                problem = replace(
                    everything, known=truth.select(holdout.known), targets=truth.receptors[holdout.hidden]
                )
                filled = scored(name, registry.fit(problem, method, executor), holdout.hidden)
                phases.append(
                    Compared.concat([exact[holdout.known], filled])[
                        np.argsort(np.append(holdout.known, holdout.hidden))
                    ]
                )
            options.append(option(method, name, cost, phases))

    few, many, ratios = float(guides.particles.mean()), float(truth.particles.mean()), options[0]["scores"]
    mole_ratio = ratios["mole_rmse_ratio"] and ratios["mole_rmse_ratio"] ** 2
    costs = Costs(
        receptors=len(truth),
        particles=few,
        full_particles=many,
        options=options,
        equivalent_particles={
            "cells": equivalent_particles(ratios["mse_ratio"], few, many),
            "mole_fractions": equivalent_particles(mole_ratio, few, many),
        },
        smoothing={"growth": width[0], "start": width[1]},
        full_inversion=_inverted([exact]),
    )
    typical = np.argsort(found["guided"].root_mse / np.maximum(raw.root_mse, 1e-300))[[len(rows) // 2]]
    maps = zip(
        emulators, executor.map(draw_rows, typical, list(emulators.values()), "Drawing guided maps"), strict=True
    )
    return costs, Example(truth.receptors[typical], {name: one.footprint[0] for name, one in maps})


def equivalent_particles(ratio: float | None, few: float, many: float) -> float | None:
    """The count at which a raw run would have this `ratio` of the guide's squared error against the full run.

    Between independent runs of m and n particles that error is proportional to 1 / m + 1 / n.
    """
    inverse = 0 if ratio is None else ratio * (1 / few + 1 / many) - 1 / many
    return 1 / inverse if inverse > 1 / many else None


def _thinnings(receptors: Receptors, equal_cost: int, seed: int) -> Iterator[tuple[int, list[Holdout]]]:
    """For each step, up to two ways to keep one run in so many. All the others are hidden, the ends of series too."""
    rows, rng = np.arange(len(receptors)), np.random.default_rng(seed)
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
    if not (noise := inversion.NOISE * np.abs(true).sum(1).mean()):
        return None
    each = [inversion.posterior_error(true, phase.sensitivity, noise, phase.mole_sd) for phase in phases]
    error, claimed = np.sqrt(np.mean([[one["error"] ** 2, one["claimed"] ** 2] for one in each], axis=0)).tolist()
    return InversionError(error=error, claimed=claimed)

"""Hide some footprints, emulate them by each method, and score the results."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from emuray.core.executor import Executor
from emuray.core.footprints import Footprints, blocks
from emuray.core.grid import Array
from emuray.core.holdout import Holdout, hide, thin
from emuray.core.neighbours import ReceptorIndex
from emuray.core.prediction import Prediction
from emuray.core.receptors import Receptors
from emuray.errors import InputError
from emuray.evaluation import inversion, scores
from emuray.evaluation.scores import Compared, by_region
from emuray.methods import emulation
from emuray.methods.problem import Emulator, Problem
from emuray.results import ExperimentSummary, Fit, InversionError, Scores

BASELINES = ("linear", "nearest")
SLIDES = 16


@dataclass
class Experiment:
    """One holdout. `rows` holds each method's sums for each hidden footprint; `maps` a few whole footprints."""

    name: str
    saved: float  # the share of runs
    targets: Receptors
    gap_hours: Array  # to the nearest known footprint
    scores: dict[str, Scores]
    inversion: dict[str, InversionError]
    notes: dict[str, Fit]
    rows: dict[str, Compared]
    cases: dict[str, int]  # the typical, best and worst hidden footprint
    slides: list[int]  # consecutive ones of one series
    maps: dict[int, dict[str, tuple[Array, Array]]]  # (mean, sd) by method, and `truth`

    def summary(self) -> ExperimentSummary:
        """Its results, without the arrays."""
        return ExperimentSummary(
            name=self.name,
            hidden=len(self.targets),
            runs_saved=self.saved,
            methods=self.scores,
            inversion=self.inversion,
            fits=self.notes,
        )


def holdouts(receptors: Receptors, keep_every: Sequence[int], hide_site: Sequence[str]) -> dict[str, Holdout]:
    """The experiments that were asked for, by name. With none, every second footprint is kept."""
    found = {}
    for every in keep_every or ([] if hide_site else [2]):
        found[f"keep every {every}"] = holdout = thin(receptors, every)
        if not holdout.hidden.size:
            raise InputError(
                f"--keep-every {every} hides nothing: it needs a series of more than {every} footprints at one place"
            )
    for site in hide_site:
        at_site = np.char.lower(receptors.site) == site.lower()
        if not at_site.any():
            names = ", ".join(np.unique(receptors.site)[:20]) or "unnamed"
            raise InputError(f"there is no site {site!r} to hide; the sites are {names}")
        found[f"hide {site}"] = holdout = hide(np.isin(receptors.place, receptors.place[at_site]))
        if not holdout.known.size:
            raise InputError(f"hiding {site} leaves nothing to emulate from")
    return found


def synthetic_flux(shape: tuple[int, int]) -> Array:
    """Lognormal and independent from cell to cell, in mol/m2/s."""
    return 1e-9 * np.random.default_rng(0).lognormal(size=shape)


def run(
    name: str, everything: Problem, holdout: Holdout, names: Sequence[str], executor: Executor, maps: bool = False
) -> Experiment:
    """`everything.known` holds all footprints. Emulators get a problem with the hidden ones taken out."""
    truth = everything.known.select(holdout.hidden)
    problem = replace(everything, known=everything.known.select(holdout.known), targets=truth.receptors)
    known, flux = problem.known, problem.flux
    assert flux is not None
    parts = blocks(np.arange(len(known)), known.grid.size)
    labels = inversion.regions(np.abs(flux) * sum(known.read(rows).sum(0, dtype=np.float64) for rows in parts))
    known_sensitivity = np.array([by_region(x, flux, labels) for rows in parts for x in known.read(rows)])

    emulators, rows, batches = {}, {}, emulation.batches(problem)
    for method in dict.fromkeys([*names, *BASELINES]):
        emulators[method] = emulator = emulation.fit(problem, method, executor)
        scored = list(executor.map(_score, (emulator, truth, flux, labels), batches, f"Scoring {method}, {name}"))
        order = np.argsort(np.concatenate(batches))
        rows[method] = Compared.concat(scored)[order]

    leader = rows[next(iter(rows))]
    ranked = np.argsort(leader.mse / np.maximum(leader.true_square, 1e-300)).tolist()
    cases = {"typical": ranked[len(ranked) // 2], "best": ranked[0], "worst": ranked[-1]}
    series = truth.receptors.series_rows()[truth.receptors.series[cases["typical"]]].tolist()
    slides = series[max(series.index(cases["typical"]) - SLIDES // 2, 0) :][:SLIDES]
    drawn: dict[int, dict[str, tuple[Array, Array]]] = {}
    if maps:
        shown = np.unique([*cases.values(), *slides])
        drawn = {int(row): {"truth": (x, np.zeros(()))} for row, x in zip(shown, truth.read(shown), strict=True)}
        for method, result in zip(
            emulators, executor.map(_maps, shown, list(emulators.values()), "Drawing maps"), strict=True
        ):
            for row, mean, sd in zip(shown, result.footprint, result.sd, strict=True):
                drawn[int(row)][method] = mean, sd
    return Experiment(
        name,
        len(truth) / (len(truth) + len(known)),
        truth.receptors,
        ReceptorIndex(known.receptors).neighbours(truth.receptors).distance.min(1),
        {
            method: scores.pool(found, rows["linear"], truth.receptors.hours, problem.seed)
            for method, found in rows.items()
        },
        _invert(known_sensitivity, rows),
        {method: _with_round_trip(emulator.notes, rows["linear"]) for method, emulator in emulators.items()},
        rows,
        cases,
        slides,
        drawn,
    )


def _maps(rows: Array, emulator: Emulator) -> Prediction:
    """The maps that the report shows."""
    return emulator.predict(rows)


def _score(shared: tuple[Emulator, Footprints, Array, Array], rows: Array) -> Compared:
    """Emulate these hidden rows, and compare them with the truth."""
    emulator, truth, flux, labels = shared
    found = emulator.predict(rows)
    return Compared.stack([scores.compare(found[i], true, flux, labels) for i, true in enumerate(truth.read(rows))])


def _with_round_trip(notes: Fit, linear: Compared) -> Fit:
    """With the frame's own error in units of linear interpolation's, for a method that has a frame."""
    if "round_trip_relative_mse" not in notes or not linear.mse.any():
        return notes
    return notes | {
        "round_trip_mse_ratio": notes["round_trip_relative_mse"] * linear.true_square.sum() / linear.mse.sum()
    }


def _invert(known: Array, rows: dict[str, Compared]) -> dict[str, InversionError]:
    """The synthetic inversion with each set of footprints. `known` is the known ones' (row, region) sensitivity."""
    true = np.vstack([known, rows["linear"].true_sensitivity])
    noise = inversion.NOISE * np.abs(true).sum(1).mean()
    if not noise:
        return {}
    results = {
        "all true footprints": inversion.posterior_error(true, true, noise),
        "known footprints alone": inversion.posterior_error(known, known, noise),
        "linear, taken as exact": inversion.posterior_error(
            true, np.vstack([known, rows["linear"].sensitivity]), noise
        ),
    }
    for method, found in rows.items():
        used, extra = np.vstack([known, found.sensitivity]), np.append(np.zeros(len(known)), found.mole_sd)
        results[f"{method}, with its sd"] = inversion.posterior_error(true, used, noise, extra)
    return results

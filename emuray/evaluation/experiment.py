"""Hide some footprints, emulate them by each method, and score the results."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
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
from emuray.errors import InputError
from emuray.evaluation import inversion, scores
from emuray.evaluation.scores import Compared
from emuray.methods import registry
from emuray.methods.output.sizing import batches
from emuray.methods.problem import Emulator, Problem
from emuray.results import ExperimentSummary, Fit, InversionError, PhaseSummary, Scores

BASELINES = ("linear", "nearest")
SLIDES = 16
USUAL_SHARE = 0.25
WORST_SHOWN = ("mse_ratio", "root_mse_ratio", "mole_rmse_ratio")


class Drawn(NamedTuple):
    """A few whole footprints, by their rows among the hidden ones."""

    cases: dict[str, int]  # These are the typical, the best and the worst.
    slides: list[int]  # These are consecutive rows of one series.
    maps: dict[int, dict[str, tuple[Array, Array]]]  # (mean, sd) by method, and `truth`


@dataclass
class Phase:
    """The results of one holdout.

    Attributes:
        saved: The share of the runs that were hidden.
        targets: The hidden receptors.
        gap_hours: (target,) the distance from each to the nearest known footprint.
        rows: Each method's sums for each of them.
        inversion: The error of the synthetic inversion, by the footprints that it used.
        notes: What each method fitted.
        drawn: Some whole maps, if the report needs them.
    """

    saved: float
    targets: Receptors
    gap_hours: Array
    rows: dict[str, Compared]
    inversion: dict[str, InversionError]
    notes: dict[str, Fit]
    drawn: Drawn | None


def holdouts(
    receptors: Receptors,
    keep_every: Sequence[int],
    hide_site: Sequence[str],
    keep_share: Sequence[float] = (),
    seed: int = 0,
) -> dict[str, list[Holdout]]:
    """The phases of each experiment that was asked for, by name.

    With none, every second footprint of each series is kept, or a quarter of scattered ones.
    """
    found = {}
    if not (keep_every or hide_site or keep_share):
        keep_every, keep_share = ([], [USUAL_SHARE]) if receptors.scattered else ([2], [])
    for every in keep_every:
        # A phase hides something only if its series has room for a second kept footprint.
        phases = (
            thin(receptors, every, phase) for phase in range(min(every, np.bincount(receptors.series).max() - every))
        )
        found[f"keep every {every}"] = [holdout for holdout in phases if holdout.hidden.size]
        if not found[f"keep every {every}"]:
            raise InputError(
                f"--keep-every {every} hides nothing: it needs a series of more than {every} footprints at one place"
            )
    for share in keep_share:
        ranks = np.random.default_rng(seed).permutation(len(receptors))
        holdout = hide(ranks >= round(share * len(receptors)))
        found[f"keep {share:.3g} at random"] = [holdout]
        if not (holdout.known.size and holdout.hidden.size):
            raise InputError(f"--keep-share {share:g} of {len(receptors)} footprints keeps none, or hides none")
    for site in hide_site:
        at_site = receptors.names == site.lower()
        if not at_site.any():
            names = ", ".join(np.unique(receptors.site)[:20]) or "unnamed"
            raise InputError(f"there is no site {site!r} to hide; the sites are {names}")
        holdout = hide(np.isin(receptors.place, receptors.place[at_site]))
        found[f"hide {site}"] = [holdout]
        if not holdout.known.size:
            raise InputError(f"hiding {site} leaves nothing to emulate from")
    return found


def summarise(name: str, phases: list[Phase], seed: int) -> ExperimentSummary:
    """Scores pooled over the phases, which can differ severalfold; with each method's worst, and each phase's own."""

    def pooled(some: list[Phase]) -> dict[str, Scores]:
        rows = {
            method: Compared.concat([phase.rows[method].as_one_region() for phase in some]) for method in some[0].rows
        }
        hours = np.concatenate([phase.targets.hours for phase in some])
        return {method: scores.pool(found, rows["linear"], hours, seed) for method, found in rows.items()}

    def root_mean_square(values: Iterable[float]) -> float:
        return float(np.sqrt(np.mean(np.square(list(values)))))

    each = [PhaseSummary(phase=n, hidden=len(phase.targets), methods=pooled([phase])) for n, phase in enumerate(phases)]
    methods = pooled(phases)
    for method, found in methods.items():
        for score in WORST_SHOWN:
            values = [value for phase in each if (value := phase["methods"][method][score]) is not None]
            found[f"worst_{score}"] = max(values, default=None)
    inverted = [phase.inversion for phase in phases if phase.inversion]
    return ExperimentSummary(
        name=name,
        hidden=sum(phase["hidden"] for phase in each),
        runs_saved=float(np.mean([phase.saved for phase in phases])),
        methods=methods,
        inversion={
            using: InversionError(
                error=root_mean_square(one[using]["error"] for one in inverted),
                claimed=root_mean_square(one[using]["claimed"] for one in inverted),
            )
            for using in (inverted[0] if inverted else ())
        },
        fits=phases[0].notes,
        phases=each,
    )


def run(
    name: str, everything: Problem, holdout: Holdout, names: Sequence[str], executor: Executor, maps: bool = False
) -> Phase:
    """Hide some footprints, emulate them by each method, and compare the results with them.

    Args:
        name: The experiment's, for the progress display.
        everything: A problem whose known footprints are all of them. Emulators get it with the hidden ones taken out.
        holdout: Which to hide.
        names: The methods, to which the baselines are added.
        executor: What spreads the work.
        maps: Whether to keep some whole maps for the report.
    """
    truth = everything.known.select(holdout.hidden)
    problem = replace(everything, known=everything.known.select(holdout.known), targets=truth.receptors)
    known = problem.known
    flux = problem.flux
    assert flux is not None
    labels = inversion.regions_of(known, flux, executor)
    known_sensitivity = inversion.sensitivity_of(known, flux, labels, executor)

    emulators = {}
    rows = {}
    parts = batches(problem)
    order = np.argsort(np.concatenate(parts))
    index = ReceptorIndex(known.receptors)
    for method in dict.fromkeys([*names, *BASELINES]):
        emulators[method] = emulator = registry.fit(problem, method, executor)
        scored = list(executor.map(score_rows, (emulator, truth, flux, labels), parts, f"Scoring {method}, {name}"))
        rows[method] = Compared.concat(scored)[order]

    return Phase(
        len(truth) / (len(truth) + len(known)),
        truth.receptors,
        np.concatenate([index.neighbours(truth.receptors[some]).distance.min(1) for some in parts])[order],
        rows,
        _invert(known_sensitivity, rows),
        {method: _with_round_trip(emulator.notes, rows["linear"]) for method, emulator in emulators.items()},
        _draw(truth, emulators, next(iter(rows.values())), executor) if maps else None,
    )


def _draw(truth: Footprints, emulators: dict[str, Emulator], leader: Compared, executor: Executor) -> Drawn:
    """The maps of the report, chosen by the errors of the first method."""
    ranked = np.argsort(leader.mse / np.maximum(leader.true_square, 1e-300)).tolist()
    cases = {"typical": ranked[len(ranked) // 2], "best": ranked[0], "worst": ranked[-1]}
    series = truth.receptors.series_rows()[truth.receptors.series[cases["typical"]]].tolist()
    slides = series[max(series.index(cases["typical"]) - SLIDES // 2, 0) :][:SLIDES]
    shown = np.unique([*cases.values(), *slides])
    maps = {int(row): {"truth": (x, np.zeros(()))} for row, x in zip(shown, truth.read(shown), strict=True)}
    for method, result in zip(
        emulators, executor.map(draw_rows, shown, list(emulators.values()), "Drawing maps"), strict=True
    ):
        for row, mean, sd in zip(shown, result.footprint, result.sd, strict=True):
            maps[int(row)][method] = mean, sd
    return Drawn(cases, slides, maps)


def draw_rows(rows: Array, emulator: Emulator) -> Prediction:
    """The maps that the report shows."""
    found = emulator.predict(rows)
    return Prediction(found.footprint, found.sd)


def score_rows(shared: tuple[Emulator, Footprints, Flux, Array], rows: Array) -> Compared:
    """Emulate these hidden rows, and compare them with the truth."""
    emulator, truth, flux, labels = shared
    found = emulator.predict(rows)
    true = truth.stored(rows)
    times = truth.receptors.time[rows]
    return Compared.stack([scores.compare(found[i], true[i], time, flux, labels) for i, time in enumerate(times)])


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
        used = np.vstack([known, found.sensitivity])
        extra = np.append(np.zeros(len(known)), found.mole_sd)
        results[f"{method}, with its sd"] = inversion.posterior_error(true, used, noise, extra)
    return results

"""Fits that come from elsewhere, and keeping a job's own for elsewhere."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from emuray.config.sections import Emulating
from emuray.core.footprints import Footprints
from emuray.core.grid import Grid
from emuray.core.met import InMet, Met, usual_step_hours
from emuray.core.receptors import Receptors
from emuray.core.samples import Samples
from emuray.errors import InputError, warn
from emuray.io.met.inspection import summarise
from emuray.io.storage.fit_file import SHIPPED, read_fit, write_fit
from emuray.io.storage.urls import AnyPath
from emuray.io.targets.samples import Wanted, read_without_runs
from emuray.methods.carried import Carried, Conditions, cell_km
from emuray.methods.problem import Problem
from emuray.methods.transport.emulator import teaching_rows
from emuray.methods.transport.fitting import LEAST_RUNS
from emuray.results import TransportSummary
from emuray.runtime.session import Session
from emuray.transport.packing import finest
from emuray.transport.parameters import Parameters
from emuray.transport.setup import Setup
from emuray.uncertainty.surrogate_errors import Errors

LOWEST_M = 10.0  # All heights below this are alike.


def model_of(known: Footprints) -> str:
    """The name of the shipped fit for the model that the runs' files name; or else that name, or ""."""
    named = (known.quantity.model or "").lower()
    return next((name for name in SHIPPED if name in named), named)


def fit_to_carry(settings: Emulating, known: Footprints) -> Carried | None:
    """That of --like; or else, with too few runs to fit to, the one that is shipped for their model."""
    if settings.like:
        return read_fit(settings.like)
    return read_fit(model_of(known)) if len(known) < LEAST_RUNS and model_of(known) in SHIPPED else None


def hours_back_of(settings: Emulating, known: Footprints, like: Carried | None) -> float | None:
    """As the user says, or else the runs' files, or else a saved fit. None leaves it to `longest_hours_back`."""
    stated = known.quantity.oldest_hours or math.nan
    if settings.hours_back or not math.isnan(stated):
        return settings.hours_back or stated
    if like and not like.is_general:
        return like.hours_back
    if like and not len(known):
        return None
    raise InputError("--met needs to know how far back the runs went, which their files do not say: give --hours-back")


def covering(met: Met, settings: Emulating, known: Footprints, like: Carried | None) -> InMet:
    """What says whether the meteorology covers a receptor, as far back as the job's particles go."""
    return partial(met.covers, hours_back=hours_back_of(settings, known, like) or 1.0)


def targets_without_runs(session: Session, at: Any, grid: Grid, like: Carried, wanted: Wanted) -> Samples:
    """Those of `--at`. A release that has no length of its own has the user's, or else the fit's."""
    hours = session.config.reading.release_hours
    are_columns = bool(session.config.emulate.column)
    # A satellite sees a column at an instant.
    usual = 0.0 if are_columns and like.is_general else like.release_seconds
    if hours is None:
        length = f"lasts {usual / 3600:g} h" if usual else "is an instant"
        session.say(f"a release {length}, unless its row gives a length: --release-hours gives another")
    return read_without_runs(at, grid, usual if hours is None else 3600 * hours, are_columns, wanted)


def longest_hours_back(met: Met, targets: Receptors, like: Carried) -> float:
    """The whole hours that the meteorology has before the first target, up to a fit's usual ones, with a warning."""
    hours = float(np.clip((targets.time.min() - met.times[0]) // np.timedelta64(1, "h"), 1, like.hours_back))
    why = f"as is usual for {like.model}" if hours == like.hours_back else "which is as far as the meteorology reaches"
    warn(f"particles go {hours:g} h back, {why}: --hours-back gives another time")
    return hours


def conditions_of(met: Met, grid: Grid, receptors: Receptors, setup: Setup) -> Conditions:
    """Those of some receptors in a job."""
    fine = finest(met, grid)
    hours = usual_step_hours(fine.times)
    is_column = np.where(np.isnan(receptors.depths), bool(setup.column), receptors.depths > 0)
    heights = np.where(np.isnan(receptors.depths) & is_column, np.mean(setup.column or 0), receptors.height)
    return Conditions(
        met_format=summarise(fine)[0]["format"],
        met_km=(cell_km(fine.grid),) * 2,
        met_hours=(hours, hours),
        cell_km=(cell_km(grid),) * 2,
        height_m=(max(float(heights.min()), LOWEST_M), max(float(heights.max()), LOWEST_M)),
        hours_back=(setup.surrogate.hours_back,) * 2,
        has_columns=bool(is_column.any()),
        has_points=not is_column.all(),
    )


def warn_if_unlike(name: str, met: Met, problem: Problem) -> None:
    """Say how a job differs from what its fit was made on, unless it has the runs to make its own."""
    if problem.like is None or problem.transport is None or len(problem.known) >= LEAST_RUNS:
        return
    ours = conditions_of(met, problem.known.grid, problem.targets, problem.transport)
    if unlike := ours.unlike(problem.like.made_on):
        warn(
            f"the fit {name} was made in other conditions, so its sd may be too small: {'; '.join(unlike)}. "
            f"{LEAST_RUNS} or more full runs would measure it here"
        )


def save_fit(session: Session, path: AnyPath, met: Met, problem: Problem, summary: TransportSummary | None) -> None:
    """Keep a job's fit. Its sd is never less than that of the shipped fit, which was measured on unseen worlds."""
    if summary is None or not summary["used"]:
        why = "no target had to be emulated" if summary is None else "the surrogate does not imitate the runs"
        warn(f"{path} is not written, since {why}")
        return
    setup = problem.transport
    assert setup is not None
    parameters = Parameters(**summary["parameters"])
    hours_back = setup.surrogate.hours_back
    if summary["is_carried"]:
        assert problem.like is not None
        fit = replace(problem.like, parameters=parameters, gains=tuple(summary["gains"]), is_general=False)
    else:
        runs = problem.known.receptors[teaching_rows(problem.known)]
        shipped = problem.shipped_fit(parameters)
        assert shipped is not None
        total_factor = summary["total_factor"] * summary["uncorrected_factor"]
        own = summary["cell_factor"], total_factor, summary["correlated_share"], summary["correlation_hours"]
        fit = Carried(
            model=problem.known.quantity.model or "",
            runs=len(runs),
            parameters=parameters,
            gains=tuple(summary["gains"]),
            errors=Errors(*map(max, own, shipped.errors)),
            error=summary["error"],
            hours_back=hours_back,
            release_seconds=float(np.median(np.nan_to_num(runs.duration))),
            made_on=conditions_of(met, problem.known.grid, runs, setup),
        )
    write_fit(fit, path)
    session.wrote("fit", path)

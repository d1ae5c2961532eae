"""Fits that come from elsewhere, and keeping a job's own for elsewhere."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from emuray.config.sections import Emulating
from emuray.core.atmosphere.conditions import Conditions
from emuray.core.atmosphere.met import Met, usual_step_hours
from emuray.core.geometry.grid import Grid
from emuray.core.maps.flexpart_settings import from_text
from emuray.core.maps.footprints import Footprints
from emuray.core.maps.units import Units
from emuray.core.measurements.receptors import Receptors
from emuray.core.measurements.samples import Samples
from emuray.errors import InputError, warn
from emuray.fits.like import fit_for
from emuray.fits.saved import SHIPPED, read_fit, write_fit
from emuray.io.met.inspection import summarise
from emuray.io.storage.urls import as_path
from emuray.io.targets.samples import Wanted, read_without_runs
from emuray.methods.problem import Problem
from emuray.methods.surrogate.carried import Carried, cell_km
from emuray.methods.surrogate.job import MetJob
from emuray.methods.surrogate.surrogate import Surrogate
from emuray.methods.transport.search import LEAST_RUNS
from emuray.methods.transport.teaching import Taught, teaching_rows
from emuray.runtime.session import Session
from emuray.transport.weather.layout import finest
from emuray.uncertainty.surrogate_errors import Errors

LOWEST_M = 10.0  # All heights below this are alike.


def model_of(known: Footprints) -> str:
    """The name of the shipped fit for the model that the runs' files name; or else that name, or ""."""
    named = (known.quantity.model or "").lower()
    return next((name for name in SHIPPED if name in named), named)


def fit_to_carry(given: Carried | None, known: Footprints) -> Carried | None:
    """That of --like; or else that of the settings in the runs' files; or else, with too few runs, a shipped one.

    Plain `--like flexpart` gives way to such settings too.
    """
    is_plain = given is None or (given.is_general and given.model == "FLEXPART" and not given.settings)
    settings = from_text(known.quantity.settings)
    if is_plain and "LCONVECTION" in settings:
        return fit_for(settings, "the known runs")
    if given is None and len(known) < LEAST_RUNS and model_of(known) in SHIPPED:
        return read_fit(model_of(known))
    return given


def tell_of_settings(session: Session, like: Carried | None, known: Footprints) -> None:
    """Say which of a model's settings the surrogate starts from, or that it only assumes some."""
    if like and like.settings:
        session.say(f"{like.model}'s settings are {like.settings}")
    elif like and like.is_general and like.model == "FLEXPART" and len(known) < LEAST_RUNS:
        session.say(
            "--like flexpart assumes version 10 with CTL < 0, LCONVECTION=0 and LSUBGRID=0, and its sd holds only for "
            "those: give your own COMMAND file or options folder to --like"
        )


def stated_hours_back(settings: Emulating, known: Footprints, like: Carried | None) -> float | None:
    """As the user says, or else the runs' files, or else a saved fit or AGECLASSES; or None if none does."""
    stated = known.quantity.oldest_hours or math.nan
    if settings.hours_back or not math.isnan(stated):
        return settings.hours_back or stated
    return like.own_hours if like else None


def hours_back_of(
    settings: Emulating, known: Footprints, like: Carried | None, met: Met, first_target: Callable[[], np.datetime64]
) -> float:
    """Those that are stated; or with no run, as many as the meteorology has before the first target."""
    if stated := stated_hours_back(settings, known, like):
        return stated
    if like and not len(known):
        return like.hours_between(met.times[0], first_target())
    raise InputError("--met needs to know how far back the runs went, which their files do not say: give --hours-back")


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


def conditions_of(met: Met, receptors: Receptors, surrogate: Surrogate) -> Conditions:
    """Those of some receptors in a job."""
    grid = surrogate.model.grid
    column = surrogate.releasing.column
    fine = finest(met, grid)
    hours = usual_step_hours(fine.times)
    is_column = np.where(np.isnan(receptors.depths), bool(column), receptors.depths > 0)
    heights = np.where(np.isnan(receptors.depths) & is_column, np.mean(column or 0), receptors.height)
    return Conditions(
        met_format=summarise(fine)[0]["format"],
        met_km=(cell_km(fine.grid),) * 2,
        met_hours=(hours, hours),
        cell_km=(cell_km(grid),) * 2,
        height_m=(max(float(heights.min()), LOWEST_M), max(float(heights.max()), LOWEST_M)),
        hours_back=(surrogate.model.hours_back,) * 2,
        has_columns=bool(is_column.any()),
        has_points=not is_column.all(),
    )


def warn_if_unlike(name: str, met: Met, job: MetJob, known: Footprints, targets: Receptors) -> None:
    """Say how a job differs from what its fit was made on, unless it has the runs to make its own."""
    if job.like is None or len(known) >= LEAST_RUNS:
        return
    ours = conditions_of(met, targets, job.surrogate)
    if unlike := ours.unlike(job.like.made_on):
        warn(
            f"the fit {name} was made in other conditions, so its sd may be too small: {'; '.join(unlike)}. "
            f"{LEAST_RUNS} or more full runs would measure it here"
        )


def save_fit(session: Session, met: Met, problem: Problem, taught: Taught | None, units: Units) -> None:
    """Keep a job's fit, which is None if nothing was emulated, with the `units` of its output."""
    job = problem.transport
    known = problem.known
    assert job and session.config.emulate.save_fit
    path = as_path(session.config.emulate.save_fit)
    if taught is None or not taught.summary["used"]:
        why = "no target had to be emulated" if taught is None else "the surrogate does not imitate the runs"
        warn(f"{path} is not written, since {why}")
        return
    rules = taught.surrogate.rules
    gains = tuple(taught.summary["gains"])
    if job.like and taught.summary["is_carried"]:
        fit = replace(job.like, rules=rules, gains=gains, is_general=False)
    else:
        runs = known.receptors[teaching_rows(known)]
        errors = taught.errors._replace(total_factor=taught.errors.total_factor * taught.summary["uncorrected_factor"])
        # Its sd is never less than that of the shipped fit, which was measured on unseen worlds.
        if shipped := job.shipped_fit(rules):
            errors = Errors(*map(max, errors, shipped.errors))
        fit = Carried(
            model=known.quantity.model or "",
            runs=len(runs),
            rules=rules,
            gains=gains,
            errors=errors,
            error=taught.summary["error"],
            hours_back=taught.surrogate.model.hours_back,
            release_seconds=float(np.median(np.nan_to_num(runs.duration))),
            made_on=conditions_of(met, runs, taught.surrogate),
        )
    write_fit(replace(fit, units=units), path)
    session.wrote("fit", path)

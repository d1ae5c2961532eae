"""`emuray plan`: targets and a budget of particles in; the runs to make, or the weather to fetch, out."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from emuray.core.atmosphere.met import Met
from emuray.core.measurements.receptors import Receptors
from emuray.errors import InputError, warn
from emuray.evaluation.planning import LEAST_FULL_RUNS, Allocation, allocate, least_with_full_runs, parse_budget
from emuray.io.met.era5_requests import OWN_FILES
from emuray.io.met.loading import open_met, terrain_of
from emuray.io.storage.atomic import write_text
from emuray.io.storage.urls import AnyPath, as_path
from emuray.io.targets.releases import releases_text
from emuray.io.targets.samples import read_moments, read_runs
from emuray.io.targets.stilt_receptors import pystilt_csv, stilt_csv
from emuray.io.text.tables import targets_csv
from emuray.results import Planned
from emuray.runtime.session import Session
from emuray.workflows.steps.era5 import write_requests
from emuray.workflows.steps.safeguard import Safeguard
from emuray.workflows.steps.weather import OpenMet, weather_files

TABLE = "plan.csv"
# These are for FLEXPART, STILT and PYSTILT. The first set has the guides, or the full runs if there are no guides.
FIRST_SET = ("RELEASES", "stilt_receptors.csv", "pystilt_receptors.csv")
FULL_SET = ("RELEASES.full", "stilt_receptors.full.csv", "pystilt_receptors.full.csv")
PLAN_FILES = (TABLE, *FIRST_SET, *FULL_SET)


def plan(session: Session, at: Any, folder: AnyPath | None) -> tuple[pd.DataFrame, Planned | None]:
    """A row for each run; or if only ERA5 is asked for, a row for each of its requests, and no runs."""
    settings = session.config.plan
    has_runs = not settings.era5 or settings.particles is not None or settings.budget is not None
    if at is None or (has_runs and (settings.particles is None or settings.budget is None)):
        raise InputError("a plan needs the targets (--at), and --era5 or the --particles of a full run and a --budget")
    if not settings.era5 and (
        settings.hours_back or settings.like or (session.name == "plan" and session.config.reading.grid)
    ):
        raise InputError("--hours-back, --like and --grid say what ERA5 to ask for: give --era5 too")
    era5 = as_path(settings.era5) if settings.era5 else None
    safeguard = Safeguard(session, "plan", at=at)
    for place, names in ((folder if has_runs else None, PLAN_FILES), (era5, OWN_FILES)):
        if place:
            safeguard.check({"the folder": place} | {name: place / name for name in names}, folders=["the folder"])
    weather = weather_files(session, settings.met)
    met = open_met(weather, session.progress.each) if weather else None
    hours = session.config.reading.release_hours
    if not has_runs:
        assert era5
        requests = write_requests(session, read_moments(at, hours), era5)
        return requests, None
    listed = read_runs(at, hours, partial(terrain_of, met) if met else None)
    targets = listed[listed.distinct_rows()]
    if len(targets) < len(listed):
        warn(f"{len(listed) - len(targets):,} targets came twice, and are run once")
    if era5:
        write_requests(session, targets, era5)
    return _plan_runs(session, targets, met, folder)


def _plan_runs(
    session: Session, targets: Receptors, met: Met | None, folder: AnyPath | None
) -> tuple[pd.DataFrame, Planned]:
    """In `folder`, guides and full runs get a file each, as one receptor may be in both."""
    settings = session.config.plan
    assert settings.particles is not None and settings.budget is not None
    if targets.height.min() < settings.depth / 2:
        raise InputError(
            f"a release of --depth {settings.depth:g} m about {targets.height.min():g} m would be underground"
        )
    all_full = len(targets) * settings.particles
    budget = parse_budget(settings.budget, all_full)
    if met:
        guides, few, full = _for_surrogate(session, met, targets, budget // settings.particles)
    else:
        guides, few, full = allocate(targets, settings.particles, budget)

    if not full.size:
        warn(
            f"the plan makes no full run, so nothing will check the guides' bias or sd: {LEAST_FULL_RUNS} need "
            f"a budget of {least_with_full_runs(len(targets), settings.particles):,} particles"
        )
    runs = targets[np.append(guides, full)]
    table = pd.DataFrame({name: getattr(runs, name) for name in ("time", "lon", "lat", "site", "height")})
    table["duration_seconds"] = runs.duration
    table["run"] = np.repeat(["guide", "full"], [guides.size, full.size])
    table["particles"] = np.repeat([few, settings.particles], [guides.size, full.size])
    if folder:
        sets = [(rows, count) for rows, count in ((guides, few), (full, settings.particles)) if rows.size]
        texts = {TABLE: targets_csv(table)}
        for (flexpart, stilt, pystilt), (rows, count) in zip((FIRST_SET, FULL_SET), sets, strict=False):
            some = targets[rows]
            texts[flexpart] = releases_text(some, count, settings.depth, [settings.species_number], settings.namelist)
            texts[stilt] = stilt_csv(some, settings.depth)
            texts[pystilt] = pystilt_csv(some, settings.depth)
        for name, text in texts.items():
            write_text(folder / name, text)
            session.written.append(("plan", folder / name))
        for name in [name for name in FULL_SET if name not in texts and (folder / name).exists()][:1]:
            warn(f"{folder / name} is from an earlier plan, and is no part of this one")
    spent = int(table["particles"].sum())
    return table, Planned(
        targets=len(targets),
        guides=guides.size,
        guide_particles=few,
        full_runs=full.size,
        particles=spent,
        share=spent / all_full,
    )


def _for_surrogate(session: Session, met: Met, targets: Receptors, affordable: int) -> Allocation:
    """No guides, since the surrogate stands for those, and the full runs that would teach its fit most."""
    # These import torch, which a plan of guides does without.
    from emuray.methods.transport.teaching import MOST_RUNS
    from emuray.workflows.suggest import teaching_runs

    none = np.arange(0)
    if affordable >= len(targets):
        return Allocation(none, 0, np.arange(len(targets)))
    if not affordable:
        raise InputError("the budget is less than one full run: `emulate --like` needs none")
    if affordable > MOST_RUNS:
        session.say(f"the surrogate learns from {MOST_RUNS} runs at most, so the rest of the budget is not spent")
    with session.workspace(None) as space:
        rows, _ = teaching_runs(session, OpenMet.of(met, space), None, targets, min(affordable, MOST_RUNS))
    return Allocation(none, 0, np.sort(rows))

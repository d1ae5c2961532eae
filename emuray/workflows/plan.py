"""`emuray plan`: targets and a budget of particles in, the runs to make out."""

from typing import Any

import numpy as np
import pandas as pd

from emuray.errors import InputError, warn
from emuray.evaluation.planning import LEAST_FULL_RUNS, allocate, least_with_full_runs, parse_budget
from emuray.io.storage.atomic import write_text
from emuray.io.storage.outputs import check_output
from emuray.io.storage.urls import AnyPath
from emuray.io.targets.releases import releases_text
from emuray.io.targets.samples import read_runs, target_items
from emuray.io.text.tables import targets_csv
from emuray.results import Planned
from emuray.runtime.session import Session

TABLE = "plan.csv"
GUIDES = "RELEASES"
FULL = "RELEASES.full"
PLAN_FILES = (TABLE, GUIDES, FULL)


def plan(session: Session, at: Any, folder: AnyPath | None) -> tuple[pd.DataFrame, Planned]:
    """A row for each run. In `folder`, guides and full runs get a file each, as one receptor may be in both."""
    settings = session.config.plan
    if at is None or settings.particles is None or settings.budget is None:
        raise InputError("a plan needs the targets (--at), the --particles of a full run, and a --budget")
    if folder:
        check_output(folder, [], folder=True)
        for name in PLAN_FILES:
            check_output(folder / name, [x for x in target_items(at) if isinstance(x, AnyPath)])
    listed = read_runs(at, session.config.reading.release_hours)
    targets = listed[listed.distinct_rows()]
    if len(targets) < len(listed):
        warn(f"{len(listed) - len(targets):,} targets came twice, and are run once")
    if targets.height.min() < settings.depth / 2:
        raise InputError(
            f"a release of --depth {settings.depth:g} m about {targets.height.min():g} m would be underground"
        )
    all_full = len(targets) * settings.particles
    guides, few, full = allocate(targets, settings.particles, parse_budget(settings.budget, all_full))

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
        for name, (rows, count) in zip((GUIDES, FULL), sets, strict=False):
            texts[name] = releases_text(
                targets[rows], count, settings.depth, settings.species_number, settings.namelist
            )
        for name, text in texts.items():
            write_text(folder / name, text)
            session.written.append(("plan", folder / name))
        if FULL not in texts and (folder / FULL).exists():
            warn(f"{folder / FULL} is from an earlier plan, and is no part of this one")
    spent = int(table["particles"].sum())
    return table, Planned(
        targets=len(targets),
        guides=guides.size,
        guide_particles=few,
        full_runs=full.size,
        particles=spent,
        share=spent / all_full,
    )

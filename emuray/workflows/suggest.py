"""`emuray suggest`: the targets most worth a real run."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from emuray.core.footprints import Footprints
from emuray.core.grid import Array, Grid
from emuray.core.met import Met
from emuray.core.receptors import Receptors
from emuray.core.rows import spread_over
from emuray.errors import InputError
from emuray.evaluation import suggestion
from emuray.evaluation.teaching import LOOK_BACK_HOURS, conditions, most_teaching
from emuray.io.footprints.loading import plan_reading
from emuray.io.footprints.readers.finding import Files, expand
from emuray.io.met.finding import met_files
from emuray.io.met.loading import open_met, terrain_of
from emuray.io.targets.samples import Wanted, read_runs
from emuray.methods.transport.emulator import MOST_RUNS
from emuray.runtime.session import Session
from emuray.runtime.workspace import Workspace
from emuray.transport.packing import nodes_for
from emuray.workflows.steps.meteorology import read_weather, tell_of_met
from emuray.workflows.steps.problems import make_problem, preferred_gases, wanted_targets
from emuray.workflows.steps.reading import is_given, read_known
from emuray.workflows.steps.sizing import check_driver

MOST_CANDIDATES = 20_000  # Of more than this, an even sample holds runs that teach as much.


def suggest(session: Session, files: Files | None, at: Any, count: int) -> pd.DataFrame:
    """The chosen targets, best first, and the share of the expected squared error that each removes."""
    settings = session.config.emulate
    if (at is None) == (settings.every is None):
        raise InputError("give the candidates with either --at or --every")
    if not is_given(files) and not (settings.met and at is not None):
        raise InputError("no input files were given: only --met with --at can do without known footprints")
    inputs = expand(files, session.config.reading.nest) if files is not None and is_given(files) else []
    met = open_met(met_files(settings.met), session.progress.each) if settings.met else None
    in_met = partial(met.covers, hours_back=LOOK_BACK_HOURS) if met else None
    terrain = partial(terrain_of, met) if met else None
    with session.workspace(None) as space:
        known = read_known(session, plan_reading(inputs), space).footprints if inputs else None
        if known is None:
            # Only the weather at a release's start bears on the choice, so its length may be unknown.
            targets = read_runs(at, session.config.reading.release_hours or 0.0, terrain)
        else:
            wanted = Wanted(preferred_gases(session, known), in_met, terrain)
            targets = wanted_targets(at, settings.every, known, partial(check_driver, session.config), wanted).releases
        if met:
            rows, removed = teaching_runs(session, met, known, targets, count, space)
        else:
            assert known is not None
            rows, removed = suggestion.suggest(make_problem(session, settings, known, targets), count, session)
    session.run.metrics({"expected_error_removed": float(removed.sum())})
    chosen = targets[rows]
    columns = {name: getattr(chosen, name) for name in ("time", "lon", "lat", "site", "height")}
    if chosen.depth is not None:
        columns |= {"bottom": chosen.height - chosen.depth / 2, "top": chosen.height + chosen.depth / 2}
    return pd.DataFrame(columns | {"error_removed": removed})


def teaching_runs(
    session: Session, met: Met, known: Footprints | None, targets: Receptors, count: int, space: Workspace
) -> tuple[Array, Array]:
    """The rows of the targets that would teach the surrogate's fit most, and the share that each removes."""
    new = suggestion.candidates(targets, known.receptors if known else None, count)
    new = new[spread_over(new.size, max(MOST_CANDIDATES, count))]
    runs = known.receptors[spread_over(len(known), MOST_RUNS)] if known else targets[:0]
    receptors = Receptors.concat([targets[new], runs])
    times = met.needed_times(receptors, LOOK_BACK_HOURS)
    lon = met.grid.wrap(receptors.lon)
    around = Grid(*(np.array([axis.min() - 0.01, axis.max() + 0.01]) for axis in (receptors.lat, lon)))
    tell_of_met(session, met)
    found = conditions(read_weather(session, met, times, nodes_for(met, around), space), receptors)
    rows, removed = most_teaching(found[: new.size], found[new.size :], count)
    return new[rows], removed

"""`emuray suggest`: the targets most worth a real run."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from emuray.core.geometry.grid import Array, Grid
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.rows import spread_over
from emuray.errors import InputError
from emuray.evaluation import suggestion
from emuray.evaluation.teaching import LOOK_BACK_HOURS, conditions, most_teaching
from emuray.io.footprints.loading import plan_reading
from emuray.io.footprints.readers.finding import Files, expand
from emuray.io.met.loading import terrain_of
from emuray.io.targets.samples import read_runs
from emuray.methods.transport.teaching import MOST_RUNS
from emuray.runtime.session import Session
from emuray.transport.weather.above_ground import ABOVE_GROUND
from emuray.transport.weather.layout import Layout
from emuray.workflows.steps.problems import make_problem, wanted_gases, wanted_targets
from emuray.workflows.steps.reading import is_given, read_known
from emuray.workflows.steps.sizing import check_driver
from emuray.workflows.steps.weather import OpenMet, open_weather, read_weather, tell_of_met, weather_files

MOST_CANDIDATES = 20_000  # Of more than this, an even sample holds runs that teach as much.


def suggest(session: Session, files: Files | None, at: Any, count: int) -> pd.DataFrame:
    """The chosen targets, best first, and the share of the expected squared error that each removes."""
    settings = session.config.emulate
    if (at is None) == (settings.every is None):
        raise InputError("give the candidates with either --at or --every")
    if not is_given(files) and not (settings.met and at is not None):
        raise InputError("no input files were given: only --met with --at can do without known footprints")
    inputs = expand(files, session.config.reading.nest) if files is not None and is_given(files) else []
    weather = weather_files(session, settings.met)
    with session.workspace(None) as space:
        opened = open_weather(session, weather, space)
        in_met = partial(opened.met.covers, hours_back=LOOK_BACK_HOURS) if opened else None
        terrain = partial(terrain_of, opened.met) if opened else None
        known = read_known(session, plan_reading(inputs), space).footprints if inputs else None
        if known is None:
            # Only the weather at a release's start bears on the choice, so its length may be unknown.
            targets = read_runs(at, session.config.reading.release_hours or 0.0, terrain)
        else:
            wanted = wanted_gases(session, known)._replace(in_met=in_met, terrain=terrain)
            targets = wanted_targets(at, settings.every, known, partial(check_driver, session.config), wanted).releases
        if opened:
            rows, removed = teaching_runs(session, opened, known.receptors if known else None, targets, count)
        else:
            assert known is not None
            rows, removed = suggestion.suggest(make_problem(session, settings, known, targets), count, session)
    session.run.metrics({"expected_error_removed": float(removed.sum())})
    return as_table(targets[rows]).assign(error_removed=removed)


def as_table(receptors: Receptors) -> pd.DataFrame:
    """As `--at` takes them."""
    columns = {name: getattr(receptors, name) for name in ("time", "lon", "lat", "site", "height")}
    if receptors.depth is not None:
        columns |= {"bottom": receptors.height - receptors.depth / 2, "top": receptors.height + receptors.depth / 2}
    return pd.DataFrame(columns | receptors.angles)


def teaching_runs(
    session: Session, opened: OpenMet, known: Receptors | None, targets: Receptors, count: int
) -> tuple[Array, Array]:
    """The rows of the targets that would teach the surrogate's fit most, and the share that each removes."""
    met = opened.met
    new = suggestion.candidates(targets, known, count)
    new = new[spread_over(new.size, max(MOST_CANDIDATES, count))]
    runs = known[spread_over(len(known), MOST_RUNS)] if known else targets[:0]
    receptors = Receptors.concat([targets[new], runs])
    times = met.needed_times(receptors, LOOK_BACK_HOURS)
    lon = met.grid.wrap(receptors.lon)
    around = Grid(*(np.array([axis.min() - 0.01, axis.max() + 0.01]) for axis in (receptors.lat, lon)))
    tell_of_met(session, met)
    layout = Layout.of(met, ABOVE_GROUND, around, times)
    found = conditions(read_weather(session, opened, layout, 1e9 * session.config.emulate.met_memory), receptors)
    rows, removed = most_teaching(found[: new.size], found[new.size :], count)
    return new[rows], removed

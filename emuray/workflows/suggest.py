"""`emuray suggest`: the targets most worth a real run."""

from functools import partial
from typing import Any

import pandas as pd

from emuray.errors import InputError
from emuray.evaluation import suggestion
from emuray.io.footprints.readers.finding import Files, expand
from emuray.runtime.session import Session
from emuray.workflows.steps.problems import make_problem, wanted_targets
from emuray.workflows.steps.reading import read_known
from emuray.workflows.steps.sizing import check_driver


def suggest(session: Session, files: Files, at: Any, count: int) -> pd.DataFrame:
    """The chosen targets, best first, and the share of the expected squared error that each removes."""
    settings = session.config.emulate
    if (at is None) == (settings.every is None):
        raise InputError("give the candidates with either --at or --every")
    inputs = expand(files, session.config.reading.nest)
    with session.workspace(None) as space:
        known = read_known(session, inputs, space).footprints
        targets = wanted_targets(at, settings.every, known, partial(check_driver, session.config)).releases
        rows, removed = suggestion.suggest(make_problem(session, settings, known, targets), count, session)
    session.run.metrics({"expected_error_removed": float(removed.sum())})
    columns = {name: getattr(targets[rows], name) for name in ("time", "lon", "lat", "site", "height")}
    return pd.DataFrame(columns | {"error_removed": removed})

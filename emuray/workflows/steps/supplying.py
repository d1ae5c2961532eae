"""The footprints of stages that name none: the user's `footprints`, or else some that are made up."""

import numpy as np

from emuray.config.building import amend
from emuray.config.sections import Config
from emuray.core.maps.units import MOLAR, Units
from emuray.core.work.fingerprint import fingerprint
from emuray.core.work.rows import blocks
from emuray.errors import InputError
from emuray.io.footprints.writers import layout
from emuray.io.footprints.writers.packing import Packed
from emuray.io.storage.urls import AnyPath
from emuray.report.caveats import CAVEAT, HOW, MADE_UP
from emuray.runtime.session import Session
from emuray.simulation import by_flexpart, by_surrogate, worlds
from emuray.training.data.store import ingest
from emuray.version import __version__
from emuray.workflows.steps.training_files import training_files

MAKERS = {"flexpart": by_flexpart.footprints, "surrogate": by_surrogate.footprints}
LEAST_SERIES = 3  # With fewer footprints at one place, none can be hidden between two others.


def is_supplied(config: Config) -> bool:
    """Whether it has footprints for its stages to share, or asks for some to be made."""
    return bool(config.footprints or config.simulate.plumes)


def wanting_series(config: Config) -> list[str]:
    """The keys of the series that are still to be supplied, for the stages that the configuration has."""
    if not is_supplied(config):
        return []
    emulate = config.emulate
    wanted = {
        "emulate.files": (emulate.every or emulate.at) and not (emulate.files or emulate.guide or emulate.like),
        "evaluate.files": "evaluate" in config.model_fields_set and not config.evaluate.files,
        "tune.series": config.tune.objective == "emulation" and not config.tune.series,
    }
    return [key for key, is_wanted in wanted.items() if is_wanted]


def supply(session: Session, series_keys: list[str]) -> None:
    """Add the footprints to the session's `train.files`, and set these keys to series among them or to made-up ones."""
    config = session.config
    if not is_supplied(config):
        return
    given = [*config.footprints, *config.train.files]
    is_made = config.simulate.plumes and (config.simulate.always or not given)
    files = given + (_made(session, worlds.scattered(config.simulate, config.seed), "plumes") if is_made else [])
    changes: dict[str, object] = {"train.files": files, "footprints": [], "simulate.plumes": 0}
    if series_keys:
        series = _series_among(session, files) if given else []
        if given and not series:
            session.say(f"no place has {LEAST_SERIES} of the footprints, so there is no series to emulate among them")
        series = series or _made(session, [worlds.towers(config.simulate, config.seed)], "footprints at towers")
        changes |= dict.fromkeys(series_keys, series)
    session.config = amend(config, changes)


def _series_among(session: Session, files: list[str]) -> list[str]:
    """The training files that hold series, on the grid that has most of those. Training reuses what this reads."""
    config = session.config
    store = ingest(training_files(files, config), config.reading, config.train, session.stores, session)
    place = store.receptors.place
    in_series = np.bincount(place)[place] >= LEAST_SERIES
    if not in_series.any():
        return []
    grids = store.grids()
    chosen = in_series & (grids == np.bincount(grids[in_series]).argmax())
    session.say(f"{chosen.sum():,} of the footprints are in series on one grid, and serve to emulate and evaluate too")
    return sorted(set(store.file[chosen]))


def _made(session: Session, wanted: list[worlds.World], what: str) -> list[str]:
    """The files of some worlds. They are kept beside the training stores, and only those that are missing are made."""
    settings = session.config.simulate
    why = by_flexpart.lacking()
    if why and settings.model == "flexpart":
        raise InputError(f"simulate.model is flexpart, but {why}")
    model = settings.model if settings.model != "auto" else "surrogate" if why else "flexpart"
    key = fingerprint(session.config.seed, settings.hours_back, *(world.receptors.time for world in wanted))
    folder = session.stores.parent / MADE_UP / f"{model}-{key}"
    jobs = [(world, folder / f"{world.name}.nc") for world in wanted]
    count = sum(len(world.receptors) for world in wanted)
    reason = f", since {why}" if settings.model == "auto" and why else ""
    session.say(f"{count:,} {what} are made up: {HOW[model]} in invented weather{reason}. They are kept in {folder}")
    session.run.params({"simulate.made_by": model})
    if missing := [(world, path) for world, path in jobs if not path.exists()]:
        list(session.map(_write_world, (model, settings.hours_back), missing, f"Making {what}"))
    return [str(path) for _, path in jobs]


def _write_world(shared: tuple[str, int], job: tuple[worlds.World, AnyPath]) -> None:
    """One piece of work."""
    model, hours_back = shared
    world, path = job
    values = MAKERS[model](world, hours_back)
    attributes = {"source": f"emuray {__version__}. {CAVEAT.format(HOW[model])}"}
    header = layout.Header(world.grid, world.receptors, Units(MOLAR), attributes)
    parts = blocks(np.arange(len(values)), world.grid.size)
    layout.write(path, header, ((rows, Packed.deflated({"footprint": values[rows]})) for rows in parts))

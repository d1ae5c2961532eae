"""What the jobs share in getting from files to a problem."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from emuray.config import Config, Emulating
from emuray.core.executor import Executor
from emuray.core.fingerprint import fingerprint
from emuray.core.footprints import Footprints
from emuray.core.receptors import Receptors, same_length
from emuray.core.samples import Samples
from emuray.core.units import MOLAR, Units
from emuray.errors import InputError
from emuray.io.flux.loading import FluxFiles, Need
from emuray.io.guides import check_guides
from emuray.io.loading import SHARD_SECONDS, Loaded, Shards, load, plan_reading
from emuray.io.readers.finding import Input, expand, files_of, listed
from emuray.io.resuming import Resuming
from emuray.io.samples import read_samples
from emuray.io.spooling import Layers
from emuray.io.targets import every
from emuray.io.urls import AnyPath, Url
from emuray.methods.problem import Problem
from emuray.runtime.ray import cluster
from emuray.runtime.session import Session
from emuray.runtime.workspace import Workspace
from emuray.training.split import is_held_out

FEW_SHARDS = 3


def is_given(files: Any) -> bool:
    """Whether an argument names any files."""
    return files is not None and not (isinstance(files, list | tuple) and not files)


def gather(
    session: Session, files: Any, *others: Any, guide: Any = None
) -> tuple[list[Input], list[Input], list[AnyPath]]:
    """The inputs, the guides, and every path that they and `others` are read from, none of which may be the output."""
    nest = session.config.reading.nest
    guides = expand(guide, nest) if is_given(guide) else []
    inputs = [] if guides and not is_given(files) else expand([] if files is None else files, nest)
    read = [path for item in inputs + guides for path in files_of(item)]
    for other in (x for given in others for x in (given if isinstance(given, list | tuple) else [given])):
        if isinstance(other, str | Path):
            with suppress(InputError):  # a model may be MLflow's, and what is missing is reported when it is read
                read += listed(other)
    return inputs, guides, read


def read_known(
    session: Session,
    inputs: list[Input],
    space: Workspace,
    companions: bool = False,
    as_stored: bool = False,
    layers: Layers = "none",
) -> Loaded:
    """Spool the inputs into the workspace, as `load` does. Unless wanted `as_stored`, they must be fit to emulate."""
    shards = plan_reading(inputs)
    reader = _reader(session, shards)
    loaded = load(shards, session.config.reading, space.input / "known", reader, companions, as_stored, layers)
    if not as_stored:
        _check_lengths(loaded.footprints.receptors)
    return loaded


def read_guides(
    session: Session,
    inputs: list[Input],
    space: Workspace,
    full: Loaded | None,
    companions: bool = False,
    layers: Layers = "none",
) -> Loaded:
    """The same for guides, which must match the `full` runs. Their counts may come from `guide_particles`."""
    reading = session.config.reading
    reading = reading.model_copy(update={"particles": reading.guide_particles, "use_emulated": False})
    shards = plan_reading(inputs)
    loaded = load(shards, reading, space.input / "guides", _reader(session, shards), companions, layers=layers)
    _check_lengths(loaded.footprints.receptors)
    return check_guides(loaded, full)


def _reader(session: Session, shards: Shards) -> Executor:
    """Workers, unless there is little to read, so that a mistake in it is reported at once."""
    items = [piece.item for shard in shards for piece in shard]
    if session.name == "convert" or any(isinstance(item, xr.Dataset) for item in items):
        return session.here
    if cluster.is_given(session.config.compute) and all(isinstance(item, Url) for item in items):
        return session
    return session.here if len(shards) <= FEW_SHARDS or session.is_small(SHARD_SECONDS * len(shards)) else session


def _check_lengths(receptors: Receptors) -> None:
    """The releases of one series must all be as long."""
    for rows in (rows for rows in receptors.series_rows() if rows.size > 1):
        lengths = receptors.duration[rows][np.isfinite(receptors.duration[rows])]
        if lengths.size and not same_length(lengths.min(), lengths.max()):
            raise InputError(
                f"the releases of {receptors.label(rows[0])} last from {lengths.min() / 3600:.3g} to "
                f"{lengths.max() / 3600:.3g} h, so they are not one series: emulate each length apart"
            )


def open_flux(session: Session, settings: Emulating, flux: Any) -> FluxFiles | None:
    """The inventories, if any were given."""
    if is_given(flux):
        return FluxFiles(flux, settings, session.config.reading.species)
    if settings.flux_variable or settings.flux_units or settings.repeat_flux:
        raise InputError("--flux-variable, --flux-units and --repeat-flux need a --flux")
    return None


def with_flux(problem: Problem, files: FluxFiles, space: Workspace) -> Problem:
    """The flux is folded together with the footprints' units, so that its product with them is in mol/mol."""
    runs, hours = problem.runs, problem.ages.runs.hours_back if problem.ages else 0
    factor = runs.units.factor_to(Units(MOLAR), runs.grid)
    need = Need(runs.grid, factor, problem.targets.time, runs.receptors.time, hours)
    return replace(problem, flux=files.read(need, space.input))


def make_problem(session: Session, settings: Emulating, known: Footprints, targets: Receptors) -> Problem:
    """With no flux and no guides yet."""
    options = settings.model_dump(include={"samples", "members", "kernel", "nugget", "as_published"})
    return Problem(known, targets, session.model(settings.model), seed=session.config.seed, **options)


def resuming(session: Session, space: Workspace, loaded: list[Loaded], problem: Problem, *more: Any) -> Resuming:
    """An executor that recalls the work of an interrupted command, if nothing that matters has changed."""
    options = problem.samples, problem.members, problem.seed, problem.kernel, problem.nugget, problem.as_published
    data = [part for one in loaded for part in (one.digest, one.footprints.particles)]
    data += problem.flux.identity if problem.flux else []
    key = fingerprint(*data, problem.model.hash, options, *problem.targets.arrays().values(), *more)
    _ = session.resources
    executor = Resuming(session, space.saved(key))
    if done := len(list(executor.folder.glob("**/*.npz"))):
        session.say(f"Resuming after {done} finished pieces of work")
    return executor


def wanted_targets(at: Any, step: str | None, known: Footprints) -> Samples:
    """The targets of `--every` if it was given, or else of `--at`."""
    return Samples.of(every(step, known)) if step is not None else read_samples(at, known)


def training_files(files: list[str], config: Config) -> list[AnyPath]:
    """The files behind some paths, folders and globs."""
    return [item for item in expand(files, config.reading.nest) if isinstance(item, AnyPath)]


def check_hold_out(files: Iterable[AnyPath], config: Config) -> None:
    """A pattern that matches nothing is a mistake, which would leave the files that were meant in the training."""
    if config.train.hold_out and not any(is_held_out(str(file.resolve()), config.train) for file in files):
        raise InputError(f"train.hold_out {config.train.hold_out} matches none of the files")

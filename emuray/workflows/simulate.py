"""`emuray simulate`: targets and the user's own settings in; runs of their own dispersion model out."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from emuray.config.sections import Lpdm
from emuray.core.atmosphere.met import Met
from emuray.core.geometry.grid import Array
from emuray.core.measurements.receptors import Receptors
from emuray.errors import InputError, warn
from emuray.fits.like import whose_settings
from emuray.io.footprints.grids import read_grid
from emuray.io.met.loading import open_met, terrain_of
from emuray.io.storage.atomic import write_text
from emuray.io.storage.urls import AnyPath, as_path
from emuray.io.targets.samples import read_runs
from emuray.results import Simulated
from emuray.runtime.session import Session
from emuray.simulation.programs import runs
from emuray.simulation.programs.flexpart import Flexpart
from emuray.simulation.programs.program import Program
from emuray.simulation.programs.runs import Run
from emuray.simulation.programs.stilt import Stilt
from emuray.workflows.steps.safeguard import Safeguard
from emuray.workflows.steps.weather import weather_files


def simulate(session: Session, at: Any, output: AnyPath) -> Simulated:
    """Run each of the targets `at` that the folder `output` lacks, or only prepare those runs."""
    settings = session.config.lpdm
    if at is None or not settings.met or not settings.like:
        raise InputError("runs need the targets (--at), the weather (--met) and the model's settings (--like)")
    folder = on_disk(output)
    Safeguard(session, "lpdm", at=at).check({"the runs": folder}, folders=["the runs"])
    met = open_met(weather_files(session, settings.met), session.progress.each)
    program = program_of(session, settings, met, folder)
    targets = targets_of(session, at, program, met)
    made = prepare(folder, program, targets)
    left = [run for run in made if not run.is_finished()]
    if not settings.prepare_only:
        make(session, program, left)
    elif left:
        write_text(folder / runs.SCRIPT, runs.slurm_script(program, left))
        session.written.append(("script", folder / runs.SCRIPT))
    session.written.append(("runs", folder))
    done = Simulated(
        receptors=len(targets),
        runs=len(made),
        finished_before=len(made) - len(left),
        made=0 if settings.prepare_only else len(left),
    )
    session.run.metrics(done)
    return done


def on_disk(path: AnyPath) -> Path:
    """The programs read and write only files."""
    if not isinstance(path, Path):
        raise InputError(f"{path}: a dispersion model needs a folder on a disk that all the nodes share")
    return path.absolute()


def program_of(session: Session, settings: Lpdm, met: Met, folder: Path) -> Program:
    """The model whose settings are given, for runs that go into a folder."""
    assert settings.like
    is_plain_stilt = settings.like.lower() == "stilt" and not Path(settings.like).exists()
    if settings.like.lower() == "flexpart" and not Path(settings.like).exists():
        raise InputError("to run FLEXPART, --like must be your own options folder")
    model = "stilt" if is_plain_stilt else whose_settings(settings.like)
    like = None if is_plain_stilt else on_disk(as_path(settings.like))
    grid = session.config.reading.grid
    if model == "stilt":
        return Stilt.of(
            settings.program, like, met, settings.particles, settings.hours_back, read_grid(grid) if grid else None
        )
    if not (model and like):
        raise InputError(f"{settings.like}: it is neither FLEXPART's options nor STILT's settings")
    if grid:
        raise InputError("FLEXPART's grid is that of its OUTGRID: leave out --grid")
    options = like.parent if like.is_file() else like / "options" if (like / "options/COMMAND").exists() else like
    if folder.resolve().is_relative_to(options.resolve()):
        raise InputError(f"{folder} lies within the options {options}, which each run gets: choose another output")
    return Flexpart.of(settings.program, options, met, settings.particles, settings.hours_back, settings.most_particles)


def targets_of(session: Session, at: Any, program: Program, met: Met) -> Receptors:
    """The releases of some targets, each once. One that the weather does not cover is refused."""
    hours = session.config.reading.release_hours
    if isinstance(program, Stilt):
        hours = hours or 0.0
    listed = program.checked(read_runs(at, hours, partial(terrain_of, met)))
    targets = listed[listed.distinct_rows()]
    if len(targets) < len(listed):
        warn(f"{len(listed) - len(targets):,} targets came twice, and are run once")
    met.needed_times(targets, program.hours_back)
    return targets


def prepare(folder: Path, program: Program, targets: Receptors) -> list[Run]:
    """The runs in a folder that have some targets. Those that it lacks are prepared."""
    having = []
    is_new = np.ones(len(targets), bool)
    for run in runs.open_runs(folder, program):
        has = is_among(targets, run.receptors)
        if (has & is_new).any():
            having.append(run if run.is_finished() else runs.prepared(folder, program, run.receptors))
        is_new &= ~has
    new = targets[is_new]
    return having + [runs.prepared(folder, program, new[rows]) for rows in (program.batches(new) if len(new) else [])]


def is_among(receptors: Receptors, others: Receptors) -> Array:
    """(receptor,) whether each is exactly one of some others."""

    def keys(some: Receptors) -> list[tuple[Any, ...]]:
        columns = (
            some.time.astype("M8[us]").astype(np.int64),
            some.lat,
            some.lon,
            some.height,
            some.duration,
            some.depths,
        )
        return list(zip(*(np.nan_to_num(column).tolist() for column in columns), strict=True))

    known = set(keys(others))
    found = np.isin(receptors.time, others.time)
    found[found] = [key in known for key in keys(receptors[found])]
    return found


def make(session: Session, program: Program, left: list[Run]) -> None:
    """Make some runs. If any fail, the others are still made, and then the first is named with the end of its log."""
    if not left:
        return
    outcomes = list(session.map(runs.perform, program, left, "Running the dispersion model"))
    if failed := [one for one in outcomes if one.why]:
        others = f", as did {len(failed) - 1:,} more of the {len(left):,}" if len(failed) > 1 else ""
        raise InputError(
            f"the run {failed[0].folder} failed{others}. Finished runs are kept, and the same command makes the rest. "
            f"Its {runs.LOG} ends:\n{failed[0].why}"
        )

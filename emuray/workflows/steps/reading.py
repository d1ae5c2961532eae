"""From the files that a user names to footprints in the job's scratch folder."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from emuray.config.sections import Reading
from emuray.core.geometry.grid import Grid
from emuray.core.maps.footprints import Footprints
from emuray.core.maps.quantity import Quantity
from emuray.core.maps.units import MOLAR, Units
from emuray.core.measurements.receptors import Receptors, same_length
from emuray.core.work.executor import Executor
from emuray.core.work.fingerprint import fingerprint
from emuray.errors import InputError
from emuray.io.footprints.grids import as_edges, read_grid
from emuray.io.footprints.guides import check_guides
from emuray.io.footprints.loading import SHARD_SECONDS, Loaded, Shards, load
from emuray.io.footprints.readers.finding import expand
from emuray.io.footprints.spooling import LayerPolicy
from emuray.io.particles.tables import is_particle_table
from emuray.io.storage.finding import Input
from emuray.io.storage.urls import Url
from emuray.methods.surrogate.carried import Carried
from emuray.runtime.ray import cluster
from emuray.runtime.session import Session
from emuray.runtime.workspace import Workspace

FEW_SHARDS = 3


class Runs(NamedTuple):
    """The full runs and the guides that were read. Where there are neither, `stand_in` gives the grid."""

    full: Loaded | None
    guides: Loaded | None
    stand_in: Loaded | None = None

    @property
    def loaded(self) -> list[Loaded]:
        """Those that there are."""
        return [one for one in self if one]

    @property
    def known(self) -> Footprints:
        """The full runs, which may be none."""
        return self.full.footprints if self.full else self.loaded[0].footprints.select(np.arange(0))


def is_given(files: Any) -> bool:
    """Whether an argument names any files."""
    return files is not None and not (isinstance(files, list | tuple) and not files)


def gather(session: Session, files: Any, guide: Any = None, are_needed: bool = True) -> tuple[list[Input], list[Input]]:
    """The inputs and the guides. There must be one or the other if they `are_needed`."""
    nest = session.config.reading.nest
    guides = expand(guide, nest) if is_given(guide) else []
    inputs = expand([] if files is None else files, nest) if is_given(files) or (are_needed and not guides) else []
    return inputs, guides


def read_known(
    session: Session,
    shards: Shards,
    space: Workspace,
    ancillary: bool = False,
    as_stored: bool = False,
    layers: LayerPolicy = "none",
) -> Loaded:
    """Spool the shards into the workspace, as `load` does. Unless wanted `as_stored`, they must be fit to emulate."""
    reader = reader_of(session, shards)
    loaded = load(
        shards, with_grid_read(session.config.reading), space.input / "known", reader, ancillary, as_stored, layers
    )
    if not as_stored:
        _check_lengths(loaded.footprints.receptors)
    return loaded


def no_runs(grid: Grid, like: Carried) -> Loaded:
    """What stands for the known footprints where there are none."""
    units = Units(MOLAR, like.rules.counting.layer_m if like.grid else None)
    footprints = Footprints.of(grid, Receptors.of([], [], []), units, np.zeros((0, *grid.shape)))
    footprints = replace(footprints, quantity=Quantity(model=like.model or None, settings=like.settings))
    return Loaded(footprints, fingerprint(grid.lat, grid.lon), np.zeros(0, str), {})


def read_guides(
    session: Session,
    shards: Shards,
    space: Workspace,
    full: Loaded | None,
    ancillary: bool = False,
    layers: LayerPolicy = "none",
    are_corrected: bool = True,
) -> Loaded:
    """The same for guides, which must match the `full` runs. Their counts may come from `guide_particles`.

    They may be of another model if they `are_corrected` by those runs.
    """
    reading = guide_reading(session, shards, full.footprints.grid if full else None)
    loaded = load(shards, reading, space.input / "guides", reader_of(session, shards), ancillary, layers=layers)
    _check_lengths(loaded.footprints.receptors)
    return check_guides(loaded, full, are_corrected)


def guide_reading(session: Session, shards: Shards, grid: Grid | None) -> Reading:
    """How guides are read. Tables of particles take the full runs' `grid`, unless the user gave one."""
    reading = with_grid_read(session.config.reading)
    reading = reading.model_copy(update={"particles": reading.guide_particles, "use_emulated": False})
    if grid and not reading.grid and any(is_particle_table(piece.item) for shard in shards for piece in shard):
        return reading.model_copy(update={"grid": as_edges(grid)})
    return reading


def with_grid_read(reading: Reading) -> Reading:
    """With any file of `grid` as its numbers, so that workers need not find it, or open it for each input."""
    return reading.model_copy(update={"grid": as_edges(read_grid(reading.grid))}) if reading.grid else reading


def reader_of(session: Session, shards: Shards) -> Executor:
    """Workers, unless there is little to read, so that a mistake in it is reported at once."""
    items = [piece.item for shard in shards for piece in shard]
    if session.name == "convert" or any(isinstance(item, xr.Dataset) for item in items):
        return session.progress
    if cluster.is_given(session.config.compute) and all(isinstance(item, Url) for item in items):
        return session
    return session.progress if len(shards) <= FEW_SHARDS or session.is_small(SHARD_SECONDS * len(shards)) else session


def _check_lengths(receptors: Receptors) -> None:
    """The releases of one series must all be as long."""
    for rows in (rows for rows in receptors.series_rows() if rows.size > 1):
        lengths = receptors.duration[rows][np.isfinite(receptors.duration[rows])]
        if lengths.size and not same_length(lengths.min(), lengths.max()):
            raise InputError(
                f"the releases of {receptors.label(rows[0])} last from {lengths.min() / 3600:.3g} to "
                f"{lengths.max() / 3600:.3g} h, so they are not one series: emulate each length apart"
            )

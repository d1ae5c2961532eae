"""A job's inner grid: FLEXPART's nest, or a second `--grid`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from emuray.config.building import amend
from emuray.config.sections import Config
from emuray.core.geometry.grid import TOLERANCE, Grid
from emuray.core.maps.footprints import Footprints
from emuray.errors import InputError
from emuray.io.flux.loading import FluxFiles
from emuray.io.footprints.grids import read_grid
from emuray.io.footprints.loading import Loaded, plan_reading
from emuray.io.particles.tables import is_particle_table
from emuray.methods.output.nesting import covered_by
from emuray.methods.problem import Problem
from emuray.runtime.session import Session
from emuray.runtime.workspace import Workspace
from emuray.workflows.steps.parts import Part
from emuray.workflows.steps.problems import open_flux, with_flux
from emuray.workflows.steps.reading import Runs, gather


class Inner(NamedTuple):
    """The `problem` on an inner grid, and any runs on that grid that were `loaded` for it."""

    problem: Problem
    loaded: list[Loaded]


def with_finer_grid_inside(config: Config) -> Config:
    """Two grids may be given in either order."""
    outer, inner = config.reading.grid, config.emulate.inner_grid
    if outer and inner and _area(read_grid(inner)) > _area(read_grid(outer)):
        swapped = amend(config, {"reading.grid": inner, "emulate.inner_grid": outer})
        return config.model_copy(update={"reading": swapped.reading, "emulate": swapped.emulate})
    return config


def _area(grid: Grid) -> float:
    """That of the whole of it, in m²."""
    return float(grid.cell_areas().sum()) * grid.lon.size


@dataclass(frozen=True)
class Nest:
    """What a job has for its inner grid.

    Attributes:
        session: The command's.
        grid: That of `--grid`, or None for FLEXPART's own.
        runs: FLEXPART's files on its own.
        fluxes: Those of `--inner-flux`, or else of `--flux`.
    """

    session: Session
    grid: Grid | None
    runs: Part | None
    fluxes: FluxFiles

    @classmethod
    def of(cls, session: Session, files: Any, guide: Any, fluxes: FluxFiles) -> "Nest | None":
        """That which the settings ask for, if any."""
        settings = session.config.emulate
        if not (settings.inner_grid or settings.with_nest):
            return None
        own = open_flux(session, settings, session.inputs_of(settings.inner_flux)) if settings.inner_flux else None
        if settings.inner_grid:
            return cls(session, read_grid(settings.inner_grid), None, own or fluxes)
        with _reading(session, nest=True):
            known, guides = map(plan_reading, gather(session, files, guide))
        return cls(session, None, Part(None, known, guides), own or fluxes)

    def pose(self, outer: Problem, part: Part, read: Callable[[Part, Workspace], Runs], space: Workspace) -> Inner:
        """The `outer` problem of some `part`, on the inner grid. `read` gives runs, under the session's settings."""
        space = Workspace(space.folder, space.input / "nest")
        runs = self._runs(part, read, space)
        if runs:
            known = runs.known
        elif self.grid and outer.transport:
            known = Footprints.of(
                self.grid, outer.known.receptors[:0], outer.known.units, np.zeros((0, *self.grid.shape))
            )
            known = replace(known, quantity=outer.known.quantity)
        else:
            raise InputError("a second --grid needs --met, or STILT's particles: footprints cannot be made any finer")
        _check_inside(known.grid, outer.known.grid)
        guides = runs.guides.footprints if runs and runs.guides else None
        audited = outer.audited[:0]  # Only the outer grid is audited.
        transport = outer.transport and outer.transport.on_inner_grid(known.grid)
        problem = with_flux(
            replace(outer, known=known, guides=guides, transport=transport, members=0, audited=audited),
            self.fluxes,
            space,
        )
        assert problem.flux and outer.flux
        if len(problem.flux.sources) != len(outer.flux.sources):
            raise InputError(
                f"--inner-flux has {len(problem.flux.sources)} inventories or sectors, but --flux has "
                f"{len(outer.flux.sources)}: give one for each, in the same order"
            )
        return Inner(problem, runs.loaded if runs else [])

    def _runs(self, part: Part, read: Callable[[Part, Workspace], Runs], space: Workspace) -> Runs | None:
        """FLEXPART's on its nest, or STILT's particles on the inner grid; or else None."""
        if self.runs:
            with _reading(self.session, nest=True):
                return read(self.runs, space)
        items = [piece.item for shard in (*part.known, *part.guides) for piece in shard]
        if not (items and all(map(is_particle_table, items))):
            return None
        with _reading(self.session, grid=self.session.config.emulate.inner_grid):
            return read(part, space)


@contextmanager
def _reading(session: Session, **changes: Any) -> Iterator[None]:
    """A while in which a session reads with other settings."""
    config = session.config
    session.config = config.model_copy(update={"reading": config.reading.model_copy(update=changes)})
    try:
        yield
    finally:
        session.config = config


def _check_inside(inner: Grid, outer: Grid) -> None:
    """A nest must be finer than the outer grid, and lie within it."""
    if inner.matches(outer):
        raise InputError(
            "the inner grid is the outer one: give two different grids, or for --with-nest the folders that have both "
            "of FLEXPART's outputs"
        )
    covered = float((covered_by(inner, outer) * outer.cell_areas()).sum())
    is_finer = inner.dlat * inner.dlon <= outer.dlat * outer.dlon
    if not is_finer or covered < (1 - TOLERANCE / min(inner.shape)) * _area(inner):
        raise InputError(f"the inner grid ({inner}) must be finer than the outer one ({outer}), and lie within it")

"""From the runs and the targets of `emulate` to a problem. A whole job does this once, and a job in parts for each."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from emuray.core.maps.footprints import Footprints
from emuray.core.measurements.description import Description, check_gases
from emuray.core.measurements.neighbours import ReceptorIndex
from emuray.core.measurements.receptors import OPTIONAL, Receptors
from emuray.core.measurements.samples import Samples
from emuray.core.work.rows import blocks
from emuray.errors import InputError
from emuray.io.boundary.loading import BoundaryFiles
from emuray.io.flux.loading import FluxFiles
from emuray.io.footprints.grids import read_grid
from emuray.io.footprints.loading import Loaded
from emuray.io.footprints.spooling import LayerPolicy
from emuray.io.footprints.writers import paris
from emuray.io.met.loading import terrain_of
from emuray.io.storage.urls import AnyPath
from emuray.io.targets.samples import NoTargets, Wanted, read_kernels
from emuray.methods.interpolation.coverage import extrapolated
from emuray.methods.problem import Problem, with_guides
from emuray.methods.surrogate.carried import Carried
from emuray.methods.surrogate.job import MetJob
from emuray.methods.surrogate.products import Products
from emuray.methods.transport.counts import MOST_PARTICLES
from emuray.runtime.session import Session
from emuray.runtime.workspace import Workspace
from emuray.transport.columns import Kernels
from emuray.transport.weather.areas import Area
from emuray.workflows.steps.appending import earlier_outputs, without_earlier
from emuray.workflows.steps.carrying import (
    fit_to_carry,
    hours_back_of,
    stated_hours_back,
    targets_without_runs,
)
from emuray.workflows.steps.jacobian import Jacobian
from emuray.workflows.steps.loss import lifetimes_of
from emuray.workflows.steps.meteorology import Decided, layer_hours, met_job
from emuray.workflows.steps.nesting import Inner, Nest
from emuray.workflows.steps.parts import Part, Parts
from emuray.workflows.steps.problems import make_problem, wanted_gases, wanted_targets, with_flux
from emuray.workflows.steps.reading import Runs, no_runs, read_guides, read_known
from emuray.workflows.steps.safeguard import Safeguard
from emuray.workflows.steps.sizing import check_driver, check_size
from emuray.workflows.steps.weather import OpenMet
from emuray.workflows.steps.weighting import weightings_of
from emuray.workflows.steps.writing import Writer


class Posed(NamedTuple):
    """What is to be emulated, and how it is to be written.

    Attributes:
        runs: What it is emulated from.
        problem: Its targets are the releases of `rows`.
        samples: The targets that were asked for.
        rows: The output's, which in PARIS files are releases, and include the known ones.
        descriptions: How the observations and the fluxes were understood.
        writer: It has checked the output.
        inner: The same problem on any inner grid.
    """

    runs: Runs
    problem: Problem
    samples: Samples
    rows: Samples
    descriptions: list[Description]
    writer: Writer
    inner: Inner | None


@dataclass
class Job:
    """All that the parts of a job share.

    Attributes:
        session: The command's.
        output: Where the footprints go.
        safeguard: It knows the files that are read, none of which may be written.
        opened: The meteorology of `--met`.
        like: The fit of `--like`.
        fluxes: The inventories.
        in_memory: Whether the caller will read the whole output.
        picture: With meteorology, it gets a known run beside the surrogate's footprint of it.
        parts: Those of a job in parts.
        nest: What it has for an inner grid.
        audit: The names of the inputs whose runs no fit may see.
        needs_fit: Whether the surrogate is to be fitted even if every target is known.
        decided: With meteorology, what the first part decided for all.
        boundary: The files of `--boundary`, once the first part has shown the gas.
        jacobian: Its axes, once the first part has been posed.
    """

    session: Session
    output: AnyPath
    safeguard: Safeguard
    opened: OpenMet | None
    like: Carried | None
    fluxes: FluxFiles | None
    in_memory: bool
    picture: AnyPath | None
    parts: Parts | None = None
    nest: Nest | None = None
    audit: tuple[str, ...] = ()
    needs_fit: bool = False
    decided: Decided | None = None
    boundary: BoundaryFiles | None = None
    jacobian: Jacobian | None = None

    @property
    def _as_paris(self) -> bool:
        """Whether the output is PARIS files."""
        return self.session.config.emulate.format == "paris"

    @property
    def _needs_layers(self) -> bool:
        """Whether the output is to have hourly layers."""
        asked = self.session.config.reading.layers
        return asked == "keep" or (asked == "auto" and self._layers_matter)

    @property
    def _layers_matter(self) -> bool:
        """Whether a flux varies within a day."""
        return any(one and one.varies_within_a_day for one in (self.fluxes, self.nest and self.nest.fluxes))

    def read_runs(self, part: Part, space: Workspace) -> Runs:
        """Spool those of a part."""
        session = self.session
        layers: LayerPolicy = "any" if self._layers_matter else "meant"
        if self.opened and self._needs_layers:
            layers = "optional"  # The surrogate supplies them.
        full = read_known(session, part.known, space, self._as_paris, layers=layers) if part.known else None
        if part.guides:
            are_corrected = session.config.emulate.method != "guided"
            return Runs(full, read_guides(session, part.guides, space, full, self._as_paris, layers, are_corrected))
        if full:
            return Runs(full, None)
        assert self.like and session.config.reading.grid
        return Runs(None, None, no_runs(read_grid(session.config.reading.grid), self.like))

    def pose(self, part: Part, runs: Runs, space: Workspace) -> Posed:
        """Read a part's targets, and the weather and the fluxes that they need."""
        session = self.session
        settings = session.config.emulate
        known = runs.known
        guides = runs.guides
        either = with_guides(known, guides.footprints) if guides else known
        like = self.like
        wanted = wanted_gases(session, either, self.fluxes)
        if self.opened:
            met = self.opened.met
            like = fit_to_carry(like, known)
            hours = self.decided.hours_back if self.decided else stated_hours_back(settings, known, like)
            in_met = partial(met.covers, hours_back=hours or 1.0)
            wanted = wanted._replace(in_met=in_met, terrain=partial(terrain_of, met))
        samples = self._samples(part, either, guides, wanted, like)
        if guides and not (self.parts or self.opened) and (part.at is not None or settings.every):
            _check_bearing(guides, samples.releases)
        for description in samples.descriptions:
            session.say(str(description))
        descriptions = [*samples.descriptions, *(self.fluxes.descriptions if self.fluxes else ())]
        gases = [*wanted.gases, *(one.gas for one in descriptions if one.gas)]
        if settings.boundary and not self.boundary:
            self.boundary = BoundaryFiles(session.inputs_of(settings.boundary), gases)
            session.say(str(self.boundary.description))
        descriptions += [self.boundary.description] if self.boundary else []
        descriptions += self.nest.fluxes.descriptions if self.nest and settings.inner_flux else []
        check_gases(descriptions)
        # OpenGHG has its own observations, and averages footprints over them itself.
        rows = Samples.of(_with_known(samples.releases, either.receptors)) if self._as_paris else samples
        written = _for_writing(runs.loaded)
        kernels = None
        if self.opened:
            self.decided = self.decided or self._decide(
                self.opened, runs, written, like, rows.releases, next(iter(gases), None)
            )
            quantity = self.decided.lifetimes.stated_in(written.footprints.quantity)
            kernels = None if part.at is None else read_kernels(part.at, wanted.gases)
            if settings.column or quantity.kind == "column" or (rows.releases.depths > 0).any():
                quantity = replace(quantity, weights=weightings_of(settings, known, kernels).of_targets)
            written = replace(written, footprints=replace(written.footprints, quantity=quantity))
        if earlier := earlier_outputs(settings, self.output, written.footprints.quantity):
            samples = rows = without_earlier(session, rows, earlier)
        problem = self._problem(runs, rows.releases, like, kernels, space)
        inner = self.nest.pose(problem, part, self.read_runs, space) if self.nest else None
        problems = [problem, *([inner.problem] if inner else [])]
        if settings.regions is not None:
            self.jacobian = self.jacobian or Jacobian.of(session, problems, earlier, self.parts and self.parts.span)
            self.jacobian.check(problems)
        # With no run, a saved fit gives the units of the output that it was made with, so that the two can be joined.
        units = like.units if like and runs.stand_in else None
        has_hours = problem.layer_hours > 0
        writer = Writer(session, written, rows.receptors, self.output, self.safeguard, has_hours, units, earlier)
        writer.check_earlier([one.known.grid for one in problems])
        return Posed(runs, problem, samples, rows, descriptions, writer, inner)

    def _problem(
        self, runs: Runs, targets: Receptors, like: Carried | None, kernels: Kernels | None, space: Workspace
    ) -> Problem:
        """That of some releases, with their weather, boundary and fluxes."""
        settings = self.session.config.emulate
        is_audited = np.isin(runs.full.origins, self.audit) if runs.full else np.zeros(0, bool)
        transport = None
        if self.decided:
            seen = runs.known.select(np.flatnonzero(~is_audited))
            followed = Receptors.concat([targets, runs.known.receptors[is_audited]]) if is_audited.any() else targets
            transport = met_job(self.session, settings, self.decided._replace(like=like), seen, followed, kernels)
            transport = self._with_baseline(transport, targets, len(runs.known) > 0, space)
        guides = runs.guides.footprints if runs.guides else None
        problem = make_problem(self.session, settings, runs.known, targets, guides, transport)
        is_apportioned = bool(self.nest) or settings.regions is not None
        problem = replace(problem, is_apportioned=is_apportioned, audited=np.flatnonzero(is_audited))
        return with_flux(problem, self.fluxes, space) if self.fluxes else problem

    def _decide(
        self, opened: OpenMet, runs: Runs, written: Loaded, like: Carried | None, targets: Receptors, gas: str | None
    ) -> Decided:
        """From the runs and the targets of the first part. `written` describes the output, of any `gas`."""
        known = runs.known
        # A measurement is a target only if the meteorology covers an hour before it.
        covered = opened.met.times[0] + np.timedelta64(1, "h")
        first_target = partial(self.parts.first_target, covered) if self.parts else targets.time.min
        hours_back = hours_back_of(self.session.config.emulate, known, like, opened.met, first_target)
        own_hours = max(loaded.footprints.hours_back for loaded in runs.loaded)
        products = Products(
            layer_hours(own_hours, hours_back) if self._needs_layers else own_hours,
            paris.boundary_heights(written) if self._as_paris else None,
            with_weather=True,
        )
        lifetimes = lifetimes_of(self.session, self.session.config.emulate, known.quantity, len(known) > 0, gas)
        area = Area.of(known.grid) if self.parts else None
        # Runs show their own step, which then serves on any inner grid too.
        finest = self.nest.grid if self.nest and not len(known) else None
        return Decided(opened, hours_back, like, products, lifetimes, area, finest)

    def _with_baseline(self, job: MetJob, targets: Receptors, has_runs: bool, space: Workspace) -> MetJob:
        """One whose products include any baseline and end points."""
        assert self.opened
        products = job.products
        if self.boundary:
            model = job.surrogate.model
            terrain = partial(terrain_of, self.opened.met)
            products = products._replace(
                boundary=self.boundary.read(model.grid, terrain, targets, model.hours_back, space.input)
            )
        if self.session.config.emulate.end_points:
            # A fit may take more particles, and so may the columns of a later part.
            count = job.surrogate.most_particles(None if has_runs or self.parts else targets)
            products = products._replace(end_points=MOST_PARTICLES if job.accuracy else count)
        return replace(job, products=products)

    def _samples(
        self, part: Part, runs: Footprints, guides: Loaded | None, wanted: Wanted, like: Carried | None
    ) -> Samples:
        """The targets: those that were asked for, or else the guides' receptors."""
        config = self.session.config
        check_count = partial(check_size, config, runs, self.output, self.in_memory)
        if guides and part.at is None and config.emulate.every is None:
            receptors = guides.footprints.receptors
            if part.during is not None:
                receptors = receptors[(receptors.time >= part.during[0]) & (receptors.time < part.during[1])]
            if not len(receptors):
                raise NoTargets("some files of guides have none that can be used")
            check_count(len(receptors))
            return Samples.of(receptors)
        if len(runs):
            samples = wanted_targets(part.at, config.emulate.every, runs, check_count, wanted)
        else:
            assert like is not None
            samples = targets_without_runs(self.session, part.at, runs.grid, like, wanted)
            check_count(len(samples.receptors))
        check_driver(config, len(samples.releases))
        return samples


def _check_bearing(guides: Loaded, targets: Receptors) -> None:
    """Guides that are near no target are of other receptors than were meant."""
    runs = guides.footprints
    if all(extrapolated(runs, targets[rows]).all() for rows in blocks(np.arange(len(targets)), 1, 1000)):
        raise InputError(
            f"{guides.origins[0]}: no guide is at or near any target. The first guide is of {runs.receptors.label(0)}, "
            f"{runs.receptors.time[0].astype('M8[s]')}; the first target is {targets.label(0)}, "
            f"{targets.time[0].astype('M8[s]')}"
        )


def _for_writing(loaded: list[Loaded]) -> Loaded:
    """What describes the output. Boundary data come from the guides, which are at most receptors, if they have any."""
    source = loaded[-1] if loaded[-1].ancillary or not loaded[0].ancillary else loaded[0]
    return replace(source, footprints=replace(source.footprints, quantity=loaded[-1].footprints.quantity))


def _with_known(targets: Receptors, known: Receptors) -> Receptors:
    """Every known receptor, and each other target once, with the exact position and name of its series."""
    if not len(known):
        return targets[targets.distinct_rows()]
    index = ReceptorIndex(known)
    targets = targets[index.row_of(targets) < 0]
    series = index.series_of(targets)
    inlets = index.inlets[series].arrays()
    on_series = series >= 0
    snapped = {
        name: np.where(on_series, inlets[name], column)
        for name, column in targets.arrays().items()
        if name not in ("time", *OPTIONAL)
    }
    merged = Receptors.concat([known, replace(targets, **snapped)])
    return merged[merged.distinct_rows()]

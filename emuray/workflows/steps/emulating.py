"""The steps of `emulate` that a whole job takes once, and a job in parts takes for each."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from emuray.core.description import Description, as_attributes, check_gases
from emuray.core.footprints import Footprints
from emuray.core.neighbours import ReceptorIndex
from emuray.core.prediction import Prediction
from emuray.core.receptors import OPTIONAL, Receptors
from emuray.core.rows import blocks
from emuray.core.samples import Samples
from emuray.errors import InputError, warn
from emuray.io.flux.loading import FluxFiles
from emuray.io.footprints.grids import read_grid
from emuray.io.footprints.loading import Loaded
from emuray.io.footprints.spooling import LayerPolicy
from emuray.io.footprints.writers import paris
from emuray.io.footprints.writers.observed import observed_attributes, observed_columns
from emuray.io.footprints.writers.zarr_store import Growing
from emuray.io.met.loading import terrain_of
from emuray.io.observations.errors_table import errors_csv
from emuray.io.storage.atomic import write_text
from emuray.io.storage.urls import AnyPath, as_path
from emuray.io.targets.samples import NoTargets, Wanted, read_kernels
from emuray.methods.interpolation.coverage import extrapolated
from emuray.methods.output import emulation
from emuray.methods.output.averaging import of_samples
from emuray.methods.problem import Problem, with_guides
from emuray.methods.registry import METHODS
from emuray.methods.surrogate.carried import Carried
from emuray.methods.surrogate.products import Products
from emuray.results import Emulation
from emuray.runtime.session import Session
from emuray.runtime.workspace import Workspace
from emuray.transport.weather.areas import Area
from emuray.workflows.steps.carrying import (
    fit_to_carry,
    hours_back_of,
    save_fit,
    stated_hours_back,
    targets_without_runs,
)
from emuray.workflows.steps.loss import lifetimes_of
from emuray.workflows.steps.meteorology import Decided, layer_hours, met_job, record_pictures, tell_of_surrogate
from emuray.workflows.steps.parts import Part, SetApart
from emuray.workflows.steps.problems import make_problem, wanted_gases, wanted_targets, with_flux
from emuray.workflows.steps.reading import no_runs, read_guides, read_known
from emuray.workflows.steps.resuming import resuming
from emuray.workflows.steps.safeguard import Safeguard
from emuray.workflows.steps.sizing import check_driver, check_size
from emuray.workflows.steps.weather import OpenMet, met_attributes
from emuray.workflows.steps.weighting import weightings_of
from emuray.workflows.steps.writing import Writer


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


class Posed(NamedTuple):
    """What is to be emulated, and how it is to be written.

    Attributes:
        runs: What it is emulated from.
        problem: Its targets are the releases of `rows`.
        samples: The targets that were asked for.
        rows: The output's, which in PARIS files are releases, and include the known ones.
        descriptions: How the observations and the fluxes were understood.
        writer: It has checked the output.
    """

    runs: Runs
    problem: Problem
    samples: Samples
    rows: Samples
    descriptions: list[Description]
    writer: Writer


class Performed(NamedTuple):
    """What was emulated and fitted, and how many pieces of work an earlier command had done."""

    notes: Emulation
    recalled: int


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
        first_target: For a job in parts, see `Parts`.
        decided: With meteorology, what the first part decided for all.
    """

    session: Session
    output: AnyPath
    safeguard: Safeguard
    opened: OpenMet | None
    like: Carried | None
    fluxes: FluxFiles | None
    in_memory: bool
    picture: AnyPath | None
    first_target: Callable[[np.datetime64], np.datetime64] | None = None
    decided: Decided | None = None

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
        return bool(self.fluxes and self.fluxes.varies_within_a_day)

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
        if guides and not (self.first_target or self.opened) and (part.at is not None or settings.every):
            _check_bearing(guides, samples.releases)
        for description in samples.descriptions:
            session.say(str(description))
        descriptions = [*samples.descriptions, *(self.fluxes.descriptions if self.fluxes else ())]
        check_gases(descriptions)
        # OpenGHG has its own observations, and averages footprints over them itself.
        rows = Samples.of(_with_known(samples.releases, either.receptors)) if self._as_paris else samples
        written = _for_writing(runs.loaded)
        transport = None
        if self.opened:
            gas = next(iter([*wanted.gases, *(one.gas for one in descriptions if one.gas)]), None)
            self.decided = self.decided or self._decide(self.opened, runs, written, like, rows.releases, gas)
            quantity = self.decided.lifetimes.stated_in(written.footprints.quantity)
            kernels = None if part.at is None else read_kernels(part.at, wanted.gases)
            if settings.column or quantity.kind == "column" or (rows.releases.depths > 0).any():
                quantity = replace(quantity, weights=weightings_of(settings, known, kernels).of_targets)
            written = replace(written, footprints=replace(written.footprints, quantity=quantity))
            transport = met_job(session, settings, self.decided._replace(like=like), known, rows.releases, kernels)
        guiding = guides.footprints if guides else None
        problem = make_problem(session, settings, known, rows.releases, guiding, transport)
        if self.fluxes:
            problem = with_flux(problem, self.fluxes, space)
        # With no run, a saved fit gives the units of the output that it was made with, so that the two can be joined.
        units = like.units if like and runs.stand_in else None
        writer = Writer(session, written, rows.receptors, self.output, self.safeguard, problem.layer_hours > 0, units)
        return Posed(runs, problem, samples, rows, descriptions, writer)

    def _decide(
        self, opened: OpenMet, runs: Runs, written: Loaded, like: Carried | None, targets: Receptors, gas: str | None
    ) -> Decided:
        """From the runs and the targets of the first part. `written` describes the output, of any `gas`."""
        known = runs.known
        # A measurement is a target only if the meteorology covers an hour before it.
        covered = opened.met.times[0] + np.timedelta64(1, "h")
        first_target = partial(self.first_target, covered) if self.first_target else targets.time.min
        hours_back = hours_back_of(self.session.config.emulate, known, like, opened.met, first_target)
        own_hours = max(loaded.footprints.hours_back for loaded in runs.loaded)
        products = Products(
            layer_hours(own_hours, hours_back) if self._needs_layers else own_hours,
            paris.boundary_heights(written) if self._as_paris else None,
        )
        lifetimes = lifetimes_of(self.session, self.session.config.emulate, known.quantity, len(known) > 0, gas)
        if self._as_paris and lifetimes.of_targets < np.inf:
            warn("the particles' mean ages at the boundary are not emulated, so OpenGHG's baseline will lack the loss")
        return Decided(
            opened, hours_back, like, products, lifetimes, Area.of(known.grid) if self.first_target else None
        )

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

    def perform(self, posed: Posed, space: Workspace, store: Growing | None = None, apart: int = 0) -> Performed:
        """Fit, emulate and write. A part goes into a `store`, and is `SetApart` under the number `apart`."""
        session = self.session
        settings = session.config.emulate
        runs, problem, samples, rows, descriptions, writer = posed
        problem = replace(problem, seed=problem.seed + apart)
        executor = resuming(session, "emulate", space, runs.loaded, problem, rows.sample, *[apart] * bool(store))
        notes, emulated = emulation.emulate(problem, settings.method, executor, rows.sample)
        _tell_of_fit(session, notes, len(rows.releases))
        taught = emulated.releases.taught
        attributes = _attributes(settings.method, problem, rows, notes) | as_attributes(descriptions)
        if self.opened and (job := problem.transport):
            attributes |= met_attributes(self.opened.met, job.surrogate.model)
            if taught:
                record_pictures(session, job.for_runs(taught.surrogate), problem.known, self.picture)
        output = SetApart(emulated, apart) if apart else emulated
        writer.write(output, executor, "Emulating", attributes, observed_columns(rows.measured), store=store)
        if settings.errors:
            table = as_path(settings.errors)
            write_text(table, errors_csv(samples, of_samples(samples, rows, Prediction.concat(writer.signals))))
            session.wrote("errors", table)
        if self.opened and problem.transport and settings.save_fit:
            save_fit(session, self.opened.met, problem, taught, writer.units)
        return Performed(notes, executor.counts["recalled"])


def _tell_of_fit(session: Session, notes: Emulation, targets: int) -> None:
    """Say what was fitted, and warn of targets that are far from every run."""
    if notes["extrapolated"]:
        warn(
            f"{notes['extrapolated']:,} of {targets:,} targets are far from all known footprints, "
            "and are flagged `extrapolated`"
        )
    if "transport" in notes:
        tell_of_surrogate(session, notes["transport"])
    for line in _choices(notes, session.config.emulate.method):
        session.say(line)


def _attributes(method: str, problem: Problem, rows: Samples, notes: Emulation) -> dict[str, Any]:
    """The global attributes that say how an output was made, and what its axes hold."""
    attributes = {"method": method, "model_hash": problem.model.hash, "seed": np.int32(problem.seed)}
    attributes |= {"fit": json.dumps(notes), **observed_attributes(rows.measured)}
    if METHODS[method].as_published:
        attributes["variant"] = "as published" if problem.as_published else "with residuals"
    if problem.flux and len(problem.flux.sources) > 1:
        attributes["flux_sources"] = json.dumps([source.name for source in problem.flux.sources])
    return attributes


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


def _choices(notes: Emulation, method: str) -> list[str]:
    """A line on the guides, and on each mixture that `auto` chose. Warns of any that could not be calibrated."""
    lines = []
    if guided := notes.get("guided"):
        checked = (
            "calibrated on {pairs} full runs, by {cell_factor:.2f}"
            if guided["pairs"]
            else "not checked against full runs"
        )
        lines.append(f"{guided['guided']:,} targets have a guide; their sd is {checked.format(**guided)}")
    for situation, found in notes.get("calibration", {}).items():
        where = "within series" if situation == "in_series" else "at new places"
        if not found["cases"]:
            warn(f"there are too few known footprints to cross-validate targets {where}, so their sd is not calibrated")
        if method == "auto":
            weights = ", ".join(f"{weight:.0%} {name}" for name, weight in found["weights"].items())
            expected = "; in {cases} cross-validation cases it had {mse_ratio:.2f} of linear's squared error"
            lines.append(f"auto {where}: {weights}{expected.format(**found) if found['cases'] else ''}")
    return lines

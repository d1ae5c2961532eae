"""`emuray emulate`: known footprints and targets in, emulated footprints out."""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from emuray.config.sections import Config
from emuray.core.description import as_attributes, check_gases
from emuray.core.footprints import Footprints
from emuray.core.neighbours import ReceptorIndex
from emuray.core.prediction import Prediction
from emuray.core.receptors import Receptors
from emuray.core.rows import blocks
from emuray.core.samples import Samples
from emuray.errors import InputError, warn
from emuray.io.footprints.grids import read_grid
from emuray.io.footprints.loading import Loaded
from emuray.io.footprints.readers.finding import Files
from emuray.io.footprints.spooling import LayerPolicy
from emuray.io.footprints.writers.observed import observed_attributes, observed_columns
from emuray.io.met.finding import met_files
from emuray.io.met.loading import open_met, terrain_of
from emuray.io.observations.errors_table import errors_csv
from emuray.io.storage.atomic import write_text
from emuray.io.storage.fit_file import read_fit
from emuray.io.storage.urls import AnyPath, as_path
from emuray.io.targets.samples import Wanted, read_kernels
from emuray.methods.carried import Carried
from emuray.methods.interpolation.coverage import extrapolated
from emuray.methods.output import emulation
from emuray.methods.output.averaging import of_samples
from emuray.methods.output.sizing import core_seconds
from emuray.methods.problem import Problem, with_guides
from emuray.methods.registry import METHODS, having
from emuray.results import Emulation
from emuray.runtime.session import Session
from emuray.workflows.steps.carrying import covering, fit_to_carry, save_fit, targets_without_runs
from emuray.workflows.steps.meteorology import (
    check_met_settings,
    met_attributes,
    record_pictures,
    tell_of_surrogate,
    with_layers,
    with_met,
)
from emuray.workflows.steps.problems import make_problem, open_flux, preferred_gases, wanted_targets, with_flux
from emuray.workflows.steps.reading import gather, is_given, no_runs, read_guides, read_known
from emuray.workflows.steps.recording import record_emulation, record_inputs
from emuray.workflows.steps.resuming import resuming
from emuray.workflows.steps.sizing import check_driver, check_size
from emuray.workflows.steps.writing import Writer, check_footprint_output


def emulate(
    session: Session,
    files: Files | None,
    output: AnyPath,
    at: Any,
    flux: Any,
    guide: Files | None,
    in_memory: bool = False,
    picture: AnyPath | None = None,
) -> Emulation:
    """Write the footprints of the targets `at`, or of those of `every`, with mole fractions if there is a `flux`.

    With a `guide` and neither of those, the guides' receptors are the targets. `in_memory` says that the caller will
    read the whole output. With meteorology, `picture` gets a known run beside the surrogate's footprint of it.
    """
    settings = session.config.emulate
    as_paris = settings.format == "paris"
    check_request(session.config, at is not None, is_given(guide), is_given(files))
    others = at, flux, settings.model, settings.like
    inputs, guide_inputs, read = gather(session, files, *others, guide=guide, are_needed=not settings.met)
    weather_files = met_files(settings.met) if settings.met else {}
    read += weather_files
    check_footprint_output(session, output, read)
    like = read_fit(settings.like) if settings.like else None
    fluxes = open_flux(session, settings, flux)
    if settings.errors and not fluxes:
        raise InputError("--errors gives the errors of mole fractions, which need a --flux")
    layers: LayerPolicy = "any" if fluxes and fluxes.varies_within_a_day else "meant"
    asked = session.config.reading.layers
    needs_layers = asked == "keep" or (asked == "auto" and layers == "any")
    if weather_files and needs_layers:
        layers = "optional"  # The surrogate supplies them.

    with session.workspace(output) as space:
        full = read_known(session, inputs, space, ancillary=as_paris, layers=layers) if inputs else None
        guides = None
        if guide_inputs:
            guides = read_guides(session, guide_inputs, space, full, as_paris, layers, settings.method != "guided")
        loaded = [one for one in (full, guides) if one]
        if not loaded:
            assert like and session.config.reading.grid
            loaded = [no_runs(read_grid(session.config.reading.grid), like)]
        known = full.footprints if full else loaded[0].footprints.select(np.arange(0))
        runs = with_guides(known, guides.footprints) if guides else known
        met = open_met(weather_files, session.progress.each) if weather_files else None
        check_count = partial(check_size, session.config, runs, output, in_memory)
        wanted = Wanted(preferred_gases(session, runs, fluxes))
        if met:
            like = like or fit_to_carry(settings, known)
            wanted = Wanted(wanted.gases, covering(met, settings, known, like), partial(terrain_of, met))
        samples = _samples(session, at, runs, guides, check_count, wanted, like)
        for description in samples.descriptions:
            session.say(str(description))
        descriptions = [*samples.descriptions, *(fluxes.descriptions if fluxes else ())]
        check_gases(descriptions)
        # OpenGHG has its own observations, and averages footprints over them itself.
        rows = Samples.of(_with_known(samples.releases, runs.receptors)) if as_paris else samples
        problem = make_problem(session, settings, known, rows.releases)
        if guides:
            problem = replace(problem, guides=guides.footprints)
        if met:
            kernels = None if at is None else read_kernels(at, wanted.gases)
            problem = with_met(session, settings, problem, met, like, space, kernels)
            if needs_layers:
                problem = with_layers(problem)
        if fluxes:
            problem = with_flux(problem, fluxes, space)
        writer = Writer(session, _for_writing(loaded), rows.receptors, output, read, layered=problem.ages is not None)

        session.stay_local_if_small(core_seconds(problem, settings.method))
        executor = resuming(session, "emulate", space, loaded, problem, rows.sample)
        record_inputs(session.run, "emulate", full, guides)
        session.run.params({"emulate.model_hash": problem.model.hash})
        notes, emulated = emulation.emulate(problem, settings.method, executor, rows.sample)
        _tell_of_fit(session, notes, len(rows.releases))
        if "transport" in notes:
            record_pictures(session, emulated.releases.problem, picture)
            if as_paris and notes["transport"]["used"]:
                writer.follow_particles(emulated.releases.problem)
        attributes = (
            _attributes(settings.method, problem, rows, notes) | as_attributes(descriptions) | met_attributes(met)
        )
        writer.write(emulated, executor, "Emulating", attributes, observed_columns(rows.measured))
        if settings.errors:
            table = as_path(settings.errors)
            write_text(table, errors_csv(samples, of_samples(samples, rows, Prediction.concat(writer.signals))))
            session.wrote("errors", table)
        if met and settings.save_fit:
            save_fit(session, as_path(settings.save_fit), met, problem, notes.get("transport"))
        record_emulation(session.run, notes, settings.method)
        session.run.metrics({"recalled": executor.counts["recalled"]})
    return notes


def _samples(
    session: Session,
    at: Any,
    runs: Footprints,
    guides: Loaded | None,
    check_count: Callable[[int], None],
    wanted: Wanted,
    like: Carried | None,
) -> Samples:
    """The targets: those that were asked for, or else the guides' receptors."""
    step = session.config.emulate.every
    if guides and at is None and step is None:
        check_count(len(guides.footprints))
        return Samples.of(guides.footprints.receptors)
    if len(runs):
        samples = wanted_targets(at, step, runs, check_count, wanted)
    else:
        assert like is not None
        samples = targets_without_runs(session, at, runs.grid, like, wanted)
        check_count(len(samples.receptors))
    check_driver(session.config, len(samples.releases))
    if guides and not wanted.in_met:
        _check_bearing(guides, samples.releases)
    return samples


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


def check_request(config: Config, has_at: bool, has_guide: bool, has_files: bool) -> None:
    """Refuse settings that contradict each other, before anything is read."""
    settings = config.emulate
    entry = METHODS[settings.method]
    has_step = settings.every is not None
    if (has_at and has_step) or not (has_at or has_step or has_guide):
        raise InputError("give the targets with either --at or --every")
    if settings.format == "paris" and settings.members:
        raise InputError("PARIS files have no place for --members: write those in the emuray layout")
    if settings.as_published and not entry.as_published:
        raise InputError(f"--as-published is for the paper's methods: give --method {having('as_published')}")
    if settings.as_published and config.reading.use_emulated:
        warn("--as-published takes the footprints of --use-emulated as exact, so its sd leaves out theirs")
    check_met_settings(settings, [settings.method])
    if settings.met and not (has_files or has_guide) and not (settings.like and config.reading.grid and has_at):
        raise InputError("no input files were given: without any run, --met needs --like, --grid and --at")
    if has_guide and not entry.with_guides:
        raise InputError(
            f"--method {settings.method} cannot use guides: use {having('with_guides')}, or leave out --guide"
        )
    if not has_guide and (not (entry.plain or settings.met) or config.reading.guide_particles):
        raise InputError("--method guided and --guide-particles need runs with few particles: give them with --guide")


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
        if name not in ("time", "depth")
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

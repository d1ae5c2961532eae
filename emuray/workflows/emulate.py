"""`emuray emulate`: known footprints and targets in, emulated footprints out."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from emuray.config.building import amend
from emuray.config.sections import Config
from emuray.core.geometry.grid import Grid
from emuray.core.maps.quantity import Quantity
from emuray.core.maps.units import Units
from emuray.core.measurements.description import Description, as_attributes
from emuray.core.work.fingerprint import fingerprint
from emuray.errors import InputError, warn
from emuray.fits.like import read_like
from emuray.io.footprints.loading import plan_reading
from emuray.io.footprints.readers.finding import Files, expand
from emuray.io.footprints.writers.zarr_store import Growing
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.finding import Input, label
from emuray.io.storage.transfers import remove
from emuray.io.storage.urls import AnyPath, as_path
from emuray.io.targets.samples import NoTargets
from emuray.methods.output.sizing import core_seconds
from emuray.methods.registry import METHODS, having
from emuray.methods.surrogate.carried import Carried
from emuray.report.caveats import caveat_of
from emuray.report.evidence import Judged
from emuray.results import Emulation
from emuray.runtime.session import Session
from emuray.runtime.workspace import Workspace
from emuray.workflows.steps.appending import AllThere, check_append
from emuray.workflows.steps.emulating import Job, Posed
from emuray.workflows.steps.inverting import check_inversion_settings, tell_of_means
from emuray.workflows.steps.judging import judge, with_observed, write_report
from emuray.workflows.steps.meteorology import check_met_settings
from emuray.workflows.steps.nesting import Nest, with_finer_grid_inside
from emuray.workflows.steps.parts import Part, cut
from emuray.workflows.steps.performing import Performed, perform
from emuray.workflows.steps.problems import open_flux
from emuray.workflows.steps.reading import gather, is_given
from emuray.workflows.steps.recording import record_emulation, record_inputs
from emuray.workflows.steps.safeguard import Safeguard
from emuray.workflows.steps.weather import open_ensemble, open_weather, weather_files
from emuray.workflows.steps.writing import check_footprint_output

NO_FILES = "no input files were given: without any run, --met needs --like, --grid and --at"


class Emulated(NamedTuple):
    """The `notes` on a job; and if it was from meteorology, and something was emulated, how it is `judged`."""

    notes: Emulation
    judged: Judged | None


def emulate(
    session: Session,
    files: Files | None,
    output: AnyPath,
    at: Any,
    flux: Any,
    guide: Files | None,
    in_memory: bool = False,
    picture: AnyPath | None = None,
    needs_fit: bool = False,
) -> Emulated:
    """Write the footprints of the targets `at`, or of those of `every`, with mole fractions if there is a `flux`.

    With a `guide` and neither of those, the guides' receptors are the targets. The other arguments are as in `Job`.
    """
    started = perf_counter()
    session.config = _with_first_member(with_finer_grid_inside(session.config))
    session.config = _with_surrogate_particles(session.config, is_given(files) and is_given(guide))
    settings = session.config.emulate
    check_request(session.config, at is not None, is_given(guide), is_given(files))
    check_inversion_settings(session.config, is_given(flux))
    check_append(settings, output)
    inputs, guide_inputs = gather(session, files, guide, are_needed=not settings.met)
    audit = expand(settings.audit, session.config.reading.nest) if settings.audit else []
    inputs = _with_audit(inputs, audit)
    weather = weather_files(session, settings.met)
    members = {path: weather_files(session, path) for path in settings.met_member}
    safeguard = Safeguard(session, "emulate", files=files, guide=guide, at=at, flux=flux)
    check_footprint_output(session, output, safeguard, "emulate")
    like = read_like(settings.like) if settings.like else None
    if like and not (inputs or guide_inputs):
        session.config = _with_grid(session.config, like)
    fluxes = open_flux(session, settings, flux)
    if settings.errors and not fluxes:
        raise InputError("--errors gives the errors of mole fractions, which need a --flux")
    nest = Nest.of(session, files, guide, fluxes) if fluxes else None
    whole = Part(at, plan_reading(inputs), plan_reading(guide_inputs))

    with session.workspace(output) as space:
        opened = open_ensemble(session, weather, members, space) if fluxes else open_weather(session, weather, space)
        parts = cut(session, whole, output)
        job = Job(
            session,
            output,
            safeguard,
            opened,
            like,
            fluxes,
            in_memory,
            picture,
            parts,
            nest,
            tuple(map(label, audit)),
            needs_fit,
        )
        try:
            done = _in_parts(job, parts.each, space) if parts else _at_once(job, whole, space)
        except AllThere:
            done = Performed(Emulation(emulated=0, known=0, extrapolated=0), 0, Counter(), 0)
        record_emulation(session.run, done.notes, settings.method)
        session.run.metrics({"recalled": done.recalled})
        tell_of_means(session, done.sums, done.rows)
        seconds = perf_counter() - started
        judged = judge(session, done.evidence, done.notes, done.sums, done.rows, seconds) if done.evidence else None
    if judged and settings.report:
        judged = replace(with_observed(judged, output), caveat=caveat_of([Path(label(item)) for item in inputs]))
        write_report(session, judged, as_path(settings.report))
    return Emulated(done.notes, judged)


def _with_audit(inputs: list[Input], audit: list[Input]) -> list[Input]:
    """The audit's runs are known too. A folder of inputs may hold them."""
    paths = {item.resolve() for item in audit if isinstance(item, AnyPath)}
    return [*(item for item in inputs if not (isinstance(item, AnyPath) and item.resolve() in paths)), *audit]


def _with_first_member(config: Config) -> Config:
    """Without --met, the first member of the weather gives the footprints."""
    members = config.emulate.met_member
    if len(set(members)) < len(members) or (len(members) == 1 and config.emulate.met == members[0]):
        raise InputError("the same weather is given as two members: give each once")
    if config.emulate.met or not members:
        return config
    if len(members) == 1:
        raise InputError("one member is no ensemble: repeat --met-member, or give a file of several members to --met")
    return config.model_copy(update={"emulate": amend(config, {"emulate.met": members[0]}).emulate})


def _with_surrogate_particles(config: Config, has_runs_and_guides: bool) -> Config:
    """The full runs' count of particles matters only beside guides, so elsewhere --particles is the surrogate's."""
    count = config.reading.particles
    if not (count and config.emulate.met) or has_runs_and_guides or config.emulate.surrogate_particles:
        return config
    return config.model_copy(update={"emulate": amend(config, {"emulate.surrogate_particles": count}).emulate})


def _with_grid(config: Config, like: Carried) -> Config:
    """With no run, the grid is the user's, or else that of FLEXPART's options."""
    if not (config.reading.grid or like.grid):
        raise InputError(NO_FILES)
    grid = config.reading.grid or like.grid
    return config.model_copy(update={"reading": amend(config, {"reading.grid": grid}).reading})


def _at_once(job: Job, whole: Part, space: Workspace) -> Performed:
    """A job whose receptors are all held together."""
    session = job.session
    runs = job.read_runs(whole, space)
    posed = job.pose(whole, runs, space)
    session.stay_local_if_small(core_seconds(posed.problem, session.config.emulate.method))
    record_inputs(session.run, "emulate", runs.full, runs.guides)
    session.run.params({"emulate.model_hash": posed.problem.model.hash})
    return perform(job, posed, space)


def _in_parts(job: Job, parts: Iterator[Part], space: Workspace) -> Performed:
    """One part after another into one store. Runs are read again only for a part that needs others."""
    session = job.session
    store = Growing(job.output, session.config.emulate.append and job.output.exists())
    done: list[Performed] = []
    descriptions: dict[Description, None] = {}
    digests: list[str] = []  # Each set of runs that was read has one.
    shards = runs = first = None
    nothing_left: Exception = NoTargets("no target is left")
    for number, part in enumerate(parts):
        session.say(f"Part {number + 1}")
        if runs is None or shards != (part.known, part.guides):
            shards = part.known, part.guides
            remove(space.input)
            runs = job.read_runs(part, space)
            digests.append(fingerprint([one.digest for one in runs.loaded]))
        own_space = space.of_part(number)
        try:
            posed = job.pose(part, runs, own_space)
        except NoTargets as error:
            warn(f"part {number + 1} is left out: {error}")
            nothing_left = nothing_left if isinstance(nothing_left, AllThere) else NoTargets(str(error))
            continue
        except AllThere:
            nothing_left = AllThere()
            continue
        first = first or _Likeness.of(posed)
        first.check(posed)
        done.append(perform(job, posed, own_space, store, apart=len(digests) - 1))
        descriptions |= dict.fromkeys(posed.descriptions)
        del posed  # Its receptors would otherwise be held while the next ones are read.
    if not first:
        raise nothing_left

    each = [one.notes for one in done]
    notes = each[0].copy()
    notes["parts"] = each
    for name in ("emulated", "known", "extrapolated"):
        notes[name] = sum(one[name] for one in each)
    seed = np.int32(session.config.seed)
    store.finish({"fit": json.dumps(notes), "seed": seed} | as_attributes(list(descriptions)))
    session.written.append(("footprints", job.output))
    session.run.about(job.output.name)
    session.run.params({"emulate.data_hash": fingerprint(digests), "emulate.model_hash": first.model_hash})
    sums: Counter[str] = Counter()
    for one in done:
        sums.update(one.sums)
    return Performed(notes, sum(one.recalled for one in done), sums, sum(one.rows for one in done), done[0].evidence)


class _Likeness(NamedTuple):
    """What all the parts of a job must share with the first, whose first file is `origin`."""

    origin: str
    grid: Grid
    units: Units
    quantity: Quantity
    maps_per_target: int
    model_hash: str

    @classmethod
    def of(cls, posed: Posed) -> "_Likeness":
        """That of a part."""
        origin = next(iter(posed.runs.loaded[0].origins), "--grid")
        problem = posed.problem
        writer = posed.writer
        return cls(
            origin, problem.known.grid, writer.units, writer.quantity, problem.maps_per_target, problem.model.hash
        )

    def check(self, posed: Posed) -> None:
        """Refuse a part that could not go into the same output."""
        other = self.of(posed)
        with naming_the_file(other.origin):
            self.quantity.merged(other.quantity, self.origin)
            if not self.grid.matches(other.grid):
                raise InputError(f"its grid ({other.grid}) is not that of {self.origin} ({self.grid})")
            if self.units != other.units:
                raise InputError(f"its units are not those of {self.origin}: give --units")
            if self.maps_per_target != other.maps_per_target:
                raise InputError(f"it has other hourly layers than {self.origin}: give --layers drop")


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
    if settings.met and not (has_files or has_guide) and not (settings.like and has_at):
        raise InputError(NO_FILES)
    if has_guide and not entry.with_guides:
        raise InputError(
            f"--method {settings.method} cannot use guides: use {having('with_guides')}, or leave out --guide"
        )
    if not has_guide and (not (entry.plain or settings.met) or config.reading.guide_particles):
        raise InputError("--method guided and --guide-particles need runs with few particles: give them with --guide")

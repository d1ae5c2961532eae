"""From a problem that has been posed to its rows in the output: fitting, emulating and writing."""

import json
from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from emuray.core.maps.prediction import Output, Prediction
from emuray.core.maps.schema import LABELS
from emuray.core.measurements.description import as_attributes
from emuray.core.measurements.samples import Samples
from emuray.core.work.executor import Executor
from emuray.core.work.fingerprint import fingerprint
from emuray.errors import warn
from emuray.io.footprints.writers.netcdf import Areas
from emuray.io.footprints.writers.observed import observed_attributes, observed_columns
from emuray.io.footprints.writers.zarr_store import Growing
from emuray.io.met.leg_files import LegFiles
from emuray.io.observations.errors_table import errors_csv
from emuray.io.storage.atomic import write_text
from emuray.io.storage.urls import as_path
from emuray.methods.output import emulation
from emuray.methods.output.apportioning import Apportioning
from emuray.methods.output.averaging import of_samples
from emuray.methods.output.nesting import Nested, covered_by
from emuray.methods.output.releases import EmulatedOutput
from emuray.methods.output.weather_members import WithTransportSd
from emuray.methods.problem import Problem
from emuray.methods.registry import METHODS
from emuray.methods.surrogate.job import Sharing
from emuray.methods.transport.teaching import audited
from emuray.report.evidence import Evidence
from emuray.results import Emulation
from emuray.runtime.session import Session
from emuray.runtime.workspace import Workspace
from emuray.workflows.steps.appending import first_free_group
from emuray.workflows.steps.carrying import save_fit
from emuray.workflows.steps.emulating import Job, Posed
from emuray.workflows.steps.jacobian import region_count
from emuray.workflows.steps.judging import evidence_of
from emuray.workflows.steps.meteorology import record_pictures, tell_of_surrogate
from emuray.workflows.steps.parts import SetApart
from emuray.workflows.steps.resuming import resuming
from emuray.workflows.steps.weather import met_attributes


class Performed(NamedTuple):
    """What came of a job, or of one part.

    Attributes:
        notes: What was emulated and fitted.
        recalled: How many pieces of work an earlier command had done.
        sums: The `Writer`'s.
        rows: How many were written.
        evidence: With meteorology, what the job can be judged by.
    """

    notes: Emulation
    recalled: int
    sums: Counter[str]
    rows: int
    evidence: Evidence | None = None


def perform(job: Job, posed: Posed, space: Workspace, store: Growing | None = None, apart: int = 0) -> Performed:
    """Fit, emulate and write. A part goes into a `store`, and is `SetApart` under the number `apart`."""
    session = job.session
    settings = session.config.emulate
    runs, problem, samples, rows, descriptions, writer, inner = posed
    problem = replace(problem, seed=problem.seed + apart)
    loaded = [*runs.loaded, *(inner.loaded if inner else ())]
    of_inner = inner.problem.flux.identity if inner and inner.problem.flux else []
    executor = resuming(
        session, "emulate", space, loaded, problem, rows.sample, *of_inner, problem.audited, *[apart] * bool(store)
    )
    leg_files = LegFiles(executor.folder)
    if problem.transport and settings.far_field != "own":
        sharing = Sharing(leg_files, is_forced=settings.far_field == "shared")
        problem = replace(problem, transport=replace(problem.transport, sharing=sharing))
    has_members = job.opened and job.opened.members
    needs_fit = any(
        (job.needs_fit, settings.boundary, settings.end_points, settings.report, job.audit, inner, has_members)
    )
    notes, emulated = emulation.emulate(problem, settings.method, executor, rows.sample, needs_fit)
    _tell_of_fit(session, notes, len(rows.releases))
    taught = emulated.releases.taught
    if taught and settings.accuracy:
        session.say(
            f"for --accuracy {100 * settings.accuracy:.3g}%, each target has {taught.surrogate.particles:,} particles"
        )
    attributes = _attributes(settings.method, problem, rows, notes) | as_attributes(descriptions)
    evidence = None
    if job.opened and (met_job := problem.transport):
        attributes |= met_attributes(job.opened, met_job.surrogate.model)
        if taught:
            record_pictures(session, met_job.for_runs(taught.surrogate), problem.for_fitting.known, job.picture)
            compared = audited(problem, met_job, taught, executor) if problem.audited.size else taught.left_out
            evidence = evidence_of(job.opened, problem, taught, compared, runs)
    for earlier in () if settings.mix_fits or not notes["emulated"] else writer.earlier:
        earlier.check_fit(attributes)

    outputs = [emulated]
    if inner and inner.loaded:
        inner_notes, on_inner = emulation.emulate(inner.problem, settings.method, executor, rows.sample, needs_fit)
        session.say("On the inner grid:")
        _tell_of_fit(session, inner_notes, len(rows.releases))
        attributes["nest_fit"] = json.dumps(inner_notes)
        outputs.append(on_inner)
    elif inner:
        outputs.append(emulation.by_outer_fit(inner.problem, emulated))
    output = _combined(job, posed, outputs, executor)
    if job.jacobian:
        attributes |= job.jacobian.attributes
        executor = executor.within(fingerprint(*job.jacobian.identity))
    # The coordinates of errors depend on the runs, so rows that are added to others cannot be compared with them.
    group = apart + (first_free_group(list(writer.earlier)) if len(problem.runs) else 0)
    output = SetApart(output, group) if group else output
    writer.write(output, executor, "Emulating", attributes, observed_columns(rows.measured), store=store)
    if taught and taught.shared:
        leg_files.clear()  # Those of a job's many parts would fill a disk.
    if settings.errors:
        table = as_path(settings.errors)
        write_text(table, errors_csv(samples, of_samples(samples, rows, Prediction.concat(writer.signals))))
        session.wrote("errors", table)
    if job.opened and problem.transport and settings.save_fit:
        save_fit(session, job.opened.met, problem.for_fitting, taught, writer.units)
    return Performed(notes, executor.counts["recalled"], writer.sums, len(rows.receptors), evidence)


def _combined(job: Job, posed: Posed, outputs: list[EmulatedOutput], executor: Executor) -> Output:
    """One output from that of each grid, with any Jacobian and transport error. The writer learns of its `Areas`."""
    problems = [output.releases.problem for output in outputs]
    outer, *nests = (problem.known.grid for problem in problems)
    counted = [1 - covered_by(nests[0], outer), None] if nests else [None]
    jacobian = job.jacobian
    if jacobian and not jacobian.regions:
        count = region_count(str(job.session.config.emulate.regions))
        shares = [
            np.ones(one.known.grid.shape) if own is None else own for one, own in zip(problems, counted, strict=True)
        ]
        jacobian.cut_regions(count or 1, outputs, shares, executor)
    regions = jacobian.regions if jacobian else []
    posed.writer.areas = Areas(next(iter(nests), None), tuple(one.numbers for one in regions))

    outputs = list(outputs)
    for number, problem in enumerate(problems):
        if problem.flux and problem.is_apportioned:
            apportioning = Apportioning(problem.flux, counted=counted[number])
            if jacobian:
                apportioning = replace(apportioning, regions=regions[number], periods=jacobian.periods)
            outputs[number] = outputs[number].apportioned(apportioning)
    output: Output = outputs[0]
    if nests:
        factor = problems[1].known.units.factor_to(posed.writer.units, nests[0]).astype(np.float32)
        output = Nested(outputs[0], outputs[1], factor)
    return WithTransportSd(output) if problems[0].transport and problems[0].transport.members else output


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
        attributes[LABELS["source"]] = json.dumps([source.name for source in problem.flux.sources])
    return attributes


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

"""Judging a job from meteorology by its own targets, and writing its report."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import xarray as xr

from emuray.core.work.rows import spread_over
from emuray.io.met.inspection import summarise
from emuray.io.netcdf.opening import open_netcdf
from emuray.io.storage.atomic import write_text
from emuray.io.storage.urls import AnyPath
from emuray.methods.problem import Problem
from emuray.methods.transport.comparing import Comparison
from emuray.methods.transport.search import LEAST_RUNS
from emuray.methods.transport.teaching import Taught
from emuray.report import verdict
from emuray.report.evidence import Evidence, Judged
from emuray.results import Emulation
from emuray.runtime.session import Session
from emuray.simulation.programs.runs import seconds_of
from emuray.uncertainty.audit import Targets, expected, judged
from emuray.workflows.steps.carrying import conditions_of
from emuray.workflows.steps.reading import Runs
from emuray.workflows.steps.weather import OpenMet
from emuray.workflows.steps.writing import SIZE, VARIANCE

MOST_PLOTTED = 5000  # So many rows are drawn against their observations.


def evidence_of(opened: OpenMet, problem: Problem, taught: Taught, compared: Comparison | None, runs: Runs) -> Evidence:
    """That of a problem whose surrogate has been `taught`."""
    job = problem.transport
    assert job is not None
    known = problem.known
    model = taught.surrogate.model
    fitted = len(known) - problem.audited.size
    is_carried = job.like is not None and fitted < LEAST_RUNS
    conditions = conditions_of(opened.met, problem.targets, taught.surrogate)
    return Evidence(
        grid=known.grid,
        units=known.units.name,
        model=known.quantity.model or (job.like.model if job.like else ""),
        settings=(job.like and job.like.settings) or known.quantity.settings,
        hours_back=model.hours_back,
        lifetime_hours=1 / 3600 / model.loss.rate if model.loss.rate else math.inf,
        particles=taught.surrogate.most_particles(problem.targets),
        met=summarise(opened.met),
        compared=compared,
        is_audit=problem.audited.size > 0,
        fitted_runs=fitted,
        runs=len(known),
        run_seconds=seconds_of(map(Path, set(runs.full.origins))) if runs.full else math.nan,
        usual_error=taught.usual_error,
        is_unlike=bool(is_carried and job.like and conditions.unlike(job.like.made_on)),
    )


def judge(
    session: Session, evidence: Evidence, notes: Emulation, sums: Mapping[str, float], rows: int, seconds: float
) -> Judged:
    """A job of so many `rows`, with the `Writer`'s `sums`, which took these `seconds` on the clock."""
    settings = session.config.emulate
    means = {name: float(total) / rows for name, total in sums.items()}
    targets = Targets(means[SIZE], means[VARIANCE]) if SIZE in means else None
    if evidence.compared:
        check = judged(
            evidence.compared.pairs, targets, "audit" if evidence.is_audit else "left out", evidence.fitted_runs
        )
    else:
        check = expected(targets, evidence.usual_error)
    if evidence.is_audit:
        session.say(f"the audit: {verdict.on_error(check, rows)} {verdict.on_bias(check)}")
        session.run.metrics({f"audit_{name}": check[name] for name in ("error", "bound", "bias")})
    all_runs_seconds = evidence.run_seconds / max(evidence.runs, 1) * (notes["emulated"] + notes["known"])
    is_nested = bool(settings.inner_grid or settings.with_nest)
    core_seconds = seconds * session.start().cpus
    return Judged(evidence, check, notes, rows, means, core_seconds, all_runs_seconds, is_nested, session.command)


def with_observed(job: Judged, output: AnyPath) -> Judged:
    """With the figure of modelled against observed, if its output is in the emuray layout and has both."""
    from emuray.report.page import observed_figure  # It imports matplotlib, which is slow.

    if output.is_dir() and output.suffix != ".zarr":
        return job
    with open_netcdf(output) as found:
        small = found[[name for name, one in found.variables.items() if one.ndim == 1]]
        some = small.isel(receptor=spread_over(found.sizes["receptor"], MOST_PLOTTED))
        return replace(job, observed=observed_figure(xr.decode_cf(some, decode_timedelta=False)))


def write_report(session: Session, job: Judged, path: AnyPath) -> None:
    """The page of a job alone."""
    from emuray.report.page import render

    with session.progress.stage("Writing the report", 1):
        write_text(path, render(job=job))
    session.wrote("report", path)
    session.run.describe("verdict", " ".join(verdict.opening(job)))

"""A campaign: choose runs, make them, fit, audit, and add runs until the error is known to be small enough."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from emuray.config.building import amend
from emuray.config.sections import Config
from emuray.core.geometry.grid import Array
from emuray.core.measurements.receptors import Receptors
from emuray.errors import InputError
from emuray.evaluation.stopping import Round, next_round, outcome_of
from emuray.io.met.loading import open_met
from emuray.io.storage.urls import AnyPath
from emuray.report import verdict
from emuray.report.caveats import CAVEAT, HOW
from emuray.report.evidence import Judged
from emuray.results import Campaigned, Check
from emuray.runtime.session import Session
from emuray.simulation import example
from emuray.simulation.programs.costs import seconds_for_all
from emuray.simulation.programs.program import OUTPUT, Program
from emuray.simulation.programs.runs import Run
from emuray.workflows import simulate
from emuray.workflows.emulate import emulate
from emuray.workflows.steps.judging import with_observed, write_report
from emuray.workflows.steps.recording import record_emulation
from emuray.workflows.steps.weather import OpenMet, weather_files
from emuray.workflows.suggest import as_table, teaching_runs

INPUTS = "inputs"
RUNS = "runs"
MOST_TRIED = 600  # Of more targets than this, a round emulates only a random sample, until it seems to be the last.
# A round that emulates only a sample leaves these keys of `emulate` as they are by default.
OF_THE_OUTPUT = ("boundary", "end_points", "regions", "period", "met_member", "members", "errors", "save_fit", "format")


def campaign(session: Session, folder: AnyPath, output: AnyPath, report: AnyPath) -> tuple[Campaigned, Judged]:
    """Its runs and any made-up inputs go into a `folder`."""
    folder = simulate.on_disk(folder)
    is_made_up = _supply(session, folder / INPUTS)
    config = session.config
    plan = config.campaign
    met = open_met(weather_files(session, config.emulate.met), session.progress.each)
    lpdm = config.lpdm.model_copy(update={"like": config.emulate.like, "hours_back": config.emulate.hours_back})
    program = simulate.program_of(session, lpdm, met, folder / RUNS)
    targets = simulate.targets_of(session, config.emulate.at, program, met)
    if len(targets) <= plan.first_runs + plan.audit_runs:
        raise InputError(f"there are only {len(targets)} targets, so run them all with `emuray simulate`")
    session.run.about(f"a campaign of {len(targets):,} targets")

    runs = _Runs(session, program, targets, folder / RUNS)
    rng = np.random.default_rng(config.seed)
    tried = np.sort(rng.permutation(len(targets))[:MOST_TRIED])
    checks: list[Check] = []
    seconds = 0.0
    this: Round | None = Round(plan.first_runs, plan.audit_runs)
    outcome = None
    with session.workspace(output.with_name("choosing")) as space:
        opened = OpenMet.of(met, space)
        while this and not outcome:
            session.say(f"Round {len(checks) + 1}: {this.added} runs for the fit, and {this.audited} for its audit")
            if this.added:
                runs.make(teaching_runs(session, opened, targets[runs.is_run] or None, targets, this.added)[0])
            fitted = runs.outputs
            audit = runs.make(rng.choice(np.flatnonzero(~runs.is_run), this.audited, replace=False))
            left = int((~runs.is_run).sum())
            # At least one target is left to be emulated, or there would be nothing to audit.
            affordable = min(plan.budget - int(runs.is_run.sum()), left - 1)
            this = next_round(this, plan.first_runs, affordable)
            for sample in [targets[tried], None] if len(targets) > MOST_TRIED else [None]:
                job = _emulated(session, len(checks) + 1, program, fitted, audit, sample, output)
                seconds += job.seconds
                outcome = outcome_of(job.check, plan.accuracy, left, affordable)
                if this and not outcome:
                    break
            checks.append(job.check)
            session.run.metrics(
                {"audit_error": job.check["error"], "audit_bound": job.check["bound"], "runs": len(targets) - left},
                len(checks),
            )

    done = Campaigned(
        outcome=outcome or "budget",
        accuracy=plan.accuracy,
        budget=plan.budget,
        targets=len(targets),
        runs=len(targets) - left,
        rounds=checks,
    )
    caveat = CAVEAT.format(HOW["flexpart"]) * is_made_up
    all_runs_seconds = (
        seconds_for_all(program, runs.made, targets) if math.isfinite(job.evidence.run_seconds) else math.nan
    )
    job = replace(
        with_observed(job, output), campaign=done, seconds=seconds, all_runs_seconds=all_runs_seconds, caveat=caveat
    )
    session.written = list(dict.fromkeys([("runs", folder / RUNS), *session.written]))
    record_emulation(session.run, job.notes, "transport")
    session.run.params({"campaign.outcome": done["outcome"]})
    write_report(session, job, report)
    for sentence in verdict.opening(job):
        session.say(sentence)
    return done, job


def check_campaign(config: Config) -> None:
    """Refuse settings that contradict it, before anything is run."""
    plan = config.campaign
    settings = config.emulate
    if plan.first_runs + plan.audit_runs > plan.budget:
        raise InputError("campaign.budget must allow at least campaign.first_runs and campaign.audit_runs together")
    given = [settings.at, settings.met, settings.like]
    if any(given) and not all(given):
        raise InputError("a campaign needs emulate.at, emulate.met and emulate.like; or none of them, to make them up")
    if all(given) and not settings.flux:
        raise InputError("a campaign's accuracy is that of mole fractions, so it needs emulate.flux")
    refused: dict[str, object] = {
        "files": settings.files,
        "guide": settings.guide,
        "audit": settings.audit,
        "every": settings.every,
    }
    refused |= {"append": settings.append, "report": settings.report, "column": settings.column}
    for key in (key for key, value in refused.items() if value):
        raise InputError(f"a campaign chooses its own runs and writes its own output: leave out emulate.{key}")
    if config.lpdm.at or config.lpdm.met or config.lpdm.like or config.lpdm.hours_back or config.lpdm.prepare_only:
        raise InputError(
            "of lpdm, a campaign takes only program, particles and most_particles: give the rest in emulate"
        )


def _supply(session: Session, folder: Path) -> bool:
    """Make up the inputs if there are none, and say whether that was so."""
    config = session.config
    if config.emulate.at:
        return False
    with session.progress.stage("Making up the inputs", 1):
        paths = example.write_inputs(folder, config.simulate, config.seed)
    session.say(f"no targets, weather and options were given, so they are made up. They are in {folder}")
    session.config = amend(
        config, {f"emulate.{key}": getattr(config.emulate, key) or path for key, path in paths.items()}
    )
    return True


class _Runs:
    """The real runs of a campaign so far: those `made`, and whether each target `is_run`."""

    def __init__(self, session: Session, program: Program, targets: Receptors, folder: Path) -> None:
        self._session = session
        self._program = program
        self._targets = targets
        self._folder = folder
        self.made: list[Run] = []
        self.is_run = np.zeros(len(targets), bool)

    @property
    def outputs(self) -> list[str]:
        """The folders of their footprints."""
        return [str(run.folder / OUTPUT) for run in self.made]

    def make(self, rows: Array) -> list[str]:
        """Run these targets, unless an interrupted campaign did. Returns their `outputs`."""
        runs = simulate.prepare(self._folder, self._program, self._targets[np.sort(rows)])
        simulate.make(self._session, self._program, [run for run in runs if not run.is_finished()])
        for run in runs:
            self.is_run |= simulate.is_among(self._targets, run.receptors)
        self.made += runs
        return self.outputs[-len(runs) :]


def _emulated(
    session: Session,
    number: int,
    program: Program,
    fitted: list[str],
    audit: list[str],
    sample: Receptors | None,
    output: AnyPath,
) -> Judged:
    """One round's fit and audit, in a run of its own. It writes the `output`, unless it has only a `sample`."""
    settings = session.config.emulate
    changes = {"audit": audit, "hours_back": program.hours_back}
    changes |= {} if "method" in settings.model_fields_set else {"method": "transport"}
    if sample:
        changes |= {key: type(settings).model_fields[key].default for key in OF_THE_OUTPUT} | {"maps": False}
    config = session.config.model_copy(update={"emulate": settings.model_copy(update=changes)})
    written = list(session.written)
    with session.nested(f"round {number}" + ", on a sample" * bool(sample), config):
        path = output.with_name(".sample.nc") if sample else output
        job = emulate(session, fitted, path, as_table(sample) if sample else settings.at, settings.flux, None).judged
    if sample:
        path.unlink()
        session.written = written
    assert job is not None
    return job

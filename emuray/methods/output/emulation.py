"""From a problem and a method's name to footprints."""

from dataclasses import replace

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.measurements.neighbours import SAME_INLET_M, index_of
from emuray.core.work.executor import Executor
from emuray.methods.interpolation.coverage import extrapolated, flag_targets
from emuray.methods.output.releases import AtRuns, EmulatedOutput, TargetReleases
from emuray.methods.output.sizing import batch_size
from emuray.methods.problem import Problem
from emuray.methods.registry import fit, is_as_published
from emuray.methods.transport.emulator import TransportEmulator
from emuray.methods.transport.teaching import teach
from emuray.results import Emulation, Fit


def emulate(
    problem: Problem, method: str, executor: Executor, sample: Array, needs_fit: bool = False
) -> tuple[Emulation, EmulatedOutput]:
    """Fit a method to the targets that are not known already.

    Args:
        problem: Its targets are releases, of which a long sample has several.
        method: A name in the registry.
        executor: What spreads the work.
        sample: (target,) the row of the output that each target is averaged into. It ascends.
        needs_fit: Whether the surrogate is to be fitted even if every target is known.

    Returns:
        Notes on the fit, and what gives the output's rows.
    """
    targets = problem.targets
    known_row = _known_rows(problem)
    new = np.flatnonzero(known_row < 0)
    wanted = replace(problem.for_fitting, targets=targets[new])
    far = np.zeros(len(targets), np.int8)
    if len(problem.runs):
        far[new] = flag_targets(extrapolated, problem.runs, wanted.targets, executor)

    summary = Emulation(emulated=int(new.size), known=int(len(targets) - new.size), extrapolated=int(far.sum()))
    emulator = None
    if new.size:
        emulator = fit(wanted, method, executor)
        summary.update(emulator.notes)
    at_runs = AtRuns(problem.transport.surrogate, problem.transport.products) if problem.transport else None
    taught = None
    if isinstance(emulator, TransportEmulator):
        taught = emulator.taught
        at_runs = AtRuns(taught.surrogate, emulator.products)
        if summary["transport"]["used"]:  # It sees a target's own weather, however far that is from the known runs.
            far[:] = 0
            summary["extrapolated"] = 0
    elif problem.transport and needs_fit:
        taught = teach(problem.for_fitting, problem.transport, executor)
        at_runs = AtRuns(taught.surrogate, problem.transport.products)
        summary["transport"] = taught.summary
    is_correlated = not is_as_published(problem, method)
    releases = TargetReleases(problem, known_row, new, far, emulator, is_correlated, at_runs, taught)
    starts = np.searchsorted(sample, np.arange(sample[-1] + 2))
    return summary, EmulatedOutput(releases, starts, batch_size(problem))


def by_outer_fit(problem: Problem, outer: EmulatedOutput) -> EmulatedOutput:
    """What gives the rows of a problem on an inner grid, which has no runs of its own, by the `outer` grid's fit."""
    taught = outer.releases.taught
    job = problem.transport
    assert taught is not None and job is not None
    summary = taught.summary | {"used": True}
    taught = taught._replace(surrogate=replace(taught.surrogate, model=job.surrogate.model), summary=summary)
    emulator = TransportEmulator(problem, taught, job.products, Fit(transport=summary))
    rows = np.arange(len(problem.targets))
    far = np.zeros(rows.size, np.int8)
    releases = TargetReleases(problem, np.full(rows.size, -1), rows, far, emulator, True, taught=taught)
    return EmulatedOutput(releases, outer.starts, batch_size(problem))


def _known_rows(problem: Problem) -> Array:
    """(target,) the known footprint that each is, or -1. A column of another depth or weighting is another receptor."""
    if not len(problem.known) or (problem.transport and problem.transport.is_reweighted):
        return np.full(len(problem.targets), -1)
    rows = index_of(problem.known.receptors).row_of(problem.targets)
    return np.where(np.abs(problem.targets.depths - problem.known.receptors.depths[rows]) > SAME_INLET_M, -1, rows)

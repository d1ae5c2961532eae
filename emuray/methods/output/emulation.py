"""From a problem and a method's name to footprints."""

from dataclasses import replace

import numpy as np

from emuray.core.executor import Executor
from emuray.core.grid import Array
from emuray.core.neighbours import index_of
from emuray.methods.guided.emulator import RoutingEmulator
from emuray.methods.interpolation.coverage import extrapolated, flag_targets
from emuray.methods.mixture.emulator import MixtureEmulator
from emuray.methods.mixture.mixing import LATENT
from emuray.methods.output.releases import EmulatedOutput, TargetReleases
from emuray.methods.output.sizing import batch_size
from emuray.methods.problem import Emulator, Problem
from emuray.results import Emulation


def fit(problem: Problem, method: str, executor: Executor) -> Emulator:
    """The emulator of one of `config.Method`."""
    if problem.guides is not None:
        return RoutingEmulator.fit(problem, executor, method)
    if _as_published(problem, method):
        from emuray.methods.latent.as_published import LatentEmulator  # gpytorch is slow to import

        return LatentEmulator.fit(problem, executor, method)
    return MixtureEmulator.fit(problem, executor, method)


def _as_published(problem: Problem, method: str) -> bool:
    """Whether it is one of the paper's methods, with nothing added."""
    return problem.as_published and method in LATENT


def emulate(problem: Problem, method: str, executor: Executor, sample: Array) -> tuple[Emulation, EmulatedOutput]:
    """Notes on the fit, and what gives the output's rows. Known targets pass through unchanged.

    `sample` (target,) ascends, and is the row of the output that each target is averaged into.
    """
    known, targets = problem.known, problem.targets
    same = index_of(known.receptors).row_of(targets) if len(known) else np.full(len(targets), -1)
    new, far = np.flatnonzero(same < 0), np.zeros(len(targets), np.int8)
    wanted = replace(problem, targets=targets[new])
    far[new] = flag_targets(extrapolated, problem.runs, wanted.targets, executor)
    emulator = fit(wanted, method, executor) if new.size else None
    releases = TargetReleases(problem, same, new, far, emulator, not _as_published(problem, method))
    summary = Emulation(emulated=int(new.size), known=int(len(targets) - new.size), extrapolated=int(far.sum()))
    if emulator:
        summary.update(emulator.notes)
    return summary, EmulatedOutput(releases, np.searchsorted(sample, np.arange(sample[-1] + 2)), batch_size(problem))

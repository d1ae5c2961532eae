"""Every method by its name, and what the rest of the package needs to know of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from emuray.config.sections import Method
from emuray.core.work.executor import Executor
from emuray.methods.mixture.emulator import MixtureEmulator
from emuray.methods.problem import Emulator, Problem
from emuray.methods.surrogate.job import MetJob
from emuray.methods.transport.emulator import TransportEmulator

Fitter = Callable[[Problem, Executor, str], Emulator]  # The last argument is the method's name.


@dataclass(frozen=True)
class Entry:
    """How a method is fitted. A form that it lacks is None.

    Attributes:
        plain: Fits it to known footprints alone.
        with_guides: Fits it where there are guides too.
        with_met: Fits it where there is meteorology.
        as_published: Fits it with the paper's steps, and nothing added.
        cost: Its time for a target, as a share of the time of a method with a network.
    """

    plain: Fitter | None
    with_guides: Fitter | None = None
    with_met: Callable[[Problem, MetJob, Executor, str], Emulator] | None = None
    as_published: Fitter | None = None
    cost: float = 1.0


def _fit_with_guides(problem: Problem, executor: Executor, method: str) -> Emulator:
    """Guided emulation, which is imported late because torch is slow to import."""
    from emuray.methods.guided.emulator import RoutingEmulator

    return RoutingEmulator.fit(problem, executor, method)


def _fit_as_published(problem: Problem, executor: Executor, method: str) -> Emulator:
    """The paper's method, which is imported late because gpytorch is slow to import."""
    from emuray.methods.latent.as_published import LatentEmulator

    return LatentEmulator.fit(problem, executor, method)


METHODS: dict[Method | str, Entry] = {
    "auto": Entry(MixtureEmulator.fit, with_guides=_fit_with_guides, with_met=TransportEmulator.fit),
    "blend": Entry(MixtureEmulator.fit),
    "cvae": Entry(MixtureEmulator.fit, as_published=_fit_as_published),
    "eof": Entry(MixtureEmulator.fit, as_published=_fit_as_published),
    "guided": Entry(None, with_guides=_fit_with_guides),
    "linear": Entry(MixtureEmulator.fit, cost=0.15),
    "nearest": Entry(MixtureEmulator.fit, cost=0.15),
    "transport": Entry(None, with_met=TransportEmulator.fit),
}


def is_as_published(problem: Problem, method: str) -> bool:
    """Whether the paper's steps are wanted, and this method has them."""
    return problem.as_published and METHODS[method].as_published is not None


def fit(problem: Problem, method: str, executor: Executor) -> Emulator:
    """Fit the form of a method that suits the problem."""
    entry = METHODS[method]
    if problem.transport and entry.with_met:
        return entry.with_met(problem, problem.transport, executor, method)
    problem = replace(problem, transport=None)
    fitter = entry.plain
    if problem.guides is not None:
        fitter = entry.with_guides
    elif is_as_published(problem, method):
        fitter = entry.as_published
    assert fitter is not None, "the jobs refuse such a request before they read anything"
    return fitter(problem, executor, method)


def having(form: str) -> str:
    """The names of the methods that have a form of `Entry`, for a message."""
    return " or ".join(name for name, entry in METHODS.items() if getattr(entry, form))

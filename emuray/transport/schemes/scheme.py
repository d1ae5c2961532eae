"""What a scheme declares. The fit, the cache of weather and the files of fits know a scheme by this alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from emuray.transport.counters.counting import Counting
from emuray.transport.step import Step
from emuray.transport.swarm import Swarm, Variables
from emuray.transport.weather.sampling import Stack
from emuray.transport.weather.view import View


class Motion(Protocol):
    """A named tuple of parameters, each annotated with its `Parameter`. Its methods are compiled into the outer loop.

    Its class needs a name of its own, since Numba tells named tuples apart by their names.
    """

    def sense(self, swarm: Swarm, step: Step, stack: Stack) -> None:
        """Take what else the scheme needs from the weather that has just been sampled, and set the particles' `top`."""

    def start(self, swarm: Swarm, step: Step, stack: Stack) -> None:
        """Give particles that have just been let go any variables that do not begin at zero."""

    def move(self, swarm: Swarm, step: Step, stack: Stack) -> None:
        """Take the unresolved part of a step, in as many shorter ones as it needs.

        It changes `z`, and sets the variables that `swarm.COMMON` lists as a scheme's to set. The wind comes after.
        """


@dataclass(frozen=True)
class Scheme:
    """One way in which particles move.

    Attributes:
        name: That in the files of fits.
        words: What messages call it.
        motion: Its parameters, with their defaults. Unless it is `prepared`, this is its `Motion`.
        variables: Those that its particles have, besides the common ones.
        view: The weather that it needs.
        counting: How its model usually counts particles. A fit starts there.
        step_seconds: The same for the synchronisation interval.
        model: The dispersion model whose published rules it has, in lower case; or "" if it may stand for any.
        processes: Those that its model may have, with their default parameters.
        switches: The settings that its model's users turn on or off, each as the parameters that it changes.
        prepared: Makes its `Motion` from its parameters and the interval, where that needs tables too.
    """

    name: str
    words: str
    motion: Any
    variables: Variables
    view: View
    counting: Counting
    step_seconds: float
    model: str = ""
    processes: tuple[Any, ...] = ()
    switches: tuple[dict[str, float], ...] = ()
    prepared: Callable[[Any, float], Motion] = lambda motion, _: motion

"""How the particle model's functions are compiled."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.extending import overload, register_jitable

from emuray.core.work.compiled import compiled

SOURCES = Path(__file__).parent

# Loops over particles allocate nothing, so they need not count references, and they divide as numpy does.
particle_loop = compiled(SOURCES, error_model="numpy", _nrt=False)
allocating_loop = compiled(SOURCES, error_model="numpy")
# These become part of the loop that calls them, so that it can be vectorised. Python can call them too.
inlined = register_jitable(fastmath=True, forceinline=True, error_model="numpy")


def method(name: str) -> Callable[[Any, Any, Any, Any], None]:
    """A function with which compiled code calls a named tuple's method `name(swarm, step, stack)`.

    The tuple's class is known when the caller is compiled, so the call costs no more than any other.
    """

    def call(part: Any, swarm: Any, step: Any, stack: Any) -> None:
        getattr(part, name)(swarm, step, stack)

    @overload(call, strict=False)
    def _choose(part: Any, swarm: Any, step: Any, stack: Any) -> Any:
        return getattr(part.instance_class, name)

    return call

"""Loops compiled by numba."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

from numba import njit

CORE = Path(__file__).parents[1]


@cache
def source_digest(*folders: Path) -> str:
    """Eight hex digits that change when any module below these folders does, or any of `core`."""
    digest = hashlib.sha256()
    for folder in (CORE, *folders):
        for path in sorted(folder.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:8]


def compiled(sources: Path | None = None, variant: str = "", **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`njit`, by default with fast maths, cached on disk wherever a folder can be written.

    Numba's cache misses changes to what a function takes from other files. It names its files after the function, so
    the function is given a name that changes with those files.

    Args:
        sources: The folder that holds all that the function uses, besides `core`. By default it is the function's own.
        variant: Gives the function files of its own, where it is compiled for several purposes.
        options: Those of `njit`.
    """
    options = {"fastmath": True} | options

    def decorate(function: Callable[..., Any]) -> Any:
        renamed = FunctionType(function.__code__, function.__globals__, argdefs=function.__defaults__)
        digest = source_digest(sources or Path(inspect.getfile(function)).parent)
        renamed.__qualname__ = "_".join(filter(None, (function.__name__, variant, digest)))
        try:
            return njit(cache=True, **options)(renamed)
        except RuntimeError:  # This is a read-only install with no home folder, as is usual on a supercomputer.
            return njit(**options)(renamed)

    return decorate

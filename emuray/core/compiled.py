"""Loops compiled by numba."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`njit`, by default with fast maths, cached on disk wherever a folder can be written."""
    options = {"fastmath": True} | options

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:  # This is a read-only install with no home folder, as is usual on a supercomputer.
            return njit(**options)(function)

    return decorate

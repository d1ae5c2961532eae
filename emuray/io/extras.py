"""The libraries that only some kinds of file need."""

from importlib import import_module
from typing import Any

from emuray.errors import InputError


def extra(module: str, needed_by: str, group: str = "met") -> Any:
    """The module, or else an error that says how to get it, as with one `group` of optional dependencies."""
    try:
        return import_module(module)
    except (ImportError, RuntimeError):  # ecCodes raises the latter if it lacks its binary library.
        package = module.partition(".")[0]
        raise InputError(
            f"reading {needed_by} needs {package}: pip install {package}, or emuray's extra `{group}`"
        ) from None

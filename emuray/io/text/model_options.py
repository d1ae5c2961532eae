"""What the option files of dispersion models have in common: Fortran namelists, and what is taken from them."""

import re
from typing import Any, NamedTuple

import f90nml

from emuray.errors import InputError


class Options(NamedTuple):
    """What some option files say.

    Attributes:
        settings: Those that decide how particles move, by their keys in upper case.
        grid: That of the footprints as `--grid` takes it, or None.
        layer_m: The top of its lowest level, or None.
        hours_back: The age at which particles are dropped, or None.
    """

    settings: dict[str, float]
    grid: str | None = None
    layer_m: float | None = None
    hours_back: float | None = None


def group_start(text: str, group: str) -> re.Match[str] | None:
    """Where a namelist begins. Any text may stand before it."""
    return re.search(rf"^[ \t]*[&$]{group}\b", text, re.IGNORECASE | re.MULTILINE)


def namelist(text: str, group: str) -> dict[str, Any]:
    """The values of one that the text has, by their keys in upper case."""
    start = group_start(text, group)
    assert start
    try:
        values = f90nml.reads(text[start.start() :])[group]
        return {key.upper(): value for key, value in values.items()}
    except (ValueError, AssertionError, LookupError, AttributeError, StopIteration):
        raise InputError(f"its &{group.upper()} is not one Fortran namelist that ends with /") from None


def number(values: dict[str, Any], key: str) -> float:
    """A key's value, or the first of a list."""
    value = values.get(key)
    value = value[0] if isinstance(value, list) else value
    if not isinstance(value, int | float) or not abs(value) < 1e12:
        raise InputError(f"it lacks {key}" if value is None else f"expected its {key} to be a number, got {value!r}")
    return float(value)

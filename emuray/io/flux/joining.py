"""Which files continue each other in time, as one inventory, and which are sources to be summed."""

import calendar
import re
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from emuray.core.fluxes.calendar import DAY, Calendar
from emuray.errors import InputError, warn
from emuray.io.flux.dating import DATE_IN_NAME, Dates
from emuray.io.flux.meaning import Meaning
from emuray.io.storage.finding import Input, label

_MONTH_IN_NAME = re.compile(
    rf"(?<![a-z])({'|'.join([*calendar.month_name[1:], *calendar.month_abbr[1:]])})(?![a-z])", re.IGNORECASE
)


@dataclass(frozen=True, eq=False)
class Piece:
    """What is known of a file without its maps.

    Attributes:
        item: The file.
        variables: The meaning of each variable that is summed.
        source: Its attribute of that name, by which OpenGHG tells sectors apart.
        calendar: Its own time axes.
        dates: Its dates, if it has any.
        sectors: Those of its `Term`s, each once.
    """

    item: Input
    variables: dict[str, Meaning]
    source: str
    calendar: Calendar
    dates: Dates | None
    sectors: tuple[str, ...] = ()


def inventories(pieces: list[Piece], repeat: bool) -> list[list[Piece]]:
    """The files of each inventory, in the order of time. `repeat` says that maps may serve for other years.

    Files are one inventory if they have the same variables for different times, and their paths differ only in a date.
    Other paths prove less: they must differ only in numbers, or else each file must begin where another ends.
    """
    groups = [[piece] for piece in pieces]
    groups = _merged(groups, lambda path: _MONTH_IN_NAME.sub("", DATE_IN_NAME.sub("", path)), _are_named_by_date)
    groups = _merged(groups, lambda path: re.sub(r"\d+", "", path), lambda files: _are_periods(files, repeat))
    groups = _merged(groups, lambda _: "", lambda files: _are_periods(files, repeat) and _abut(files))
    return sorted(groups, key=lambda group: min(map(pieces.index, group)))


def joined_dates(files: list[Piece]) -> Dates:
    """The dates of files that are dated and in order."""
    return Dates.concat([_dates(piece) for piece in files])


def _dates(piece: Piece) -> Dates:
    """Those of a file that has them."""
    assert piece.dates
    return piece.dates


def _merged(
    groups: list[list[Piece]], pattern: Callable[[str], str], are_one: Callable[[list[Piece]], bool]
) -> list[list[Piece]]:
    """Join the dated groups that have the same variables and the same `pattern` of path, wherever they `are_one`."""
    alike: dict[Hashable, list[list[Piece]]] = defaultdict(list)
    for group in groups:
        first = group[0]
        cycles = first.dates and Calendar(first.dates.cycles).shape
        key = pattern(label(first.item)), frozenset(first.variables), DATE_IN_NAME.sub("", first.source), cycles
        alike[key if first.dates else id(first)].append(group)
    merged = []
    for candidates in alike.values():
        files = [piece for group in candidates for piece in group]
        if len(candidates) > 1 and are_one(files := sorted(files, key=lambda piece: _dates(piece).stamps[0])):
            merged.append(files)
        else:
            merged += candidates
    return merged


def _overlaps(files: list[Piece]) -> list[tuple[Piece, Piece]]:
    """The neighbours that share some time."""
    return [(one, other) for one, other in pairwise(files) if _dates(other).stamps[0] <= _dates(one).last]


def _are_named_by_date(files: list[Piece]) -> bool:
    """Whether files whose paths differ in a date are for different times. If only some are, they are refused."""
    paths = [label(piece.item) for piece in files]
    if len(set(paths)) < len(paths):  # Datasets in memory may have no paths, or share one.
        return False
    if all(np.array_equal(_dates(piece).stamps, _dates(files[0]).stamps) for piece in files):
        warn(f"{paths[0]} and {paths[1]} hold the same times, so they are summed")
        return False
    for one, other in _overlaps(files):
        raise InputError(
            f"{label(one.item)} and {label(other.item)} look like parts of one inventory, but both have a flux for "
            f"{_dates(other).stamps[0]}: give each time once"
        )
    return True


def _are_periods(files: list[Piece], repeat: bool) -> bool:
    """Whether files have times of their own, and are not merely sources that were made for different years."""
    if _overlaps(files):
        return False
    axis = joined_dates(files).axis
    if all(_dates(piece).stamps.size == 1 for piece in files):
        return bool((axis.ends - axis.starts).max() <= 31 * DAY and np.diff(axis.starts).min() <= 31 * DAY)
    return not (repeat and (axis.ends[-1] - axis.starts[0]) / len(files) > 360 * DAY)


def _abut(files: list[Piece]) -> bool:
    """Whether each file begins where the one before it ends. That is reported, since their names do not confirm it."""
    axis = joined_dates(files).axis
    if (axis.starts[1:] != axis.ends[:-1]).any():
        return False
    warn(
        f"{label(files[0].item)} ends where {label(files[1].item)} begins, so they are read as one inventory. "
        "To sum them, give their variables different attributes `source`"
    )
    return True

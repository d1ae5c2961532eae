"""NASA Ames files of the index 1001: a table along time, below a header whose lines are counted.

EBAS's files and ICARTT's are both of this kind.
"""

import re
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from emuray.core.geometry.grid import Array
from emuray.errors import InputError
from emuray.io.observations.tables.columns import MISSING

TABLE = "1001"
_FIRST_LINE = re.compile(r"\W*(\d{1,5})[,;\s]+(1001|1010|1020|2010|2110|2160|2310|3010|4010)(?:[,;\s]+V\w+)?\W*")
_BETWEEN_CELLS = re.compile(r"\s*[,;]\s*|\s+")
# These lines of the header are counted from 0.
DATE_LINE = 6
INTERVAL_LINE = 7
TIME_LINE = 8
COUNT_LINE = 9
SCALES_LINE = 10
FILLS_LINE = 11
FIRST_VARIABLE_LINE = 12
LONGEST_SECONDS = 200 * 366 * 86400  # No time lies farther from the file's date.


class Variable(NamedTuple):
    """One column.

    Attributes:
        parts: The line that describes it, split at its commas: a name, a unit, and perhaps more.
        raw: (row,) its numbers as they are written.
        values: (row,) those times its scale, with NaN for its fill value.
    """

    parts: list[str]
    raw: Array
    values: Array

    @property
    def name(self) -> str:
        """In lower case."""
        return self.parts[0].lower()

    @property
    def units(self) -> str:
        """As spelled, or nothing."""
        return self.parts[1] if self.parts[1:] else ""


@dataclass(frozen=True)
class Ames:
    """A file's contents.

    Attributes:
        date: The day from whose start its times count.
        interval: That between its rows, in the unit of those; 0 if it varies.
        time: Its first column.
        variables: The others.
        comments: Its `Key: value` comments, under keys in lower case.
        first_row: The number of the line on which the table begins.
    """

    date: np.datetime64
    interval: float
    time: Variable
    variables: list[Variable]
    comments: dict[str, str]
    first_row: int

    def times(self, counts: Array, seconds_each: float) -> Array:
        """(row,) so many units after `date`, to the millisecond."""
        seconds = counts * seconds_each
        for row in np.flatnonzero(~(np.abs(seconds) < LONGEST_SECONDS))[:1]:
            raise InputError(f"row {row + 1} of its table, which begins on line {self.first_row}, has no time")
        return self.date + (1e3 * seconds).round().astype("m8[ms]")


def parse(lines: list[str]) -> Ames | None:
    """None unless its first line gives the length of a header and the index of a format."""
    if not (first := _FIRST_LINE.fullmatch(lines[0][:200])):
        return None
    if first[2] != TABLE:
        raise InputError(f"it is NASA Ames of the index {first[2]}, and only {TABLE}, a table along time, is read")
    length = int(first[1])
    if not FIRST_VARIABLE_LINE < length < len(lines):
        raise InputError(f"line 1 says that its header has {length} lines, but the file has {len(lines)} in all")
    header = [line.strip().rstrip(",;\t").strip('"') for line in lines[:length]]
    count = _count(header, COUNT_LINE, "the number of variables")
    special = FIRST_VARIABLE_LINE + count
    normal = special + 1 + _count(header, special, "the number of special comments")
    end = normal + 1 + _count(header, normal, "the number of comments")
    if end != length:
        raise InputError(f"line 1 says that its header has {length} lines, but its parts add up to {end}")

    scales = _numbers(header, SCALES_LINE, count, "scales")
    fills = _numbers(header, FILLS_LINE, count, "fill values")
    time, *columns = _table(lines, length, count + 1).T
    variables = []
    for line, raw, scale, fill in zip(header[FIRST_VARIABLE_LINE:special], columns, scales, fills, strict=True):
        variables.append(Variable(_parts(line), raw, np.where(raw == fill, np.nan, scale * raw)))
    keyed = (line.partition(":") for line in header[special:] if ":" in line)
    return Ames(
        date=_date(header),
        interval=float(_numbers(header, INTERVAL_LINE, 1, "interval")[0]),
        time=Variable(_parts(header[TIME_LINE]), time, time),
        variables=variables,
        comments={key.strip().lower(): value.strip() for key, _, value in keyed},
        first_row=length + 1,
    )


def _parts(line: str) -> list[str]:
    """Those of a variable's line."""
    return [part.strip(' "') for part in re.split(r"[,;\t]", line)]


def _cells(line: str) -> list[str]:
    """Those of a line of numbers."""
    return [cell.strip('"') for cell in _BETWEEN_CELLS.split(line.strip().rstrip(",;\t "))]


def _numbers(header: list[str], at: int, count: int, what: str) -> Array:
    """The `count` numbers of one line of the header."""
    line = header[at] if at < len(header) else ""
    numbers = np.asarray(pd.to_numeric(np.array(_cells(line), object), errors="coerce"), np.float64)
    if numbers.size != count or not np.isfinite(numbers).all():
        raise InputError(f"line {at + 1}: expected {what}, as {count} number{'s' * (count != 1)}, got {line[:80]!r}")
    return numbers


def _count(header: list[str], at: int, what: str) -> int:
    """A line that says how many lines follow."""
    (number,) = _numbers(header, at, 1, what)
    if number % 1 or not 0 <= number < len(header):
        raise InputError(f"line {at + 1}: expected {what}, got {header[at][:80]!r}")
    return int(number)


def _date(header: list[str]) -> np.datetime64:
    """The first of the two on their line. The second is that of the revision."""
    year, month, day = _numbers(header, DATE_LINE, 6, "two dates")[:3]
    try:
        return np.datetime64(date(int(year), int(month), int(day)), "s")
    except (ValueError, OverflowError):
        raise InputError(f"line {DATE_LINE + 1}: expected two dates, got {header[DATE_LINE][:80]!r}") from None


def _table(lines: list[str], first: int, width: int) -> Array:
    """(row, column) the numbers from the line at the index `first` on."""
    numbered = [(number, line) for number, line in enumerate(lines[first:], first + 1) if line.strip(',;\t "')]
    if not numbered:
        raise InputError("it has no rows below its header")
    rows = []
    for number, line in numbered:
        cells = _cells(line)
        if len(cells) != width:
            raise InputError(f"line {number}: {len(cells)} values, but the header describes {width}")
        try:
            rows.append([np.nan if cell.lower() in MISSING else float(cell) for cell in cells])
        except ValueError as error:
            raise InputError(f"line {number}: expected numbers, but {str(error)[:80]}") from None
    last_cells = [len(_cells(line)[-1]) for _, line in numbered[-20:]]
    if lines[-1].strip() and last_cells[-1] < min(last_cells[:-1], default=0):
        raise InputError(f"line {numbered[-1][0]} has no end and its last number is short, so the file may be cut off")
    table = np.array(rows)
    return np.where(np.isfinite(table), table, np.nan)

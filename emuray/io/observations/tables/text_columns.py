"""The columns of a text file of measurements, as it was published or as a spreadsheet saved it again."""

import copy
import csv
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from emuray.core.geometry.grid import Array
from emuray.errors import InputError
from emuray.io.observations.tables.columns import MISSING, first, stated, without_fill_values
from emuray.io.text.parsing import day_comes_first, is_unit_row, parse_time

HEADER_LINES = 2000  # A heading is looked for no further down than this.
_CLOCK = {"year": (1800, 2250), "month": (1, 12), "day": (1, 31), "hour": (0, 24), "minute": (0, 59), "second": (0, 60)}
_SEPARATORS = (";", "\t", ",", "|", None)


class HeadingLine(NamedTuple):
    """The line that names a file's columns.

    Attributes:
        line: Its index, from 0.
        names: The columns, in lower case.
        separator: What lies between cells, or None for any space.
    """

    line: int
    names: list[str]
    separator: str | None


def find_heading(lines: list[str], accepts: Callable[[list[str]], bool]) -> HeadingLine | None:
    """The last line above the first row whose names a format `accepts`, with or without a # before it."""
    found = None
    for at, line in enumerate(lines[:HEADER_LINES]):
        for separator in _SEPARATORS if len(line) < 10_000 and ": " not in line else ():
            names = [cell.lstrip("# ").lower() for cell in _cells(line.lstrip("# "), separator)]
            while names and not names[-1]:
                names.pop()
            if accepts(names):
                found = HeadingLine(at, names, separator)
                break
        if found and line.strip() and not _is_comment(line):
            break
    return found


def _cells(line: str, separator: str | None) -> list[str]:
    """Without quotes or surrounding space."""
    if separator and '"' in line:
        with suppress(csv.Error):
            return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    return [cell.strip().strip('"') for cell in line.split(separator)]


def _is_comment(line: str) -> bool:
    """Whether it begins with #, perhaps inside the quotes that a spreadsheet adds."""
    return line.lstrip('" ').startswith("#")


class TextColumns:
    """Rows of cells below a header of comments. Whatever is not understood is refused with its line.

    It implements `Columns`.

    Attributes:
        comments: The header as one text, in lower case.
        lines: The number in the file of each row's line.
        rows: Each row's cells.
    """

    def __init__(self, lines: list[str], heading: HeadingLine) -> None:
        self.names = heading.names
        self.separator = heading.separator
        # A spreadsheet pads every comment with separators, and may quote it.
        comments = [line.rstrip(";,|\t ").strip('" ') for line in lines[: heading.line + 1] if _is_comment(line)]
        self.comments = " ".join(comments).lower()
        self.header: dict[str, str] = {}
        for comment in comments:
            if found := re.match(r"#\s*([^:]+?|\S+:\S+)\s*:(?:\s+|$)(.*)", comment):
                self.header.setdefault(found[1].lower(), found[2].strip())

        self.lines: list[int] = []
        self.rows: list[list[str]] = []
        repeated_heading = lines[heading.line]
        for number, line in enumerate(lines[heading.line + 1 :], heading.line + 2):
            if not line.strip(' \t;,|"') or _is_comment(line) or line == repeated_heading:
                continue
            cells = _cells(line, self.separator)
            if not self.rows and is_unit_row(cells):
                continue
            if len(cells) < len(self.names) or any(cells[len(self.names) :]):
                raise InputError(f"line {number}: {len(cells)} values under {len(self.names)} headings")
            self.lines.append(number)
            self.rows.append(cells)
        self.size = len(self.rows)
        if not self.size:
            raise InputError("it has no rows below its header")

    @cached_property
    def _has_decimal_commas(self) -> bool:
        """Whether some number proves that. One such as 1,900 does not, since its comma may set off thousands."""
        numbers = (cell for cells in self.rows for cell in cells if re.fullmatch(r"[-+−]?\d+,\d+([eE].+)?", cell))
        return any(not re.fullmatch(r"\D?[1-9]\d{0,2},\d{3}", number) for number in numbers)

    def only(self, wanted: Array) -> "TextColumns":
        """The same columns, with only the rows that are `wanted`."""
        part = copy.copy(self)
        part.lines = list(compress(self.lines, wanted))
        part.rows = list(compress(self.rows, wanted))
        part.size = len(part.rows)
        return part

    def texts(self, name: str) -> Array:
        """See `Columns`."""
        if name not in self.names:
            raise InputError(f"it has no column {name}")
        at = self.names.index(name)
        return np.array([cells[at] for cells in self.rows], str)

    def numbers(self, name: str) -> Array:
        """See `Columns`. They may have decimal commas."""
        texts = np.char.replace(self.texts(name), "−", "-")
        if (np.char.find(texts, ",") >= 0).any() and self._has_decimal_commas:
            texts = np.char.replace(texts, ",", ".")
        values = np.asarray(pd.to_numeric(texts.astype(object), errors="coerce"), np.float64)
        self.refuse(np.isnan(values) & ~np.isin(np.char.lower(texts), list(MISSING)), name, "a number")
        with suppress(ValueError):
            values = np.where(values == float(stated(self, f"{name}:_fillvalue")), np.nan, values)
        return without_fill_values(values)

    def times(self, name: str) -> Array:
        """See `Columns`. They are seconds since 1970, a spreadsheet's serial days, or dates."""
        texts = self.texts(name)
        if re.fullmatch(r"-?\d{6,}([.,]\d*)?|-?\d[.,]\d+e\+?\d+", texts[0].lower()):
            seconds = self.numbers(name)
            self.refuse(~(np.abs(seconds) < 8e9), name, "seconds since 1970")
            return (1e3 * seconds).round().astype("M8[ms]")
        found = np.full(self.size, np.datetime64("NaT", "us"))
        if re.match(r"\d{4}-\d\d-\d\d", texts[0]):  # This is far quicker than reading each.
            found[:] = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce").tz_convert(None).to_numpy()
        day_first = day_comes_first(texts.tolist()) if np.isnat(found).any() else None
        for row in np.flatnonzero(np.isnat(found)):
            try:
                found[row] = parse_time(str(texts[row]), day_first)
            except ValueError as error:
                raise InputError(f"line {self.lines[row]}: {name}: {error}") from None
        return found

    def clock(self, prefix: str = "", unstated: int | None = None) -> Array:
        """The times in the columns year, month and day, and in any of hour, minute and second.

        Args:
            prefix: What those names begin with.
            unstated: The value of a part that is finer than the row's period, such as the hour of a daily mean.
        """
        parts = {}
        for part, (low, high) in _CLOCK.items():
            name = first(self, f"{prefix}{part}", f"{prefix}{part}s") or (prefix + part if low else None)
            values = self.numbers(name) if name else np.zeros(self.size)
            if part != "year":
                values = np.where(values == unstated, low, values)
            self.refuse(~((low <= values) & (values <= high) & (values % 1 == 0)), name or part, f"{low} to {high}")
            parts[part] = values.astype(int)
        months = (12 * (parts["year"] - 1970) + parts["month"] - 1).astype("M8[M]")
        days = months.astype("M8[D]") + (parts["day"] - 1)
        self.refuse(days.astype("M8[M]") != months, f"{prefix}day", "a day of its month")
        return days.astype("M8[s]") + 3600 * parts["hour"] + 60 * parts["minute"] + parts["second"]

    def refuse(self, bad: Array, name: str, expected: str) -> None:
        """Raise for the first of the `bad` rows."""
        for row in np.flatnonzero(bad)[:1]:
            raise InputError(
                f"line {self.lines[row]}: expected {name} to be {expected}, got {str(self.texts(name)[row])!r}"
            )

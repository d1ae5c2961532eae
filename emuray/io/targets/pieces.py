"""Many targets, a piece at a time. A piece is a file of measurements, or some rows of a table."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array, Grid
from emuray.io.observations.registry import is_published_text, read_observed
from emuray.io.storage.urls import AnyPath
from emuray.io.targets.reading import stated_times
from emuray.io.text.decoding import is_utf8
from emuray.io.text.parsing import has_year_last
from emuray.io.text.tables import HEADER_LINES, Table, in_pieces, read_table

HEAD_LINES = 10 * HEADER_LINES  # No format of measurements has a longer header.


class TargetPiece(NamedTuple):
    """Some targets.

    Attributes:
        item: What `read_samples` takes for them.
        size: About how many they are.
        ends: (2,) the first and last of their times, or None for a table, whose times are slow to work out.
    """

    item: Any
    size: int
    ends: Array | None = None

    def times(self) -> Array:
        """(time,) some times that span the targets'."""
        return stated_times(self.item) if self.ends is None else self.ends


def target_pieces(files: Sequence[AnyPath], grid: Grid, rows: int) -> Iterator[TargetPiece]:
    """Those of the files in turn, with up to so many `rows` of a table. Only measurements on the `grid` count."""
    for path in files:
        if _can_be_cut(path):
            yield from (TargetPiece(table, len(table.rows)) for table in in_pieces(path, rows))
        elif observed := read_observed(path):
            is_placed = np.isfinite(observed.lat + observed.lon)
            is_outside = is_placed & ~grid.contains(np.nan_to_num(observed.lat), np.nan_to_num(observed.lon))
            times = np.sort(observed.utc[~is_outside & ~observed.flagged & ~np.isnat(observed.utc)])
            yield TargetPiece(path, times.size, np.append(times[:1], times[-1:]))
        else:
            table = read_table(path)
            yield TargetPiece(table, len(table.rows))


def _can_be_cut(path: AnyPath) -> bool:
    """Whether it is a plain table each of whose rows can be understood without the others."""
    with suppress(OSError):  # It is reported when the file is read whole.
        if is_utf8(path):
            with path.open("rb") as file:
                head = [line.decode("utf-8-sig").rstrip("\r\n") for line in islice(file, HEAD_LINES)]
            return not is_published_text(head, path.name) and _has_plain_dates(path)
    return False


def _has_plain_dates(path: AnyPath) -> bool:
    """Whether the first row of a table has its year first."""
    first: Table | None = next(in_pieces(path, 2), None)
    return first is not None and not any(map(has_year_last, first.rows[0][1]))

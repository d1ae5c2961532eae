"""The rows of a table of receptors, from a CSV file or from memory."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from emuray.errors import InputError
from emuray.io.storage.urls import AnyPath, as_path
from emuray.io.text.decoding import read_text
from emuray.io.text.headings import Heading, heading
from emuray.io.text.parsing import is_unit_row

HEADER_LINES = 200  # Titles and comments may fill so many before the header.


class Table(NamedTuple):
    """Cells as text."""

    name: str
    headings: list[Heading]
    rows: list[tuple[str, list[str]]]  # Each row has its place, for messages, and a cell for each heading.


def read_table(at: Any) -> Table:
    """From the path of a CSV, or a DataFrame, Dataset or dict of columns; or a piece that `in_pieces` gave."""
    if isinstance(at, Table):
        return at
    return _from_csv(as_path(at)) if isinstance(at, str | AnyPath) else _from_memory(at)


def _is_header(headings: list[Heading]) -> bool:
    """Whether these columns could be enough for targets."""
    kinds = {one.kind for one in headings if len(one.text) < 60}
    return bool({"time", "date", "year"} & kinds) and ("site" in kinds or {"lat", "lon"} <= kinds)


def _from_memory(table: Any) -> Table:
    """Of a Dataset, only what lies along its time counts: its lat and lon may be those of a grid."""
    if isinstance(table, xr.Dataset) and "time" in table.variables:
        columns = {
            "duration_s" if name == "release_seconds" else name: np.broadcast_to(variable.values, table.time.size)
            for name, variable in table.variables.items()
            if set(variable.dims) <= set(table.time.dims)
        }
        table = {name: values for name, values in columns.items() if heading(name).kind}
    frame = pd.DataFrame(table)
    frame = frame.reset_index(drop=not any(frame.index.names) or frame.index.name in frame.columns)
    headings = [heading(text) for text in frame.columns]
    if not _is_header(headings):
        raise InputError(f"the targets need columns time, lon and lat, or time and site; got {list(frame.columns)}")
    cells = (["" if pd.isna(cell) is True else str(cell) for cell in row] for row in frame.itertuples(index=False))
    return Table("the targets", headings, [(f"row {number}", row) for number, row in enumerate(cells, 1)])


def _from_csv(path: AnyPath) -> Table:
    """The rows below the header."""
    lines = read_text(path).split("\n")
    skipped, delimiter, headings = _header(path, lines)
    rows = _body(path, io.StringIO("\n".join(lines[skipped:])), skipped, delimiter, headings)
    return _with_units(Table(str(path), headings, list(rows)))


def in_pieces(path: AnyPath, count: int) -> Iterator[Table]:
    """A CSV in UTF-8, `count` rows at a time, so that its size does not matter."""
    with io.TextIOWrapper(path.open("rb"), "utf-8-sig") as file:
        lines = (unicodedata.normalize("NFC", line) for line in file)
        head = list(islice(lines, HEADER_LINES))
        skipped, delimiter, headings = _header(path, head)
        rows = _body(path, chain(head[skipped:], lines), skipped, delimiter, headings)
        table = _with_units(Table(str(path), headings, list(islice(rows, count))))
        while table.rows:
            yield table
            table = table._replace(rows=list(islice(rows, count)))


def _header(path: AnyPath, lines: list[str]) -> tuple[int, str, list[Heading]]:
    """The first line that is a header, with any of the usual separators: its number, its separator and its columns."""
    for number, line in enumerate(lines[:HEADER_LINES], 1):
        for delimiter in ",;\t| ":
            texts = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
            headings = [heading(text.strip()) for text in texts[texts[:1] == ["#"] and delimiter == " " :]]
            if _is_header(headings) and sum(one.understood for one in headings) > 1:
                return number, delimiter, headings
    raise InputError(
        f"{path}: found no header with the columns time, lon and lat, or time and site. Besides such tables, the text "
        "of ICOS, ObsPack, WDCGG, NOAA's flasks, EBAS, ICARTT and FLEXINVERT is read, with its own header"
    )


def _with_units(table: Table) -> Table:
    """Where the first row gives units, they become part of the headings, so that `km` or `local` takes effect."""
    if not table.rows or not is_unit_row(units := table.rows[0][1]):
        return table
    headings = []
    for column, unit in zip(table.headings, units, strict=True):
        is_format = column.kind in ("time", "date", "end") and re.search("yy|hh|iso", unit.lower())
        is_idle = is_format or not re.search("[a-z]", unit.lower()) or column.kind in (None, "site")
        headings.append(column if is_idle else heading(f"{column.text} ({unit})"))
    return Table(table.name, headings, table.rows[1:])


def _body(
    path: AnyPath, lines: Iterable[str], skipped: int, delimiter: str, headings: list[Heading]
) -> Iterator[tuple[str, list[str]]]:
    """The rows in `lines`, which come after `skipped` lines of the file."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    texts = [one.text for one in headings]
    try:
        for raw in reader:
            cells = [cell.strip().strip("\u200b\ufeff") for cell in raw]
            where = f"line {skipped + reader.line_num}"
            if not any(cells) or (cells[0].startswith("#") and not any(cells[1:])) or cells == texts:
                continue
            if any(cells[len(texts) :]):
                raise InputError(
                    f"{path}, {where}: {len(cells)} values under {len(texts)} headings (decimal commas need ';')"
                )
            yield where, (cells + [""] * len(texts))[: len(texts)]
    except csv.Error as error:
        raise InputError(f"{path}, line {skipped + reader.line_num}: {error}") from None


def targets_csv(table: pd.DataFrame) -> str:
    """A CSV that `read_targets` accepts. Names that a spreadsheet would run as formulas get a leading apostrophe."""
    sites = [f"'{site}" if site.startswith(("=", "+", "-", "@", "\t", "\r")) else site for site in table["site"]]
    return table.assign(site=sites).to_csv(
        index=False,
        lineterminator="\n",
        date_format="%Y-%m-%dT%H:%M:%S" + ".%f" * bool(table["time"].dt.microsecond.any()),
        float_format="%.8g",
    )

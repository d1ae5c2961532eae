"""The receptors to emulate: from a CSV, a table, or a regular step."""

import csv
import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from emuray.core.footprints import Footprints
from emuray.core.neighbours import ReceptorIndex
from emuray.core.receptors import Receptors
from emuray.errors import InputError
from emuray.io.readers.source import MAX_RECEPTORS
from emuray.io.text import day_comes_first, parse_number, parse_time, read_text

_COLUMNS = {
    "time": ("time", "datetime", "date_time", "timestamp", "time_utc", "run_time"),
    "date": ("date",),
    "lon": ("lon", "long", "longitude", "release_lon"),
    "lat": ("lat", "lati", "latitude", "release_lat"),
    "height": ("height", "inlet", "inlet_height", "release_height", "zagl"),
    "site": ("site", "station"),
}
_NAMES = {alias: name for name, aliases in _COLUMNS.items() for alias in aliases}
_MISSING = {"", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "<na>", "-"}
Row = tuple[str, dict[str, str]]  # where it is, and its cells by column


def read_targets(at: Any, known: Footprints) -> Receptors:
    """From the path of a CSV, or a DataFrame, Dataset or dict of columns. Rows keep their order."""
    name = str(at) if isinstance(at, str | Path) else "the targets"
    rows = _csv_rows(Path(at)) if isinstance(at, str | Path) else _table_rows(at)
    if not rows:
        raise InputError(f"{name}: no targets below the header")
    stamps = [f"{cells.get('date', '')} {cells.get('time', '')}".strip() for _, cells in rows]
    day_first, locate = day_comes_first(stamps), _locator(known.receptors)
    index, checked, parsed = ReceptorIndex(known.receptors), set(), []
    for (where, cells), stamp in zip(rows, stamps, strict=True):
        try:
            time, place = parse_time(stamp, day_first), locate(cells)
            if place not in checked:
                if not known.grid.contains(*place[:2]):
                    raise ValueError(f"lat {place[0]:g}, lon {place[1]:g} is outside the grid ({known.grid})")
                index.series_of(Receptors.of(time, *place))
                checked.add(place)
        except ValueError as error:
            raise InputError(f"{name}, {where}: {error}") from None
        parsed.append((time, *place))
    targets = Receptors.of(*zip(*parsed, strict=True))
    # A target on a known series is that inlet, whatever the table left out.
    series = index.series_of(targets)
    inlets = index.inlets[series]
    height = np.where((series >= 0) & np.isnan(targets.height), inlets.height, targets.height)
    site = np.where((series >= 0) & (targets.site == ""), inlets.site, targets.site)
    return Receptors.of(targets.time, targets.lat, targets.lon, height, site)


def every(step: str, known: Footprints) -> Receptors:
    """Each known series from its first time to its last, in steps such as `1h` or `30min`."""
    try:
        seconds = round(pd.Timedelta(re.sub(r"d\b", "D", step.lower())).total_seconds())
    except (ValueError, OverflowError):
        seconds = 0
    if seconds < 1:
        raise InputError(f"expected --every to be a step such as 1h, 30min or 1d, got {step!r}")
    receptors, stride = known.receptors, np.timedelta64(seconds, "s")
    series = receptors.series_rows()
    counts = [int((receptors.time[rows[-1]] - receptors.time[rows[0]]) // stride) + 1 for rows in series]
    if sum(counts) > MAX_RECEPTORS:
        raise InputError(f"--every {step} makes {sum(counts):,} targets, over the limit of {MAX_RECEPTORS:,}")
    if all(rows.size == 1 for rows in series):
        raise InputError("--every fills the gaps of a series, but no place has two footprints: use --at")
    parts = []
    for rows, count in zip(series, counts, strict=True):
        first = receptors[rows[0]]
        if not known.grid.contains(first.lat, first.lon):
            raise InputError(f"the receptor {receptors.label(rows[0])} is outside the grid ({known.grid})")
        parts.append(
            Receptors.of(first.time + stride * np.arange(count), first.lat, first.lon, first.height, first.site)
        )
    targets = Receptors.concat(parts)
    return targets[np.argsort(targets.time, kind="stable")]


def targets_csv(table: pd.DataFrame) -> str:
    """A CSV that `read_targets` accepts. Names that a spreadsheet would run as formulas get a leading apostrophe."""
    sites = [f"'{site}" if site.startswith(("=", "+", "-", "@", "\t", "\r")) else site for site in table["site"]]
    return table.assign(site=sites).to_csv(
        index=False, lineterminator="\n", date_format="%Y-%m-%dT%H:%M:%S", float_format="%.8g"
    )


def _locator(known: Receptors) -> Callable[[dict[str, str]], tuple[float, float, float, str]]:
    """From a row's cells to (lat, lon, height, site), where a known site's name stands in for its position."""
    sites: dict[str, dict[int, int]] = {}
    for row, (site, place) in enumerate(zip(known.site.tolist(), known.place.tolist(), strict=True)):
        sites.setdefault(site.casefold(), {}).setdefault(place, row)

    def locate(cells: dict[str, str]) -> tuple[float, float, float, str]:
        site = re.sub(r"^'(?=[=+\-@])", "", cells.get("site", ""))
        given = {name: cell for name, cell in cells.items() if cell.lower() not in _MISSING}
        height = parse_number(re.sub(r"\s*m(agl)?$", "", given["height"], flags=re.I)) if "height" in given else np.nan
        if "lat" in given and "lon" in given:
            return parse_number(given["lat"]), parse_number(given["lon"]), height, site
        places = list(sites.get(site.casefold(), {}).values()) if site else []
        if "lat" in given or "lon" in given or len(places) != 1:
            names = ", ".join(sorted(set(known.site.tolist()) - {""})[:12]) or "none"
            raise ValueError(
                f"it needs both lon and lat, or the name of one fixed known site ({names}); got site {site!r}"
            )
        return float(known.lat[places[0]]), float(known.lon[places[0]]), height, str(known.site[places[0]])

    return locate


def _column(heading: Any) -> str | None:
    """What a heading stands for, if anything."""
    bare = re.sub(r"[(\[].*?[)\]]", "", str(heading)).strip("#'\" \t\u00a0\u200b").lower()
    return _NAMES.get(re.sub(r"[\s\-]+", "_", bare))


def _is_header(names: list[str | None]) -> bool:
    """Whether these columns are enough for targets."""
    return bool({"time", "date"} & set(names)) and ("site" in names or {"lat", "lon"} <= set(names))


def _table_rows(table: Any) -> list[Row]:
    """The rows of a DataFrame, Dataset or dict."""
    if isinstance(table, xr.Dataset) and "time" in table.variables:  # its lat and lon may be those of a grid
        columns = {
            name: v for name, v in table.variables.items() if _column(name) and set(v.dims) <= set(table.time.dims)
        }
        table = {name: np.broadcast_to(v.values, table.time.size) for name, v in columns.items()}
    frame = pd.DataFrame(table)
    frame = frame.reset_index(drop=frame.index.name in frame.columns)
    names = [_column(heading) for heading in frame.columns]
    if not _is_header(names):
        raise InputError(f"the targets need columns time, lon and lat, or time and site; got {list(frame.columns)}")
    return [
        (
            f"row {number}",
            {name: "" if pd.isna(cell) else str(cell) for name, cell in zip(names, row, strict=True) if name},
        )
        for number, row in enumerate(frame.itertuples(index=False), 1)
    ]


def _csv_rows(path: Path) -> list[Row]:
    """The rows below the first line that is a header, with any of the usual separators."""
    lines = read_text(path).split("\n")
    for start, line in enumerate(lines[:200]):
        for delimiter in ",;\t| ":
            headings = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
            names = [_column(heading) for heading in headings]
            if _is_header(names):
                return _body(path, lines[start + 1 :], start + 1, delimiter, headings)
    raise InputError(f"{path}: found no header with the columns time, lon and lat, or time and site")


def _body(path: Path, lines: list[str], skipped: int, delimiter: str, headings: list[str]) -> list[Row]:
    """The rows in `lines`, which come after `skipped` lines of the file."""
    names = [_column(heading) for heading in headings]
    for name, heading in zip(names, headings, strict=True):
        if name and names.count(name) > 1:
            raise InputError(f"{path}, line {skipped}: more than one column gives the {name}")
        note = re.search(r"[(\[](.*?)[)\]]", heading)
        if (
            name in ("time", "date", "height")
            and note
            and note[1].lower() not in ("utc", "gmt", "z", "m", "magl", "m agl")
        ):
            raise InputError(
                f"{path}, line {skipped}: times must be in UTC and heights in m, but a column is {heading!r}"
            )
    reader, rows = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True), []
    try:
        for raw in reader:
            cells, where = [cell.strip().strip("\u200b\ufeff") for cell in raw], f"line {skipped + reader.line_num}"
            if (
                not any(cells)
                or (cells[0].startswith("#") and not any(cells[1:]))
                or list(map(_column, cells)) == names
            ):
                continue
            if any(cells[len(names) :]):
                raise InputError(
                    f"{path}, {where}: {len(cells)} values under {len(names)} headings (decimal commas need ';')"
                )
            rows.append((where, {name: cell for name, cell in zip(names, cells, strict=False) if name}))
    except csv.Error as error:
        raise InputError(f"{path}, line {skipped + reader.line_num}: {error}") from None
    return rows

"""The receptors to emulate: from a table, or a regular step."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from emuray.core.geometry.grid import Array, Grid, displacement_km
from emuray.core.maps.footprints import Footprints
from emuray.core.measurements.neighbours import ALIKE_LEVELS, SAME_INLET_M, ReceptorIndex, level
from emuray.core.measurements.receptors import Receptors, same_length
from emuray.errors import InputError, warn
from emuray.io.netcdf.variables import MAX_RECEPTORS
from emuray.io.targets.rows import Row
from emuray.io.text.parsing import day_comes_first, parse_duration
from emuray.io.text.tables import Table, read_table

SNAP_CELLS = 0.1  # A target that is taken to be at a known site, though farther from it than this, gets a warning.
# A column of each kind that is not understood is refused, unless one of these kinds is understood and settles it.
_NEEDED: dict[str, set[str]] = {kind: {"time", "hour"} for kind in ("time", "hour", "minute")}
_NEEDED |= {"date": {"time", "date", "year"}, "height": {"height"}, "altitude": {"height"}, "lat": set(), "lon": set()}
_NEEDED["zone"] = {"zone"}
_ANGLES = {"zenith", "azimuth"}
# A column may have no heading, and `suggest` and `plan` write the others.
_EXPECTED = ("", "error_removed", "run", "particles")


def read_targets(at: Any, known: Footprints, any_height: bool = False) -> Receptors:
    """From the path of a CSV, or a DataFrame, Dataset or dict of columns. Rows keep their order.

    With `any_height`, a target at a known site need not be at one of its inlets.
    """
    table, day_first = _read_table(at)
    index = ReceptorIndex(known.receptors)
    parsed = []
    for where, row in _rows(table):
        try:
            time = row.time(day_first)
            place = _locate(row, index.inlets)
            _check_on_grid(known.grid, *place[:2])
            parsed.append((time, *place, row.duration(time, day_first)))
        except ValueError as error:
            raise InputError(f"{table.name}, {where}: {error}") from None
    targets = _as_receptors(table, parsed, index.series_of if any_height else index.check_inlets)
    _check_heights(table, targets, index)
    return _completed(table, targets, index, known)


def read_releases(
    at: Any, release_hours: float | None, grid: Grid | None = None, are_columns: bool = False
) -> Receptors:
    """The same where nothing has been run yet, so that each row must say all: place, height and length.

    Each must be on the `grid`, if there is one. Those that `are_columns` need no height.
    """
    table, day_first = _read_table(at)
    parsed = []
    for where, row in _rows(table):
        try:
            time = row.time(day_first)
            lat, lon = row.position()
            height = row.height()
            if lat is None or lon is None or not (height >= 0 or are_columns or np.isfinite(row.column()).all()):
                raise ValueError("a release needs a lon, a lat, and a `height` above the ground in m")
            if grid:
                _check_on_grid(grid, lat, lon)
            if np.isnan(seconds := row.duration(time, day_first)) and release_hours is None:
                raise ValueError("the length of its release is unknown: give --release-hours")
            seconds = 3600 * (release_hours or 0) if np.isnan(seconds) else seconds
            parsed.append((time, lat, lon, height, row.site, seconds))
        except ValueError as error:
            raise InputError(f"{table.name}, {where}: {error}") from None
    return _as_receptors(table, parsed, len)


def stated_times(at: Any) -> Array:
    """(row,) those of a table's rows, without any that `read_targets` would refuse."""
    table, day_first = _read_table(at)
    times = []
    for _, row in _rows(table):
        with suppress(ValueError):
            times.append(row.time(day_first))
    return np.array(times, "M8[us]")


def _check_on_grid(grid: Grid, lat: float, lon: float) -> None:
    """The caller adds the row to the error."""
    if not grid.contains(lat, lon):
        raise ValueError(f"lat {lat:g}, lon {lon:g} is outside the grid ({grid})")


def _as_receptors(table: Table, parsed: list[Any], check: Callable[[Receptors], object], first: int = 0) -> Receptors:
    """The rows from `first` on, checked together, which is far quicker. Halving finds the one to blame."""
    try:
        receptors = Receptors.of(*zip(*parsed, strict=True))
        check(receptors)
    except ValueError as error:
        half = len(parsed) // 2
        if not half:
            raise InputError(f"{table.name}, {table.rows[first][0]}: {error}") from None
        _as_receptors(table, parsed[:half], check, first)
        _as_receptors(table, parsed[half:], check, first + half)
        raise
    kinds = {column.kind for column in table.headings if column.understood}
    rows = table.rows[first : first + len(parsed)]
    if kinds & {"bottom", "top"}:
        receptors = receptors.as_columns(*zip(*(Row(table.headings, cells).column() for _, cells in rows), strict=True))
    if "zenith" in kinds:
        receptors = receptors.slanted(*zip(*(_angles(table, *row) for row in rows), strict=True))
    return receptors


def _angles(table: Table, where: str, cells: Any) -> tuple[float, float]:
    """Those of one row."""
    try:
        return Row(table.headings, cells).angles()
    except ValueError as error:
        raise InputError(f"{table.name}, {where}: {error}") from None


def _rows(table: Table) -> Iterator[tuple[str, Row]]:
    """Each with its place in the file. One at a time, since a table may have millions."""
    return ((where, Row(table.headings, cells)) for where, cells in table.rows)


def _read_table(at: Any) -> tuple[Table, bool | None]:
    """A table, and whether its dates begin with the day."""
    table = _resolve_headings(read_table(at))
    if not table.rows:
        raise InputError(f"{table.name}: no targets below the header")
    return table, day_comes_first([row.text(kind) for _, row in _rows(table) for kind in ("date", "time")])


def _resolve_headings(table: Table) -> Table:
    """Refuse a column that could change a receptor but is not understood, and name the other unused ones."""
    kinds = {column.kind for column in table.headings if column.understood}
    headings = []
    for number, column in enumerate(table.headings):
        kind = column.kind or ""
        words = column.text.lower()
        if "local" in words and "zone" in kinds and kind in ("time", "date", "hour") and kind not in kinds:
            column = column._replace(understood=True)
        elif not column.understood and kind in _NEEDED and not _NEEDED[kind] & kinds:
            raise InputError(
                f"{table.name}: the column {column.text!r} bears on the targets, but is not understood. Times must be "
                "starts in UTC, positions in decimal degrees north and east, and heights above the ground"
            )
        # A `min` without an hour is a minimum, and a day or month in words only repeats the date.
        in_words = kind in ("day", "month") and any(cells[number].isalpha() for _, cells in table.rows[:1])
        idle = (words == "min" and "hour" not in kinds) or (kind == "elevation" and "altitude" not in kinds)
        idle |= kind in _ANGLES and not kinds >= _ANGLES  # One angle alone gives no line of sight.
        headings.append(
            column._replace(understood=False) if idle or (in_words and kinds & {"time", "date"}) else column
        )
    if unused := [repr(column.text) for column in headings if not column.understood and column.text not in _EXPECTED]:
        warn(f"{table.name}: these columns are not used: {', '.join(unused)}")
    return table._replace(headings=headings)


def _locate(row: Row, inlets: Receptors) -> tuple[float, float, float, str]:
    """(lat, lon, height, site), where the name of a fixed known site stands in for its position."""
    lat, lon = row.position()
    site = row.site
    if lat is not None and lon is not None:
        return lat, lon, row.height(), site
    named = np.flatnonzero((inlets.names == site.lower()) & ~inlets.moving & bool(site))
    if lat is not None or lon is not None or not len(named):
        names = ", ".join(sorted(set(inlets.site[~inlets.moving].tolist()) - {""})[:12]) or "none"
        raise ValueError(f"it needs both lon and lat, or the name of one fixed known site ({names}); got site {site!r}")
    return float(inlets.lat[named[0]]), float(inlets.lon[named[0]]), row.height(), str(inlets.site[named[0]])


def _check_heights(table: Table, targets: Receptors, index: ReceptorIndex) -> None:
    """A target without a usable height must be at a site with one inlet, or among known heights that are alike."""
    lacking = np.isnan(targets.height)
    series = index.series_of(targets)
    given = any(column.kind == "altitude" for column in table.headings)
    altitudes = np.array([row.text("altitude") for _, row in _rows(table)] if given else "")
    odd = lacking & (altitudes != "")
    if odd.any():
        column = next(column.text for column in table.headings if column.kind == "altitude")
        if (series[odd] < 0).any() or len(set(zip(series[odd], altitudes[odd], strict=True))) > len(set(series[odd])):
            raise InputError(
                f"{table.name}: {column!r} may be above the sea or the ground. Add the ground's `elevation`, or "
                "name it `height` if it is measured as the known footprints' heights are"
            )
        warn(f"{table.name}: the column {column!r} is not used, since each site has one known inlet")
    levels = level(index.inlets.height[np.isfinite(index.inlets.height)])
    if (lacking & (series < 0)).any() and levels.size and np.ptp(levels) > ALIKE_LEVELS:
        warn(f"{table.name}: targets at new places have no height, so footprints of unlike heights are mixed")


def _completed(table: Table, targets: Receptors, index: ReceptorIndex, known: Footprints) -> Receptors:
    """A target on a known series is that inlet, whatever the table left out. Each lasts as its neighbours do."""
    series = index.series_of(targets)
    inlets = index.inlets[series]
    on_series = series >= 0
    cell_km = known.grid.place(float(targets.lat.mean()), known.grid.lon[0]).unit_km
    apart = np.hypot(*displacement_km(targets.lat, targets.lon, inlets.lat, inlets.lon))
    for row in np.flatnonzero(on_series & (apart > SNAP_CELLS * cell_km))[:1]:
        warn(
            f"{table.name}, {table.rows[row][0]}: it is taken to be {inlets.label(row)}, {1e3 * apart[row]:.0f} m away"
        )
    fixed = index.inlets.names[~index.inlets.moving & (index.inlets.site != "")]
    for row in np.flatnonzero(~on_series & np.isin(targets.names, fixed) & ~index.at_other_inlet(targets))[:1]:
        warn(f"{table.name}, {table.rows[row][0]}: it is too far from the known {targets.site[row]} to be that site")
    duration = index.release_seconds(targets, series)
    for row in np.flatnonzero(~same_length(targets.duration, duration))[:1]:
        raise InputError(
            f"{table.name}, {table.rows[row][0]}: it lasts {targets.duration[row] / 3600:.3g} h, but the known "
            f"releases last {duration[row] / 3600:.3g} h: give a row for each release in it, or leave out its length"
        )
    if (np.isfinite(targets.duration) & np.isnan(duration)).any():
        warn(f"{table.name}: the targets' lengths are not used, as the known ones are unknown: see --release-hours")
    height = np.where(on_series & np.isnan(targets.height), inlets.height, targets.height)
    for name in set(targets.names[np.isnan(height)]) & set(index.inlets.names[index.inlets.moving]):
        if np.ptp(heights := index.inlets.height[index.inlets.names == name]) == 0:  # It is a vehicle's inlet.
            height[np.isnan(height) & (targets.names == name)] = heights[0]
    site = np.where(on_series & ((targets.site == "") | (targets.names == inlets.names)), inlets.site, targets.site)
    return _with_known_depths(replace(targets, height=height, site=site, duration=duration), index)


def _with_known_depths(targets: Receptors, index: ReceptorIndex) -> Receptors:
    """A target with no bottom and top is the known column that it continues, or else that which all of them are."""
    inlets = index.inlets
    if inlets.depth is None:
        return targets
    series = index.series_of(targets)
    are_alike = np.ptp(inlets.depth) == 0 and np.ptp(inlets.height) == 0
    like = inlets[series.clip(0)]
    other_height = np.abs(targets.height - like.height) > SAME_INLET_M
    inherits = np.isnan(targets.depths) & ((series >= 0) | are_alike) & ~other_height & np.isfinite(like.depths)
    height = np.where(inherits, like.height, targets.height)
    return replace(targets, height=height, depth=np.where(inherits, like.depths, targets.depths))


def every(step: str, known: Footprints, check_count: Callable[[int], None] | None = None) -> Receptors:
    """Each known series from its first time to its last, in steps such as `1h` or `30min`.

    `check_count` is told how many targets that makes, before any is made, and may refuse them.
    """
    try:
        seconds = round(parse_duration(step))
    except ValueError:
        seconds = 0
    if seconds < 1:
        raise InputError(f"expected --every to be a step such as 1h, 30min or 1d, got {step!r}")
    receptors = known.receptors
    stride = np.timedelta64(seconds, "s")
    series = receptors.series_rows()
    counts = [int((receptors.time[rows[-1]] - receptors.time[rows[0]]) // stride) + 1 for rows in series]
    if sum(counts) > MAX_RECEPTORS:
        raise InputError(
            f"--every {step} makes {sum(counts):,} targets, over the limit of {MAX_RECEPTORS:,}: take a longer step, "
            "or split the known footprints among several commands, such as a month or a site each"
        )
    if check_count:
        check_count(sum(counts))
    if all(rows.size == 1 for rows in series):
        raise InputError("--every fills the gaps of a series, but no place has two footprints: use --at")
    parts = []
    for rows, count in zip(series, counts, strict=True):
        first = receptors[rows[0]]
        if not known.grid.contains(first.lat, first.lon):
            raise InputError(f"the receptor {receptors.label(rows[0])} is outside the grid ({known.grid})")
        parts.append(replace(receptors[np.full(count, rows[0])], time=first.time + stride * np.arange(count)))
    targets = Receptors.concat(parts)
    return targets[np.argsort(targets.time, kind="stable")]

"""One row of a table as a time, place and height. Columns that give the same thing must agree."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import TypeVar
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from emuray.core.maps.units import factor
from emuray.io.text.headings import Heading
from emuray.io.text.parsing import has_offset, parse_amount, parse_duration, parse_number, parse_time

Value = TypeVar("Value")
_MISSING = {"", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "<na>", "-"}
AGREEMENT = 1e-3  # Two columns agree if they differ by less than this, in degrees or m.
_FILL_VALUES = (-999, -999.99, -999.999, -9999, -9999.99)
_DATE = ("year", "month", "day")
_CLOCK = ("hour", "minute", "second")


class Row:
    """Each method raises a ValueError that names the cause."""

    def __init__(self, headings: list[Heading], cells: list[str]) -> None:
        self.cells: dict[str | None, list[tuple[Heading, str]]] = {}
        for column, cell in zip(headings, cells, strict=True):
            if column.understood and (cell.lower() not in _MISSING or (cell and column.kind == "site")):
                self.cells.setdefault(column.kind, []).append((column, cell))

    def one(self, kind: str, parse: Callable[[str, Heading], Value]) -> Value | None:
        """What the columns of a kind hold, or None."""
        found = [(column.text, parse(cell, column)) for column, cell in self.cells.get(kind, [])]
        found = [(text, value) for text, value in found if value is not None]
        for text, value in found[1:]:
            first = found[0][1]
            if (
                abs(value - first) > AGREEMENT
                if isinstance(value, float) and isinstance(first, float)
                else value != first
            ):
                raise ValueError(f"the columns {found[0][0]!r} and {text!r} disagree")
        return found[0][1] if found else None

    def text(self, kind: str) -> str:
        """The first cell of a kind, or nothing."""
        return self.cells[kind][0][1] if kind in self.cells else ""

    @property
    def site(self) -> str:
        """Its name, less the apostrophe that keeps a spreadsheet from running it."""
        return re.sub(r"^'(?=[=+\-@])", "", self.text("site"))

    def position(self) -> tuple[float | None, float | None]:
        """Latitude and longitude in degrees."""
        return self.one("lat", _degrees), self.one("lon", _degrees)

    def height(self) -> float:
        """In m above the ground, or NaN."""
        bottom, top = self.column()
        if np.isfinite(bottom):
            return (bottom + top) / 2
        height = self.one("height", self._metres)
        altitude = self.one("altitude", self._metres)
        ground = self.one("elevation", self._metres)
        if height is None and altitude is not None and ground is not None:
            return altitude - ground
        return np.nan if height is None else height

    def column(self) -> tuple[float, float]:
        """The bottom and the top in m above the ground, or NaN for a point."""
        bottom = self.one("bottom", self._metres)
        top = self.one("top", self._metres)
        if bottom is None and top is None:
            return np.nan, np.nan
        if bottom is None or top is None or not 0 <= bottom <= top:
            raise ValueError("a column needs a `bottom` and a `top` no lower, in m above the ground")
        return bottom, top

    def angles(self) -> tuple[float, float]:
        """The zenith angle and the azimuth of a column's line of sight in degrees, or NaN for a vertical one."""
        zenith = self.one("zenith", _number)
        azimuth = self.one("azimuth", _number)
        if zenith is None or azimuth is None:
            return np.nan, np.nan
        if not (0 <= zenith < 90 and abs(azimuth) <= 360):
            raise ValueError(f"expected a zenith angle from 0 to under 90° and an azimuth, got {zenith:g}, {azimuth:g}")
        return zenith, azimuth

    def time(self, day_first: bool | None) -> np.datetime64:
        """The start, in UTC."""
        stamp = self.one("time", lambda cell, _: self._stamp(cell, day_first))
        return self._stamp("", day_first) if stamp is None else stamp

    def duration(self, start: np.datetime64, day_first: bool | None) -> float:
        """In seconds, or NaN."""
        end = self.one("end", lambda cell, _: self._stamp(cell, day_first, checked=False))
        stated = self.one("duration", self._seconds)
        return (
            float((end - start) / np.timedelta64(1, "s")) if end is not None else np.nan if stated is None else stated
        )

    @property
    def _decimal_mark(self) -> str:
        """That of its latitude and longitude, or "" if they show none."""
        marks = {mark for mark in ".," if mark in self.text("lat") + self.text("lon")}
        return marks.pop() if len(marks) == 1 else ""

    def _metres(self, cell: str, column: Heading) -> float | None:
        """A length in the unit of the cell, or else of its heading, or else in m; None for a fill value."""
        unit = re.search(r"\s*(km|ft|m)\s?(agl)?$", cell, re.IGNORECASE)
        value = parse_amount(cell[: unit.start()] if unit else cell, self._decimal_mark)
        scale = factor(unit[1].lower(), "m") if unit else column.scale
        return None if value in _FILL_VALUES else value * (scale or 1)

    def _seconds(self, cell: str, column: Heading) -> float:
        """A length of time in the unit of its heading, or else of the cell."""
        if column.scale:
            return parse_amount(cell, self._decimal_mark) * column.scale
        # pandas would drop any comma, and so take 1,5 h for 15.
        return parse_duration(re.sub(r"[\d.]+,[\d.,]+", lambda x: str(parse_amount(x[0], self._decimal_mark)), cell))

    def _stamp(self, text: str, day_first: bool | None, checked: bool = True) -> np.datetime64:
        """A cell's time, completed by the columns of dates and of their parts. If `checked`, those must agree."""
        parts = {kind: value for kind in (*_DATE, "doy", *_CLOCK) if (value := self.one(kind, _number)) is not None}
        date = self.text("date") or _date(parts)
        if re.fullmatch(r"\d{5}", date):  # It is a spreadsheet's serial day.
            date = str(parse_time(date).astype("M8[D]"))
        if re.fullmatch(r"0?[.,]\d+", text):  # It is a spreadsheet's fraction of a day.
            text = str(timedelta(seconds=round(86400 * parse_number(text))))
        if not re.search(r"\d{4}.|.\d{4}", text):  # It is a clock, or nothing.
            clock = f"{text[:2]}:{text[2:]}" if text.isdigit() and len(text) == 4 else text
            text = f"{date} {clock}".strip()
        time = parse_time(text, day_first)
        if "hour" in parts and time == time.astype("M8[D]") and ":" not in text:
            seconds = sum(parts.get(kind, 0) * size for kind, size in zip(_CLOCK, (3600, 60, 1), strict=True))
            if not 0 <= seconds <= 86400:
                raise ValueError(f"{parts['hour']:g} is not an hour of the day")
            time = time + np.timedelta64(round(1e6 * seconds), "us")
            checked = checked and seconds < 86400
        if checked and not has_offset(text):
            moment = pd.Timestamp(time)
            for kind in (
                kind for kind in parts if int(parts[kind]) != getattr(moment, kind.replace("doy", "day_of_year"))
            ):
                raise ValueError(f"its {kind} is {parts[kind]:g}, but its time is {moment}")
        return time if has_offset(text) or not (zone := self.text("zone")) else _to_utc(time, zone)


def _date(parts: dict[str, float]) -> str:
    """A date from its parts, or nothing if some are missing."""
    if parts.keys() >= set(_DATE):
        return "{:04.0f}-{:02.0f}-{:02.0f}".format(*(parts[kind] for kind in _DATE))
    if parts.keys() >= {"year", "doy"}:
        return f"{datetime(int(parts['year']), 1, 1) + timedelta(int(parts['doy']) - 1):%Y-%m-%d}"
    return ""


def _to_utc(local: np.datetime64, zone: str) -> np.datetime64:
    """`zone` is an offset in hours or as hh:mm, or a name such as Europe/Paris."""
    if found := re.fullmatch(r"(?:utc|gmt|z)?\s*(?:([+-]?)(\d\d?(?:\.\d+)?):?(\d\d)?)?", zone, re.IGNORECASE):
        minutes = round(60 * float(found[2] or 0)) + int(found[3] or 0)
        return local - np.timedelta64(-minutes if found[1] == "-" else minutes, "m")
    try:
        # Abbreviations are not unique, and some, such as CET, name a zone with summer time.
        if "/" in zone:
            return pd.Timestamp(local).tz_localize(ZoneInfo(zone)).tz_convert(None).to_datetime64()
    except ZoneInfoNotFoundError:
        pass
    raise ValueError(
        f"the time zone {zone!r} is not understood: give an offset such as +01:00, or a name such as Europe/Paris"
    )


def _number(cell: str, column: Heading) -> float:
    """A plain number."""
    return parse_number(cell)


def _degrees(cell: str, column: Heading) -> float:
    """Degrees north or east, from a number that may end in its hemisphere."""
    side = cell[-1].upper() if cell[-1].upper() in ("NS" if column.kind == "lat" else "EW") else ""
    value = parse_number(cell[: len(cell) - len(side)])
    if side and value < 0:
        raise ValueError(f"{cell!r} has both a sign and a hemisphere")
    return -value if side in ("S", "W") else value

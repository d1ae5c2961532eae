"""Text as people save it: encodings, numbers and dates."""

import re
import unicodedata
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
from dateutil import parser

from emuray.errors import InputError

_YEAR_LAST = re.compile(r"(\d{1,2})([/.\- ]) ?(\d{1,2})\2 ?(\d{4})(?!\d)")
_OFFSET = re.compile(r"(?:(?<=\d)|(?<=[ap]m))\s*(?:utc|gmt)?\s*([+-])(\d{1,2}):?(\d\d)?$", re.IGNORECASE)
# A spreadsheet counts days from here. Five digits span 1927 to 2173, and cannot be a year or a compact date.
SERIAL_EPOCH = np.datetime64("1899-12-30", "s")
_SERIAL_DATE = re.compile(r"[1-9]\d{4}([.,]\d+)?")
_UNIT = re.compile(
    r"[(\[]?(|-+|1|utc|gmt|local|iso.?8601|[ymdhs:/. t-]+|°.?|deg\w*( ?\w+)?|[kc]?m( ?a\.?[gs]\.?l\.?)?|ft|feet"
    r"|met(er|re)s|hours?|min|pp[mbt]v?|per ?mil|‰|%|.?mol.*|text|name|code|id|n/?a|none|units?)[)\]]?",
    re.IGNORECASE,
)


def parse_number(text: str) -> float:
    """With a decimal point or comma. It has no separator of thousands."""
    plain = unicodedata.normalize("NFKC", text).replace("−", "-").replace(",", ".").strip("'° ")
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", plain):
        raise ValueError(f"{text!r} is not a number")
    return float(plain)


def parse_amount(text: str, decimal_mark: str) -> float:
    """A number that may be in the thousands. `1,500` is either, so it needs the `decimal_mark` of those beside it."""
    plain = text.strip("' ")
    if re.fullmatch(r"[1-9]\d{0,2}((,\d{3})+\.\d+|(,\d{3}){2,})", plain):
        return parse_number(plain.replace(",", ""))
    if re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+,\d+", plain):
        return parse_number(plain.replace(".", ""))
    found = re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}", plain)
    if not found or found[1] == decimal_mark or (found[1] == "." and not decimal_mark):
        return parse_number(text)
    if decimal_mark == ".":
        return parse_number(plain.replace(",", ""))
    thousands = plain.replace(found[1], "")
    raise ValueError(f"{text!r} may be {thousands} or {parse_number(text):g}: write it with no separator of thousands")


def is_unit_row(cells: list[str]) -> bool:
    """Whether the row below a header gives its columns' units, and no values."""
    has_numbers = any(re.match(r"[-+]?\.?\d", cell) and cell != "1" for cell in cells)
    stated = [cell for cell in cells if cell]
    return not has_numbers and 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in stated) > len(stated)


def day_comes_first(texts: list[str]) -> bool | None:
    """What dates such as 23/04/2026 prove about their column; None if nothing."""
    pairs = [(int(match[1]), int(match[3])) for text in texts if (match := _YEAR_LAST.match(text))]
    day = any(a > 12 for a, _ in pairs)
    month = any(b > 12 for _, b in pairs)
    return day if day != month else None


def has_year_last(text: str) -> bool:
    """Whether it begins with a date such as 03/04/2026, whose meaning may depend on the others of its column."""
    return bool(_YEAR_LAST.match(text))


def parse_time(text: str, day_first: bool | None = None) -> np.datetime64:
    """A time in UTC, which is assumed where no offset is given."""
    rest = unicodedata.normalize("NFKC", text).replace("−", "-").strip("' ")
    if _SERIAL_DATE.fullmatch(rest):
        return (SERIAL_EPOCH + round(86400 * parse_number(rest))).astype("M8[us]")
    offset = timedelta()
    match = _OFFSET.search(rest)
    if match and re.search(r"\d:\d\d|\dT\d", rest[: match.start()]):
        offset = int(f"{match[1]}1") * timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        rest = rest[: match.start()]
    rest = re.sub(r"(?<=[\d\s])\s*(z|utc|gmt)$", "", rest, flags=re.IGNORECASE).strip()
    if match := re.search(r"(?<=\d:\d\d:)60(?!\d)", rest):  # Rounding, or a leap second, leaves a second 60.
        rest = f"{rest[: match.start()]}59{rest[match.end() :]}"
        offset -= timedelta(seconds=1)
    if match := _YEAR_LAST.match(rest):
        first = int(match[1])
        second = int(match[3])
        if day_first is None and first != second and max(first, second) <= 12:
            raise ValueError(f"day and month are ambiguous in {text!r}: write dates as YYYY-MM-DD")
        day, month = (first, second) if (first > 12 if day_first is None else day_first) else (second, first)
        rest = f"{match[4]}-{month:02d}-{day:02d}{rest[match.end() :]}"
    try:
        return np.datetime64(_spelled(rest) - offset, "us")
    except (ValueError, OverflowError):
        raise ValueError(f"{text!r} is not a time: write it as YYYY-MM-DD hh:mm, in UTC or with an offset") from None


def has_offset(text: str) -> bool:
    """Whether a time says how it lies to UTC."""
    return bool(re.search(r"(\d:\d\d|\dT\d).*([+−-]\d|z$|utc|gmt)", text, re.IGNORECASE))


def _spelled(text: str) -> datetime:
    """A date and time with no zone, of which nothing is left to be guessed."""
    if text.isdigit():
        if len(text) not in (8, 10, 12, 14):
            raise ValueError
        padded = text.ljust(14, "0")
        time = datetime(int(padded[:4]), *(int(padded[i : i + 2]) for i in range(4, 14, 2)))  # type: ignore[arg-type]
    elif re.fullmatch(r"\d{4}-\d\d-\d\d([T ]\d\d(:\d\d){0,2}(\.\d+)?)?", text):
        time = datetime.fromisoformat(text)
    else:
        if not re.search(r"\d{4}", text) or re.match(r"\d{4}\D(1[3-9]|[23]\d)\D", text):
            raise ValueError

        def refuse_zone(name: str | None, offset: int | None) -> None:
            if name or offset:
                raise ValueError

        # dateutil fills in what is missing: two different defaults expose that.
        time = parser.parse(text, default=datetime(2000 + 1, 1, 1), tzinfos=refuse_zone)
        again = parser.parse(text, default=datetime(2000 + 2, 2, 2), tzinfos=refuse_zone)
        if time != again:
            raise ValueError
    if not 1800 <= time.year <= 2250:
        raise ValueError
    return time


def parse_lifetime(text: str) -> float:
    """The hours of --lifetime, from text with a unit such as `5.5d`."""
    try:
        seconds = parse_duration(text)
    except ValueError:
        seconds = 0.0
    if seconds < 60:
        raise InputError(f"expected --lifetime to be a minute or more, with a unit as in 5.5d or 12h, got {text!r}")
    return seconds / 3600


def parse_duration(text: str) -> float:
    """Seconds, from text with a unit such as `1h`, `30 min` or `2.0 hours`."""
    try:
        seconds = pd.Timedelta(re.sub(r"d\b", "D", text.lower()).replace("hrs", "h")).total_seconds()
    except (ValueError, OverflowError):
        seconds = np.nan
    if not (seconds >= 0 and re.search(r"[a-z:]", text.lower())):
        raise ValueError(f"{text!r} is not a length of time, such as 1h or 30min")
    return float(seconds)

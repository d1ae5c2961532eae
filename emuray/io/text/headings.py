"""What the heading of a table's column says that it holds."""

import re
from typing import Any, NamedTuple

from emuray.core.maps.units import factor

# Words that say whose quantity it is, or repeat what is assumed of it.
_IDLE = {"release", "receptor", "sample", "sampling", "obs", "observation", "measurement", "run", "target", "gps", "of"}
_ASSUMED = {
    "time": {"utc", "gmt", "z", "start", "begin", "iso", "date"},
    "date": {"utc", "gmt", "z", "start", "begin"},
    "end": {"utc", "gmt", "z", "time", "date", "datetime"},
    "lat": {"site", "station", "deg", "degree", "degrees", "dd", "decimal", "north", "n"},
    "lon": {"site", "station", "deg", "degree", "degrees", "dd", "decimal", "east", "e"},
    "height": {"inlet", "intake", "height", "agl", "above", "ground", "level", "tower", "z", "alt", "altitude"},
    "altitude": {
        "asl",
        "amsl",
        "msl",
        "above",
        "mean",
        "sea",
        "level",
        "height",
        "inlet",
        "intake",
        "alt",
        "altitude",
        "z",
    },
    "elevation": {"site", "station", "ground", "surface", "asl"},
    "site": {"code", "id", "name"},
    "zone": {"utc", "gmt", "time", "h", "hours"},
    "bottom": {"column", "height", "agl", "above", "ground", "z"},
    "top": {"column", "height", "agl", "above", "ground", "z"},
    "zenith": {"solar", "sun", "angle", "deg", "degree", "degrees"},
    "azimuth": {"solar", "sun", "angle", "deg", "degree", "degrees"},
    "duration": {"length", "averaging", "integration", "time"},
}
# In order: the first kind with one of its words in a heading is that heading's.
_WORDS = {
    "zone": {"timezone", "zone", "tz", "offset"},
    "end": {"end", "stop"},
    "duration": {"duration", "period"},
    "zenith": {"zenith", "sza", "solzen", "appsza"},
    "azimuth": {"azimuth", "azim", "saa"},
    "bottom": {"bottom"},
    "top": {"top"},
    "elevation": {"elevation", "elev"},
    "altitude": {"asl", "amsl", "msl", "sea"},
    "height": {"agl", "height", "inlet", "intake", "ground", "z", "ht", "hgt"},
    "lat": {"lat", "lati", "latitude"},
    "lon": {"lon", "long", "lng", "longitude"},
    "time": {"time", "datetime", "timestamp"},
    "date": {"date"},
    "year": {"year", "yr", "yyyy"},
    "month": {"month", "mon", "mo"},
    "day": {"day", "dy"},
    "doy": {"doy", "jday"},
    "hour": {"hour", "hr", "hh"},
    "minute": {"minute", "min", "mn"},
    "second": {"second", "sec", "ss"},
    "site": {"site", "station", "platform"},
}
_SPLIT = {"magl": "m agl", "masl": "m asl", "mamsl": "m amsl", "zagl": "agl", "zasl": "asl", "utcoffset": "offset"}
_UNITS = {"height": "m", "altitude": "m", "elevation": "m", "bottom": "m", "top": "m", "duration": "s"}
_UNIT_WORDS = {"m", "km", "ft", "feet", "meters", "metres", "s", "seconds", "min", "minutes", "h", "hours"}
# A heading with one of these is about something else, such as the boundary layer's height or the time of analysis.
_ELSE = {
    "pbl",
    "pblh",
    "boundary",
    "mixing",
    "wind",
    "analysis",
    "error",
    "err",
    "unc",
    "uncertainty",
    "sd",
    "std",
    "flag",
}
_VAGUE = {
    "long",
    "ground",
    "sea",
    "z",
    "inlet",
    "intake",
    "min",
    "offset",
    "zone",
    "bottom",
    "top",
}  # May mean other things, as in inlet_flow.
_HINTS = {
    "alt": "altitude",
    "altitude": "altitude",
    "hemisphere": "lat",
    "hem": "lat",
    "ns": "lat",
    "ew": "lon",
    "local": "time",
}


class Heading(NamedTuple):
    """`kind` is a key of `_WORDS`, or None for a column that says nothing of a receptor."""

    text: str
    kind: str | None = None
    understood: bool = False  # It is false where other words change its meaning, as in `time_local` or `lat_min`.
    scale: float | None = None  # If it names a unit, this is the factor from that to m or s.


def heading(text: Any) -> Heading:
    """What a column holds, from the words of its heading in any order, case and punctuation."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[a-zA-Z]{4})(?=height|time\b)", " ", str(text)).lower()
    words = {part for word in re.findall(r"[a-z]+|[+-]\d", spaced) for part in _SPLIT.get(word, word).split()} - _IDLE
    if words & _ELSE:
        return Heading(str(text))
    if "z" in words and words & (_WORDS["time"] | _WORDS["date"]):
        words.remove("z")
    kind = next((kind for kind, names in _WORDS.items() if words & names), None)
    if kind is None:
        kind = next((hinted for word, hinted in _HINTS.items() if word in words), None)
        if kind != "altitude":
            return Heading(str(text), kind)
    rest = words - _WORDS[kind] - _ASSUMED.get(kind, {"utc", "gmt", "start"})
    scale = None
    if kind in _UNITS and len(unit := rest & _UNIT_WORDS) == 1 and (scale := factor(min(unit), _UNITS[kind])):
        rest -= unit
    if rest and not words & _WORDS[kind] - _VAGUE and not words & _HINTS.keys():
        return Heading(str(text))
    return Heading(str(text), kind, not rest, scale)

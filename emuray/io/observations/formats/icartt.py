"""ICARTT files of aircraft and other platforms. The standard does not fix the variables' names, so their words tell."""

import re
from collections.abc import Sequence

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.maps.units import factor
from emuray.core.measurements.gases import parent_gas
from emuray.errors import InputError
from emuray.io.observations.observed import Observed, chosen_gas, in_quadrature, mole_scale
from emuray.io.observations.tables.nasa_ames import Ames, Variable

# Each pattern is sought in a variable's name, with spaces for its punctuation.
_LAT = r"\b(g|gg|gps)?lat(itude|c)?\b"
_LON = r"\b(g|gg|gps)?lon(g|gitude|c)?\b"
_ABOVE_GROUND = r"\b(agl|radar|ralt|radalt|hag)\b"
_ABOVE_SEA = r"^(?=.*\b(gps|g|a?msl|asl|geometric)\b).*\b(alt|altitude|height)\b|\b(gg|gps|g)alt\b"
_ANY_ALTITUDE = r"^(?!.*\b(pres|press|pressure|p|baro\w*)\b).*\b(alt|altitude)\b"
_STOP = r"\b(stop|end)(time|utc)?\b"
_ERROR = r"\b(unc\w*|err\w*|sd|std\w*|sigma|precision|1s\w*)\b"
_DETECTION_FLAGS = {"llod_flag": -8888.0, "ulod_flag": -7777.0}


def read(file: Ames, preferred: Sequence[str]) -> Observed:
    """One gas, along the platform's track."""
    if not re.search(r"\b(s|secs?|seconds?)\b", _words(" ".join(file.time.parts))):
        raise InputError(
            "it is NASA Ames, but neither EBAS's, which names its station, nor ICARTT's, whose first column is seconds"
        )
    lat = _named(file.variables, _LAT)
    lon = _named(file.variables, _LON)
    if not (lat and lon):
        raise InputError(
            "it is ICARTT, but none of its variables is a latitude and a longitude: give a merge with the navigation"
        )
    remarks: list[str] = []
    value, sd = _measured(file, preferred, remarks)
    seconds, into = _samples(file)
    above_ground = _named(file.variables, _ABOVE_GROUND)
    others = [one for one in file.variables if one is not above_ground]
    above_sea = _named(others, _ABOVE_SEA) or _named(others, _ANY_ALTITUDE)
    if not (above_ground or above_sea):
        raise InputError("it is ICARTT, but has neither a height above the ground nor an altitude by GPS")
    blank = np.full(seconds.size, np.nan)
    return Observed(
        time=file.times(file.time.values, 1),
        lat=lat.values,
        lon=lon.values,
        height=_metres(above_ground) if above_ground else blank,
        altitude=_metres(above_sea) if above_sea else None,
        airborne=True,
        site=file.comments.get("platform", "").removeprefix("N/A"),
        seconds=seconds,
        value=_detected(file, value) if value else None,
        sd=in_quadrature(sd.values[None]) if sd else blank,
        flagged=np.zeros(seconds.size, bool),
        species=_gas(value) or "" if value else "",
        units=value.units if value else "",
        into=into,
        remarks=remarks,
    )


def _words(text: str) -> str:
    """In lower case, and parted by spaces."""
    return re.sub(r"[\W_]+", " ", text.lower())


def _named(variables: Sequence[Variable], pattern: str) -> Variable | None:
    """The first whose name has a pattern."""
    return next((one for one in variables if re.search(pattern, _words(one.name))), None)


def _metres(variable: Variable) -> Array:
    """Its values in m."""
    unit = re.sub(r" ?(a?msl|asl|agl)$", "", _words(variable.units).strip())
    if not (scale := factor(unit, "m")):
        raise InputError(f"expected {variable.parts[0]} in a unit of length, got {variable.units!r}")
    return scale * variable.values


def _gas(variable: Variable) -> str | None:
    """The gas that a variable is a mole fraction of, by the first word of its name."""
    is_molar = np.isfinite(mole_scale(variable.units))
    return parent_gas(_words(variable.name).partition(" ")[0]) if is_molar else None


def _measured(file: Ames, preferred: Sequence[str], remarks: list[str]) -> tuple[Variable | None, Variable | None]:
    """The variables of one gas and of its error, as far as there are any."""
    molar = [one for one in file.variables if _gas(one)]
    values = [one for one in molar if not _named([one], _ERROR)]
    if not values:
        remarks.append(
            "none of its variables is the mole fraction of a gas that emuray knows, so it gives only targets"
        )
        return None, None
    gas = chosen_gas([str(_gas(one)) for one in values], preferred, remarks)
    value, *others = (one for one in values if _gas(one) == gas)
    if others:
        remarks.append(f"of its {len(others) + 1} variables of {gas}, only {value.parts[0]} is carried")
    alike = [one for one in molar if _gas(one) == gas and mole_scale(one.units) == mole_scale(value.units)]
    own = [one for one in alike if not others or one.name.startswith(value.name)]
    return value, _named(own, _ERROR)


def _detected(file: Ames, variable: Variable) -> Array:
    """Its values, with NaN for those that are flagged as beyond a limit of detection."""
    flags = list(_DETECTION_FLAGS.values())
    for key in _DETECTION_FLAGS:
        flags += map(float, re.findall(r"-\d+\.?\d*", file.comments.get(key, "")))
    return np.where(np.isin(variable.raw, flags), np.nan, variable.values)


def _samples(file: Ames) -> tuple[Array, float]:
    """(row,) the samples' lengths in seconds, and how far into them the first column lies."""
    is_middle = "mid" in _words(file.time.name).split()
    timed = [one for one in file.variables if factor(one.units, "s") == 1 or "second" in one.units.lower()]
    if stop := _named(timed, _STOP):
        return (stop.values - file.time.values) * (1 + is_middle), is_middle / 2
    into = 1.0 if _named([file.time], _STOP) else is_middle / 2
    return np.full(file.time.values.size, max(file.interval, 0)), into

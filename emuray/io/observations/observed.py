"""What a reader of measurements returns, and the conventions that their files share."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.maps.units import factor
from emuray.errors import InputError
from emuray.io.observations.tables.columns import Columns, first, stated

_RATIOS = {"ppm": 1e-6, "ppb": 1e-9, "ppt": 1e-12, "ppq": 1e-15}
# ICOS has a letter, and NOAA three characters of which only the first rejects.
_VALID = re.compile(r"|na|nan|[our]|\..*|0")
_REJECTED = re.compile(r"[nk]|(?!nan)[^.]..")
_SECONDS = {"minute": 60.0, "half-hour": 1800.0, "hour": 3600.0, "dai": 86400.0, "week": 7 * 86400.0}


class Retrieval(NamedTuple):
    """A retrieved column is Σ h (a x + (1 − a) p): the true profile x by the averaging kernel a, and else the prior p.

    Attributes:
        pressure: (row, level) or (row, edge), in any one unit.
        weight: (row, level) the pressure weights h times a.
        prior_part: (row,) Σ h (1 − a) p in mol/mol, or NaN if the file has no prior.
    """

    pressure: Array
    weight: Array
    prior_part: Array

    @classmethod
    def of(cls, pressure: Array, pressure_weight: Array, kernel: Array, prior: Array | None) -> "Retrieval":
        """From (row, level) each, with the `prior` in mol/mol."""
        if pressure_weight.shape != kernel.shape or pressure.shape[1] - kernel.shape[1] not in (0, 1):
            raise InputError("its averaging kernels, pressure weights and pressures are not on the same levels")
        has_prior = prior is not None and prior.shape == kernel.shape
        prior_part = (pressure_weight * (1 - kernel) * (prior if has_prior else np.nan)).sum(1)
        return cls(pressure, pressure_weight * kernel, prior_part)


@dataclass
class Observed:
    """The rows of a file. Every array is (row,), with NaN for what is missing or not stated.

    Attributes:
        time: As stamped, in the file's `zone`.
        lat: In degrees north.
        lon: In degrees east.
        height: In m above the ground.
        site: A name for each row, or one for all.
        seconds: The length of each sample.
        value: In `units`; None if the file has no measured values at all.
        sd: Its standard deviation.
        flagged: Whether a quality flag rejects it.
        species: The gas.
        units: As the file spells them.
        into: How far into its sample each time lies: 0, a half or 1.
        column: Whether these are columns of air, and not points.
        remarks: What was assumed.
        altitude: In m above the sea, if the file has that.
        airborne: Whether the file says that it is of an aircraft or a balloon.
        zone: The minutes by which its times are ahead of UTC.
        flag: The column that says which rows are valid, if there is one.
        kernel: How each of its columns weights the air, if it says.
        angles: (2, row) the zenith angle and the azimuth in degrees, of columns that are seen from the ground.
    """

    time: Array
    lat: Array
    lon: Array
    height: Array
    site: Any
    seconds: Array
    value: Array | None
    sd: Array
    flagged: Array
    species: str
    units: str
    into: float = 0.0
    column: bool = False
    remarks: list[str] = field(default_factory=list)
    altitude: Array | None = None
    airborne: bool = False
    zone: int = 0
    flag: str | None = None
    kernel: Retrieval | None = None
    angles: Array | None = None

    @property
    def utc(self) -> Array:
        """The times as stamped, in UTC."""
        return self.time - np.timedelta64(self.zone, "m")


def chosen_gas(present: Sequence[str], preferred: Sequence[str], remarks: list[str]) -> str:
    """Which of a file's gases is carried: the first that is `preferred`; or else one that `remarks` then names."""
    present = list(dict.fromkeys(present))
    for gas in preferred:
        if gas in present:
            return gas
    gas = next((gas for gas in ("ch4", "co2") if gas in present), present[0])
    if len(present) > 1:
        remarks.append(f"of its gases {', '.join(present[:12])}, only {gas} is carried: --species chooses")
    return gas


def into_sample(description: str) -> float:
    """See `Observed.into`, from the words that describe a time. The start is assumed where they say nothing."""
    found = re.search(
        r"\b(?:(begin\w*|start|left)|(mid\w*|cent(?:er|re)\w*)|(end|right))\b",
        description.lower().replace("midnight", ""),
    )
    return 0.0 if not found or found[1] else 0.5 if found[2] else 1.0


def named_period(words: str, time: Array, into: float = 0.0) -> tuple[Array, Array, float] | None:
    """The samples of a file that calls itself `hourly`, `daily`, `monthly` and so on.

    Args:
        words: What it calls itself.
        time: (row,) as stamped.
        into: See `Observed.into`.

    Returns:
        The times, the lengths in seconds and `into`, or None if it names no period. Months and years differ in length,
        so their times become their starts.
    """
    found = re.search(r"(?:(\d+)[ -]?)?(minute|half-hour|hour|da[iy]|week|month|year|annual)", words.lower())
    if not found:
        return None
    count = int(found[1] or 1)
    if found[2] in ("month", "year", "annual"):
        period = (time - np.timedelta64(int(into == 1), "s")).astype("M8[M]" if found[2] == "month" else "M8[Y]")
        start = period.astype("M8[s]")
        return start, ((period + count).astype("M8[s]") - start).astype(float), 0.0
    return time, np.full(time.size, count * _SECONDS[found[2].replace("day", "dai")]), into


def zone_minutes(text: str) -> int:
    """How far ahead of UTC a zone such as `UTC+09:00` is. One that is not an offset is refused."""
    found = re.fullmatch(r"(?:utc|gmt|z)?\s*(?:([+-])\s*(\d\d?(?:\.\d+)?)(?::?(\d\d))?)?", text.strip().lower())
    if not found or float(found[2] or 0) > 14:
        raise InputError(f"its times are in the zone {text!r}: they must be in UTC, or at an offset such as UTC+09:00")
    minutes = round(60 * float(found[2] or 0)) + int(found[3] or 0)
    return -minutes if found[1] == "-" else minutes


def flagged(columns: Columns, name: str | None, remarks: list[str], codes: dict[str, bool] | None = None) -> Array:
    """Which rows a quality flag rejects.

    Args:
        columns: The file's.
        name: The flag's column, which may be absent.
        remarks: Gains the flags whose meaning is not known, and whose rows are kept.
        codes: Whether each of the format's own codes rejects. ICOS's and NOAA's are known anyway.
    """
    if not name or not first(columns, name):
        return np.zeros(columns.size, bool)
    known = (codes or {}) | _declared_codes(columns, name)
    flags, which = np.unique(columns.texts(name), return_inverse=True)
    rejected = []
    unknown = []
    for flag in flags.tolist():
        code = re.sub(r"(?<=\d)\.0+$", "", flag.lower())
        # ICOS may follow its letter with the causes, as in `K,A`.
        code = code[0] if re.match(r"[nkour][,-]\w", code) else code
        rejected.append(known.get(code, bool(_REJECTED.fullmatch(code))))
        if not (code in known or rejected[-1] or _VALID.fullmatch(code)):
            unknown.append(flag)
    if unknown:
        listed = ", ".join(map(repr, unknown[:8]))
        remarks.append(f"the meaning of {name} {listed} is not known, and those rows are kept")
    return np.array(rejected, bool)[which]


def _declared_codes(columns: Columns, name: str) -> dict[str, bool]:
    """Whether each code rejects, where CF's `flag_values` and `flag_meanings` say that plainly."""
    values = re.findall(r"-?\d+", stated(columns, f"{name}:flag_values"))
    meanings = stated(columns, f"{name}:flag_meanings").lower().split()
    codes = {}
    for value, meaning in zip(values, meanings, strict=True) if len(values) == len(meanings) else ():
        if re.search(r"invalid|not_valid|bad|reject|incorrect|missing", meaning):
            codes[value] = True
        elif re.search(r"valid|good|accept|correct", meaning):
            codes[value] = False
    return codes


def combined_sd(columns: Columns, *names: str | None) -> Array:
    """Those of these errors that each row has, `in_quadrature`."""
    parts = [columns.numbers(name) for name in names if name in columns.names]
    return in_quadrature(np.reshape(parts, (-1, columns.size)))


def in_quadrature(errors: Array) -> Array:
    """(row,) the root of the sum of the squares of some errors (error, row); NaN where a row has none.

    An error that is negative is a fill value, and one of zero is that of a single reading, so neither is known.
    """
    known = errors > 0
    return np.where(known.any(0), np.sqrt(np.square(np.where(known, errors, 0)).sum(0)), np.nan)


def mole_scale(units: str) -> float:
    """What takes a value to mol/mol; NaN if the unit is not that of a mole fraction."""
    text = units.lower().strip().replace("mol.mol", "mol mol")
    if re.fullmatch(r"1(\.0*)?(e-\d+)?", text):
        return float(text)
    return _RATIOS.get(text.removesuffix("v")) or ("mol" in text and factor(text, "mol/mol")) or np.nan

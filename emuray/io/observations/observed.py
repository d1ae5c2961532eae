"""What a reader of measurements returns, and the conventions that their files share."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emuray.core.grid import Array
from emuray.core.units import factor
from emuray.io.observations.columns import Columns, first

_RATIOS = {"ppm": 1e-6, "ppb": 1e-9, "ppt": 1e-12, "ppq": 1e-15}
_VALID = re.compile(r"|na|[our]|\..*|0")
_REJECTED = re.compile(r"[nk]|[^.]..")


@dataclass
class Observed:
    """Columns of equal length, but for `site`, which may be one name. NaN marks what is missing or not stated."""

    time: Array
    lat: Array
    lon: Array
    height: Array  # m above the ground
    site: Any
    seconds: Array  # the length of each sample
    value: Array | None  # None if the file has no measured values at all
    sd: Array
    flagged: Array
    species: str
    units: str
    into: float = 0.0  # how far into its sample each time lies: 0, a half or 1
    column: bool = False
    remarks: list[str] = field(default_factory=list)


def into_sample(description: str) -> float:
    """See `Observed.into`, from the words that describe a time. The start is assumed where they say nothing."""
    found = re.search(
        r"\b(?:(begin\w*|start|left)|(mid\w*|cent(?:er|re)\w*)|(end|right))\b",
        description.lower().replace("midnight", ""),
    )
    return 0.0 if not found or found[1] else 0.5 if found[2] else 1.0


def flagged(columns: Columns, name: str | None, remarks: list[str]) -> Array:
    """Which rows a quality flag rejects: ICOS's N and K, and NOAA's three characters unless the first is a dot."""
    if not name or not first(columns, name):
        return np.zeros(columns.size, bool)
    flags, which = np.unique(columns.texts(name), return_inverse=True)
    rejected = np.array([bool(_REJECTED.fullmatch(flag.lower())) and flag.lower() != "nan" for flag in flags], bool)
    if odd := [str(flag) for flag in flags[~rejected] if not _VALID.fullmatch(flag.lower())]:
        remarks.append(f"the meaning of {name} {', '.join(map(repr, odd[:8]))} is not known, and those rows are kept")
    return rejected[which]


def combined_sd(columns: Columns, *names: str | None) -> Array:
    """The root of the sum of the squares of those of these errors that each row has. A negative one is missing."""
    parts = np.array([columns.numbers(name) for name in names if name in columns.names]).reshape(-1, columns.size)
    return np.where((parts >= 0).any(0), np.sqrt(np.square(np.where(parts >= 0, parts, 0)).sum(0)), np.nan)


def mole_scale(units: str) -> float:
    """What takes a value to mol/mol; NaN if the unit is not that of a mole fraction."""
    text = units.lower().strip().replace("mol.mol", "mol mol")
    if re.fullmatch(r"1(\.0*)?(e-\d+)?", text):
        return float(text)
    return _RATIOS.get(text.removesuffix("v")) or ("mol" in text and factor(text, "mol/mol")) or np.nan

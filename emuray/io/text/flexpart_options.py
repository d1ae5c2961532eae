"""FLEXPART's option files: the namelists of versions 10 and 11, and the lines in a fixed order of version 9."""

import re
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from emuray.core.maps.flexpart_settings import KEYS
from emuray.errors import InputError
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.urls import AnyPath
from emuray.io.text.decoding import read_text
from emuray.io.text.model_options import Options, group_start, namelist, number

WRITTEN = ".namelist"  # A run copies its option files into its output folder, with this suffix.
# These are the first values of version 9's COMMAND and OUTGRID, in their order.
COMMAND_ORDER = (
    *("LDIRECT", "IBDATE", "IEDATE", "LOUTSTEP", "LOUTAVER", "LOUTSAMPLE", "ITSPLIT", "LSYNCTIME", "CTL", "IFINE"),
    *("IOUT", "IPOUT", "LSUBGRID", "LCONVECTION", "LAGESPECTRA"),
)
COMMAND_REST = ("IPIN", "IOUTPUTFOREACHRELEASE", "IFLUX", "MDOMAINFILL", "IND_SOURCE", "IND_RECEPTOR")
HEADER_LINES = 11  # FLEXPART skips this many lines of a RELEASES in a fixed order.
OUTGRID_ORDER = ("OUTLON0", "OUTLAT0", "NUMXGRID", "NUMYGRID", "DXOUT", "DYOUT", "OUTHEIGHTS")
NEW_IN_11 = {"LTURBULENCE", "LTURBULENCE_MESO", "LOUTRESTART", "LRECOUTSTEP", "SFC_ONLY", "NXSHIFT", "MAXTHREADGRID"}
# A line's value is its first word. A line such as `3. _____` only shows the format of the next.
_VALUE = re.compile(r"^[ \t]*([-+]?\d+\.?\d*)(?![ \t]+[-_])(?=\s|$)", re.MULTILINE)


def is_command(text: str) -> bool:
    """Whether it is that of a COMMAND file of any version."""
    if group_start(text, "command"):
        return True
    direction, begins, ends = (*_VALUE.findall(text), "", "", "")[:3]
    return direction in ("1", "-1") and len(begins) == len(ends) == len("YYYYMMDD")


def option_files(folder: AnyPath) -> dict[str, AnyPath]:
    """Those that are read of an options folder, an output folder, or a folder that holds `options`, by name."""
    found: dict[str, AnyPath] = {}
    for name in ("COMMAND", "OUTGRID", "AGECLASSES"):
        for path in (folder / name, folder / f"{name}{WRITTEN}", folder / "options" / name):
            if path.is_file():
                found.setdefault(name, path)
    return found


def read_options(path: AnyPath) -> Options:
    """Those of a COMMAND file, or of a folder."""
    files = option_files(path) if path.is_dir() else {"COMMAND": path}
    if "COMMAND" not in files:
        raise InputError(f"{path}: it holds no COMMAND, as FLEXPART's options folder does")
    texts = {name: read_text(file) for name, file in files.items()}
    with naming_the_file(files["COMMAND"]):
        command = command_values(texts["COMMAND"])
        options = Options({key: number(command, key) for key in KEYS if key in command})
        has_ages = "LAGESPECTRA" in command and number(command, "LAGESPECTRA") == 1
    if "OUTGRID" in files:
        with naming_the_file(files["OUTGRID"]):
            grid, layer_m = _grid_and_layer(texts["OUTGRID"])
        options = options._replace(grid=grid, layer_m=layer_m)
    if has_ages and "AGECLASSES" in files:
        with naming_the_file(files["AGECLASSES"]):
            options = options._replace(hours_back=_oldest_seconds(texts["AGECLASSES"]) / 3600)
    return options


class Released(NamedTuple):
    """FLEXPART's numbers of the `species` in a RELEASES, and the `particles` of its first release."""

    species: list[int]
    particles: int


def released(text: str) -> Released:
    """From a RELEASES of any version."""
    if group_start(text, "releases_ctrl"):
        control = namelist(text, "releases_ctrl")
        numbers = control.get("SPECNUM_REL")
        species: list[Any] = (numbers if isinstance(numbers, list) else [numbers])[: int(number(control, "NSPEC"))]
        first = re.split(r"(?im)^(?=[ \t]*&release\b)", text)[1:2]
        particles = number(namelist(first[0], "release") if first else {}, "PARTS")
    else:
        values = [float(value) for value in _VALUE.findall("\n".join(text.splitlines()[HEADER_LINES:]))]
        count = int(values[0]) if values else 0
        species = values[1 : 1 + count]
        # Two times, two corners, the kind of height and two heights come before the count.
        particles = number({"PARTS": values[count + 10 :][:1] or None}, "PARTS")
    if not species or not all(isinstance(one, int | float) and one >= 1 for one in species) or particles < 1:
        raise InputError("expected the numbers of its species, and a release with some particles")
    return Released([int(one) for one in species], int(particles))


def with_dates(command: str, begin: np.datetime64, end: np.datetime64) -> str:
    """A COMMAND's text with another period, and nothing else changed."""
    times = pd.DatetimeIndex([begin, end])
    if not (start := group_start(command, "command")):
        stamps = iter(f"{time:%Y%m%d %H%M%S}" for time in times)
        return re.sub(r"(?m)^([ \t]*)\d{8}[ \t]+\d{1,6}\b", lambda found: found[1] + next(stamps), command, count=2)
    body = command[start.end() :]
    for prefix, time in zip(("IB", "IE"), times, strict=True):
        for key, value in ((f"{prefix}DATE", f"{time:%Y%m%d}"), (f"{prefix}TIME", f"{time:%H%M%S}")):
            body, count = re.subn(rf"(?im)^([^!\n]*\b{key}\s*=\s*)\d+", rf"\g<1>{value}", body)
            body = body if count else f"\n {key}={value},{body}"
    return command[: start.end()] + body


def command_values(text: str, is_whole: bool = False) -> dict[str, Any]:
    """A COMMAND's by key, with the VERSION that its form shows. One that `is_whole` has the COMMAND_REST too."""
    if not is_command(text):
        raise InputError("it is not FLEXPART's COMMAND")
    if not group_start(text, "command"):
        return _in_order(text, COMMAND_ORDER + COMMAND_REST * is_whole) | {"VERSION": 9}
    values = namelist(text, "command")
    return {"VERSION": 11 if NEW_IN_11 & values.keys() else 10} | values


def _grid_and_layer(text: str) -> tuple[str, float]:
    """From OUTGRID. See `Options`."""
    values = namelist(text, "outgrid") if group_start(text, "outgrid") else _in_order(text, OUTGRID_ORDER)
    # FLEXPART writes them back in single precision, as 0.351999998 for 0.352.
    west, south, cols, rows, dlon, dlat, layer_m = (float(f"{number(values, key):.7g}") for key in OUTGRID_ORDER)
    if min(cols, rows) < 2 or min(dlon, dlat, layer_m) <= 0:
        raise InputError("expected at least 2 x 2 cells, with a positive size and a positive lowest level")
    edges = west, south, west + cols * dlon, south + rows * dlat, dlon, dlat
    return ",".join(f"{edge:.10g}" for edge in edges), layer_m


def _oldest_seconds(text: str) -> float:
    """From AGECLASSES."""
    if group_start(text, "ageclass"):
        ages = namelist(text, "ageclass").get("LAGE")
        ages = ages if isinstance(ages, list) else [ages]
    else:
        count, *ages = map(float, _VALUE.findall(text) or [0])
        ages = ages[: int(count)]
    oldest = max((age for age in ages if isinstance(age, int | float)), default=0)
    if oldest <= 0:
        raise InputError("it has no positive age in seconds")
    return oldest


def _in_order(text: str, keys: tuple[str, ...]) -> dict[str, Any]:
    """The first values of one of version 9's files."""
    lines = filter(str.strip, text.splitlines())
    found = [(place, float(value[1])) for place, line in enumerate(lines) if (value := _VALUE.match(line))]
    if len(found) < len(keys):
        raise InputError(f"it ends before its {keys[len(found)]}")
    places, values = zip(*found[: len(keys)], strict=True)
    # They are evenly spaced, so a line that is no number cannot let the later ones slip to the wrong keys.
    gaps = [later - earlier for earlier, later in pairwise(places)]
    for key, gap in zip(keys[1:], gaps, strict=True):
        if gap != min(gaps):
            raise InputError(f"the line of its {key} does not begin with a number")
    return dict(zip(keys, values, strict=True))

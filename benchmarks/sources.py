"""Where the benchmarks find data that the repository does not hold, and how a reader gets those."""

import os
import sys
from fnmatch import fnmatch
from pathlib import Path

LAB = Path(__file__).parents[1] / "lab"
SCORES = Path(__file__).parents[1] / "docs/scores"
# docs/results.md says more of each.
HOW_TO_GET = {
    "series/flexpart_*": "it is not public, and cannot be made again",
    "series/name_*": "`emuray convert` makes it from NAME's footprints in ACRG-Bristol/acrg or openghg/openghg",
    "series/stilt_*": "`python -m lab.real_weather` makes it",
    "series/cerrado*": "its runs are FLEXPART 11's, on the weather of `python -m lab series/cerrado`",
    "series/*": "`python -m lab 'series/*'` makes it",
    "rugged/*": "`python -m lab 'rugged/*'` makes it",
    "long/*": "`python -m lab 'long/*'` makes it",
    "gfs/*": "`python -m lab 'gfs/*'` makes it",
    "hysplit/*": "`python -m lab 'hysplit/*'` makes it",
    "met/hrrr*": "it is NOAA's HRRR, as cut for the tests of uataq/stiltctl",
    "met/ngm*": "it is NOAA's NGM archive for October 1995",
    "met/*": "any file of its format will do",
    "formats/name_acrg": "it is in ACRG-Bristol/acrg",
}


def folder() -> Path:
    """That of the data: the one that EMURAY_DATA names, or else the lab's."""
    return Path(os.environ.get("EMURAY_DATA") or LAB / "data")


def weather() -> Path:
    """The folder that keeps the worlds' GRIB: the one that WEATHER names, or else the benchmark's own."""
    return Path(os.environ.get("WEATHER", ".")).resolve()


def find(name: str) -> Path | None:
    """A file below `folder`. If it is absent, the user is told how to get it."""
    if (path := folder() / name).exists():
        return path
    how = next(how for pattern, how in HOW_TO_GET.items() if fnmatch(name, pattern))
    print(f"skipped {path}: {how}", file=sys.stderr)
    return None


def series(name: str) -> Path | None:
    """The same for a scoring series, by its stem."""
    return find(f"series/{name}.nc")


def winds(season: str = "mar-may") -> Path | None:
    """The lab's archived winds, or None if they are absent and are to be invented."""
    path = LAB / "winds" / f"gfs_2026_{season}.nc"
    return path if path.exists() else None

"""Backward runs of Debian's FLEXPART 9.02: its option files in, footprints out."""

import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from emuray.config.sections import Reading
from emuray.core.grid import Array, Grid
from emuray.core.units import MOLAR, Units
from emuray.errors import InputError
from emuray.io.footprints.readers.registry import open_source

PROGRAM = "flexpart.ecmwf"
EXAMPLES = Path("/usr/share/doc/flexpart/examples")
LAYER_M = 100.0  # the surface layer's thickness
HOUR = pd.Timedelta("1h")


class Release(NamedTuple):
    """Particles let go from one point, or one column, over a period."""

    lon: float
    lat: float
    bottom: float  # M above ground; a column has a higher top.
    top: float
    start: pd.Timestamp
    end: pd.Timestamp
    particles: int


@dataclass(frozen=True)
class Output:
    """The grid, in degrees, and how long and in what steps particles are followed."""

    lon: float  # of the grid's centre
    lat: float
    cells: int = 128
    dlon: float = 0.352
    dlat: float = 0.234
    back_hours: int = 72
    step_seconds: int = 900
    slice_hours: int = 12
    settings: tuple[tuple[str, float], ...] = ()  # These are keys of COMMAND, such as ("CTL", 5.0).
    program: str = PROGRAM  # Its build must suit the weather.


def run(folder: Path, weather: Path, out: Output, releases: list[Release], text: str | None = None) -> Path:
    """The weather must reach `back_hours + slice_hours` before the first release. Returns the output folder.

    `text` is a RELEASES file to use as it is; `releases` then only set the run's period.
    """
    (folder / "output").mkdir(parents=True)
    (folder / "options/SPECIES").mkdir(parents=True)
    for name in ("IGBP_int1.dat", "surfdata.t", "surfdepo.t", "SPECIES/SPECIES_024"):
        (folder / "options" / name).symlink_to(EXAMPLES / name)

    def write(name: str, skipped: int, lines: Sequence[object]) -> None:
        (folder / name).write_text("*\n" * skipped + "".join(f"{line}\n" for line in lines))

    def stamp(time: pd.Timestamp) -> str:
        return f"{time:%Y%m%d %H%M%S}"

    end = max(r.end for r in releases).ceil("h")
    every = out.slice_hours * HOUR
    # Whole slices only: FLEXPART never writes a last partial one.
    begin = end - np.ceil((end - min(r.start for r in releases) + out.back_hours * HOUR) / every) * every
    # FLEXPART 9 reads these by their order; the names are comments.
    command: dict[str, object] = {"LDIRECT": -1, "BEGIN": stamp(begin), "END": stamp(end)}
    command |= {"LOUTSTEP": out.slice_hours * 3600, "LOUTAVER": out.slice_hours * 3600, "LOUTSAMPLE": out.step_seconds}
    command |= {"ITSPLIT": 999999999, "LSYNCTIME": out.step_seconds, "CTL": -5.0, "IFINE": 4, "IOUT": 1, "IPOUT": 0}
    command |= {"LSUBGRID": 0, "LCONVECTION": 0, "LAGESPECTRA": 1, "IPIN": 0, "IOUTPUTFOREACHRELEASE": 1, "IFLUX": 0}
    command |= {
        "MDOMAINFILL": 0,
        "IND_SOURCE": 1,
        "IND_RECEPTOR": 2,
        "MQUASILAG": 0,
        "NESTED_OUTPUT": 0,
        "LINIT_COND": 0,
    }
    for unknown in [key for key, _ in out.settings if key not in command][:1]:
        raise InputError(f"FLEXPART 9's COMMAND has no key {unknown}")
    command |= dict(out.settings)
    write("pathnames", 0, ["./options/", "./output/", f"{weather}/", f"{weather}/AVAILABLE", "=====", "====="])
    write("options/COMMAND", 7, [f"{value}    {key}" for key, value in command.items()])
    write("options/AGECLASSES", 13, [1, out.back_hours * 3600])
    write("options/RECEPTORS", 5, [])
    corner = (out.lon - out.cells / 2 * out.dlon, out.lat - out.cells / 2 * out.dlat)
    grid = [*(f"{x:11.4f}" for x in corner), *[f"{out.cells:5d}"] * 2, f"{out.dlon:12.5f}", f"{out.dlat:12.5f}"]
    write("options/OUTGRID", 5, ["*\n*\n*\n    " + value for value in [*grid, f"{LAYER_M:7.1f}"]])
    lines: list[object] = [1, 24]
    for n, r in enumerate(releases):
        box = [f"{x:.4f}" for x in (r.lon, r.lat) * 2]
        lines += ["*", stamp(r.start), stamp(r.end), *box, 1, r.bottom, r.top, r.particles, 1.0, f"R{n:05d}"]
    write("options/RELEASES", 11, lines)
    if text is not None:
        (folder / "options/RELEASES").write_text(text)
    log = subprocess.run([out.program], cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True).stdout
    if "CONGRATULATIONS" not in log:  # it exits 0 on most errors
        raise RuntimeError(log[-1500:])
    return folder / "output"


def read(output: Path) -> tuple[Grid, Array]:
    """The grid, and footprints (release, lat, lon) in (mol/mol)/(mol/m2/s), in the order of the releases."""
    with open_source(output / "header", Reading()) as source:
        factor = source.units.factor_to(Units(MOLAR), source.grid).astype(np.float32)
        return Grid(source.grid.lat.round(5), source.grid.lon.round(5)), source.read(slice(None)) * factor

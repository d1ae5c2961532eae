"""Debian's FLEXPART 9.02 on made-up weather: a folder of options for it, and its runs as arrays."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from emuray.config.sections import Reading
from emuray.core.geometry.grid import Array, Grid
from emuray.core.maps.units import MOLAR, Units
from emuray.core.measurements.receptors import Receptors
from emuray.errors import InputError
from emuray.io.footprints.readers.registry import open_source
from emuray.io.met.finding import met_files
from emuray.io.met.loading import open_met
from emuray.simulation.programs import runs
from emuray.simulation.programs.flexpart import Flexpart
from emuray.simulation.programs.program import OUTPUT

PROGRAM = "flexpart.ecmwf"
EXAMPLES = Path("/usr/share/doc/flexpart/examples")
LAYER_M = 100.0  # This is the surface layer's thickness.
HOUR = pd.Timedelta("1h")


class Release(NamedTuple):
    """Particles let go from one point, or one column, over a period. Heights are in m above the ground."""

    lon: float
    lat: float
    bottom: float
    top: float
    start: pd.Timestamp
    end: pd.Timestamp
    particles: int


@dataclass(frozen=True)
class Output:
    """The grid in degrees, about its centre `lon` and `lat`; and how long and in what steps particles are followed."""

    lon: float
    lat: float
    cells: int = 128
    dlon: float = 0.352
    dlat: float = 0.234
    back_hours: int = 72
    step_seconds: int = 900
    slice_hours: int = 12
    settings: tuple[tuple[str, float], ...] = ()  # These are keys of COMMAND, such as ("CTL", 5.0).
    program: str = PROGRAM  # Its build must suit the weather.


def write_options(folder: Path, out: Output) -> Path:
    """A new folder of options, with the tables that Debian's package has. It lacks only RELEASES."""
    (folder / "SPECIES").mkdir(parents=True)
    for name in ("IGBP_int1.dat", "surfdata.t", "surfdepo.t", "SPECIES/SPECIES_024"):
        if not (EXAMPLES / name).exists():
            raise InputError(f"{EXAMPLES / name}: no such file. Debian's package flexpart has it")
        (folder / name).symlink_to(EXAMPLES / name)
    for name, text in option_texts(out).items():
        (folder / name).write_text(text)
    return folder


def option_texts(out: Output) -> dict[str, str]:
    """Those of COMMAND, AGECLASSES, RECEPTORS and OUTGRID. Each run gets dates of its own."""
    # FLEXPART 9 reads these by their order, and the names are comments.
    command: dict[str, object] = {"LDIRECT": -1, "BEGIN": "20000101 000000", "END": "20000102 000000"}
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
    corner = (out.lon - out.cells / 2 * out.dlon, out.lat - out.cells / 2 * out.dlat)
    grid = [*(f"{x:11.4f}" for x in corner), *[f"{out.cells:5d}"] * 2, f"{out.dlon:12.5f}", f"{out.dlat:12.5f}"]
    return {
        "COMMAND": _after(7, [f"{value}    {key}" for key, value in (command | dict(out.settings)).items()]),
        "AGECLASSES": _after(13, [1, out.back_hours * 3600]),
        "RECEPTORS": _after(5, []),
        "OUTGRID": _after(5, ["*\n*\n*\n    " + value for value in [*grid, f"{LAYER_M:7.1f}"]]),
    }


def _after(skipped: int, lines: Sequence[object]) -> str:
    """Some lines, after so many that FLEXPART skips."""
    return "*\n" * skipped + "".join(f"{line}\n" for line in lines)


def run(folder: Path, weather: Path, out: Output, releases: list[Release]) -> Path:
    """One run of all the releases, which may differ in their counts of particles. Returns its folder of output."""
    lon, lat, bottom, top, starts, ends, particles = map(np.array, zip(*releases, strict=True))
    seconds = [(end - start).total_seconds() for start, end in zip(starts, ends, strict=True)]
    names = [f"R{number:05d}" for number in range(len(releases))]
    receptors = Receptors.of(pd.DatetimeIndex(starts).values, lat, lon, 0, names, seconds).as_columns(bottom, top)
    (folder / OUTPUT).mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        options = write_options(Path(scratch, "options"), out)
        program = Flexpart.of(out.program, options, open_met(met_files(weather)), 1, None, 1)
        program.prepare(folder, receptors, particles)
        with (folder / runs.LOG).open("w+") as log:
            runs.execute(program, folder, log)
    if program.last_words not in (text := (folder / runs.LOG).read_text(errors="replace")):
        raise RuntimeError(text[-1500:])
    return folder / OUTPUT


def read(output: Path) -> tuple[Grid, Array]:
    """The grid, and footprints (release, lat, lon) in (mol/mol)/(mol/m2/s), in the order of the releases."""
    with open_source(output / "header", Reading()) as source:
        factor = source.units.factor_to(Units(MOLAR), source.grid).astype(np.float32)
        return Grid(source.grid.lat.round(5), source.grid.lon.round(5)), source.read(slice(None)) * factor

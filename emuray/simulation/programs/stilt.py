"""STILT through PYSTILT, with the settings of the user's project or SETUP.CFG."""

import json
import math
import sys
from dataclasses import dataclass, replace
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from emuray.core.atmosphere.met import Met
from emuray.core.geometry.grid import Array, Grid
from emuray.core.measurements.receptors import Receptors, whole_seconds
from emuray.errors import InputError, warn
from emuray.io.footprints.grids import as_edges
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.text import stilt_options
from emuray.io.text.decoding import read_text
from emuray.io.text.model_options import group_start, namelist
from emuray.simulation.programs import stilt_run
from emuray.simulation.programs.weather_files import WEATHER, WeatherFiles

RECEPTORS_A_RUN = 8  # STILT shares nothing between receptors, so a run has only enough to pay for starting Python.
OF_THE_PROJECT = ("mets", "met", "variants", "execution", "output", "model")  # These keys do not bear on a footprint.


@dataclass(frozen=True, eq=False)
class Stilt:
    """A `Program`.

    Attributes:
        transport: The keywords of PYSTILT's `run_trajectories`.
        footprint: Those of its `calc_footprint`, with the grid as a mapping.
        weather: Its ARL files.
    """

    transport: dict[str, Any]
    footprint: dict[str, Any]
    weather: list[WeatherFiles]
    last_words = stilt_run.LAST_WORDS

    @classmethod
    def of(
        cls,
        program: str | None,
        like: Path | None,
        met: Met,
        particles: int | None,
        hours_back: float | None,
        grid: Grid | None,
    ) -> "Stilt":
        """With PYSTILT's own defaults, if `like` is None. Any `program` is a build of HYSPLIT, or its folder."""
        if not find_spec("stilt"):
            raise InputError("running STILT needs PYSTILT: pip install pystilt, or emuray's extra `lab`")
        stilt = import_module("stilt")
        config = import_module("stilt.transport.hysplit").HysplitConfig
        values = {} if like is None else _values(like, set(config.model_fields))
        if program:
            if not Path(program).exists():
                raise InputError(f"{program}: no such build of HYSPLIT. Leave out --program for PYSTILT's own")
            values["exe_dir"] = str(
                Path(program).resolve() if Path(program).is_dir() else Path(program).resolve().parent
            )
        values |= {"numpar": particles} if particles else {}
        values |= {"n_hours": -round(hours_back)} if hours_back else {}
        if grid:
            values["grid"] = dict(
                zip(map(str.lower, stilt_options.GRID_KEYS), map(float, as_edges(grid).split(",")), strict=True)
            )
        if not values.get("grid"):
            raise InputError(f"{like or 'STILT'}: its settings have no grid: give --grid")
        footprint = {key: values.pop(key) for key in stilt.FootprintConfig.model_fields if key in values}
        with naming_the_file(like or "STILT's settings"):
            try:
                transport = config(**values)
                stilt.FootprintConfig(**footprint)
            except ValueError as error:
                raise InputError(f"PYSTILT refuses it: {' '.join(str(error).split())[:300]}") from None
        footprint = {key: value for key, value in footprint.items() if key not in ("geometry", "cells_per_target")}
        footprint |= (
            {"directory": str((like if like.is_dir() else like.parent).resolve())}
            if like and footprint.get("transforms")
            else {}
        )
        return cls(values | {"n_hours": transport.n_hours}, footprint, WeatherFiles.of(met, "ARL", "STILT"))

    @property
    def command(self) -> list[str]:
        """See `Program`."""
        return [sys.executable, "-P", stilt_run.__file__]

    @property
    def identity(self) -> Any:
        """See `Program`."""
        return self.transport | self.footprint

    @property
    def hours_back(self) -> float:
        """See `Program`."""
        return -self.transport["n_hours"]

    def checked(self, receptors: Receptors) -> Receptors:
        """See `Program`. Its releases are instants."""
        if receptors.angles:
            raise InputError("slant columns are not run here: run those in PYSTILT itself")
        return replace(receptors, duration=np.zeros(len(receptors)))

    def batches(self, receptors: Receptors) -> list[Array]:
        """See `Program`."""
        return np.array_split(np.argsort(receptors.time, kind="stable"), -(-len(receptors) // RECEPTORS_A_RUN))

    def prepare(self, folder: Path, receptors: Receptors) -> None:
        """See `Program`. Each receptor has a folder of links to its own weather, as HYSPLIT opens only a few files."""
        listed = []
        for row, (time, *ends) in enumerate(zip(whole_seconds(receptors.time), *receptors.ends(0), strict=True)):
            links = folder / WEATHER / str(row)
            links.mkdir(parents=True)
            earliest = time - np.timedelta64(round(3600 * self.hours_back), "s")
            paths = dict.fromkeys(files.paths[i] for files in self.weather for i in files.spanning(earliest, time))
            for number, path in enumerate(paths):
                (links / f"{stilt_run.WEATHER_NAME}-{number:03d}").symlink_to(path)
            place = {"longitude": math.remainder(receptors.lon[row], 360), "latitude": receptors.lat[row]}
            heights = dict(zip(("bottom", "top"), ends, strict=True)) if ends[1] > ends[0] else {"altitude": ends[0]}
            listed.append({"weather": f"{WEATHER}/{row}", "receptor": {"time": str(time), **place, **heights}})
        job = {"transport": self.transport, "footprint": self.footprint, "runs": listed}
        (folder / stilt_run.JOB).write_text(json.dumps(job, indent=1))


def _values(like: Path, known: set[str]) -> dict[str, Any]:
    """The settings of a file or a folder under PYSTILT's keys, of which it has these `known` ones for HYSPLIT."""
    hours_back = stilt_options.read_options(like).hours_back
    path = next(iter(stilt_options.option_files(like).values())) if like.is_dir() else like
    text = read_text(path)
    if group_start(text, "setup"):
        values = {key.lower(): value for key, value in namelist(text, "setup").items()}
        if unknown := sorted(values.keys() - known):
            warn(f"{path}: PYSTILT has no {', '.join(unknown).upper()}, so its own stand")
        # PYSTILT asks for the variables that its footprints need.
        values = {key: value for key, value in values.items() if key in known - {"varsiwant"}}
        return values | ({"n_hours": -round(hours_back)} if hours_back else {})
    project = yaml.safe_load(text)
    variants = list((project.get("variants") or {}).values())
    values = project | ((variants[0] or {}) if len(variants) == 1 else {})
    return {key: value for key, value in values.items() if key not in OF_THE_PROJECT}

"""A folder of runs. Each has a folder of its own, which is ready to run by hand, by SLURM or as a task here."""

import fcntl
import json
import math
import os
import shlex
import subprocess
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emuray.config.sections import Reading
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.fingerprint import fingerprint
from emuray.errors import InputError
from emuray.io.footprints.readers.finding import expand
from emuray.io.footprints.readers.registry import open_source
from emuray.io.storage.atomic import write_text
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.transfers import remove
from emuray.simulation.programs.program import OUTPUT, Program

FORMAT_VERSION = 1
SETTINGS = "simulation.json"  # It says how all the runs in a folder are made.
# These are in each run's folder.
RECEPTORS = "receptors.json"
LOG = "log.txt"
FINISHED = "finished"  # It holds the run's seconds of processor time, if those are known.
SCRIPT = "slurm.sh"
LOG_LINES = 12


class Outcome(NamedTuple):
    """How one run went. If it failed, `why` is the end of its log."""

    folder: Path
    why: str = ""


@dataclass(frozen=True)
class Run:
    """One, in its `folder`."""

    folder: Path

    @cached_property
    def receptors(self) -> Receptors:
        """Those that it was prepared for."""
        with naming_the_file(self.folder / RECEPTORS):
            columns = json.loads((self.folder / RECEPTORS).read_text())
            kinds: dict[str, Any] = {"time": "M8[us]", "site": str}
            return Receptors(**{name: np.array(values, kinds.get(name, float)) for name, values in columns.items()})

    @property
    def seconds(self) -> float:
        """Its processor time, or NaN if it was made elsewhere."""
        return float((self.folder / FINISHED).read_text() or "nan")

    def is_finished(self) -> bool:
        """Whether it has all its footprints, whoever started it."""
        if not (self.folder / FINISHED).exists() and self._has_footprints():
            write_text(self.folder / FINISHED, "")
        return (self.folder / FINISHED).exists()

    def _has_footprints(self) -> bool:
        """Whether its output can be read, and has a whole footprint for each receptor."""
        count = 0
        with suppress(InputError):
            for item in expand(self.folder / OUTPUT):
                with naming_the_file(item), open_source(item, Reading()) as source:
                    source.read(slice(-1, None))
                    count += len(source.receptors)
        return count == len(self.receptors)


def open_runs(folder: Path, program: Program) -> list[Run]:
    """Those that a folder has already. If any is finished, it must be of the same settings."""
    settings = {"format_version": FORMAT_VERSION, "settings": json.loads(json.dumps(program.identity))}
    if not (folder / SETTINGS).exists() and folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder} holds files that are not emuray's runs: choose another output")
    found_runs = [Run(path.parent) for path in sorted(folder.glob(f"[!.]*/{RECEPTORS}"))]
    if not any(run.is_finished() for run in found_runs):
        write_text(folder / SETTINGS, json.dumps(settings, indent=1))
    with naming_the_file(folder / SETTINGS):
        found = json.loads((folder / SETTINGS).read_text())
        if found["format_version"] > FORMAT_VERSION:
            raise InputError("it is from a later emuray: upgrade emuray")
        for key in found["settings"] | settings["settings"]:
            if found["settings"].get(key) != settings["settings"].get(key):
                raise InputError(f"the runs beside it were made with other {key}: choose another output")
    return found_runs


def prepared(parent: Path, program: Program, receptors: Receptors) -> Run:
    """A run of some receptors, which is named by its first time.

    One that is there already gets its inputs afresh, since the cause of its failure may have been mended.
    """
    columns = {name: values.astype(str) if name == "time" else values for name, values in receptors.arrays().items()}
    text = json.dumps({name: values.tolist() for name, values in columns.items()})
    folder = parent / f"{receptors.time.min().astype('M8[s]').item():%Y%m%d%H%M}-{fingerprint(text, version='')[:8]}"
    remove(partial := folder.with_name(f".{folder.name}.partial"))
    partial.mkdir()
    program.prepare(partial, receptors)
    (folder / OUTPUT).mkdir(parents=True, exist_ok=True)
    for path in partial.iterdir():
        if path.is_dir():
            remove(folder / path.name)
        path.replace(folder / path.name)
    partial.rmdir()
    write_text(folder / RECEPTORS, text)
    return Run(folder)


def perform(program: Program, run: Run) -> Outcome:
    """One piece of work, which makes a run unless it is finished."""
    with (run.folder / LOG).open("a+", errors="replace") as log:
        # The program inherits this lock, so one that has outlived a killed command is waited for.
        with suppress(OSError):
            fcntl.flock(log, fcntl.LOCK_EX)
        if run.is_finished():
            return Outcome(run.folder)
        _empty(run.folder / OUTPUT)
        log.truncate(0)
        seconds = execute(program, run.folder, log)
        log.seek(0)
        lines = [line.rstrip() for line in log if line.strip()]
    # FLEXPART exits with 0 on most errors.
    if any(program.last_words in line for line in lines[-LOG_LINES:]):
        write_text(run.folder / FINISHED, f"{seconds:.3f}")
        return Outcome(run.folder)
    _empty(run.folder / OUTPUT)
    return Outcome(run.folder, "\n".join(lines[-LOG_LINES:]) or "(it wrote nothing)")


def execute(program: Program, folder: Path, log: Any) -> float:
    """Start a program in a run's folder and wait for it. Returns its processor time in seconds."""
    # FLEXPART 11 would otherwise take every core of the machine, and the other runs need theirs.
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    try:
        child = subprocess.Popen(
            program.command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log
        )
    except OSError as error:
        log.write(f"{program.command[0]} could not be started: {error.strerror}\n")
        return 0.0
    try:
        _, status, usage = os.wait4(child.pid, 0)
    except BaseException:
        child.kill()
        raise
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        log.write(f"It ended with the status {child.returncode}.\n")
    return usage.ru_utime + usage.ru_stime


def _empty(folder: Path) -> None:
    """What a failed run has written could be taken for footprints."""
    remove(folder)
    folder.mkdir()


def slurm_script(program: Program, runs: list[Run]) -> str:
    """One with a task of an array for each of some runs. It can be given again, and skips those that are finished."""
    folders = "".join(f"    {shlex.quote(str(run.folder.absolute()))}\n" for run in runs)
    return f"""#!/bin/bash
#SBATCH --job-name=emuray
#SBATCH --array=0-{len(runs) - 1}
#SBATCH --cpus-per-task=1
# Add your cluster's partition, time and memory above, and load any modules that the program needs here.
set -eu
folders=(
{folders})
cd "${{folders[$SLURM_ARRAY_TASK_ID]}}"
[ -e {FINISHED} ] && exit 0
rm -rf {OUTPUT} && mkdir {OUTPUT}
OMP_NUM_THREADS=1 {shlex.join(program.command)} > {LOG} 2>&1 < /dev/null || true
if ! grep -qF {shlex.quote(program.last_words)} {LOG}; then
    rm -rf {OUTPUT} && mkdir {OUTPUT}
    tail -n {LOG_LINES} {LOG} >&2
    exit 1
fi
touch {FINISHED}
"""


def seconds_of(inputs: Iterable[Path]) -> float:
    """The processor time of the runs that some files of footprints are from. It is NaN unless all were made here."""
    runs = {Run(path.parent.parent) for path in inputs}
    return sum(run.seconds if (run.folder / FINISHED).is_file() else math.nan for run in runs)

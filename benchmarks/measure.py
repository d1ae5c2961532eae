"""Clocks and gauges."""

import compileall
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

Results = Iterator[dict[str, Any]]


class Cost(NamedTuple):
    """Of a whole command."""

    seconds: float
    megabytes: float  # the peak of the largest process
    core_seconds: float  # of all processes
    driver_share: float  # of those
    driver_megabytes: float
    worker_megabytes: float  # the largest process but for the driver


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The shortest time, and the result."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return min(times), result


def command(line: str, checkout: str | None = None) -> Cost:
    """A whole `emuray` process, of this or another checkout, with all that it starts. Memory is Linux's peak."""
    started = time.perf_counter()
    peaks: dict[int, int] = {}
    cpu: dict[int, float] = {}
    settings = os.environ | ({"PYTHONPATH": checkout} if checkout else {})
    with open("log", "w") as log:
        words = [sys.executable, "-m", "emuray", *shlex.split(line)]
        driver = subprocess.Popen(words, stdout=log, stderr=log, env=settings)
        while driver.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):
                for process in (root := psutil.Process(driver.pid), *root.children(recursive=True)):
                    status = Path(f"/proc/{process.pid}/status").read_text()
                    peaks[process.pid] = int(status.split("VmHWM:")[1].split()[0])
                    cpu[process.pid] = sum(process.cpu_times()[:2])
            with suppress(subprocess.TimeoutExpired):
                driver.wait(0.5)
    if driver.returncode:
        sys.exit(f"emuray {line} failed:\n{Path('log').read_text()}")
    seconds = time.perf_counter() - started
    core_seconds = sum(cpu.values())
    own = peaks.pop(driver.pid) / 1024
    others = max(peaks.values(), default=0) / 1024
    return Cost(seconds, max(own, others), core_seconds, cpu[driver.pid] / (core_seconds or 1), own, others)


def compared(line: str, repeats: int = 1) -> dict[str, float]:
    """The `Cost` of a command; beside that of another checkout, if the variable BASELINE names one.

    The two take turns, and each one's quickest repeat counts.
    """
    checkout = os.environ.get("BASELINE")
    if not checkout:
        return min(command(line) for _ in range(repeats))._asdict()
    compileall.compile_dir(Path(checkout, "emuray"), quiet=2)  # An install does that for this checkout.
    ours, theirs = map(min, zip(*((command(line), command(line, checkout)) for _ in range(repeats)), strict=True))
    return ours._asdict() | {"baseline_seconds": theirs.seconds, "ratio_to_baseline": ours.seconds / theirs.seconds}


def stage_seconds(stage: str) -> float:
    """Of the latest run here, as MLflow recorded it."""
    from emuray.runtime.tracking.connection import import_mlflow

    client = import_mlflow().MlflowClient(f"sqlite:///{Path('emuray-runs/mlflow.db').resolve()}")
    experiment = client.get_experiment_by_name("emuray").experiment_id
    latest = next(run for run in client.search_runs([experiment]) if "mlflow.parentRunId" not in run.data.tags)
    if seconds := latest.data.metrics.get(f"seconds.{stage.replace(' ', '_')}"):  # as release 1.0 recorded it
        return seconds
    stages = client.load_table(experiment, "tables/stages.json", [latest.info.run_id])
    return float(stages.set_index("stage")["seconds"][stage])

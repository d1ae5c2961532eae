"""Clocks and gauges."""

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


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The shortest time, and the result."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return min(times), result


def command(line: str) -> Cost:
    """A whole `emuray` process, with all that it starts. The memory is Linux's high-water mark."""
    started, peak = time.perf_counter(), 0
    with open("log", "w") as log:
        driver = subprocess.Popen([sys.executable, "-m", "emuray", *shlex.split(line)], stdout=log, stderr=log)
        while driver.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):
                for process in (root := psutil.Process(driver.pid), *root.children(recursive=True)):
                    peak = max(peak, int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]))
            with suppress(subprocess.TimeoutExpired):
                driver.wait(0.5)
    if driver.returncode:
        sys.exit(f"emuray {line} failed:\n{Path('log').read_text()}")
    return Cost(time.perf_counter() - started, peak / 1024)


def stage_seconds(stage: str) -> float:
    """Of the latest run here, as MLflow recorded it."""
    from emuray.runtime.tracking import import_mlflow

    client = import_mlflow().MlflowClient(f"sqlite:///{Path('emuray-runs/mlflow.db').resolve()}")
    experiment = client.get_experiment_by_name("emuray").experiment_id
    latest = next(run for run in client.search_runs([experiment]) if "mlflow.parentRunId" not in run.data.tags)
    stages = client.load_table(experiment, "tables/stages.json", [latest.info.run_id])
    return float(stages.set_index("stage")["seconds"][stage])

"""Whole commands, from start to exit."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from benchmarks import data
from benchmarks.measure import Cost, Results, command, stage_seconds, timed


def startup() -> Results:
    def python(*words: str) -> float:
        return timed(lambda: subprocess.run([sys.executable, *words], capture_output=True, check=True), repeats=3)[0]

    job = data.write_job(48)
    command(f"{job} --local")  # compiles the kernels, and makes MLflow's database
    yield {
        "help_seconds": python("-m", "emuray", "--help"),
        "one_day_seconds": command(f"{job} --local").seconds,
        "one_day_untracked_seconds": command(f"{job} --local --no-track").seconds,
        "import_torch_seconds": python("-c", "import torch"),
    }


def paper() -> Results:
    """The paper's job by each method, then on one worker, then at ten times the size."""
    job, costs = data.write_job(data.PAPER), {}
    for result, cost in _methods(job):
        costs[result["method"]] = cost
        yield result
    two = stage_seconds("Emulating")
    command(f"{job} --method cvae --cpus 1")
    yield {"method": "cvae", "monte_carlo_seconds": two, "speed_up_over_one_worker": stage_seconds("Emulating") / two}
    job = data.write_job(10 * data.PAPER)
    for method in ("auto", "cvae"):
        cost = command(f"{job} --method {method}")
        ratios = dict(zip(("time_ratio", "memory_ratio"), np.divide(cost, costs[method]).tolist(), strict=True))
        yield {"method": method, "size": "ten times", **cost._asdict(), **ratios}


def europe() -> Results:
    yield from (result for result, _ in _methods(data.write_job(744, data.EUROPE)))


def _methods(job: str) -> Iterator[tuple[dict[str, Any], Cost]]:
    costs = {}
    for method in ("linear", "auto", "cvae"):
        costs[method] = cost = command(f"{job} --method {method}")
        yield {"method": method, **cost._asdict(), "ratio_to_linear": cost.seconds / costs["linear"].seconds}, cost


def month() -> Results:
    data.write_month("month.nc")
    cost = command("convert month.nc -o out.nc")
    yield {**cost._asdict(), "ratio_to_its_footprints": cost.megabytes / (744 * 293 * 391 * 4 / 2**20)}


def ingest() -> Results:
    if not data.has_shared():
        return
    large = sorted((data.SHARED / "data" / "training").glob("scattered_*.nc"))
    for path in large:
        data.write_releases(xr.load_dataset(path), Path("releases", path.stem))
    brief, seconds = "-o model --set train.cvae.epochs=1 --set train.cvae.restarts=1 --set train.blend.epochs=0", []
    for name, files in (("8 large", " ".join(map(str, large))), ("20000 small", "releases")):
        cost = command(f"train {files} {brief}")
        seconds.append(stage_seconds("Reading_and_aligning"))
        yield {"files": name, "seconds": seconds[-1], "ratio": seconds[-1] / seconds[0], "megabytes": cost.megabytes}

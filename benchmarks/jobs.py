"""Whole commands, from start to exit."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks import data
from benchmarks.measure import Results, command, stage_seconds, timed
from emuray.config import Compute
from emuray.io.model_file import load_model
from emuray.methods import emulation
from emuray.methods.problem import Problem
from emuray.runtime.ray.cluster import connect


def startup() -> Results:
    """`--help` and a one-day job, beside the import of torch."""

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
    """The paper's job by three methods."""
    yield from _methods(data.write_job(data.PAPER))


def europe() -> Results:
    """Half a month on NAME's European grid by three methods."""
    yield from _methods(data.write_job(372, data.EUROPE))


def _methods(job: str) -> Results:
    """The cost of a job by each method, beside linear's."""
    costs = {}
    for method in ("linear", "auto", "cvae"):
        costs[method] = cost = command(f"{job} --method {method}")
        yield {"method": method, **cost._asdict(), "ratio_to_linear": cost.seconds / costs["linear"].seconds}


def workers() -> Results:
    """The Monte Carlo alone, on workers that have started. Results are not written: that would take a third core."""
    known = data.towers(800)
    problem = Problem(known.select(np.arange(800) // 4 % 2 == 0), known.receptors[4::2], load_model())
    with connect(Compute(cpus=2)):
        from emuray.runtime.ray.executor import RayExecutor  # Ray must not be imported before it is set up

        emulator, batches = emulation.fit(problem, "cvae", RayExecutor(2)), 2 * emulation.batches(problem)

        def run(cpus: int) -> int:
            return sum(1 for _ in RayExecutor(cpus).map(type(emulator).predict, emulator, batches, ""))

        two, one = (timed(partial(run, cpus), repeats=2)[0] for cpus in (2, 1))
    yield {"one_worker_seconds": one, "two_workers_seconds": two, "speed_up": one / two}


def tenfold() -> Results:
    """Ten times the paper's job, beside that job."""
    for method in ("cvae", "auto"):
        small, large = (command(f"{data.write_job(n * data.PAPER)} --method {method}") for n in (1, 10))
        ratios = {"time_ratio": large.seconds / small.seconds, "memory_ratio": large.megabytes / small.megabytes}
        yield {"method": method, **large._asdict(), **ratios}


def month() -> Results:
    """Converting a month on the European grid, with its memory beside the size of its footprints."""
    data.write_month("month.nc")
    cost = command("convert month.nc -o out.nc")
    yield {**cost._asdict(), "ratio_to_its_footprints": cost.megabytes / (744 * 293 * 391 * 4 / 2**20)}


def ingest() -> Results:
    """The same footprints from many small files and from a few large ones."""
    if not data.has_shared():
        return
    large = sorted((data.SHARED / "data" / "training").glob("scattered_*.nc"))
    for path in large:
        data.write_releases(xr.load_dataset(path), Path("releases", path.stem))
    brief, seconds = "-o model --set train.cvae.epochs=1 --set train.cvae.restarts=1 --set train.blend.epochs=0", []
    for name, files in (("8 large", " ".join(map(str, large))), ("20000 small", "releases")):
        cost = command(f"train {files} {brief}")
        seconds.append(stage_seconds("Reading and aligning"))
        yield {"files": name, "seconds": seconds[-1], "ratio": seconds[-1] / seconds[0], "megabytes": cost.megabytes}

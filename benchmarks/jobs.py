"""Whole commands, from start to exit."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import xarray as xr

import emuray
from benchmarks import data
from benchmarks.measure import Results, command, compared, stage_seconds, timed
from emuray.runtime.environment import environment


def startup() -> Results:
    """`--help` and a one-day job, beside the import of torch."""

    def python(*words: str) -> float:
        return timed(lambda: subprocess.run([sys.executable, *words], capture_output=True, check=True), repeats=3)[0]

    job = f"{data.write_job(48)} -o out.nc"
    with environment({"NUMBA_CACHE_DIR": str(Path("empty").resolve())}):
        uncompiled = command(f"{job} --no-track").seconds
    subprocess.run([sys.executable, "-m", "emuray.precompile"], check=True)
    first = command(job).seconds  # It makes MLflow's database.
    yield {"work": "help", "seconds": python("-m", "emuray", "--help"), "import_torch": python("-c", "import torch")}
    yield {"work": "one day", "first_in_its_folder": first, "not_precompiled": uncompiled, **compared(job, 4)}
    yield {"work": "one day, untracked", **compared(f"{job} --local --no-track", 4)}


def paper() -> Results:
    """The paper's job."""
    job = data.write_job(data.PAPER)
    for method in ("auto", "cvae"):
        yield {"method": method, **compared(f"{job} --method {method} -o out.nc", 2)}


def europe() -> Results:
    """Half a month on NAME's European grid."""
    job = data.write_job(372, data.EUROPE)
    auto = command(f"{job} --method auto -o out.nc")
    cvae = command(f"{job} --method cvae -o out.nc")
    yield {"method": "auto", **auto._asdict()}
    yield {"method": "cvae", **cvae._asdict(), "ratio_to_auto": cvae.seconds / auto.seconds}


def workers() -> Results:
    """The paper's job to Zarr, by one worker and by two. The quicker of two turns counts."""
    job = data.write_job(data.PAPER)
    turns = [[command(f"{job} -o out.zarr --cpus {cpus}") for cpus in (1, 2)] for _ in range(2)]
    one, two = map(min, zip(*turns, strict=True))
    yield {"one_worker_seconds": one.seconds, **two._asdict(), "speed_up": one.seconds / two.seconds}


def tenfold() -> Results:
    """Ten times the paper's job to Zarr, beside that job: by `auto`, and with its known footprints as guides."""
    costs = {}
    for times in (1, 10):
        jobs = {"auto": data.write_job(times * data.PAPER), "guided": "emulate --guide known.nc --guide-particles 125"}
        for method, job in jobs.items():
            cost = costs[method, times] = command(f"{job} -o out.zarr")
            stored = sum(path.stat().st_size for path in Path("out.zarr").rglob("*")) / 1e3 / (times * data.PAPER)
            shutil.rmtree("out.zarr")
            small = costs[method, 1]
            ratios = {"time_ratio": cost.seconds / small.seconds, "memory_ratio": cost.megabytes / small.megabytes}
            yield {"method": method, "times": times, **cost._asdict(), **ratios, "kilobytes_a_target": stored}


def soundings() -> Results:
    """The memory and the time of 10⁵ and of 10⁶ soundings. `linear` keeps the workers' own part short."""
    costs = []
    for count in (100_000, 1_000_000):
        costs.append(cost := command(f"{data.write_soundings(count)} --method linear -o out.zarr --cpus 2"))
        shutil.rmtree("out.zarr")
        yield {
            "soundings": count,
            **cost._asdict(),
            "driver_ms": 1e3 * cost.core_seconds * cost.driver_share / count,
            "driver_memory_ratio": cost.driver_megabytes / costs[0].driver_megabytes,
            "worker_memory_ratio": cost.worker_megabytes / costs[0].worker_megabytes,
        }


def jacobians() -> Results:
    """The same to a Jacobian of 200 regions, with no maps: its memory, and its size on disk."""
    costs = []
    for count in (100_000, 1_000_000):
        line = data.write_soundings(count)
        data.write_flux(xr.load_dataset(next(Path(f"known-{count}").iterdir())), "flux.nc")
        costs.append(
            cost := command(f"{line} --method linear --flux flux.nc --regions 200 --no-maps -o out.zarr --cpus 2")
        )
        stored = sum(path.stat().st_size for path in Path("out.zarr").rglob("*"))
        shutil.rmtree("out.zarr")
        yield {
            "soundings": count,
            **cost._asdict(),
            "bytes_a_sounding": stored / count,
            "driver_memory_ratio": cost.driver_megabytes / costs[0].driver_megabytes,
            "worker_memory_ratio": cost.worker_megabytes / costs[0].worker_megabytes,
        }


def evaluating() -> Results:
    """The driver's memory in `evaluate`, for the paper's known footprints and for four times as many."""
    costs = []
    for times in (1, 4):
        data.write_job(times * data.PAPER)
        costs.append(cost := command("evaluate known.nc --keep-share 0.9 --methods linear --cpus 2"))
        yield {"times": times, **cost._asdict(), "memory_ratio": cost.driver_megabytes / costs[0].driver_megabytes}


def demo() -> Results:
    """`emuray demo`."""
    yield compared("demo")


def month() -> Results:
    """Converting a month on the European grid, with its memory beside the size of its footprints."""
    data.write_month("month.nc")
    cost = compared("convert month.nc -o out.nc")
    yield {**cost, "ratio_to_its_footprints": cost["megabytes"] / (744 * 293 * 391 * 4 / 2**20)}


def ingest() -> Results:
    """The same footprints from many small files and from a few large ones."""
    plumes = data.scattered(20_000)
    large = [Path(f"large-{number}.nc") for number in range(8)]
    for number, path in enumerate(large):
        part = plumes.isel(receptor=slice(number, None, len(large)))
        emuray.convert(part, path)
        data.write_releases(part, Path("releases", path.stem))
    brief = "-o model --set train.cvae.epochs=1 --set train.cvae.restarts=1 --set train.blend.epochs=0"
    runs = [("8 large", " ".join(map(str, large)), ""), ("20000 small", "releases", "")]
    runs += [("20000 small, baseline", "releases", os.environ["BASELINE"])] if "BASELINE" in os.environ else []
    for name, files, checkout in runs:
        shutil.rmtree("emuray-runs/stores", ignore_errors=True)
        cost = command(f"train {files} {brief}", checkout)
        yield {"files": name, "seconds": stage_seconds("Reading and aligning"), "megabytes": cost.megabytes}

"""Emulation from meteorology: its speed beside FLEXPART's, and its skill."""

import resource
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import emuray
from benchmarks import data, sources
from benchmarks.measure import Results
from benchmarks.scoring import score
from emuray.core.fluxes.flux import Flux, synthetic_flux
from emuray.core.geometry.grid import Array
from emuray.core.maps.footprints import Footprints
from emuray.core.maps.prediction import Z90
from emuray.core.maps.units import MOLAR, Units
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.executor import InProcess, perform
from emuray.io.storage.model_file import load_model
from emuray.methods import registry
from emuray.methods.problem import Problem
from emuray.methods.surrogate.job import MetJob
from emuray.methods.surrogate.surrogate import Surrogate
from emuray.particle_model import surrogate_of
from emuray.runtime.workers import one_thread
from emuray.transport.flight import Order

NGM = "met/ngm_1995-10.arl"
FULL = 8000
FEW = 500
HOURS_BACK = 96
HOURS = 40  # Each site has a release in each of these.
SITES = ((-97.0, 38.0, 30.0), (-95.5, 39.0, 100.0))
RUN_COUNTS = (0, 3, 10, 30, 100)
KNOWN_EVERY = 4  # That makes 20 full runs.
PERIODS = {"month": 720, "year": 8760}
SERIES = {"plains": 96, "city": 12, "victoria": 96, "orbit": 84}  # These are their hours back.
THINNINGS = ((3, 1), (3, 2), (6, 4))  # One time in so many is kept, and one node in so many.


def processor_seconds(work: Callable[[], Any]) -> tuple[float, Any]:
    """Those of this process and its children, and the result."""

    def clock() -> float:
        return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    started = clock()
    result = work()
    return clock() - started, result


def met() -> Results:
    """One core each, on the same GRIB and releases. FLEXPART has all of them in one run, which is its cheapest way."""
    from emuray.simulation import flexpart
    from lab import weather

    world = weather.World(sources.winds(), -97, 38, pd.Timestamp("2026-04-10"), HOURS_BACK + 12 + HOURS, 0, 0.7, 0.5, 0)
    weather.write_weather(world, folder := Path("weather").resolve())
    starts = [(*site, when) for site in SITES for when in world.times[HOURS_BACK + 12 :][:HOURS]]
    output = flexpart.Output(-97, 38, back_hours=HOURS_BACK)
    seconds = {}
    maps = {}
    for count in (1, FEW, FULL):
        releases = [flexpart.Release(lon, lat, z, z, t, t + flexpart.HOUR, count) for lon, lat, z, t in starts]
        seconds[count], written = processor_seconds(partial(flexpart.run, Path(str(count)), folder, output, releases))
        grid, maps[count] = flexpart.read(written)
    lon, lat, height, times = zip(*starts, strict=True)
    receptors = Receptors.of(pd.DatetimeIndex(times).values, lat, lon, height, "", 3600)
    with one_thread():
        ours, emulated, hidden = timed_emulation(
            Footprints.of(grid, receptors, Units(MOLAR), maps[FULL]), folder, HOURS_BACK
        )

    # A run with one particle costs only the reading, and each further particle costs the same.
    met_hours = HOURS_BACK + HOURS + 1
    reading = seconds[1] / met_hours
    per_particle = (seconds[FULL] - seconds[1]) / FULL / len(starts)
    yield {"model": "FLEXPART", "ms_an_hour_of_met": 1e3 * reading, "ms_a_footprint": 1e3 * FULL * per_particle}
    yield {"model": "surrogate", **ours, "ratio_without_met": 1e3 * FULL * per_particle / ours["ms_a_footprint"]}

    # Between independent runs of m and n particles, the squared error is proportional to 1 / m + 1 / n.
    error = mole_error(emulated, maps[FULL][hidden])
    inverse = (error / mole_error(maps[FEW][hidden], maps[FULL][hidden])) ** 2 * (1 / FEW + 1 / FULL) - 1 / FULL
    as_accurate = 1 / max(inverse, 1 / FULL)
    yield {"mole_error": error, "particles_as_accurate": as_accurate}
    for sites in (2, 20):
        for period, hours in PERIODS.items():
            count = sites * hours
            read = hours + HOURS_BACK
            emulating = 1e-3 * (read * ours["ms_an_hour_of_met"] + count * ours["ms_a_footprint"])
            known = len(starts) // KNOWN_EVERY
            full_runs = min(read, known * HOURS_BACK) * reading + known * FULL * per_particle
            everything = read * reading + count * FULL * per_particle
            yield {
                "sites": sites,
                "period": period,
                "ratio": everything / emulating,
                "whole_saving": everything / (emulating + full_runs + ours["fit_seconds"]),
                "ratio_to_as_accurate": (read * reading + count * as_accurate * per_particle) / emulating,
            }


class Timed(NamedTuple):
    """The processor seconds of a fit and of each target, and the `footprints` (target, lat, lon)."""

    fit_seconds: float
    each_seconds: float
    footprints: Array


def loaded(runs: Footprints, met: Path, like: Any, hours_back: float) -> tuple[Surrogate, float]:
    """The surrogate of some runs with all their weather in memory, and the seconds that a time of that took."""

    def read() -> tuple[Surrogate, int]:
        model = emuray.ParticleModel(met, like=like, grid=runs.grid, hours_back=hours_back, met_memory=100)
        surrogate = surrogate_of(model, runs.receptors)
        seconds = 3600 * runs.receptors.hours
        ends = seconds.min() - 3600 * hours_back, seconds.max() + np.nan_to_num(runs.receptors.duration).max()
        return surrogate, len(surrogate.model.weather_for(surrogate.rules).hold(*ends).values)

    # This compiles the loops, or loads them from the cache.
    emuray.ParticleModel(met, like=like, grid=runs.grid, hours_back=1).footprints(data.table(runs)[:1])
    seconds, (surrogate, times) = processor_seconds(read)
    return surrogate, seconds / times


def emulated(job: MetJob, known: Footprints, targets: Receptors) -> Timed:
    """Some targets, with their corrections, sds and mole fractions."""
    problem = Problem(known, targets, load_model(), Flux.of(synthetic_flux(known.grid.shape)), transport=job)
    fitting, emulator = processor_seconds(lambda: registry.fit(problem, "transport", InProcess()))
    predicting, found = processor_seconds(lambda: perform(type(emulator).predict, emulator, np.arange(len(targets))))
    return Timed(fitting, predicting / len(targets), found.footprint)


def timed_emulation(
    runs: Footprints, folder: Path, hours_back: float, like: str = "flexpart"
) -> tuple[dict[str, float], Array, Array]:
    """The surrogate's times, its footprints (target, lat, lon) with correction and sd, and the rows that those are."""
    surrogate, reading = loaded(runs, folder, like, hours_back)
    surrogate = replace(surrogate, gains=None)
    rows = np.arange(len(runs))
    hidden = rows[rows % KNOWN_EVERY > 0]
    found = emulated(MetJob(surrogate, surrogate.releasing), runs.select(rows[::KNOWN_EVERY]), runs.receptors[hidden])
    tracing, steps = processor_seconds(lambda: perform(_steps, surrogate, runs.receptors[hidden]))
    seconds = {
        "ms_an_hour_of_met": 1e3 * reading,
        "fit_seconds": found.fit_seconds,
        "ms_a_footprint": 1e3 * found.each_seconds,
        "ns_a_particle_step": 1e9 * tracing / steps,
    }
    return seconds, found.footprints, hidden


def _steps(surrogate: Surrogate, receptors: Receptors) -> int:
    """How many the particles of these receptors take. Those that have left the weather take none."""
    releases = (surrogate.releasing.of(receptors, row) for row in range(len(receptors)))
    orders = (Order(release, surrogate.rules, surrogate.sampling(release)) for release in releases)
    return sum(traced.steps for traced in surrogate.model.trace(orders))


def mole_error(estimates: Array, truth: Array) -> float:
    """The RMS error of mole fractions, over their mean."""
    flux = synthetic_flux(truth.shape[1:])
    return float(np.sqrt(np.mean(np.tensordot(estimates - truth, flux) ** 2)) / np.tensordot(truth, flux).mean())


def met_scores() -> Results:
    """Every published case."""
    for name in SERIES:
        if path := sources.series(name):
            yield {"series": name} | _scored(path, weather_of(name))
            yield {"series": name, "like": "flexpart"} | _scored(path, weather_of(name), with_runs=False)


def met_coarser() -> Results:
    """Plains, with meteorology that has fewer times and nodes than its runs had."""
    from lab import thinning

    if path := sources.series("plains"):
        for hours, nodes in THINNINGS:
            folder = Path(f"plains-{hours}-{nodes}")
            kept = slice(None, None, nodes)
            thinning.thin(sorted(weather_of("plains").glob("EN*"))[::hours], folder, kept, kept)
            yield {"series": "plains", "met_hours": hours, "met_degrees": 0.5 * nodes} | _scored(path, folder)


def weather_of(name: str) -> Path:
    """The folder of a series' GRIB, which is made unless `sources.weather` has it already."""
    from lab import __main__ as lab

    (world,) = lab.worlds([f"series/{name}"], sources.LAB / "winds", Path())
    return lab.weather_of(world, sources.weather())


def _scored(path: Path, weather: Path, with_runs: bool = True) -> dict[str, float]:
    """The scores of one series."""
    options: dict[str, Any] = {"hours_back": SERIES[path.stem]} | (
        {"column": [0, 3000]} if path.stem == "orbit" else {}
    )
    if with_runs:
        options |= {"keep_share": 0.08} if path.stem == "orbit" else {"keep_every": 13}
    else:
        options |= {"keep_every": 0, "like": "flexpart", "grid": path}
    return score(path, met=weather, members=40, storage=".", **options)


def met_runs() -> Results:
    """The error against the number of full runs, on the same targets. The fit starts from the shipped one."""
    for name, like, hours_back in (
        ("plains", "flexpart", 96),
        ("city", "flexpart", 12),
        ("stilt_wisconsin", "stilt", 12),
    ):
        path = sources.series(name)
        weather = path and (sources.find(NGM) if like == "stilt" else weather_of(name))
        if not (path and weather):
            continue
        series = xr.load_dataset(path).drop_encoding()
        order = np.random.default_rng(0).permutation(series.sizes["receptor"])
        most = max(count for count in RUN_COUNTS if count < 0.6 * order.size)
        truth = series.isel(receptor=np.sort(order[most:]))
        flux = xr.DataArray(
            synthetic_flux(truth.footprint.shape[1:]), [truth.lat, truth.lon], attrs={"units": "mol/m2/s"}
        )
        options: dict[str, Any] = {"met": weather, "hours_back": hours_back}
        options |= {"like": like, "grid": path, "method": "transport", "storage": "."}
        for count in (count for count in RUN_COUNTS if count <= most):
            known = series.isel(receptor=np.sort(order[:count])) if count else None
            found = emuray.emulate(known, truth, flux=flux, **options)
            errors = np.tensordot(found.footprint.values - truth.footprint.values, flux.values)
            yield {
                "series": name,
                "runs": count,
                "mole_error": mole_error(found.footprint.values, truth.footprint.values),
                "mole_coverage": float(np.mean(np.abs(errors) <= Z90 * found.mole_fraction_sd.values)),
            }

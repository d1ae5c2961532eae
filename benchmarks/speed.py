"""Speed from meteorology: beside FLEXPART and STILT as people run them, and of whole commands."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import emuray
from benchmarks import data, sources
from benchmarks.measure import Results, command, compared
from benchmarks.meteorology import mole_error, processor_seconds, weather_of
from benchmarks.set_ups import lab_worlds
from emuray.core.fluxes.flux import Flux, synthetic_flux
from emuray.core.geometry.grid import Array
from emuray.core.maps.footprints import Footprints
from emuray.core.work.executor import InProcess, perform
from emuray.fits.like import read_like
from emuray.io.storage.model_file import load_model
from emuray.methods import registry
from emuray.methods.problem import Problem
from emuray.methods.surrogate.job import MetJob
from emuray.methods.surrogate.surrogate import Surrogate
from emuray.particle_model import surrogate_of

TIMED_PARTICLES = (250, 1000)  # Between these counts FLEXPART convects in nearly the same columns.
OUR_PARTICLES = (192, 768, None)  # None is the default.
TOWERS = 20
PERIODS = {"month": 720, "year": 8760}
AUDITED_RUNS = 28  # A campaign makes at least so many.
SOUNDINGS = 2000


def _loaded(runs: Footprints, met: Path, like: Any, hours_back: float) -> tuple[Surrogate, float]:
    """The surrogate of some runs with all their weather in memory, and the seconds that a time of that took."""

    def read(receptors: Any) -> tuple[Surrogate, int]:
        model = emuray.ParticleModel(met, like=like, grid=runs.grid, hours_back=hours_back, met_memory=100)
        surrogate = surrogate_of(model, receptors)
        ends = 3600 * (receptors.hours.min() - hours_back), 3600 * receptors.hours.max() + receptors.duration.max()
        return surrogate, len(surrogate.model.weather_for(surrogate.rules).hold(*ends).values)

    emuray.ParticleModel(met, like=like, grid=runs.grid, hours_back=1).footprints(_table(runs)[:1])  # This loads loops.
    seconds, (surrogate, times) = processor_seconds(partial(read, runs.receptors))
    return surrogate, seconds / times


def _table(runs: Footprints) -> pd.DataFrame:
    """Their receptors, as `--at` takes them."""
    return pd.DataFrame({name: getattr(runs.receptors, name) for name in ("time", "lon", "lat", "height")})


def _emulated(surrogate: Surrogate, runs: Footprints, like: Any) -> tuple[float, Array]:
    """The seconds for each, and their footprints (run, lat, lon). The sd and the mole fraction are made too."""
    flux = Flux.of(synthetic_flux(runs.grid.shape))
    job = MetJob(surrogate, surrogate.releasing, like)
    emulator = registry.fit(
        Problem(runs.select(np.zeros(0, int)), runs.receptors, load_model(), flux, transport=job),
        "transport",
        InProcess(),
    )
    seconds, found = processor_seconds(lambda: perform(type(emulator).predict, emulator, np.arange(len(runs))))
    return seconds / len(runs), found.footprint


def _fit_of(like: Any, runs: Footprints, hours_back: float) -> Any:
    """The shipped fit that some settings have, for the job of some runs."""
    return read_like(str(like)).for_job(runs.grid, hours_back)


def long_runs() -> Results:
    """Twenty towers, ten days back, with LUMIA's settings and no run. One core each, and weather read on both sides."""
    from emuray.simulation import flexpart
    from lab.__main__ import command_of

    for world, path, options in lab_worlds("long/*"):
        runs = data.footprints(xr.load_dataset(path))
        full = world.particles[0]
        truth = runs.read()
        like = command_of(world, Path())
        output = flexpart.Output(world.at[0], world.at[1], back_hours=world.back, settings=world.set)
        seconds = []
        inverse_squares = []
        for count in TIMED_PARTICLES:
            releases = [
                flexpart.Release(at.lon, at.lat, at.height, at.height, at.time, at.time + flexpart.HOUR, count)
                for at in _table(runs).itertuples()
            ]
            took, folder = processor_seconds(partial(flexpart.run, Path(str(count)), options["met"], output, releases))
            seconds.append(took)
            error = mole_error(flexpart.read(folder)[1], truth)
            # Between independent runs of m and n particles, the squared error is proportional to 1 / m + 1 / n.
            inverse_squares.append(error**2 / (1 / count + 1 / full))
            yield {"model": "FLEXPART", "particles": count, "mole_error": error}
        per_particle = (seconds[1] - seconds[0]) / (TIMED_PARTICLES[1] - TIMED_PARTICLES[0]) / len(runs)
        # What does not grow with the particles is the reading and the convection, which all releases share.
        an_hour = (seconds[0] - per_particle * TIMED_PARTICLES[0] * len(runs)) / (world.back + 24)
        yield {"model": "FLEXPART", "ms_an_hour_of_met": 1e3 * an_hour, "ms_a_footprint": 1e3 * full * per_particle}

        surrogate, reading = _loaded(runs, options["met"], like, world.back)
        fit = _fit_of(like, runs, world.back)
        some = runs.select(np.arange(12))
        problem = Problem(some, runs.receptors, load_model(), transport=MetJob(surrogate, surrogate.releasing, fit))
        fitting, _ = processor_seconds(partial(registry.fit, problem, "transport", InProcess()))
        for particles in OUR_PARTICLES:
            each, emulated = _emulated(replace(surrogate, particles=particles), runs, fit)
            error = mole_error(emulated, truth)
            as_accurate = 1 / max(error**2 / np.mean(inverse_squares) - 1 / full, 1 / full)
            found = {"model": "emuray", "particles": particles or surrogate.most_particles(runs.receptors)}
            found |= {"mole_error": error, "ms_a_footprint": 1e3 * each, "ms_an_hour_of_met": 1e3 * reading}
            yield found | {"particles_as_accurate": float(as_accurate), "fit_seconds": fitting}
            for period, hours in PERIODS.items():
                read = hours + world.back
                ours = read * reading + TOWERS * hours * each
                theirs = read * an_hour + TOWERS * hours * full * per_particle
                real = min(read, AUDITED_RUNS * world.back) * an_hour + AUDITED_RUNS * full * per_particle
                yield {
                    "period": period,
                    "ratio": theirs / ours,
                    "ratio_to_as_accurate": float(read * an_hour + TOWERS * hours * as_accurate * per_particle) / ours,
                    "whole_saving": theirs / (ours + real + fitting),
                }


def thirty_days() -> Results:
    """The time for 30 days back over that for 3, with LUMIA's settings, in flat weather over the same place."""
    from lab import __main__ as lab

    for world, path, _ in lab_worlds("long/*"):
        runs = data.footprints(xr.load_dataset(path))
        like = lab.command_of(world, Path())
        changes = {"out": Path("thirty"), "back": 720, "rugged": False, "winds": None}
        changes["start"] = world.start - pd.Timedelta(hours=720 - world.back)
        met = lab.weather_of(type(world)(**vars(world) | changes), sources.weather())
        surrogate, reading = _loaded(runs, met, like, 720)
        months = []
        for hours in (72, 720):
            shorter = replace(surrogate, model=replace(surrogate.model, hours_back=hours))
            each, _ = _emulated(shorter, runs, _fit_of(like, runs, hours))
            months.append((PERIODS["month"] + hours) * reading + TOWERS * PERIODS["month"] * each)
            yield {"hours_back": hours, "ms_a_footprint": 1e3 * each, "ratio_for_a_month": months[-1] / months[0]}


def stilt_hrrr() -> Results:
    """STILT with 1000 particles on real HRRR, 4 h back, for six inlets hourly. STILT reads its weather for each."""
    if not ((hrrr := sources.find("met/hrrr_2019-05-30")) and (path := sources.series("stilt_salt_lake"))):
        return
    runs = data.footprints(xr.load_dataset(path))
    at = _table(runs)[:: len(runs) // 2]
    options: dict[str, Any] = {"met": hrrr, "like": "stilt", "grid": path, "hours_back": 4, "particles": 1000}
    theirs = processor_seconds(lambda: emuray.simulate(at, output="runs", **options))[0] / len(at)
    surrogate, reading = _loaded(runs, hrrr, "stilt", 4)
    each, _ = _emulated(surrogate, runs, _fit_of("stilt", runs, 4))
    yield {"model": "STILT", "ms_a_footprint": 1e3 * theirs}
    found = {"model": "emuray", "ms_a_footprint": 1e3 * each, "ms_an_hour_of_met": 1e3 * reading}
    yield found | {"ratio_without_met": theirs / each, "ratio_at_six_inlets": theirs / (each + reading / 6)}


def commands() -> Results:
    """Whole commands on the plains' weather, once that is cached."""
    if not (path := sources.series("plains")):
        return
    series = xr.load_dataset(path).drop_encoding()
    runs = data.footprints(series)
    job = f"emulate --met {weather_of('plains')} --hours-back 96 -o out.nc"
    no_run = f"{job} --like flexpart --grid {path}"
    _table(runs)[:72].to_csv("72.csv", index=False)
    yield {"work": "72 footprints with no run", **compared(f"{no_run} --at 72.csv", 2)}
    series.isel(receptor=slice(None, 234, 13)).to_netcdf("18.nc")
    _table(runs)[1:2].to_csv("1.csv", index=False)
    yield {"work": "a fit to 18 runs", **compared(f"{job} 18.nc --at 1.csv --method transport --local")}
    pd.concat([_table(runs).assign(height=20 + 30 * n) for n in range(6)]).to_csv("1440.csv", index=False)
    one, two = (command(f"{no_run} --at 1440.csv --cpus {cpus}") for cpus in (1, 2))
    yield {"work": "1440 footprints by two workers", **two._asdict(), "speed_up": one.seconds / two.seconds}


def met_soundings() -> Results:
    """Columns of one day, 5 days back, to a Jacobian of 200 regions. Each further sounding costs the same."""
    if not (path := sources.series("plains")):
        return
    series = xr.load_dataset(path)
    rng = np.random.default_rng(0)
    place = {"lat": rng.uniform(34, 42, SOUNDINGS), "lon": rng.uniform(-102, -92, SOUNDINGS)}
    pd.DataFrame({"time": series.time.values.max()} | place).to_csv("at.csv", index=False)
    flux = xr.DataArray(synthetic_flux(series.footprint.shape[1:]), [series.lat, series.lon], name="flux")
    flux.assign_attrs(units="mol/m2/s").to_netcdf("flux.nc")
    job = f"emulate --at at.csv --met {weather_of('plains')} --like flexpart --grid {path} --column 0,3000"
    job += " --hours-back 120 --flux flux.nc --cpus 2 -o out.zarr"
    yield {"work": "mole fractions and maps", **compared(job)}
    yield {"work": "Jacobian", **command(f"{job} --regions 200 --no-maps --accuracy 5%")._asdict()}

"""The long runs that people make: twenty towers, hourly for weeks, with LUMIA's settings.

Each of emuray's times is the processor time of a whole command in one process, which decodes its weather afresh and
writes every footprint with its sd and its mole fraction.
"""

import argparse
import json
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks import data, sources
from benchmarks.measure import Results, command
from benchmarks.meteorology import mole_error, processor_seconds
from benchmarks.set_ups import lab_worlds
from emuray.core.fluxes.flux import synthetic_flux
from emuray.core.maps.footprints import Footprints
from emuray.core.maps.prediction import Z90

TIMED_PARTICLES = (250, 1000)  # Between these counts FLEXPART convects in nearly the same columns.
# These are the options of each job. The fitted one has every second real run, and is scored on the others.
JOBS = {"default": "", "--accuracy 6%": "--accuracy 6%", "fitted": "known.nc --method transport --particles 1536"}
AUDITED_RUNS = 28  # A campaign makes at least so many.
LONG_DAYS = 14  # The job that goes 30 days back has its towers for so many.


def _hourly(runs: Footprints, first: np.datetime64, hours: int) -> pd.DataFrame:
    """The towers of some runs at each of so many hours."""
    towers = data.table(runs).drop(columns="time").drop_duplicates()
    return pd.DataFrame({"time": pd.date_range(first, periods=hours, freq="h")}).merge(towers, how="cross")


def _job(world: argparse.Namespace, met: Path, runs: Path, options: str) -> float:
    """The processor seconds of one for the targets in at.csv. It writes out.zarr."""
    from lab.__main__ import command_of

    for folder in ("emuray-met", "out.zarr"):
        shutil.rmtree(folder, ignore_errors=True)
    data.write_flux(xr.load_dataset(runs), "flux.nc")
    line = f"emulate {options} --at at.csv --met {met} --like {command_of(world, Path())} --grid {runs} --flux flux.nc"
    return processor_seconds(lambda: command(f"{line} --local -o out.zarr"))[0]


def _flexpart_seconds(world: argparse.Namespace, met: Path, at: pd.DataFrame) -> tuple[float, float]:
    """Those of each particle, and those of each hour of weather, from one run of some releases at the same time."""
    from emuray.simulation import flexpart

    output = flexpart.Output(world.at[0], world.at[1], back_hours=world.back, settings=world.set)
    seconds = []
    for count in TIMED_PARTICLES:
        releases = [
            flexpart.Release(one.lon, one.lat, one.height, one.height, one.time, one.time + flexpart.HOUR, count)
            for one in at.itertuples()
        ]
        seconds.append(processor_seconds(partial(flexpart.run, Path(str(count)), met, output, releases))[0])
    # What does not grow with the particles is the reading and the convection, which all releases share.
    per_particle, shared = np.polyfit(len(at) * np.array(TIMED_PARTICLES), seconds, 1)
    return float(per_particle), float(shared / world.back)


def long_runs() -> Results:
    """Ten days back, beside FLEXPART at its cheapest, which has all the releases in one run."""
    for world, path, options in lab_worlds("long/*"):
        series = xr.load_dataset(path).drop_encoding()
        runs = data.footprints(series)
        truth = runs.read()
        hours = 24 * world.days
        at = _hourly(runs, runs.receptors.time.min(), hours)
        at.to_csv("at.csv", index=False)
        rows = data.table(runs).merge(at.reset_index())["index"].values
        is_known = np.argsort(np.argsort(runs.receptors.time)) % 2 == 0
        series.isel(receptor=is_known).to_netcdf("known.nc")

        particle, an_hour = _flexpart_seconds(world, options["met"], at[at.time == at.time[len(at) // 2]])
        reading = (hours + world.back) * an_hour
        full, *fewer = world.particles
        noise = []
        yield {"model": "FLEXPART", "particles": full, "ms_a_footprint": 1e3 * (reading / len(at) + full * particle)}
        for number, count in enumerate(fewer, 1):
            error = mole_error(xr.load_dataset(path.with_suffix(f".{number}_{count:.0f}.nc")).footprint.values, truth)
            # Between independent runs of m and n particles, the squared error is proportional to 1 / m + 1 / n.
            noise.append(error**2 / (1 / count + 1 / full))
            each = reading / len(at) + count * particle
            yield {"model": "FLEXPART", "particles": count, "mole_error": error, "ms_a_footprint": 1e3 * each}

        theirs = reading + len(at) * full * particle
        real = min(hours + world.back, AUDITED_RUNS * world.back) * an_hour + AUDITED_RUNS * full * particle
        for name, flags in JOBS.items():
            ours = _job(world, options["met"], path, f"{flags} --hours-back {world.back}")
            scored = ~is_known if "known.nc" in flags else np.ones(len(runs), bool)
            found = xr.open_zarr("out.zarr", chunks=None).isel(receptor=rows[scored]).load()
            error = mole_error(found.footprint.values, truth[scored])
            missed = found.mole_fraction.values - np.tensordot(truth[scored], synthetic_flux(runs.grid.shape))
            as_accurate = 1 / max(error**2 / float(np.mean(noise)) - 1 / full, 1 / full)
            yield {
                "model": "emuray",
                "job": name,
                "mole_error": error,
                "ms_a_footprint": 1e3 * ours / len(at),
                "total_bias": float(found.footprint.sum() / truth[scored].sum() - 1),
                "mole_coverage": float(np.mean(np.abs(missed) <= Z90 * found.mole_fraction_sd.values)),
                "far_field_error": json.loads(found.fit)["transport"].get("far_field", {}).get("error"),
                "particles_as_accurate": as_accurate,
                "ratio": theirs / ours,
                "ratio_to_as_accurate": (reading + len(at) * as_accurate * particle) / ours,
                "whole_saving": theirs / (ours + real),
            }


def thirty_days() -> Results:
    """The time for 30 days back over that for 3, in flat weather over the same place."""
    from lab import __main__ as lab

    for world, path, _ in lab_worlds("long/*"):
        changes = {"out": Path("thirty"), "back": 720, "days": LONG_DAYS, "rugged": False, "winds": None}
        met = lab.weather_of(argparse.Namespace(**vars(world) | changes), sources.weather())
        first = world.start + pd.Timedelta(days=world.shift_days, hours=720)
        _hourly(data.footprints(xr.load_dataset(path)), first, 24 * LONG_DAYS).to_csv("at.csv", index=False)
        seconds = {hours: _job(world, met, path, f"--hours-back {hours}") for hours in (72, 720)}
        for hours, own in seconds.items():
            yield {"hours_back": hours, "seconds": own, "ratio": own / seconds[72]}

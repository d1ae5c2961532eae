"""Speed from meteorology: beside FLEXPART and STILT as people run them, and of whole commands."""

import json
import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import emuray
from benchmarks import data, sources
from benchmarks.measure import Results, command, compared
from benchmarks.meteorology import emulated, loaded, processor_seconds, weather_of
from emuray.fits.like import read_like
from emuray.methods.surrogate.job import MetJob

SOUNDINGS = 100_000
CHECKED_SOUNDINGS = 200
# A release that has no far field to share takes as long for each further sounding, so it is timed on these two counts.
BASELINE_SOUNDINGS = (1000, 3000)


def stilt_hrrr() -> Results:
    """STILT with 1000 particles on real HRRR, 4 h back, for six inlets hourly. STILT reads its weather for each."""
    if not ((hrrr := sources.find("met/hrrr_2019-05-30")) and (path := sources.series("stilt_salt_lake"))):
        return
    runs = data.footprints(xr.load_dataset(path))
    at = data.table(runs)[:: len(runs) // 2]
    options: dict[str, Any] = {"met": hrrr, "like": "stilt", "grid": path, "hours_back": 4, "particles": 1000}
    theirs = processor_seconds(lambda: emuray.simulate(at, output="runs", **options))[0] / len(at)
    surrogate, reading = loaded(runs, hrrr, "stilt", 4)
    job = MetJob(surrogate, surrogate.releasing, read_like("stilt").for_job(runs.grid, 4))
    each = min(emulated(job, runs.select(np.zeros(0, int)), runs.receptors).each_seconds for _ in range(2))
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
    data.table(runs)[:72].to_csv("72.csv", index=False)
    yield {"work": "72 footprints with no run", **compared(f"{no_run} --at 72.csv", 2)}
    series.isel(receptor=slice(None, 234, 13)).to_netcdf("18.nc")
    data.table(runs)[1:2].to_csv("1.csv", index=False)
    yield {"work": "a fit to 18 runs", **compared(f"{job} 18.nc --at 1.csv --method transport --local", 2)}
    pd.concat([data.table(runs).assign(height=20 + 30 * n) for n in range(6)]).to_csv("1440.csv", index=False)
    one, two = (command(f"{no_run} --at 1440.csv --cpus {cpus}") for cpus in (1, 2))
    yield {"work": "1440 footprints by two workers", **two._asdict(), "speed_up": one.seconds / two.seconds}


def met_soundings() -> Results:
    """Columns of one overpass, 5 days back, to a Jacobian of 200 regions; beside any BASELINE's mole fractions."""
    if not (path := sources.series("plains")):
        return
    series = xr.load_dataset(path)
    rng = np.random.default_rng(0)
    time = series.time.values.max() - rng.integers(0, 7200, SOUNDINGS).astype("m8[s]")
    place = {"lat": rng.uniform(34, 42, SOUNDINGS), "lon": rng.uniform(-102, -92, SOUNDINGS)}
    at = pd.DataFrame({"time": time} | place)
    data.write_flux(series, "flux.nc")
    job = f"emulate --at at.csv --met {weather_of('plains')} --like flexpart --grid {path} --column 0,3000"
    job += " --hours-back 120 --flux flux.nc --cpus 2"

    at.to_csv("at.csv", index=False)
    cost = command(f"{job} -o out.zarr --regions 200 --no-maps --accuracy 5%")
    shared = xr.open_zarr("out.zarr", chunks=None).isel(receptor=slice(CHECKED_SOUNDINGS))
    found = {"soundings": SOUNDINGS, **cost._asdict()}
    if checkout := os.environ.get("BASELINE"):
        seconds = []
        for count in (1, *BASELINE_SOUNDINGS):  # The first decodes the weather.
            at[:count].to_csv("at.csv", index=False)
            seconds.append(command(f"{job} -o {count}.zarr", checkout).seconds)
        theirs = np.polyval(np.polyfit(BASELINE_SOUNDINGS, seconds[1:], 1), SOUNDINGS)
        found |= {"baseline_seconds": float(theirs), "ratio_to_baseline": float(cost.seconds / theirs)}

    at[:CHECKED_SOUNDINGS].to_csv("at.csv", index=False)
    command(f"{job} -o own.nc --particles 30000 --seed 1")
    truth = xr.load_dataset("own.nc").mole_fraction.values
    errors = shared.mole_fraction.values - truth
    yield found | {
        "error_beside_own_steps": float(np.sqrt(np.mean(errors**2)) / truth.mean()),
        "bias": float(errors.mean() / truth.mean()),
        "stated_far_field_error": json.loads(shared.fit)["parts"][0]["transport"]["far_field"]["error"],
    }

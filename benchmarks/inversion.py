"""From emulated footprints to posterior fluxes: in the real RHIME, and for a flux with a daily cycle."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

import emuray
from benchmarks import data, sources
from benchmarks.measure import Results, command
from benchmarks.meteorology import SERIES, weather_of
from emuray.core.atmosphere.sun import daylight
from emuray.core.fluxes.flux import synthetic_flux
from emuray.core.geometry.grid import Array
from emuray.core.maps.units import MOLAR
from emuray.core.measurements.holdout import thin
from emuray.evaluation.inversion import NOISE, PRIOR_SD, regions
from emuray.io.footprints.writers import netcdf
from emuray.io.footprints.writers.paris import DEFAULT_HEIGHTS

ROOT = Path(__file__).parents[1]
KEEP_EVERY = 4
DRAWS = 8
SIDE_SD = 0.002  # Each side of the boundary is known to about 4 ppb.
SITES = ("TAC", "MHD")  # OpenGHG stores observations only under codes that it lists


def rhime() -> Results:
    """One run in four, and guides. `make rhime` installs RHIME, and names its Python in RHIME_PYTHON."""
    if (python := _rhime_python()) and (path := sources.series("plains")):
        yield from invert(xr.load_dataset(path), xr.load_dataset(path.with_suffix(".2_125.nc")), python)


def rhime_met() -> Results:
    """The same with one run in thirteen and the meteorology, and with RHIME scaling the boundary's four sides too."""
    if (python := _rhime_python()) and (path := sources.series("plains")):
        truth = xr.load_dataset(path)
        met = {"met": weather_of("plains"), "hours_back": SERIES["plains"]}
        yield from invert(truth, None, python, keep_every=13, met=met)


def _rhime_python() -> str | None:
    """That of RHIME's environment, if there is one."""
    if not (python := os.environ.get("RHIME_PYTHON")):
        print("skipped: run it with `make rhime`", file=sys.stderr)
    return python


def invert(
    truth: xr.Dataset,
    guides: xr.Dataset | None,
    python: str,
    draws: int = DRAWS,
    keep_every: int = KEEP_EVERY,
    met: dict[str, Any] | None = None,
) -> Results:
    """Fluxes drawn from the prior are observed through the true footprints, and found again with each set of them.

    The gaps are filled with the keywords `met`, if there are any. The observations then have a baseline too. FLEXPART's
    files do not say where its particles left, so the true baseline is the surrogate's, with other random numbers.
    """
    codes = dict(zip(np.unique(truth.site), SITES, strict=False))

    def renamed(runs: xr.Dataset) -> xr.Dataset:
        return runs.assign(site=("receptor", [codes[name] for name in runs.site.values]))

    truth = renamed(truth)
    flux = Path("flux.nc")
    known = truth.isel(receptor=thin(data.footprints(truth).receptors, keep_every).known)
    paris: dict[str, Any] = {"format": "paris", "domain": "BOX"}
    if met:
        met = met | {"boundary": _write_curtains(truth)}
        emuray.emulate(truth, truth, output="true", seed=1, surrogate_particles=8000, **paris, **met)
        emuray.emulate(known, known, output="known", **paris, **met)
    else:
        emuray.convert(truth, "true", **paris)
        emuray.convert(known, "known", **paris)
    scales = _world(truth, draws, _by_side(truth) if met else None)
    emuray.emulate(known, truth, flux=flux, output="emulated", **paris, **(met or {}))
    ways = {"true": ["exact"], "known": ["exact"], "emulated": ["exact", "added"] if met else ["exact", "own", "added"]}
    if guides is not None:
        emuray.emulate(guide=renamed(guides), flux=flux, output="guided", **paris)
        ways["guided"] = ["exact", "added"]
    for folder, some in ways.items():
        (home := Path(f"home-{folder}").resolve()).mkdir()
        settings = {"HOME": str(home), "PYTHONPATH": str(ROOT), "PYTENSOR_FLAGS": f"base_compiledir={Path.cwd()}"}
        line = [python, "-P", str(ROOT / "benchmarks" / "rhime_side.py"), folder, *some]
        done = subprocess.run(line, env=os.environ | settings, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stdout + done.stderr)
        results = json.loads(Path(f"{folder}.json").read_text())
        if met:
            yield {"footprints": folder, "most_ppb_off_rhimes_baseline": results.pop("baseline")}
        for way, samples in results.items():
            low, high = np.quantile(samples, [0.05, 0.95], axis=1)
            yield {
                "footprints": folder,
                "error": way,
                "rms_error": float(np.sqrt(np.square(np.mean(samples, 1) - scales).mean())),
                "claimed": float(np.sqrt(np.var(samples, 1).mean())),
                "coverage": float(((low <= scales) & (scales <= high)).mean()),
            }


def _write_curtains(truth: xr.Dataset) -> Path:
    """Methane that is richer to the north and near the ground."""
    heights = xr.DataArray(DEFAULT_HEIGHTS, {"height": DEFAULT_HEIGHTS})
    air = 1e-9 * (1900 + 1.5 * (truth.lat - truth.lat.mean()) + 0 * truth.lon - 0.004 * heights)
    sides = {"n": air.isel(lat=-1), "e": air.isel(lon=-1), "s": air.isel(lat=0), "w": air.isel(lon=0)}
    curtains = xr.Dataset(
        {f"vmr_{side}": x.reset_coords(drop=True).transpose("height", ...) for side, x in sides.items()}
    )
    month = truth.time.values.min().astype("M8[M]").astype("M8[ns]")
    curtains.expand_dims(time=[month], axis=-1).to_netcdf(path := Path("boundary.nc"))
    return path


def _by_side(truth: xr.Dataset) -> Array:
    """(receptor, side) the true baseline in ppb, from the PARIS files of the true footprints."""
    files = [xr.load_dataset(path, decode_timedelta=False) for path in Path("true").glob("*.nc")]
    each = {
        (one.site, time): row
        for one in files
        for time, row in zip(one.time.values, one.baseline_by_side.values, strict=True)
    }
    return 1e9 * np.array([each[key][:4] for key in zip(truth.site.values, truth.time.values, strict=True)])


def _world(truth: xr.Dataset, draws: int, by_side: Array | None) -> Array:
    """Write the prior, its regions and the observations in ppb. Returns the true scalings (draw, region)."""
    rng = np.random.default_rng(0)
    coords = {name: truth[name].values for name in ("lat", "lon")}
    flux = 10 * synthetic_flux(truth.footprint.shape[1:])
    year = truth.time.values.min().astype("M8[Y]").astype("M8[ns]")
    labels = regions(flux * truth.footprint.values.sum(0))
    Path("basis/BOX").mkdir(parents=True)
    for name, values, path in (("flux", flux, "flux.nc"), ("basis", labels + 1, "basis/BOX/regions_BOX.nc")):
        attrs = {"units": "mol/m2/s"} if name == "flux" else {}
        xr.Dataset({name: (("lat", "lon", "time"), values[..., None], attrs)}, coords | {"time": [year]}).to_netcdf(
            path
        )
    sensitivity = 1e9 * np.array([np.bincount(labels.ravel(), (flux * x).ravel()) for x in truth.footprint.values])
    scales = rng.normal(1, PRIOR_SD, (draws, labels.max() + 1))
    noise = NOISE * sensitivity.sum(1).mean()
    observed = rng.normal(scales @ sensitivity.T, noise)
    if by_side is not None:
        observed += rng.normal(1, SIDE_SD, (draws, 4)) @ by_side.T
    rows = xr.Dataset(
        {"observed": (("draw", "row"), observed)}, {name: ("row", truth[name].values) for name in ("site", "time")}
    )
    world = rows.set_index(row=["site", "time"]).unstack().assign_coords(draw=np.arange(draws))
    world.assign_attrs(noise=noise, prior_sd=PRIOR_SD, side_sd=SIDE_SD).to_netcdf("world.nc")
    return scales


def daily_cycle(lat: Array, lon: Array, start: np.datetime64, end: np.datetime64) -> xr.DataArray:
    """Hourly maps of CO2: lognormal from cell to cell, given off at all hours and taken up while the sun is up."""
    times = pd.date_range(pd.Timestamp(start).floor("D") - pd.Timedelta("1D"), pd.Timestamp(end).ceil("D"), freq="h")
    hours = (times.values - np.datetime64(0, "s")) / np.timedelta64(1, "h") + 0.5
    sun = daylight(hours[:, None, None], lat[:, None], lon)
    values = 1e3 * synthetic_flux(sun.shape[1:]) * (1 - sun / sun.mean())
    return xr.DataArray(
        values.astype("f4"), {"time": times, "lat": lat, "lon": lon}, name="flux", attrs={"units": "mol/m2/s"}
    )


def layers() -> Results:
    """Mole fractions of CO2 with one run in two, over those from interpolating the layers linearly."""
    for name, files in _layered():
        found = emuray.read(files, layers="drop")
        flux = daily_cycle(found.lat.values, found.lon.values, found.time.values.min(), found.time.values.max())
        (experiment,) = emuray.evaluate(files, flux=flux, methods="auto")["experiments"]
        scores = experiment["methods"]["auto"]
        yield {"series": name} | {
            key: scores[key] for key in ("mole_rmse_ratio", "worst_mole_rmse_ratio", "mole_coverage")
        }


def _layered() -> Iterator[tuple[str, Path]]:
    """Weybourne's two days, and three days of hourly releases at two towers in each of two worlds, run here."""
    from emuray.simulation import flexpart
    from lab import weather

    if acrg := sources.find("formats/name_acrg"):
        yield "weybourne", acrg / "WAO*day0*"
    for name, winds, lon, lat, start, shift_days in (
        ("carpathians", "mar-may", 24.0, 48.0, "2026-04-10", 60),
        ("tibet", "jul-aug", 100.0, 30.0, "2026-07-12", 250),
    ):
        world = weather.World(sources.winds(winds), lon, lat, pd.Timestamp(start), 160, shift_days, 0.7, 0.4, 0)
        weather.write_weather(world, folder := Path(f"weather-{name}").resolve())
        releases = [
            flexpart.Release(lon + east, lat, height, height, time, time + flexpart.HOUR, 2000)
            for east, height in ((0, 100), (2, 30))
            for time in world.times[80:][:72]
        ]
        yield name, flexpart.run(Path(name), folder, flexpart.Output(lon, lat, slice_hours=1), releases)


def layered_month() -> Results:
    """A month on the European grid with its layers and an hourly flux, beside the same with the layers dropped."""
    known = data.towers(4 * 372)
    grid = data.padded(known.grid, data.EUROPE)[0]
    known = known.select(np.arange(0, len(known), 4))
    north, east = grid.place(known.receptors.lat[0], known.receptors.lon[0]).offsets()
    age = np.hypot(north[:, None], east) / 1.5  # In hours: each layer is a band of distance, and they overlap.
    shares = np.exp(-np.square((np.minimum(age, 26)[..., None] - np.arange(25)) / (1 + 0.1 * np.arange(25))))
    shares = np.where(shares > 0.01, shares, 0)
    with netCDF4.Dataset("known.nc", "w") as file:
        netcdf.add_grid(file, grid, "lat", "lon")
        netcdf.add_receptors(file, known.receptors, "time")
        netcdf.add(file, "H_back", ("H_back",), np.arange(25), units="Hours")
        options = {"zlib": True, "complevel": 1}
        whole = file.createVariable("fp", "f4", ("lat", "lon", "time"), chunksizes=(60, 47, 12), **options)  # type: ignore[call-overload]
        parts = file.createVariable(
            "fp_HiTRes", "f4", (*whole.dimensions, "H_back"), chunksizes=(60, 47, 12, 13), **options
        )  # type: ignore[call-overload]
        whole.units = MOLAR
        padding = data.padded(known.grid, data.EUROPE)[1]
        for first in range(0, len(known), 12):
            values = np.pad(known.read(slice(first, first + 12)), [(0, 0), *padding]).transpose(1, 2, 0)
            whole[..., first : first + 12] = values
            parts[:, :, first : first + 12] = values[..., None] * (shares / shares.sum(-1, keepdims=True))[:, :, None]
    daily_cycle(grid.lat, grid.lon, *known.receptors.time[[0, -1]]).to_netcdf("flux.nc")
    line = "emulate known.nc --every 1h --flux flux.nc -o out.nc"
    plain = command(f"{line} --layers drop")
    cost = command(line)
    yield {
        **cost._asdict(),
        "time_ratio": cost.seconds / plain.seconds,
        "memory_ratio": cost.megabytes / plain.megabytes,
    }

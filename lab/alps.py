"""Make the package's sample with terrain, from observations to FLEXPART's runs: python -m lab.alps WINDS FOLDER."""

import shutil
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import emuray
from emuray.core.maps.units import MOLAR
from emuray.simulation import flexpart
from lab import weather
from lab.thinning import thin

# These are longitudes, latitudes and heights in m: two on the plains, and two among the mountains.
TOWERS = {"Plain": (9.4, 45.55, 100), "Ridge": (10.5, 46.5, 30), "Lake": (9.1, 47.4, 60), "Valley": (11.1, 47.1, 30)}
HOURS = 36
OUTPUT = flexpart.Output(10, 46.5, 64, 0.07, 0.047, 12, 300, 3, (("LSUBGRID", 1), ("LCONVECTION", 1)))
PARTICLES = 8000
KNOWN = AUDITED = 16
CITIES = ((9.2, 45.45, 9e-8), (8.5, 47.4, 5e-8), (11.4, 47.25, 4e-8), (11.0, 45.4, 5e-8))  # The peaks are in mol/m2/s.
NOISE_PPB = 1.0
INVENTED = {"comment": "Invented for emuray's manual. Only the terrain and the large-scale winds are real."}
PACKED = {"footprint": {"zlib": True, "complevel": 9}}


def make(winds: Path, folder: Path) -> None:
    """Write all of it into a new folder."""
    world = weather.World(
        winds, 10, 46.5, pd.Timestamp("2026-04-12"), OUTPUT.back_hours + HOURS, 275, 0.8, 0.4, 600, True
    )
    rows = [(time, site, *place) for time in world.times[OUTPUT.back_hours :][:HOURS] for site, place in TOWERS.items()]
    targets = pd.DataFrame(rows, columns=["time", "site", "lon", "lat", "height"])
    (folder / "options").mkdir(parents=True)
    for name, text in flexpart.option_texts(OUTPUT).items():
        (folder / "options" / name).write_text(text)
    with tempfile.TemporaryDirectory() as scratch:
        weather.write_weather(world, whole := Path(scratch, "whole"))
        thin(sorted(whole.glob("EN*"))[::3], met := Path(scratch, "weather"), slice(26, 37), slice(41, 56), left_out=())
        options = flexpart.write_options(Path(scratch, "options"), OUTPUT)
        model: dict[str, Any] = {"like": options, "program": flexpart.PROGRAM, "particles": PARTICLES}
        emuray.simulate(targets, Path(scratch, "runs"), met=met, release_hours=1, **model)
        runs = emuray.read(Path(scratch, "runs"), units=MOLAR)
        with zipfile.ZipFile(folder / "weather.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
            for path in sorted(met.iterdir()):
                archive.write(path, path.name)
        chosen = emuray.suggest(None, targets, n=KNOWN, met=met)
    runs.attrs = {key: value for key, value in runs.attrs.items() if key not in ("history", "command")} | INVENTED
    is_known = pd.MultiIndex.from_arrays([runs.time.values, runs.site.values]).isin(
        chosen.set_index(["time", "site"]).index
    )
    audited = np.sort(np.random.default_rng(0).choice(np.flatnonzero(~is_known), AUDITED, replace=False))
    for name, some in (("all_runs", slice(None)), ("runs", is_known), ("audit", audited)):
        runs.isel(receptor=some).to_netcdf(folder / f"{name}.nc", encoding=PACKED)
    _write_boundary(world.times, folder / "boundary.nc")
    _write_observations(runs, _write_fluxes(runs, folder), folder)
    shutil.rmtree(folder / "emuray-met", ignore_errors=True)


def _write_fluxes(runs: xr.Dataset, folder: Path) -> xr.DataArray:
    """An inventory, and nine regions with the factors by which it is wrong in each. Returns the true flux."""
    flux = 6e-9 + 0 * runs.lat * runs.lon
    for east, north, peak in CITIES:
        flux = flux + peak * np.exp(-((runs.lat - north) ** 2 + (0.7 * (runs.lon - east)) ** 2) / 0.2**2)
    flux = flux.astype("f4").assign_attrs(units="mol/m2/s", species="ch4")
    flux.to_dataset(name="flux").assign_attrs(INVENTED).to_netcdf(folder / "inventory.nc")
    thirds = np.arange(OUTPUT.cells) * 3 // OUTPUT.cells
    basis = flux.copy(data=(1 + 3 * thirds[:, None] + thirds).astype("i1")).drop_attrs(deep=False)
    factors = xr.DataArray(np.random.default_rng(1).normal(1, 0.4, 9).round(2), {"region": np.arange(1, 10)})
    xr.Dataset({"basis": basis, "true_scaling": factors}, attrs=INVENTED).to_netcdf(folder / "regions.nc")
    return flux * factors.sel(region=basis).drop_vars("region")


def _write_boundary(times: pd.DatetimeIndex, path: Path) -> None:
    """Methane as CAMS has it: richer to the north and near the ground, with a wave that drifts east."""
    edges = xr.DataArray(np.array([0, 200, 600, 1500, 3000, 6000, 12_000, 30_000], "f4"), dims="hlevel")
    axes = {"time": times[::6], "level": np.arange(7), "latitude": np.arange(43, 51.0), "longitude": np.arange(5, 16.0)}
    field = xr.Dataset(coords=axes)
    height = xr.DataArray((edges[1:].values + edges[:-1].values) / 2, dims="level")
    hours = (field.time - field.time[0]) / np.timedelta64(1, "h")
    ppb = 1985 + 8 * np.sin(hours / 7 - field.longitude / 3) - 0.006 * height + 2 * (field.latitude - 46.5)
    field["CH4"] = ppb.transpose(*axes).astype("f4").assign_attrs(units="1e-9")
    field.assign(altitude=edges.assign_attrs(units="m")).assign_attrs(INVENTED).to_netcdf(path)


def _write_observations(runs: xr.Dataset, flux: xr.DataArray, folder: Path) -> None:
    """A file for each tower, as OpenGHG writes them.

    FLEXPART gives what the region adds. Its runs do not say where their particles went, so the baseline is the
    surrogate's, with other random numbers than any job's.
    """
    options: dict[str, Any] = {
        "met": folder / "weather.zip",
        "like": folder / "options",
        "boundary": folder / "boundary.nc",
    }
    baseline = emuray.emulate(at=runs, **options, seed=12_345, particles=PARTICLES).baseline
    ppb = 1e9 * (baseline + (runs.footprint * flux).sum(["lat", "lon"]))
    ppb += np.random.default_rng(2).normal(0, NOISE_PPB, ppb.size)
    (folder / "observations").mkdir()
    for site, (lon, lat, height) in TOWERS.items():
        rows = (runs.site == site).values
        values = {"ch4": ppb.values[rows], "ch4_repeatability": np.full(rows.sum(), NOISE_PPB)}
        attrs = {"site": site, "species": "ch4", "inlet_height_magl": height, "sampling_period": 3600}
        attrs |= {"station_latitude": lat, "station_longitude": lon, **INVENTED}
        variables = {name: ("time", own.astype("f4"), {"units": "ppb"}) for name, own in values.items()}
        xr.Dataset(variables, {"time": runs.time.values[rows]}, attrs).to_netcdf(
            folder / f"observations/{site.lower()}.nc"
        )


if __name__ == "__main__":
    make(*map(Path, sys.argv[1:]))

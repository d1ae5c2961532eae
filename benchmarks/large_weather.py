"""Weather that is too large to hold: the memory that a long job takes, and what coarsening the far weather costs."""

from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import xarray as xr

import emuray
from benchmarks.measure import Results, command
from emuray.core.fluxes.flux import synthetic_flux
from emuray.transport.weather import layout

DAYS = 30
HPA = np.array([1000, 975, 950, 925, 900, 850, 800, 700, 600, 500, 400, 300])
START = pd.Timestamp("2026-01-01")
# These are the longitudes and latitudes of rugged worlds.
PLACES = ((11, 46), (28, -13), (-66, -27))


def hemisphere() -> Results:
    """A whole command: a day of hourly footprints, 30 days back over a hemisphere, on 3-hourly weather of 0.5°."""
    (folder := Path("weather")).mkdir()
    for day in range(DAYS + 2):
        _a_day(START + pd.Timedelta(days=day)).to_netcdf(folder / f"{day:02d}.nc")
    times = pd.date_range(START + pd.Timedelta(days=DAYS), periods=24, freq="h")
    pd.DataFrame({"time": times, "lon": -9.9, "lat": 53.3, "height": 30}).to_csv("at.csv", index=False)
    line = f"emulate --met {folder} --at at.csv --like flexpart --grid=-180,0,180,90,0.5,0.5 --hours-back {24 * DAYS}"
    cost = command(f"{line} --cpus 2 -o out.nc")
    cached = sum(path.stat().st_size for path in Path("emuray-met").rglob("*.bin"))
    left = float(xr.load_dataset("out.nc").left_weather.max())
    yield cost._asdict() | {"cache_gigabytes": cached / 1e9, "left_weather": left}


def _a_day(day: pd.Timestamp) -> xr.Dataset:
    """Westerlies with travelling waves, as ERA5 names its fields."""
    times = pd.date_range(day, periods=8, freq="3h")
    hours = xr.DataArray((times - START) / pd.Timedelta("1h"), {"valid_time": times})
    lat = xr.DataArray(values := np.arange(90, -0.1, -0.5), {"latitude": values})
    lon = xr.DataArray(values := np.arange(0, 360, 0.5), {"longitude": values})
    level = xr.DataArray(HPA, {"pressure_level": ("pressure_level", HPA, {"units": "hPa"})})
    phase = 5 * np.radians(lon) - hours / 15
    cosine = np.cos(np.radians(lat))
    aloft = 1 + (1000 - level) / 300
    everywhere = 0 * hours * lat * lon
    fields = {
        "u": ((6 * cosine + 4 * np.sin(phase) * np.cos(np.radians(4 * lat)) * cosine) * aloft, "m s-1"),
        "v": (-7 * np.cos(phase) * np.sin(np.radians(2 * lat)) * aloft, "m s-1"),
        "t": ((260 + 35 * cosine + everywhere) * (level / 1000) ** 0.19, "K"),
        "sp": (101_300 + everywhere, "Pa"),
    }
    order = "valid_time", ..., "latitude", "longitude"
    packing = {"dtype": "i2", "_FillValue": -32768}
    dataset = xr.Dataset({name: x.transpose(*order).assign_attrs(units=unit) for name, (x, unit) in fields.items()})
    for name, scale in (("u", 0.01), ("v", 0.01), ("t", 0.01), ("sp", 10.0)):
        dataset[name].encoding = packing | {"scale_factor": scale}
    return dataset


def coarsening() -> Results:
    """Footprints with one node in two beyond so many nodes from the receptor, beside those with every node."""
    from lab import weather

    for seed, (lon, lat) in enumerate(PLACES):
        world = weather.World(None, lon, lat, START, 96, 0, 0.7, 0.5, seed, is_rugged=True)
        weather.write_weather(world, folder := Path(f"weather-{seed}"))
        # The receptor lies downwind in the world, so that its plumes have room to grow old.
        at = {"time": world.times[84:96], "lon": [lon + 15] * 12, "lat": [lat] * 12, "height": [50] * 12}
        options = {"grid": [lon - 22, lat - 15, lon + 22, lat + 15, 0.25, 0.25], "hours_back": 84}
        whole, again = (_footprints(folder, at, options | {"seed": n}) for n in range(2))
        yield {"world": seed, "young_nodes": "all, other seed"} | _errors(again, whole, whole > 0)
        for nodes in (0, 8, 16, layout.YOUNG_NODES):
            with patch.multiple(layout, YOUNG_NODES=nodes, WORTH_COARSENING=9):
                found = _footprints(folder, at, options | {"seed": 1, "met_memory": 0.1})
            is_far = (
                np.maximum(abs(found.lon - at["lon"][0]) * np.cos(np.radians(lat)), abs(found.lat - lat)) > nodes / 2
            )
            yield {"world": seed, "young_nodes": nodes} | _errors(found, whole, is_far)


def _footprints(folder: Path, at: dict[str, object], options: dict[str, object]) -> xr.DataArray:
    """With so many particles that little of a difference is noise."""
    return emuray.ParticleModel(folder, **options).footprints(at, particles=8000).footprint  # type: ignore[arg-type]


def _errors(found: xr.DataArray, truth: xr.DataArray, is_far: xr.DataArray) -> dict[str, float]:
    """The RMS error of mole fractions over their mean; and those of the far part's total and cells, over their own."""
    flux = synthetic_flux(truth.shape[1:])
    errors = np.tensordot((found - truth).values, flux)
    whole = {"mole_error": float(np.sqrt(np.mean(errors**2)) / np.tensordot(truth.values, flux).mean())}
    ours, theirs = ((maps * is_far).values for maps in (found, truth))
    if not theirs.any():
        return whole
    return whole | {
        "far_share": float(theirs.sum() / truth.sum()),
        "far_total_error": float(np.linalg.norm((ours - theirs).sum((1, 2))) / np.linalg.norm(theirs.sum((1, 2)))),
        "far_cell_error": float(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)),
    }

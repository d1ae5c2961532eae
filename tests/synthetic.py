"""Analytic plumes, and datasets made of them."""

import numpy as np
import pandas as pd
import xarray as xr

from emuray.core.geometry.grid import Grid
from emuray.core.maps.footprints import Footprints
from emuray.core.maps.units import MOLAR, Units
from emuray.core.measurements.receptors import Receptors

START = np.datetime64("2024-03-01T00:00:00")
HOUR = np.timedelta64(3600, "s")


def grid(rows=32, cols=36, lat=52.0, lon=0.0, step=0.25):
    """Centred on (lat, lon), with cells half as wide again as they are high in degrees."""
    return Grid(lat + step * (np.arange(rows) - (rows - 1) / 2), lon + 1.5 * step * (np.arange(cols) - (cols - 1) / 2))


def plume(on, lat, lon, bearing, length=8.0, width=0.22):
    """Cell means of a straight plume. `bearing` is in radians anticlockwise from east, `length` in cells."""
    fine = (np.arange(3) - 1) / 3
    north = ((on.lat[:, None] + fine * on.dlat).ravel() - lat)[:, None]
    east = ((on.lon[:, None] + fine * on.dlon).ravel() - on.wrap(lon)) * np.cos(np.radians(lat))
    radius = np.hypot(north, east) / np.sqrt(on.dlat * on.dlon * np.cos(np.radians(lat)))
    apart = np.angle(np.exp(1j * (np.arctan2(north, east) - bearing)))
    values = np.exp(-0.5 * (apart / width) ** 2 - radius / length) / (radius + 0.5)
    values = values.reshape(on.shape[0], 3, on.shape[1], 3).mean((1, 3))
    return np.where(values > 1e-5, values, 0).astype(np.float32)


def dataset(on, receptors, values, units=MOLAR):
    columns = {"time": receptors.time, "release_lat": receptors.lat, "release_lon": receptors.lon}
    columns |= {"release_height": receptors.height, "site": receptors.site}
    return xr.Dataset(
        {"footprint": (("receptor", "lat", "lon"), values, {"units": units})}
        | {name: ("receptor", column) for name, column in columns.items()},
        {"lat": on.lat, "lon": on.lon},
    )


def footprints(times=13, sites=2, on=None, step=2.0, seed=0):
    """Sites under one veering wind, in order of time."""
    on, rng = on or grid(), np.random.default_rng(seed)
    hours, site = np.repeat(step * np.arange(times), sites), np.tile(np.arange(sites), times)
    lat = on.lat.mean() + on.dlat * np.array([0.3, -1.4, 1.7, -0.6])[site]
    lon = on.lon.mean() + on.dlon * np.array([0.2, 1.3, -1.1, -1.8])[site]
    phase = rng.uniform(0, 6)
    bearing = phase + 0.06 * hours + 0.7 * np.sin(hours / 7 + phase) + 0.03 * rng.standard_normal(hours.size)
    size = (1 + 0.3 * np.sin(hours / 9)) * rng.lognormal(0, 0.03, hours.size)
    values = np.stack([a * plume(on, *where) for a, *where in zip(size, lat, lon, bearing, strict=True)])
    receptors = Receptors.of(START + (hours * 3600).astype("m8[s]"), lat, lon, 50.0, np.array(list("ABCD"))[site])
    return Footprints.of(on, receptors, Units(MOLAR), values)


def series(*args, **options):
    made = footprints(*args, **options)
    return dataset(made.grid, made.receptors, made.read())


def with_layers(runs, hours=4):
    """A dataset with hourly layers: air is an hour older for every two cells from the receptor."""
    north, east = (runs.lat - runs.release_lat) / 0.25, (runs.lon - runs.release_lon) / 0.375
    back = xr.DataArray(np.arange(hours + 1), {"hours_back": np.arange(hours + 1)})
    shares = np.maximum(1 - abs(np.minimum(np.hypot(north, east) / 2, hours) - back), 0)
    parts = (runs.footprint * shares).astype("f4").transpose("receptor", "hours_back", ...)
    return runs.assign(footprint_by_hour=parts[:, :-1], footprint_residual=parts.isel(hours_back=-1, drop=True))


def daily_flux(on, step="1h", days=3):
    """From the day before START, with a cycle that changes its sign."""
    times = pd.date_range(START - 24 * HOUR, START + 24 * (days - 1) * HOUR, freq=step)
    cycle = xr.DataArray(0.3 + np.cos(2 * np.pi * times.hour / 24) + 0.1 * times.day, {"time": times})
    return (cycle * flux(on)).rename("flux").assign_attrs(units="mol/m2/s")


def run_of(truth, particles, seed=0):
    """A run of a dataset's receptors with this many particles: Poisson counts of their visits."""
    visit = 0.25 / particles
    values = visit * np.random.default_rng([seed, particles]).poisson(truth.footprint.values / visit)
    counts = np.full(truth.sizes["receptor"], particles)
    return truth.assign(footprint=truth.footprint.copy(data=values.astype("f4")), particles=("receptor", counts))


def scattered(count=60, seed=0, on=None):
    """Random places, times, bearings and shapes, for training."""
    on, rng = on or grid(), np.random.default_rng(seed)
    lat, lon = (axis.mean() + rng.uniform(-1, 1, count) for axis in (on.lat, on.lon))
    shapes = zip(lat, lon, *rng.uniform([0, 5, 0.15], [7, 14, 0.4], (count, 3)).T, strict=True)
    values = np.stack([plume(on, *shape) for shape in shapes])
    return dataset(on, Receptors.of(START + HOUR * np.arange(count), lat, lon, 50.0), values)


def flux(on, seed=0):
    values = 1e-9 * np.random.default_rng(seed).lognormal(size=(len(on.lat), len(on.lon)))
    return xr.DataArray(
        values, {"lat": np.array(on.lat), "lon": np.array(on.lon)}, name="flux", attrs={"units": "mol/m2/s"}
    )


# A training of seconds.
TINY = {
    "train.latent_dim": 4,
    "train.weak_percentile": 90,
    "train.cvae.epochs": 4,
    "train.cvae.restarts": 2,
    "train.cvae.batch_size": 16,
    "train.blend.epochs": 0,
}


def flags(settings):
    return [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]

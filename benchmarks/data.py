"""Inputs of any size, made from the packaged sample."""

from dataclasses import dataclass, field
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

import emuray
from emuray.config.kinds import PACKAGED
from emuray.core.fluxes.flux import synthetic_flux
from emuray.core.geometry.grid import Array, Grid
from emuray.core.maps.footprints import Footprints
from emuray.core.maps.units import MOLAR, Units
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.rows import blocks
from emuray.io.footprints.writers import layout, netcdf
from emuray.io.footprints.writers.packing import Packed

PAPER = 2880  # known footprints in the paper's application
EUROPE = (293, 391)


def footprints(dataset: xr.Dataset) -> Footprints:
    """From a Dataset in the emuray layout."""
    height = dataset.get("release_height", np.nan)
    duration = dataset.attrs.get("release_seconds", np.nan)
    receptors = Receptors.of(
        dataset.time.values, dataset.release_lat, dataset.release_lon, height, dataset.site.values, duration
    )
    grid = Grid(dataset.lat.values, dataset.lon.values)
    particles = dataset["particles"].values if "particles" in dataset else np.nan
    return Footprints.of(grid, receptors, Units(MOLAR), dataset.footprint.values, particles)


def table(runs: Footprints) -> pd.DataFrame:
    """Their receptors, as `--at` takes them."""
    return pd.DataFrame({name: getattr(runs.receptors, name) for name in ("time", "lon", "lat", "height")})


def write_flux(like: xr.Dataset, path: str) -> None:
    """The flux that mole errors are scored under, on the grid of a Dataset."""
    flux = xr.DataArray(synthetic_flux((like.lat.size, like.lon.size)), [like.lat, like.lon], name="flux")
    flux.assign_attrs(units="mol/m2/s").to_netcdf(path)


def towers(count: int) -> Footprints:
    """Four towers, two-hourly. The sample is played forwards and backwards, so that it has no jumps."""
    sample = footprints(emuray.read(PACKAGED / "sample_uk.nc"))
    step, site = np.divmod(np.arange(count), 4)
    last = len(sample) // 4 - 1
    rows = 4 * (last - np.abs(step % (2 * last) - last)) + site
    some = sample.receptors[rows]
    receptors = Receptors.of(
        sample.receptors.time[0] + step * np.timedelta64(2, "h"), some.lat, some.lon, site=some.site
    )
    return Footprints(sample.grid, receptors, sample.units, sample.store, rows)


def padded(small: Grid, shape: tuple[int, int]) -> tuple[Grid, list[tuple[int, int]]]:
    """A larger grid about a small one, and the cells that it adds on each side."""
    padding = [(extra // 2, extra - extra // 2) for extra in np.subtract(shape, small.shape)]
    lat = small.lat[0] + small.dlat * (np.arange(shape[0]) - padding[0][0])
    return Grid(lat, small.lon[0] + small.dlon * (np.arange(shape[1]) - padding[1][0])), padding


def dense(values: Array, rng: np.random.Generator) -> Array:
    """With a far field of single particles, so that half the cells are filled, as in NAME's footprints."""
    haze = ndimage.gaussian_filter(values, (0, *np.divide(values.shape[1:], 10))) ** 0.25
    counts = rng.poisson(1.1 * haze / haze.mean((1, 2), keepdims=True))
    return values + (1e-5 * values.max() * counts * rng.lognormal(size=values.shape)).astype(np.float32)


@dataclass(frozen=True)
class _Dense:
    """Footprints as `Rows`, padded and then made `dense`. That is slow, so each row of the sample is made once."""

    known: Footprints
    padding: list[tuple[int, int]]
    made: dict[int, Array] = field(default_factory=dict)

    def __getitem__(self, rows: Array) -> Array:
        for row, stored in zip(rows, self.known.index[rows].tolist(), strict=True):
            if stored not in self.made:
                padded = np.pad(self.known.read([row]), [(0, 0), *self.padding])
                self.made[stored] = dense(padded, np.random.default_rng(stored))[0]
        return np.stack([self.made[stored] for stored in self.known.index[rows].tolist()])


def write_job(count: int, shape: tuple[int, int] = (128, 128)) -> str:
    """known.nc, dense and padded to `shape`, and as many targets midway between. Returns the command for them."""
    known = towers(count)
    grid, padding = padded(known.grid, shape)
    store = _Dense(known, padding)
    parts = blocks(np.arange(count), grid.size)
    packs = ((rows, Packed.deflated({"footprint": store[rows]})) for rows in parts)
    layout.write(Path("known.nc"), layout.Header(grid, known.receptors, known.units, {}), packs)
    targets = {"time": known.receptors.time + np.timedelta64(1, "h"), "site": known.receptors.site}
    pd.DataFrame(targets).to_csv("targets.csv", index=False)
    return "emulate known.nc --at targets.csv"


def write_soundings(count: int) -> str:
    """A satellite's overpasses of 1000 soundings, a quarter of them known. The grid is tiny, so that many fit.

    The targets are in one table, and the known footprints in a file for every 40 overpasses.
    """
    rng = np.random.default_rng(0)
    overpass, number = np.divmod(np.arange(count), 1000)
    time = np.datetime64("2020-01-01") + overpass * np.timedelta64(100, "m") + number // 8 * np.timedelta64(1, "s")
    targets = pd.DataFrame({"time": time, "lat": rng.uniform(41, 46, count), "lon": rng.uniform(1, 6, count)})
    grid = Grid(40 + np.arange(16) / 2, np.arange(16) / 2)
    for first in range(0, count, 40_000):
        known = Receptors.of(**targets[first : first + 40_000 : 4])
        parts = blocks(np.arange(len(known)), grid.size)
        packs = ((rows, Packed.deflated({"footprint": rng.random((rows.size, *grid.shape), "f4")})) for rows in parts)
        layout.write(Path(f"known-{count}", f"{first:09d}.nc"), layout.Header(grid, known, Units(MOLAR), {}), packs)
    targets.to_csv("targets.csv", index=False)
    return f"emulate known-{count} --at targets.csv"


def write_month(path: str) -> None:
    """744 hours on the European grid in the ACRG layout, with a time-resolved variable that was never filled."""
    with netCDF4.Dataset(path, "w") as file:
        netcdf.add_grid(file, Grid(10.729 + 0.234 * np.arange(293), -97.9 + 0.352 * np.arange(391)), "lat", "lon")
        netcdf.add_receptors(file, Receptors.of(np.datetime64("2020-01-01T00") + np.arange(744), 52.5, 1.1), "time")
        file.createDimension("H_back", 24)
        file.createVariable("fp_HiTRes", "f4", ("lat", "lon", "time", "H_back"), zlib=True)
        field = file.createVariable("fp", "f4", ("lat", "lon", "time"), zlib=True, complevel=1)
        field.units = MOLAR
        field[:] = np.random.default_rng(0).integers(0, 4, (*EUROPE, 744), np.uint8) * np.float32(2**-17)


def scattered(count: int) -> xr.Dataset:
    """Plumes at random places, in the emuray layout. The sample is repeated, a year later each time."""
    sample = emuray.read(PACKAGED / "sample_scattered.nc").drop_encoding()
    turn, rows = np.divmod(np.arange(count), sample.sizes["receptor"])
    repeated = sample.isel(receptor=rows)
    return repeated.assign(time=repeated.time + turn * np.timedelta64(365, "D"))


def write_releases(dataset: xr.Dataset, folder: Path) -> None:
    """One FLEXPART NetCDF file for each footprint, with a single output time."""
    folder.mkdir(parents=True)
    sizes = {"nageclass": 1, "pointspec": 1, "time": 1, "height": 1, "latitude": 128, "longitude": 128}
    columns = (dataset[name].values for name in ("footprint", "time", "release_lon", "release_lat"))
    for number, (values, time, lon, lat) in enumerate(zip(*columns, strict=True)):
        with netCDF4.Dataset(folder / f"grid_time_{number:05d}.nc", "w") as file:
            date, clock = pd.Timestamp(time).strftime("%Y%m%d %H%M%S").split()
            file.setncatts({"ldirect": -1, "iedate": date, "ietime": clock, "loutstep": -3600, "loutaver": -3600})
            file.setncatts({"ind_source": 1, "ind_receptor": 2})
            for name, size in (sizes | {"numpoint": 1}).items():
                file.createDimension(name, size)
            for name, axis in (("latitude", dataset.lat.values), ("longitude", dataset.lon.values), ("height", 100)):
                file.createVariable(name, "f4", (name,))[:] = axis
            release = {"LNG1": lon, "LNG2": lon, "LAT1": lat, "LAT2": lat, "ZZ1": 50, "ZZ2": 50, "START": 0, "KINDZ": 1}
            for name, value in release.items():
                file.createVariable(f"REL{name}", "f4", ("numpoint",))[:] = value
            file.createVariable("spec001_mr", "f4", tuple(sizes), zlib=True, complevel=1)[:] = values / 2.89644e-4

"""Meteorology that is given as an xarray Dataset, in the place of a file."""

import uuid
from contextlib import AbstractContextManager
from dataclasses import dataclass, field

import xarray as xr

from emuray.io.netcdf.opening import open_netcdf
from emuray.io.storage.finding import is_zarr
from emuray.io.storage.urls import AnyPath


@dataclass(frozen=True, eq=False)
class InMemory:
    """A `dataset`, which messages call by its `number` among those that were given.

    Its `version` is new each time, since only reading the whole of a Dataset could tell that it has not changed.
    """

    dataset: xr.Dataset
    number: int = 1
    version: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __str__(self) -> str:
        return f"Dataset {self.number} of met"


MetFile = AnyPath | InMemory


def opened(file: MetFile) -> AbstractContextManager[xr.Dataset]:
    """A Dataset as it is, or else the file's."""
    return open_netcdf(file.dataset if isinstance(file, InMemory) else file)


def kind_of(file: MetFile) -> str:
    """What holds its variables, for people."""
    return "Dataset" if isinstance(file, InMemory) else "Zarr" if is_zarr(file) else "NetCDF"


def on_disk(file: MetFile) -> AnyPath:
    """The path of a file whose format no Dataset has."""
    if isinstance(file, InMemory):
        raise TypeError(f"{file} has no path")
    return file

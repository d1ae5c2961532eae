"""What may stand in the place of a file of meteorology: an xarray Dataset, or a file that was unpacked."""

import uuid
from contextlib import AbstractContextManager
from dataclasses import dataclass, field

import xarray as xr

from emuray.io.netcdf.opening import open_netcdf
from emuray.io.storage.finding import is_zarr, version_of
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


@dataclass(frozen=True)
class Unpacked:
    """The `copy` of a file with this `name` in a zip, or of the nameless one in a compressed `archive`."""

    archive: AnyPath
    name: str
    copy: AnyPath
    version: str

    def __str__(self) -> str:
        return f"{self.archive} ({self.name})" if self.name else str(self.archive)


MetFile = AnyPath | InMemory | Unpacked


def opened(file: MetFile) -> AbstractContextManager[xr.Dataset]:
    """A Dataset as it is, or else the file's."""
    return open_netcdf(file.dataset if isinstance(file, InMemory) else on_disk(file))


def kind_of(file: MetFile) -> str:
    """What holds its variables, for people."""
    return "Dataset" if isinstance(file, InMemory) else "Zarr" if is_zarr(on_disk(file)) else "NetCDF"


def on_disk(file: MetFile) -> AnyPath:
    """The path of a file whose format no Dataset has."""
    if isinstance(file, InMemory):
        raise TypeError(f"{file} has no path")
    return file.copy if isinstance(file, Unpacked) else file


def folder_of(file: MetFile) -> MetFile:
    """What messages call it together with the files beside it."""
    return file if isinstance(file, InMemory) else (file.archive if isinstance(file, Unpacked) else file).parent


def version(file: MetFile) -> str:
    """A text that changes when it does."""
    return file.version if isinstance(file, InMemory | Unpacked) else version_of(file)

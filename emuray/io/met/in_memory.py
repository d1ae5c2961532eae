"""What may stand in the place of a file of meteorology: an xarray Dataset, an unpacked file, or one of its members."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import xarray as xr

from emuray.io.netcdf.opening import open_netcdf
from emuray.io.storage.finding import VERSION_MARK, is_zarr, version_of
from emuray.io.storage.urls import AnyPath

MEMBERS = ("number", "realization")  # These dimensions count the members of an ensemble.


@dataclass(frozen=True, eq=False)
class InMemory:
    """A `dataset`, which messages call by its `number` among those that were given for a `setting`.

    Its `version` is new each time, since only reading the whole of a Dataset could tell that it has not changed.
    """

    dataset: xr.Dataset
    number: int = 1
    setting: str = "met"
    version: str = field(default_factory=lambda: uuid.uuid4().hex + VERSION_MARK)

    def __str__(self) -> str:
        return f"Dataset {self.number} of {self.setting}"


@dataclass(frozen=True)
class Unpacked:
    """The `copy` of a file with this `name` in a zip, or of the nameless one in a compressed `archive`."""

    archive: AnyPath
    name: str
    copy: AnyPath
    version: str

    def __str__(self) -> str:
        return f"{self.archive} ({self.name})" if self.name else str(self.archive)


@dataclass(frozen=True)
class Member:
    """That of this `number` in a `file` of an ensemble."""

    file: AnyPath | InMemory | Unpacked
    number: int

    def __str__(self) -> str:
        return f"{self.file} (member {self.number})"


MetFile = AnyPath | InMemory | Unpacked | Member


def _whole(file: MetFile) -> AnyPath | InMemory | Unpacked:
    """With all its members."""
    return file.file if isinstance(file, Member) else file


@contextmanager
def opened(file: MetFile) -> Iterator[xr.Dataset]:
    """A Dataset as it is, or else the file's."""
    whole = _whole(file)
    with open_netcdf(whole.dataset if isinstance(whole, InMemory) else on_disk(whole)) as dataset:
        if isinstance(file, Member):
            dataset = dataset.isel(
                {dim: members_in(dataset).index(file.number) for dim in MEMBERS if dim in dataset.dims}
            )
        yield dataset


def members_in(dataset: xr.Dataset) -> tuple[int, ...]:
    """The numbers of those that it has, if it says."""
    name = next((name for name in MEMBERS if name in dataset.dims or name in dataset.variables), None)
    if name is None:
        return ()
    numbers = dataset[name].values.ravel()
    return tuple(numbers.astype(int).tolist() if numbers.dtype.kind in "iuf" else range(numbers.size))


def kind_of(file: MetFile) -> str:
    """What holds its variables, for people."""
    return "Dataset" if isinstance(_whole(file), InMemory) else "Zarr" if is_zarr(on_disk(file)) else "NetCDF"


def on_disk(file: MetFile) -> AnyPath:
    """The path of a file whose format no Dataset has."""
    whole = _whole(file)
    if isinstance(whole, InMemory):
        raise TypeError(f"{file} has no path")
    return whole.copy if isinstance(whole, Unpacked) else whole


def folder_of(file: MetFile) -> MetFile:
    """What messages call it together with the files beside it."""
    whole = _whole(file)
    return whole if isinstance(whole, InMemory) else (whole.archive if isinstance(whole, Unpacked) else whole).parent


def version(file: MetFile) -> str:
    """A text that changes when it does."""
    if isinstance(file, Member):
        return f"member {file.number} of {version(file.file)}"
    return file.version if isinstance(file, InMemory | Unpacked) else version_of(file)

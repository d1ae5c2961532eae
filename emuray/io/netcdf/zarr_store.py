"""Zarr stores as datasets, which the readers then take as they do NetCDF files."""

import asyncio
from typing import Any

import xarray as xr
from zarr.storage import FsspecStore

from emuray.errors import InputError
from emuray.io.storage.finding import is_whole_zarr
from emuray.io.storage.urls import AnyPath, Url


def open_zarr(path: AnyPath, **options: Any) -> xr.Dataset:
    """Lazily, with xarray's `options`."""
    if not is_whole_zarr(path):
        raise InputError("it is not a whole Zarr store: the command that writes it may not have finished")
    return xr.open_dataset(_patient(path) if isinstance(path, Url) else path, engine="zarr", **options)


def _patient(url: Url) -> Any:
    """A store whose chunks are fetched as other objects are, so that an outage is waited out."""

    class Patient(FsspecStore):
        async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
            if byte_range is not None:
                return await super().get(key, prototype, byte_range)
            try:
                return prototype.buffer.from_bytes(await asyncio.to_thread((url / key).read_bytes))
            except FileNotFoundError:
                return None

    return Patient.from_url(str(url), read_only=True)

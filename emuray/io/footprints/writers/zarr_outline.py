"""The files of a Zarr store but for the chunks of its maps, from the NetCDF outlines of its parts."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from emuray.core.geometry.grid import Array
from emuray.core.maps.schema import VARIABLES, is_chunked
from emuray.io.footprints.writers.earlier import continued
from emuray.io.storage.transfers import local_copy
from emuray.io.storage.urls import AnyPath

# A chunk of a small variable has at most these rows, and at most these values.
SMALL_CHUNK = 100_000
SMALL_VALUES = 1_000_000
BLOSC: Any = {"id": "blosc", "cname": "zstd", "clevel": 1, "shuffle": 1, "blocksize": 0}
ROWS = "receptor"
KINDS = "observed_kinds"
MICROSECONDS = "microseconds"


class _Form(NamedTuple):
    """A variable without its values."""

    dims: tuple[Any, ...]
    shape: tuple[int, ...]
    dtype: Any
    attrs: dict[Any, Any]

    @property
    def small_chunk(self) -> int:
        """The rows of a chunk, unless it `is_chunked`."""
        return int(np.clip(SMALL_VALUES // math.prod(self.shape[1:]), 1, SMALL_CHUNK))


@dataclass
class _Whole:
    """What the parts are together. Some may lack a variable, have finer times, or have measured another thing."""

    rows: int = 0
    attrs: dict[Any, Any] = field(default_factory=dict)
    forms: dict[str, _Form] = field(default_factory=dict)
    kinds: list[dict[str, str]] = field(default_factory=list)

    def include(self, part: xr.Dataset) -> None:
        """Take note of one more."""
        self.rows += part.sizes[ROWS]
        self.attrs = part.attrs | self.attrs
        for name, one in part.variables.items():
            if name not in self.forms or (name == "time" and _is_fine(one.attrs)):
                dtype = str if one.dtype.kind in "OU" else one.dtype
                self.forms[str(name)] = _Form(one.dims, one.shape, dtype, dict(one.attrs))
        self.kinds += [kind for kind in _kinds_of(part) if kind not in self.kinds]
        if self.kinds:
            self.attrs[KINDS] = json.dumps(self.kinds)
        if len(self.kinds) > 1:
            stated = VARIABLES["observed_kind"]
            attrs = {"_FillValue": np.nan, "long_name": stated.long_name, "coordinates": "time"}
            self.forms.setdefault("observed_kind", _Form((ROWS,), (0,), stated.dtype, attrs))
        if len({kind["units"] for kind in self.kinds}) > 1:
            for name in ("observed", "observed_sd"):
                self.forms[name].attrs.pop("units", None)

    def values(self, part: xr.Dataset, name: str) -> Array:
        """Those that a part has of a variable along the rows, as the whole states them."""
        form = self.forms[name]
        if name == "observed_kind" and (own := _kinds_of(part)):
            kind = part[name].values if name in part else np.where(np.isfinite(part["observed"]), 0, np.nan)
            numbers = np.array([*map(self.kinds.index, own), np.nan])
            return numbers[np.nan_to_num(kind, nan=-1).astype(int)]
        if name not in part.variables:
            return np.full((part.sizes[ROWS], *form.shape[1:]), "" if form.dtype is str else np.nan)
        if name == "time" and _is_fine(form.attrs) and not _is_fine(part[name].attrs):
            return 1_000_000 * part[name].values
        return part[name].values


def store_files(
    outlines: Sequence[AnyPath], batch: int, attributes: dict[str, Any], earlier: xr.Dataset | None = None
) -> Iterator[tuple[str, bytes]]:
    """Each file's name and content. Only a chunk of rows is held at a time.

    Args:
        outlines: Files in the emuray layout, whose rows are the store's, end to end.
        batch: The rows in a chunk of maps.
        attributes: Global attributes that overrule theirs.
        earlier: A store, as it is stored, whose rows come before them.
    """
    import zarr

    whole = _Whole()
    for part in _opened(outlines):
        whole.include(part)
    pieces = []
    if earlier is not None:
        attributes = attributes | continued(earlier.attrs, whole.attrs, earlier.sizes[ROWS])
        whole.include(earlier)
        step = min(form.small_chunk for name, form in whole.forms.items() if _is_small(name, form))
        pieces = [earlier.isel({ROWS: slice(first, first + step)}) for first in range(0, earlier.sizes[ROWS], step)]
    files: dict[str, Any] = {}
    group = zarr.create_group(files, zarr_format=2, attributes=_plain(whole.attrs | attributes))
    arrays = {name: _create(group, name, form, whole.rows, batch) for name, form in whole.forms.items()}
    small = [name for name, form in whole.forms.items() if _is_small(name, form)]
    for part in _opened(outlines[:1]):
        for name in (name for name, form in whole.forms.items() if form.dims[0] != ROWS):
            arrays[name][:] = part[name].values
    done = 0
    for part in chain(pieces, _opened(outlines)):
        rows = slice(done, done + part.sizes[ROWS])
        for name in small:
            arrays[name][rows] = whole.values(part, name)
        done = rows.stop
        for name in small:
            finished = done // whole.forms[name].small_chunk
            for key in [key for key in files if key.startswith(f"{name}/") and _chunk_number(key) < finished]:
                yield key, files.pop(key).to_bytes()
    zarr.consolidate_metadata(files, zarr_format=2)
    yield from ((name, content.to_bytes()) for name, content in files.items())


def _is_small(name: str, form: _Form) -> bool:
    """Whether a variable has a row for each receptor, and workers do not write it."""
    return form.dims[0] == ROWS and not is_chunked(name, len(form.dims) - 1)


def _opened(outlines: Sequence[AnyPath]) -> Iterator[xr.Dataset]:
    """Each in turn, as it is stored."""
    for outline in outlines:
        with local_copy(outline) as path, xr.open_dataset(path, engine="netcdf4", decode_cf=False) as dataset:
            yield dataset


def _create(group: Any, name: str, form: _Form, rows: int, batch: int) -> Any:
    """The array of a variable, in a store with so many rows."""
    attributes = dict(form.attrs)
    length, *row = form.shape
    chunk = length
    if form.dims[0] == ROWS:
        length = rows
        chunk = min(rows, form.small_chunk) if _is_small(name, form) else batch
    return group.create_array(
        name,
        shape=(length, *row),
        dtype=form.dtype,
        chunks=(chunk, *row),
        compressors=BLOSC,
        fill_value=attributes.pop("_FillValue", None),
        attributes=_plain(attributes) | {"_ARRAY_DIMENSIONS": list(map(str, form.dims))},
        config={"write_empty_chunks": True},
    )


def _chunk_number(name: str) -> float:
    """That of a store's file along the first axis; infinite if the file is not a chunk."""
    number = name.rpartition("/")[2].partition(".")[0]
    return int(number) if number else np.inf


def _kinds_of(part: xr.Dataset) -> list[dict[str, str]]:
    """What its measurements are of."""
    return json.loads(part.attrs.get(KINDS, "[]"))


def _is_fine(time_attributes: dict[Any, Any]) -> bool:
    """Whether times are counted in microseconds, and not in seconds."""
    return time_attributes["units"].startswith(MICROSECONDS)


def _plain(attributes: dict[Any, Any]) -> dict[str, Any]:
    """As JSON can hold them."""
    return json.loads(json.dumps(attributes, default=lambda value: value.tolist()))

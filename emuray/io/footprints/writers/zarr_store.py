"""The emuray layout as a Zarr store of format 2. Workers write its chunks; what makes them a store is written last."""

import json
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from emuray.core.grid import Array
from emuray.errors import InputError
from emuray.io.footprints.writers import layout
from emuray.io.footprints.writers.packing import Packed, Packs, large
from emuray.io.storage.finding import is_whole_zarr
from emuray.io.storage.transfers import copy_objects, remove, sizes
from emuray.io.storage.urls import AnyPath, Url

WORK = ".emuray"  # In an unfinished store, this folder has what its finished chunks hold beside their maps.
ROOTS = (".zmetadata", ".zgroup")  # Either is enough for some reader.
SMALL_CHUNK = 100_000  # A chunk of a variable that is not a map has this many rows.
BLOSC: Any = {"id": "blosc", "cname": "zstd", "clevel": 1, "shuffle": 1, "blocksize": 0}


def check_replaceable(output: AnyPath) -> None:
    """A store is a folder, and only one that emuray made may be removed for it."""
    begun = isinstance(output, Url) and ((output / WORK).exists() or _hidden(output, "unfinished").exists())
    if begun or not output.exists():
        return
    attributes = output / ".zattrs"
    if not (attributes.is_file() and b'"emuray_version"' in attributes.read_bytes()) and sizes(output):
        raise InputError(f"{output} holds files that are not emuray's store: remove it, or choose another output")


@dataclass(frozen=True)
class Unfinished:
    """The chunks for `output` so far, each of `batch` rows."""

    output: AnyPath
    folder: AnyPath
    key: str
    batch: int

    @classmethod
    def open(cls, output: AnyPath, key: str, batch: int) -> "Unfinished":
        """Chunks of the job `key` are kept, and any others removed."""
        output = output.resolve()
        hidden = _hidden(output, "unfinished")
        # An object store cannot rename, so the chunks go to their final place unless a store stands there.
        in_place = isinstance(output, Url) and not (is_whole_zarr(output) or hidden.exists())
        store = cls(output, output if in_place else hidden, key, batch)
        marker = store.receipts / "started"
        if not marker.exists():
            remove(store.folder)
            store.receipts.mkdir(parents=True, exist_ok=True)
            marker.write_bytes(b"")
        return store

    @property
    def receipts(self) -> AnyPath:
        """The folder for each finished chunk's `Packed`."""
        return self.folder / WORK / self.key

    def put(self, first: int, values: dict[str, Array]) -> Packed:
        """Write the maps of the batch that begins at row `first`, and return the rest."""
        import numcodecs

        numcodecs.blosc.use_threads = False  # A worker has one CPU.
        for name, maps in large(values).items():
            padding = [(0, self.batch - len(maps)), *[(0, 0)] * (maps.ndim - 1)]  # The last chunk is whole too.
            maps = np.pad(maps, padding) if len(maps) < self.batch else maps
            (self.folder / name).mkdir(exist_ok=True)  # This fails in a worker that cannot see the store.
            chunk = numcodecs.get_codec(BLOSC).encode(np.ascontiguousarray(maps, "<f4"))
            (self.folder / name / f"{first // self.batch}{'.0' * (maps.ndim - 1)}").write_bytes(chunk)
        return Packed.outline(values)

    def finish(self, header: layout.Header, packs: Packs) -> None:
        """Take in every batch, and then make the store appear."""
        with tempfile.TemporaryDirectory(prefix="emuray-") as scratch:
            outline = Path(scratch, "outline.nc")
            layout.write(outline, header, packs)
            files = _as_zarr(outline, self.batch)
        output = self.output
        folder = self.folder
        if isinstance(output, Url) and folder != output:
            _copy_chunks(folder, output)
        target = output if isinstance(output, Url) else folder
        for name in sorted(files, key=lambda name: name in ROOTS):
            (target / name).parent.mkdir(exist_ok=True)
            (target / name).write_bytes(files[name])
        remove(folder / WORK if folder == target else folder)
        if isinstance(output, Path) and isinstance(folder, Path):
            _move(folder, output)


def _hidden(output: Any, what: str) -> Any:
    """A name beside the output."""
    return output.with_name(f".{output.name}.{what}")


def _move(folder: Path, output: Path) -> None:
    """A folder cannot be renamed over another, so an earlier store steps aside first."""
    earlier = _hidden(output, "earlier")
    remove(earlier)
    if output.exists():
        output.rename(earlier)
    folder.rename(output)
    remove(earlier)


def _copy_chunks(folder: AnyPath, output: Url) -> None:
    """Put the chunks in place of an earlier store, which ceases to be one first."""
    assert isinstance(folder, Url)
    for name in ROOTS:
        (output / name).unlink()
    remove(output)
    copy_objects([name for name in folder.sizes() if not name.startswith(WORK)], folder, output)


def _as_zarr(outline: Path, batch: int) -> dict[str, bytes]:
    """The files of a store with all that a NetCDF file holds, but for the chunks of its maps."""
    import zarr

    files: dict[str, Any] = {}
    with xr.open_dataset(outline, decode_cf=False) as dataset:
        group = zarr.create_group(files, zarr_format=2, attributes=_plain(dataset.attrs))
        for name, variable in dataset.variables.items():
            attributes = dict(variable.attrs)
            rows, *row = variable.shape
            array = group.create_array(
                str(name),
                shape=variable.shape,
                dtype=str if variable.dtype.kind in "OU" else variable.dtype,
                chunks=(batch if len(row) > 1 else min(rows, SMALL_CHUNK), *row),
                compressors=BLOSC,
                fill_value=attributes.pop("_FillValue", None),
                attributes=_plain(attributes) | {"_ARRAY_DIMENSIONS": list(map(str, variable.dims))},
                config={"write_empty_chunks": True},
            )
            if len(row) < 2:
                array[:] = variable.values
    zarr.consolidate_metadata(files, zarr_format=2)
    return {name: content.to_bytes() for name, content in files.items()}


def _plain(attributes: dict[Any, Any]) -> dict[str, Any]:
    """As JSON can hold them."""
    return json.loads(json.dumps(attributes, default=lambda value: value.tolist()))

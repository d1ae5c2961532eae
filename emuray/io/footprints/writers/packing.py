"""Rows of an output as they leave a worker: with their maps compressed already, or written already."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from isal import isal_zlib

from emuray.core.geometry.grid import Array
from emuray.core.maps.schema import is_chunked
from emuray.core.work.records import Record


class Packed(Record):
    """Some rows of each variable. Small ones are under their names. A large one, which `is_chunked`, has
    NAME.shape, which is that of a row; and unless it is written already, NAME.chunks and NAME.ends.
    """

    def __init__(self, **arrays: Array) -> None:
        self._arrays = arrays

    def arrays(self) -> dict[str, Array]:
        """See `Record`."""
        return self._arrays

    @classmethod
    def outline(cls, values: dict[str, Array]) -> "Packed":
        """With only the shapes of the large variables."""
        small = {name: array for name, array in values.items() if not is_chunked(name, array.ndim - 1)}
        return cls(**small, **{f"{name}.shape": np.array(x.shape[1:]) for name, x in large(values).items()})

    @classmethod
    def deflated(cls, values: dict[str, Array]) -> "Packed":
        """With each map as a chunk of NetCDF-4: its bytes shuffled, and then deflated."""
        arrays = cls.outline(values).arrays()
        for name, maps in large(values).items():
            planes = np.ascontiguousarray(maps, "<f4").view(np.uint8).reshape(-1, np.prod(maps.shape[1:][-2:]), 4)
            chunks = [isal_zlib.compress(np.stack([plane[:, i] for i in range(4)]).data, 1) for plane in planes]
            arrays[f"{name}.chunks"] = np.frombuffer(b"".join(chunks), np.uint8)
            arrays[f"{name}.ends"] = np.cumsum([0, *map(len, chunks)])
        return cls(**arrays)

    @property
    def small(self) -> dict[str, Array]:
        """The small variables."""
        return {name: array for name, array in self._arrays.items() if "." not in name}

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """That of a row of each variable, the large ones first."""
        named = ((*name.partition("."), array) for name, array in self._arrays.items())
        found = {name: tuple(array.tolist()) for name, _, part, array in named if part == "shape"}
        return found | {name: array.shape[1:] for name, array in self.small.items()}

    def put(self, name: str, dataset: Any, rows: Array, at: Array, hours_last: bool = False) -> None:
        """Write its `rows` of a variable to the ascending rows `at` of an h5py dataset."""
        if name in self._arrays:
            dataset[slice(at[0], at[-1] + 1) if at[-1] - at[0] < at.size else at] = self._arrays[name][rows]
        elif f"{name}.chunks" in self._arrays:
            for row, place in zip(rows.tolist(), at.tolist(), strict=True):
                for number, chunk in self._chunks(name, row):
                    offset = (place, 0, 0, *number) if hours_last else (place, *number, 0, 0)[: dataset.ndim]
                    dataset.id.write_direct_chunk(offset, chunk)

    def _chunks(self, name: str, row: int) -> Iterator[tuple[tuple[int, ...], memoryview]]:
        """Those of a row, each with its place along the axis of members or hours, if there is one."""
        shape = self._arrays[f"{name}.shape"]
        chunks = self._arrays[f"{name}.chunks"]
        ends = self._arrays[f"{name}.ends"]
        for i, number in enumerate(np.ndindex(*shape[:-2]), row * int(shape[:-2].prod())):
            yield number, chunks[ends[i] : ends[i + 1]].data


Packs = Iterator[tuple[Array, Packed]]  # Each comes with the ascending rows of the output that it holds.


def large(values: dict[str, Array]) -> dict[str, Array]:
    """The variables that are chunked."""
    return {name: array for name, array in values.items() if is_chunked(name, array.ndim - 1)}

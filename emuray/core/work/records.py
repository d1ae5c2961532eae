"""Typed bundles of arrays, which is how results travel between layers and workers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from emuray.core.geometry.grid import Array


@dataclass(frozen=True, eq=False)
class Record:
    """Base of dataclasses whose fields are arrays or numbers, or None where a part is absent."""

    def arrays(self) -> dict[str, Array]:
        """The fields that are present, by name, as they are stored."""
        values = ((field.name, getattr(self, field.name)) for field in fields(self))
        return {name: np.asarray(value) for name, value in values if value is not None}

    def __getitem__(self, rows: Any) -> Self:
        """The same rows of every field."""
        return type(self)(**{name: array[rows] for name, array in self.arrays().items()})

    @classmethod
    def concat(cls, parts: Sequence[Self]) -> Self:
        """Records of several rows each, end to end."""
        return cls._join(np.concatenate, parts)

    @classmethod
    def stack(cls, rows: Sequence[Self]) -> Self:
        """Records of one row each, along a new first axis."""
        return cls._join(np.stack, rows)

    @classmethod
    def _join(cls, join: Callable[[list[Array]], Array], parts: Sequence[Self]) -> Self:
        """Apply `join` to each field of the parts."""
        arrays = [part.arrays() for part in parts]
        return cls(**{name: join([part[name] for part in arrays]) for name in arrays[0]})

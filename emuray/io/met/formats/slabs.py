"""Reading a part of a NetCDF or Zarr variable."""

from typing import Any

import numpy as np
import xarray as xr

from emuray.core.geometry.grid import Array
from emuray.io.met.meshes import Window


def slab(variable: xr.Variable, along: list[tuple[str, Array | None]], y: str, x: str, window: Window) -> Array:
    """(time, level, row, column) some values of a variable.

    Args:
        variable: It is not yet read.
        along: The dimensions of time and of level, each with the indices that are wanted, or None for all. A variable
            that lacks one has "" for it.
        y: The dimension of its rows.
        x: That of its columns.
        window: The rows and columns that are wanted.
    """
    picked = {dim: indices for dim, indices in along if dim and indices is not None}
    # A run of indices is read far sooner than a list of them.
    spans: dict[Any, Any] = {dim: slice(indices.min(), indices.max() + 1) for dim, indices in picked.items()}
    spans |= {dim: 0 for dim in variable.dims if dim not in (y, x, *dict(along))}

    def read(cols: slice) -> Array:
        part = variable.isel({**spans, y: window.rows, x: cols}).load()
        part = part.isel({dim: indices - indices.min() for dim, indices in picked.items()})
        values = part.transpose(*(dim for dim, _ in along if dim), y, x).values
        return np.expand_dims(values, [axis for axis, (dim, _) in enumerate(along) if not dim])

    return window.gather(read)

"""Hourly layers that a file holds as a variable of their own: ACRG's, PARIS's and emuray's."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from emuray.errors import InputError
from emuray.io.footprints.readers.source import Slice, Slices
from emuray.io.netcdf.variables import Axes

READ_CELLS = 24_000_000
MOST_HOURS = 24 * 31
# Each layout's layers, and its residual; ACRG's is its last layer.
_NAMES = {
    "footprint_by_hour": "footprint_residual",
    "srr_time_resolved": "srr_residual",
    "fp_time_resolved": "fp_residual",
    "fp_HiTRes": None,
}
_OLDER = (-2.0 * MOST_HOURS, -1.0 * MOST_HOURS)


def slices_of(dataset: xr.Dataset, axes: Axes, along: Any, problems: list[str]) -> Slices | None:
    """Those of a file whose receptors lie `along` a dimension, if it has any that can be used."""
    name = next((name for name in _NAMES if name in dataset.variables), None)
    if not name:
        return None
    try:
        back = next((dim for dim in dataset[name].dims if dim not in (along, *axes.dims)), None)
        layers = axes.require(dataset, name, along, back)
        windows = _windows(dataset, back, _NAMES[name] is None)
        residual = axes.require(dataset, older, along) if (older := _NAMES[name]) else None
    except (InputError, KeyError) as error:
        problems.append(f"its {name} cannot be used: {error}")
        return None
    # Whole chunks are read where that fits, so that few are unpacked twice.
    chunks = dict(zip(dataset[name].dims, dataset[name].encoding.get("chunksizes") or (), strict=False))

    def read(rows: slice) -> Iterator[Slice]:
        wanted = range(dataset.sizes[along])[rows]
        most = max(READ_CELLS // (len(wanted) * axes.grid.size), 1)
        step = most // chunks.get(back, 1) * chunks.get(back, 1) or most
        for first in range(0, len(windows), step):
            box = layers.isel({along: rows, back: slice(first, first + step)}).load().transpose(along, back, ...)
            for row, maps in zip(wanted, axes.arrange(box), strict=True):
                yield from (Slice(row, *when, x) for when, x in zip(windows[first:], maps, strict=False))
        if residual is not None:
            maps = axes.arrange(residual.isel({along: rows}))
            yield from (Slice(row, *_OLDER, values) for row, values in zip(wanted, maps, strict=True))

    return Slices(read, round(1 - min(start for start, end in windows if (start, end) != _OLDER)), incidental=False)


def _windows(dataset: xr.Dataset, back: Any, ends_in_residual: bool) -> list[tuple[float, float]]:
    """The start and end of each layer, in hours after the release began."""
    lags = dataset[back].values
    units = str(dataset[back].attrs.get("units", "hours")).lower()
    scale = {"h": 1, "m": 1 / 60, "s": 1 / 3600, "d": 24, "n": 1 / 3.6e12}.get(units[:1], np.nan)
    lags = lags / np.timedelta64(1, "h") if lags.dtype.kind == "m" else lags * scale
    steps = np.diff(lags)
    if not (0 <= lags[0] <= lags[-1] < MOST_HOURS and (steps > 0).all() and lags.size > ends_in_residual):
        raise InputError(f"expected {back} to be increasing hours, got {lags[0]:g} to {lags[-1]:g}")
    windows = [
        (1 - lag - step, 1 - lag) for lag, step in zip(lags, [*steps, steps[-1] if steps.size else 1], strict=True)
    ]
    return [*windows[:-1], _OLDER] if ends_in_residual else windows

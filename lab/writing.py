"""The lab's runs in the emuray layout."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from emuray.core.geometry.grid import Array, Grid
from emuray.core.maps.units import MOLAR
from emuray.io.storage.atomic import atomic_path


def write_runs(
    out: Path, grid: Grid, table: pd.DataFrame, values: Array, counts: list[int], attributes: dict[str, object]
) -> list[Path]:
    """OUT.nc for the first count of particles, which is written last, and OUT.K_N.nc for the Kth further one, N.

    Values are rounded to 10 bits, which is far below their particle noise.

    Args:
        out: The names' stem.
        grid: The footprints'.
        table: The receptors' time, lon, lat, bottom, top and site.
        values: (receptor, count, lat, lon) in (mol/mol)/(mol/m2/s).
        counts: The particles of each run.
        attributes: Those of the files.
    """
    columns = {"time": table.time, "release_lon": table.lon, "release_lat": table.lat, "site": table.site}
    columns["release_height"] = (table.bottom + table.top) / 2
    kind = "column" if (table.top > table.bottom).any() else "surface"
    packing = {"zlib": True, "significant_digits": 10, "quantize_mode": "BitRound", "chunksizes": (1, *grid.shape)}
    paths = [Path(f"{out}.{k}_{count}.nc" if k else f"{out}.nc") for k, count in enumerate(counts)]
    for k in reversed(range(len(counts))):
        data = xr.Dataset(
            {"footprint": (("receptor", "lat", "lon"), values[:, k], {"units": MOLAR})}
            | {name: ("receptor", column.to_numpy()) for name, column in columns.items()}
            | {"particles": ("receptor", np.full(len(table), counts[k], "i4"))},
            {"lat": ("lat", grid.lat, {"units": "degrees_north"}), "lon": ("lon", grid.lon, {"units": "degrees_east"})},
            attributes | {"receptor_kind": kind},
        )
        with atomic_path(paths[k]) as partial:
            data.to_netcdf(partial, encoding={"footprint": packing})
    return paths

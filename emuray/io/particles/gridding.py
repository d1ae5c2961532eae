"""A footprint from a table of particles, by STILT's own steps (Fasoli et al. 2018)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from emuray.core.geometry.grid import Array, Grid
from emuray.core.measurements.gases import AIR
from emuray.transport.counters.cells import Cells
from emuray.transport.counters.smoothing import REACH, kernel_sd, pour
from emuray.transport.physics.dilution import plume_growth


def diluted(rows: pd.DataFrame, height: Array | float, layer: float) -> pd.DataFrame:
    """With the `foot` of a young plume, through which a flux is mixed until it is as deep as the surface layer.

    Args:
        rows: Those of `Particles`, with the columns FOR_DILUTION.
        height: That of the release in m: one for all, or (row,).
        layer: As in `Particles`.
    """
    rows = rows.assign(start=height).sort_values("age", ascending=False, kind="stable")
    seconds = -60 * rows.age
    growth = plume_growth(rows.sigw, rows.tlgr, seconds, np.exp(-seconds / rows.tlgr))
    plume = rows.start + (rows.samt * growth).groupby(rows.particle).cumsum()
    is_thin = plume < (layer * rows.mlht if layer <= 1 else layer)
    return rows.assign(foot=rows.foot.mask(is_thin, 60 * rows.samt * 1e-3 * AIR / (plume * rows.dens)))


def hourly_maps(rows: pd.DataFrame, grid: Grid) -> Iterator[tuple[int, Array]]:
    """Each hour's start, in hours after the release, and its footprint (lat, lon) in the unit of `foot`.

    Each step's particles are summed in their cells, and smoothed with a kernel that widens with their age and spread.
    """
    count = rows.particle.nunique()
    rows = rows.assign(lon=grid.wrap(rows.lon), elapsed=rows.age.groupby(rows.particle).transform("max") - rows.age)
    steps = rows.groupby("elapsed").agg(lon=("lon", "var"), lat=("lat", "var"), middle=("lat", "mean")).fillna(0)
    sds = {step.Index: kernel_sd(step.lon + step.lat, 60 * step.Index, step.middle) for step in steps.itertuples()}
    # Particles outside the grid are smoothed into it.
    border = min(int(REACH * max(sds.values()) / min(grid.dlat, grid.dlon)) + 1, max(grid.shape))
    cells = Cells.of(grid, border)._replace(turn=0)  # It does not go round the globe in STILT either.
    shape = np.add(grid.shape, 2 * border)
    # A particle on an edge, as one is by a receptor at round degrees, belongs to the cell after it.
    row, col = (np.floor(index + 0.5 + 1e-9) + border for index in grid.index(rows.lat, rows.lon))
    rows = rows.assign(row=row, col=col, hour=np.floor(rows.age / 60).clip(upper=-1))
    rows = rows[(rows.foot > 0) & row.between(0, shape[0] - 1) & col.between(0, shape[1] - 1)]
    rough = np.zeros(shape, np.float32)
    for hour, within in rows.groupby("hour"):
        smooth = np.zeros_like(rough)
        for elapsed, step in within.groupby("elapsed"):
            at = step.row.to_numpy(int), step.col.to_numpy(int)
            np.add.at(rough, at, step.foot.to_numpy() / count)
            box = np.array([at[0].min(), at[0].max() + 1, at[1].min(), at[1].max() + 1])
            pour(rough, box, sds[elapsed], cells, smooth)
        yield int(hour), smooth[border:-border, border:-border]

"""Runs of emuray's own surrogate with STILT's rules and STILT's noise, which cost a thousandth of STILT's."""

from pathlib import Path

import numpy as np

from emuray.core.executor import InProcess
from emuray.core.grid import Array, Grid
from emuray.io.met.cache import Cache
from emuray.io.met.finding import met_files
from emuray.io.met.loading import open_met
from emuray.transport import release
from emuray.transport.packing import nodes_for
from emuray.transport.parameters import LIKE_STILT
from emuray.transport.sampling import Sampling
from lab.flexpart import Output, Release


def surrogate_on(weather: Path, grid: Grid, hours_back: float, is_layered: bool) -> release.Surrogate:
    """On all the times of a folder of weather, whose cache is put beside it."""
    met = open_met(met_files(str(weather)))
    cache = Cache.of(met, np.arange(met.times.size), nodes_for(met, grid), weather.parent, is_layered)
    return release.Surrogate(cache.filled(InProcess()), grid, hours_back)


def run(weather: Path, out: Output, releases: list[Release], seed: int) -> tuple[Grid, Array]:
    """The grid, and footprints (release, lat, lon) in (mol/mol)/(mol/m2/s)."""
    cells = np.arange(out.cells) - (out.cells - 1) / 2
    grid = Grid(out.lat + out.dlat * cells, out.lon + out.dlon * cells)
    surrogate = surrogate_on(weather, grid, out.back_hours, is_layered=True)
    rules = LIKE_STILT._replace(step_seconds=float(out.step_seconds))
    rng = np.random.default_rng(seed)
    footprints = np.zeros((len(releases), *grid.shape), np.float32)
    for footprint, one in zip(footprints, releases, strict=True):
        start = one.start.to_datetime64().astype("M8[s]")
        at = release.Release(start, 0.0, one.lat, one.lon, one.bottom, one.top)
        sampling = Sampling(one.particles, steady=True, independent=True)
        footprint[:] = surrogate.trace(at, rules, sampling, rng).maps[0, 0]
    return grid, footprints

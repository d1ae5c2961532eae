"""Runs of emuray's own surrogate with STILT's rules and STILT's noise, which cost a thousandth of STILT's."""

from pathlib import Path

import numpy as np

from emuray.core.geometry.grid import Array, Grid
from emuray.core.measurements.receptors import Receptors
from emuray.particle_model import ParticleModel, surrogate_of
from emuray.simulation.flexpart import Output, Release
from emuray.transport.flight import Order
from emuray.transport.randomness import Sampling


def run(weather: Path, out: Output, releases: list[Release], seed: int) -> tuple[Grid, Array]:
    """The grid, and footprints (release, lat, lon) in (mol/mol)/(mol/m2/s)."""
    cells = np.arange(out.cells) - (out.cells - 1) / 2
    grid = Grid(out.lat + out.dlat * cells, out.lon + out.dlon * cells)
    lon, lat, bottom, top, start, _, counts = zip(*releases, strict=True)
    receptors = Receptors.of(np.array(start, "M8[s]"), lat, lon).as_columns(bottom, top)
    surrogate = surrogate_of(ParticleModel(weather, like="stilt", grid=grid, hours_back=out.back_hours), receptors)
    rules = surrogate.rules.changed(step_seconds=out.step_seconds)
    orders = []
    for row, count in enumerate(counts):
        sampling = Sampling(count, steady=True, independent=True)
        # Two runs of one receptor must be independent, so each has a seed of its own.
        orders.append(Order(surrogate.releasing.of(receptors, row), rules, sampling, seed * len(counts) + row))
    return grid, np.stack([traced.maps[0, 0] for traced in surrogate.model.trace(orders)])

"""Meteorology whose answers are known."""

from pathlib import Path

import numpy as np

from emuray.core.executor import InProcess
from emuray.core.grid import Grid
from emuray.core.met import DRY_AIR, Met, MetState
from emuray.transport.release import Release, Surrogate
from emuray.transport.sampling import Sampling
from emuray.transport.weather import prepare

START = np.datetime64("2024-03-03T00:00:00")
HEIGHTS = np.array([0, 50, 200, 500, 1000, 2000, 4000.0])
DENSITY = 1.2
MOLES_IN_LAYER = DENSITY * 100 / 0.0289644  # These are in a m² of the surface layer.


def about(lat, lon, cells=81, step=0.05):
    return Grid(*(centre + step * (np.arange(cells) - cells // 2) for centre in (lat, lon)))


def met(wind, nodes, heat_flux=0.0, stress=0.2, inversion_m=1000.0):
    """Steady, for two days before START. `wind(lat, lon)` gives the east and north winds at all heights."""

    def read(_, rows, cols):
        lat, lon = np.meshgrid(nodes.lat[rows], nodes.lon[cols], indexing="ij")
        ones = np.ones((HEIGHTS.size, *lat.shape))
        height = HEIGHTS[:, None, None] * ones
        theta = 290 + 2 * np.maximum(height - inversion_m, 0)
        # The pressure is that at which air of this potential temperature has the one density.
        pressure = 1e5 * (DENSITY * DRY_AIR * theta / 1e5) ** (1 / (1 - DRY_AIR / 1004.6))
        east, north = wind(lat, lon)
        temperature = pressure / (DRY_AIR * DENSITY)
        return MetState(
            height, east * ones, north * ones, 0 * ones, pressure, temperature, heat_flux * ones[0], stress * ones[0]
        )

    return Met("the met", nodes, START + 3600 * np.arange(-48, 7, 6), read)


def surrogate(source, grid, hours_back):
    weather = prepare(source, np.arange(source.times.size), grid, Path("weather").resolve(), InProcess())
    return Surrogate(weather, grid, hours_back)


def trace(model, rules, lat, lon, bottom=50.0, top=None, particles=4000, weighting=None, **more):
    release = Release(START, 0.0, lat, lon, bottom, top or bottom, weighting)
    return model.trace(release, rules, Sampling(particles), np.random.default_rng(0), **more)


def footprint(*args, edges=(), **more):
    """(part, lat, lon)."""
    return trace(*args, edges=np.array(edges, float), **more).maps[:, 0]

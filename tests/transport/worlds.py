"""Meteorology whose answers are known."""

from dataclasses import replace

import numpy as np

from emuray.core.atmosphere.met import DRY_AIR, Met, MetState
from emuray.core.geometry.grid import Grid
from emuray.core.measurements.receptors import Receptors
from emuray.fits.saved import read_fit
from emuray.io.met.meshes import Mesh
from emuray.particle_model import ParticleModel, surrogate_of
from emuray.transport.flight import Order, Wanted
from emuray.transport.randomness import Sampling
from emuray.transport.release import Release
from emuray.transport.rules import Rules

START = np.datetime64("2024-03-03T00:00:00")
HEIGHTS = np.array([0, 50, 200, 500, 1000, 2000, 4000.0])
DENSITY = 1.2
MOLES_IN_LAYER = DENSITY * 100 / 0.0289644  # These are in a m² of the surface layer.

# With no boundary layer to speak of, particles keep their height and spread only by the free air's diffusivity.
FREE = Rules.of("flexpart", mixing=0.05, least_mixing_m=1, meander=0, first_meander=0, sharp_hours=0)
FREE = replace(FREE, motion=FREE.motion._replace(mixing=1e-6))


def about(lat, lon, cells=81, step=0.05):
    return Grid(*(centre + step * (np.arange(cells) - cells // 2) for centre in (lat, lon)))


class Steady:
    """`wind(lat, lon)` gives the east and north winds at all heights."""

    heights = HEIGHTS

    def __init__(self, wind, nodes, heat_flux, stress, inversion_m):
        self.wind, self.heat_flux, self.stress, self.inversion_m = wind, heat_flux, stress, inversion_m
        self.cells_inside = Mesh(nodes.lat, nodes.lon).cells_inside

    def meeting(self, needs):
        return self

    def origins(self, time):
        return {"formulas": f"{id(self)}/formulas"}

    def states(self, times, nodes, nearest=False):
        lat, lon = np.meshgrid(nodes.lat, nodes.lon, indexing="ij")
        ones = np.ones((HEIGHTS.size, *lat.shape))
        height = HEIGHTS[:, None, None] * ones
        theta = 290 + 2 * np.maximum(height - self.inversion_m, 0)
        # The pressure is that at which air of this potential temperature has the one density.
        pressure = 1e5 * (DENSITY * DRY_AIR * theta / 1e5) ** (1 / (1 - DRY_AIR / 1004.6))
        winds = (component * ones for component in (*self.wind(lat, lon), 0))
        fluxes = self.heat_flux * ones[0], self.stress * ones[0]
        return iter([MetState(height, *winds, pressure, pressure / (DRY_AIR * DENSITY), *fluxes)] * times.size)


def met(wind, nodes, heat_flux=0.0, stress=0.2, inversion_m=1000.0):
    """For two days before START."""
    return Met(
        "the met", nodes, START + 3600 * np.arange(-48, 7, 6), Steady(wind, nodes, heat_flux, stress, inversion_m)
    )


def fit_of(rules):
    """With no gain, and the step as it is."""
    return replace(read_fit("flexpart"), rules=rules, gains=(1.0,) * 4, is_general=False)


def surrogate(source, grid, hours_back, scheme="flexpart", **options):
    """The model, with the weather that a scheme needs."""
    model = ParticleModel(source, like=fit_of(Rules.of(scheme)), grid=grid, hours_back=hours_back, **options)
    at = Receptors.of(source.times[-1], source.grid.lat.mean(), source.grid.lon.mean())
    return surrogate_of(model, at).model


def weather_of(model):
    return next(iter(model.weathers.values()))


def traced(model, release, rules, sampling, seed=0, edges=(), **wanted):
    return next(model.trace([Order(release, rules, sampling, seed, None, Wanted(np.array(edges, float), **wanted))]))


def trace(model, rules, lat, lon, bottom=50.0, top=None, particles=4000, weighting=None, start=START, **more):
    return traced(
        model, Release(start, 0.0, lat, lon, bottom, top or bottom, weighting), rules, Sampling(particles), **more
    )


def footprint(*args, **more):
    """(part, lat, lon)."""
    return trace(*args, **more).maps[:, 0]


def centre(values, grid):
    return np.average(grid.lat, weights=values.sum(1)), np.average(grid.lon, weights=values.sum(0))

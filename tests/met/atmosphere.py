"""One analytic atmosphere with a mountain, which every format is to give back."""

import numpy as np

from emuray.core.atmosphere.met import Met, MetState
from emuray.core.geometry.grid import Grid
from emuray.io.met.meshes import Mesh

G, R, METRES = 9.81, 287.05, 111_195.0
TIMES = np.datetime64("2024-06-01T08:00:00") + 3600 * np.arange(7)
NODES = Grid(np.arange(45, 51.01, 0.25), np.arange(-4, 4.01, 0.25))
MIXED_M, MIXING_HEIGHT, FRICTION, HUMIDITY = 900.0, 1000.0, 0.4, 0.004
CONVERGENCE = 8e-6  # This is in 1/s, and lifts the air.


def terrain(lat, lon):
    return 1200 * np.exp(-((lat - 48) ** 2 + ((lon + 0.5) / 1.5) ** 2) / 1.2)


def heat_flux(hour):
    return 120.0 + 25 * hour


class Air:
    """At some points, `z` m above the ground and `hour` hours after the first time."""

    def __init__(self, lat, lon, z, hour):
        self.lat, self.lon, self.z = np.broadcast_arrays(lat, lon, np.asarray(z, float))
        self.hour = hour
        self.terrain = terrain(self.lat, self.lon)
        ground = 293 - 0.0065 * self.terrain
        self.surface_pressure = 101_000 * (ground / 293) ** (G / R / 0.0065)
        top = ground - 0.0098 * np.minimum(self.z, MIXED_M)
        self.temperature = top - 0.004 * np.maximum(self.z - MIXED_M, 0)
        power = G / R / (1 + 0.608 * HUMIDITY)
        ratio = (top / ground) ** (power / 0.0098) * (self.temperature / top) ** (power / 0.004)
        self.pressure = self.surface_pressure * ratio
        self.density = self.pressure / (R * self.temperature * (1 + 0.608 * HUMIDITY))
        self.u = 7 + 0.002 * self.z + 0.2 * hour
        self.v = 3 - 0.5 * hour - CONVERGENCE * METRES * (self.lat - 48) + 0 * self.z
        self.up = CONVERGENCE * self.z

    @classmethod
    def on_pressure(cls, lat, lon, pressure, hour):
        air = cls(lat, lon, 0 * pressure, hour)
        for _ in range(6):
            air = cls(lat, lon, air.z + air.pressure * np.log(air.pressure / pressure) / (G * air.density), hour)
        return air

    def rate(self, name):
        """How fast a quantity changes for the moving air."""
        lat = self.lat + self.v / METRES
        lon = self.lon + self.u / (METRES * np.cos(np.radians(self.lat)))
        return getattr(Air(lat, lon, self.z + self.up, self.hour), name) - getattr(self, name)

    @property
    def w(self):
        return self.up + self.rate("terrain")

    @property
    def omega(self):
        return self.rate("pressure")

    @property
    def dew_point(self):
        x = np.log(HUMIDITY * self.pressure / 0.622 / 611.2)
        return 273.15 + 243.5 * x / (17.67 - x)

    @property
    def relative_humidity(self):
        celsius = self.temperature - 273.15
        return np.minimum(
            100 * HUMIDITY * self.pressure / 0.622 / (611.2 * np.exp(17.67 * celsius / (celsius + 243.5))), 150
        )

    def along(self, angle):
        """The wind along axes whose y is this far clockwise of north. Under the ground it is nonsense."""
        u, v = (np.where(self.z < 0, component - 8, component) for component in (self.u, self.v))
        return u * np.cos(angle) - v * np.sin(angle), u * np.sin(angle) + v * np.cos(angle)


class Exact:
    """A source with no file between."""

    cells_inside = Mesh(NODES.lat, NODES.lon).cells_inside
    heights = 15.0 * np.arange(22) ** 2

    def meeting(self, needs):
        return self

    def origins(self, time):
        return {"formulas": "exact/formulas"}

    def states(self, times, nodes):
        for time in times:
            hour = (time - TIMES[0]).astype(int) / 3600
            air = Air(nodes.lat[:, None], nodes.lon, self.heights[:, None, None], hour)
            ones = np.ones(nodes.shape)
            fluxes = heat_flux(hour) * ones, air.density[0] * FRICTION**2, MIXING_HEIGHT * ones
            yield MetState(air.z, air.u, air.v, air.up, air.pressure, air.pressure / (R * air.density), *fluxes)


EXACT = Met("the formulas", NODES, TIMES, Exact())
